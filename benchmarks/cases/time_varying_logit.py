"""The shipped config, the plain filter's throughput, and effective draws a second."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import telecli
from benchmarks.harness import (
    DEVICE,
    ROOT,
    Row,
    Timing,
    time_function,
    time_functions,
    time_telecli,
)
from benchmarks.peers import numpy_particle_filter
from telecli.engines.shards import allowed_threads
from telecli.models.time_varying_logit import estimator, filtering, surrogate
from telecli.workflows.study import Study

CONFIG = ROOT / "configs/thacker2016_time_varying.yaml"
PARTICLES = 10_000


def run(scratch: Path) -> Iterator[Row]:
    config = telecli.simulate_data(CONFIG, out=scratch).folder / "synthetic.yaml"
    cold, warm = time_telecli("estimate", config)
    yield Row("time-varying logit, 296,000 choices, with report, cold", cold, target="15 s, 2 GB")
    yield Row("time-varying logit, 296,000 choices, with report, warm", warm)
    study = Study.open(config)
    with study.running(DEVICE):
        yield from _filters(study.problem)
        yield _samplers(config)


def _periods(problem) -> Iterator[tuple]:
    utility, sums = problem.observed.utility, np.asarray(problem.cells.sums)
    for t in range(len(problem.times)):
        rows, counts = problem.groups.within(t)
        at = problem.observed.regressors.take(rows)
        terms = np.stack([utility.values(unit, at) for unit in np.eye(len(utility.names))], axis=1)
        yield terms[utility.others] - terms[utility.base], counts, sums[t]


def _filters(problem) -> Iterator[Row]:
    parameters, periods = problem.settings.to_evaluate(), list(_periods(problem))
    data, rng = (
        filtering.Evidence.of(problem, surrogate.posterior_mode(problem)),
        np.random.default_rng(0),
    )
    theirs, side_by_side = [], allowed_threads()  # as chains run

    def peer() -> None:
        theirs.append(numpy_particle_filter.log_likelihood(periods, parameters, PARTICLES, rng))

    for precision, target in (("float32", "10x"), ("float64", "")):
        filter_, ours = filtering.Filter("bootstrap", PARTICLES, precision), []

        def passes(filter_=filter_, ours=ours) -> None:
            ours += [
                total for total, _ in filter_.passes(parameters, data, side_by_side, [len(ours)])
            ]

        timing, baseline = time_functions(passes, peer, calls=1)
        noise = np.sqrt((np.var(ours, ddof=1) + np.var(theirs, ddof=1)) / 2)
        assert abs(np.mean(ours) - np.mean(theirs)) < 4 * noise, (ours, theirs)
        each = replace(timing, seconds=timing.seconds / side_by_side)
        yield Row(
            f"bootstrap filter, a pass of 10,000 particles, {precision}",
            each,
            "NumPy on the same cells, in blocks, float64",
            baseline,
            target,
        )


def _samplers(config: Path) -> Row:
    def thousand_effective(overrides: dict) -> tuple[Timing, object]:
        problem, fits = Study.open(config, overrides).problem, []
        timing = time_function(
            lambda: fits.append(estimator.estimate(problem)), repeats=1, warm_up=False
        )
        return replace(timing, seconds=timing.seconds * 1000 / fits[0].state["ess"].min()), fits[0]

    estimator.estimate(Study.open(config).problem)  # compiles what both methods share
    runs = [thousand_effective({"seed": seed}) for seed in range(1, 6)]
    ours, exact = sorted(runs, key=lambda run: run[0].seconds)[len(runs) // 2]
    peer, chain = thousand_effective({"estimation.method": "particle"})
    errors = exact.std_errors * np.sqrt(1 / exact.state["ess"] + 1 / chain.state["ess"])
    assert (abs(exact.estimates - chain.estimates) < 4 * errors).all()
    name = "our guided particle MCMC, at its default 200,000 draws"
    return Row("time-varying logit, 1,000 effective draws", ours, name, peer, "100x")
