import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.models.durable_goods.printers import TRUTH, expectations, run, tables

DATA = tables(200)
HOUSEHOLDS, PHONES = DATA.values()
SOLD = ((PHONES.rented == 0) & (PHONES.on_market == 1)).to_numpy()


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return run(DATA, command="evaluate", parameters=TRUTH, out=tmp_path_factory.mktemp("run"))


def stock_at(price):
    return expectations(HOUSEHOLDS, PHONES.assign(price=price))[0]


def profit_slopes(price, cost, firms, earning, base):
    """Of each phone's firm's profit on the `earning` phones, by that phone's price."""

    def profit(prices, firm):
        return ((prices - cost) * (stock_at(prices) - base))[earning & (firms == firm)].sum()

    moves = 0.01 * np.eye(len(price))[earning]
    pairs = zip(moves, firms[earning], strict=True)
    return np.array([profit(price + m, f) - profit(price - m, f) for m, f in pairs]) / 0.02


def scenario(changes, data=DATA, parameters=TRUTH):
    blocks = {"parameters": parameters, "counterfactuals": {"s": changes}}
    run(data, command="evaluate", **blocks)
    return run(data, command="counterfactual", **blocks)


def test_stocks_and_sales_equal_enumeration(market):
    products = market.tables["products"]
    assert_allclose(products["stock"], stock_at(PHONES.price), rtol=1e-10)
    old = PHONES.dropna(subset="previous_price")
    previous = expectations(HOUSEHOLDS, old.assign(price=old.previous_price))[0]
    assert_allclose(products["previous_stock"], np.insert(previous, 2, 0), rtol=1e-10)
    assert_allclose(products["sales"], (products["stock"] - products["previous_stock"]).where(SOLD))
    totals = market.tables["shares"].iloc[-1]
    assert list(totals[:2]) == ["all", "all"]
    assert_allclose(totals[2:].astype(float), [100, 100, 100, products["profit"][SOLD].sum()])


@pytest.mark.parametrize("wrt", [0, 12])
def test_elasticities_match_differences(market, wrt):
    move = 0.01 * (PHONES.index == wrt)
    slope = (stock_at(PHONES.price + move) - stock_at(PHONES.price - move)) / 0.02
    rows = market.tables["elasticities"].query(f"wrt == '{PHONES.phone[wrt]}'")
    products = market.tables["products"]
    assert_allclose(rows["stock_elasticity"], slope * PHONES.price[wrt] / products["stock"], 1e-6)
    assert_allclose(rows["sales_percent_per_step"], 100 * 50 * slope / products["sales"], 1e-6)


def test_markups_leave_no_firm_a_better_price(market):
    products = market.tables["products"]
    price, cost, firms = (products[name].to_numpy() for name in ("price", "marginal_cost", "firm"))
    for earning, base in ((SOLD, products["previous_stock"]), (PHONES.rented.to_numpy() == 1, 0)):
        slopes = profit_slopes(price, cost, firms, earning, base)
        assert (abs(slopes) < 1e-4 * abs(products["stock"] - base)[earning]).all()
    assert np.isnan(cost[1])  # discontinued


def test_implausible_rows_are_flagged_and_kept():
    cheaper_then = PHONES.assign(previous_price=PHONES.previous_price.mask(PHONES.index == 4, 1))
    result = run(DATA | {"phones": cheaper_then}, command="evaluate", parameters=TRUTH)
    row = result.tables["products"].loc[4]
    assert row["flag"] == "negative_sales; negative_markup"
    assert max(row["sales"], row["markup"]) < 0
    assert "have negative sales" in result.warnings[0]


def test_unchanged_owners_keep_their_prices():
    result = scenario({})
    assert_allclose(result.tables["s/products"]["price_after"], PHONES.price, rtol=1e-12)
    assert_allclose(result.tables["s/summary"]["change"], 0, atol=1e-6)


def test_merger_prices_are_an_equilibrium_and_higher(market):
    products, result = market.tables["products"], scenario({"merge": [["acme", "brill"]]})
    price, firms = result.tables["s/products"]["price_after"], PHONES.firm.replace("brill", "acme")
    base, cost = products["previous_stock"], products["marginal_cost"]
    slopes = profit_slopes(price.to_numpy(), cost, firms.to_numpy(), SOLD, base)
    assert (abs(slopes) < 1e-4 * products["sales"][SOLD]).all()
    assert (price > PHONES.price)[SOLD].all()
    assert (price == PHONES.price)[~SOLD].all()
    assert result.tables["s/summary"]["change"].iloc[-1] < 0


def test_prices_set_by_hand_or_held_stay_while_the_rest_respond():
    changes = {
        "change": {"price": {"add": 10}},
        "where": {"phone": ["P0"]},
        "hold": {"firm": "cog"},
    }
    rise = scenario(changes).tables["s/products"].eval("price_after - price_before")
    assert rise[0] == pytest.approx(10)
    assert (rise[PHONES.firm == "cog"] == 0).all()
    assert (rise[SOLD & (PHONES.firm == "brill")] > 0).all()


def test_withdrawal_quality_and_call_price_equal_enumeration():
    changes = {"remove": {"rented": [1]}, "change": {"speed": {"multiply": 1.2}}, "call_price": 0.2}
    found = scenario(changes | {"equilibrium": False}).tables
    left = PHONES[PHONES.rented == 0].eval("speed = speed * 1.2")
    stock, usage, surplus = expectations(HOUSEHOLDS, left, call_price=0.2)
    assert_allclose(found["s/products"]["stock_after"], [*stock, 0, 0, 0], rtol=1e-10)
    after = found["s/summary"].set_index("statistic")["after"]
    assert_allclose(after[["mean_usage", "consumer_surplus"]], [usage, surplus], rtol=1e-10)


def test_no_equilibrium_is_offered_when_some_like_high_prices():
    result = scenario({"merge": [["acme", "cog"]]}, parameters=TRUTH | {"income.small": -0.011})
    assert not result.converged
    assert "do not mind a higher price" in result.record["scenarios"]["s"]["failure"]


def test_without_last_years_prices_there_are_stocks_alone():
    data = DATA | {"phones": PHONES.drop(columns="previous_price")}
    products = scenario({"call_price": 0.1, "equilibrium": False}, data).tables["s/products"]
    assert products.filter(regex="sales|profit").isna().all(axis=None)
    assert (products["stock_after"] != products["stock_before"]).all()


def test_curvature_is_that_of_enumerated_profit(market):
    products = market.tables["products"]
    price, cost, base = (
        products[name].to_numpy() for name in ("price", "marginal_cost", "previous_stock")
    )
    own = SOLD & (PHONES.firm == "acme").to_numpy()
    moves = 0.1 * np.eye(len(price))[own]

    def profit(prices):
        return ((prices - cost) * (stock_at(prices) - base))[own].sum()

    def second(a, b):
        return sum(s * t * profit(price + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 0.04

    hessian = np.array([[second(a, b) for b in moves] for a in moves])
    slopes = [(stock_at(price - m) - stock_at(price + m)) @ m / 0.02 for m in moves]
    expected = np.linalg.eigvalsh(hessian / np.sqrt(np.outer(slopes, slopes)))[-1]
    row = market.tables["second_order"].set_index(["firm", "terms"]).loc[("acme", "sale")]
    assert row["curvature"] == pytest.approx(expected, rel=1e-4)
    assert row["is_maximum"]


def test_prices_that_are_no_maximum_are_named():
    """Where half the households care little for money, a fee's profit is convex."""
    households = HOUSEHOLDS.assign(small=HOUSEHOLDS.index % 2)
    steep = TRUTH | {"income.const": 0.0005, "income.small": 0.03}
    result = run(DATA | {"households": households}, command="evaluate", parameters=steep)
    assert not result.tables["second_order"]["is_maximum"].all()
    assert any("no maximum of profit" in warning for warning in result.warnings)


def test_the_null_of_the_pseudo_r2_is_the_likelihood_at_zero(market):
    zeros = dict.fromkeys(TRUTH, 0.0) | {"mu": 1.0, "sigma": 1.0, "beta": 1.0}
    data = DATA | {"phones": PHONES.drop(columns="previous_price")}
    null = run(data, command="evaluate", parameters=zeros).objective
    fit = market.tables["fit"].set_index("statistic")["value"]
    assert fit["null_log_likelihood"] == pytest.approx(null, rel=1e-10)
    assert fit["pseudo_r2"] == pytest.approx(1 - market.objective / null)


def test_cost_regression_matches_statsmodels(market):
    cost = market.tables["products"]["marginal_cost"][SOLD]
    theirs = sm.OLS(cost, sm.add_constant(PHONES.speed[SOLD])).fit(cov_type="HC0")
    ours = market.tables["cost_regression"].set_index("term")
    assert_allclose(ours["estimate"], theirs.params[ours.index])
    assert_allclose(ours["std_error"], theirs.bse[ours.index])
