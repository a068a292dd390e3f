"""Petrin's minivans beside pyblp, and a calibrated merger: whole processes with a cold cache.

pyblp's whole fit of the minivans takes too long, so a few of its evaluations are timed and scaled
up. Its count of evaluations is that of its optimiser, SciPy's BFGS, run here on telecli's
objective, which is the same function. Its set-up and standard errors are left out.
"""

import json
import math
from pathlib import Path

import pandas as pd
import yaml
from scipy.optimize import minimize

from benchmarks.harness import REPEATS, Row, Timing, time_cold, time_python
from benchmarks.peers.blp_specs import DATA, PETRIN
from telecli.models.blp.estimator import inversion_of
from telecli.models.blp.gmm.criterion import Criterion
from telecli.models.blp.gmm.search import concentrated_parameters
from telecli.models.blp.gmm.starts import starting_values
from telecli.workflows.study import Study

TIMED_EVALUATIONS = 2
MINIVANS = PETRIN | {"report": {"pairwise": False}}  # pyblp is not asked for any elasticities
CALIBRATED = {
    "model": "blp",
    "spec": {"linear": "0 + prices", "nests": "mushy", "inside_shares": True},
    "estimation": {
        "calibrate": {
            "lerner": {"margin": 0.3, "where": {"firm_ids": 1}},
            "market": {"elasticity": -1.4},
            "switch": {
                "diversion": 0.04,
                "where": {"product_ids": "F1B06"},
                "to": {"product_ids": "F1B07"},
            },
        }
    },
    "counterfactuals": {"merger": {"merge": [[1, 2]]}},
}


def run(scratch: Path):
    yield _calibrated_merger(scratch)
    yield _minivans(scratch)


def _written(scratch, config):
    (path := scratch / "merger.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def _calibrated_merger(scratch):
    products = pd.read_csv(DATA / "nevo_products.csv").query("market_ids == 'C01Q1'")
    products.to_csv(scratch / "market.csv", index=False)
    path = _written(scratch, CALIBRATED | {"data": {"products": str(scratch / "market.csv")}})
    ours = time_cold("simulate", "counterfactual", path, "--no-report", repeats=REPEATS)
    assert json.loads(ours.stdout)["converged"]
    return Row("calibrated merger, CSV to screens and prices, cold", ours, target="under 4 s")


def _minivans(scratch):
    ours = time_cold("estimate", _written(scratch, MINIVANS), "--no-report")
    peer = time_python("benchmarks.peers.blp_pyblp", "minivans", TIMED_EVALUATIONS, repeats=1)
    timed, (at_start, at_end, evaluations) = json.loads(peer.stdout), _search_by_bfgs()
    assert math.isclose(timed["objective"], at_start, rel_tol=1e-6)
    assert math.isclose(json.loads(ours.stdout)["objective"], at_end, rel_tol=1e-4)
    scaled = Timing(evaluations * timed["evaluation_seconds"], peer.peak_mb)
    label = f"tuned pyblp, {TIMED_EVALUATIONS} evaluations scaled to {evaluations}"
    return Row("Petrin's minivans, cold", ours, label, scaled, "20x, under 1.5 GB")


def _search_by_bfgs():
    """The objective at the start and at the end, and the evaluations in both steps."""
    study = Study.open(MINIVANS)
    with study.running():
        problem, sample = study.problem, study.problem.sample()
        start, concentrated = (
            starting_values(problem, sample),
            concentrated_parameters(problem, sample),
        )
        criterion = Criterion(problem, inversion_of(problem), sample, start, concentrated)
        x, evaluations, objectives = start[criterion.searched], 0, []
        for _ in range(2):
            criterion = criterion.reweighted(criterion.at(x))
            objectives.append(criterion.at(x).objective)
            found = minimize(_with_gradient, x, (criterion,), "BFGS", True, options={"gtol": 1e-4})
            x, evaluations = found.x, evaluations + found.nfev
    return objectives[0], found.fun, evaluations


def _with_gradient(x, criterion):
    residuals, slopes = criterion(x)
    return residuals @ residuals, 2 * slopes.T @ residuals
