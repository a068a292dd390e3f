"""Blanks, renamed columns and the new keys: each is read as meant, or refused with safe advice."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import telecli
from telecli.messages import collect_warnings
from telecli.models.nonlinear_pricing.plan_edits import apply_scenario
from tests.models.nonlinear_pricing import brute_force as brute
from tests.models.nonlinear_pricing.test_inputs import edit, survey_of
from tests.support import problem_of


@pytest.fixture(scope="module")
def calls_config(market):
    return market.config()


def with_file(config, table, frame, **options):
    frame.to_csv(f"{table}.csv", index=False)
    source = {"path": str(Path(f"{table}.csv").resolve()), **options}
    return config | {"data": config["data"] | {table: source}}


@pytest.mark.parametrize("missing", ["error", "drop"])
@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("plans", "fee"),
        ("plans", "start"),
        ("usage", "carrier"),
        ("usage", "month"),
        ("coverage", "region"),
        ("income_groups", "income"),
    ],
)
def test_no_row_of_a_whole_is_dropped(calls_config, table, column, missing):
    frame = edit(1, **{column: None})(calls_config["data"][table])
    with pytest.raises(telecli.InputError, match=r"3.*Fill it in: without the row") as error:
        telecli.validate(with_file(calls_config, table, frame, missing=missing))
    assert "give the table `missing: drop`" not in str(error.value)


def test_a_blank_in_usage_costs_its_month_for_every_carrier(calls_config):
    usage = edit(0, volume=None)(calls_config["data"]["usage"])
    with pytest.raises(telecli.InputError, match="the whole month is left out"):
        telecli.validate(with_file(calls_config, "usage", usage))
    with collect_warnings() as warnings:
        problem = problem_of(with_file(calls_config, "usage", usage, missing="drop"))
    assert any("left out 2015-01 for every carrier" in text for text in warnings)
    whole = problem_of(calls_config)
    assert_allclose(problem.market.subscribers, whole.market.subscribers[1:])
    assert_allclose(problem.layout.quality_design, whole.layout.quality_design[1:])


def test_blank_rows_before_a_launch_and_footnotes_may_be_dropped(calls_config):
    plans, usage = calls_config["data"]["plans"], calls_config["data"]["usage"]
    plans = plans[(plans["carrier"] != "Cedar") | (plans["start"] > "2015-01")]
    plans = pd.concat([plans, pd.DataFrame([{"carrier": "Source: the carriers"}])])
    usage = pd.concat([usage, pd.DataFrame([{"month": "2015-01", "carrier": "Cedar"}])])
    config = with_file(calls_config, "plans", plans, missing="drop")
    problem = problem_of(with_file(config, "usage", usage, missing="drop"))
    assert_allclose(problem.market.subscribers, problem_of(calls_config).market.subscribers)


def test_one_region_needs_no_coverage(calls_config):
    config = calls_config | {"data": calls_config["data"].copy()}
    del config["data"]["income_groups"]
    survey = survey_of(2000, np.random.default_rng(0)).drop(columns="region")
    with pytest.raises(telecli.InputError, match="needs the column `region`"):
        problem_of(config, survey=survey)
    del config["data"]["coverage"]
    market = problem_of(config, survey=survey).market
    assert market.group_shares.shape == (11, 1)
    assert_allclose(market.serves[:, 0], market.active)


def test_with_a_survey_revenue_is_fitted_only_on_request(calls_config):
    usage = calls_config["data"]["usage"].assign(revenue=1e7)
    with collect_warnings() as warnings:
        assert problem_of(calls_config, usage=usage).market.revenue is None
    assert any("`spec.fit_revenue: true`" in text for text in warnings)
    problem = problem_of(calls_config, {"spec.fit_revenue": True}, usage=usage)
    assert {"lambda", "sigma_revenue"} <= set(problem.layout.names)


def edited(config, **scenario):
    problem = problem_of(config | {"counterfactuals": {"s": scenario}})
    offers = apply_scenario(problem, "s").offers.sort_values(["month", "carrier", "plan"])
    return offers[["fee", "price_in", "price_off", "allowance"]].to_numpy()


def test_scenarios_see_through_names_and_variables(data_market):
    plain, plans = data_market.config(), data_market.plans
    theirs = plans.rename(columns={"fee": "Monthly", "carrier": "operator", "price": "extra"})
    renamed = with_file(
        plain,
        "plans",
        theirs.assign(kind=np.where(plans["plan"] == "S", "prepaid", "contract")),
        columns={"fee": "Monthly", "carrier": "operator", "price": "extra"},
    )
    doubled = {"multiply": 2}
    expected = edited(
        plain, change={"fee": doubled, "price": doubled}, where={"carrier": "Oak", "plan": "S"}
    )
    where = {"operator": "Oak", "kind": "prepaid"}
    found = edited(renamed, change={"Monthly": doubled, "extra": doubled}, where=where)
    assert_allclose(found, expected)
    assert not np.allclose(found, edited(plain), equal_nan=True)

    metered = plans[plans["plan"] == "S"].astype({"price": float})
    in_cents = metered.drop(columns="price").assign(cents=100 * metered["price"])
    built = with_file(plain, "plans", in_cents, variables={"price": "cents / 100"})
    expected = edited(
        plain | {"data": plain["data"] | {"plans": metered}}, change={"price": doubled}
    )
    assert_allclose(edited(built, change={"cents": doubled}), expected)


def test_a_price_that_is_built_on_another_follows_a_tariff_edit(calls_config):
    plans = calls_config["data"]["plans"].drop(columns="price_in")
    config = with_file(calls_config, "plans", plans, variables={"price_in": "price_off / 2"})
    _, price_in, price_off, _ = edited(config, tariffs=[{"set": {"price_off": 0.3}}]).T
    assert_allclose([price_in, price_off], np.array([[0.15], [0.3]]).repeat(len(price_in), axis=1))


def test_scenarios_take_the_words(data_market):
    tariffs = [
        {"plan": "S", "set": {"price": "Blocked"}},
        {"plan": "M", "set": {"allowance": "unlimited"}},
        {"multiply": 0},
    ]
    fee, price_in, price_off, allowance = edited(data_market.config(), tariffs=tariffs)[:3].T
    assert list(fee) == [0, 0, 0]  # plans L, M and S
    assert list(allowance) == [np.inf, np.inf, 2]
    assert price_in[2] == price_off[2] == np.inf


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("plans", lambda p: p.assign(unit="minute"), "Time and data cannot be mixed"),
        ("plans", lambda p: p.assign(allowance_in=1), "no in-network terms"),
        ("plans", edit(0, price=None), r"row 1, column `price`: the price is blank"),
        ("plans", edit(0, allowance="blocked"), r"row 1, column `allowance`"),
        ("usage", edit(0, subscribers=9e6), "2022Q1.*potential lines"),
        ("usage", edit(0, revenue=0), "leave the cell blank"),
        ("usage", edit(3, quarter="2022Q1"), "Add them up if they are parts"),
        ("usage", lambda u: u.drop(index=3), "no row for the quarter before"),
        ("market", lambda m: m.iloc[1:], "`2022Q1` not found"),
        ("market", lambda m: m.assign(quarter=brute.MONTHS[1:24:3]), "not a calendar quarter"),
        (
            "coverage",
            lambda _: pd.DataFrame({"carrier": ["Elm", "Oak", "Pine"], "region": [1, 1, 2]}),
            "add the column `share`",
        ),
    ],
)
def test_faulty_data_tables_are_named(data_market, table, change, message):
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(
            data_market.config(), data={table: change(data_market.tables().get(table))}
        )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["spec.supply={subscriber_cost: 1, unit_cost: 1}"], "the other is recovered"),
        (["spec.supply={unit_cost: {Elm: 1}}"], "no cost is given for `Oak`, `Pine`"),
        (["spec.supply={owners: [[Elm, Oaks]]}"], "Did you mean `Oak`"),
        (["spec.supply={margin: 35}"], "less than 1"),
        (["spec.supply={margin: 0.3}", "estimation.fixed.alpha=0.1"], "sets `alpha`"),
        (["spec.supply={termination: 0.1}"], "pays no termination"),
        (["counterfactuals.s={equilibrium: true}"], "Add `spec.supply`"),
        (["counterfactuals.s={change: {unit_cost: {add: 1}}}"], "Add `spec.supply`"),
        (["counterfactuals.s={in_network_discounts: false}"], "not data"),
        (["counterfactuals.s={tariffs: [{set: {fee: blocked}}]}"], "`fee` must be a number"),
        (["counterfactuals.s={tariffs: [{set: {allowance: 50}}]}"], "`L` of `Elm` would have no"),
        (["counterfactuals.s={change: {carrier: {set: Elm}}}"], "only a plan's amounts"),
        (
            [
                "spec.supply={subscriber_cost: 1}",
                "counterfactuals.s={change: {unit_cost: {add: 1}}, where: {plan: S}}",
            ],
            "costs belong to carriers",
        ),
    ],
)
def test_faulty_supply_and_scenario_keys_are_named(data_market, overrides, message):
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(data_market.config(), overrides=overrides)


def test_keep_warns_only_when_it_takes_a_carrier_out_of_a_period(data_market):
    config, usage = data_market.config(), data_market.tables()["usage"]
    for keep, expected in {
        "quarter != '2022Q1'": 0,
        "(quarter != '2022Q1') | (carrier != 'Oak')": 1,
    }.items():
        with collect_warnings() as warnings:
            problem_of(with_file(config, "usage", usage, keep=keep))
        assert sum("leaves out `Oak`" in text for text in warnings) == expected


def test_an_added_plan_is_selected_under_either_name_of_a_column(data_market):
    plans = data_market.plans.rename(columns={"carrier": "operator"})
    config = with_file(data_market.config(), "plans", plans, columns={"carrier": "operator"})
    new = {"carrier": "Elm", "plan": "A", "fee": 5, "price": 1}
    fees = edited(config, add_plans=[new], change={"fee": {"add": 1}}, where={"operator": "Elm"})
    assert fees[0, 0] == 6


def test_a_deduction_is_never_lost_to_a_block(calls_config):
    plans = edit(2, price_off="blocked")(calls_config["data"]["plans"])
    with pytest.raises(telecli.InputError, match="row 3, column `deduction`"):
        problem_of(calls_config, plans=plans)
    with pytest.raises(telecli.InputError, match="cannot be split"):
        edited(calls_config, change={"price_off": {"set": "blocked"}})
