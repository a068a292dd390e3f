"""The choices as the likelihood wants them: centred, scaled, in blocks and on the device."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.engines.ahead import compiling_ahead
from telecli.engines.blocks import Padding, ceil_div
from telecli.engines.runtime import block_size, to_device
from telecli.engines.shards import jit_for_shards, map_on_cores, shard_count
from telecli.models.choice_data.reading import Observed
from telecli.models.logit import economics
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.likelihoods.preferences import SCALE, Nests, Preferences
from telecli.models.logit.likelihoods.standardising import Standardised, standardised
from telecli.resources import require_memory, return_freed_memory

_MOST_PADDING = 2.0  # panels are padded to one length until that doubles the work


class Shard(NamedTuple):
    blocks: economics.Block
    units: np.ndarray  # (blocks, S); -1 is padding


class _Choices(NamedTuple):
    """Each choice, or stage of a ranking."""

    occasion: np.ndarray | None  # None if there is one for each occasion, in order
    available: np.ndarray
    chosen: np.ndarray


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
        utility = observed.utility
        place = np.argsort([utility.base, *utility.others])
        self.tastes, nests = preferences.tastes, preferences.nests
        members = tuple(tuple(place[list(nest)].tolist()) for nest in nests.members)
        self._nests: Nests = nests._replace(members=members)
        self._form = _form_of(preferences)
        self.concave = preferences.plain
        self.counted = observed.spec.frequency_weights
        terms = standardised(preferences, observed.regressors)
        self.to_standard, self.units = terms.to_standard, terms.units
        self._person = person
        self.n_units = len(observed.weights) if person is None else int(person.max()) + 1
        made = _choices_made(observed)
        if person is None and made.occasion is None:
            every = np.arange(self.n_units)
            groups = [(every, every[:, None])]
        elif person is None or made.occasion is None:
            groups = _similar_lengths(person if made.occasion is None else made.occasion)  # type: ignore[arg-type]
        else:
            groups = _similar_lengths(person[made.occasion])
        points = max(1 if draws is None else draws.shape[2], 2 * self._form.classes)
        x, z, available, _ = observed.regressors
        cells = len(available) * (len(x) + len(z) + 2 * points)
        return_freed_memory()

        def shard(cut: tuple[np.ndarray, np.ndarray]) -> Shard:
            units, rows = cut
            blocks = _blocks(observed, terms, made, draws, units, rows)
            return Shard(to_device(blocks), units.astype(np.int32))

        first, *others = (cut for group in groups for cut in _cut(*group, cells))
        self._shards = [shard(first)]
        with compiling_ahead(self.compile) if others else nullcontext():
            self._shards += map(shard, others)
        return_freed_memory()

    @property
    def n_shards(self) -> int:
        return len(self._shards)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """From the occasions' values, which are equal within a unit."""
        if self._person is None:
            return values
        by_unit = np.zeros(self.n_units, values.dtype)
        by_unit[self._person] = values
        return by_unit

    def blocked(self, unit_weights: np.ndarray) -> list:
        return [to_device(np.where(s.units < 0, 0.0, unit_weights[s.units])) for s in self._shards]

    def compile(self) -> None:
        self.evaluate(
            np.zeros(len(self.to_standard)), [to_device(np.ones(self._shards[0].units.shape))]
        )

    def evaluate(
        self,
        parameters: np.ndarray,
        weights: list,
        guarded: bool = False,
        *,
        with_slopes: bool = True,
    ) -> list[tuple]:
        """Each shard's totals and slopes, left on the device. Slopes are as large as the data."""
        static = "tastes", "nests", "guarded", "form"
        kernel = jit_for_shards(economics.log_likelihood, static, quick=self.concave)

        def of_shard(n: int) -> tuple:
            totals, slopes = kernel(
                parameters,
                self._shards[n].blocks,
                weights[n],
                self.tastes,
                self._nests,
                guarded,
                self._form,
            )
            return jax.block_until_ready(totals), slopes if with_slopes else None

        return map_on_cores(of_shard, range(len(weights)))

    def scores(self, slopes: list[economics.Slopes]) -> np.ndarray:
        """(P, units), unweighted."""
        require_memory(24.0 * len(self.to_standard) * self.n_units, "this many parameters", "spec")
        scores = np.empty((len(self.to_standard), self.n_units + 1))  # the last takes the padding
        for shard, part in zip(self._shards, slopes, strict=True):
            blocks, size = shard.units.shape
            x, by_utility = np.asarray(shard.blocks.x), np.asarray(part.by_utility)[:, 1:]
            each = x.shape[-1] // size
            by_own = np.einsum(
                "bjst,bkst->jkbs",
                by_utility.reshape(*by_utility.shape[:2], size, each),
                x.reshape(*x.shape[:2], size, each),
            )
            n_own = by_own.shape[0] * by_own.shape[1]
            scores[:n_own, shard.units] = by_own.reshape(n_own, blocks, size)
            scores[n_own:, shard.units] = np.moveaxis(np.asarray(part.by_common), 1, 0)
        return scores[:, :-1]


def _cut(
    units: np.ndarray, rows: np.ndarray, cells: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Shards of equal blocks: the units as (blocks, S), and their choices as (blocks, B).

    `rows` is (units, T), and `cells` counts the numbers that the kernel holds for one choice.
    """
    size = block_size(8 * cells * rows.shape[1], len(units))
    all_blocks = ceil_div(len(units), size)
    shards = shard_count(all_blocks)
    blocks = ceil_div(all_blocks, shards)
    length = blocks * ceil_div(len(units), shards * blocks)
    for start in range(0, shards * length, length):
        own = slice(start, start + length)
        spare = length - len(units[own])
        padded_units = np.pad(units[own], (0, spare), constant_values=-1)
        padded_rows = np.pad(rows[own], ((0, spare), (0, 0)), constant_values=-1)
        yield padded_units.reshape(blocks, -1), padded_rows.reshape(blocks, -1)


def _blocks(
    observed: Observed,
    terms: Standardised,
    made: _Choices,
    draws: np.ndarray | None,
    units: np.ndarray,
    rows: np.ndarray,
) -> economics.Block:
    """One shard's standardised terms, with the base alternative first."""
    utility, (x, z, _, more) = observed.utility, observed.regressors
    order = np.array([utility.base, *utility.others])
    occasions = rows if made.occasion is None else made.occasion[rows]
    first_occasions = occasions.reshape(*units.shape, -1)[..., 0]

    def cut(array: np.ndarray, which: np.ndarray) -> Any:
        return np.moveaxis(array.take(which, axis=-1), -2, 0)

    z = cut(z, occasions)[:, :, order]
    z -= z[:, :, :1].copy()
    z /= terms.z_divisors[:, None, None]
    chosen = np.argsort(order).astype(np.int32)[made.chosen[rows]]
    # Padding offers only the alternative that it chooses, so its probability is 1.
    only = chosen[:, None] == np.arange(len(order))[:, None]
    arrays: list[Any] = [
        terms.x.applied(cut(x, occasions)),
        z,
        np.where(rows[:, None] < 0, only, cut(made.available, rows)[:, order]),
        chosen,
        np.zeros((len(units), 0, units.shape[1], 1))
        if draws is None
        else draws[:, units].swapaxes(0, 1),
        terms.scale.applied(cut(more[utility.rows_of(SCALE)][: len(terms.scale.sizes)], occasions)),
        terms.membership.applied(
            cut(more[utility.rows_of(MEMBERSHIP)][: len(terms.membership.sizes)], first_occasions)
        ),
    ]
    return economics.Block(*arrays)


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


def _choices_made(observed: Observed) -> _Choices:
    choices = observed.choices
    if choices.ranking is None:
        return _Choices(None, choices.available, choices.chosen)
    stages = list(choices.stages())
    return _Choices(
        np.concatenate([np.flatnonzero(stage.made) for stage in stages]),
        np.hstack([stage.available[:, stage.made] for stage in stages]),
        np.concatenate([stage.picked[stage.made] for stage in stages]),
    )
