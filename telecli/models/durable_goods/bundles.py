"""Lists of bundles: those that fit an answer, and those drawn for the sampled likelihood."""

from collections.abc import Iterator

import numpy as np

from telecli.engines.blocks import round_up
from telecli.models.durable_goods import economics
from telecli.models.durable_goods.economics import Offer, Traits
from telecli.models.durable_goods.likelihood import Listed

_CELLS_PER_BLOCK = 2**17


def every_bundle(n_phones: int) -> tuple[np.ndarray, np.ndarray]:
    """Each j <= k, with `n_phones` standing for no second phone."""
    first, second = np.triu_indices(n_phones + 1)
    return first[:-1], second[:-1]


def pairs_between(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(2, bundles): every unordered pair with one phone from each list, once."""
    pairs = np.sort([np.repeat(some, len(others)), np.tile(others, len(some))], axis=0)
    return pairs if pairs.shape[1] == 1 else np.unique(pairs, axis=1)


def joined(pairs: list[np.ndarray], offsets: list[np.ndarray] | None = None) -> Listed:
    """One flat list from each household's own."""
    household = np.repeat(np.arange(len(pairs), dtype=np.int32), [own.shape[1] for own in pairs])
    first, second = np.hstack(pairs).astype(np.int32)
    offset = np.zeros(len(first)) if offsets is None else np.concatenate(offsets)
    return Listed(household, first, second, offset)


def round_size(size: int) -> int:
    """Up to one of eight sizes per doubling, so that like samples share a compilation."""
    step = 1 << max(size.bit_length() - 4, 0)
    return round_up(size, step)


def padded(listed: Listed, length: int = 0) -> Listed:
    extra = (0, round_size(max(length, len(listed.offset))) - len(listed.offset))
    offset = np.pad(listed.offset, extra, constant_values=-np.inf)
    repeated = Listed._make(np.pad(part, extra, "edge") for part in listed)
    return repeated._replace(offset=offset)


def in_parts(listed: Listed, households: int) -> list[Listed]:
    """Lists of one length, each for that many households, which it numbers from 0."""
    part, household = np.divmod(listed.household, households)
    cuts = np.flatnonzero(np.diff(part)) + 1
    renumbered = listed._replace(household=household)
    pieces = zip(*(np.split(column, cuts) for column in renumbered), strict=True)
    return [padded(Listed(*piece), int(np.bincount(part).max())) for piece in pieces]


def bundle_probabilities(reduced: np.ndarray, traits: Traits, offer: Offer) -> Iterator[np.ndarray]:
    """Equation 7 by enumeration: each household's probabilities of `every_bundle`."""
    first, second = every_bundle(len(offer.price))
    size = max(1, _CELLS_PER_BLOCK // len(first))
    for start in range(0, len(traits.recent), size):
        block = Traits(*(part[start : start + size] for part in traits))
        index = economics.indices(reduced, block, offer, np)
        utility = np.pad(economics.phone_utilities(index, offer, np), [(0, 0), (0, 1)])
        quality = np.append(index.quality, 0.0)
        value = np.outer(
            index.k * np.exp(index.log_usage), np.exp(quality[first] + quality[second])
        )
        value += utility.take(first, axis=1) + utility.take(second, axis=1)
        weights = np.exp(value - value.max(axis=1, keepdims=True))
        yield from weights / weights.sum(axis=1, keepdims=True)


def draw(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")


def corrected_set(
    classes: np.ndarray, chances: np.ndarray, chosen: int, drawn: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bundles of the drawn classes and of the chosen one, and every bundle's ln(k / Pi).

    Pr(set | bundle) is proportional to k / Pi, where k counts the appearances of the bundle's
    class, the added one included, and Pi is that class's chance of being drawn.
    """
    appearances = np.bincount(classes[np.append(drawn, chosen)], minlength=classes.max() + 1)
    members = np.flatnonzero(appearances[classes])
    totals = np.maximum(np.bincount(classes, chances)[classes[members]], 1e-300)
    return members, np.log(appearances[classes[members]] / totals)


def sampled_sets(
    answers: Listed,
    group: np.ndarray,
    chances: Iterator[np.ndarray] | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[Listed, np.ndarray]:
    """Each household's drawn bundles, and the correction of its answer. None draws evenly.

    A household whose answer fits several bundles draws whole classes: pairs of phones' `group`s.
    """
    n_phones = len(group)
    pairs = np.array(every_bundle(n_phones))
    low, high = np.sort(np.append(group, n_phones)[pairs], axis=0)
    classes = np.unique(low * (n_phones + 1) + high, return_inverse=True)[1]
    alone, even = np.arange(len(classes)), np.full(len(classes), 1 / len(classes))
    _, starts, sizes = np.unique(answers.household, return_index=True, return_counts=True)
    first, second = answers.first[starts].astype(int), answers.second[starts]
    chosen = first * n_phones - first * (first - 1) // 2 + second  # its place in `every_bundle`
    sets, offsets, own = [], [], []
    for bundle, size in zip(chosen, sizes, strict=True):
        pi = even if chances is None else next(chances)
        members, offset = corrected_set(
            alone if size == 1 else classes, pi, bundle, draw(pi, count, rng)
        )
        sets.append(pairs[:, members])
        offsets.append(offset)
        own.append(offset[np.searchsorted(members, bundle)])
    return joined(sets, offsets), np.array(own)
