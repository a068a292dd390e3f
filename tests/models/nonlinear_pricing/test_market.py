"""A market made by other code, with other parameters: inversions, scenarios and recovery."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import telecli
from telecli.models.nonlinear_pricing import equilibrium, estimator
from telecli.models.nonlinear_pricing.compiling import Placeholders
from telecli.models.nonlinear_pricing.likelihood import Likelihood
from tests.models.nonlinear_pricing import brute_force as brute
from tests.support import assert_lowers_for_cuda, column, compilations, problem_of

MONTH = brute.BASE_MONTH
MONEY = ["fee", "price_in", "price_off", "deduction"]
FLAT = {"carrier": "Cedar", "plan": "flat", "fee": 25, "price_in": 0, "price_off": 0.08}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def evaluate(market, **tables):
    return telecli.evaluate(market.config(), data=tables, report=False)


def assert_recovers_unknowns(market, result):
    effects, tastes = result.tables["carrier_effects"], result.tables["tastes"]
    active = market.subscribers > 0
    # The limits are the error allowed to the 96-cell grid.
    assert rms(effects["delta"] - market.delta[active]) < 0.005
    assert rms(effects["eta"] - market.eta[active]) < 0.002
    assert rms([tastes["mean"] - brute.TASTE_MEAN, tastes["sd"] - brute.TASTE_SD]) < 0.001


def test_inversions_recover_delta_tastes_and_eta(market):
    result = evaluate(market)
    assert_recovers_unknowns(market, result)
    revenue = np.array([market.outcomes(t)[2] for t in range(len(brute.MONTHS))])
    assert_allclose(result.tables["carrier_effects"]["revenue"], revenue[revenue > 0], rtol=0.005)
    assert (result.tables["plan_shares"].groupby("plan")["subscribers"].sum() > 1e6).all()
    by_plan = result.tables["plan_shares"].groupby(["month", "carrier"])["subscribers"].sum()
    assert_allclose(by_plan, market.subscribers[market.subscribers > 0], rtol=1e-8)


def test_objective_is_the_density_of_volumes(market):
    expected, eta = 0.0, market.eta.copy()
    for t in range(len(brute.MONTHS)):
        active, volumes = market.subscribers[t] > 0, []
        for move in (1e-4, -1e-4):
            market.eta = eta + move
            volumes.append(
                market.outcomes(t, market.menu(t, market.plans, market.subscribers[t]))[1]
            )
        market.eta = eta
        slope = (volumes[0] - volumes[1])[active] / 2e-4 / market.population[t]
        covariance = 0.09**2 * np.where(np.eye(active.sum()), 1, 0.2)
        shock = (eta - market.eta_mean)[t, active]
        expected += multivariate_normal(cov=covariance).logpdf(shock) - np.log(slope).sum()
    assert evaluate(market).objective == pytest.approx(expected, abs=0.3)


def assert_gradient_matches_differences(problem):
    vector, likelihood = problem.settings.to_evaluate(), Likelihood(problem, problem.market)
    gradient = likelihood.gradient(likelihood.solve(vector))
    for n in np.flatnonzero(vector):
        step = np.eye(len(vector))[n] * vector[n] * 1e-6
        up, down = (likelihood.solve(vector + move).log_likelihood for move in (step, -step))
        # As an elasticity, so that one limit serves all; the inner solves leave noise near 1e-3.
        assert gradient[n] * vector[n] == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=5e-3)


def test_gradient_matches_differences(market):
    assert_gradient_matches_differences(problem_of(market.config()))


@pytest.mark.validation
def test_taste_shock():
    market = brute.Market(sigma_nu=0.15)
    assert_recovers_unknowns(market, evaluate(market))
    assert_gradient_matches_differences(problem_of(market.config()))


def scaled(plans, carriers, factor):
    plans = plans.astype(dict.fromkeys(MONEY, float))
    plans.loc[plans["carrier"].isin(carriers), MONEY] *= factor
    return plans


def merged(plans):
    partners = plans["partners"].fillna("")
    return plans.assign(partners=partners.where(plans["carrier"] == "Alder", "Birch;Cedar"))


def new_menu(plans):
    kept = plans[(plans["carrier"] != "Cedar") | (plans["plan"] != "basic")]
    return pd.concat([kept, pd.DataFrame([FLAT | {"start": "2015-01", "end": "2030-01"}])])


SCENARIOS = {
    "no_discounts": ({"in_network_discounts": False}, lambda p: p.assign(price_in=p["price_off"])),
    "one_discount_less": (
        {"in_network_discounts": False, "where": {"carrier": "Birch"}},
        lambda p: p.assign(price_in=p["price_in"].mask(p["carrier"] == "Birch", p["price_off"])),
    ),
    "portability": ({"recognisable_carriers": False}, lambda p: p),
    "dearer": (
        {"tariffs": [{"carrier": "Alder", "multiply": 1.05}]},
        lambda p: scaled(p, ["Alder"], 1.05),
    ),
    "edited": (
        {"tariffs": [{"plan": "basic", "set": {"fee": 7}}]},
        lambda p: p.assign(fee=p["fee"].mask(p["plan"] == "basic", 7)),
    ),
    "changed": (
        {"change": {"fee": {"add": 1}}, "where": {"carrier": ["Birch"]}},
        lambda p: p.assign(fee=p["fee"] + (p["carrier"] == "Birch")),
    ),
    "menu": (
        {"add_plans": [FLAT], "remove_plans": [{"carrier": "Cedar", "plan": "basic"}]},
        new_menu,
    ),
    "withdrawn": ({"remove": {"carrier": ["Cedar"]}}, lambda p: p[p["carrier"] != "Cedar"]),
    "merger": ({"merge_networks": [["Birch", "Cedar"]]}, merged),
}


@pytest.fixture(scope="module")
def scenarios(market, tmp_path_factory):
    chosen = {
        name: keys | {"months": [brute.MONTHS[MONTH]]} for name, (keys, _) in SCENARIOS.items()
    }
    chosen |= {"empty": {}, "held": SCENARIOS["dearer"][0] | {"network_feedback": False}}
    config, out = market.config(counterfactuals=chosen), tmp_path_factory.mktemp("run")
    telecli.evaluate(config, out=out, report=False)
    result = telecli.counterfactual(config, out=out, report=False)
    assert result.converged
    return result.tables


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario_totals(market, scenarios, name):
    plans = SCENARIOS[name][1](market.plans)
    *by_carrier, surplus = market.scenario(MONTH, plans, recognisable=name != "portability")
    ours = scenarios[f"{name}/carriers"][["subscribers_after", "volume_after", "revenue_after"]]
    assert_allclose(ours.T, by_carrier, rtol=0.005)
    summary = scenarios[f"{name}/summary"].iloc[0]
    assert summary["consumer_surplus_after"] == pytest.approx(surplus, rel=0.005)
    change = surplus - market.outcomes(MONTH)[3]
    assert summary["consumer_surplus_change"] == pytest.approx(change, rel=0.02)


def test_empty_scenario_returns_the_data(market, scenarios):
    carriers, usage = scenarios["empty/carriers"], market.tables()["usage"]
    residential = usage["month"].map(dict(zip(brute.MONTHS, market.residential, strict=True)))
    for name in ("subscribers", "volume"):
        assert_allclose(carriers[f"{name}_after"], usage[name] * residential, rtol=1e-8)
    assert_allclose(scenarios["empty/summary"]["consumer_surplus_change"], 0, atol=1e-9)


def test_scenario_without_feedback_keeps_network_sizes(market, scenarios):
    menu = market.menu(MONTH, scaled(market.plans, ["Alder"], 1.05), market.subscribers[MONTH])
    ours = scenarios["held/carriers"].query(f"month == '{brute.MONTHS[MONTH]}'")
    assert_allclose(ours["subscribers_after"], market.outcomes(MONTH, menu)[0], rtol=0.005)


@pytest.mark.parametrize("feedback", [False, True])
@pytest.mark.parametrize("price_of", ["Birch", "all"])
def test_elasticities(market, price_of, feedback):
    def totals(log_factor):
        plans = scaled(
            market.plans, brute.CARRIERS if price_of == "all" else [price_of], np.exp(log_factor)
        )
        held = market.menu(MONTH, plans, market.subscribers[MONTH])
        values = np.array(
            (market.scenario(MONTH, plans) if feedback else market.outcomes(MONTH, held))[:3]
        )
        return np.log(np.column_stack([values, values.sum(axis=1)]))

    result = telecli.evaluate(
        market.config(), overrides={"spec.elasticity_feedback": feedback}, report=False
    )
    ours = result.tables["elasticities_by_month"].query(
        f"month == '{brute.MONTHS[MONTH]}' and price_of == '{price_of}'"
    )
    # The brute force moves switch points by whole nodes, which blurs a 1% difference.
    assert_allclose(ours.iloc[:, 3:].T, (totals(0.01) - totals(-0.01)) / 0.02, rtol=0.02, atol=0.02)


def test_churn_matches_people_who_draw_their_own_preferences():
    """With sigma_eps = 1 preferences are plain Gumbel, so the test needs no stable variates."""
    market, rng, n = brute.Market(sigma_eps=1.0), np.random.default_rng(1), 200_000
    group, region = np.divmod(rng.choice(6, n, p=brute.GROUP_SHARES.ravel()), 2)
    result = evaluate(market)
    rho, liking, scores = (
        result.parameters["rho_theta"],
        rng.gumbel(size=(4, n)),
        rng.normal(size=(2, n)),
    )
    scores[1] = rho * scores[0] + np.sqrt(1 - rho**2) * scores[1]
    picks = []
    for t, score in zip((MONTH - 1, MONTH), scores, strict=True):
        theta = brute.TASTE_MEAN[group] + brute.TASTE_SD[group] * score
        utility = (
            np.array([np.interp(theta, brute.Z, v) for v in market.menus[t][0]])
            + market.delta[t, :, None]
        )
        utility = np.where(brute.SERVES[region].T, utility, -np.inf)
        picks.append((np.vstack([utility, np.zeros(n)]) + liking).argmax(axis=0))
    expected = np.array([np.mean(picks[1][picks[0] == k] != k) for k in range(3)])
    ours = result.tables["churn"].query(f"month == '{brute.MONTHS[MONTH]}'")["predicted"]
    subscribers = 20_000 * market.subscribers[MONTH] / market.population[MONTH]
    assert (abs(ours - expected) < 4 * np.sqrt(1.1 * expected * (1 - expected) / subscribers)).all()


@pytest.mark.validation
def test_duplicated_and_dominated_plans_change_nothing(market):
    plans = market.plans
    copies = plans[plans["plan"] == "credit"].assign(plan="twin")
    worse = plans[plans["plan"] == "basic"].assign(plan="worse", fee=lambda p: p["fee"] + 3)
    padded = pd.concat([plans, copies, worse]).sample(frac=1, random_state=0)
    assert evaluate(market, plans=padded).objective == pytest.approx(
        evaluate(market).objective, abs=1e-7
    )


def test_unit_of_time_only_rescales(market):
    tables, minutes = market.tables(), evaluate(market)
    seconds = telecli.evaluate(
        market.config(),
        data={
            "plans": tables["plans"].fillna({"unit": "minute"}),
            "usage": tables["usage"].assign(volume=lambda u: 60 * u["volume"]),
        },
        overrides={"spec.unit": "second", "parameters.b": 60 * brute.TRUTH["b"]},
        report=False,
    )
    assert minutes.objective - seconds.objective == pytest.approx(
        len(tables["usage"]) * np.log(60), abs=1e-6
    )
    assert_allclose(seconds.tables["tastes"]["mean"] - minutes.tables["tastes"]["mean"], np.log(60))
    assert_allclose(
        seconds.tables["carrier_effects"]["eta"],
        minutes.tables["carrier_effects"]["eta"],
        atol=1e-8,
    )


def test_recovers_the_parameters_from_default_starts(market):
    result = telecli.estimate(market.config(parameters={}), report=False)
    assert result.converged
    assert result.objective > evaluate(market).objective
    truth = pd.Series(brute.TRUTH | {"alpha_b": 0.11 * 19}).drop("sigma_nu")
    assert ((column(result) - truth).abs() / column(result, "std_error")).max() < 3.5
    assert column(result, "std_error")["lambda"] < 0.03


@pytest.mark.validation
def test_a_grid_that_misses_the_tastes_is_moved(market):
    problem = problem_of(market.config())
    off_centre = problem.market._replace(grid=problem.market.grid - 1.2)
    fit = estimator.evaluate(replace(problem, market=off_centre))
    assert fit.state["grid"][-1] > off_centre.grid[-1] + 0.5
    assert rms(fit.state["tastes"][:3] - brute.TASTE_MEAN) < 0.001


def test_a_survey_adds_its_own_noise_to_the_bootstrap(market):
    rng, config = np.random.default_rng(0), market.config(estimation={"fixed": brute.TRUTH})
    cells = config["data"].pop("income_groups").sample(3000, replace=True, random_state=0)
    scale = cells["spend_variance"] / cells["spend_mean"]
    survey = cells[["region", "income"]].assign(spend=rng.gamma(cells["spend_mean"] / scale, scale))
    options = {"data": {"survey": survey}, "overrides": {"spec.income_groups": 3}, "report": False}
    result = telecli.bootstrap(config, draws=8, jobs=1, **options)
    means = result.tables["tastes"].query("column == 'mean'")
    # Every parameter is fixed, so tastes can move only with the households drawn.
    assert means["std_error"].between(0.002, 0.05).all()
    assert "households are resampled" in result.record["method"]


def test_iteration_cap_is_not_convergence(market):
    result = telecli.estimate(market.config(estimation={"max_iterations": 1}), report=False)
    assert not result.converged
    assert "max_iterations" in result.record["failure"]
    assert column(result, "std_error").isna().all()


def test_every_parameter_fixed_gives_all_outputs_and_no_errors(market):
    result = telecli.estimate(market.config(estimation={"fixed": brute.TRUTH}), report=False)
    assert result.objective == evaluate(market).objective
    assert column(result, "std_error").isna().all()
    assert result.converged


def test_a_second_draw_compiles_nothing_and_kernels_lower_for_cuda(market):
    ridge = {name: brute.TRUTH[name] for name in ("alpha", "b", "sigma_eps", "c_theta")}
    problem = problem_of(market.config(estimation={"fixed": ridge}))
    fit = estimator.estimate(problem)
    first = estimator.resample(problem, fit, np.random.default_rng(1))
    with compilations() as compiled:
        second = estimator.resample(problem, fit, np.random.default_rng(2))
    assert compiled == []
    assert first.parameters["lambda"] != second.parameters["lambda"]
    # A draw's tables are of the observed market, not of the volumes that were drawn for it.
    calibration = equilibrium.Calibration.of(problem, second)
    volume = calibration.observed().volume
    assert_allclose(volume[problem.market.active], problem.market.volume[problem.market.active])

    kernels = Placeholders(replace(calibration, recognisable=False))
    with compilations() as compiled:
        for call in estimator.kernels_of_a_fit(problem):
            call()
    assert compiled == []  # so placeholders compile just what a fit then uses
    for call in [*estimator.kernels_of_a_fit(problem), *kernels.for_scenario()]:
        assert_lowers_for_cuda(partial(call.func.__wrapped__, **call.keywords), *call.args)
