"""Margins, elasticities and diversions of groups of products, as a demand system implies them."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from telecli.data.changes import matching_rows
from telecli.errors import Fault, InputError, listing
from telecli.models.blp import evidence
from telecli.models.blp.pricing.demand import Block, Demand, Response

KEY = "estimation.calibrate"


class Kind(Enum):
    MARGIN = auto()
    ELASTICITY = auto()
    DIVERSION = auto()


class Target(NamedTuple):
    name: str
    kind: Kind
    value: float
    group: np.ndarray  # marks its rows
    to: np.ndarray | None = None  # the rows that a diversion goes to; None for the outside good


def bind_targets(given: Mapping[str, evidence.Target], demand: Demand) -> tuple[Target, ...]:
    if given and not demand.priced:
        raise InputError("targets are about prices, but no term uses `prices`. Add it.", key=KEY)
    targets = tuple(_bind(name, target, demand) for name, target in given.items())
    _check_diversions(targets)
    return targets


def _bind(name: str, given: evidence.Target, demand: Demand) -> Target:
    key, products, market = f"{KEY}.{name}", demand.products, demand.padding.group
    group = matching_rows(products, given.where, f"{key}.where", demand.lineage)
    if not products["prices"][group].sum() > 0:
        raise InputError("these rows' prices are not positive, so they have no ratios.", key=key)
    if given.margin is not None:
        if "firm_ids" not in products:
            cause = "a margin depends on who owns each product. Add a column `firm_ids`."
            raise InputError(cause, key=key)
        return Target(name, Kind.MARGIN, given.margin, group)
    if given.elasticity is not None:
        return Target(name, Kind.ELASTICITY, given.elasticity, group)
    assert given.diversion is not None
    if not isinstance(given.to, dict):
        return Target(name, Kind.DIVERSION, given.diversion, group)
    to = matching_rows(products, given.to, f"{key}.to", demand.lineage)
    if (to & group).any():
        cause = "`to` holds rows of `where`, and sales are not diverted to their own product."
        raise InputError(cause, key=f"{key}.to")
    if not np.isin(market[to], market[group]).any():
        raise InputError("no row of `to` shares a market with one of `where`.", key=f"{key}.to")
    return Target(name, Kind.DIVERSION, given.diversion, group, to)


def _check_diversions(targets: Sequence[Target]) -> None:
    """Sales that leave one group for separate places cannot add up to more than all of them."""
    diversions = [target for target in targets if target.kind is Kind.DIVERSION]
    for first in diversions:
        alike = [target for target in diversions if np.array_equal(target.group, first.group)]
        inside = [target.to for target in alike if target.to is not None]
        separate = len(alike) - len(inside) <= 1 and np.max(np.sum(inside, axis=0)) <= 1
        total = sum(target.value for target in alike)
        if separate and total > 1.02:  # a survey's rounded fractions may pass 1 a little
            names = listing(target.name for target in alike)
            cause = f"the diversions {names} leave the same rows, and sum to {total:.4g}, above 1."
            raise InputError(cause, key=KEY)


def too_few_targets(targets: Sequence[Target], unknowns: Sequence[str]) -> Fault | None:
    if len(targets) >= len(unknowns):
        return None
    return Fault(
        f"{len(targets)} target(s) cannot set the {len(unknowns)} parameters {listing(unknowns)}. "
        "Add targets, or give some of these in `estimation.fixed`.",
        KEY,
    )


def implied_targets(
    demand: Demand, targets: Sequence[Target], values: np.ndarray, delta: np.ndarray
) -> np.ndarray:
    """Each target in the model. All are NaN if some product's demand slopes up."""

    def sums(block: Block) -> np.ndarray:
        response = block.respond()
        own_slopes = np.einsum("bjj->bj", response.jacobian)[block.present]
        if not (own_slopes < 0).all():
            return np.full((len(targets), 2), np.nan)
        return np.array([_ratio(target, block, response) for target in targets])

    numerators, denominators = np.sum(demand.map_blocks(sums, values, delta), axis=0).T
    return numerators / denominators


def _ratio(target: Target, block: Block, response: Response) -> tuple[float, float]:
    """A block's part of the target's numerator and denominator, summing over its rows G.

    margin = sum (p - c) s / sum p s,  elasticity = R(G) / sum s,  diversion = -R(to) / R(G),
    where R(H) is the change in H's sales as G's prices rise by the same proportion.
    """
    group = target.group[block.rows] & block.present
    shares = response.shares[group]
    if target.kind is Kind.MARGIN:
        return block.markups(response)[group] @ shares, block.prices[group] @ shares
    changes = np.einsum("bj,bjk->bk", np.where(group, block.prices, 0.0), response.jacobian)
    if target.kind is Kind.ELASTICITY:
        return changes[group].sum(), shares.sum()
    if target.to is None:  # the outside good gains what all products lose
        return changes.sum(), changes[group].sum()
    return -changes[target.to[block.rows]].sum(), changes[group].sum()
