"""The search from each start, and the choice among them."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.search import Optimum, Status, bfgs
from telecli.engines.shards import map_on_cores
from telecli.errors import listing
from telecli.messages import collect_warnings, progress, showing_progress, warn
from telecli.models.fitting.maximise import SAME_OPTIMUM, best_of, warn_if_reached_once
from telecli.models.logit.likelihoods.climbing import (
    Maximum,
    by_newton,
    climb,
    confirmed,
    unmirrored,
)
from telecli.models.logit.likelihoods.likelihood import Likelihood
from telecli.models.logit.likelihoods.numbering import renumbered
from telecli.models.logit.likelihoods.preferences import Nests, Preferences, Tastes
from telecli.models.logit.likelihoods.sample import Sample
from telecli.models.logit.likelihoods.starts import held_in_plain_logit, starting_values
from telecli.models.logit.problem import Problem
from telecli.models.parameters import ParameterSettings

_MANY_SHARDS = 8


class Searched(NamedTuple):
    best: Maximum
    ends: list[Maximum]  # of every start, in order


def maximise(problem: Problem) -> Searched:
    settings, weights = problem.settings, problem.observed.weights
    if problem.preferences.plain:  # which is concave, so that one start is enough
        found = climb(problem, weights, _plain_start(problem))
        return Searched(found, [found])
    # The plain logit gives the starts. Meanwhile another core compiles the real likelihood.
    tasks: list = [lambda: _plain_maximum(problem), lambda: problem.sample.compile()]
    plain, _ = map_on_cores(lambda task: task(), tasks)
    starts = starting_values(problem, plain.parameters)
    if plain.separated:
        likelihood = Likelihood(problem.sample, weights, starts[0], settings)
        unmoved = bfgs(likelihood, likelihood.start, max_iterations=0)
        found = Maximum(likelihood, unmoved, plain.failure, separated=True)
        return Searched(found, [found])
    searched = _best_confirmed(problem, _climb_from_each(problem, starts))
    if searched.best.converged:
        warn_if_reached_once(searched.ends, searched.best)
        _warn_of_negative_spreads(problem, searched.best.parameters)
    return searched


def _plain_start(problem: Problem) -> np.ndarray:
    """In a large table, the maximum of its first part, if that has one. It spares two passes."""
    settings = problem.settings
    start = settings.starting_from(np.zeros(len(settings.names)))
    if settings.start or problem.sample.n_shards < _MANY_SHARDS:
        return start
    whole = Likelihood(problem.sample, problem.observed.weights, start, settings)
    found = by_newton(problem, whole.of_first_shard(), tolerance=1e-3, max_iterations=10)
    return found.parameters if found.converged else start


def _plain_maximum(problem: Problem) -> Maximum:
    observed = problem.observed
    preferences = Preferences(observed.utility, Tastes(), Nests())
    settings = ParameterSettings(preferences.names, {}, held_in_plain_logit(problem), {})
    start = settings.starting_from(np.zeros(len(preferences.names)))
    likelihood = Likelihood(Sample(observed, preferences), observed.weights, start, settings)
    return by_newton(problem, likelihood, tolerance=1e-8, max_iterations=200)


def _climb_from_each(problem: Problem, starts: list[np.ndarray]) -> list[Maximum]:
    """A killed run takes the finished starts from a log, and resumes within the next one."""
    weights = problem.observed.weights

    def climb_from(key: np.ndarray) -> tuple:
        number = int(key.item())
        start = unmirrored(problem, starts[number])
        # A start with classes is too short to report on, and there are many.
        with showing_progress(None) if problem.preferences.classes else nullcontext():
            found = climb(problem, weights, start, _search_name("search", number))
        return found.likelihood.space.held, found.failure, *found.optimum

    logged, ends = resumable("starts", climb_from), []
    with progress("Starts", len(starts)) if len(starts) > 1 else nullcontext() as advance:
        for number in range(len(starts)):
            anchor, failure, *fields = logged(np.array([number], float))
            optimum = Optimum(*fields)
            optimum = optimum._replace(
                value=float(optimum.value), status=Status(str(optimum.status))
            )
            likelihood = Likelihood(problem.sample, weights, anchor, problem.settings)
            ends.append(Maximum(likelihood, optimum, str(failure)))
            if advance:
                advance(1)
    return ends


def _search_name(task: str, start: int) -> str:
    return f"{task}_{start}" if start else task


def _best_confirmed(problem: Problem, ends: list[Maximum]) -> Searched:
    """A Hessian is dear, so only the best end gets one; if that refutes it, the next best does."""
    ends, checked = list(ends), set()
    while True:
        with collect_warnings(muted=True):
            best = best_of(ends)
        number = next(n for n, end in enumerate(ends) if end is best)
        if number in checked or not best.converged:
            return Searched(_best_explained(problem, ends), ends)
        if not np.array_equal(in_order := renumbered(problem, best.parameters), best.parameters):
            best = climb(
                problem, problem.observed.weights, in_order, _search_name("ordered", number)
            )
        ends[number] = confirmed(problem, best, _search_name("hessian", number))
        checked.add(number)


def _best_explained(problem: Problem, ends: list[Maximum]) -> Maximum:
    """With classes, a start that did better but failed has usually found too few real ones."""
    if not problem.preferences.classes:
        return best_of(ends)
    with collect_warnings(muted=True):
        best = best_of(ends)
    highest = min(ends, key=lambda end: end.value)
    if (gap := best.value - highest.value) > SAME_OPTIMUM:
        warn(
            f"A start reached a log-likelihood {gap:,.3g} above the reported one, but no maximum. "
            f"In that start's own numbering of the classes: {highest.failure}"
        )
    return best


def _warn_of_negative_spreads(problem: Problem, parameters: np.ndarray) -> None:
    tastes = problem.preferences.tastes
    flips = (unmirrored(problem, parameters) != parameters)[problem.preferences.spreads]
    flipped = np.array(tastes.names, str)[flips]
    if negative := [name for name in tastes.diagonal_names if name in flipped]:
        warn(
            f"The sign of {listing(negative)} turned back after it was flipped, so it is reported "
            "as found. It reflects only the finite draws, and suggests a spread near 0."
        )
