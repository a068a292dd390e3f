"""Starting values for the likelihoods that can have several maxima, built on the plain logit's."""

import numpy as np

from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS, Preferences
from telecli.models.logit.problem import Problem

PANEL_STARTS = 5
FIRST_SPREAD = 0.1  # for a term of unit size
COEFFICIENT_NOISE = 0.5  # the SD of the factor on each coefficient in a later start
SPREADS = (0.5, 2.0)  # of later starts, for a term whose SD within an occasion is 1
LEAST_LOGNORMAL = 0.05  # likewise, for the size of a lognormal coefficient


def start_count(problem: Problem) -> int:
    spec = problem.config.spec
    usual = PANEL_STARTS if spec.random and spec.panel else 1
    return problem.config.estimation.starts or usual


def starting_values(problem: Problem, plain: np.ndarray) -> list[np.ndarray]:
    """`plain` holds the plain logit's coefficients. `estimation.start` sets only the first."""
    settings = problem.settings
    starts = [settings.starting_from(_first(problem, plain))]
    for number in range(1, start_count(problem)):
        rng = np.random.default_rng([problem.config.seed, number])
        starts.append(settings._replace(start={}).starting_from(_perturbed(problem, plain, rng)))
    return starts


def lognormal_signs(preferences: Preferences) -> dict[int, float]:
    """By position among the parameters."""
    tastes = preferences.tastes
    return {
        preferences.common.start + term: LOGNORMAL_SIGNS[kind]
        for term, kind in zip(tastes.terms, tastes.kinds, strict=True)
        if kind in LOGNORMAL_SIGNS
    }


def _first(problem: Problem, plain: np.ndarray) -> np.ndarray:
    """Near the plain logit itself: small spreads, and lambdas of 1."""
    preferences = problem.preferences
    spreads = [FIRST_SPREAD if row == column else 0.0 for row, column in preferences.tastes.entries]
    lambdas = [1.0] * len(preferences.nests.names)
    units = np.diag(problem.sample.to_user)[preferences.shape]
    return np.concatenate([_locations(problem, plain), np.array(spreads + lambdas) * units])


def _perturbed(problem: Problem, plain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    preferences, tastes = problem.preferences, problem.preferences.tastes
    factors = 1 + COEFFICIENT_NOISE * rng.standard_normal(len(plain))
    for position in lognormal_signs(preferences):
        factors[position] = abs(factors[position])
    diagonal = rng.uniform(*SPREADS, len(tastes.terms))
    for m, (term, kind) in enumerate(zip(tastes.terms, tastes.kinds, strict=True)):
        if kind not in LOGNORMAL_SIGNS:  # the spread of a log has no unit
            diagonal[m] /= within_occasion_sd(problem, term) or 1.0
    spreads = [diagonal[row] if row == column else 0.0 for row, column in tastes.entries]
    lambdas = np.ones(len(preferences.nests.names))
    return np.concatenate([_locations(problem, plain * factors), spreads, lambdas])


def within_occasion_sd(problem: Problem, term: int) -> float:
    """Of a common term, among the available alternatives."""
    regressors = problem.observed.regressors
    variances = regressors.z[term].var(axis=0, where=regressors.available)
    return float(np.sqrt(variances.mean()))


def _locations(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """The coefficients, with each lognormal one replaced by the log of its size."""
    locations, z = coefficients.copy(), problem.observed.regressors.z
    for position, sign in lognormal_signs(problem.preferences).items():
        size = z[position - problem.preferences.common.start].std(axis=0).mean()
        least = LEAST_LOGNORMAL / size if size else 1.0
        locations[position] = np.log(max(sign * coefficients[position], least))
    return locations
