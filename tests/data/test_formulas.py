"""Formulas give R's columns, and cannot run code."""

from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from telecli import InputError
from telecli.config.scenario import ChangeScenario
from telecli.data.changes import apply_changes, matching_rows
from telecli.data.collinearity import collinear_sets, orthonormal_basis
from telecli.data.design import build_design
from telecli.data.formula import parse_formula

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "age": RNG.integers(20, 70, 40),
        "income": RNG.lognormal(size=40),
        "region": RNG.choice(["east", "north", "west"], 40),
        "size": RNG.choice([1, 2, 10], 40),
        "net price": RNG.uniform(1, 2, 40),
    }
)


def design_of(text, data=DATA):
    return build_design(parse_formula(text, "spec.f"), data)


@pytest.mark.parametrize(
    "text",
    [
        "1 + age + C(region) + age:income + I(income**2)",
        "age * region",
        "0 + region + C(size)",
        "region * C(size)",
        "(age + income + size)**2 - 1",
        "log(`net price`) + np.exp(-income) + income:region",
    ],
)
def test_columns_match_formulaic(text):
    design, theirs = design_of(text), formulaic.model_matrix(text, DATA)
    theirs.columns = [name.replace("Intercept", "const").replace(" ** ", "**") for name in theirs]
    assert sorted(design.names) == sorted(theirs.columns)
    assert_allclose(design.matrix(DATA), theirs[list(design.names)])


def test_comparisons_bases_and_the_order_written():
    design = design_of("0 + age:income + I((age > 40) & (region == 'east')) + I((age / 10)^2)")
    assert design.names == ("age:income", "I((age>40)&(region=='east'))", "I((age/10)**2)")
    assert_allclose(design.matrix(DATA)[:, 1], (DATA["age"] > 40) & (DATA["region"] == "east"))
    assert_allclose(design.matrix(DATA)[:, 2], DATA["age"] ** 2 / 100)
    assert design_of("C(size, base=2)").names[1:] == ("C(size,base=2)[T.1]", "C(size,base=2)[T.10]")


def test_derivatives_are_exact():
    design = design_of(
        "log(income) + age:I(income**2) + abs(income - 1) + I(income > 1) + region:income"
    )
    x, zero = DATA["income"], np.zeros(40)
    by_region = [DATA["region"] == name for name in ("east", "north", "west")]
    expected = [zero, 1 / x, 2 * DATA["age"] * x, np.sign(x - 1), zero, *by_region]
    assert_allclose(design.derivative(DATA, "income"), np.transpose(expected), rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I(__import__('os').system('touch ran'))", "__import__.*is not allowed"),
        ("{open('ran', 'w')}", "`open` is not allowed"),
        ("I(age.__class__)", "age.__class__` is not allowed"),
        ("I([x for x in age])", "not allowed"),
        ("I((lambda: 1)())", "not allowed"),
        ("C(region, open('ran', 'w'))", "not allowed"),
        ("np.load(age)", "`np.load` is not allowed"),
        ("I(age == 30 | size == 2)", "Put each comparison in brackets"),
        ("y ~ age", "regressors alone"),
        ("age**2", r"I\(x\*\*2\)"),
        ("age + ", "cannot be read"),
        ("(age + income", "cannot be read"),
        ("2:age", "not a term"),
        ("log(region)", "holds text"),
        ("I(region > 2)", "compared with a number"),
        ("(" + "+".join(f"x{n}" for n in range(40)) + ")**9", "expands to more than"),
        ("*".join(f"x{n}" for n in range(40)), "expands to more than"),
        ("I(" + "-" * 5000 + "age)", "cannot be read|too long"),
        ("age + " * 3000 + "age", "at most 10,000 characters"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=f"spec.f.*({message})"):
        design_of(text)
    assert not Path("ran").exists()


def test_huge_powers_are_floats_and_not_a_hang():
    assert np.isinf(design_of("0 + I(9**9**9**9 * age)").matrix(DATA)).all()


def test_a_level_unseen_in_estimation_is_refused():
    with pytest.raises(InputError, match="`south`, which the estimation data never"):
        design_of("region").matrix(DATA.assign(region="south"))


def test_collinear_sets_whatever_the_scale():
    a, b, c = np.random.default_rng(1).normal(size=(3, 50))
    assert collinear_sets(np.column_stack([a * 1e6, c, b * 1e-6, a - b, 0 * a])) == [[0, 2, 3], [4]]
    years = np.arange(1994.0, 2013)
    assert collinear_sets(np.column_stack([years**0, years, years**2])) == []


@pytest.mark.parametrize("apart", [1, 1e-2, 1e-6])
def test_an_orthonormal_basis_spans_the_columns_in_their_order(apart):
    a, b, c = np.random.default_rng(1).normal(size=(3, 500))
    matrix = np.column_stack([a * 1e6, a + apart * b, c * 1e-6])
    basis = orthonormal_basis(matrix)
    assert abs(basis.T @ basis - np.eye(3)).max() < 1e-14
    assert abs(abs(basis) - abs(np.linalg.qr(matrix)[0])).max() < 1e-13


def test_change_applies_where_all_conditions_hold():
    where = {"region": ["east"], "age": {"from": 30, "to": 60}}
    scenario = ChangeScenario(change={"income": {"multiply": 2, "add": 1}}, where=where)
    rows = matching_rows(DATA, scenario.where, "where")
    expected = (DATA["region"] == "east") & DATA["age"].between(30, 60)
    changed = apply_changes(DATA, scenario.change, rows, "change")
    assert_allclose(changed["income"], np.where(expected, 2 * DATA["income"] + 1, DATA["income"]))
    with pytest.raises(InputError, match=r"no row has `eats`.*Did you mean `east`"):
        matching_rows(DATA, ChangeScenario(where={"region": "eats"}).where, "where")


def test_ranges_follow_time_and_not_the_alphabet():
    def within(labels, **limits):
        where = ChangeScenario(where={"t": {k.strip("_"): v for k, v in limits.items()}}).where
        return np.array(labels)[matching_rows(pd.DataFrame({"t": labels}), where, "k")].tolist()

    months = ["2001-12", "2002-03", "2002-04", "2003-12", "2004-01"]
    assert within(months, from_=2002, to=2003) == months[1:4]
    assert within(months, to="2002Q1") == months[:2]
    assert within(months, from_="Feb 2002", to="2002m5") == months[1:3]
    assert within(["t1", "t10", "t2", "t3"], from_="t1", to="t3") == ["t1", "t2", "t3"]
    with pytest.raises(InputError, match="Write it like `2001-12`"):
        within(months, to="Jun-02")
