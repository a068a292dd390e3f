"""Several starts: a better maximum on real data, one compilation, and resuming."""

import subprocess

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.downloads import swissmetro
from telecli import checkpoints
from telecli.models.logit import estimator
from telecli.models.logit.likelihoods import maximisation
from tests.models.logit import brute_force as bf
from tests.support import MemoryStore, compilations, problem_of

VARIED = bf.market(dispersion=0.8)
MIXED = bf.SPEC | {"random": {"price": "negative_lognormal", "speed": "normal"}, "panel": "id"}
RANDOM_CONSTANTS = {
    "individual": "0",
    "alternative": "time + cost + train + car",
    "availability": "av",
    "random": dict.fromkeys(["time", "train", "car"], "normal"),
    "panel": "id",
}


def commuters():
    try:
        trips = swissmetro().query("PURPOSE in (1, 3) and CHOICE != 0")
    except subprocess.CalledProcessError:
        pytest.skip("the Swissmetro data could not be downloaded")
    modes = {1: "train", 2: "sm", 3: "car"}
    table = pd.DataFrame({"id": trips["ID"], "choice": trips["CHOICE"].map(modes)})
    for mode in modes.values():
        pays = (trips["GA"] == 0) | (mode == "car")  # a season ticket covers the others
        table[f"time_{mode}"] = trips[f"{mode.upper()}_TT"] / 100
        table[f"cost_{mode}"] = trips[f"{mode.upper()}_CO"].where(pays, 0) / 100
        table[f"av_{mode}"] = trips[f"{mode.upper()}_AV"]
        for marked in ("train", "car"):
            table[f"{marked}_{mode}"] = int(mode == marked)
    return table


@pytest.mark.parametrize("starts", [None, pytest.param(10, marks=pytest.mark.validation)])
def test_swissmetro_leaves_the_poor_maximum_of_the_first_start(starts):
    result = bf.fit(commuters(), {"starts": starts}, **RANDOM_CONSTANTS)
    table = result.tables["starts"]
    assert list(table["start"]) == list(range(1, (starts or 5) + 1))
    assert table["objective"][0] == pytest.approx(-3627.497, abs=0.001)
    assert result.converged
    assert result.objective > -3592.383
    assert result.parameters["sd.time"] > 3  # 1.98 at the poor one, and 3.55 by Biogeme
    reached = (table["objective"] > result.objective - 0.01).sum()
    assert any("Only one of" in text for text in result.warnings) == (reached == 1)


def mixed_problem(**estimation):
    config = {"model": "logit", "spec": MIXED, "estimation": {"draws": 100} | estimation}
    return problem_of(config, choices=VARIED)


def test_more_starts_keep_the_earlier_ones_and_compile_nothing():
    one, two = (estimator.estimate(mixed_problem(starts=n)) for n in (1, 2))
    with compilations() as names:
        five = estimator.estimate(mixed_problem())
    assert not names
    assert "start_objectives" not in one.state
    objectives = five.state["start_objectives"]
    assert len(objectives) == 5
    assert list(objectives[:2]) == list(two.state["start_objectives"])
    assert objectives[0] == one.objective
    assert five.objective == pytest.approx(objectives.max(), abs=1e-6)


def test_fixed_values_hold_in_every_start():
    problem = mixed_problem(starts=3, fixed={"sd.speed": 0.25})
    position = problem.settings.names.index("sd.speed")
    assert [end.parameters[position] for end in maximisation.maximise(problem).ends] == [0.25] * 3


def test_finished_starts_are_not_searched_again(monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_SAVES", 0)
    with checkpoints.stored_in(MemoryStore()):
        first = estimator.estimate(mixed_problem(starts=3))
        monkeypatch.setattr(maximisation, "climb", None)
        again = estimator.estimate(mixed_problem(starts=3))
    assert_allclose(again.estimates, first.estimates, rtol=0)
    assert_allclose(again.covariance, first.covariance, rtol=0)


def test_no_later_start_passes_off_a_lognormal_of_the_wrong_sign():
    result = bf.fit(VARIED, {"draws": 100}, **MIXED | {"random": {"price": "lognormal"}})
    assert not result.converged
    assert not result.tables["starts"]["converged"].any()
