import pandas as pd
import pytest

import telecli
from telecli.models.dynamic_oligopoly.rules import COSTS
from telecli.models.dynamic_oligopoly.simulator import REFERENCE
from tests.models.dynamic_oligopoly.cases import large_sample, reference
from tests.support import CONFIGS, column

pytestmark = pytest.mark.validation
TRUTH = pd.Series(REFERENCE)[list(COSTS)]


def study(config, replications):
    result = telecli.montecarlo(config, replications=replications, jobs=1, report=False)
    summary = result.tables["summary"].set_index("parameter")
    print(f"\n{result.record['failed']} failed\n{summary.iloc[:14].to_string()}")
    draws = result.tables["replications"].pivot(
        index="replication", columns="parameter", values="estimate"
    )
    return summary, draws[list(COSTS)]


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
    summary, draws = study(config, 30)
    # One sample's bootstrap error is itself noisy, so five samples' are pooled.
    runs = (telecli.bootstrap(config, draws=10, seed=n, jobs=1, report=False) for n in range(1, 6))
    errors = (sum(column(run, "std_error")[TRUTH.index] ** 2 for run in runs) / 5) ** 0.5
    covered = ((draws - TRUTH).abs() < 1.96 * errors).mean()
    print(pd.DataFrame({"ratio": errors / draws.std(), "covered": covered}).round(2))
    assert (errors / draws.std()).between(0.5, 2.5).all()
    assert summary["coverage"].filter(regex="^(linear|costs|transition)").mean() > 0.88


def test_the_shipped_sample_pins_down_the_release_cost_but_not_the_levels():
    draws = study(CONFIGS / "thacker2016_oligopoly.yaml", 8)[1]
    gap = draws["entry_cost.mean"] - draws["scrap_value.mean"]
    print(f"entry minus scrap: {gap.mean():.0f} (SD {gap.std():.0f})")
    assert gap.std() < draws["entry_cost.mean"].std() / 3
    assert draws["release_cost.mean"].mean() == pytest.approx(117.4, rel=0.25)
