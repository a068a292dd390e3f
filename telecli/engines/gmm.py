"""Weights, covariances and Hansen's test for GMM, with the criterion N g'Wg.

`moments` is (N, M), a row per observation, and g is its mean. `jacobian` is dg/dtheta, (M, P).
A matrix that cannot be inverted comes back as NaN, for the caller to explain.
"""

import math
from typing import NamedTuple

import numpy as np

from telecli.engines.covariance import inverse_information, sandwich, sum_by_group


class HansenTest(NamedTuple):
    statistic: float
    degrees: int
    p_value: float


def moment_covariance(
    moments: np.ndarray, cluster: np.ndarray | None = None, *, centred: bool = True
) -> np.ndarray:
    """The covariance of sqrt(N) g: robust, or clustered by groups numbered from 0."""
    rows = moments - moments.mean(axis=0) if centred else moments
    rows = rows if cluster is None else sum_by_group(rows, cluster)
    return rows.T @ rows / len(moments)


def two_stage_weight(instruments: np.ndarray) -> np.ndarray:
    """(Z'Z / N)^-1, with which GMM is two-stage least squares."""
    return inverse_information(instruments.T @ instruments / len(instruments))


def efficient_weight(
    moments: np.ndarray, cluster: np.ndarray | None = None, *, centred: bool = True
) -> np.ndarray:
    return inverse_information(moment_covariance(moments, cluster, centred=centred))


def weight_root(weight: np.ndarray) -> np.ndarray:
    """R with R'R = W, so that the criterion is the sum of squares of sqrt(N) R g."""
    return np.linalg.cholesky(weight).T if np.isfinite(weight).all() else weight


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """L with LL' = covariance, which turns independent normal errors into these."""
    if covariance.size == 0 or not np.isfinite(covariance).all():
        return covariance
    spread = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    return spread[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def sensitivity(jacobian: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """-(G'WG)^-1 G'W: how the estimates move with the mean moments, (P, M)."""
    return -inverse_information(jacobian.T @ weight @ jacobian) @ jacobian.T @ weight


def parameter_covariance(
    jacobian: np.ndarray, weight: np.ndarray, moments: np.ndarray, cluster: np.ndarray | None = None
) -> np.ndarray:
    """The sandwich, valid for any weight. No small-sample factor."""
    return sandwich(sensitivity(jacobian, weight) / len(moments), moments, cluster)


def hansen_test(objective: float, n_moments: int, n_parameters: int) -> HansenTest:
    """The test of the overidentifying restrictions. `objective` must use the efficient weight."""
    degrees = n_moments - n_parameters
    p_value = chi_squared_tail(objective, degrees) if degrees > 0 else math.nan
    return HansenTest(objective, degrees, p_value)


def chi_squared_tail(statistic: float, degrees: int) -> float:
    """The finite series for whole degrees of freedom, which spares a small fit SciPy's import."""
    if math.isnan(statistic):
        return math.nan
    if not 0 < statistic < math.inf:
        return 1.0 if statistic <= 0 else 0.0
    half, odd = statistic / 2, degrees % 2 == 1
    lowest_power, normal_tails = (0.5, math.erfc(math.sqrt(half))) if odd else (0.0, 0.0)
    powers = (n + lowest_power for n in range(degrees // 2))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return min(1.0, normal_tails + sum(terms))
