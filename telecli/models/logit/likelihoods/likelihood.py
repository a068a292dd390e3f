"""The objective over u, the free parameters' standardised distances from an anchor."""

from copy import copy
from functools import partial

import numpy as np

from telecli.engines.search import Objective
from telecli.models.fitting.maximise import outer_product
from telecli.models.fitting.space import Parameter, ParameterSpace
from telecli.models.logit.likelihoods.sample import Sample
from telecli.models.parameters import ParameterSettings

_HESSIAN_STEP = 1e-4  # in standard errors


class Likelihood:
    """Minus the log-likelihood. `weights` are the occasions'.

    The kernels take the coefficients of standardised terms, which are `origin + directions u`.
    """

    def __init__(
        self, sample: Sample, weights: np.ndarray, anchor: np.ndarray, settings: ParameterSettings
    ) -> None:
        self.sample = sample
        to_standard, free = sample.to_standard, settings.free
        self.origin = to_standard @ anchor
        self._directions, whitening = np.linalg.qr(to_standard[:, free])
        parameters = [Parameter(name) for name in settings.names]
        self.space = ParameterSpace(parameters, anchor, free, whitening, centred=True)
        # With weights of mean 1, the tolerance means the same whatever their unit.
        # Counts have no unit to choose.
        self.weight_unit = 1.0 if sample.counted else weights.mean()
        self.weights = sample.by_unit(
            weights if self.weight_unit == 1 else weights / self.weight_unit
        )
        self._blocked_weights = sample.blocked(self.weights)
        self._guarded = False
        self.forget()

    @property
    def start(self) -> np.ndarray:
        return np.zeros(len(self.space.free_names))

    def of_first_shard(self) -> "Likelihood":
        part = copy(self)
        part._blocked_weights = self._blocked_weights[:1]
        part.forget()
        return part

    def forget(self) -> None:
        """Frees the last point's slopes, which are kept because its scores are often wanted."""
        self._last_point: bytes | None = None
        self._last_shards: list[tuple] = []

    def _evaluate(self, u: np.ndarray, *, for_scores: bool = False) -> list[tuple]:
        """Newton's method has no use for scores, so the plain logit keeps them only when asked."""
        has_slopes = bool(self._last_shards) and self._last_shards[0][1] is not None
        if self._last_point != u.tobytes() or (for_scores and not has_slopes):
            self.forget()
            at = self.origin + self._directions @ u
            evaluate = partial(
                self.sample.evaluate, with_slopes=for_scores or not self.sample.concave
            )
            shards = evaluate(at, self._blocked_weights, self._guarded)
            overflowed = not np.isfinite([value for (value, *_), _ in shards]).all()
            if overflowed and self.sample.tastes.terms and not self._guarded:
                self._guarded = True
                shards = evaluate(at, self._blocked_weights, self._guarded)
            self._last_point, self._last_shards = u.tobytes(), shards
        return self._last_shards

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """The value and gradient, and in the plain logit the Hessian."""
        by_shard, directions = (totals for totals, _ in self._evaluate(u)), self._directions
        value, gradient, *information = (
            np.sum(parts, axis=0) for parts in zip(*by_shard, strict=True)
        )
        return -value, -gradient @ directions, *(directions.T @ h @ directions for h in information)

    def scores(self, u: np.ndarray) -> np.ndarray:
        """(units, free parameters), unweighted."""
        scores = self.sample.scores([slopes for _, slopes in self._evaluate(u, for_scores=True)])
        return (self._directions.T @ scores).T

    def outer_product(self, u: np.ndarray) -> np.ndarray:
        return outer_product(self.scores(u), self.weights)


def differenced_hessian(
    objective: Objective, u: np.ndarray, gradient: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Steps along the axes of a rough `covariance` are equally precise in every direction."""
    variances, axes = np.linalg.eigh(covariance)
    errors = np.sqrt(abs(variances))
    changes = [objective(u + _HESSIAN_STEP * step)[1] - gradient for step in (axes * errors).T]
    whitened = np.array(changes).reshape(len(u), len(u)) @ (axes * errors) / _HESSIAN_STEP
    return (axes / errors) @ ((whitened + whitened.T) / 2) @ (axes / errors).T
