"""Starting values for the likelihoods that can have several maxima, built on the plain logit's."""

import numpy as np

from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS, Preferences
from telecli.models.logit.problem import Problem

PANEL_STARTS, CLASS_STARTS = 5, 20
LARGEST_LOG = 50.0  # of a lognormal coefficient held in the plain logit
FIRST_SPREAD = 0.1  # for a term of unit size
COEFFICIENT_NOISE = 0.5  # the SD of the factor on each coefficient in a later start
SPREADS = (0.5, 2.0)  # of later starts, for a term whose SD within an occasion is 1
LEAST_LOGNORMAL = 0.05  # likewise, for the size of a lognormal coefficient


def start_count(problem: Problem) -> int:
    spec = problem.config.spec
    usual = PANEL_STARTS if spec.random and spec.panel else 1
    if spec.classes and spec.classes.count > 1:
        usual = CLASS_STARTS
    return problem.config.estimation.starts or usual


def starting_values(problem: Problem, plain: np.ndarray) -> list[np.ndarray]:
    """`plain` holds the plain logit's coefficients. `estimation.start` sets only the first."""
    starts = []
    for number in range(start_count(problem)):
        rng = np.random.default_rng([problem.config.seed, number])
        if problem.preferences.classes:
            defaults = _by_class(problem, plain, rng)
        else:
            defaults = _perturbed(problem, plain, rng) if number else _first(problem, plain)
        settings = problem.settings._replace(start={}) if number else problem.settings
        starts.append(settings.starting_from(defaults))
    return starts


def held_in_plain_logit(problem: Problem) -> dict[str, float]:
    """What the fixed parameters mean for the plain logit that the starts are built on."""
    preferences, settings = problem.preferences, problem.settings
    values = settings.starting_from(np.zeros(len(settings.names)))
    for position, sign in lognormal_signs(preferences).items():
        values[position] = sign * np.exp(min(values[position], LARGEST_LOG))
    held = ~settings.free[preferences.coefficients].any(axis=0)
    coefficients = values[preferences.coefficients].mean(axis=0)
    if preferences.price_term is not None:  # b = -a w is known only if a is, or if w is 0
        price = preferences.common.start + preferences.price_term
        in_money = np.arange(len(held)) != price
        held &= held[price] | (coefficients == 0)
        coefficients[in_money] *= -coefficients[price]
    names = preferences.utility.names
    return {names[position]: coefficients[position] for position in np.flatnonzero(held)}


def lognormal_signs(preferences: Preferences) -> dict[int, float]:
    """By position among the parameters."""
    tastes = preferences.tastes
    return {
        preferences.common.start + term: LOGNORMAL_SIGNS[kind]
        for term, kind in zip(tastes.terms, tastes.kinds, strict=True)
        if kind in LOGNORMAL_SIGNS
    }


def _first(problem: Problem, plain: np.ndarray) -> np.ndarray:
    """Near the plain logit itself: small spreads, lambdas of 1 and no differences in scale."""
    preferences, start = problem.preferences, _locations(problem, plain)
    spreads = [FIRST_SPREAD if row == column else 0.0 for row, column in preferences.tastes.entries]
    start[preferences.spreads] = spreads * problem.sample.units[preferences.spreads]
    return start


def _perturbed(problem: Problem, plain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    preferences, tastes = problem.preferences, problem.preferences.tastes
    factors = 1 + COEFFICIENT_NOISE * rng.standard_normal(len(plain))
    keeping_sign = list(lognormal_signs(preferences))
    per_money = 1.0
    if preferences.price_term is not None:
        price = preferences.common.start + preferences.price_term
        keeping_sign.append(price)
        per_money = abs(_price_coefficient(problem, plain))
    factors[keeping_sign] = abs(factors[keeping_sign])
    diagonal = rng.uniform(*SPREADS, len(tastes.terms))
    for m, (term, kind) in enumerate(zip(tastes.terms, tastes.kinds, strict=True)):
        if kind not in LOGNORMAL_SIGNS:  # the spread of a log has no unit
            diagonal[m] /= per_money * within_occasion_sd(problem, term) or 1.0
    start = _locations(problem, plain * factors)
    start[preferences.spreads] = [diagonal[m] if m == k else 0.0 for m, k in tastes.entries]
    return start


def _by_class(problem: Problem, plain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equal classes are a stationary point, so every start is perturbed, the first too."""
    classes, start = problem.preferences.classes, np.zeros(len(problem.preferences.names))
    assert classes
    factors = 1 + COEFFICIENT_NOISE * rng.standard_normal(classes.coefficients.shape)
    factors[:, classes.shared] = 1.0
    # A constant that offsets a trait's mean, as of a year, must move with that trait's slope.
    to_standard = problem.sample.to_standard[: len(plain), classes.coefficients[0]]
    start[classes.coefficients] = np.linalg.solve(to_standard, (to_standard @ plain * factors).T).T
    return start


def within_occasion_sd(problem: Problem, term: int) -> float:
    """Of a common term, among the available alternatives."""
    regressors = problem.observed.regressors
    variances = regressors.z[term].var(axis=0, where=regressors.available)
    return float(np.sqrt(variances.mean()))


def _price_coefficient(problem: Problem, coefficients: np.ndarray) -> float:
    """In WTP space. A random one must be negative, and no other may be 0."""
    preferences, term = problem.preferences, problem.preferences.price_term
    assert term is not None
    price = coefficients[preferences.common.start + term]
    least = LEAST_LOGNORMAL / (within_occasion_sd(problem, term) or 1.0)
    return min(price, -least) if term in preferences.tastes.terms else price or -least


def _locations(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """All the parameters, with the plain logit's coefficients in the form that they take here.

    In WTP space they are ratios to the price's, and a lognormal one is the log of its size.
    """
    preferences, z = problem.preferences, problem.observed.regressors.z
    coefficients, per_money = coefficients.copy(), np.ones(len(coefficients))
    if preferences.price_term is not None:
        position = preferences.common.start + preferences.price_term
        coefficients[position] = _price_coefficient(problem, coefficients)
        per_money[np.arange(len(per_money)) != position] = -coefficients[position]
    start = np.zeros(len(preferences.names))
    start[: len(coefficients)] = coefficients / per_money
    start[preferences.lambdas] = 1.0
    for position, sign in lognormal_signs(preferences).items():
        size = z[position - preferences.common.start].std(axis=0).mean() * abs(per_money[position])
        least = LEAST_LOGNORMAL / size if size else 1.0
        start[position] = np.log(max(sign * start[position], least))
    return start
