"""Aggregate shares, and their elasticities, at draws of one period's coefficients."""

from typing import NamedTuple

import numpy as np

from telecli.engines import posterior
from telecli.models.choice_data.utility import Regressors, Utility
from telecli.results import Fit

SUMMARY_DRAWS = 500
_BLOCK_NUMBERS = 2**16


class Paths(NamedTuple):
    draws: np.ndarray  # (N, T, C)
    weights: np.ndarray

    @classmethod
    def summary_of(cls, fit: Fit) -> "Paths":
        """Fewer draws, for what must be added up over every cell."""
        picked, weights = posterior.representative(fit.state["weights"], SUMMARY_DRAWS)
        return cls(fit.state["paths"][picked], weights)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, values, 1)

    def interval(self, values: np.ndarray) -> dict[str, np.ndarray]:
        low, high = posterior.quantiles(values, self.weights, [0.025, 0.975])
        return {"ci_low": low.ravel(), "ci_high": high.ravel()}


def utilities(utility: Utility, b: np.ndarray, at: Regressors) -> np.ndarray:
    """(N, C) coefficients to (N, J, cells)."""
    own = utility.own(b).reshape(len(b) * len(at.available), len(at.x)) @ at.x
    return own.reshape(len(b), *at.available.shape) + np.tensordot(b[:, utility.n_own :], at.z, 1)


def probabilities(utility: Utility, b: np.ndarray, at: Regressors) -> np.ndarray:
    v = utilities(utility, b, at)
    v += np.where(at.available, 0.0, -np.inf)
    v -= v.max(axis=1, keepdims=True)
    np.exp(v, out=v)
    return np.divide(v, v.sum(axis=1, keepdims=True), out=v)


def shares(
    utility: Utility, b: np.ndarray, at: Regressors, weights: np.ndarray, moves: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Shares (N, J) and their elasticities (N, variables, J, J).

    Each of `moves` is a variable times the derivative of z by it, as (L, J, cells).
    """
    count = len(at.available)
    totals, slopes = np.zeros((len(b), count)), np.zeros((len(b), len(moves), count, count))
    size = max(1, _BLOCK_NUMBERS // (count * max(len(weights), 1)))
    for rows in (slice(start, start + size) for start in range(0, len(b), size)):
        p = probabilities(utility, b[rows], at)
        totals[rows] = p @ weights
        for n, move in enumerate(moves):
            pushed = p * np.tensordot(b[rows, utility.n_own :], move * weights, 1)
            own = pushed.sum(axis=2)[:, None] * np.eye(count)
            slopes[rows, n] = own - p @ pushed.swapaxes(1, 2)
    with np.errstate(invalid="ignore", divide="ignore"):  # a period may have no weight
        return totals / weights.sum(), slopes / totals[:, None, :, None]
