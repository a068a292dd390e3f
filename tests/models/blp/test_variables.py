"""A variable or a renamed column behaves exactly as the term that it stands for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from tests.models.blp.cases import changed, nevo_markets, said
from tests.models.blp.test_other_files import saved
from tests.models.dynamic_oligopoly.cases import reference
from tests.support import problem_of

PRODUCTS = nevo_markets(10)["products"]
THEIRS = PRODUCTS.rename(columns={"prices": "Price", "firm_ids": "maker"})
RENAMED = {"columns": {"prices": "Price", "firm_ids": "maker"}}


def study(linear, price="prices", firm="firm_ids", **spec):
    one = {"product_ids": "F1B06"}
    scenarios = {
        "merger": {"merge": [[1, 2]], "change": {firm: {"set": 3}}, "where": one},
        "dearer": {"change": {price: {"multiply": 1.2}}, "where": {firm: 2}},
        "sweeter": {"change": {"sugar": {"add": 1}}, "where": one, "tax": {"rate": 0.1}},
        "entry": {"add": {"new": {"like": one, "change": {"sugar": {"set": 1}}}}},
    }
    spec = {"linear": linear, "absorb": "product_ids"} | spec
    return {
        "model": "blp",
        "spec": spec,
        "counterfactuals": scenarios,
        "report": {"pass_through": True},
    }


def numbers(config):
    tables = telecli.estimate(config, report=False).tables
    tables |= telecli.counterfactual(config, report=False).tables
    names = ["estimates", "markups", "pass_through", "merger/screens"]
    names += [f"{name}/products" for name in config["counterfactuals"]]
    return {name: tables[name].select_dtypes(float) for name in names}


@pytest.mark.parametrize("optimal", [False, pytest.param(True, marks=pytest.mark.validation)])
def test_variables_and_other_names_give_the_results_of_the_terms(optimal):
    spec = {"instruments": {"optimal": optimal}}
    terms = study("log(1 + 5 * prices) + I(prices * sugar / 100)", **spec)
    expected = numbers(saved(terms, products=PRODUCTS))
    variables = {
        "variables": {"lp": "log(1 + 5 * price)", "dose": "sugar / 100", "both": "prices * dose"}
    }
    config = study("lp + both", "price", "maker", **spec)
    found = numbers(saved(config, RENAMED | variables, products=THEIRS))
    for name, frame in expected.items():
        assert np.isfinite(frame.iloc[0]).all()
        assert_allclose(found[name], frame, rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_price_that_is_a_variable_moves_with_its_source():
    def dearer(config):
        return telecli.counterfactual(config, scenario="dearer", report=False).tables

    expected = dearer(saved(study("prices + sugar:prices"), products=PRODUCTS))
    cents = PRODUCTS.assign(cents=100 * PRODUCTS["prices"]).drop(columns="prices")
    options = {"variables": {"prices": "cents / 100"}}
    found = dearer(saved(study("prices + sugar:prices", "cents"), options, products=cents))
    pd.testing.assert_frame_equal(found["dearer/products"], expected["dearer/products"], rtol=1e-8)
    with pytest.raises(telecli.InputError, match="reads `cents` directly"):
        telecli.validate(saved(study("prices + sugar:log(cents)"), options, products=cents))


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"spec": {"instruments": {"demand": "lp"}}}, "`lp` is endogenous"),
        ({"spec": {"costs": "1 + lp"}}, "`prices` is an outcome"),
        ({"spec": {"linear": "lp + elsewhere"}}, "other rows"),
        ({"counterfactuals": {"x": {"change": {"lp": {"add": 1}}}}}, "made from `prices`"),
    ],
)
def test_what_is_built_on_the_price_is_the_price(blocks, message):
    variables = {"lp": "log(prices)", "elsewhere": "group_sum(prices, product_ids) - prices"}
    config = {"model": "blp", "spec": {"linear": "lp", "instruments": {"demand": "elsewhere"}}}
    config = saved(config, {"variables": variables}, products=PRODUCTS)
    bindings = telecli.validate(config).tables["bindings"].set_index("name")["source"]
    assert bindings["(instrumented in demand)"] == "`lp`, by `elsewhere`"
    assert bindings["(price)"] == "the column `prices`, in the terms `lp`"
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(changed(config, **blocks))


@pytest.mark.parametrize(
    ("keep", "warned"),
    [("(shares > 0) & (firm_ids != 6)", True), ("(shares > 0) & (quarter == 1)", False)],
)
def test_a_product_left_out_joins_the_outside_good_only_with_a_warning(keep, warned):
    unsold = PRODUCTS.head(1).assign(product_ids="unsold", shares=0)
    config = saved({"model": "blp"}, {"keep": keep}, products=pd.concat([PRODUCTS, unsold]))
    assert said(telecli.validate(config), "join the outside good") == warned


def test_agents_left_out_pass_their_weight_to_the_others():
    config = saved({"model": "blp", "spec": {"random": "1"}}, **nevo_markets(2))
    config["data"]["agents"]["keep"] = "income > 0"
    assert_allclose(problem_of(config).demand.agents.weights.sum(axis=1), 1)


def test_an_attribute_of_the_game_cannot_be_made_from_the_price():
    config = reference(spec={"attributes": {"lp": "continuous"}})
    with pytest.raises(telecli.InputError, match="made from `prices`"):
        telecli.validate(saved(config, {"variables": {"lp": "log(prices)"}}, products=PRODUCTS))
