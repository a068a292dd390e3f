"""Minimisers that run in Python around one jitted objective.

SciPy's line searches stop at a NaN. Here a value that is not finite, such as a failed inner
solve, only rejects the step. Judging convergence by the Newton decrement g'H^-1 g makes the test
independent of the parameters' units: for a log-likelihood it is the squared distance to the
optimum in standard errors.
"""

from collections.abc import Callable
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

Objective = Callable[[np.ndarray], tuple]
Bound = np.ndarray | float
MAX_HALVINGS = 30


class Status(StrEnum):
    """How a search ended."""

    CONVERGED = auto()
    ITERATIONS = auto()  # it ran out of them
    STALLED = auto()  # no step gains, though a gradient is left
    UNDEFINED = auto()  # the objective is not finite at the start


class Optimum(NamedTuple):
    x: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray  # Newton: the Hessian; BFGS: its estimate of the inverse Hessian
    status: Status
    iterations: int
    evaluations: int

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


def failure_text(optimum: Optimum, limit_key: str = "estimation.max_iterations") -> str:
    """Why a search did not converge and what to change; empty if it did."""
    return {
        Status.CONVERGED: "",
        Status.ITERATIONS: f"The search was still moving after {optimum.iterations} iterations. "
        f"Raise `{limit_key}`.",
        Status.STALLED: "The search stalled with a gradient left. Try other `estimation.start` "
        "values, or fix or drop parameters that the data say little about.",
        Status.UNDEFINED: "The objective cannot be computed at the starting values. Give other "
        "`estimation.start` values.",
    }[optimum.status]


class _Counted:
    def __init__(self, objective: Objective) -> None:
        self.objective, self.calls = objective, 0

    def __call__(self, x: np.ndarray) -> tuple:
        self.calls += 1
        value, *derivatives = (np.asarray(part) for part in self.objective(x))
        finite = np.isfinite(value) and all(np.isfinite(part).all() for part in derivatives)
        return float(value) if finite else np.inf, *derivatives


def _backtrack(
    objective: _Counted,
    x: np.ndarray,
    current: tuple,
    step: np.ndarray,
    bounds: tuple,
    min_gain: float = 0.0,
) -> tuple[np.ndarray, tuple] | None:
    """Halve the step until it gains, allowing for the rounding of a large sum."""
    value, gradient = current[:2]
    for _ in range(MAX_HALVINGS):
        trial = np.clip(x + step, *bounds)
        if np.array_equal(trial, x):
            break
        result = objective(trial)
        if result[0] <= value + 1e-4 * min(gradient @ (trial - x), 0) + 4e-15 * abs(value):
            return trial, result
        if np.isfinite(result[0]) and -gradient @ step < min_gain:
            return x, current  # at a kink: no shorter step can gain anything worth having
        step = step / 2
    return None


def _descent(hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Newton's step, with curvatures of the wrong sign turned over so that it goes downhill."""
    scale = np.sqrt(np.maximum(abs(np.diag(hessian)), 1e-300))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    return -(vectors @ ((vectors.T @ (gradient / scale)) / np.maximum(abs(values), 1e-12))) / scale


def newton(
    objective: Objective,
    start: np.ndarray,
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 100,
    max_step: float = np.inf,
) -> Optimum:
    """Minimise `objective(x) -> (value, gradient, hessian)`, moving at most `max_step` at once."""
    counted, x = _Counted(objective), np.asarray(start, float)
    current, status, iteration = counted(x), Status.UNDEFINED, 0
    while np.isfinite(current[0]):
        step = _descent(current[2], current[1])
        if -current[1] @ step < tolerance:
            status = Status.CONVERGED
            break
        if iteration >= max_iterations:
            status = Status.ITERATIONS
            break
        step *= min(1.0, max_step / abs(step).max())
        if (found := _backtrack(counted, x, current, step, (-np.inf, np.inf))) is None:
            status = Status.STALLED
            break
        (x, current), iteration = found, iteration + 1
    return Optimum(x, current[0], current[1], current[2], status, iteration, counted.calls)


def bfgs(
    objective: Objective,
    start: np.ndarray,
    inverse_hessian: np.ndarray | None = None,
    *,
    lower: Bound = -np.inf,
    upper: Bound = np.inf,
    tolerance: float = 1e-8,
    min_gain: float = 0.0,
    max_iterations: int = 500,
    max_step: float = np.inf,
) -> Optimum:
    """Minimise `objective(x) -> (value, gradient)` within bounds.

    Starting from the inverse information matrix is the same as whitening the parameters, and
    keeps the bounds a box. For objectives with kinks, `min_gain` also stops the search once three
    steps in a row gain less than it, or none from a fresh start can gain more.
    """
    counted, x = _Counted(objective), np.clip(np.asarray(start, float), lower, upper)
    first = np.eye(len(x)) if inverse_hessian is None else inverse_hessian
    current, inverse, status = counted(x), first, Status.UNDEFINED
    iteration = small_gains = 0
    while np.isfinite(current[0]):
        step = _bounded_step(inverse, current[1], x <= lower, x >= upper)
        if -current[1] @ step < tolerance or small_gains >= 3:
            status = Status.CONVERGED
            break
        if iteration >= max_iterations:
            status = Status.ITERATIONS
            break
        step *= min(1.0, max_step / abs(step).max(), _room(x, step, lower, upper))
        found = _backtrack(counted, x, current, step, (lower, upper), min_gain)
        if (found is None or found[0] is x) and inverse is first:
            status = Status.STALLED if found is None else Status.CONVERGED
            break
        if found is None or found[0] is x:
            inverse = first  # the learnt curvature may be what misleads
            continue
        inverse = _bfgs_update(inverse, found[0] - x, found[1][1] - current[1])
        small_gains = small_gains + 1 if current[0] - found[1][0] < min_gain else 0
        (x, current), iteration = found, iteration + 1
    return Optimum(x, current[0], current[1], inverse, status, iteration, counted.calls)


def _room(x: np.ndarray, step: np.ndarray, lower: Bound, upper: Bound) -> float:
    """The multiple of the step that just passes the first bound, to which it is then clipped."""
    moving = step != 0
    distance = (np.where(step > 0, upper, lower) - x)[moving]
    return float(np.min(distance / step[moving], initial=np.inf)) * (1 + 1e-9) + 1e-12


def _bounded_step(
    inverse: np.ndarray, gradient: np.ndarray, at_lower: np.ndarray, at_upper: np.ndarray
) -> np.ndarray:
    """The quasi-Newton step among the parameters that no bound is holding."""
    held = (at_lower & (gradient > 0)) | (at_upper & (gradient < 0))
    while True:
        reduced = inverse
        if held.any():
            reduced = inverse - inverse[:, held] @ np.linalg.solve(
                inverse[np.ix_(held, held)], inverse[held]
            )
        step = np.where(held, 0.0, -reduced @ np.where(held, 0.0, gradient))
        outward = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not outward.any():
            return step
        held = held | outward


def _bfgs_update(inverse: np.ndarray, moved: np.ndarray, change: np.ndarray) -> np.ndarray:
    curvature = moved @ change
    if curvature <= 1e-10 * (change @ inverse @ change):  # it would lose positive definiteness
        return inverse
    projector = np.eye(len(moved)) - np.outer(moved, change) / curvature
    return projector @ inverse @ projector.T + np.outer(moved, moved) / curvature
