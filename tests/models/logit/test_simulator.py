"""Synthetic data for any spec, and the shipped configs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import telecli
from tests.support import CONFIGS, column

OWN = {"bus.const": 0.3, "bus.income": -0.4, "rail.const": 0.1, "rail.income": 0.3}
TRIPS = {"base": "car", "individual": "1 + income", "alternative": "price"}
ITEMS = {"goods": {"tv": 1, "net": [2, 3]}, "size": "members", "by": ["town"]}
ITEMS |= {"occasion": ["home"], "code": "item", "amount": "paid"}
DESIGNS = {
    "nested_long": (
        TRIPS
        | {"nests": {"public": ["bus", "rail"]}, "availability": "av", "weight": "w"}
        | {"long": {"occasion": "trip", "alternative": "mode"}},
        OWN | {"common.price": -1.0, "lambda.public": 0.5},
    ),
    "mixed_panel": (
        TRIPS | {"random": {"price": "uniform"}, "panel": "person", "time": "wave"},
        OWN | {"common.price": -1.0, "sd.price": 1.5},
    ),
    "itemised": (
        {"expenditure": ITEMS, "base": "none", "alternative": "price"},
        {"tv.const": 2.0, "net.const": 2.5, "both.const": 4.0, "common.price": -0.05},
    ),
    "categories": (
        {"individual": "1 + C(zone)", "alternatives": ["a", "b"]},
        {"b.const": 0.2, "b.C(zone)[T.b]": 0.5, "b.C(zone)[T.c]": -0.5},
    ),
    "calibrated": ({"individual": "1 + age", "alternative": "price"}, {}),
}


def assert_recovered(config, overrides=()):
    truth = telecli.simulate_data(config, overrides=overrides).record["truth"]
    result = telecli.estimate(config, overrides=overrides, report=False)
    assert result.converged
    scores = (column(result) - [truth[n] for n in result.parameters]) / column(result, "std_error")
    assert abs(scores).max() < 4
    return result


@pytest.mark.parametrize("design", DESIGNS)
def test_parameters_are_recovered(design):
    spec, parameters = DESIGNS[design]
    config = {"model": "logit", "spec": spec, "parameters": parameters}
    assert_recovered(config | {"simulate": {"occasions": 12_000}, "estimation": {"draws": 100}})


def test_shipped_logit_at_the_papers_size():
    result = assert_recovered(CONFIGS / "thacker2016_logit.yaml")
    tables = result.tables
    assert result.record["n_obs"] == 296_000
    # Table 1 overall, and in 2012 as nearly as a linear trend can follow it.
    assert_allclose(tables["shares"]["observed"], [0.3464, 0.1033, 0.5450, 0.0053], atol=0.006)
    last = tables["shares_over_time"].query("time == 2012")["observed"]
    assert_allclose(last, [0.4349, 0.3629, 0.1989, 0.0032], atol=0.08)
    assert_allclose(tables["marginal_effects"].groupby("variable")["estimate"].sum(), 0, atol=1e-7)
    assert "price" not in set(tables["gamma_decomposition"]["term"])
    gamma = tables["gamma"].set_index(["profile", "time"])
    assert gamma.loc[("old", 1994), "relation"] == "complements"
    assert (gamma.xs(2012, level="time")["relation"] == "substitutes").all()
    totals = tables["profiles"].groupby(["profile", "over", "value", "at"])["estimate"].sum()
    assert_allclose(totals, np.ones(3 * (19 + 31 * 4)))


@pytest.mark.validation
def test_shipped_mixed_logit_on_a_tenth_of_its_households():
    assert_recovered(
        CONFIGS / "thacker2016_mixed_logit.yaml",
        {"simulate.occasions": 29_600, "spec.expenditure.by": ["region"], "simulate.spec": None},
    )
