import pandas as pd
import pytest

import telecli
from telecli.models.dynamic_oligopoly.costs import COSTS
from telecli.models.dynamic_oligopoly.simulator import REFERENCE
from tests.models.dynamic_oligopoly.cases import large_sample, reference
from tests.support import CONFIGS, column
from tests.validation.oligopoly_study import samples, summary

pytestmark = pytest.mark.validation
TRUTH = pd.Series(REFERENCE)[list(COSTS)]
SHIPPED = CONFIGS / "thacker2016_oligopoly.yaml"


def study(config, replications):
    result = telecli.montecarlo(config, replications=replications, jobs=1, report=False)
    table = result.tables["summary"].set_index("parameter")
    print(f"\n{result.record['failed']} failed\n{table.iloc[:14].to_string()}")
    draws = result.tables["replications"].pivot(
        index="replication", columns="parameter", values="estimate"
    )
    return table, draws[list(COSTS)]


def test_recovery_over_ten_large_samples():
    errors = study(large_sample(), 10)[1] / TRUTH - 1
    print(pd.DataFrame({"bias": errors.mean(), "worst": errors.abs().max()}).round(3))
    assert (errors.mean().abs()[::2] < 0.15).all() and (errors.mean().abs()[1::2] < 0.25).all()


def test_stiff_policies_and_the_inequality_distance_miss():
    variants = {
        "linear": {"spec": {"policies": "linear"}},
        "paper": {"spec": {"policies": "paper"}},
        "opposite": {"estimation": {"method": "bbl", "alternatives": "opposite"}},
        "perturb": {"estimation": {"method": "bbl", "inequality_paths": 256}},
    }
    fits = {name: telecli.estimate(large_sample(**v), report=False) for name, v in variants.items()}
    table = pd.DataFrame({name: column(fit)[TRUTH.index] for name, fit in fits.items()})
    print(f"\n{table.assign(truth=TRUTH).round(1)}")
    worst = (table.div(TRUTH, axis=0) - 1).abs().max()
    assert worst["linear"] < 0.5 < worst.drop("linear").min()


def test_the_bootstrap_spread_is_near_the_monte_carlos():
    config = reference(simulate={"industries": 100, "periods": 10}, estimation={"paths": 4})
    config["counterfactuals"] = {}
    table, draws = study(config, 30)
    # One sample's bootstrap error is itself noisy, so five samples' are pooled.
    runs = (telecli.bootstrap(config, draws=10, seed=n, jobs=1, report=False) for n in range(1, 6))
    errors = (sum(column(run, "std_error")[TRUTH.index] ** 2 for run in runs) / 5) ** 0.5
    covered = ((draws - TRUTH).abs() < 1.96 * errors).mean()
    print(pd.DataFrame({"ratio": errors / draws.std(), "covered": covered}).round(2))
    assert (errors / draws.std()).between(0.5, 2.5).all()
    assert table["coverage"].filter(regex="^(linear|costs|transition)").mean() > 0.88


def test_corrected_full_policies_have_little_bias_and_honest_errors():
    config = reference(
        spec={"policies": "full"},
        estimation={"decisions": 2000},
        simulate={"industries": 500, "periods": 10},
    )
    table = summary(list(samples(config, 24)))["corrected"]
    assert (table["bias"].abs() < 10).all() and table["printed"].mean() >= 80


def test_the_correction_removes_the_bias_of_the_shipped_sample():
    table = summary(list(samples(SHIPPED, 40)))
    assert table["moments", "bias"].abs().max() > 20
    # A mean of 40 samples has an error of up to 7%.
    assert table["corrected", "bias"].abs().max() < 15
    assert table["corrected", "printed"].mean() >= 80
