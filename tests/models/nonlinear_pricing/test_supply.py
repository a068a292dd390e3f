"""Carriers that reprice, against a brute force on two markets that are not the paper's."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.messages import collect_warnings
from telecli.models.nonlinear_pricing import estimator, scenarios
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.supply import costs, ledger, nash
from tests.models.nonlinear_pricing import brute_force as brute
from tests.models.nonlinear_pricing import data_market as data
from tests.models.nonlinear_pricing.brute_supply import Month
from tests.support import assert_lowers_for_cuda, column, compilations, problem_of

CALLS_SUPPLY = {"subscriber_cost": {"Alder": 2, "Birch": 1, "Cedar": 1.5}, "termination": 0.02}
SAVING = {"change": {"unit_cost": {"multiply": 0.8}}, "where": {"carrier": ["Oak", "Pine"]}}
DATA_SCENARIOS = {
    "empty": {},
    "merger": {"merge": [["Oak", "Pine"]]},
    "saving": {"merge": [["Oak", "Pine"]]} | SAVING,
    "capped": {
        "add_plans": [
            {"carrier": "Elm", "plan": "XS", "fee": 9, "price": "blocked", "allowance": 1.5}
        ],
        "change": {"allowance": {"set": "unlimited"}, "fee": {"add": 2}},
        "where": {"carrier": "Pine", "plan": "M"},
        "remove_plans": [{"carrier": "Elm", "plan": "S"}, {"carrier": "Pine", "plan": "L"}],
    },
    "held": {"merge": [["Oak", "Pine"]], "hold": {"carrier": "Elm"}},
    "dearer": {"tariffs": [{"carrier": "Elm", "multiply": 1.1}]},
    "fixed": {"merge": [["Oak", "Pine"]], "equilibrium": False, "months": ["2022-12"]} | SAVING,
    "exit": {"remove": {"carrier": "Pine"}},
}


def run(config, name):
    """A scenario's tables and failure, without the fit's own tables."""
    problem = problem_of(config)
    outputs = scenarios.counterfactual(problem, estimator.evaluate(problem), name)
    return {table.name: table.frame for table in outputs.tables}, outputs.failure


def base_costs(config):
    problem = problem_of(config)
    calibration = Calibration.of(problem, estimator.evaluate(problem))
    return costs.base_month_costs(problem, calibration).frame


@pytest.fixture(scope="module")
def data_run(data_market, tmp_path_factory):
    spec, out = {"supply": {"subscriber_cost": 3}}, tmp_path_factory.mktemp("run")
    config = data_market.config(spec, counterfactuals=DATA_SCENARIOS)
    fit = telecli.evaluate(config, out=out, report=False)
    result = telecli.counterfactual(config, out=out, report=False)
    assert result.converged
    assert not fit.record["warnings"]
    return result.tables | {"costs": fit.tables["costs"].query("month == '2022-12'")}


def reported(tariffs):
    """The plans on sale afterwards, under their usual column names."""
    after = tariffs.dropna(subset="fee_after").filter(regex="^(?!.*_before)")
    return after.rename(columns=lambda name: name.removesuffix("_after"))


@pytest.mark.parametrize(
    ("name", "owners", "saving"),
    [
        pytest.param("empty", [[0], [1], [2]], 1, marks=pytest.mark.validation),
        ("saving", [[0], [1, 2]], [1, 0.8, 0.8]),
        pytest.param("capped", [[0], [1], [2]], 1, marks=pytest.mark.validation),
    ],
)
def test_nobody_gains_by_leaving_the_reported_data_tariffs(
    data_market, data_run, name, owners, saving
):
    tariffs = data.as_tariffs(reported(data_run[f"{name}/tariffs"]))
    tariffs[["fee", "price_in", "price_off"]] /= data_market.price_index[data.BASE_MONTH // 3]
    month = replace(data_market.months[data.BASE_MONTH], tariffs=tariffs)
    unit_cost = data_run["costs"]["unit_cost"].to_numpy() * saving
    profits = month.assert_no_owner_deviates(np.zeros(3), owners, 3, unit_cost)
    assert_allclose(data_run[f"{name}/carriers"]["profit_after"], profits, rtol=0.005)
    _, surplus = month.choose(np.ones(3), np.zeros(3))
    ours = data_run[f"{name}/summary"]["consumer_surplus_after"]
    assert_allclose(ours, surplus / data.LINES, rtol=0.001)


def test_who_reprices(data_run):
    def multipliers(name):
        return data_run[f"{name}/carriers"]["multiplier"].to_numpy()

    assert_allclose(multipliers("empty"), 1, atol=1e-9)
    assert (multipliers("merger") > multipliers("saving")).all()
    assert (multipliers("merger") > 1).all()
    for name in ("held", "dearer"):
        assert multipliers(name)[0] == 1
        assert (multipliers(name)[1:] > 1).all()
    assert (multipliers("fixed") == 1).all()
    assert data_run["fixed/summary"]["profit_change"].item() > 0
    assert (multipliers("exit")[:2] > 1).all()
    assert np.isnan(multipliers("exit")[2])
    assert list(data_run["merger/summary"]["month"]) == ["2022-12"]


def test_either_cost_can_be_the_one_recovered(data_market, data_run):
    unit_cost = dict(zip(data.CARRIERS, data_run["costs"]["unit_cost"], strict=True))
    recovered = base_costs(data_market.config({"supply": {"unit_cost": unit_cost}}))
    assert_allclose(recovered["subscriber_cost"], 3, rtol=1e-8)


def test_owners_in_the_data_are_already_merged(data_market):
    supply = {"subscriber_cost": 1, "owners": [["Oak", "Pine"]]}
    config = data_market.config({"supply": supply}, counterfactuals=DATA_SCENARIOS)
    tables, _ = run(config, "merger")
    assert_allclose(tables["carriers"]["multiplier"], 1, atol=1e-9)
    elm = (
        tables["carriers"]["subscribers_before"][0] / tables["carriers"]["subscribers_before"].sum()
    )
    assert_allclose(tables["summary"]["hhi_subscribers_before"], 1e4 * (elm**2 + (1 - elm) ** 2))
    month = data_market.months[data.BASE_MONTH]
    month.assert_no_owner_deviates(np.zeros(3), [[1, 2]], 1, base_costs(config)["unit_cost"])


def test_a_negative_cost_warns_in_the_fit_and_fails_a_scenario(data_market):
    config = data_market.config({"supply": {"subscriber_cost": 14}}, counterfactuals={"same": {}})
    fit = telecli.evaluate(config, report=False)
    assert any("`unit_cost` of `Elm`" in warning for warning in fit.record["warnings"])
    result = telecli.counterfactual(config, report=False)
    assert not result.converged
    assert "`Elm`" in result.record["scenarios"]["same"]["failure"]
    assert result.tables["same/carriers"].filter(regex="after|multiplier").isna().all(axis=None)
    assert result.tables["same/tariffs"]["fee_after"].isna().all()
    assert not result.tables["same/summary"]["converged"].any()


def test_a_point_that_is_no_equilibrium_is_caught_and_never_shown(data_market, monkeypatch):
    config = data_market.config({"supply": {"subscriber_cost": 3}}, counterfactuals=DATA_SCENARIOS)
    stuck = nash.Point(np.array([-0.2, 0, 0]), np.ones(3))
    monkeypatch.setattr(nash, "solve_conditions", lambda *arguments: stuck)
    tables, failure = run(config, "empty")
    assert "after the scenario, `Elm`" in failure
    assert tables["summary"]["consumer_surplus_after"].isna().all()


@pytest.mark.parametrize("margin", [0.35, {"Oak": 0.55}])
def test_a_margin_sets_alpha(data_market, margin):
    fixed = {name: value for name, value in data.TRUTH.items() if name != "alpha"}
    spec = {"supply": {"subscriber_cost": 1, "margin": margin}}
    problem = problem_of(data_market.config(spec, estimation={"fixed": fixed}))
    fit = estimator.estimate(problem)
    game = costs.game_in(problem, Calibration.of(problem, fit), problem.base_month)
    profit, bills = costs.profits_and_bills(game)
    if isinstance(margin, dict):
        assert profit[1] / bills[1] == pytest.approx(0.55, abs=1e-5)
    else:
        assert profit.sum() / bills.sum() == pytest.approx(0.35, abs=1e-5)
    assert "it was set to give" in fit.notes[0]
    assert fit.n_free == 0


@pytest.mark.validation
def test_a_margin_gives_the_fit_of_its_alpha_and_holds_in_every_draw(data_market):
    spec = {"supply": {"subscriber_cost": 1, "margin": {"Elm": 0.45}}}
    # Eight quarters cannot pin down all thirteen, and the errors' formula is a local one.
    known = ("sigma_eps", "theta_sd", "gamma_1", "gamma_2", "rho_eta", "sigma_eta")
    fixed, merger = {name: data.TRUTH[name] for name in known}, {"merger": DATA_SCENARIOS["merger"]}
    config = data_market.config(spec, counterfactuals=merger, estimation={"fixed": fixed})
    pinned = telecli.estimate(config, report=False)
    at_base = "month == '2022-12' and carrier == 'Elm'"
    assert pinned.tables["costs"].query(at_base)["margin"].item() == pytest.approx(0.45, abs=1e-5)
    drawn = telecli.bootstrap(config, draws=40, jobs=1, report=False)
    margins = drawn.tables["costs"].query(f"{at_base} and column == 'margin'")
    # Draws describe the observed market, whose demand differs from the drawn one only in eta.
    assert margins["std_error"].item() < 1e-4
    multipliers = drawn.tables["counterfactuals/merger/carriers"].query("column == 'multiplier'")
    assert (multipliers["std_error"] > 0).all()
    at_alpha = {"fixed": fixed | {"alpha": pinned.parameters["alpha"]}}
    held = telecli.estimate(data_market.config(estimation=at_alpha), out="held", report=False)
    assert held.objective == pytest.approx(pinned.objective, abs=0.05)
    spreads = column(drawn, "std_error")[["alpha", "b", "theta_mean"]]
    # The alpha that meets the margin curves in b. Its draws thus have a long tail, which an error
    # of the first order leaves out, so that error is set beside their quartiles.
    spreads["alpha"] = np.ptp(drawn.tables["draws"]["alpha"].quantile([0.25, 0.75])) / 1.349
    errors = column(pinned, "std_error")[spreads.index]
    assert_allclose(errors / spreads, 1, atol=0.35)  # three errors of an SD from 40 draws


def calls_month(market, tariffs, networks):
    t, tariffs = brute.BASE_MONTH, reported(tariffs)
    per_minute = np.where(tariffs["unit"] == "second", 60, 1)[:, None]
    tariffs[["price_in", "price_off"]] *= per_minute
    tariffs[["allowance_in", "allowance_off", "allowance"]] /= per_minute
    tariffs[["fee", "price_in", "price_off", "deduction"]] /= market.price_index[t]
    partners = {("Birch", "pooled"): ("Birch", "Cedar")}
    tariffs["network"] = [
        partners.get((carrier, plan)) or networks.get(carrier, (carrier,))
        for carrier, plan in zip(tariffs["carrier"], tariffs["plan"], strict=True)
    ]
    people = market.people * market.population[t]
    fitted = market.delta[t], market.eta_mean[t], market.receivers[t]
    return Month(brute.CARRIERS, market.truth, brute.Z, people, brute.SERVES, *fitted, tariffs)


JOINED = dict.fromkeys(["Birch", "Cedar"], ("Birch", "Cedar"))
CALLS_SCENARIOS = {
    "merger": ({"merge": [["Birch", "Cedar"]], "termination": 0.01}, [[0], [1, 2]], JOINED),
    "ban": ({"in_network_discounts": False}, [[0], [1], [2]], {}),
}


@pytest.mark.parametrize(
    ("name", "expectations"),
    [
        ("merger", "passive"),
        pytest.param("ban", "passive", marks=pytest.mark.validation),
        pytest.param("merger", "responsive", marks=pytest.mark.validation),
    ],
)
def test_nobody_gains_by_leaving_the_reported_call_tariffs(market, name, expectations):
    scenario, owners, networks = CALLS_SCENARIOS[name]
    config = market.config(counterfactuals={name: scenario})
    config["spec"] |= {"supply": CALLS_SUPPLY | {"expectations": expectations}}
    tables, failure = run(config, name)
    assert not failure
    month, given = calls_month(market, tables["tariffs"], networks), base_costs(config)
    sizes = month.settled(np.ones(3), market.subscribers[brute.BASE_MONTH])
    assert_allclose(tables["carriers"]["subscribers_after"], sizes, rtol=0.005)
    all_costs = (
        given["subscriber_cost"].to_numpy(),
        given["unit_cost"],
        scenario.get("termination", 0.02),
    )
    responsive = expectations == "responsive"
    profits = month.assert_no_owner_deviates(sizes, owners, *all_costs, responsive=responsive)
    for owned in owners:
        ours = tables["carriers"]["profit_after"][owned].sum()
        assert ours == pytest.approx(profits[owned].sum(), rel=0.005)
    other = "passive" if responsive else "responsive"
    assert tables["summary"][f"consumer_surplus_change_{other}"].notna().all()


def test_random_starts_agree_and_compile_nothing_more(market):
    config = market.config()
    config["spec"] |= {"supply": CALLS_SUPPLY}
    problem, rng = problem_of(config), np.random.default_rng(0)
    calibration = Calibration.of(problem, estimator.evaluate(problem))
    game = costs.game_in(problem, calibration, problem.base_month)
    merged = replace(game, same_owner=np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1]], bool))
    everyone, sizes = np.ones(3, bool), game.demand.observed_sizes
    with compilations() as compiled:
        found = nash.find_equilibrium(merged, everyone, problem.carriers).point
        for _ in range(3):
            start = nash.Point(rng.normal(0, 0.1, 3), sizes)
            again = nash.solve_conditions(merged, everyone, start)
            assert_allclose(again.log_multiplier, found.log_multiplier, atol=1e-3)
    assert compiled == []
    kernel = partial(ledger.ledger.__wrapped__, recognisable=False)
    assert_lowers_for_cuda(kernel, game.demand.month, np.ones((7, 3)), np.ones((7, 3)), 0)


def test_without_supply_a_merger_warns_and_never_reaches_the_pricing_kernel(market, monkeypatch):
    monkeypatch.setattr(ledger, "ledger", None)
    keys = ("merge", "merge_owners", "merge_networks")
    config = market.config(counterfactuals={key: {key: [["Birch", "Cedar"]]} for key in keys})
    with collect_warnings() as warnings:
        summaries = {key: run(config, key)[0] for key in keys}
    assert sum("raises no price" in warning for warning in warnings) == 3
    for key, tables in summaries.items():
        after = tables["carriers"].query("month == '2016-03'")["subscribers_after"].to_numpy()
        owners = after if key == "merge_networks" else np.array([after[0], after[1:].sum()])
        summary = tables["summary"].set_index("month").loc["2016-03"]
        assert summary["hhi_subscribers_after"] == pytest.approx(
            1e4 * sum((owners / sum(owners)) ** 2)
        )
        assert (abs(summary["consumer_surplus_change"]) < 1e-9) == (key == "merge_owners")
