"""pyblp at its fastest settings. `CASE [FOLDER]` prints its objective and timings as JSON."""

import functools
import json
import math
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyblp
from pyblp import Formulation

from benchmarks.peers.blp_specs import DATA, PETRIN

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


def minivan_moments():
    """Petrin's ten moments. Each is a ratio of two means over agents and choices."""
    survey = PETRIN["spec"]["micro"]["CEX"]
    asked = pyblp.MicroDataset(
        "CEX", survey["observations"], lambda t, p, a: np.ones((a.size, 1 + p.size))
    )
    products, agents = (table.groupby("market_ids") for table in read(DATA / "petrin_"))

    def on_cells(reference, t):
        subject, name = reference.split(".")
        if subject == "agent":
            return agents.get_group(t)[[name]].to_numpy(float)
        return np.r_[0, products.get_group(t).assign(inside=1)[name]]

    @functools.cache
    def part(*references):
        factors = {t: [on_cells(r, t) for r in references] for t in products.groups}
        return pyblp.MicroPart(
            " * ".join(references),
            asked,
            lambda t, p, a: math.prod(factors[t], start=np.ones((a.size, 1 + p.size))),
        )

    return [
        pyblp.MicroMoment(
            name,
            moment["value"],
            [part(moment["mean"], moment["given"]), part(moment["given"])],
            lambda v: v[0] / v[1],
            lambda v: [1 / v[1], -v[0] / v[1] ** 2],
        )
        for name, moment in survey["moments"].items()
    ]


def minivans(evaluations):
    """The objective at the starting values, and the mean time of an evaluation in the search.

    Each point is a hundredth away from the last, so the inversion starts as well as it can.
    """
    spec, start = PETRIN["spec"], np.array(list(PETRIN["estimation"]["start"].values()))
    formulas = [Formulation(spec[name]) for name in ("linear", "random", "costs")]
    products, agents = read(DATA / "petrin_")
    demographics = Formulation(f"0 + {spec['demographics']}")
    problem = pyblp.Problem(formulas, products, demographics, agents, costs_type="log")
    sigma, pi, seconds = np.zeros(11), np.zeros((11, 4)), []
    sigma[[0, 2, 3, 4, 5, 6]], pi[1, :3], pi[7:, 3] = np.split(start, [6, 9])

    def timed_steps(initial, bounds, objective, count_iteration):
        for step in range(1, int(evaluations) + 1):
            started = time.perf_counter()
            objective(initial * (1 + step / 100))
            seconds.append(time.perf_counter() - started)
        return initial, True

    fit = problem.solve(
        np.diag(sigma),
        pi,
        micro_moments=minivan_moments(),
        W_type="clustered",
        se_type="clustered",
        method="1s",
        delta_behavior="last",
        fp_type="linear",
        iteration=pyblp.Iteration("squarem", {"atol": 1e-13}),
        optimization=pyblp.Optimization(timed_steps),
        check_optimality="gradient",
    )
    return {"objective": fit.objective.item(), "evaluation_seconds": np.mean(seconds)}


def simulated(folder):
    products, agents = read(f"{Path(folder)}/")
    formulas = Formulation("1 + prices + x + y + z"), Formulation("0 + x + y + z")
    # Plain BFGS overshoots from these starts and never recovers; L-BFGS-B is also quicker here.
    options = TUNED | {"optimization": pyblp.Optimization("l-bfgs-b", {"gtol": 1e-5, "ftol": 0})}
    return pyblp.Problem(formulas, products, agent_data=agents).solve(np.eye(3) / 2, **options)


if __name__ == "__main__":
    pyblp.options.verbose = False
    case, *arguments = sys.argv[1:]
    if case == "minivans":
        print(json.dumps(minivans(*arguments)))
        sys.exit()
    cases = {"nevo": nevo, "refits": nevo, "automobiles": automobiles, "simulated": simulated}
    fit = cases[case](*arguments)
    seconds = refit_seconds(fit) if case == "refits" else None
    print(json.dumps({"objective": fit.objective.item(), "refit_seconds": seconds}))
