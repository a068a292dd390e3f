"""Bootstrap draws: markets or clusters are resampled, and surveys get a normal error."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.engines.blocks import Padding
from telecli.engines.gmm import covariance_root
from telecli.errors import InputError, listing
from telecli.models.blp.calibration import targets
from telecli.models.blp.estimator import inversion_of, point_estimates
from telecli.models.blp.gmm.inversion import Solution
from telecli.models.blp.gmm.sample import Sample
from telecli.models.blp.gmm.search import Search
from telecli.models.blp.problem import Problem
from telecli.models.resampling import Units, resampling_counts
from telecli.results import Fit

DRAW_TOLERANCE = 1e-10  # a draw needs far fewer digits than the spread of the draws

_DUMMY_ADVICE = "Dummies for markets or rare groups belong in `spec.absorb`."


def units(problem: Problem) -> Units:
    if problem.targets:
        raise InputError(
            "a calibrated run has no sampling error to bootstrap. To see how much the results "
            "depend on a target, calibrate again with other values for it.",
            key=targets.KEY,
        )
    fitted, cluster = problem.demand.products[problem.has_moments], problem.config.spec.cluster
    if cluster:
        return Units("cluster", pd.unique(fitted[cluster]), "Add data.", "spec.cluster")
    advice = "Add markets, or name a column of independent groups of products in `spec.cluster`."
    return Units("market", pd.unique(fitted["market_ids"]), advice)


def method(problem: Problem) -> str:
    cluster = problem.config.spec.cluster
    resampled = f"clusters (`{cluster}`)" if cluster else "markets"
    sentences = [f"Resamples {resampled} with replacement."]
    if problem.surveys:
        sentences.append("Each survey keeps its markets, and its values get a normal error.")
    sentences.append("Agents are held, so integration error is left out.")
    return " ".join([*sentences, "Derived values are for the observed markets."])


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    sample = _resampled(problem, rng)
    if sample.dropped.any() or sample.shortage():
        lost = listing(problem.demand.layout.named(sample.dropped)) or "an instrument"
        return replace(fit, failure=f"The draw has no variation in {lost}. {_DUMMY_ADVICE}")
    if problem.surveys:
        noise = rng.normal(size=len(sample.surveyed))
        errors = covariance_root(fit.state["micro_covariance"]) @ noise
        sample = replace(sample, surveyed=sample.surveyed + errors)
    theta, delta = fit.estimates[problem.demand.layout.nonlinear], fit.state["delta"]
    near = Solution(theta, delta, np.zeros((len(delta), len(theta))), failed=np.zeros(0, int))
    tolerance = max(DRAW_TOLERANCE, problem.config.estimation.tolerance)
    search = Search(problem, inversion_of(problem), "draw", tolerance)
    return point_estimates(search.fit(sample, fit.estimates, near), problem.settings.free)


def _resampled(problem: Problem, rng: np.random.Generator) -> Sample:
    unit = problem.demand.padding.group if problem.cluster is None else problem.cluster
    rows = np.repeat(np.arange(len(unit)), resampling_counts(unit, rng).astype(int))
    if problem.cluster is None:
        return problem.sample(rows)
    copy = Padding.of(rows).slot  # each copy of a cluster is a cluster of its own
    _, cluster = np.unique(copy * (unit.max() + 1) + unit[rows], return_inverse=True)
    return problem.sample(rows, cluster)
