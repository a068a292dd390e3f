"""The shipped Huang fit, and one value and gradient beside NumPy with finite differences."""

from itertools import cycle

import numpy as np

from benchmarks.harness import ROOT, Row, time_functions, time_telecli
from benchmarks.peers.huang_numpy import Baseline
from telecli.models.nonlinear_pricing.likelihood import Likelihood
from telecli.workflows.study import Study

CONFIG = ROOT / "configs/huang2007.yaml"


def run(scratch):
    problem = Study.open(CONFIG).problem
    truth, likelihood = problem.settings.to_evaluate(), Likelihood(problem, problem.market)
    baseline = Baseline(problem, likelihood.solve(truth).unknowns)

    def ours(vector):
        solution = likelihood.solve(vector)
        return solution.log_likelihood, (likelihood.gradient(solution) * vector)[vector != 0]

    (value, gradient), (their_value, their_gradient) = (
        ours(truth),
        baseline.value_and_gradient(truth),
    )
    assert abs(value - their_value) < 1e-5
    np.testing.assert_allclose(gradient, their_gradient, rtol=1e-3, atol=0.05)
    # Each call is one search step of 0.3% away from the last, from which it starts.
    mine, theirs = cycle([truth * 1.003, truth]), cycle([truth * 1.003, truth])
    timing, peer = time_functions(
        lambda: ours(next(mine)), lambda: baseline.value_and_gradient(next(theirs))
    )
    yield Row("Huang market, value and gradient", timing, "NumPy, differences", peer, "20x")
    cold, warm = time_telecli("estimate", CONFIG)
    yield Row("Huang fit with report, cold", cold, target="30 s")
    yield Row("Huang fit with report, warm", warm, target="12 s")
