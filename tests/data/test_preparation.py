"""Preparing a table in the config equals preparing it in pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from telecli import InputError
from telecli.config.scenario import ChangeScenario
from telecli.data.changes import apply_changes
from telecli.data.design import build_design
from telecli.data.formula import parse_formula
from telecli.data.schema import Column
from telecli.messages import collect_warnings
from tests.data.tables import listed, loaded, opened

CARS = """country,year,product,price,cost,partner
Which country?,Year,Model,Euros,Euros,Has one?
BE,1980,007a,10,4,Yes
BE,1981,007b,12,-1,No
BE,1981,118c,15,6,Yes
FR,1981,007a,11,5,No
"""
SKIP = {"skip_rows": [2]}


def random_number(rng, names, depth):
    """An expression, and a function that computes it in pandas."""
    if depth == 0 or rng.random() < 0.15:
        name, constant = rng.choice(names), int(rng.integers(1, 5))
        return (
            (name, lambda t: t[name])
            if rng.random() < 0.8
            else (str(constant), lambda t: pd.Series(float(constant), t.index))
        )
    (a, f), (b, g) = (random_number(rng, names, depth - 1) for _ in range(2))
    test, h = random_test(rng, names, depth - 1)
    options = [
        (f"({a} + {b})", lambda t: f(t) + g(t)),
        (f"({a} - {b})", lambda t: f(t) - g(t)),
        (f"({a} * {b})", lambda t: f(t) * g(t)),
        (f"({a} / (1 + {b}^2))", lambda t: f(t) / (1 + g(t) ** 2)),
        (f"log1p(abs({a}))", lambda t: np.log1p(f(t).abs())),
        (f"maximum({a}, {b})", lambda t: np.maximum(f(t), g(t))),
        (f"if_else({test}, {a}, {b})", lambda t: f(t).where(h(t), g(t))),
        (f"group_sum({a}, town, year)", lambda t: f(t).groupby([t.town, t.year]).transform("sum")),
        (
            f"group_mean({a}, substr(code, 2, 1))",
            lambda t: f(t).groupby(t.code.str[1]).transform("mean"),
        ),
    ]
    return options[rng.integers(len(options))]


def random_test(rng, names, depth):
    if depth > 0 and rng.random() < 0.5:
        (a, f), (b, g) = (random_test(rng, names, depth - 1) for _ in range(2))
        return (
            (f"({a}) & ({b})", lambda t: f(t) & g(t))
            if rng.random() < 0.4
            else (f"({a}) | ({b})", lambda t: f(t) | g(t))
        )
    name = rng.choice(names)
    options = [
        (f"{name} > 0.123", lambda t: t[name] > 0.123),
        ("town != 'Ayr'", lambda t: t.town != "Ayr"),
        ("partner == 'Yes'", lambda t: t.partner == "Yes"),
        ("year != '2001'", lambda t: t.year != 2001),
        ("2001 <= year < 2003", lambda t: t.year.between(2001, 2002)),
        ("substr(code, 1, 1) == 0", lambda t: t.code.str[0] == "0"),
    ]
    return options[rng.integers(len(options))]


@pytest.mark.parametrize("seed", range(30))
def test_random_preparations_equal_pandas(seed):
    rng, n = np.random.default_rng(seed), 80
    raw = pd.DataFrame(
        {
            "town": rng.choice(["Ayr", "Bude", "Cley"], n),
            "year": rng.integers(2000, 2004, n),
            "code": [f"{code:03d}" for code in rng.integers(250, size=n)],
            "partner": rng.choice(["Yes", "No"], n),
            "X": rng.normal(size=n).round(4),
            "y": rng.normal(size=n).round(4),
            "score": rng.choice([1.5, 2.5, 999], n),
        }
    )
    keep, kept = random_test(rng, ["x", "y"], 1)
    skipped, in_file = rng.choice(n, 3, replace=False), seed % 2 == 0
    theirs = raw.drop(skipped).assign(x=raw["X"], score=raw["score"].mask(raw["score"] == 999))
    theirs = theirs[kept(theirs)]
    theirs["market"] = theirs["town"] + "_" + theirs["year"].astype(str)
    names, variables = ["x", "X", "y"], {}
    for name in ("a", "b", "c"):
        variables[name], function = random_number(rng, names.copy(), 2)
        theirs[name] = function(theirs)
        names.append(name)
    first_row = 2 if in_file else 1
    ours = loaded(
        raw.to_csv(index=False, sep=";", decimal=",") if in_file else raw,
        *("market", "score", "a", "b", "c"),
        skip_rows=(skipped + first_row).tolist(),
        na_values={"score": [999]},
        columns={"x": "X", "market": ["town", "year"]},
        keep=keep,
        variables=variables,
        missing="drop",
    )
    theirs = theirs.dropna()[ours.columns]
    assert_frame_equal(
        ours, theirs.set_axis(theirs.index + first_row), check_dtype=False, atol=1e-9
    )


def test_errors_keep_the_files_own_rows_and_dropped_rows_are_counted():
    with (
        collect_warnings() as warnings,
        pytest.raises(
            InputError, match=r"line 4, `net` \(made from `price`, `cost`\): the value is missing"
        ),
    ):
        loaded(
            CARS,
            "net",
            **SKIP,
            na_values=[-1],
            keep="year > 1980",
            variables={"net": "price - cost"},
        )
    assert warnings == ["t.csv: `keep` dropped 1 of 4 rows."]


@pytest.mark.parametrize(
    "times",
    [
        ["2001-12", "2002-07", "2003-01"],
        ["2001Q4", "Q3 2002", "2003Q1"],
        ["31/12/2001", "01/07/2002", "01/01/2003"],
    ],
)
def test_a_year_spans_its_months(times):
    table = pd.DataFrame({"t": times, "n": [1, 2, 3]})
    assert listed(table, "n", keep="t <= '2002'") == [1, 2]
    assert listed(table, "n", keep="'2002' < t") == [3]
    assert listed(table, "n", keep="t == '2002'") == [2]
    with pytest.raises(InputError, match="in quotes, as in `t > '2002'`"):
        listed(table, "n", keep="t > 2002")
    assert listed(table, "n", keep="t > '2002'") == [3]


def test_labels_that_are_numbers_are_compared_as_such():
    labels = {"speed": {1: "10", 2: "20", 3: "50"}}
    pd.DataFrame({"speed": [1, 2, 3]}).to_stata("t.dta", value_labels=labels, write_index=False)
    assert listed(Path("t.dta"), "fast", variables={"fast": "speed >= 20"}) == [0, 1, 1]


def test_a_missing_code_of_0_leaves_the_answer_no():
    assert listed("n,a\n1,yes\n2,no\n3,0\n", "a", na_values=[0], missing="drop") == [1, 0]


USE = "data,minutes\n6,2\n0,0\n1,2\n"


@pytest.mark.parametrize(
    "text",
    ["r > 2", "-r < -2", "minimum(r, 1)", "1 / r", "if_else(r > 2, 1, 0)", "(r > 2) | (data > 5)"],
)
def test_what_is_computed_from_an_undefined_value_is_refused(text):
    with pytest.raises(InputError, match=r"3, `x`.*not a finite number"):
        loaded(USE, "x", variables={"r": "data / minutes", "x": text})


def test_an_undefined_test_keeps_no_row_and_a_guard_mends_it():
    with pytest.raises(InputError, match="`keep` is undefined"):
        loaded(USE, "data", keep="data / minutes > 2")
    guarded = loaded(USE, "data", keep="(minutes > 0) & (data / minutes > 2)")
    assert guarded["data"].tolist() == [6]


def test_an_undefined_value_is_refused_and_never_dropped():
    with pytest.raises(InputError, match=r"line 4, `lc` .*not a finite number"):
        loaded(CARS, "lc", **SKIP, missing="drop", variables={"lc": "I(log(cost) + 1)"})


def test_blanks_spread_unless_the_answer_is_known():
    def values(text):
        column = Column("v", blank=np.nan)
        inputs = opened(CARS, **SKIP, na_values=[-1], variables={"v": text})
        return inputs.load(t=[column])["t"]["v"].fillna(-9).tolist()

    assert values("cost > 4") == [0, -9, 1, 1]
    assert values("(cost > 4) & (year == 1980)") == [0, 0, 0, 0]
    assert values("(cost > 4) | (year == 1981)") == [0, 1, 1, 1]
    assert values("if_else(is_missing(cost), 0, cost)") == [4, 0, 6, 5]
    assert values("cost == ''") == [0, 1, 0, 0]
    assert values("group_sum(cost, country, year)") == [4, -9, -9, 5]


def test_text_stays_text_and_a_variable_fills_a_required_column():
    schema = [Column("firm", "label"), Column("price", above=0)]
    options = {
        "columns": {"cents": "price"},
        "variables": {"firm": "substr(product, 1, 2)", "price": "price / 100"},
    }
    frame = opened(CARS, schema, **SKIP, **options).load()["t"]
    assert frame["firm"].tolist() == ["00", "00", "11", "00"]
    assert frame["price"].tolist() == [0.1, 0.12, 0.15, 0.11]
    assert listed(CARS, "firm", **SKIP, variables={"firm": "substr(product, 1, 2)"})[0] == "00"


def test_a_missing_code_is_not_a_blank_with_a_default():
    with pytest.raises(InputError, match="line 4, column `cost`: the value is missing"):
        opened(CARS, [Column("cost", blank=0.0)], **SKIP, na_values=[-1]).load()


def test_joined_ids_stay_distinct():
    table = pd.DataFrame({"a": ["x_y", "x"], "b": ["z", "y_z"]})
    assert len(set(listed(table, "id", columns={"id": ["a", "b"]}))) == 2


def test_long_and_padded_codes_stay_distinct():
    ids = ["123456789012345678", "123456789012345679", "123456789012345671"]
    table = "id,zip\n" + "".join(f"{a},{b}\n" for a, b in zip(ids, ["07", "7", "8"], strict=True))
    assert listed(table, "id", kind="category") == ids
    assert listed(table, "zip", kind="category") == ["07", "7", "8"]
    assert listed(table, "zip", keep=f"id == {ids[1]}") == [7]
    assert listed(table, "n", variables={"n": "group_sum(1, id)"}) == [1, 1, 1]


@pytest.mark.parametrize(
    ("ids", "rounded"),
    [
        (["9.99001E+10", "9.99002E+10"], True),
        (["1234567890123450000", "1234567890123460000"], True),
        ([1.2345678901234568e17, 2e17], True),
        (np.float32([123456789, 123456999]), True),
        (["99999", "1e+05"], False),
        (["1234567890123450", "1234567890123451"], False),
    ],
)
@pytest.mark.parametrize("kind", ["label", "category"])
def test_rounded_ids_get_a_warning(ids, rounded, kind):
    with collect_warnings() as warnings:
        loaded(pd.DataFrame({"id": ids}), "id", kind=kind)
    assert any("look rounded" in text for text in warnings) == rounded


@pytest.mark.parametrize(
    ("times", "keep"),
    [
        (["9/2002", "10/2002", "1/2003"], "t >= '2002-10'"),
        (["2002m9", "2002m10", "2003m1"], "t > '2002Q3'"),
        (["30/09/2002", "01/10/2002", "15/01/2003"], "t >= '2002-10-01'"),
        (["2002-09-30", "2002-10-31", "2002-10-02"], "t == '2002-10'"),
        (["9", "10", "11"], "t > '9'"),
    ],
)
def test_times_are_compared_as_times(times, keep):
    assert listed(pd.DataFrame({"t": times, "n": [1, 2, 3]}), "n", keep=keep) == [2, 3]


def test_a_value_that_never_occurs_gets_a_warning():
    with collect_warnings() as warnings:
        loaded(CARS, "price", **SKIP, keep="country != 'FRA'")
    assert warnings == ["In `country != 'FRA'`, no row has 'FRA'. Did you mean `FR`?"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "year > 2000"}, "keep.*no row of t.csv meets"),
        ({"keep": "price"}, "true or false"),
        ({"keep": "yeer > 1"}, "Did you mean `year`"),
        ({"keep": "v > 1", "variables": {"v": "price"}}, "not defined yet"),
        ({"keep": "year == 1980 and price > 1"}, "joined by `&`"),
        ({"keep": "cost > 0", "na_values": [-1]}, r"line 4: `keep` cannot be decided"),
        ({"keep": "country == 1"}, "compared with a number.*such as 'BE'"),
        ({"keep": "year == 'Yes'"}, "other than 0 and 1"),
        ({"variables": {"price": "price * 2"}}, "already has a column `price`"),
        ({"variables": {"v": "country * 2"}}, "line.* column `country`: the value is `BE`"),
        ({"variables": {"v": "substr(product, 0, 2)"}}, "whole numbers from 1"),
        ({"variables": {"v": "group_sum(price)"}}, "columns as keys"),
        ({"variables": {"v": "__import__('os').system('touch ran')"}}, "is not allowed"),
        ({"na_values": {"kost": [-1]}}, "Did you mean `cost`"),
        ({"columns": {"id": ["country", "yr"]}}, "no column `yr`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        loaded(CARS, "price", **SKIP, **options)
    assert not Path("ran").exists()


def test_a_skipped_row_may_be_malformed_or_span_lines():
    text = 'a,b\n"How\nmany?","And, this?",extra\n1,2\n3,4\n'
    with collect_warnings() as warnings:
        assert listed(text, "a", skip_rows=[2, 3]) == [1, 3]
    assert "lists `3`, but no row starts on that line" in warnings[0]


def test_a_variable_moves_and_is_differentiated_as_its_term_is():
    variables = {"lp": "log(price)", "square": "lp^2", "rivals": "group_sum(p, year) - p"}
    inputs = opened(CARS, **SKIP, columns={"p": "price"}, variables=variables)
    formula = inputs["t"].bind(parse_formula("0 + square + Price + rivals", "f"))
    frame = inputs.load(t=formula.columns())["t"]
    design, price = build_design(formula, frame), np.array([10, 12, 15, 11.0])
    assert design.uses("p").all()
    with pytest.raises(InputError, match="`rivals` depends on the `Price` of other rows"):
        design.derivative(frame, "Price")
    alone = build_design(inputs["t"].bind(parse_formula("0 + square", "f")), frame)
    assert alone.derivative(frame, "Price")[:, 0] == pytest.approx(2 * np.log(price) / price)

    change = ChangeScenario(change={"lp": {"add": 1}, "p": {"multiply": 2}}).change
    second = np.arange(4) == 1
    changed = apply_changes(frame, change, second, "k", formula.lineage)
    price[1] *= 2
    expected = [(np.log(price) + second) ** 2, price, [0, 26, 35, 39]]
    assert design.matrix(changed) == pytest.approx(np.transpose(expected))
    twice = ChangeScenario(change={"price": {"add": 1}, "p": {"add": 1}}).change
    with pytest.raises(InputError, match="`price` and `p` are one column"):
        apply_changes(frame, twice, second, "k", formula.lineage)
