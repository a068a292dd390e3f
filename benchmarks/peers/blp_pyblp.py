"""pyblp at its fastest settings. `CASE [FOLDER]` prints its objective and timings as JSON."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyblp
from pyblp import Formulation

from benchmarks.peers.blp_specs import DATA

REFITS = 5
TUNED = {
    "iteration": pyblp.Iteration("lm", compute_jacobian=True),
    "fp_type": "linear",
    "delta_behavior": "last",
    "optimization": pyblp.Optimization("bfgs", {"gtol": 1e-5}),
    "method": "1s",
}


def read(stem):
    return [pd.read_csv(f"{stem}{name}.csv") for name in ("products", "agents")]


def nevo_problem(products, agents):
    linear = Formulation("0 + prices", absorb="C(product_ids)")
    formulas = linear, Formulation("1 + prices + sugar + mushy")
    demographics = Formulation("0 + income + income_squared + age + child")
    return pyblp.Problem(formulas, products, demographics, agents)


def nevo():
    pi = [
        [5.4819, 0, 0.2037, 0],
        [15.8935, -1.2, 0, 2.6342],
        [-0.2506, 0, 0.0511, 0],
        [1.265, 0, -0.8091, 0],
    ]
    sigma = np.diag([0.3302, 2.4526, 0.0163, 0.2441])
    return nevo_problem(*read(DATA / "nevo_")).solve(sigma, pi, **TUNED)


def refit_seconds(fit):
    """The mean time of a refit on resampled markets, started from the estimates."""
    tables, rng, started = read(DATA / "nevo_"), np.random.default_rng(0), time.perf_counter()
    markets = tables[0]["market_ids"].unique()
    for _ in range(REFITS):
        drawn = pd.DataFrame({"market_ids": rng.choice(markets, len(markets))}).reset_index()
        copies = [drawn.merge(table).assign(market_ids=lambda f: f["index"]) for table in tables]
        nevo_problem(*copies).solve(fit.sigma, fit.pi, **TUNED)
    return (time.perf_counter() - started) / REFITS


def automobiles():
    formulas = (
        Formulation("1 + hpwt + air + mpd + space"),
        Formulation("1 + prices + hpwt + air + mpd + space"),
        Formulation("1 + log(hpwt) + air + log(mpg) + log(space) + trend"),
    )
    products, agents = read(DATA / "blp_")
    demographics = Formulation("0 + I(1 / income)")
    return pyblp.Problem(formulas, products, demographics, agents, costs_type="log").solve(
        np.diag([3.612, 0, 4.628, 1.818, 1.050, 2.056]),
        np.c_[[0, -43.501, 0, 0, 0, 0]],
        costs_bounds=(0.001, None),
        W_type="clustered",
        se_type="clustered",
        initial_update=True,
    )


def simulated(folder):
    products, agents = read(f"{Path(folder)}/")
    formulas = Formulation("1 + prices + x + y + z"), Formulation("0 + x + y + z")
    # Plain BFGS overshoots from these starts and never recovers; L-BFGS-B is also quicker here.
    options = TUNED | {"optimization": pyblp.Optimization("l-bfgs-b", {"gtol": 1e-5, "ftol": 0})}
    return pyblp.Problem(formulas, products, agent_data=agents).solve(np.eye(3) / 2, **options)


if __name__ == "__main__":
    pyblp.options.verbose = False
    case, *arguments = sys.argv[1:]
    cases = {"nevo": nevo, "refits": nevo, "automobiles": automobiles, "simulated": simulated}
    fit = cases[case](*arguments)
    seconds = refit_seconds(fit) if case == "refits" else None
    print(json.dumps({"objective": fit.objective.item(), "refit_seconds": seconds}))
