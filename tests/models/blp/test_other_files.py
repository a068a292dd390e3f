"""Tables as people save them. The files are synthetic, and their figures come from plain NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from tests.models.blp.cases import changed, said, statistics
from tests.models.dynamic_oligopoly.cases import reference
from tests.support import column, problem_of

LOGIT = {"model": "blp", "spec": {"linear": "1 + prices"}, "estimation": {"steps": 1}}
MERGER = LOGIT | {"counterfactuals": {"merger": {"merge": [["A", "B"]]}}}


def table(name):
    return pd.read_csv(Path(__file__).parent / "files" / f"{name}.csv")


def saved(config, options=None, **tables):
    """The config on files, each read with these options."""
    for name, frame in tables.items():
        frame.to_csv(f"{name}.csv", index=False)
    return config | {"data": {name: {"path": f"{name}.csv"} | (options or {}) for name in tables}}


def dropping(config, **tables):
    return saved(config, {"missing": "drop"}, **tables)


def test_a_product_without_an_instrument_stays_in_its_market():
    products = table("blank_instruments")
    with pytest.raises(telecli.InputError, match=r"demand_instruments0.*missing: drop"):
        telecli.validate(saved(MERGER, products=products))
    config = dropping(changed(MERGER, spec={"costs": "1"}), products=products)
    fit = telecli.estimate(config, report=False)
    assert column(fit)["linear.prices"] == pytest.approx(-0.1292, abs=5e-5)
    assert fit.record["n_obs"] == len(products) - 12
    assert said(fit, "stay in their markets")
    assert fit.tables["markups"].notna().all(axis=None)
    summary = statistics(telecli.counterfactual(config, report=False), "merger/summary", "after")
    assert summary["price_index"] == pytest.approx(105.03, abs=0.005)
    assert telecli.bootstrap(config, draws=2, jobs=1, report=False).record["failed"] == 0


@pytest.mark.parametrize("name", ["shares", "prices", "firm_ids"])
def test_a_product_without_a_needed_value_takes_its_market_with_it(name):
    products = table("subsidised_prices")
    whole = telecli.estimate(saved(LOGIT, products=products.query("market_ids > 1")), report=False)
    products[name] = products[name].mask(products.index == 1)
    fit = telecli.estimate(dropping(LOGIT, products=products), report=False)
    assert_allclose(column(fit), column(whole), rtol=1e-12)
    assert said(fit, "1 whole market(s) are dropped (`1`)")


def test_a_product_without_a_market_cannot_be_dropped():
    products = table("subsidised_prices")
    products["market_ids"] = products["market_ids"].mask(products.index == 1)
    with pytest.raises(telecli.InputError, match=r"3, column `market_ids`.*unknown market"):
        telecli.validate(dropping(LOGIT, products=products))


def agents_of(products):
    markets = np.repeat(products["market_ids"].unique(), 4)
    nodes = np.random.default_rng(0).normal(size=len(markets))
    return pd.DataFrame({"market_ids": markets, "weights": 0.25, "nodes0": nodes})


RANDOM = changed(LOGIT, spec={"random": "1"}, estimation={"fixed": {"sigma.const": 1}})


def test_the_weight_of_a_dropped_agent_does_not_go_to_the_outside_good():
    products = table("subsidised_prices")
    agents = agents_of(products)
    agents.loc[0, "nodes0"] = np.nan
    weights = problem_of(dropping(RANDOM, products=products, agents=agents)).demand.agents.weights
    assert_allclose(weights[:2], [[1 / 3, 1 / 3, 1 / 3, 0], [0.25] * 4])


def test_a_panel_keeps_every_product(tmp_path):
    products = telecli.simulate_data(reference(), out=tmp_path / "data").tables["products"]
    products.loc[5, "demand_instruments0"] = np.nan
    assert len(problem_of(dropping(reference(), products=products)).products) == len(products)
    products.loc[5, "prices"] = np.nan
    with pytest.raises(telecli.InputError, match="seem to have been withdrawn"):
        telecli.validate(dropping(reference(), products=products))


@pytest.mark.parametrize("as_quantities", [False, True])
def test_an_outside_share_that_is_only_rounding_is_warned_of(as_quantities):
    products = table("subscriber_shares")
    if as_quantities:
        products = products.assign(quantity=products.pop("shares") * 1e6, market_size=1e6)
    assert said(telecli.validate(LOGIT, data={"products": products}), "shares' rounding")
    assert not telecli.validate(LOGIT, data={"products": table("subsidised_prices")}).warnings


def test_a_price_by_another_name_is_not_taken_as_exogenous():
    products, config = table("price_by_another_name"), changed(LOGIT, spec={"linear": "1 + price"})
    with pytest.raises(telecli.InputError, match="`price` would get no instrument"):
        telecli.validate(config, data={"products": products})
    listed = changed(config, spec={"endogenous": ["price"]})
    fit = telecli.estimate(listed, data={"products": products}, report=False)
    assert column(fit)["linear.price"] == pytest.approx(-0.1270, abs=5e-5)
    assert said(fit, "no elasticities")
    advised = saved(LOGIT, {"columns": {"prices": "price"}}, products=products)
    fit = telecli.estimate(advised, report=False)
    assert column(fit)["linear.prices"] == pytest.approx(-0.1270, abs=5e-5)
    assert said(fit, "no column `firm_ids`")


def test_instruments_with_nothing_to_do_are_refused():
    products = table("price_by_another_name").rename(columns={"price": "x"})
    config = changed(LOGIT, spec={"linear": "1 + x"})
    with pytest.raises(telecli.InputError, match="nothing to do"):
        telecli.validate(config, data={"products": products})
    bare = {"products": products.drop(columns="demand_instruments0")}
    assert said(telecli.validate(config, data=bare), "taken as exogenous")
    assert not telecli.validate(changed(config, spec={"endogenous": []}), data=bare).warnings


def test_prices_that_are_not_positive_have_no_index():
    data = {"products": table("subsidised_prices")}
    result = telecli.counterfactual(MERGER, data=data, report=False)
    after = statistics(result, "merger/summary", "after")
    assert np.isnan(after["price_index"])
    assert after["price"] == pytest.approx(2.983, abs=5e-4)
    assert said(result, "11 prices were 0 or negative")
    assert not (result.tables["merger/firms"]["price_change_percent"] <= 0).any()


def test_ownership_columns_are_refused_until_the_owners_agree():
    products = table("ownership_columns")
    with pytest.raises(telecli.InputError, match="`ownership0` to `ownership3`"):
        telecli.validate(LOGIT, data={"products": products})
    together = {"products": products.replace({"firm_ids": {"B": "A"}})}
    fit = telecli.estimate(LOGIT, data=together, report=False)
    assert statistics(fit, "summary")["mean_markup"] == pytest.approx(17.085, abs=5e-4)


def test_availability_columns_are_refused_if_they_limit_anyone():
    products = table("subsidised_prices")
    agents = agents_of(products).assign(**{f"availability{k}": 1.0 for k in range(4)})
    assert telecli.validate(RANDOM, data={"products": products, "agents": agents}).record["valid"]
    agents.loc[2, "availability1"] = 0
    with pytest.raises(telecli.InputError, match="`availability0` to `availability3`"):
        telecli.validate(RANDOM, data={"products": products, "agents": agents})
