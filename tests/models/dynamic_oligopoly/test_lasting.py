"""Scenarios that solve the game again, against the exact equilibrium."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import telecli
from telecli import checkpoints
from telecli.messages import collect_warnings
from telecli.models.dynamic_oligopoly.lasting import solver
from telecli.models.dynamic_oligopoly.simulator import REFERENCE, exact_game
from telecli.workflows.study import Study
from tests.models.dynamic_oligopoly.cases import lasting, reference
from tests.models.dynamic_oligopoly.exact_paths import changed_game, compared, exact_values
from tests.support import MemoryStore

BRIEF = {"rounds": 4, "decisions": 200, "lookahead": 2, "damping": 0.5}
SCENARIOS = {
    "growth": lasting({"market_size": 1.2}, paths=4096, rounds=16),
    "nothing": lasting({}, **BRIEF),
    "same": lasting({"fixed_cost.mean": 1}, **BRIEF),
    "subsidy": lasting({"entry_cost.mean": 0.3, "entry_cost.sd": 0.01}, **BRIEF | {"damping": 1}),
    "collapse": lasting({}, **BRIEF) | {"from": 1, "remove": {"firm_ids": [1]}},
    "no_sd": {"from": 19, "lasting": {"change": {"fixed_cost.sd": {"add": -500}}}},
}


@pytest.fixture(scope="module")
def study():
    return Study.open(reference() | {"counterfactuals": SCENARIOS})


@pytest.fixture(scope="module")
def run(study):
    """Runs a scenario at the true costs, with fitted policies."""
    fit = study.model.evaluate(study.problem)

    def scenario(name):
        with study.running("cpu"):
            outputs = study.model.counterfactual(study.problem, fit, name)
        return outputs, {table.name: table.frame for table in outputs.tables}

    return scenario


def test_a_larger_market_moves_the_industry_as_in_the_exact_game(study, run):
    outputs, tables = run("growth")
    products = study.simulated().tables["products"].query("market_ids == '19'")
    game = exact_game(study.config, REFERENCE)
    found = compared(tables["path"], game, {"market_size": 1.2}, products)
    assert not outputs.failure and [figure.name for figure in outputs.figures] == ["path"]
    assert (found[["used", "level used"]] < 1).all(axis=None), found
    long_run = tables["long_run"].set_index("statistic")
    assert list(long_run) == ["fitted", "before", "after", "change"]
    assert long_run["change"]["price"] == pytest.approx(found["change"]["long run", "price"])
    assert list(tables["solver"]) == ["game", "round", "decision", "rate", "target_rate"]
    assert len(tables["solver"]) == 2 * 16 * 4
    for side, exact in {"before": game, "after": changed_game(game, {"market_size": 1.2})}.items():
        assert_allclose(tables["values"][f"value_{side}"], exact_values(exact, products), rtol=0.03)


@pytest.mark.parametrize("name", ["nothing", "same"])
def test_no_change_changes_nothing_exactly(run, name):
    _, tables = run(name)
    assert_array_equal(tables["path"]["after"], tables["path"]["before"])
    assert_array_equal(tables["values"]["value_after"], tables["values"]["value_before"])
    assert not tables["long_run"]["change"].any()


def test_entry_undoes_the_loss_of_a_firm(run):
    _, tables = run("collapse")
    firms = tables["path"].query("statistic == 'firms'").eval("after - before").to_numpy()
    assert firms[0] == -1 and abs(firms[-10:].mean()) < 0.15


def test_a_game_that_does_not_settle_fails_and_shows_only_its_rounds(run):
    with collect_warnings() as warnings:
        outputs, tables = run("subsidy")
    assert "smaller `damping`" in outputs.failure and list(tables) == ["solver"]
    assert any("enter in order to be scrapped" in warning for warning in warnings)


def test_an_sd_taken_below_zero_is_not_solved(run):
    with pytest.raises(telecli.NotConvergedError, match=r"`fixed_cost\.sd` is blank, or not above"):
        run("no_sd")


def test_a_killed_solve_resumes_at_its_last_round(run, monkeypatch):
    _, whole = run("nothing")
    one_round, calls = solver._one_round, []

    def killed_in_the_third(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return one_round(*arguments)

    monkeypatch.setattr(solver, "_one_round", killed_in_the_third)
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    with checkpoints.stored_in(MemoryStore()):
        with pytest.raises(KeyboardInterrupt):
            run("nothing")
        _, resumed = run("nothing")
    assert len(calls) == 5
    assert np.array_equal(resumed["path"]["after"], whole["path"]["after"])


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"lasting": {}, "deviate": {"firm_ids": [1]}}, "cannot be combined"),
        ({"lasting": {}, "static": {}}, "cannot be combined"),
        ({"lasting": {"change": {"entry_cost": {"add": 1}}}}, "Did you mean `entry_cost"),
        ({"lasting": {"change": {"discount": {"set": 0.5}}}}, "only the eight dynamic costs"),
        ({"lasting": {"change": {"entry_cost.sd": {"multiply": 0}}}}, "must stay above 0"),
        ({"lasting": {"change": {"market_size": {"set": "big"}}}}, "is not a number"),
    ],
)
def test_validate_refuses(study, scenario, message):
    config = reference() | {"counterfactuals": {"x": {"from": 19} | scenario}}
    with pytest.raises(telecli.InputError, match=message):
        telecli.validate(config, data=study.simulated().tables)
