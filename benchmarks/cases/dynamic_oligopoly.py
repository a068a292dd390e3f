"""The dynamic game: whole runs from CSV, and the forward simulation beside NumPy."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import telecli
from benchmarks.harness import DEVICE, ROOT, Row, time_function, time_process
from benchmarks.peers.oligopoly_numpy import discounted_profit
from telecli.models.dynamic_oligopoly.costs import COSTS, IS_SD
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, firm_values
from telecli.models.dynamic_oligopoly.rules import KINDS
from telecli.models.dynamic_oligopoly.simulator import REFERENCE
from telecli.models.dynamic_oligopoly.world import build_world
from telecli.workflows.study import Study

EXAMPLE = ROOT / "telecli/models/dynamic_oligopoly/example.yaml"
PLAIN_LOGIT = ROOT / "benchmarks/cases/oligopoly_plain_logit.yaml"
RECOVERY = {
    "simulate.industries": 2000,
    "simulate.periods": 10,
    "spec.policies": "quadratic",
    "estimation.decisions": 8192,
    "estimation.paths": 2,
}


def run(scratch: Path):
    timing, estimates = _whole_run(scratch / "recovery", EXAMPLE, RECOVERY)
    errors = abs(estimates[list(COSTS)] / pd.Series(REFERENCE)[list(COSTS)] - 1)
    assert (errors[~IS_SD] < 0.15).all() and (errors[IS_SD] < 0.25).all()
    yield Row("dynamic game, 2,000 solved industries, cold", timing, target="30 s")
    yield _forward_simulation()
    timing, _ = _whole_run(scratch / "plain logit", PLAIN_LOGIT, {})
    yield Row("dynamic game, the paper's size, plain logit, cold", timing, target="60 s")


def _whole_run(folder, config, settings):
    telecli.simulate_data(config, overrides=settings, out=folder)
    command = [sys.executable, "-m", "telecli", "estimate", folder / "synthetic.yaml"]
    options = ["--no-report", "--quiet", "--device", DEVICE, "--out", folder / "run"]
    timing = time_process([*command, *options], repeats=1)
    return timing, pd.read_csv(folder / "run/estimates.csv", index_col="parameter")["estimate"]


def _forward_simulation(paths=512, steps=50):
    """With the intercept-only policies and fixed attribute chances that the baseline has."""
    study = Study.open(PLAIN_LOGIT, {"spec.residuals": "zero", "spec.max_age": 1000})
    problem, rng = study.problem, np.random.default_rng(0)
    truth = {name: v for name, v in study.config.parameters.items() if "median" not in name}
    values = np.array([truth.get(name, 0.0) for name in problem.layout.names])
    world = build_world(problem, values[problem.layout.demand], None).with_estimates(
        problem, values
    )
    starts, found = Paths.of(0, 0, draw_seeds(rng, 1, paths)), {}
    age, quality = (
        np.tile(x[..., 0], (64, 1, 1)) for x in (world.devices.age, world.devices.quality)
    )
    costs = np.exp(truth["costs.const"] + np.array([0, truth["costs.premium"]]))
    qualities = truth["linear.const"] + np.array([0, truth["linear.premium"]])
    settings = (
        (
            *(expit(truth[f"{kind}.const"]) for kind in KINDS),
            world.rules.release_slots,
            world.rules.potential_entrants,
            expit(-1),
        ),
        qualities + truth["linear.prices"] * costs,
        truth["linear.age"],
        study.config.spec.market_size / -truth["linear.prices"],
        study.config.spec.discount,
    )

    def ours():
        found["ours"] = firm_values(world, [starts], steps, "")[0][:, 0]

    def baseline():
        blocks = (
            discounted_profit(age, quality.copy(), *settings, steps, rng)
            for _ in range(paths // 64)
        )
        found["numpy"] = np.concatenate(list(blocks))

    timings = time_function(ours, repeats=3), time_function(baseline, repeats=1, warm_up=False)
    error = np.hypot(found["ours"].std(), found["numpy"].std()) / np.sqrt(paths)
    assert abs(found["ours"].mean() - found["numpy"].mean()) < 4 * error
    name = f"forward simulation, {paths * steps:,} periods"
    return Row(name, timings[0], "NumPy, simpler policies", timings[1])
