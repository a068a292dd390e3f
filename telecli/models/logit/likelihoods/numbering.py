"""Classes have no order of their own. This gives them one, and finds those that are no class."""

from itertools import combinations

import numpy as np

from telecli.errors import listing
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.problem import Problem

FEWEST_MEMBERS = 0.5  # people that a class is expected to hold
RUNAWAY = 20.0  # a coefficient, of a term of unit size, that leaves a class no doubt in any choice
LEAST_GAP = 0.01  # between two classes, in the coefficients of terms of unit size
PERFECT_CLASS = (
    "A class's choices may be predicted perfectly. Lower `spec.classes.count`, list the term in "
    "`spec.classes.shared`, or hold it in `estimation.fixed`."
)


def renumbered(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """By falling share, unless the config names classes: the user's numbering then holds."""
    classes, settings = problem.preferences.classes, problem.settings
    if classes is None:
        return parameters
    own = classes.coefficients[:, ~classes.shared]
    numbered = {settings.names[position] for position in (*own.flat, *classes.membership.flat)}
    if numbered & set(settings.fixed):
        return parameters
    named = settings.start or settings.given
    if not numbered & set(named):
        named = settings.given
    if not numbered & set(named):
        order = np.argsort(-problem.class_shares(parameters), kind="stable")
    else:
        order = _nearest_order(problem, parameters, named)
    is_kept = (order == np.arange(classes.count)).all()
    return parameters if is_kept else classes.reordered(parameters, order)


def _nearest_order(problem: Problem, parameters: np.ndarray, named: dict[str, float]) -> np.ndarray:
    """Gives each of the user's classes the fitted one that is most like it."""
    from scipy.optimize import linear_sum_assignment

    classes = problem.preferences.classes
    assert classes
    given = np.array([named.get(name, np.nan) for name in problem.settings.names])
    units = problem.sample.units[classes.coefficients[0]]
    theirs, ours = (values[classes.coefficients] / units for values in (given, parameters))
    distances = np.nansum((theirs[:, None] - ours[None]) ** 2, axis=2)
    if np.isnan(theirs[:, ~classes.shared]).all():  # only membership is named
        terms = problem.terms_of(MEMBERSHIP)
        shares = classes.probabilities(np.nan_to_num(given), terms).mean(axis=1)
        distances = (shares[:, None] - problem.class_shares(parameters)) ** 2
    return linear_sum_assignment(distances)[1]


def degeneracy(problem: Problem, parameters: np.ndarray, settled: bool) -> str:
    """Why these are not that many classes, or "" if they are. `settled`: the search converged."""
    classes = problem.preferences.classes
    if classes is None or not problem.settings.free.any():
        return ""
    advice = f"These data do not support {classes.count} classes. Lower `spec.classes.count`."
    members = problem.class_shares(parameters) * problem.n_choosers
    if members.min() < FEWEST_MEMBERS:
        empty = members.argmin() + 1
        return (
            f"Class {empty} is empty: it is expected to hold {members.min():.2g} people. {advice}"
        )
    standard = (problem.sample.to_standard @ parameters)[: classes.coefficients.size]
    standard = standard.reshape(classes.count, -1)
    for first, second in combinations(range(classes.count), 2):
        if abs(standard[first] - standard[second]).max() < LEAST_GAP:
            return f"Classes {first + 1} and {second + 1} have the same coefficients. {advice}"
    sizes = np.where(problem.settings.free, abs(parameters) / problem.sample.units, 0.0)
    if not settled and sizes.max() > RUNAWAY:
        names = np.array(problem.settings.names)[sizes > max(RUNAWAY, 0.2 * sizes.max())]
        return f"The likelihood keeps rising as {listing(names)} grow(s). {PERFECT_CLASS}"
    return ""
