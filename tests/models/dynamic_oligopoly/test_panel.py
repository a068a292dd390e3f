"""Decisions read off a panel, bad input, and scenarios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.messages import collect_warnings
from telecli.models.dynamic_oligopoly.costs import COSTS
from tests.models.dynamic_oligopoly.cases import reference
from tests.support import column, problem_of

QUICK = {"decisions": 300, "paths": 4}


def test_decisions_are_read_off_a_small_panel():
    lines = {
        1: {"A": "ab", "B": "c"},
        2: {"A": "bde", "B": "c", "C": "fg"},
        3: {"A": "bd"},
        5: {"A": "h"},
        6: {"A": "h"},
    }
    rows = [
        (t, firm, p) for t, firms in lines.items() for firm, held in firms.items() for p in held
    ]
    products = pd.DataFrame(rows, columns=["period", "firm_ids", "product_ids"])
    cost = np.random.default_rng(0).uniform(1, 2, len(rows))
    products = products.assign(
        market_ids=products["period"], shares=0.1 / cost, prices=cost, demand_instruments0=cost**2
    )
    spec = {"discount": 0.9, "market_size": 1, "learning": "none"}
    with collect_warnings() as warnings:
        problem = problem_of({"model": "dynamic_oligopoly", "spec": spec}, products=products)
    history = problem.panel.history
    assert problem.panel.devices.sum(axis=1).tolist() == [3, 6, 2, 0, 1, 1]
    assert history.entries.tolist() == [1, 0, 0, 1, 0, 0]
    assert np.argwhere(history.exits).tolist() == [[1, 1], [1, 2], [2, 0]]
    assert np.argwhere(history.drops).tolist() == [[0, 0, 0], [1, 0, 2]]
    assert (history.releases.sum(), history.releases[0, 0]) == (2, 2)
    assert problem.products["age"].tolist()[3:6] == [1, 0, 0]
    assert tuple(problem.panel.caps) == (5, 5, 2, 10)
    assert "after a gap" in warnings[0] and "Period `4` has no rows" in warnings[1]
    assert "1 more are not explained" in warnings[2]


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    return telecli.simulate_data(reference(), out=tmp_path_factory.mktemp("data")).tables[
        "products"
    ]


def everlasting(products):
    return products[products.groupby("firm_ids")["period"].transform("max") == 31]


def flipping(products):
    return products.assign(premium=products["period"] % 2)


@pytest.mark.parametrize(
    ("edit", "blocks", "message"),
    [
        (None, {"spec": {"max_devices": 2}}, "max_devices.*the data have 3"),
        (None, {"spec": {"max_firms": 2}}, "max_firms.*the data have 3"),
        (everlasting, {}, "`exit` decision is never taken"),
        (lambda p: p.assign(age=p["age"] / 4), {"spec": {"max_age": 8}}, "must rise by 1"),
        (None, {"counterfactuals": {"x": {"periods": 2}}}, "name the starting market"),
        (flipping, {}, "changes within a product"),
        (lambda p: p.drop(columns="firm_ids"), {}, "no column `firm_ids`"),
        (lambda p: p.drop(columns="industry_ids"), {}, "one period of one industry"),
        (None, {"spec": {"costs": "1 + period"}}, "`period` is not `prices`, `age` or a listed"),
        (None, {"spec": {"market_size": None}}, "spec.market_size"),
        (None, {"spec": {"discount": None}}, "spec.discount"),
        (None, {"spec": {"policies": {"exit": "1"}}}, "`scrap_value.sd` is undefined"),
        (None, {"spec": {"policies": {"exit": "own_shares"}}}, "Did you mean `own_share`"),
        (None, {"estimation": {"decisions": 10**7, "paths": 10**5}}, "GB of memory"),
        (None, {"counterfactuals": {"x": {"from": "never"}}}, "no market `never`"),
        (None, {"counterfactuals": {"x": {"change": {"costs": {"add": 1}}}}}, "policy would move"),
        (None, {"counterfactuals": {"x": {"entry_cost.mean": 1}}}, "policy would move"),
        (None, {"counterfactuals": {"x": {"discount": 0.5}}}, "policy would move"),
    ],
)
def test_validate_names_the_fault(products, edit, blocks, message):
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(reference(**blocks), data={"products": (edit or pd.DataFrame)(products)})


def run(products, command=telecli.estimate, **estimation):
    config = reference(estimation=QUICK | estimation)
    return command(config, data={"products": products}, report=False)


def test_industries_may_share_market_firm_and_product_ids(products):
    def own_numbers(name):
        return products.groupby("industry_ids")[name].rank(method="dense").astype(int)

    shared = products.assign(
        market_ids=products["period"],
        firm_ids=own_numbers("firm_ids"),
        product_ids=own_numbers("product_ids"),
    )
    config = reference(estimation=QUICK) | {"counterfactuals": {}}
    renamed = telecli.estimate(config, data={"products": shared}, report=False)
    assert_allclose(column(renamed), column(run(products)), rtol=1e-6)


def test_fixed_values_are_held_and_evaluate_gives_the_objective(products):
    fixed = {"entry_cost.mean": 1500, "exit.firms": 1, "transition.entrant.premium.median": 2.5}
    fit = run(products, fixed=fixed | {"linear.age": -1.2})
    assert column(fit)[list(fixed)].to_dict() == fixed
    config = reference(estimation=QUICK, parameters=column(fit).to_dict())
    again = telecli.evaluate(config, data={"products": products}, report=False)
    assert again.record["objective"] == pytest.approx(fit.record["objective"], rel=1e-8)


def test_too_few_iterations_fail(products):
    assert "max_iterations" in run(products, max_iterations=1).record["failure"]


def test_an_sd_below_zero_fails(products):
    held = {"release_cost.mean": -2000, "fixed_cost.mean": 2000}
    assert "at or below 0" in run(products, fixed=held).record["failure"]


@pytest.mark.parametrize("alternatives", ["opposite", "perturb"])
def test_the_inequality_distance_warns_and_shows_the_moments(products, alternatives):
    result = run(products, method="bbl", alternatives=alternatives, inequality_paths=8)
    methods = result.tables["methods"].set_index("parameter")
    assert result.record["converged"]
    assert any("inequality distance" in warning for warning in result.record["warnings"])
    assert_allclose(methods["moments"], column(run(products))[list(COSTS)])
    assert np.isnan(methods["bbl"]["entry_cost.sd"]) == (alternatives == "opposite")
    assert (methods["bbl"][1::2].dropna() >= 0).all()


def test_scenarios(products):
    sizes = products.groupby("market_ids")["firm_ids"].agg(["nunique", "size"])
    market = sizes.query("nunique == 2 and size == 3").index[0]
    rows = products[products["market_ids"] == market]
    one, other = map(int, rows["firm_ids"].unique())
    scenarios = {
        "nothing": {},
        "collapse": {"remove": {"firm_ids": [one]}},
        "merger": {"merge": [[other, one]]},
        "quitter": {"deviate": {"firm_ids": [other], "exit": 30}},
    }
    config = reference(estimation=QUICK)
    config["counterfactuals"] = {name: s | {"from": market} for name, s in scenarios.items()}
    config["counterfactuals"]["dearer"] = {"static": {"change": {"costs": {"add": 10}}}}
    fit = telecli.estimate(config, data={"products": products}, report=False)
    tables = telecli.counterfactual(config, data={"products": products}, report=False).tables
    path = {name: tables[f"{name}/path"].set_index(["step", "statistic"]) for name in scenarios}
    values = {name: tables[f"{name}/values"] for name in scenarios}

    assert_allclose(path["nothing"]["after"], path["nothing"]["before"])
    assert_allclose(values["nothing"]["value_after"], values["nothing"]["value_before"])
    assert path["nothing"]["before"][0, "price"] == pytest.approx(rows["prices"].mean(), rel=0.05)
    assert path["collapse"]["after"][0, "firms"] == path["merger"]["after"][0, "firms"] == 1
    assert path["merger"]["after"][0, "devices"] == 3
    assert path["merger"]["after"][0, "price"] > path["merger"]["before"][0, "price"]
    for name in ("collapse", "merger"):
        assert values[name]["value_after"][0] == 0
        assert values[name]["value_after"][1] > values[name]["value_before"][1]
    # A firm that leaves for sure gets this period's profit and the mean scrap value.
    own = rows[rows["firm_ids"] == other]
    profit = 10 * own["shares"].sum() * 100 / (1 - own["shares"].sum())
    worth = profit - len(own) * column(fit)["fixed_cost.mean"] + column(fit)["scrap_value.mean"]
    assert values["quitter"]["value_after"][1] == pytest.approx(worth, rel=0.05)
    assert values["quitter"]["value_after"][0] > values["quitter"]["value_before"][0]
    assert (tables["dearer/products"].eval("price_after - price_before") > 0).all()
