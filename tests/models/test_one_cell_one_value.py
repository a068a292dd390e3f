"""In every model, a renamed column is one column, and a variable behaves as its term does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from telecli import InputError
from telecli.messages import collect_warnings
from telecli.models.connection_demand.scenarios import changed_occasions
from telecli.models.durable_goods.scenarios import changed_market
from telecli.models.household_game.scenarios import changed_game
from telecli.models.time_varying_logit import outputs as drifting_outputs
from telecli.models.time_varying_logit import scenarios as drifting_scenarios
from tests.models.connection_demand import usage
from tests.models.durable_goods import printers
from tests.models.household_game import games
from tests.models.time_varying_logit import markets
from tests.support import problem_of


def prepared(config, scenario, tables, **options):
    data = {name: {"path": table, **options.get(name, {})} for name, table in tables.items()}
    return problem_of(config | {"data": data, "counterfactuals": {"s": scenario}})


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)


def test_household_game_in_two_tables():
    tables, where = games.long_tables(games.wide_table(200)), {"near": 1}
    terms = games.config({"direct": "1 + exp(wealth) + exp(skill) + mean(skill)"})
    change = {"wealth": {"add": 1}, "skill": {"multiply": 2}}
    expected = changed_game(
        prepared(terms, {"change": change, "where": where, "member": 2}, tables), "s"
    )
    problem = prepared(
        games.config({"direct": "1 + means + able + pair"}),
        {"change": {"assets": {"add": 1}, "Skill": {"multiply": 2}}, "where": where, "member": 2},
        tables,
        households={"columns": {"assets": "wealth"}, "variables": {"means": "exp(wealth)"}},
        members={"variables": {"able": "exp(skill)", "pair": "group_mean(skill, household)"}},
    )
    assert_same(changed_game(problem, "s").regressors, expected.regressors)


def test_household_game_with_a_half_in_two_roles():
    table = games.wide_table(200)
    config = games.config({"interaction": "1 + skill_1"})
    problem = prepared(
        config, {"change": {"skill": {"add": 1}}, "member": 1}, {"households": table}
    )
    x, z = changed_game(problem, "s").regressors
    assert_allclose(z[:, 1], table["skill_1"] + 1)
    assert_allclose(x[:, :, 2], table[["skill_1", "skill_2"]] + [1, 0])


def test_household_game_types_both_halves_alike_and_follows_keep():
    table = games.wide_table(200)
    table = table.assign(
        job_1=np.resize(["Yes", "No"], 200), job_2=np.resize(["No", "Part", "Yes"], 200)
    )
    problem = prepared(games.config({"direct": "1 + I(job == 'Yes')"}), {}, {"households": table})
    assert_array_equal(problem.regressors.x[:, :, 1], table[["job_1", "job_2"]] == "Yes")
    problem = prepared(
        games.config(), {}, games.long_tables(table), households={"keep": "wealth > -1"}
    )
    assert list(problem.households.ids) == list(table.query("wealth > -1")["household"])


def test_connection_demand():
    tables = usage.tables({"ann": 60, "bo": 60})
    change = {"load": {"add": 1}, "price_per_minute": {"multiply": 2}}
    scenario = {"change": change, "where": {"bandwidth": 50, "load": [0, 1]}}
    menus, z = changed_occasions(
        prepared(usage.config({"volume": "0 + exp(load)"}), scenario, tables), "s"
    )
    tables["prices"] = tables["prices"].assign(cents=100 * tables["prices"].pop("price_per_minute"))
    problem = prepared(
        usage.config({"volume": "0 + busy"}),
        {
            "change": {"load": {"add": 1}, "cents": {"multiply": 2}},
            "where": {"bandwidth": 50, "traffic": [0, 1]},
        },
        tables,
        connections={"columns": {"traffic": "load"}, "variables": {"busy": "exp(traffic)"}},
        prices={"variables": {"price_per_minute": "cents / 100"}},
    )
    our_menus, our_z = changed_occasions(problem, "s")
    assert_same([*our_menus, our_z], [*menus, z])
    with pytest.raises(InputError, match="`volume` is chosen by the user"):
        prepared(
            usage.config({"volume": "big"}),
            {},
            usage.tables({"ann": 60}),
            connections={"variables": {"big": "log(volume)"}},
        )


def test_a_missing_price_takes_its_whole_menu_out():
    tables = usage.tables({"ann": 60, "bo": 60})
    tables["prices"].loc[0, "price_per_minute"] = np.nan
    with collect_warnings() as warnings:
        problem = prepared(usage.config(), {}, tables, prices={"missing": "drop"})
    lost = (tables["connections"][["user", "period"]] == ["ann", "w0"]).all(axis=1)
    assert lost.any()
    assert len(problem.connections.frame) == (~lost).sum()
    assert any("whose menu has a missing value" in text for text in warnings)


def test_durable_goods():
    tables, where = printers.tables(200), {"firm": "acme"}
    change = {"speed": {"add": 0.5}, "price": {"multiply": 1.1}}
    terms = printers.config({"quality": "1 + exp(speed)"})
    expected = changed_market(prepared(terms, {"change": change, "where": where}, tables), "s")
    phones = tables["phones"].rename(columns={"firm": "maker"})
    tables["phones"] = phones.assign(cents=100 * phones["price"]).drop(columns="price")
    options = {
        "columns": {"firm": "maker"},
        "variables": {"quick": "exp(speed)", "price": "cents / 100"},
    }
    scenario = {
        "change": {"speed": {"add": 0.5}, "cents": {"multiply": 1.1}},
        "where": {"maker": "acme"},
    }
    ours = changed_market(
        prepared(printers.config({"quality": "1 + quick"}), scenario, tables, phones=options), "s"
    )
    assert_same([*ours.offer, ours.repriced], [*expected.offer, expected.repriced])
    with pytest.raises(InputError, match="`price` has its own place"):
        prepared(printers.config({"quality": "1 + cents"}), {}, tables, phones=options)


def test_time_varying_logit():
    table, _ = markets.market(per_period=40)
    scenario = {"change": {"fare_bus": {"multiply": 2}, "kids": {"add": 1}}}

    def parts(**spec):
        config = {"model": "time_varying_logit", "spec": markets.SPEC | spec}
        problem = prepared(
            config, scenario, {"choices": table}, choices={"variables": {"k": "sqrt(kids)"}}
        )
        changed = drifting_scenarios.check_scenario(problem, "s")
        median = drifting_scenarios._median_chooser(problem, changed.choices, changed.traits)
        return [
            *changed.regressors,
            *median,
            drifting_outputs._by_own_value(problem.observed, "fare"),
        ]

    assert_same(
        parts(individual="1 + k", alternative="lf", variables={"lf": "log(fare)"}),
        parts(individual="1 + sqrt(kids)", alternative="log(fare)"),
    )


@pytest.mark.parametrize("model", ["logit", "time_varying_logit"])
def test_spending_without_the_option_of_none(model):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.integers(1, 3, 300), "period": rng.integers(3, size=300)})
    for good in ("land", "cell"):
        table[good] = rng.uniform(20, 60, 300).round() * (rng.random(300) < 0.7)
    goods = {"goods": {"land": "land", "cell": "cell"}, "size": "size", "by": ["period"]}
    spec = {"expenditure": goods, "alternative": "price", "alternatives": ["land", "cell", "both"]}
    buyers = table[(table["land"] > 0) | (table["cell"] > 0)]
    with collect_warnings() as warnings:
        everyone, buying = (
            prepared({"model": model, "spec": spec}, {}, {"choices": t}).observed
            for t in (table, buyers)
        )
    assert buying.choices.alternatives == ("both", "cell", "land")
    chosen = np.where(buyers["cell"] == 0, 2, np.where(buyers["land"] == 0, 1, 0))
    assert_array_equal(buying.choices.chosen, chosen)
    assert_same(everyone.regressors, buying.regressors)
    assert any(f"dropped {len(table) - len(buyers)} of 300 occasions" in text for text in warnings)
