import pandas as pd
import pytest

import telecli
from telecli.models.nonlinear_pricing import starts
from telecli.workflows.monte_carlo import MonteCarloJob
from telecli.workflows.study import Study
from tests.models.nonlinear_pricing.test_cases import config, plans
from tests.support import CONFIGS
from tests.validation.coverage import coverage_at

pytestmark = pytest.mark.validation

BIASED_IN_SHORT_DATA = ["sigma_eta", "rho_eta"]
TWO_YEARS = {"simulate.months": 24, "simulate.plans": 4, "simulate.income_groups": 4}
POINTS = {
    "shocks correlated 0.7": (
        "huang2007",
        TWO_YEARS | {"parameters.rho_eta": 0.7},
    ),
    "minutes, shocks twice as large, weak nesting": (
        "huang2007",
        TWO_YEARS
        | {
            "spec.unit": "minute",
            "parameters.b": 7.0,
            "parameters.sigma_eta": 0.25,
            "parameters.sigma_eps": 0.8,
            "parameters.c_theta": 0.5,
            "parameters.lambda": 0.3,
        },
    ),
}


def test_bias_and_coverage():
    result = telecli.montecarlo(CONFIGS / "huang2007.yaml", replications=20, report=False)
    summary = result.tables["summary"].set_index("parameter").drop("sigma_nu")
    print(f"\n{result.record['failed']} failed\n{summary.to_string()}")
    assert result.converged
    sharp = summary.drop(["alpha", "b", "sigma_eps", "c_theta", "rho_theta"])
    assert (sharp["bias"].abs() < 4 * sharp["sd"] / 20**0.5).all()
    assert summary["coverage"].min() >= 0.8  # 3 chances in 1,000 to fail at a true 95%


@pytest.mark.parametrize("label", POINTS)
def test_coverage_away_from_the_shipped_parameters(label):
    name, overrides = POINTS[label]
    found = coverage_at(label, CONFIGS / f"{name}.yaml", 60, overrides)
    found.assert_covers(but=BIASED_IN_SHORT_DATA)
    assert found.warned("too small") == 1
    errors_over_spreads = found.table["ratio"][BIASED_IN_SHORT_DATA]
    assert errors_over_spreads.min() > 0.75  # 60 fits know a spread to 9%


def test_short_data_markets_end_at_no_false_maximum():
    label, overrides = "gigabytes, 8 quarters, revenue, no survey", {"simulate.months": 24}
    found = coverage_at(label, CONFIGS / "mobile_data_merger.yaml", 22, overrides)
    spreads = found.rows[found.rows["parameter"] == "sigma_eta"]
    assert found.fits >= 20
    assert (spreads["estimate"] < 2 * spreads["truth"]).all()
    assert found.table["coverage"].mean() > 0.8  # the warning of short data covers the rest


def test_the_start_does_not_overshoot_where_plans_are_blocked():
    """Whole steps of its regression gave a log-likelihood below -800,000 in such markets."""
    study = Study.open(CONFIGS / "mobile_data_merger.yaml", {"simulate.months": 24})
    _, problem = MonteCarloJob(study.config, "cpu").sample(4)
    likelihood, start = starts.feasible_start(problem, {})
    assert abs(likelihood.solved(start).residuals.quality).max() < 1


def test_a_fit_on_a_spike_fails():
    """Use beyond an allowance is so dear to these people that few of them ever pass it."""
    extreme = {"simulate.months": 24, "parameters.b": 20.0, "parameters.sigma_eta": 0.15}
    tables = Study.open(CONFIGS / "mobile_data_merger.yaml", extreme).simulated().tables
    market = {"model": "nonlinear_pricing", "data": tables, "spec": {"unit": "GB"}}
    stuck = telecli.estimate(market, report=False)
    assert not stuck.converged
    assert "false peaks" in stuck.record["warnings"][-1]


def test_with_a_survey_such_a_market_leaves_the_spike_and_warns():
    """A plain search ends at a slope of 0.0002. This one's alpha_b is still 5 errors too low."""
    market = {
        "model": "nonlinear_pricing",
        "spec": {"unit": "GB", "survey_year": 2024},
        "simulate": {"months": 24, "plans": 4, "period": "quarter", "income_groups": 3},
        "parameters": {"alpha": 0.12, "b": 20.0, "sigma_eta": 0.15},
    }
    fit = telecli.estimate(market, report=False)
    assert fit.converged
    assert fit.tables["carrier_effects"]["volume_slope"].min() > 0.02
    assert any("`alpha_b` can then be far too small" in text for text in fit.record["warnings"])


def test_unlimited_plans():
    fit = telecli.estimate(config("unlimited_plan"), report=False)
    assert fit.converged
    assert fit.objective == pytest.approx(-691.73, abs=0.05)
    assert fit.parameters["alpha_b"] == pytest.approx(4.58, abs=0.02)
    assert fit.parameters["lambda"] == pytest.approx(0.551, abs=0.001)


def test_quarters_with_revenue():
    fit = telecli.estimate(config("quarters_revenue"), report=False)
    assert fit.converged
    assert fit.parameters["alpha_b"] == pytest.approx(3.88, rel=0.2)
    assert fit.parameters["theta_mean"] == pytest.approx(-8.15, abs=0.3)
    assert fit.parameters["sigma_revenue"] == pytest.approx(0.03, rel=0.3)  # 48 errors: SE 10%


def test_repeated_quarters_fit_once_they_are_given_as_quarters():
    """Follows the warning's advice. The repeated months give alpha_b = 2.59."""
    usage = pd.read_csv(config("quarters_repeated").with_name("usage.csv"))
    quarter = pd.PeriodIndex(usage["month"], freq="M").asfreq("Q").astype(str)
    usage = usage.assign(quarter=quarter).groupby(["quarter", "carrier"], as_index=False)
    usage = usage.agg({"subscribers": "mean", "volume": "sum"})
    fit = telecli.estimate(config("quarters_repeated"), data={"usage": usage}, report=False)
    alpha_b = fit.estimates.set_index("parameter").loc["alpha_b"]
    assert fit.converged
    assert alpha_b["ci_low"] < 3.88 < alpha_b["ci_high"]


@pytest.mark.parametrize("price", ["999.0", "blocked"])
def test_throttled_data_from_default_starts(price):
    sheet = plans("throttled_data").replace("999.0", price)
    fit = telecli.estimate(config("throttled_data"), data={"plans": sheet}, report=False)
    assert fit.converged
    assert fit.objective == pytest.approx(529.70, abs=0.3)


def test_gigabytes_are_fitted_once(caplog):
    with caplog.at_level("INFO", "telecli"):
        fit = telecli.estimate(config("gigabytes"), report=False)
    assert fit.converged
    assert "Fitting again" not in caplog.text
    assert fit.parameters["alpha_b"] == pytest.approx(0.375, rel=0.3)


def test_the_shipped_data_merger():
    shipped = CONFIGS / "mobile_data_merger.yaml"
    fit = telecli.estimate(shipped, report=False)
    result = telecli.counterfactual(shipped, report=False)
    assert fit.converged
    assert result.converged
    assert not any("equilibrium" in warning for warning in fit.record["warnings"])
    plain, saving = (
        result.tables[f"{name}/summary"]["consumer_surplus_change"].item()
        for name in ("merger", "merger_with_saving")
    )
    assert plain < saving < 0
    drawn = telecli.bootstrap(shipped, draws=4, jobs=1, report=False)
    assert drawn.converged
    assert (drawn.tables["counterfactuals/merger/summary"]["draws"] == 4).all()
