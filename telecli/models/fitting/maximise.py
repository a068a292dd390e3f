"""BFGS in rounds that each begin with fresh curvature, and the choice among several starts.

Every objective here is minimised, so a model passes minus its log-likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain, repeat
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from telecli.engines.covariance import inverse_information
from telecli.engines.search import Bound, Objective, Optimum, Status, bfgs
from telecli.messages import Advance, warn

RESTART_GAIN = 1e-3  # in a summed log-likelihood: about 0.04 standard errors
SAME_OPTIMUM = 0.01  # two starts that end this close have found the same one
TIE = 1e-6  # below this gap, rounding would decide which start is best


class Stop(Enum):
    """When no more rounds are run."""

    WITHIN_ROUND = auto()  # a round ended before its last step
    NO_STEP = auto()  # fresh curvature found no step to take
    NO_GAIN = auto()  # a whole round gained less than RESTART_GAIN
    LAST_ROUND = auto()  # each round has run once


class Round(NamedTuple):
    """The ridges steady its first steps. They enter neither the estimates nor their errors."""

    steps: int
    ridge: float = 1.0  # added to the diagonal of the information
    relative_ridge: float = 0.0  # likewise, as a share of that diagonal
    bounds: tuple[Bound, Bound] | None = None  # narrower than those of the whole search


@dataclass(frozen=True)
class Schedule:
    rounds: Sequence[Round]  # the last one repeats
    stop: Stop
    max_step: float = np.inf
    min_gain: float = 0.0  # above 0 for an objective with kinks; see `bfgs`


def outer_product(scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """sum_i w_i s_i s_i' for scores (N, F), which near the maximum is close to the Hessian."""
    if weights is not None:
        scores = scores * np.sqrt(weights)[:, None]
    return scores.T @ scores


def maximise(
    objective: Objective,
    start: np.ndarray,
    information: Callable[[np.ndarray], np.ndarray],
    schedule: Schedule,
    *,
    tolerance: float,
    max_iterations: int,
    bounds: tuple[Bound, Bound] = (-np.inf, np.inf),
    advance: Advance = lambda steps: None,
    value_alone: Objective | None = None,
) -> Optimum:
    """Minimise `objective(u) -> (minus the log-likelihood, its gradient)`.

    Curvature that BFGS learnt far away misleads near the optimum, so each round starts anew from
    `information(u)`, which is usually the outer product of the scores.
    `value_alone` is as in `bfgs`.
    """
    u, last_value, iterations = start, np.inf, 0
    for number, this in enumerate(chain(schedule.rounds, repeat(schedule.rounds[-1])), start=1):
        lower, upper = this.bounds or bounds
        u = np.clip(u, lower, upper)
        optimum = bfgs(
            objective,
            u,
            _steadied_inverse(information(u), this),
            lower=lower,
            upper=upper,
            tolerance=tolerance,
            min_gain=schedule.min_gain,
            max_iterations=min(this.steps, max_iterations - iterations),
            max_step=schedule.max_step,
            value_alone=value_alone,
        )
        advance(optimum.iterations)
        iterations += optimum.iterations
        cut_short = optimum.status is Status.ITERATIONS
        out_of_steps = cut_short and iterations >= max_iterations
        match schedule.stop:
            case Stop.WITHIN_ROUND:
                finished = out_of_steps or not cut_short
            case Stop.NO_STEP:
                finished = optimum.iterations == 0
            case Stop.LAST_ROUND:
                finished = number == len(schedule.rounds)
            case Stop.NO_GAIN if out_of_steps or optimum.status is Status.UNDEFINED:
                finished = True
            case Stop.NO_GAIN:
                no_gain = last_value - optimum.value < RESTART_GAIN
                if no_gain and schedule.min_gain > 0:  # on a kink the gradient never vanishes
                    optimum = optimum._replace(status=Status.CONVERGED)
                finished = no_gain and optimum.status is not Status.ITERATIONS
        if finished:
            break
        u, last_value = optimum.x, optimum.value
    return optimum._replace(iterations=iterations)


def _steadied_inverse(information: np.ndarray, this: Round) -> np.ndarray | None:
    """None, which `bfgs` takes for the identity, if even the ridges leave it singular."""
    information = np.where(np.isfinite(information), information, 0.0)
    diagonal = np.diag(information)
    ridge = this.ridge + this.relative_ridge * np.where(diagonal > 0, diagonal, 1.0)
    inverse = inverse_information(information + np.diag(ridge))
    return inverse if np.isfinite(inverse).all() else None


def alternating_distances(count: int) -> list[float]:
    """0, 1, -1, 1.41, -1.41 and so on: where to put starts on either side of the first."""
    others = [sign * np.sqrt(n) for n in range(1, count) for sign in (1, -1)]
    return [0.0, *others][:count]


class Ended(Protocol):
    """Where the search from one start ended. An `Optimum` is one."""

    @property
    def value(self) -> float:
        """Of the objective; lower is better."""

    @property
    def converged(self) -> bool: ...


EndedT = TypeVar("EndedT", bound=Ended)


def best_of(ends: Sequence[EndedT]) -> EndedT:
    """The best search that converged, or the best of all if none did. The earlier wins a tie."""

    def value(end: EndedT) -> float:
        return np.inf if np.isnan(end.value) else float(end.value)

    eligible = [end for end in ends if end.converged] or ends
    best = next(end for end in eligible if value(end) <= min(map(value, eligible)) + TIE)
    if (gap := value(best) - min(map(value, ends))) > SAME_OPTIMUM:
        warn(
            f"A start that did not converge beat the reported fit's objective by {gap:,.3g}, so "
            "this may be only a local optimum. Raise `estimation.max_iterations` or "
            "`estimation.starts`."
        )
    return best


def warn_if_reached_once(ends: Sequence[Ended], best: Ended) -> None:
    reached = sum(abs(end.value - best.value) <= SAME_OPTIMUM for end in ends)
    if len(ends) > 1 and reached == 1:
        warn(
            f"Only one of {len(ends)} starts reached the best objective, so a better one may "
            "exist. Raise `estimation.starts`."
        )
