"""Choice probabilities and log-sums with their derivatives by the parameters, for tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from telecli.engines.shards import map_on_cores
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.derived.population import population_of
from telecli.models.logit.likelihoods.preferences import SCALE, Preferences

_BLOCK_NUMBERS = 2**15
_ABSENT = -1e100  # an unavailable alternative's utility


class _Nest(NamedTuple):
    members: list[int]
    position: int  # of its lambda among the parameters
    within: np.ndarray  # (members, B, R): P(j | nest)
    log_within: np.ndarray

    @property
    def entropy(self) -> np.ndarray:
        return -np.sum(self.within * self.log_within, axis=0)


class Choosing:
    """B occasions at R points of the population each. Probabilities are (J, B, R)."""

    def __init__(
        self, preferences: Preferences, parameters: np.ndarray, at: Regressors, draws: np.ndarray
    ) -> None:
        self.preferences, self.parameters, self.at = preferences, parameters, at
        self.population = population_of(preferences, parameters, at, draws)
        self.scale_terms = at.more[preferences.utility.rows_of(SCALE)]
        self.scale = np.ones((1, 1))
        v = self.population.values(at)
        if preferences.scale_names:
            self.scale = np.exp(parameters[preferences.scale] @ self.scale_terms)[:, None]
            v = v * self.scale
        self._scaled = v
        if not at.available.all() or preferences.nests.members:
            v = np.where(at.available[..., None], v, _ABSENT)
        self._nests = []
        for members, q in zip(preferences.nests.members, preferences.nests.parameter, strict=True):
            position, inside = preferences.lambdas.start + q, list(members)
            scaled = v[inside] / parameters[position]
            within, log_sum = _logit(scaled)
            self._nests.append(
                _Nest(inside, position, within, np.where(within > 0, scaled - log_sum, 0.0))
            )
            # With this utility the plain formula gives P(nest) P(j | nest).
            v[inside] = parameters[position] * log_sum + scaled - log_sum
        self._v, self._top = v, v.max(axis=0)
        self.p = np.exp(v - self._top)
        self._total = self.p.sum(axis=0)
        self.p /= self._total

    @property
    def log_sum(self) -> np.ndarray:
        """(B, R): the expected best utility, up to a constant."""
        return self._top + np.log(self._total)

    @property
    def mean_p(self) -> np.ndarray:
        """(J, B): over the population."""
        mass = self.population.mass
        if mass.size == 1:
            return self.p[..., 0]
        return self.p @ mass[0] if len(mass) == 1 else np.sum(self.p * mass, axis=2)

    def log_p(self, picked: np.ndarray) -> np.ndarray:
        """(B, R), of one alternative for each occasion."""
        return self._v[picked, np.arange(len(picked))] - self.log_sum

    def log_sum_gradient(self, weights: np.ndarray) -> np.ndarray:
        """Of the log-sums' total under (B, R) weights."""
        gradient = self._by_parameters((self.p * weights)[None])[0]
        for nest in self._nests:
            gradient[nest.position] += np.sum(self.p[nest.members] * nest.entropy * weights)
        return gradient

    def share_jacobian(self, weights: np.ndarray) -> np.ndarray:
        """(J, P), of the probabilities' total under (B,) weights, over the population."""
        weighted = self.p * (weights[:, None] * self.population.mass)
        by_utility = weighted[:, None] * -self.p
        diagonal = np.einsum("jjbr->jbr", by_utility)  # a view
        diagonal += weighted
        direct = np.zeros((len(self.p), len(self.parameters)))
        for nest in self._nests:
            members, entropy, lambda_ = nest.members, nest.entropy, self.parameters[nest.position]
            inside = weighted[members] * (1 / lambda_ - 1)
            diagonal[members] += inside
            by_utility[np.ix_(members, members)] -= inside[:, None] * nest.within
            slope = np.repeat(-self.p[members].sum(axis=0, keepdims=True) * entropy, len(self.p), 0)
            slope[members] += entropy - (nest.log_within + entropy) / lambda_
            direct[:, nest.position] += np.sum(weighted * slope, axis=(1, 2))
        if self.preferences.classes:
            direct += self.population.chain_mass(self.p * weights[:, None])
        return self._by_parameters(by_utility) + direct

    def _by_parameters(self, by_utility: np.ndarray) -> np.ndarray:
        """The chain rule, from (F, J, B, R) derivatives of F totals by utility to (F, P)."""
        if not self.preferences.scale_names:
            return self.population.chain(by_utility, self.at)
        jacobian = self.population.chain(by_utility * self.scale, self.at)
        by_log_scale = np.einsum("fjbr,jbr->fb", by_utility, self._scaled)
        jacobian[:, self.preferences.scale] = by_log_scale @ self.scale_terms.T
        return jacobian


def _logit(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    top = v.max(axis=0)
    odds = np.exp(v - top)
    total = odds.sum(axis=0)
    return odds / total, top + np.log(total)


class Demand(NamedTuple):
    """A model at given parameters, with the taste draws of the people on N occasions."""

    preferences: Preferences
    parameters: np.ndarray
    draws: np.ndarray  # (M, people, R)
    person: np.ndarray  # (N,)
    with_slopes: bool  # whether standard errors need the derivatives by the parameters

    @property
    def n_points(self) -> int:
        classes = self.preferences.classes
        return classes.count if classes else self.draws.shape[2]

    def blocks(self) -> Iterator[slice]:
        count = len(self.preferences.utility.alternatives)
        arrays = max(1, count // 4) if self.with_slopes else 1  # the Jacobian has J for each share
        size = max(1, _BLOCK_NUMBERS // (count * self.n_points * arrays))
        return (slice(start, start + size) for start in range(0, len(self.person), size))

    def choosing(self, rows: slice, at: Regressors) -> Choosing:
        """`at` holds these rows alone."""
        return Choosing(self.preferences, self.parameters, at, self.draws[:, self.person[rows]])

    def totals(self, choosing: Choosing, weights: np.ndarray) -> np.ndarray:
        """(J, 1 + P): the weighted probabilities, with their Jacobian if it is needed."""
        shares = (choosing.mean_p @ weights)[:, None]
        return np.hstack([shares, choosing.share_jacobian(weights)]) if self.with_slopes else shares

    def probabilities(self, at: Regressors) -> np.ndarray:
        """(J, N)."""
        demand, p = self._replace(with_slopes=False), np.empty(at.available.shape)

        def fill(rows: slice) -> None:
            p[:, rows] = demand.choosing(rows, at.take(rows)).mean_p

        map_on_cores(fill, list(demand.blocks()))
        return p

    def choosers_by_group(
        self, at: Regressors, weights: np.ndarray, group: np.ndarray, count: int
    ) -> np.ndarray:
        """(groups, J): the weighted probabilities, added up."""
        demand = self._replace(with_slopes=False)

        def of_block(rows: slice) -> np.ndarray:
            weighted = demand.choosing(rows, at.take(rows)).mean_p * weights[rows]
            return np.column_stack([np.bincount(group[rows], p, count) for p in weighted])

        return np.asarray(np.sum(map_on_cores(of_block, list(demand.blocks())), axis=0))

    def log_joint(self, choices: Choices, at: Regressors) -> np.ndarray:
        """(people, R): ln of each point's probability times that of the person's choices there."""
        demand = self._replace(with_slopes=False)
        joint = np.zeros((self.draws.shape[1], self.n_points))
        log_mass = np.zeros(joint.shape if self.preferences.classes else (1, self.n_points))
        for rows in demand.blocks():
            block, person = at.take(rows), self.person[rows]
            for stage in choices.stages(rows):
                choosing = demand.choosing(rows, block._replace(available=stage.available))
                np.add.at(joint, person[stage.made], choosing.log_p(stage.picked)[stage.made])
            with np.errstate(divide="ignore"):
                log_mass[person if self.preferences.classes else 0] = np.log(
                    choosing.population.mass
                )
        return joint + log_mass


def posterior(log_joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's probability given a person's choices (people, R), and ln L for each person."""
    by_point, log_likelihood = _logit(log_joint.T)
    return by_point.T, log_likelihood
