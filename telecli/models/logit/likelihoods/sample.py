"""The choices as the likelihood wants them: centred, scaled, in blocks and on the device."""

from typing import Any, NamedTuple

import numpy as np

from telecli.engines.blocks import Padding, ceil_div
from telecli.engines.runtime import block_size, to_device
from telecli.engines.shards import jit_for_shards, map_on_cores, shard_count
from telecli.models.choice_data.reading import Observed
from telecli.models.logit import economics
from telecli.models.logit.likelihoods.preferences import Nests, Preferences
from telecli.models.logit.likelihoods.standardising import standardised

_MOST_PADDING = 2.0  # panels are padded to one length until that doubles the work


class Shard(NamedTuple):
    blocks: economics.Block
    units: np.ndarray  # (blocks, S); -1 is padding
    occasions: np.ndarray  # (blocks, B); likewise


class Sample:
    """A unit is an occasion, or with `person` a person. `draws` is (M, people, R).

    Each stage of a ranking is a choice of its own, within its occasion's unit.
    """

    def __init__(
        self,
        observed: Observed,
        preferences: Preferences,
        person: np.ndarray | None = None,
        draws: np.ndarray | None = None,
    ) -> None:
        utility, regressors = observed.utility, observed.regressors
        order = np.array([utility.base, *utility.others])
        place = np.argsort(order)
        self.tastes, nests = preferences.tastes, preferences.nests
        members = tuple(tuple(place[list(nest)].tolist()) for nest in nests.members)
        self._nests: Nests = nests._replace(members=members)
        self._form = _form_of(preferences)
        self.counted = observed.spec.frequency_weights
        z = regressors.z[:, order] - regressors.z[:, order[:1]]
        terms = standardised(preferences, regressors._replace(z=z))
        self.to_standard, self.units = terms.to_standard, terms.units
        self._unit_of_occasion = np.arange(len(observed.weights)) if person is None else person
        self.n_units = int(self._unit_of_occasion.max()) + 1
        occasion, available, chosen = _choices_made(observed)
        self._x, self._unit = terms.x[:, occasion], self._unit_of_occasion[occasion]
        columns: list[Any] = [
            self._x,
            terms.z[..., occasion],
            available[order],
            place[chosen].astype(np.int32),
            np.zeros((0, self.n_units, 1)) if draws is None else draws,
            terms.scale[:, occasion],
            self.by_unit(terms.membership),
        ]
        self._columns = economics.Block(*columns)
        self._shards = [s for group in _similar_lengths(self._unit) for s in self._cut(*group)]
        del self._columns

    def _cut(self, units: np.ndarray, occasions: np.ndarray) -> list[Shard]:
        x, z, available, _, draws, *_ = self._columns
        points = max(draws.shape[2], 2 * self._form.classes)
        cells = len(available) * (len(x) + len(z) + 2 * points)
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
        def cut(array: Any, which: np.ndarray) -> Any:
            return np.moveaxis(array.take(which, axis=-1), -2, 0)

        whole = self._columns
        chosen, available = cut(whole.chosen, occasions), cut(whole.available, occasions)
        # Padding offers only the alternative that it chooses, so its probability is 1.
        only = chosen[:, None] == np.arange(available.shape[1])[:, None]
        return economics.Block(
            cut(whole.x, occasions),
            cut(whole.z, occasions),
            np.where(occasions[:, None] < 0, only, available),
            chosen,
            whole.draws[:, units].swapaxes(0, 1),
            cut(whole.scale, occasions),
            cut(whole.membership, units),
        )

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """From the occasions' values (..., N), which are equal within a unit."""
        by_unit = np.zeros((*values.shape[:-1], self.n_units), values.dtype)
        by_unit[..., self._unit_of_occasion] = values
        return by_unit

    def blocked(self, unit_weights: np.ndarray) -> list:
        padded = np.append(unit_weights, 0.0)
        return to_device([padded[shard.units] for shard in self._shards])

    def compile(self) -> None:
        self.evaluate(np.zeros(len(self.to_standard)), self.blocked(np.ones(self.n_units))[:1])

    def evaluate(self, parameters: np.ndarray, weights: list, guarded: bool = False) -> list[tuple]:
        """Each shard's totals and slopes, left on the device."""
        kernel = jit_for_shards(economics.log_likelihood, ("tastes", "nests", "guarded", "form"))

        def of_shard(n: int) -> tuple:
            return kernel(
                parameters,
                self._shards[n].blocks,
                weights[n],
                self.tastes,
                self._nests,
                guarded,
                self._form,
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
        scores = np.empty((len(self.to_standard), self.n_units))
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


def _form_of(preferences: Preferences) -> economics.Form:
    price = preferences.price_term
    price_is_fixed = price is not None and price not in preferences.tastes.terms
    classes = preferences.classes.count if preferences.classes else 0
    return economics.Form(price, classes, scaled=price_is_fixed or bool(preferences.scale_names))


def _choices_made(observed: Observed) -> tuple[slice | np.ndarray, np.ndarray, np.ndarray]:
    """For each choice or stage of a ranking: its occasion, what was on offer, and the pick."""
    choices = observed.choices
    if choices.ranking is None:
        return slice(None), choices.available, choices.chosen
    stages = list(choices.stages())
    return (
        np.concatenate([np.flatnonzero(stage.made) for stage in stages]),
        np.hstack([stage.available[:, stage.made] for stage in stages]),
        np.concatenate([stage.picked[stage.made] for stage in stages]),
    )
