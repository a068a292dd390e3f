"""Whole fits, the series beside enumeration, and the search at ten times the size."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, Row, time_function, time_functions, time_telecli
from benchmarks.peers.durable_goods_numpy import Enumeration
from telecli.models.durable_goods.model import MODEL
from telecli.models.durable_goods.objective import Objective
from telecli.workflows.study import Study

CONFIG = ROOT / "configs/foncel_ivaldi1999.yaml"


def _against_enumeration(problem) -> Row:
    theta, offer, listed = problem.settings.to_evaluate(), problem.offer, problem.answers
    matrices = zip(problem.utility.designs.items(), (*problem.traits[:2], *offer[:2]), strict=True)
    design = {block: pd.DataFrame(matrix, columns=d.names) for (block, d), matrix in matrices}
    recent, usage = (problem.households[name].to_numpy() for name in ("recent", "usage"))
    peer = Enumeration(
        problem.settings.given, design, recent, offer.price, offer.rented, offer.call_price
    )
    bundle = pd.MultiIndex.from_arrays([peer.first, peer.second]).get_indexer(
        pd.MultiIndex.from_arrays([listed.first, listed.second])
    )
    answers = np.split(bundle, np.flatnonzero(np.diff(listed.household)) + 1)
    objective = Objective(problem, theta, np.ones(len(usage)))
    v = problem.utility.reduced(theta)[objective.free]
    assert abs(objective(v)[0] + peer.log_likelihood(usage, answers)) < 1e-8
    ours, theirs = time_functions(
        lambda: objective(v), lambda: peer.log_likelihood(usage, answers), calls=21
    )
    name = "durable_goods: value and gradient"
    return Row(name, ours, "NumPy enumeration, value alone", theirs, "30x")


def run(scratch: Path) -> Iterator[Row]:
    problem = Study.open(CONFIG).problem
    yield _against_enumeration(problem)

    for method, target in (("exact", "8 s, 2 GB"), ("sampled", "25 s, 2 GB")):
        setting = f"estimation.method={method}"
        cold, warm = time_telecli("estimate", CONFIG, "--set", setting, "--no-report")
        assert json.loads(cold.stdout)["converged"]
        yield Row(f"durable_goods: {method} fit and tables, cold", cold, target=target)
        yield Row(f"durable_goods: {method} fit and tables, warm", warm)

    large = Study.open(CONFIG, {"simulate.households": 15_000}).problem
    assert MODEL.estimate(large).converged
    yield Row(
        "durable_goods: search, 15,000 households",
        time_function(lambda: MODEL.estimate(large), repeats=1, warm_up=False),
        "1,500 households",
        time_function(lambda: MODEL.estimate(problem), repeats=1),
        "at least 0.083x",
    )
