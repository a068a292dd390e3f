"""Screens, stakes, remedies, entry and pass-through: pyblp 1.3's figures, and brute force."""

import numpy as np
import pandas as pd
import pyblp
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pyblp import Formulation

import telecli
from tests.models.blp.cases import (
    NEVO,
    STAY,
    changed,
    nevo_markets,
    nevo_products,
    said,
    statistics,
)
from tests.support import column

SIGMA_AND_PI = [0.55809, 3.31249, -0.00578, 0.09341, 2.29197, 1.28443, 588.325, -30.1920, 11.0546]
SIGMA_AND_PI += [-0.38495, 0.05223, 0.74837, -1.35339]
PRINTED = changed(
    NEVO,
    parameters=dict(zip(NEVO["estimation"]["start"], SIGMA_AND_PI, strict=True)),
    report={"pairwise": False},
)
STAKE = {1: {2: 0.5}}
SCENARIOS = {
    "merger": {"merge": [[1, 2]]},
    "stake": {"profit_weights": STAKE},
    "remedy": {
        "merge": [[1, 2]],
        "changes": [
            {"change": {"costs": {"multiply": 0.95}}, "where": {"firm_ids": [1, 2]}},
            {"change": {"firm_ids": {"set": 3}}, "where": {"product_ids": ["F2B05", "F2B08"]}},
        ],
    },
    "entry": {
        "add": {"NEW": {"like": {"product_ids": ["F1B06"]}, "change": {"firm_ids": {"set": 9}}}}
    },
}


@pytest.fixture(scope="module")
def nevo(tmp_path_factory):
    config = changed(PRINTED, counterfactuals=SCENARIOS, report={"pass_through": True})
    out = tmp_path_factory.mktemp("nevo")
    fit = telecli.evaluate(config, out=out, report=False)
    return fit, telecli.counterfactual(config, out=out, report=False)


@pytest.mark.parametrize(("name", "rise"), [("stake", 2.16162), ("remedy", 3.73396)])
def test_price_rises(nevo, name, rise):
    change = statistics(nevo[1], f"{name}/summary", "change")
    assert change["price_index"] == pytest.approx(rise, rel=1e-4)
    assert said(nevo[1], "Multiplying those by less than 1 raises them")


def test_entry(nevo):
    tables = nevo[1].tables
    assert tables["entry/markets"]["surplus_after"].mean() == pytest.approx(0.0362840, rel=1e-4)
    new = tables["entry/products"].tail(94)
    assert new["price_after"].mean() == pytest.approx(0.112221, rel=1e-4)
    assert list(new["market_ids"]) == list(nevo_products()["market_ids"].unique())
    assert set(zip(new["product"], new["firm_ids"], new["share_before"], strict=True)) == {
        ("NEW", "9", 0)
    }
    assert "entry/screens" not in tables


def test_screens_and_pass_through(nevo):
    after = statistics(nevo[1], "merger/summary", "after")
    assert after["weighted_price_index"] == pytest.approx(109.2993, rel=1e-6)
    screens, merging = nevo[1].tables["merger/screens"], nevo_products()["firm_ids"].isin([1, 2])
    assert_allclose(screens[merging][["diversion", "guppi"]].mean(), [0.252581, 0.100297], 1e-4)
    assert screens["cmcr"][0] == pytest.approx(0.537865, rel=1e-4)
    assert list(screens["cmcr"].isna()) == list(nevo[0].tables["markups"]["cost"] <= 0)
    assert_allclose(nevo[0].tables["pass_through"]["rate"][:2], [1.002513, -0.0012236], rtol=1e-4)


def test_weights_in_the_spec_change_costs():
    fit = telecli.evaluate(changed(PRINTED, spec={"profit_weights": STAKE}), report=False)
    assert fit.tables["markups"]["cost"].mean() == pytest.approx(0.0799032, rel=1e-4)


GIVEN = {
    "model": "blp",
    "spec": {"linear": "1 + prices + log(prices) + sugar", "nests": "mushy", "rho_per_nest": True},
    "parameters": {"linear.prices": -20, "linear.log(prices)": -1, "rho.0": 0.2, "rho.1": 0.5},
}


def on_two_markets(config, **scenarios):
    """The tables of `evaluate` and the scenarios, with no instruments."""
    products = nevo_markets(2)["products"].filter(regex="^(?!demand_instruments)")
    data, config = (
        {"products": products.assign(market_size=1000)},
        changed(config, counterfactuals=scenarios),
    )
    fit = telecli.evaluate(config, data=data, report=False)
    return fit.tables | telecli.counterfactual(config, data=data, report=False).tables


def test_pass_through_is_the_slope_of_the_new_equilibrium():
    config = changed(GIVEN, spec={"profit_weights": STAKE}, report={"pass_through": True})
    moves = {
        name: {"change": {"costs": {"add": step}}, "where": {"product_ids": "F2B05"}}
        for name, step in (("up", 1e-5), ("down", -1e-5))
    }
    tables = on_two_markets(config, **moves)
    slopes = (tables["up/products"]["price_after"] - tables["down/products"]["price_after"]) / 2e-5
    assert_allclose(tables["pass_through"].query("wrt == 'F2B05'")["rate"], slopes, atol=1e-6)


def test_the_compensating_cost_reductions_hold_every_price():
    first = {"market_ids": "C01Q1"}
    screens = on_two_markets(GIVEN, merger={"merge": [[1, 2]]})["merger/screens"].head(24)
    savings = [
        {"change": {"costs": {"multiply": 1 - cut}}, "where": first | {"product_ids": product}}
        for product, cut in zip(screens["product"], screens["cmcr"], strict=True)
    ]
    after = on_two_markets(GIVEN, merger={"merge": [[1, 2]], "changes": savings})["merger/products"]
    assert_allclose(after["price_after"][:24], after["price_before"][:24], rtol=1e-9)


def test_full_weights_are_a_merger_and_totals_count_all_consumers():
    tables = on_two_markets(GIVEN, cartel={"profit_weights": 1}, one={"merge": [[1, 2, 3, 4, 6]]})
    assert_allclose(*(tables[f"{name}/products"]["price_after"] for name in ("cartel", "one")))
    totals = tables["one/summary"].set_index("statistic")["after"]
    assert totals["total_profit"] == pytest.approx(
        1000 * tables["one/products"]["profit_after"].sum()
    )
    assert totals["total_surplus"] == pytest.approx(
        1000 * tables["one/markets"]["surplus_after"].sum()
    )


def test_steps_apply_in_order_and_select_from_the_original_table():
    sold = {"change": {"firm_ids": {"set": 7}}, "where": {"firm_ids": 1}}
    doubled = {"change": {"prices": {"multiply": 2}}, "where": {"firm_ids": 1}}
    steps = {"changes": [sold, {"change": {"prices": {"add": 0.01}}}, doubled]}
    after = on_two_markets(GIVEN, steps=steps)["steps/products"]
    factor = np.where(after["firm_ids"] == "1", 2, 1)
    assert_allclose(after["price_after"], (after["price_before"] + 0.01) * factor)


def test_a_product_replaced_by_its_copy_changes_nothing():
    old = {"product_ids": "F2B05"}
    tables = on_two_markets(GIVEN, swap={"add": {"copy": {"like": old}}, "remove": old})
    markets = tables["swap/markets"]
    assert_allclose(*(markets.filter(like=when) for when in ("_before", "_after")), rtol=1e-9)


def test_a_merger_leaves_brand_effects_with_the_products():
    branded = changed(GIVEN, spec={"linear": GIVEN["spec"]["linear"] + " + C(firm_ids)"})
    found = [on_two_markets(config, merger={"merge": [[1, 2]]}) for config in (GIVEN, branded)]
    assert_allclose(*(tables["merger/products"]["price_after"] for tables in found), rtol=1e-10)


@pytest.mark.parametrize(
    ("weights", "scenario", "message"),
    [
        ({1: {9: 0.5}}, {}, "no firm `9`"),
        ({1: {2: 50}}, {}, "profit_weights.1.2"),
        ({1: {1: 0.5}}, {}, "own profit is 1"),
        ({3: {1: 0.5}}, {"merge": [[1, 2]]}, "ties firm `3` to firm `1`"),
        (0, {"merge": [[1, 2]], "profit_weights": {2: {3: 0.5}}}, "no firm `2`"),
        (0, {"add": {"x": {"like": {"firm_ids": 1}}}}, "several rows in market `C01Q1`"),
        (0, {"add": {"F1B04": {"like": {"product_ids": "F1B06"}}}}, "already on sale"),
        (0, {"changes": [{"change": {"xi": {"add": 1}}, "where": {"firm_ids": 9}}]}, "changes.0"),
    ],
)
def test_bad_weights_and_steps(weights, scenario, message):
    config = changed(GIVEN, spec={"profit_weights": weights}, counterfactuals={"x": scenario})
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(config, data={"products": nevo_markets(2)["products"]})


def test_first_stages_are_statsmodels():
    products = nevo_markets(30)["products"]
    names = [f"demand_instruments{n}" for n in range(3)]
    spec = {
        "linear": "prices + sugar",
        "nests": "mushy",
        "instruments": {"demand": "+".join(names)},
    }
    in_nest = products.groupby(["market_ids", "mushy"])["shares"].transform("sum")
    regressors = sm.add_constant(products[["sugar", *names]])
    clustered = {"groups": pd.factorize(products["market_ids"])[0], "use_correction": False}
    for kind, cluster, options in (
        ("robust", None, {"cov_type": "HC0"}),
        ("clustered", "market_ids", {"cov_type": "cluster", "cov_kwds": clustered}),
    ):
        config = {"model": "blp", "spec": spec | {"cluster": cluster}}
        fit = telecli.estimate(config, data={"products": products}, report=False)
        assert said(fit, "rest on 30 clusters") == bool(cluster)
        outcomes = {
            "prices": products["prices"],
            "within_nest_share": np.log(products["shares"] / in_nest),
        }
        for term, outcome in outcomes.items():
            peer = sm.OLS(outcome, regressors).fit(**options).f_test(np.eye(5)[2:]).fvalue
            assert statistics(fit)[f"first_stage_f_{kind}.{term}"] == pytest.approx(peer, rel=1e-8)
            assert said(fit, f"`{term}` are weak ({kind}") == (peer < 10)


def test_a_nested_logit_by_least_squares_is_statsmodels():
    products = nevo_markets(10)["products"]
    config = {"model": "blp", "spec": {"nests": "mushy"}, "estimation": {"least_squares": True}}
    fit = telecli.estimate(config, data={"products": products}, report=False)
    shares = products["shares"]
    outside = 1 - shares.groupby(products["market_ids"]).transform("sum")
    in_nest = products.groupby(["market_ids", "mushy"])["shares"].transform("sum")
    regressors = sm.add_constant(np.c_[products["prices"], np.log(shares / in_nest)])
    peer = sm.OLS(np.log(shares / outside), regressors).fit(cov_type="HC0")
    assert_allclose(fit.estimates[["estimate", "std_error"]], np.c_[peer.params, peer.bse], 1e-7)
    assert said(fit, "`rho` is biased")


@pytest.mark.parametrize("nests", [False, pytest.param("mushy", marks=pytest.mark.validation)])
def test_weights_and_lognormal_tastes_in_joint_supply_are_pyblps(nests):
    data = nevo_markets(6)
    products = data["products"].assign(supply_instruments0=lambda rows: rows["demand_instruments0"])
    spec = {"linear": "1 + sugar", "random": "1 + prices", "costs": "1 + sugar", "nests": nests}
    spec |= {"distributions": {"prices": "negative_lognormal"}, "demographics": "income"}
    spec |= {"profit_weights": {1: {2: 0.5}, 3: {1: 0.2}}, "interactions": {"prices": "income"}}
    values = {"mean.prices": 3.4, "sigma.const": 0.5, "sigma.prices": 0.2, "pi.prices.income": -0.1}
    config = {"model": "blp", "spec": spec, "estimation": {"steps": 1}}
    config |= {"parameters": values | ({"rho": 0.3} if nests else {})}
    config |= {
        "report": {"pass_through": True},
        "counterfactuals": {"all": {"profit_weights": 0.3}},
    }
    data["products"] = products
    ours = telecli.evaluate(config, data=data, report=False)

    def weights(kappa):
        return pyblp.build_ownership(products, lambda f, g: 1 if f == g else kappa(f, g))

    stakes = weights(lambda f, g: spec["profit_weights"].get(f, {}).get(g, 0))
    products = products.assign(**{f"ownership{k}": own for k, own in enumerate(stakes.T)})
    peer = pyblp.Problem(
        (Formulation("1 + sugar"), Formulation("1 + I(-prices)"), Formulation("1 + sugar")),
        products.assign(nesting_ids=products["mushy"]) if nests else products,
        Formulation("1 + income"),
        data["agents"],
        rc_types=["linear", "log"],
    ).solve(
        np.diag([0.5, 0.2]),
        [[0, 0], [3.4, -0.1]],
        0.3 if nests else None,
        method="1s",
        optimization=STAY,
        center_moments=False,
        check_optimality="gradient",
    )
    assert ours.objective == pytest.approx(peer.objective.item(), rel=1e-8)
    errors = [peer.pi_se[1, 0], *np.diag(peer.sigma_se), peer.pi_se[1, 1]]
    assert_allclose(column(ours, "std_error")[list(values)], errors, rtol=1e-6)
    prices = peer.compute_prices(ownership=weights(lambda f, g: 0.3), costs=peer.compute_costs())
    after = telecli.counterfactual(config, data=data, report=False).tables["all/products"]
    assert_allclose(after["price_after"], prices[:, 0], rtol=1e-8)
    rates = peer.compute_passthrough()
    assert_allclose(ours.tables["pass_through"]["rate"], rates[~np.isnan(rates)], atol=1e-7)
    assert telecli.validate(config, data=data | {"products": products}).record["valid"]
