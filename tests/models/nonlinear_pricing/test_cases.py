"""Nine synthetic inputs of the kinds that regulators bring. Their full fits are in `validation`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.messages import collect_warnings
from telecli.models.nonlinear_pricing import estimator, grid, scales, scenarios
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.supply.costs import base_month_costs
from tests.support import problem_of

CASES = Path(__file__).with_name("cases")
SAVING = {
    "merge_owners": [["TCC", "FET"]],
    "change": {"unit_cost": {"multiply": 0.95}},
    "where": {"carrier": ["TCC", "FET"]},
}
# Percentage changes in the tariffs of CHT, TCC and FET, in surplus, and in it if responsive.
REPRICED = {
    "owners": [1.4, 2.1, 2.3, -2.9, -2.2],
    "merger": [2.6, 6.9, 8.6, -5.4, -1.4],
    "saving": [0.0, 0.0, -0.2, 0.1],
    "cut": [-1.9, -1.4, -0.6, 1.5, 1.7],
    "ban": [-10.9, -12.2, -6.0, 9.2, -0.4],
}


def config(case):
    return CASES / case / "config.yaml"


def plans(case):
    return pd.read_csv(CASES / case / "plans.csv", dtype=str)


def scenario(problem, name, fit=None):
    with collect_warnings() as warnings:
        outputs = scenarios.counterfactual(problem, fit or estimator.evaluate(problem), name)
    assert not outputs.failure
    summary, carriers, *_ = (table.frame for table in outputs.tables)
    return summary.iloc[0], carriers.set_index("carrier"), " ".join(warnings)


def test_a_monopoly_has_an_hhi_of_10000():
    summary, _, warnings = scenario(problem_of(config("merger_hhi")), "monopoly")
    assert summary["hhi_subscribers_before"] == pytest.approx(2219.8, abs=0.05)
    assert_allclose(summary[["hhi_subscribers_after", "hhi_volume_after"]].astype(float), 10_000)
    assert "raises no price" in warnings


def test_a_ban_covers_unlimited_allowances_and_warns_of_others():
    summary, _, warnings = scenario(problem_of(config("ban_free_on_net")), "ban")
    assert summary["consumer_surplus_change"] == pytest.approx(0, abs=1e-6)
    assert "`allowance_in` remains" in warnings
    unlimited = plans("ban_free_on_net").assign(allowance_in="unlimited")
    advice = ["counterfactuals.ban.change={allowance_in: {set: 0}}"]
    for problem in (
        problem_of(config("ban_free_on_net"), plans=unlimited),
        problem_of(config("ban_free_on_net"), advice),
    ):
        summary, carriers, warnings = scenario(problem, "ban")
        assert summary["consumer_surplus_before"] == pytest.approx(165.9, abs=0.05)
        assert summary["consumer_surplus_after"] == pytest.approx(133.3, abs=0.05)
        assert carriers["subscribers_after"]["CHT"] == pytest.approx(2.444e6, abs=1000)
        assert "remains" not in warnings


def test_unlimited_plans_are_those_with_prices_of_0():
    zeros = plans("unlimited_plan").replace("unlimited", "0").fillna("0")
    as_given, as_zeros = (problem_of(config("unlimited_plan"), **t) for t in ({}, {"plans": zeros}))
    for ours, theirs in zip(as_given.market.tariffs, as_zeros.market.tariffs, strict=True):
        assert_allclose(ours, theirs)


@pytest.mark.parametrize("missing", ["error", "drop"])
def test_a_blank_price_never_costs_the_plan(missing):
    plans("unlimited_plan").replace("unlimited", "").to_csv("plans.csv", index=False)
    source = {"path": str(Path("plans.csv").resolve()), "missing": missing}
    with pytest.raises(telecli.InputError, match="write `unlimited`") as error:
        telecli.validate(config("unlimited_plan"), overrides={"data.plans": source})
    assert "drop" not in str(error.value).replace(source["path"], "")


def test_only_unlimited_plans_are_sent_to_blp():
    with pytest.raises(telecli.InputError, match=r"no plan charges for use.*`blp`"):
        telecli.validate(config("only_unlimited"))


def test_repeated_quarters_get_a_warning():
    warnings = telecli.validate(config("quarters_repeated")).record["warnings"]
    assert any("repeat in threes" in text and "`quarter`" in text for text in warnings)
    assert not telecli.validate(config("merger_hhi")).record["warnings"]


def test_gigabytes_have_one_receiver_and_a_wide_first_grid():
    market = problem_of(config("gigabytes")).market
    assert (market.receivers == 1).all()
    assert_allclose(market.tariffs.price_off[0, 0], [2.47, 2.47, 2.47, 0])
    assert np.ptp(market.grid) > 4 * grid.HALF_WIDTH


def test_a_price_of_999_starts_like_a_block():
    blocked = plans("throttled_data").replace("999.0", "blocked")
    given, worded = (problem_of(config("throttled_data"), **t) for t in ({}, {"plans": blocked}))
    assert scales.typical_price(given.market) == scales.typical_price(worded.market)
    assert 0.375 / 4 < 0.3 / scales.typical_price(given.market) < 0.375 * 4  # the truth of alpha_b


def test_quarters_with_revenue_need_no_survey():
    problem = problem_of(config("quarters_revenue"))
    assert problem.market.revenue.known.shape == (8, 6)
    assert {"theta_mean", "theta_sd", "sigma_revenue"} <= set(problem.layout.names)
    rho_eta = problem.layout.parameters[problem.layout.names.index("rho_eta")]
    assert rho_eta.searched[0] == 0  # eight quarters give a false peak at -0.2
    assert problem.regions == ["Central", "North", "South"]
    assert_allclose(problem.market.group_shares, [[0.2481, 0.4509, 0.301]])


@pytest.fixture(scope="module")
def papers_market():
    problem = problem_of(config("merger_prices"), {"counterfactuals.saving": SAVING})
    return problem, estimator.estimate(problem)


@pytest.mark.validation
def test_costs_in_the_papers_market(papers_market):
    problem, fit = papers_market
    costs = base_month_costs(problem, Calibration.of(problem, fit)).frame.set_index("carrier")
    a_minute = {"CHT": 3.89, "TCC": 4.58, "FET": 8.05, "KGT": 7.44, "TAT": 9.72, "MBT": 5.93}
    assert_allclose(60 * costs["unit_cost"][list(a_minute)], list(a_minute.values()), rtol=0.01)


@pytest.mark.parametrize(
    "name", [n if n == "ban" else pytest.param(n, marks=pytest.mark.validation) for n in REPRICED]
)
def test_repricing_in_the_papers_market(papers_market, name):
    problem, fit = papers_market
    summary, carriers, warnings = scenario(problem, name, fit)
    surplus = summary[["consumer_surplus_change", "consumer_surplus_change_responsive"]]
    changes = [
        *(carriers["multiplier"][["CHT", "TCC", "FET"]] - 1),
        *(surplus / summary["consumer_surplus_before"]),
    ]
    assert_allclose(100 * np.array(changes[: len(REPRICED[name])]), REPRICED[name], atol=0.3)
    assert ("Expectations decide the sign" in warnings) == (name == "ban")
