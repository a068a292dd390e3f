"""The objective over standardised free parameters u: parameters = anchor + basis u."""

import numpy as np

from telecli.engines.search import Objective
from telecli.models.logit.likelihoods.sample import Sample

_HESSIAN_STEP = 1e-4  # in standard errors


class Likelihood:
    """Minus the log-likelihood. `weights` are the occasions'."""

    def __init__(
        self, sample: Sample, weights: np.ndarray, anchor: np.ndarray, free: np.ndarray
    ) -> None:
        self.sample, self.anchor = sample, anchor
        to_standard = np.linalg.inv(sample.to_user)
        self.origin = to_standard @ anchor
        self._directions = np.linalg.qr(to_standard[:, free])[0]
        self.basis = sample.to_user @ self._directions * free[:, None]
        # With weights of mean 1, the tolerance means the same whatever their unit.
        self.weight_unit = weights.mean()
        self.weights = sample.by_unit(weights / self.weight_unit)
        self._blocked_weights = sample.blocked(self.weights)
        self._last: tuple[bytes, list[tuple]] | None = None
        self._guarded = False

    @property
    def start(self) -> np.ndarray:
        return np.zeros(self.basis.shape[1])

    def parameters(self, u: np.ndarray) -> np.ndarray:
        return self.anchor + self.basis @ u

    def _evaluate(self, u: np.ndarray) -> list[tuple]:
        """The last point is remembered, since its scores are often wanted next."""
        if self._last is None or self._last[0] != u.tobytes():
            at = self.origin + self._directions @ u
            shards = self.sample.evaluate(at, self._blocked_weights, self._guarded)
            overflowed = not np.isfinite([totals[0] for totals, _ in shards]).all()
            if overflowed and self.sample.tastes.terms and not self._guarded:
                self._guarded = True
                shards = self.sample.evaluate(at, self._blocked_weights, self._guarded)
            self._last = u.tobytes(), shards
        return self._last[1]

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """The value and gradient, and in the plain logit the Hessian."""
        by_shard, directions = (totals for totals, _ in self._evaluate(u)), self._directions
        value, gradient, *information = (
            np.sum(parts, axis=0) for parts in zip(*by_shard, strict=True)
        )
        return -value, -gradient @ directions, *(directions.T @ h @ directions for h in information)

    def scores(self, u: np.ndarray) -> np.ndarray:
        """(units, free parameters), unweighted."""
        scores = self.sample.scores([slopes for _, slopes in self._evaluate(u)])
        return (self._directions.T @ scores).T

    def outer_product(self, u: np.ndarray) -> np.ndarray:
        scores = self.scores(u)
        scores *= np.sqrt(self.weights)[:, None]
        return scores.T @ scores


def differenced_hessian(
    objective: Objective, u: np.ndarray, gradient: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Steps along the axes of a rough `covariance` are equally precise in every direction."""
    variances, axes = np.linalg.eigh(covariance)
    errors = np.sqrt(abs(variances))
    changes = [objective(u + _HESSIAN_STEP * step)[1] - gradient for step in (axes * errors).T]
    whitened = np.array(changes).reshape(len(u), len(u)) @ (axes * errors) / _HESSIAN_STEP
    return (axes / errors) @ ((whitened + whitened.T) / 2) @ (axes / errors).T
