"""Summaries of weighted draws from Markov chains. Draws are on the first axis, chain by chain."""

from collections.abc import Sequence

import numpy as np


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_share(weights: np.ndarray) -> float:
    """Kish's effective sample size, as a share of the draws."""
    return float(weights.sum() ** 2 / (weights @ weights) / len(weights))


def moments(draws: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation. What never varies comes out exact."""
    mean = draws[0] + np.average(draws - draws[0], axis=0, weights=weights)
    return mean, np.sqrt(np.average((draws - mean) ** 2, axis=0, weights=weights))


def quantiles(draws: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    return np.quantile(draws, levels, axis=0, weights=weights, method="inverted_cdf")


def representative(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` draws that stand for all, by systematic resampling, with their weights."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    picked = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    distinct, times = np.unique(picked, return_counts=True)
    return distinct, times / count


def mixing(draws: np.ndarray, weights: np.ndarray, chains: int) -> tuple[np.ndarray, np.ndarray]:
    """Each column's effective draws, for weights and autocorrelation together, and split R-hat."""
    from arviz_stats.base import array_stats

    def by_chain(values: np.ndarray) -> np.ndarray:
        parts = max(chains, 2)  # R-hat compares the halves of a lone chain
        return values[: len(values) // parts * parts].T.reshape(values.shape[1], parts, -1)

    if not draws.shape[1]:
        return np.zeros(0), np.zeros(0)
    mean, deviation = moments(draws, weights)
    # A weighted mean errs as the plain mean of this series does.
    influence = (draws - mean) * weights[:, None] / weights.mean()
    with np.errstate(all="ignore"):
        of_mean = (
            array_stats.ess(by_chain(influence), method="mean") * deviation**2 / influence.var(0)
        )
        of_bulk = array_stats.ess(by_chain(draws), method="bulk") * effective_share(weights)
        r_hat = array_stats.rhat(by_chain(draws))
    stuck = (np.ptp(by_chain(draws), axis=2) == 0).any(axis=1)
    ess = np.nan_to_num(np.minimum(of_mean, of_bulk), nan=1.0)
    return np.where(stuck, 1.0, ess), np.where(stuck, np.inf, r_hat)


def autocorrelation(series: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return np.asarray(array_stats.autocorr(series))
