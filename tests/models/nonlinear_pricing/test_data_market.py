"""Gigabytes, quarters and revenue without a survey, on a market made by other code."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import telecli
from telecli.models.nonlinear_pricing import bunching, estimator, starts
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.likelihood import Likelihood
from telecli.models.nonlinear_pricing.search import Found
from telecli.models.nonlinear_pricing.shocks import redrawn
from tests.models.nonlinear_pricing.data_market import LINES, MONTHS, QUARTERS, TRUTH
from tests.models.nonlinear_pricing.test_market import assert_gradient_matches_differences, rms
from tests.support import column, problem_of


def objective(data_market, overrides=(), **tables):
    return estimator.evaluate(problem_of(data_market.config(), overrides, **tables)).objective


def test_a_quarters_shock_makes_its_months_sum_to_the_total(data_market):
    result = telecli.evaluate(data_market.config(), report=False)
    effects = result.tables["carrier_effects"]
    # The limits are the error allowed to the 96-cell grid.
    assert rms(effects["delta"] - np.ravel([month.delta for month in data_market.months])) < 0.005
    shocks = data_market.shocks.repeat(3, axis=0).ravel()
    assert rms(effects["eta"] - effects["eta_mean"] - shocks) < 0.002
    monthly = effects["volume"].to_numpy().reshape(8, 3, 3)
    assert_allclose(monthly.sum(axis=1), data_market.volume, rtol=1e-9)
    assert result.record["n_obs"] == 24
    assert {"lambda", "c_theta", "rho_theta"}.isdisjoint(result.parameters)
    assert "churn" not in result.tables
    assert any("churn" in note for note in result.record["notes"])


def test_objective_is_the_density_of_volumes_and_revenue(data_market):
    up, down = (data_market.totals(data_market.shocks + move)[0] for move in (1e-4, -1e-4))
    of_volumes = multivariate_normal(cov=data_market.covariance).logpdf(data_market.shocks).sum()
    of_volumes -= np.log((up - down) / 2e-4 / LINES).sum()
    of_revenue = norm.logpdf(data_market.revenue_errors, scale=TRUTH["sigma_revenue"])
    assert objective(data_market) == pytest.approx(of_volumes + of_revenue.sum(), abs=0.3)
    usage = data_market.tables()["usage"]
    usage.loc[0, "revenue"] = np.nan
    lost = objective(data_market) - objective(data_market, usage=usage)
    assert lost == pytest.approx(of_revenue[0, 0], abs=0.05)


def test_other_units_and_currencies_only_rescale_the_fit_and_its_start(data_market):
    tables = data_market.tables()
    plans = tables["plans"].assign(unit="GB", fee=lambda p: 150 * p["fee"])
    plans["price"] = plans["price"].map(lambda p: 150 * p if isinstance(p, float) else p)
    usage = tables["usage"].eval("volume = 1000 * volume").eval("revenue = 150 * revenue")
    values = {"alpha": TRUTH["alpha"] / 150, "b": TRUTH["b"] * 1000}
    values["theta_mean"] = TRUTH["theta_mean"] + np.log(1000)
    overrides = {"spec.unit": "MB"} | {f"parameters.{k}": float(v) for k, v in values.items()}
    in_yen = problem_of(data_market.config(), overrides, plans=plans, usage=usage)
    shift = objective(data_market) - estimator.evaluate(in_yen).objective
    assert shift == pytest.approx(24 * np.log(1000), abs=1e-5)

    def at_start(problem):
        likelihood, start = starts.feasible_start(problem, {})
        return likelihood.solve(start).log_likelihood

    shift = at_start(problem_of(data_market.config())) - at_start(in_yen)
    assert shift == pytest.approx(24 * np.log(1000), abs=1e-4)


@pytest.mark.parametrize(
    ("allowance", "price"), [("Unlimited", 9), ("inf", None), (1e9, 2.5), (0, 0)]
)
def test_every_way_to_write_no_limit_gives_one_fit(data_market, allowance, price):
    plans = data_market.plans.copy()
    plans.loc[plans["plan"] == "L", ["allowance", "price"]] = allowance, price
    assert objective(data_market, plans=plans) == pytest.approx(objective(data_market), abs=1e-6)


@pytest.mark.parametrize(
    "spelling",
    [
        {"quarter": [f"Q{label[5]} {label[:4]}" for label in QUARTERS]},
        {"quarter": MONTHS[2::3]},
        {"quarter": [1, 2, 3, 4] * 2, "year": [2022] * 4 + [2023] * 4},
    ],
)
def test_quarters_may_be_spelt_in_other_ways(data_market, spelling):
    market = data_market.tables()["market"].assign(**spelling)
    assert objective(data_market, market=market) == objective(data_market)


def test_years_are_periods_of_twelve_months(data_market):
    usage = data_market.tables()["usage"].assign(year=lambda u: u["quarter"].str[:4])
    sums = {"subscribers": "mean", "volume": "sum"}
    usage = usage.groupby(["year", "carrier"], as_index=False).agg(sums)
    fixed = {name: value for name, value in TRUTH.items() if name != "sigma_revenue"}
    config = data_market.config(parameters={}, estimation={"fixed": fixed})
    problem = problem_of(config, usage=usage)
    assert (problem.months, problem.periods) == (MONTHS, ["2022", "2023"])
    assert_allclose(problem.market.monthly_use().sum(axis=0), data_market.volume.sum(axis=0))
    assert_allclose(problem.market.period_totals(np.ones((24, 3))), np.full((2, 3), 12))


def test_redrawn_data_give_back_their_shocks(data_market):
    problem = problem_of(data_market.config())
    truth, fit = problem.settings.to_evaluate(), estimator.evaluate(problem)
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        market, eta = redrawn(Calibration.of(problem, fit), rng)
        solution = Likelihood(problem, market).solve(truth)
        assert_allclose(solution.unknowns.eta, eta, atol=1e-8)
        errors.append(solution.residuals.revenue)
    assert rms(errors) == pytest.approx(TRUTH["sigma_revenue"], rel=4 / np.sqrt(2 * 240))


@pytest.mark.validation
def test_gradient_with_a_taste_shock_and_a_carrier_that_leaves(data_market):
    config = data_market.config() | {"parameters": TRUTH | {"sigma_nu": 0.1}}
    usage = config["data"]["usage"]
    is_late = usage["quarter"].isin(sorted(usage["quarter"].unique())[-2:])
    config["data"]["usage"] = usage[~(is_late & (usage["carrier"] == usage["carrier"].iloc[-1]))]
    assert_gradient_matches_differences(problem_of(config))


@pytest.mark.validation
def test_gradient_and_recovery_from_default_starts(data_market):
    assert_gradient_matches_differences(problem_of(data_market.config()))
    result = telecli.estimate(data_market.config(parameters={}), report=False)
    assert result.converged
    assert result.objective > objective(data_market)
    truth = pd.Series(TRUTH | {"alpha_b": 0.4}).drop("sigma_nu")
    assert ((column(result) - truth).abs() / column(result, "std_error")).max() < 3.5


def test_a_spike_is_a_failure_and_loses_to_a_lower_maximum(data_market):
    problem = problem_of(data_market.config())
    likelihood, truth = Likelihood(problem, problem.market), problem.settings.to_evaluate()
    sound = Found(likelihood, truth, likelihood.solved(truth), optimum=None)
    slope = sound.solution.volume_slope.copy()
    slope[2, 1] = 0.003
    spike = sound._replace(solution=sound.solution._replace(volume_slope=slope, log_likelihood=1e3))
    assert bunching.spike_failure(sound) == ""
    assert "Oak 2022Q3" in bunching.spike_failure(spike)
    assert [found.value for found in bunching.off_spikes([spike, sound])] == [sound.value]
