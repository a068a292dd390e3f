"""A firm's value as a quadratic in its features, which stands for what follows a short path."""

from typing import NamedTuple

import numpy as np

from telecli.engines.shards import jit_for_shards
from telecli.models.dynamic_oligopoly.costs import W_COLUMNS, money
from telecli.models.dynamic_oligopoly.economics import Period, assess
from telecli.models.dynamic_oligopoly.forward import Walked
from telecli.models.dynamic_oligopoly.paths import (
    Paths,
    by_group,
    draw_seeds,
    joined,
    require_finite,
    short_walks,
)
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.rules import Beliefs
from telecli.models.dynamic_oligopoly.terms import FIRM_FEATURES, quadratic_terms, term_matrix
from telecli.models.dynamic_oligopoly.world import World

_TERMS = quadratic_terms(FIRM_FEATURES)
_COLLINEAR = 1e-10  # an eigenvalue below this share of the largest counts as 0


class _Ends(NamedTuple):
    sums: np.ndarray  # (n, 9): W along the way
    future: np.ndarray  # (n, terms): the terms at the end, times the discount and survival


def _walk(world: World, paths: Paths, steps: int) -> _Ends:
    kernel = jit_for_shards(assess, ("rules",))

    def keep(walked: Walked, beliefs: Beliefs) -> tuple:
        features = kernel(world.rules, world.primitives, beliefs, walked.devices).features
        own = {name: np.asarray(features[name])[FOLLOWED] for name in FIRM_FEATURES}
        return walked.sums, walked.weight, own

    sums, weight, features = short_walks(world, paths, steps, keep)
    future = weight[:, None] * term_matrix(_TERMS, features)
    return _Ends(require_finite(sums.T), require_finite(future))


def fit_value(
    world: World, seen: Period, theta: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """The c for which x . c is a firm's value, from one step of up to `most` firms.

        sum x (x - discount * stay * x_next)' c = sum x payoff

    x holds the terms now and x_next a period later. `stay` is the chance that the firm stays.
    """
    state, place = np.nonzero(seen.features["devices"] > 0)
    if len(state) > most:
        spread_evenly = np.linspace(0, len(state) - 1, most).astype(int)
        state, place = state[spread_evenly], place[spread_evenly]
    x = term_matrix(_TERMS, {name: seen.features[name][state, place] for name in FIRM_FEATURES})
    ends = _walk(world, Paths.of(state, place, draw_seeds(rng, len(state), 1)), 1)
    basis = orthonormal(x)
    instruments = x @ basis
    system = instruments.T @ (x - ends.future) @ basis
    return basis @ np.linalg.lstsq(system, instruments.T @ money(ends.sums, theta))[0]


def orthonormal(x: np.ndarray) -> np.ndarray:
    """The directions, without collinear ones, in which x has orthonormal columns."""
    sizes = np.linalg.norm(x, axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    variances, directions = np.linalg.eigh((x / sizes).T @ (x / sizes))
    kept = variances > _COLLINEAR * variances.max()
    return directions[:, kept] / np.sqrt(variances[kept]) / sizes[:, None]


def looking_ahead(
    world: World, groups: list[Paths], steps: int, value: np.ndarray
) -> list[np.ndarray]:
    """W (paths, 9) of `steps` periods. The value of what follows is money, so it joins profit."""
    ends = _walk(world, joined(groups), steps)
    sums = ends.sums.copy()
    sums[:, W_COLUMNS.index("profit")] += ends.future @ value
    return by_group(sums, groups)
