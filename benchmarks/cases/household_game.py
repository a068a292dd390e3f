"""The two-step estimator: whole commands, and one refit beside plain SciPy."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Row, time_function, time_process, time_telecli
from benchmarks.peers.household_game_scipy import refit
from telecli.models.household_game.first_step import bandwidth
from telecli.models.household_game.model import MODEL
from telecli.workflows.study import Study

CONFIG = ROOT / "configs/huang2013.yaml"


def run(scratch: Path) -> Iterator[Row]:
    problem = Study.open(CONFIG).problem
    fit = MODEL.estimate(problem)

    def ours():
        return MODEL.resample(problem, fit, np.random.default_rng(0))

    draw = ours()
    sample = (*problem.regressors, problem.households.subscribers, draw.state["weights"])

    def theirs():
        return refit(*sample, bandwidth(problem), fit.estimates)

    assert abs(theirs() - draw.objective) < 0.05  # kinks leave optima this close together
    peer = time_function(theirs, repeats=1, warm_up=False)
    yield Row("household_game: refit of both steps", time_function(ours), "SciPy", peer, "8x")

    cold, warm = time_telecli("estimate", CONFIG, "--no-report")
    assert json.loads(cold.stdout)["converged"]
    yield Row("household_game: 3,489 households, cold", cold, target="6 s")
    yield Row("household_game: 3,489 households, warm", warm)

    command = [sys.executable, "-m", "telecli"]
    draws = time_process([*command, "bootstrap", CONFIG, "--draws", 200, "--no-report"], repeats=1)
    yield Row("household_game: 200 bootstrap draws", draws, target="40 s")
    large = [*command, "estimate", CONFIG, "--set", "simulate.households=35000", "--no-report"]
    yield Row("household_game: 35,000 households", time_process(large), target="20 s, 1.5 GB")
