import pandas as pd
import pytest
import yaml

import telecli
from telecli.models.dynamic_oligopoly.costs import COSTS
from telecli.models.dynamic_oligopoly.simulator import REFERENCE, exact_game
from telecli.workflows.study import Study
from tests.models.dynamic_oligopoly.cases import large_sample, lasting, reference, rich
from tests.models.dynamic_oligopoly.exact_paths import compared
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


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        *(("entry_cost.mean", 0.8), ("release_cost.mean", 1.3), ("market_size", 1.2)),
        *(("entry_cost.mean", 1.3), ("release_cost.mean", 0.7), ("market_size", 0.8)),
        *(("fixed_cost.mean", 1.3), ("fixed_cost.mean", 0.7), ("scrap_value.mean", 1.2)),
        *(("release_cost.sd", 2), ("entry_cost.sd", 2)),
        *(("scrap_value.sd", 0.5), ("fixed_cost.sd", 0.5)),
    ],
)
def test_a_lasting_change_is_the_exact_games(name, factor):
    config = reference() | {"counterfactuals": {"x": lasting({name: factor}, paths=8192)}}
    telecli.evaluate(config, report=False)
    path = telecli.counterfactual(config, report=False).tables["x/path"]
    opened = Study.open(config)
    start = opened.simulated().tables["products"].query("market_ids == '19'")
    found = compared(path, exact_game(opened.config, REFERENCE), {name: factor}, start)
    print(f"\n{name} times {factor}\n{found.round(2).to_string()}")
    assert (found[["used", "level used"]] < 1).all(axis=None)


def test_the_shipped_game_settles_only_when_damped():
    config = yaml.safe_load(SHIPPED.read_text())
    change = {"release_cost.mean": 1.3}
    config["counterfactuals"] = {"damped": lasting(change), "undamped": lasting(change, damping=1)}
    telecli.evaluate(config, report=False)
    scenarios = telecli.counterfactual(config, report=False).record["scenarios"]
    assert scenarios["damped"]["converged"]
    assert "smaller `damping`" in scenarios["undamped"]["failure"]


def test_lasting_changes_run_with_learning_residuals_and_random_coefficients():
    """No exact answer exists here. A far dearer release must still mean fewer devices."""
    scenario = {"from": 14, "periods": 12, "paths": 512}
    scenario["lasting"] = {"change": {"release_cost.mean": {"add": 60}}, "decisions": 500}
    config = rich() | {"counterfactuals": {"x": scenario}}
    result = telecli.counterfactual(config, report=False)
    print(result.tables["x/long_run"].round(2), *result.record["warnings"], sep="\n")
    assert result.record["converged"]
    assert result.tables["x/long_run"].set_index("statistic")["change"]["devices"] < 0
