"""Covariances of estimates, and of functions of them."""

from collections.abc import Callable

import numpy as np

SINGULAR = 1e-13  # smallest eigenvalue of a correlation-scaled matrix that rounding cannot explain


def inverse_information(information: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix in any units; all NaN if it is not one."""
    diagonal = np.diag(information)
    if information.size == 0:
        return information
    if np.isfinite(information).all() and (diagonal > 0).all():
        scale = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        values, vectors = np.linalg.eigh((information + information.T) / 2 / scale)
        if values[0] > SINGULAR:
            return (vectors / values) @ vectors.T / scale
    return np.full(information.shape, np.nan)


def flat_direction(information: np.ndarray) -> np.ndarray:
    """The parameters along which the objective has least, or the wrong, curvature."""
    diagonal = np.diag(information)
    if not np.isfinite(information).all() or (diagonal <= 0).any():
        return np.flatnonzero(~(diagonal > 0) | ~np.isfinite(information).all(axis=0))
    direction = np.linalg.eigh(information / np.sqrt(np.outer(diagonal, diagonal)))[1][:, 0]
    return np.flatnonzero(abs(direction) > 0.3 * abs(direction).max())


def sum_by_group(rows: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(N, K) summed within groups numbered from 0."""
    sums = [np.bincount(group, weights=column) for column in rows.T]
    return np.stack(sums, axis=-1) if sums else np.zeros((group.max() + 1, 0))


def sandwich(
    bread: np.ndarray, scores: np.ndarray, cluster: np.ndarray | None = None
) -> np.ndarray:
    """bread S'S bread', with the scores first summed by cluster. No small-sample factor."""
    scores = scores if cluster is None else sum_by_group(scores, cluster)
    return bread @ (scores.T @ scores) @ bread.T


def with_fixed(covariance: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The covariance of the free parameters, with blank rows and columns for the others."""
    whole = np.full((len(free), len(free)), np.nan)
    whole[np.ix_(free, free)] = covariance
    return whole


def delta_method(jacobian: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Standard errors of functions with this (..., P) Jacobian. Blank parameters count as fixed."""
    known = np.isfinite(np.diag(covariance))
    if not known.any():
        return np.full(jacobian.shape[:-1], np.nan)
    jacobian = jacobian[..., known]
    variance = np.sum((jacobian @ covariance[np.ix_(known, known)]) * jacobian, axis=-1)
    return np.sqrt(np.maximum(variance, 0))  # a zero variance can round below 0


def hessian_by_differences(
    objective: Callable[[np.ndarray], tuple], x: np.ndarray, steps: np.ndarray | float
) -> np.ndarray:
    """Of `objective(x) -> (value, gradient)`, by central differences of the gradient."""
    if not len(x):
        return np.zeros((0, 0))
    return central_differences(lambda at: objective(at)[1], x, steps)


def central_differences(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray | float
) -> np.ndarray:
    """The Jacobian, with the derivatives by x on the last axis."""
    moves = np.eye(len(x)) * steps
    slopes = [
        (np.asarray(function(x + move)) - np.asarray(function(x - move))) / (2 * move.sum())
        for move in moves
    ]
    return np.stack(slopes, axis=-1)
