"""Willingness to pay, and the distribution of each random coefficient."""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from telecli.messages import warn
from telecli.models.logit.derived.fitted import estimates_table, with_differences
from telecli.models.logit.derived.money import Money
from telecli.models.logit.likelihoods.preferences import BOUNDED, LOGNORMAL_SIGNS, Preferences
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Table

_POPULATION = 40_000  # Halton points that stand for the distribution of tastes
# A ratio jumps across its median when a draw's price coefficient passes through 0. No derivative
# sees that, so medians are differenced over this many standard errors.
MEDIAN_STEP = 0.2


def population(problem: Problem) -> np.ndarray:
    return problem.preferences.tastes.draws(1, _POPULATION)


def money_has_means(problem: Problem, fit: Fit) -> bool:
    """Warns if it has not, or if some people seem to like paying more."""
    money, preferences = problem.money, problem.preferences
    assert money and money.slopes is not None
    if preferences.classes:
        for c in np.flatnonzero(_by_class(problem, fit.estimates)[0] <= 0):
            warn(
                f"In class {c + 1}, utility does not fall with `{money.name}`, so that class's "
                "willingness to pay, and any surplus, are meaningless. Share the coefficient in "
                "`spec.classes.shared`, or use fewer classes."
            )
        return True
    alpha = _marginal_utility(problem, population(problem), fit.estimates)[0]
    has_means, share = money.has_moments(preferences, fit.estimates), np.mean(alpha <= 0)
    if not has_means and np.size(alpha) > 1:
        warn(
            f"The coefficient of `{money.name}` can come near 0, and {share:.1%} of people prefer "
            "higher prices. Willingness to pay and surplus then have no mean, so medians are "
            "reported. A `negative_lognormal` coefficient avoids this."
        )
    elif share:
        warn(
            f"Utility does not fall with `{money.name}`, so willingness to pay and surplus are "
            "meaningless. Check that prices vary independently of unobserved quality."
        )
    return has_means or np.size(alpha) == 1


def dislikes_paying(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """Whether utility falls with the price: for each class, or else for the median person."""
    if problem.preferences.classes:
        return _by_class(problem, parameters)[0] > 0
    alpha = _marginal_utility(problem, population(problem), parameters)[0]
    return np.array([np.median(alpha) > 0])


def _mean_slopes(problem: Problem) -> np.ndarray:
    assert problem.money and problem.money.slopes is not None
    return np.average(problem.money.slopes, axis=1, weights=problem.observed.weights)


def _marginal_utility(
    problem: Problem, draws: np.ndarray, parameters: np.ndarray
) -> tuple[np.ndarray, list]:
    """For the average occasion at each draw, with the random coefficients there."""
    money = problem.money
    assert money
    preferences, common = problem.preferences, parameters[problem.preferences.common]
    tastes = preferences.tastes.coefficients(common, parameters[preferences.spreads], draws)
    return money.marginal_utility(
        preferences, common, tastes, _mean_slopes(problem)[:, None]
    ), tastes


def _by_class(problem: Problem, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each class's marginal utility of money (C,), and its coefficients over that (C, terms)."""
    assert problem.money
    coefficients = parameters[problem.preferences.coefficients]
    alpha = -coefficients[:, problem.preferences.common][:, problem.money.terms] @ _mean_slopes(
        problem
    )
    with np.errstate(all="ignore"):
        return alpha, coefficients / alpha[:, None]


def drawn_values(problem: Problem, parameters: np.ndarray) -> dict[str, np.ndarray]:
    """Willingness to pay across the population, for the common terms in which it varies."""
    preferences, money = problem.preferences, problem.money
    if not (money and money.slopes is not None and preferences.tastes.terms):
        return {}
    alpha, tastes = _marginal_utility(problem, population(problem), parameters)
    drawn = dict(zip(preferences.tastes.terms, tastes, strict=True))
    in_money, common = preferences.price_term is not None, parameters[preferences.common]
    values = {
        name: drawn.get(term, common[term]) / (1.0 if in_money else alpha)
        for term, name in enumerate(preferences.utility.common.names)
        if term not in money.terms
    }
    return {name: value.ravel() for name, value in values.items() if np.ptp(value) > 0}


def willingness_to_pay(problem: Problem, fit: Fit) -> Table | None:
    money, preferences = problem.money, problem.preferences
    if money is None:
        return None
    if money.slopes is None:
        warn(money.nonlinear_note)
        return None
    use_means, utility = money_has_means(problem, fit), preferences.utility
    common = [t for t in range(len(utility.common.names)) if t not in money.terms]
    kept = [*(utility.n_own + term for term in common), *range(utility.n_own)]
    if not kept:
        return None
    keys = pd.DataFrame({"term": [utility.names[p].removeprefix("common.") for p in kept]})
    if preferences.classes:
        rows = with_differences(lambda values: _by_class(problem, values)[1][:, kept].ravel(), fit)
        keys = pd.DataFrame({"class": np.arange(1, preferences.classes.count + 1)}).merge(
            keys, how="cross"
        )
    elif preferences.price_term is not None:
        rows = with_differences(preferences.means, fit)[kept]
    elif use_means and (closed := _closed_form(preferences, money, _mean_slopes(problem))):
        rows = with_differences(closed, fit)[kept]
    else:
        average = np.mean if use_means else np.median
        ratios = partial(_simulated_ratios, problem, population(problem), average)
        rows = with_differences(ratios, fit, MEDIAN_STEP)[kept]
    note = f"In units of `{money.name}`, for one unit of the term."
    if preferences.tastes.terms:
        note += f" The {'mean' if use_means else 'median'} over people."
    if np.ptp(money.slopes, axis=1).any():
        note += " At the average occasion's price slope."
    return estimates_table("willingness_to_pay", "Willingness to pay", keys, rows, fit, note)


def _closed_form(preferences: Preferences, money: Money, slopes: np.ndarray) -> Callable | None:
    """Mean ratios, where the price coefficient is fixed or is one lognormal."""
    tastes = preferences.tastes
    random = [m for m, term in enumerate(tastes.terms) if term in money.terms]
    if random and (len(money.terms) > 1 or tastes.kinds[random[0]] not in LOGNORMAL_SIGNS):
        return None

    def ratios(parameters: np.ndarray) -> np.ndarray:
        common, shifted = parameters[preferences.common], parameters.copy()
        if not random:
            with np.errstate(all="ignore"):
                return preferences.means(parameters) / -(slopes @ common[money.terms])
        # E[f(eta) exp(-eta_m)] = E[exp(-eta_m)] E[f(eta - Cov(eta, eta_m))] for normal eta.
        m, covariance = random[0], tastes.covariance(parameters[preferences.spreads])
        shifted[preferences.common][list(tastes.terms)] -= covariance[m]
        inverse = np.exp(covariance[m, m] / 2 - common[money.terms[0]])
        return (
            preferences.means(shifted) * inverse / -(slopes[0] * LOGNORMAL_SIGNS[tastes.kinds[m]])
        )

    return ratios


def _simulated_ratios(
    problem: Problem, draws: np.ndarray, average: Callable, parameters: np.ndarray
) -> np.ndarray:
    preferences = problem.preferences
    alpha, tastes = _marginal_utility(problem, draws, parameters)
    ratios = parameters[: preferences.common.stop] * average(1 / alpha)
    for term, drawn in zip(preferences.tastes.terms, tastes, strict=True):
        ratios[preferences.common.start + term] = average(drawn / alpha)
    return ratios


def random_coefficients(problem: Problem, fit: Fit) -> list[Table]:
    preferences, tastes = problem.preferences, problem.preferences.tastes
    if not tastes.terms:
        return []
    common, spread = fit.estimates[preferences.common], fit.estimates[preferences.spreads]
    deviations = np.sqrt(np.diag(tastes.covariance(spread)))
    names = [preferences.utility.common.names[term] for term in tastes.terms]
    rows = [
        (name, *_distribution(kind, common[term], deviation))
        for name, term, kind, deviation in zip(names, tastes.terms, tastes.kinds, deviations)  # noqa: B905
    ]
    columns = ("mean", "sd", "p05", "median", "p95", "share_positive")
    frame = pd.DataFrame(rows, columns=["term", *columns])
    note = "The coefficients themselves, not their logs."
    if preferences.price_term is not None:
        note += " All but the price's are in money."
    title = "Random coefficients"
    tables = [
        Table("random_coefficients", title, frame, note, keys=("term",), bootstrapped=columns)
    ]
    if pairs := [(m, k) for m, k in tastes.entries if m != k]:

        def correlations(parameters: np.ndarray) -> np.ndarray:
            c = tastes.covariance(parameters[preferences.spreads])
            with np.errstate(all="ignore"):
                return np.array([c[m, k] / np.sqrt(c[m, m] * c[k, k]) for m, k in pairs])

        keys = pd.DataFrame([(names[m], names[k]) for m, k in pairs], columns=["term", "with"])
        note, values = (
            "For a lognormal coefficient, of its log.",
            with_differences(correlations, fit),
        )
        tables.append(
            estimates_table("correlations", "Correlations of tastes", keys, values, fit, note)
        )
    return tables


def _distribution(kind: str, location: float, deviation: float) -> tuple[float, ...]:
    """Mean, SD, three quantiles and the positive share, from those of eta."""
    reach = deviation * {"uniform": 0.9 * 3**0.5, "triangular": (1 - 0.1**0.5) * 6**0.5}.get(
        kind, NormalDist().inv_cdf(0.95)
    )
    quantiles = location + reach * np.array([-1, 0, 1])
    if sign := LOGNORMAL_SIGNS.get(kind):
        mean = np.exp(location + deviation**2 / 2)
        spread = mean * np.sqrt(np.expm1(deviation**2))
        return sign * mean, spread, *np.sort(sign * np.exp(quantiles)), float(sign > 0)
    if not deviation:
        positive = float(location > 0)
    elif kind in BOUNDED:
        t = np.clip(location / deviation / (3 if kind == "uniform" else 6) ** 0.5, -1, 1)
        positive = (1 + t) / 2 if kind == "uniform" else 0.5 + t - t * abs(t) / 2
    else:
        positive = NormalDist().cdf(location / deviation)
    return location, deviation, *quantiles, positive
