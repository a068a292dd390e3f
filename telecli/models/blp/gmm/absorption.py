"""Fixed effects, absorbed by demeaning."""

from collections.abc import Sequence

import numpy as np

from telecli.engines.covariance import sum_by_group
from telecli.errors import NotConvergedError

MAX_ITERATIONS = 10_000


def absorb(columns: np.ndarray, effects: Sequence[np.ndarray]) -> np.ndarray:
    """The residuals of (N, K) columns on the dummies of every set of group numbers.

    Several sets are solved by conjugate gradients, which stay quick where groups barely overlap
    and demeaning in turn would crawl.
    """
    if not effects or columns.size == 0:
        return columns
    sizes = [np.maximum(np.bincount(group), 1)[:, None] for group in effects]

    def group_means(rows: np.ndarray) -> np.ndarray:
        means = ((sum_by_group(rows, g) / n)[g] for g, n in zip(effects, sizes, strict=True))
        return np.asarray(sum(means))

    if len(effects) == 1:
        return columns - group_means(columns)
    left, direction = columns, np.zeros_like(columns)
    previous = np.ones(columns.shape[1])
    negligible = 1e-28 * (columns**2).sum(axis=0)
    for _ in range(MAX_ITERATIONS):
        means = group_means(left)
        unfinished = (means**2).sum(axis=0) > negligible
        if not unfinished.any():
            return left
        sums = zip((sum_by_group(left, group) for group in effects), sizes, strict=True)
        explained = sum((total**2 / size).sum(axis=0) for total, size in sums)
        direction = means + explained / previous * direction
        length = np.where(unfinished, (direction**2).sum(axis=0), np.inf)
        left = left - explained / length * direction
        previous = np.where(unfinished, explained, 1)
    raise NotConvergedError("The fixed effects could not be absorbed. List fewer in `spec.absorb`.")
