"""Maximum likelihood: whole commands, and one refit of seven users beside plain SciPy."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Row, time_function, time_telecli
from benchmarks.peers.connection_demand_scipy import refit
from telecli.models.connection_demand.model import MODEL
from telecli.workflows.study import Study

CONFIG = ROOT / "configs/beckert2005.yaml"


def run(scratch: Path) -> Iterator[Row]:
    problem = Study.open(CONFIG, {"spec.min_convenience": 1e-9}).problem  # the peer cannot censor
    fit = MODEL.estimate(problem)

    def ours():
        return MODEL.resample(problem, fit, np.random.default_rng(0))

    draw = ours()

    def theirs():
        rows = ((draw.state["drawn"][g.rows], fit.estimates[g.place]) for g in problem.groups)
        return sum(refit(problem.connections, problem.z, *user)[1] for user in rows)

    assert abs(theirs() - draw.objective) < 1e-3
    peer = time_function(theirs, repeats=1, warm_up=False)
    yield Row("connection_demand: refit of 7 users", time_function(ours), "SciPy", peer, "8x")

    for users, target in ((7, ""), (70, "10 s")):
        size = f"simulate.users={users}"
        cold, warm = time_telecli("estimate", CONFIG, "--set", size, "--no-report")
        assert json.loads(cold.stdout)["converged"]
        yield Row(f"connection_demand: {users} users, cold", cold, target=target)
        yield Row(f"connection_demand: {users} users, warm", warm)
