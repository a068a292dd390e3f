"""Choice probabilities and log-sums with their derivatives by the parameters, for tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from telecli.engines.shards import map_on_cores
from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.likelihoods.preferences import Preferences

_BLOCK_NUMBERS = 2**16


class Choosing:
    """B occasions at R taste draws each. Probabilities are (J, B, R)."""

    def __init__(
        self, preferences: Preferences, parameters: np.ndarray, at: Regressors, draws: np.ndarray
    ) -> None:
        self.preferences, self.at, self.draws = preferences, at, draws
        tastes, nests = preferences.tastes, preferences.nests
        common, shape = parameters[preferences.common], parameters[preferences.shape]
        self.tastes = tastes.coefficients(common, shape, draws)
        fixed = parameters.copy()
        fixed[preferences.common][list(tastes.terms)] = 0.0
        v = np.where(at.available, preferences.utility.values(fixed, at), -1e100)[..., None]
        if tastes.terms:
            z = at.z[list(tastes.terms)].transpose(2, 1, 0)
            v = v + (z @ np.stack(self.tastes, axis=1)).transpose(1, 0, 2)
        self._within = []
        for members, q in zip(map(list, nests.members), nests.parameter, strict=True):
            within, log_sum = _logit(scaled := v[members] / shape[q])
            log_within = np.where(within > 0, scaled - log_sum, 0.0)
            self._within.append((members, q, shape[q], within, log_within))
            # With this utility the plain formula gives P(nest) P(j | nest).
            v[members] = shape[q] * log_sum + scaled - log_sum
        top = v.max(axis=0)
        self.p = np.exp(v - top)
        self._top, self._total = top, self.p.sum(axis=0)
        self.p /= self._total

    @property
    def log_sum(self) -> np.ndarray:
        """(B, R): the expected best utility, up to a constant."""
        return self._top + np.log(self._total)

    def log_sum_gradient(self, weights: np.ndarray) -> np.ndarray:
        """Of the log-sums' total under (B, R) weights."""
        gradient = self._by_parameters((self.p * weights)[None])[0]
        for members, q, _, within, log_within in self._within:
            entropy = -np.sum(within * log_within, axis=0)
            gradient[self.preferences.shape][q] += np.sum(self.p[members] * entropy * weights)
        return gradient

    def share_jacobian(self, weights: np.ndarray) -> np.ndarray:
        """(J, P), of the probabilities' total under (B,) weights, averaged over draws."""
        weighted = self.p * (weights[:, None] / self.p.shape[2])
        by_utility = weighted[:, None] * -self.p
        diagonal = np.einsum("jjbr->jbr", by_utility)  # a view
        diagonal += weighted
        by_lambda = np.zeros((len(self.p), len(self.preferences.nests.names)))
        for members, q, lambda_, within, log_within in self._within:
            inside = weighted[members] * (1 / lambda_ - 1)
            diagonal[members] += inside
            by_utility[np.ix_(members, members)] -= inside[:, None] * within
            entropy = -np.sum(within * log_within, axis=0)
            slope = np.repeat(-self.p[members].sum(axis=0, keepdims=True) * entropy, len(self.p), 0)
            slope[members] += entropy - (log_within + entropy) / lambda_
            by_lambda[:, q] += np.sum(weighted * slope, axis=(1, 2))
        jacobian = self._by_parameters(by_utility)
        jacobian[:, jacobian.shape[1] - by_lambda.shape[1] :] += by_lambda
        return jacobian

    def _by_parameters(self, by_utility: np.ndarray) -> np.ndarray:
        """The chain rule, from (F, J, B, R) derivatives of F totals by utility to (F, P)."""
        preferences, (x, z, _) = self.preferences, self.at
        count, cells = len(by_utility), self.p[..., 0].size
        summed = by_utility.sum(axis=-1) if self.p.shape[2] > 1 else by_utility[..., 0]
        own = summed.reshape(-1, x.shape[1]) @ x.T
        own = own.reshape(count, len(self.p), len(x))[:, preferences.utility.others]
        jacobian = np.zeros((count, len(preferences.names)))
        jacobian[:, : preferences.common.start] = own.reshape(count, -1)
        jacobian[:, preferences.common] = summed.reshape(count, cells) @ z.reshape(len(z), cells).T
        if terms := list(preferences.tastes.terms):
            by_taste = z[terms].transpose(2, 0, 1) @ by_utility.transpose(0, 2, 1, 3)
            jacobian[:, preferences.common][:, terms] = 0.0
            jacobian += self.by_tastes(by_taste.transpose(2, 0, 1, 3))
        return jacobian

    def by_tastes(self, by_coefficient: np.ndarray) -> np.ndarray:
        """The chain rule, from (M, F, B, R) derivatives by the random coefficients to (F, P)."""
        preferences, tastes = self.preferences, self.preferences.tastes
        jacobian = np.zeros((by_coefficient.shape[1], len(preferences.names)))
        by_eta = tastes.chain(list(by_coefficient), self.tastes)
        for term, slope in zip(tastes.terms, by_eta, strict=True):
            jacobian[:, preferences.common.start + term] = slope.sum(axis=(1, 2))
        for q, (m, k) in enumerate(tastes.entries, start=preferences.shape.start):
            jacobian[:, q] = np.einsum("fbr,br->f", by_eta[m], self.draws[k])
        return jacobian


def _logit(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    odds = np.exp(v - (top := v.max(axis=0)))
    return odds / (total := odds.sum(axis=0)), top + np.log(total)


class Demand(NamedTuple):
    """A model at given parameters, with the taste draws of the people on N occasions."""

    preferences: Preferences
    parameters: np.ndarray
    draws: np.ndarray  # (M, people, R)
    person: np.ndarray  # (N,)
    with_slopes: bool  # whether standard errors need the derivatives by the parameters

    def blocks(self) -> Iterator[slice]:
        count = len(self.preferences.utility.alternatives)
        width = count * self.draws.shape[2] * max(1, count * self.with_slopes // 4)
        size = max(1, _BLOCK_NUMBERS // width)
        return (slice(start, start + size) for start in range(0, len(self.person), size))

    def choosing(self, rows: slice, at: Regressors) -> Choosing:
        """`at` holds these rows alone."""
        return Choosing(self.preferences, self.parameters, at, self.draws[:, self.person[rows]])

    def totals(self, choosing: Choosing, weights: np.ndarray) -> np.ndarray:
        """(J, 1 + P): the weighted probabilities, with their Jacobian if it is needed."""
        shares = (choosing.p.mean(axis=2) @ weights)[:, None]
        return np.hstack([shares, choosing.share_jacobian(weights)]) if self.with_slopes else shares

    def probabilities(self, at: Regressors) -> np.ndarray:
        """(J, N)."""
        demand = self._replace(with_slopes=False)

        def of_block(rows: slice) -> np.ndarray:
            return demand.choosing(rows, at.take(rows)).p.mean(axis=2)

        return np.hstack(map_on_cores(of_block, list(demand.blocks())))
