"""The shortcuts that a large table takes give what the general code gives."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import telecli
from telecli.engines import runtime, shards
from telecli.models.choice_data import moves
from telecli.models.logit.derived import effects
from tests.support import problem_of

PLANS = ["basic", "family", "none"]


@pytest.fixture(scope="module")
def choices():
    rng, n = np.random.default_rng(3), 900
    table = pd.DataFrame({"age": rng.uniform(18, 80, n), "weight": rng.uniform(0.5, 2, n)})
    table = table.assign(town=rng.choice(["a", "b", "c"], n), owns=rng.integers(0, 2, n))
    for plan in PLANS:
        table[f"price_{plan}"] = rng.uniform(5, 40, n)
        table[f"sold_{plan}"] = (rng.random(n) < 0.8) * 1 if plan == "family" else 1
    utility = rng.gumbel(size=(n, 3)) - 0.05 * table.filter(like="price_").to_numpy()
    utility[table.filter(like="sold_").to_numpy() == 0] = -np.inf
    return table.assign(choice=np.array(PLANS)[utility.argmax(axis=1)])


@pytest.mark.parametrize(
    "spec",
    [
        {"individual": "1 + town + owns + owns:age", "alternative": "log(price) + price:age"},
        {"individual": "0", "alternative": "price", "outside": "none", "weight": "weight"},
        {"individual": "1 + town + age", "alternative": "0"},
    ],
)
def test_compiled_parts_match_the_general_code(choices, spec, monkeypatch):
    config = {"model": "logit", "spec": spec | {"availability": "sold"}}
    with monkeypatch.context() as general:
        general.setattr(moves, "_stands_alone", lambda *_: False)
        expected = telecli.estimate(config, data={"choices": choices}, report=False).tables
    monkeypatch.setattr(effects, "_FEWEST_TO_COMPILE", 0)
    monkeypatch.setattr(effects, "_PART", 400)
    monkeypatch.setattr(effects, "_totals", None)
    found = telecli.estimate(config, data={"choices": choices}, report=False).tables
    names = [name for name in ("marginal_effects", "elasticities") if name in expected]
    assert names
    for name in names:
        assert_frame_equal(found[name], expected[name], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("order", ["age", "town", "choice"])
def test_a_start_from_the_first_part_leads_to_the_same_fit(choices, order, monkeypatch):
    """Sorted by town or by choice, the first part has no maximum of its own."""
    spec = {"individual": "1 + town + age", "alternative": "price", "availability": "sold"}
    config, data = {"model": "logit", "spec": spec}, {"choices": choices.sort_values(order)}
    expected = telecli.estimate(config, data=data, report=False)
    monkeypatch.setattr(runtime, "_CPU_BLOCK_BYTES", 2**14)
    monkeypatch.setattr(shards, "_FEWEST_BLOCKS", 1)
    assert problem_of(config | {"data": data}).sample.n_shards >= 8
    found = telecli.estimate(config, data=data, report=False)
    assert found.converged
    assert_frame_equal(found.estimates, expected.estimates, rtol=1e-4, atol=1e-5)
