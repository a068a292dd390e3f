"""Figures that pyblp 1.3 gives on Nevo's cereals and on the automobiles of BLP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import telecli
from tests.models.blp.cases import (
    AUTOMOBILES,
    NEVO,
    assert_matches,
    changed,
    nevo_products,
    statistics,
)
from tests.support import column

SCENARIOS = {
    "merger": {"merge": [[1, 2]]},
    "withdrawal": {"remove": {"product_ids": ["F1B04"]}, "equilibrium": False},
    "nothing": {},
}


@pytest.fixture(scope="module")
def nevo(tmp_path_factory):
    config, out = NEVO | {"counterfactuals": SCENARIOS}, tmp_path_factory.mktemp("nevo")
    fit = telecli.estimate(config, out=out, report=False)
    return fit, telecli.counterfactual(config, out=out, report=False).tables


def test_nevo_estimates(nevo):
    pi = [2.29197, 1.28443, 588.325, -30.1920, 11.0546, -0.38495, 0.05223, 0.74837, -1.35339]
    names = [name for name in NEVO["estimation"]["start"] if name.startswith("pi")]
    expected = {name: (value, None) for name, value in zip(names, pi, strict=True)} | {
        "linear.prices": (-62.7299, 14.8032),
        "sigma.const": (0.55809, 0.16253),
        "sigma.prices": (3.31249, 1.34018),
        "sigma.sugar": (-0.00578, 0.01350),
        "sigma.mushy": (0.09341, 0.18543),
        "pi.prices.income": (588.325, 270.441),
    }
    assert_matches(nevo[0], 4.561514, expected)


def test_nevo_from_default_starts_reaches_the_same_minimum():
    config = changed(NEVO, estimation={"start": None, "starts": 3}, report={"pairwise": False})
    result = telecli.estimate(config, report=False)
    assert result.record["objective"] == pytest.approx(4.561514, rel=1e-6)
    assert len(result.tables["starts"]) == 3


def test_nevo_substitution_and_costs(nevo):
    tables = nevo[0].tables
    means = tables["markups"][["own_elasticity", "cost", "lerner"]].mean()
    assert_allclose(means, [-3.618105, 0.0823585, 0.363866], rtol=1e-4)
    assert statistics(nevo[0])["negative_costs"] == 4
    diversion = tables["diversion"]
    assert diversion.query("to == 'outside'")["ratio"].mean() == pytest.approx(0.365820, rel=1e-4)
    assert_allclose(diversion.groupby(["market_ids", "product"])["ratio"].sum(), 1)
    assert len(tables["elasticities"]) == 54_144
    assert_allclose(
        tables["elasticities"]["elasticity"][[1, 24]], [0.0081158, 0.0081474], rtol=1e-4
    )


def test_nevo_scenarios(nevo):
    tables = nevo[1]
    products, markets = tables["merger/products"], tables["merger/markets"]
    rise = (products["price_after"] / products["price_before"] - 1).mean()
    assert rise == pytest.approx(0.101552, rel=1e-4)
    surplus = markets[["surplus_before", "surplus_after"]].mean()
    assert_allclose(surplus, [0.0342467, 0.0295852], rtol=1e-4)
    assert tables["withdrawal/markets"]["surplus_after"].mean() == pytest.approx(
        0.0337303, rel=1e-4
    )
    removed = tables["withdrawal/products"].query("product == 'F1B04'")
    assert (len(removed), removed["share_after"].max(), removed["profit_after"].max()) == (94, 0, 0)


def test_a_scenario_that_changes_nothing_returns_the_data(nevo):
    products, markets = nevo[1]["nothing/products"], nevo[1]["nothing/markets"]
    observed = nevo_products()[["prices", "shares"]]
    assert_allclose(products[["price_after", "share_after"]], observed, rtol=1e-10)
    assert_allclose(markets["surplus_after"], markets["surplus_before"], rtol=1e-10)


@pytest.mark.parametrize(
    ("steps", "objective", "price"),
    [(1, 189.9432, (-30.09776, 1.01866)), (2, 187.4555, (-30.04710, 1.00859))],
)
def test_nevo_plain_logit(steps, objective, price):
    spec = {"linear": "0 + prices", "absorb": "product_ids"}
    config = NEVO | {"spec": spec, "estimation": {"steps": steps}, "report": {"pairwise": False}}
    assert_matches(telecli.estimate(config, report=False), objective, {"linear.prices": price})


def test_nevo_nested_logit():
    products = nevo_products()
    counts = products.groupby(["market_ids", "mushy"])["shares"].transform("size")
    config = {"model": "blp", "spec": {"linear": "0 + prices", "nests": "mushy"}}
    data = {"products": products.assign(demand_instruments20=counts)}
    result = telecli.estimate(config, data=data, report=False)
    assert_allclose(column(result), [-7.83828, 0.891543], rtol=1e-5)
    assert_allclose(column(result, "std_error"), [0.48155, 0.019133], rtol=1e-4)


def test_automobiles_at_the_published_values():
    config = changed(
        AUTOMOBILES,
        spec={"cluster": None},
        estimation={"steps": 1, "initial_update": None},
        parameters=AUTOMOBILES["estimation"]["start"],
        report={"pairwise": False},
    )
    result = telecli.evaluate(config, report=False)
    assert result.record["objective"] == pytest.approx(833.8270, rel=1e-6)
    linear = [-6.122336, 3.292861, 0.730955, -0.245623, 3.613852]
    costs = [2.310453, 0.492396, 0.616080, -0.339375, -0.00072, 0.014505]
    assert_allclose(column(result).iloc[np.r_[:5, -6:0]], linear + costs, atol=5e-6)
    means = result.tables["markups"][["own_elasticity", "lerner"]].mean()
    assert_allclose(means, [-3.919640, 0.319376], rtol=1e-4)


def test_automobiles_with_joint_supply():
    result = telecli.estimate(changed(AUTOMOBILES, report={"pairwise": False}), report=False)
    sigma = {"const": 2.02535, "hpwt": 6.10035, "air": 3.95553, "mpd": 0.25351, "space": 1.90847}
    expected = {f"sigma.{term}": (value, None) for term, value in sigma.items()} | {
        "pi.prices.I(1/income)": (-44.843, 9.217),
        "linear.const": (-7.28354, 2.80699),
        "costs.const": (2.76027, 0.11559),
    }
    assert_matches(result, 497.3357, expected)
