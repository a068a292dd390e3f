"""The choices as the likelihood wants them: centred, scaled, in blocks and on the device."""

from typing import NamedTuple

import numpy as np

from telecli.engines.blocks import Padding, ceil_div
from telecli.engines.runtime import block_size, to_device
from telecli.engines.shards import jit_for_shards, map_on_cores, shard_count
from telecli.models.choice_data.reading import Observed
from telecli.models.logit import economics
from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS, Nests, Preferences

_MOST_PADDING = 2.0  # panels are padded to one length until that doubles the work


class Shard(NamedTuple):
    blocks: economics.Block
    units: np.ndarray  # (blocks, S); -1 is padding
    occasions: np.ndarray  # (blocks, B); likewise


class Sample:
    """`person` numbers the units of a mixed logit, and `draws` is (M, people, R)."""

    def __init__(
        self,
        observed: Observed,
        preferences: Preferences,
        person: np.ndarray | None = None,
        draws: np.ndarray | None = None,
    ) -> None:
        utility, (x, z, available) = observed.utility, observed.regressors
        order = np.array([utility.base, *utility.others])
        place = np.argsort(order)
        self.tastes, nests = preferences.tastes, preferences.nests
        members = tuple(tuple(place[list(nest)].tolist()) for nest in nests.members)
        self._nests: Nests = nests._replace(members=members)
        self._x, z, self.to_user = _standardised(preferences, x, z[:, order] - z[:, order[:1]])
        self._unit = np.arange(x.shape[1]) if person is None else person
        self.n_units = int(self._unit.max()) + 1
        self._draws = np.zeros((0, self.n_units, 1)) if draws is None else draws
        self._columns = (self._x, z, available[order], place[observed.choices.chosen])
        self._shards = [s for group in _similar_lengths(self._unit) for s in self._cut(*group)]
        del self._columns, self._draws

    def _cut(self, units: np.ndarray, occasions: np.ndarray) -> list[Shard]:
        x, z, available, _ = self._columns
        cells = len(available) * (len(x) + len(z) + 2 * self._draws.shape[2])
        size = block_size(8 * cells * occasions.shape[1], len(units))
        all_blocks = ceil_div(len(units), size)
        shards = shard_count(all_blocks)
        blocks = ceil_div(all_blocks, shards)
        size = ceil_div(len(units), shards * blocks)
        spare = shards * blocks * size - len(units)
        units = np.pad(units, (0, spare), constant_values=-1)
        occasions = np.pad(occasions, ((0, spare), (0, 0)), constant_values=-1)
        shape = (shards, blocks, -1)
        pairs = zip(units.reshape(shape), occasions.reshape(shape), strict=True)
        return [Shard(to_device(self._blocks(*pair)), *pair) for pair in pairs]

    def _blocks(self, units: np.ndarray, occasions: np.ndarray) -> economics.Block:
        x, z, available, chosen = (
            np.moveaxis(part.take(occasions, axis=-1), -2, 0) for part in self._columns
        )
        # Padding offers only the alternative that it chooses, so its probability is 1.
        only = chosen[:, None] == np.arange(available.shape[1])[:, None]
        available = np.where(occasions[:, None] < 0, only, available)
        draws = np.moveaxis(self._draws[:, units], 1, 0)
        return economics.Block(x, z, available, chosen.astype(np.int32), draws)  # type: ignore[arg-type]

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """From the occasions' values, which are equal within a unit."""
        by_unit = np.zeros(self.n_units, values.dtype)
        by_unit[self._unit] = values
        return by_unit

    def blocked(self, unit_weights: np.ndarray) -> list:
        padded = np.append(unit_weights, 0.0)
        return to_device([padded[shard.units] for shard in self._shards])

    def compile(self) -> None:
        self.evaluate(np.zeros(len(self.to_user)), self.blocked(np.ones(self.n_units))[:1])

    def evaluate(self, parameters: np.ndarray, weights: list, guarded: bool = False) -> list[tuple]:
        """Each shard's totals and slopes, left on the device."""
        kernel = jit_for_shards(economics.log_likelihood, ("tastes", "nests", "guarded"))

        def of_shard(n: int) -> tuple:
            return kernel(
                parameters, self._shards[n].blocks, weights[n], self.tastes, self._nests, guarded
            )

        return map_on_cores(of_shard, range(len(weights)))

    def scores(self, slopes: list[economics.Slopes]) -> np.ndarray:
        """(P, units), unweighted."""
        count = len(self._unit)
        # The spare last column takes the padding.
        by_utility = np.zeros((slopes[0].by_utility.shape[1], count + 1))
        by_common = np.zeros((slopes[0].by_common.shape[1], self.n_units + 1))
        for shard, part in zip(self._shards, slopes, strict=True):
            by_utility[:, shard.occasions] = np.moveaxis(np.asarray(part.by_utility), 1, 0)
            by_common[:, shard.units] = np.moveaxis(np.asarray(part.by_common), 1, 0)
        scores = np.empty((len(self.to_user), self.n_units))
        scores[len(scores) - len(by_common) :] = by_common[:, :-1]
        for p, (j, k) in enumerate(np.ndindex(len(by_utility) - 1, len(self._x))):
            scores[p] = np.bincount(self._unit, by_utility[j + 1, :-1] * self._x[k])
        return scores


def _similar_lengths(unit: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Groups of units, each with its occasions as (units, T)."""
    lengths = np.bincount(unit)
    groups, remaining = [], np.argsort(-lengths, kind="stable")
    while len(remaining):
        work = lengths[remaining[0]] * np.arange(1, len(remaining) + 1)
        count = np.sum(work <= _MOST_PADDING * np.cumsum(lengths[remaining]))
        units, remaining = remaining[:count], remaining[count:]
        place = np.full(len(lengths), -1)
        place[units] = np.arange(count)
        occasions = np.flatnonzero(place[unit] >= 0)
        groups.append((units, Padding.of(place[unit[occasions]]).pad(occasions, -1)))
    return groups


def _standardised(
    preferences: Preferences, x: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and z of unit size, and the matrix that maps their parameters to the user's."""
    utility, tastes = preferences.utility, preferences.tastes
    centre = np.zeros(len(x))
    if utility.individual.names[:1] == ("const",):
        centre[1:] = x[1:].mean(axis=1)
    x = x - centre[:, None]
    x_scale = np.sqrt(np.einsum("kn,kn->k", x, x) / x.shape[1])
    z_scale = np.sqrt(np.einsum("ljn,ljn->l", z, z) / (z.shape[1] * z.shape[2]))
    x_scale[x_scale == 0], z_scale[z_scale == 0] = 1.0, 1.0
    for term, kind in zip(tastes.terms, tastes.kinds, strict=True):
        if kind in LOGNORMAL_SIGNS:  # the term's unit only shifts the log's location
            z_scale[term] = 1.0
    own = np.diag(1 / x_scale)
    own[:1] -= centre / x_scale
    spread_scale = [z_scale[tastes.terms[m]] for m, _ in tastes.entries]
    lambdas = np.ones(len(preferences.nests.names))
    to_user = np.diag(1 / np.concatenate([np.ones(utility.n_own), z_scale, spread_scale, lambdas]))
    to_user[: utility.n_own, : utility.n_own] = np.kron(np.eye(len(utility.others)), own)
    x /= x_scale[:, None]
    return x, z / z_scale[:, None, None], to_user
