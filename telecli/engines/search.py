"""Minimisers that run in Python around one jitted objective.

SciPy's line searches stop at a NaN. Here a value that is not finite, such as a failed inner
solve, only rejects the step. Judging convergence by the Newton decrement g'H^-1 g makes the test
independent of the parameters' units: for a log-likelihood it is the squared distance to the
optimum in standard errors.
"""

from collections.abc import Callable
from enum import StrEnum, auto
from typing import Any, NamedTuple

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


class _Point(NamedTuple):
    x: np.ndarray
    value: float  # infinite if it, or a derivative, is not finite
    gradient: np.ndarray
    hessian: Any = None


class _Counted:
    def __init__(self, objective: Objective, value_alone: Objective | None = None) -> None:
        self.objective, self.value_alone, self.calls = objective, value_alone, 0

    def __call__(self, x: np.ndarray, ceiling: float = np.inf) -> _Point:
        """A point whose value passes the `ceiling` may come without derivatives."""
        self.calls += 1
        if self.value_alone and np.isfinite(ceiling):
            (value,) = self.value_alone(x)
            if not value <= ceiling:
                return _Point(x, float(value) if np.isfinite(value) else np.inf, np.zeros(0))
        value, *derivatives = (np.asarray(part) for part in self.objective(x))
        finite = np.isfinite(value) and all(np.isfinite(part).all() for part in derivatives)
        return _Point(x, float(value) if finite else np.inf, *derivatives)


def _backtrack(
    objective: _Counted, current: _Point, step: np.ndarray, bounds: tuple, min_gain: float = 0.0
) -> _Point | None:
    """Halve the step until it gains, allowing for the rounding of a large sum.

    None if no step does, and `current` itself at a kink, where none can gain `min_gain`.
    """
    for _ in range(MAX_HALVINGS):
        x = np.clip(current.x + step, *bounds)
        if np.array_equal(x, current.x):
            break
        promised = min(current.gradient @ (x - current.x), 0)
        ceiling = current.value + 1e-4 * promised + 4e-15 * abs(current.value)
        if (trial := objective(x, ceiling)).value <= ceiling:
            return trial
        if np.isfinite(trial.value) and -current.gradient @ step < min_gain:
            return current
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
    counted = _Counted(objective)
    current, status, iteration = counted(np.asarray(start, float)), Status.UNDEFINED, 0
    while np.isfinite(current.value):
        step = _descent(current.hessian, current.gradient)
        if -current.gradient @ step < tolerance:
            status = Status.CONVERGED
            break
        if iteration >= max_iterations:
            status = Status.ITERATIONS
            break
        step *= min(1.0, max_step / abs(step).max())
        if (found := _backtrack(counted, current, step, (-np.inf, np.inf))) is None:
            status = Status.STALLED
            break
        current = found
        iteration += 1
    x, value, gradient, hessian = current
    return Optimum(x, value, gradient, hessian, status, iteration, counted.calls)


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
    value_alone: Objective | None = None,
) -> Optimum:
    """Minimise `objective(x) -> (value, gradient)` within bounds.

    Starting from the inverse information matrix is the same as whitening the parameters, and
    keeps the bounds a box. For objectives with kinks, `min_gain` also stops the search once three
    steps in a row gain less than it, or none from a fresh start can gain more.
    Given `value_alone(x) -> (value,)`, a step that is rejected costs no gradient.
    """
    counted = _Counted(objective, value_alone)
    current = counted(np.clip(np.asarray(start, float), lower, upper))
    first = np.eye(len(current.x)) if inverse_hessian is None else inverse_hessian
    inverse, status = first, Status.UNDEFINED
    iteration = small_gains = 0
    while np.isfinite(current.value):
        step = _bounded_step(inverse, current.gradient, current.x <= lower, current.x >= upper)
        if -current.gradient @ step < tolerance or small_gains >= 3:
            status = Status.CONVERGED
            break
        if iteration >= max_iterations:
            status = Status.ITERATIONS
            break
        step *= min(1.0, max_step / abs(step).max(), _room(current.x, step, lower, upper))
        found = _backtrack(counted, current, step, (lower, upper), min_gain)
        if found is None or found is current:
            if inverse is first:
                status = Status.STALLED if found is None else Status.CONVERGED
                break
            inverse = first  # the learnt curvature may be what misleads
            continue
        inverse = _bfgs_update(inverse, found.x - current.x, found.gradient - current.gradient)
        small_gains = small_gains + 1 if current.value - found.value < min_gain else 0
        current = found
        iteration += 1
    x, value, gradient, _ = current
    return Optimum(x, value, gradient, inverse, status, iteration, counted.calls)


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
