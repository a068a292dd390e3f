"""Levenberg-Marquardt for sums of squares, such as a GMM criterion.

An overidentified criterion keeps a large residual at its minimum, where Gauss-Newton's curvature
J'J can be far off. The missing part is learnt from the steps taken (Dennis, Gay and Welsch 1981),
and used whenever it predicted the last step better.
"""

from collections.abc import Callable

import numpy as np

from telecli.engines.search import Bound, Optimum, Status

Residuals = Callable[[np.ndarray], tuple]
NOISE = 1e-11  # relative error of a criterion that holds an inner solve
MAX_REJECTIONS = 20


def levenberg_marquardt(
    residuals: Residuals,
    start: np.ndarray,
    *,
    lower: Bound = -np.inf,
    upper: Bound = np.inf,
    tolerance: float = 1e-12,
    max_iterations: int = 200,
) -> Optimum:
    """Minimise r'r, given `residuals(x) -> (r, dr/dx)`. A result that is not finite rejects a step.

    It has converged when a full step would gain less than `tolerance * (1 + r'r)`, which does not
    depend on the parameters' units. `curvature` is the Gauss-Newton Hessian, 2 J'J.
    """
    x = np.clip(np.asarray(start, float), lower, upper)
    r, jacobian, value = _evaluate(residuals, x)
    if not np.isfinite(value):
        blank = np.full((len(x), len(x)), np.nan)
        return Optimum(x, np.inf, np.full(len(x), np.nan), blank, Status.UNDEFINED, 0, 1)
    learnt, scale = np.zeros((len(x), len(x))), np.zeros(len(x))
    damping, use_learnt = 1e-3, False
    iterations, evaluations = 0, 1
    rejections = idle = 0  # steps in a row that were refused, and that gained only noise
    while True:
        gradient, gram = jacobian.T @ r, jacobian.T @ jacobian
        scale = np.maximum(0.5 * scale, np.sqrt(np.diag(gram)))
        moving = ~(((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))) & (scale > 0)
        curvature = gram + learnt if use_learnt else gram
        gain = -gradient @ _step(curvature, gradient, scale, moving, 0.0) / (1 + value)
        stuck = rejections >= MAX_REJECTIONS or idle >= 5
        if gain <= tolerance or (stuck and gain <= 100 * NOISE):
            status = Status.CONVERGED
            break
        if rejections >= MAX_REJECTIONS or iterations >= max_iterations:
            status = Status.ITERATIONS if iterations >= max_iterations else Status.STALLED
            break
        trial = np.clip(x + _step(curvature, gradient, scale, moving, damping), lower, upper)
        step, noise = trial - x, NOISE * (1 + value)
        new_r, new_jacobian, new_value = _evaluate(residuals, trial)
        evaluations += 1
        gained, plain = value - new_value, -2 * gradient @ step - step @ gram @ step
        corrected = plain - step @ learnt @ step
        predicted = corrected if use_learnt else plain
        if noise < abs(gained) < np.inf:
            use_learnt = abs(corrected - gained) < abs(plain - gained)
        if not (gained > 0 or (abs(predicted) < noise and gained > -noise)):
            rejections += 1
            damping = max(damping, 1e-7) * 2.0 ** min(rejections + 1, 5)
            continue
        quality = gained / predicted if predicted > noise else 1.0
        damping *= max(0.1, 1 - (2 * min(quality, 1.0) - 1) ** 3)
        change = new_jacobian.T @ new_r - gradient
        learnt = _secant_update(learnt, step, change, (new_jacobian - jacobian).T @ new_r)
        x, r, jacobian, value = trial, new_r, new_jacobian, new_value
        iterations += 1
        rejections = 0
        idle = idle + 1 if gained < noise else 0
    return Optimum(x, value, 2 * gradient, 2 * gram, status, iterations, evaluations)


def _evaluate(residuals: Residuals, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    r, jacobian = (np.asarray(part, float) for part in residuals(x))
    usable = (abs(r) < 1e150).all() and (abs(jacobian) < 1e150).all()
    return r, jacobian, float(r @ r) if usable else np.inf


def _step(
    curvature: np.ndarray,
    gradient: np.ndarray,
    scale: np.ndarray,
    moving: np.ndarray,
    damping: float,
) -> np.ndarray:
    """The damped Newton step, with curvatures of the wrong sign turned over."""
    size, step = scale[moving], np.zeros(len(gradient))
    values, vectors = np.linalg.eigh(curvature[np.ix_(moving, moving)] / np.outer(size, size))
    along = vectors.T @ (gradient[moving] / size) / (np.maximum(abs(values), 1e-14) + damping)
    step[moving] = -(vectors @ along) / size
    return step


def _secant_update(
    learnt: np.ndarray, step: np.ndarray, change: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """The least change that makes `learnt @ step` equal `target`; `change` is the gradient's."""
    along, claimed = change @ step, abs(step @ learnt @ step)
    if not along > 1e-150:
        return learnt
    if claimed > 0:
        learnt = learnt * min(1.0, abs(step @ target) / claimed)
    miss, direction = target - learnt @ step, change / along
    cross = np.outer(miss, direction)
    return learnt + cross + cross.T - (miss @ step) * np.outer(direction, direction)
