"""Variables by alternative, the outside option, counts of choosers, and what is never guessed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import telecli
from telecli import InputError
from telecli.messages import collect_warnings
from telecli.models.logit import estimator, outputs, scenarios
from tests.models.logit import brute_force as bf
from tests.support import problem_of

TABLE = bf.market()
LONG = {"long": {"occasion": "occasion", "alternative": "option"}}
PROFILES = {"groups": {"young": {"age": 25, "price_cell": 1}}, "over": {"urban": [0, 1]}}


def prepared(table, scenario=None, options=None, estimation=None, **spec):
    config = {"model": "logit", "data": {"choices": {"path": table, **(options or {})}}}
    more = {"spec": spec, "estimation": estimation, "counterfactuals": {"s": scenario or {}}}
    return problem_of(config | more)


def all_tables(problem, fit):
    tables = [*outputs.derive(problem, fit), *scenarios.counterfactual(problem, fit, "s").tables]
    return [table.frame.drop(columns="term", errors="ignore") for table in tables]


def changed(problem):
    return scenarios.check_scenario(problem, "s")[1]


def assert_same_terms(first, second):
    for ours, theirs in zip(first, second, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("place", ["spec", "long table"])
def test_a_variable_behaves_exactly_as_its_term(place):
    scenario = {"change": {"price_cell": {"multiply": 0.8}, "age": {"add": 5}, "speed": {"add": 1}}}
    shared = {"base": "land", "profiles": PROFILES}
    terms = {
        "individual": "1 + log(age) + urban + log(age):urban",
        "alternative": "I(price/100) + log(speed)",
    }
    expected = prepared(TABLE, scenario, **terms, **shared)
    variables = {"la": "log(age)", "euros": "price/100", "ls": "log(speed)"}
    spec = {"individual": "1 + la + urban + la:urban", "alternative": "euros + ls", **shared}
    if place == "spec":
        problem = prepared(TABLE, scenario, variables=variables, **spec)
    else:
        problem = prepared(bf.as_long(TABLE), scenario, {"variables": variables}, **spec, **LONG)
    fit = estimator.estimate(expected)
    ours, theirs = all_tables(problem, fit), all_tables(expected, fit)
    assert len(ours) == len(theirs) == 7
    for first, second in zip(ours, theirs, strict=True):
        assert_frame_equal(first, second, rtol=1e-5)


@pytest.mark.parametrize(
    "variables", [{}, {"speed": {label: f"speed_{label}" for label in bf.LABELS}}]
)
def test_a_cell_that_is_also_a_trait_moves_in_both_roles(variables):
    spec = {
        "base": "land",
        "individual": "1 + age + urban + speed_cell",
        "alternative": "price + speed",
    }
    faster = prepared(TABLE.assign(speed_cell=TABLE["speed_cell"] + 1), **spec).observed.regressors
    for scenario in (
        {"change": {"speed_cell": {"add": 1}}},
        {"change": {"speed": {"add": 1}}, "where": {"alt": "cell"}},
    ):
        problem = prepared(TABLE, scenario, variables=variables, **spec)
        assert_same_terms(changed(problem), faster)
    fit = estimator.estimate(problem)
    tables = {table.name: table.frame for table in outputs.derive(problem, fit)}

    def shares(speed):
        moved = prepared(TABLE.assign(speed_cell=speed), **spec)
        return outputs._shares(moved, fit)[0].frame["predicted"]

    before, speed = shares(TABLE["speed_cell"]), TABLE["speed_cell"]
    effect = tables["marginal_effects"].query("variable == 'speed_cell'")["estimate"]
    assert_allclose(effect, (shares(speed + 1e-6) - before) / 1e-6, rtol=1e-4)
    elasticity = tables["elasticities"].query("variable == 'speed' and wrt == 'cell'")["estimate"]
    assert_allclose(elasticity, (shares(speed * (1 + 1e-6)) / before - 1) / 1e-6, rtol=1e-4)


def test_a_scenario_takes_any_name_of_a_cell_and_its_sources():
    table = TABLE.rename(columns={"price_cell": "MOBILE", "age": "AGE_YEARS"})
    table = table.assign(cents=table.pop("price_both") * 100)
    options = {
        "columns": {"price_cell": "MOBILE", "age": "AGE_YEARS"},
        "variables": {"price_both": "cents / 100"},
    }
    change = {"MOBILE": {"add": 1}, "cents": {"add": 50}, "AGE_YEARS": {"add": 2}}
    problem = prepared(
        table,
        {"change": change},
        options,
        **bf.SPEC | {"individual": "1 + age + urban + AGE_YEARS:urban"},
    )
    expected = TABLE.eval(
        "price_cell = price_cell + 1\nprice_both = price_both + 0.5\nage = age + 2"
    )
    assert_same_terms(changed(problem), prepared(expected, **bf.SPEC).observed.regressors)
    assert problem.observed.utility.variables == ("age", "urban", "price", "speed")


def test_a_mean_over_an_occasions_rows_follows_its_column():
    long, spec = bf.as_long(TABLE), {"individual": "0", "alternative": "ratio + speed", **LONG}
    options = {"variables": {"ratio": "price / group_mean(price, occasion)"}}
    problem = prepared(long, {"change": {"price_cell": {"add": 1}}}, options, **spec)
    dearer = long.assign(price=long["price"] + (long["option"] == "cell"))
    dearer["ratio"] = dearer["price"] / dearer.groupby("occasion")["price"].transform("mean")
    assert_same_terms(changed(problem), prepared(dearer, **spec).observed.regressors)


def test_the_outside_option_needs_no_cells_in_either_layout():
    table = TABLE.assign(
        **{
            f"kind_{a}": np.resize(list("xyzx"[n:]), len(TABLE))
            for n, a in enumerate(bf.LABELS[:3])
        }
    )
    zeros = table.assign(price_none=1.0, kind_none="x")  # whose terms are 0
    spec = {"individual": "1 + age", "alternative": "log(price) + kind"}
    expected = prepared(zeros, **spec, base="none").observed
    long = pd.wide_to_long(
        table.drop(columns="price_none").rename_axis("occasion").reset_index(),
        ["price", "kind"],
        "occasion",
        "option",
        "_",
        r"\w+",
    ).reset_index()
    long["choice"] = long["choice"] == long["option"]
    own_rows = long.groupby("occasion", as_index=False).agg(
        choice=("choice", "any"), age=("age", "first")
    )
    own_rows = own_rows.assign(option="none", choice=~own_rows["choice"], price=0, kind="nothing")
    for problem in (
        prepared(table.drop(columns="price_none"), **spec, outside="none"),
        prepared(table.assign(price_none=0, kind_none="nothing"), **spec, outside="none"),
        prepared(long, **spec, **LONG, outside="none"),
        prepared(pd.concat([long, own_rows]), **spec, **LONG, outside="none"),
    ):
        assert problem.observed.utility.names == expected.utility.names
        assert_array_equal(problem.observed.choices.chosen, expected.choices.chosen)
        assert_same_terms(problem.observed.regressors, expected.regressors)
    for broken, message in (
        (long, "none or several.*`spec.outside`"),
        (
            pd.concat([long, own_rows.assign(price=np.nan)]),
            "`none` has no `price` in any.*`spec.outside`",
        ),
        (pd.concat([long, own_rows]), "undefined.*If `none`"),
    ):
        with pytest.raises(InputError, match=message):
            prepared(broken, options={"missing": "drop"}, **spec, **LONG)


def test_one_thing_to_buy_and_every_constant_beside_an_outside_option():
    table = pd.DataFrame(
        {"choice": np.where(TABLE["choice"] == "cell", "buy", "no"), "price": TABLE["price_cell"]}
    )
    problem = prepared(table, {"change": {"price": {"add": 1}}}, alternative="price", outside="no")
    assert_allclose(changed(problem).z[0], [table["price"] + 1, np.zeros(len(table))])
    assert problem.money.name == "price"
    names = prepared(
        TABLE, individual="0", alternative="C(alt) + price", outside="none"
    ).settings.names
    assert names == (*(f"common.C(alt)[T.{label}]" for label in bf.LABELS[:3]), "common.price")


def test_keep_in_a_long_table():
    long = bf.as_long(TABLE)
    with collect_warnings() as warnings:
        problem = prepared(long, options={"keep": "price < 2.8"}, **bf.SPEC, **LONG)
    lost = long.query("choice and price >= 2.8")["occasion"]
    rest = long[(long["price"] < 2.8) & ~long["occasion"].isin(lost)]
    assert_same_terms(
        problem.observed.regressors, prepared(rest, **bf.SPEC, **LONG).observed.regressors
    )
    assert f"the chosen row of {len(lost)} occasion(s)" in warnings[1]


def test_wide_columns_end_in_a_name_or_a_code_and_conditions_see_one_type():
    codes = {str(n): label for n, label in enumerate(bf.LABELS, start=1)}
    table = TABLE.rename(
        columns={f"price_{label}": f"price{code}" for code, label in codes.items()}
    )
    table["choice"] = table["choice"].map({label: code for code, label in codes.items()})
    for n, label in enumerate(bf.LABELS):
        table[f"roams_{label}"] = np.resize(["Yes", "No", "Europe"][: 2 + n], len(table))
    scenario = {"change": {"price": {"add": 1}}, "where": {"roams": "Yes"}}
    problem = prepared(table, scenario, alternatives=codes, **bf.SPEC)
    assert_same_terms(problem.observed.regressors, prepared(TABLE, **bf.SPEC).observed.regressors)
    roams = table.filter(like="roams_").to_numpy().T == "Yes"
    assert_allclose(changed(problem).z[0] - problem.observed.regressors.z[0], roams, atol=1e-12)


NUMBERED = TABLE.rename(
    columns=lambda name: (
        name.replace("_both", "1").replace("_cell", "2").replace("_land", "3").replace("_none", "4")
    )
).assign(choice=TABLE["choice"].map(bf.LABELS.index) + 1)


@pytest.mark.parametrize(
    ("table", "spec", "message"),
    [
        (
            NUMBERED.assign(**{f"kids{n}": TABLE["age"] % n for n in range(1, 7)}),
            {"alternative": "price + price:kids"},
            "no column `kids`.*no alternative goes with `kids5`, `kids6`",
        ),
        (
            TABLE.assign(price=1.0, speed=2.0),
            {"alternative": "price:speed"},
            "could be the column `price`, or the columns `price_both`",
        ),
        (
            TABLE.assign(**{"price.cell": 1.0}),
            {"alternative": "price"},
            "both `price_cell` and `price.cell`",
        ),
        (TABLE, {"variables": {"age": "urban"}}, "already has a column `age`"),
        (TABLE, {"variables": {"a": "b", "b": "age"}}, "`b` is not defined yet"),
        (TABLE, {"variables": {"a": {"cel": "age"}}, "alternative": "a"}, "Did you mean `cell`"),
        (
            TABLE,
            {"variables": {"a": "price * 2"}, "individual": "a"},
            "`a` differs within an occasion",
        ),
        (TABLE, {"variables": {"a": "age"}, "availability": "a"}, "must be 0 or 1"),
        (TABLE, {"individual": "C(alt)"}, "belongs in `spec.alternative`"),
        (TABLE, {"weight": "w", "frequency_weights": True}, "must be a whole number"),
        (TABLE, {"frequency_weights": True}, "name the column of counts"),
    ],
)
def test_refusals(table, spec, message):
    with pytest.raises(InputError, match=message):
        prepared(table, **spec)


def test_the_chosen_price_beside_wide_prices_does_not_hide_them():
    problem = prepared(TABLE.assign(price=1.0), **bf.SPEC)
    assert_same_terms(problem.observed.regressors, prepared(TABLE, **bf.SPEC).observed.regressors)


def test_an_offer_needs_values():
    long = bf.as_long(TABLE).assign(av=1)
    long = long[long["choice"] | (long["option"] != "cell")]
    offer = {"av_cell": {"set": 1}}
    with pytest.raises(InputError, match=r"`cell` would be on offer in .* where it has no `price`"):
        prepared(long, {"change": offer}, **bf.SPEC, **LONG, availability="av")
    offer |= {"price_cell": {"set": 2}, "speed_cell": {"set": 1}}
    after = changed(prepared(long, {"change": offer}, **bf.SPEC, **LONG, availability="av"))
    assert_same_terms(
        after, prepared(TABLE.assign(price_cell=2, speed_cell=1), **bf.SPEC).observed.regressors
    )


def test_no_price_is_said():
    config = {"model": "logit", "spec": {"alternative": "speed"}}
    bindings = (
        telecli.validate(config, data={"choices": TABLE}).tables["bindings"].set_index("name")
    )
    assert "no willingness to pay" in bindings["source"]["(price)"]
    assert "`speed_both`, `speed_cell`" in bindings["source"]["speed"]


COUNTED = TABLE.head(400).assign(n=np.resize([1, 2, 6], 400))
EXPANDED = COUNTED.loc[COUNTED.index.repeat(COUNTED["n"])]


@pytest.mark.parametrize(
    ("covariance", "spec"), [(None, {}), ("opg", {}), ("robust", {}), (None, {"cluster": "id"})]
)
def test_counts_give_the_errors_of_the_expanded_table(covariance, spec):
    shared = {"estimation": {"covariance": covariance}, **bf.SPEC, **spec}
    ours = estimator.estimate(prepared(COUNTED, weight="n", frequency_weights=True, **shared))
    theirs = estimator.estimate(prepared(EXPANDED, **shared))
    assert (ours.n_obs, ours.error_kind) == (theirs.n_obs, theirs.error_kind)
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-8)
    assert_allclose(ours.covariance, theirs.covariance, rtol=1e-6, atol=1e-12)


def test_the_bootstrap_resamples_the_counted_choosers():
    problem = prepared(COUNTED, weight="n", frequency_weights=True, **bf.SPEC)
    fit, rng, count = estimator.estimate(problem), np.random.default_rng(0), 4000
    weights = np.array([estimator._resampled_weights(problem, rng) for _ in range(count)])
    assert (weights.sum(axis=1) == len(EXPANDED)).all()
    # Each chooser is drawn about Poisson(1) times, so a row's variance is its count.
    by_count = pd.Series(weights.var(axis=0)).groupby(COUNTED["n"]).mean()
    assert_allclose(by_count, by_count.index, rtol=0.02)
    assert estimator.resample(problem, fit, rng).converged
