"""Three hot kernels beside the machine's limit: their exponentials alone, on every core."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.cases.logit import ELECTRICITY
from benchmarks.downloads import electricity
from benchmarks.harness import ROOT, Row, Timing, time_function
from telecli.engines.kernel_regression import kernel_regression
from telecli.engines.shards import allowed_threads, jit_for_shards, map_on_cores
from telecli.models.time_varying_logit import filtering, surrogate
from telecli.workflows.study import Study

WIDTH, ROUNDS = 4096, 20_000


def _exponentials(x):
    return jax.lax.fori_loop(0, ROUNDS, lambda _, x: jnp.exp(-x), x)


def _row(name, function, count, dtype):
    kernel, inputs = (
        jit_for_shards(_exponentials, optimised=True),
        [np.ones(WIDTH, dtype)] * allowed_threads(),
    )
    limit = time_function(lambda: jax.block_until_ready(map_on_cores(kernel, inputs)))
    rate = WIDTH * ROUNDS * len(inputs) / limit.seconds
    peer = f"{count / 1e6:,.0f} million exponentials at {rate / 1e9:.1f} billion a second"
    return Row(name, time_function(function, repeats=3), peer, Timing(count / rate))


def run(scratch):
    config = {"model": "logit", "spec": ELECTRICITY, "estimation": {"draws": 600}}
    problem = Study.open(config, data={"choices": electricity()}).problem
    sample, count = problem.sample, 600 * (problem.observed.choices.available.sum(axis=0) - 1).sum()
    weights, point = sample.blocked(np.ones(sample.n_units)), np.full(len(sample.to_user), 0.1)
    yield _row(
        "mixed logit, value and gradient",
        lambda: jax.block_until_ready(sample.evaluate(point, weights)),
        count,
        np.float64,
    )

    problem = Study.open(ROOT / "configs/thacker2016_time_varying.yaml").problem
    data, passes = (
        filtering.Evidence.of(problem, surrogate.posterior_mode(problem)),
        allowed_threads(),
    )
    plain, parameters = (
        filtering.Filter("bootstrap", 10_000, "float32"),
        problem.settings.to_evaluate(),
    )
    count = passes * 10_000 * len(problem.groups.row) * (problem.cells.available.shape[1] - 1)
    yield _row(
        "bootstrap filter in float32, a pass a core",
        lambda: plain.passes(parameters, data, passes, [0]),
        count,
        np.float32,
    )

    points = np.random.default_rng(0).normal(size=(20_000, 22))
    yield _row(
        "kernel regression, 20,000 rows",
        lambda: kernel_regression(points, points[:, 0], np.ones(20_000)),
        20_000**2,
        np.float64,
    )
