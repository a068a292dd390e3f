"""One market as the search's kernel takes it, and the steps that all its forms share."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.engines import bertrand
from telecli.engines.roots import dominant_inverse
from telecli.engines.runtime import current_platform
from telecli.engines.shards import as_one_kernel
from telecli.models.blp import economics

_FEW_PRODUCTS = 64


class Pricing(NamedTuple):
    owners: Any  # (J, F): a dummy for each of the market's firms
    counted: Any  # (J, F): the weight that each firm puts on each product's profit
    linear_slopes: Any  # (J, A): d x1 / d price, for the terms that use price
    random_slopes: Any  # (J, K)


class Market(NamedTuple):
    present: Any  # (J,)
    log_shares: Any  # (J,)
    log_odds: Any  # (J,): against the outside good
    x: Any  # (J, K): the random terms
    nests: Any  # (J, H)
    weights: Any  # (I,)
    traits: Any  # (I, P)
    pricing: Pricing | None  # only with joint supply


class Shared(NamedTuple):
    nonlinear: economics.Nonlinear
    alpha: Any  # (A,): the linear coefficients of the terms that use price
    tolerance: Any


class Solved(NamedTuple):
    delta: Any  # (J,)
    converged: Any
    jacobian: Any  # (J, theta)
    markups: Any = None  # (J,)
    markup_jacobian: Any = None  # (J, theta and alpha)


def solve_for_delta(matrix: Array, right: Array) -> Array:
    """Its diagonal dominates: a rise in delta_j draws more to j than it takes from the others."""
    # On a small matrix elimination keeps up with LAPACK, which takes a fifth of a second to load.
    if len(matrix) <= _FEW_PRODUCTS and current_platform() == "cpu":
        return as_one_kernel(dominant_inverse, matrix) @ right
    return solve_by_lu(matrix, right)


def ones_on_padding(market: Market) -> Array:
    """A diagonal that keeps a padded matrix invertible."""
    return jnp.diag(jnp.where(market.present, 0.0, 1.0))


def solve_by_lu(matrix: Array, right: Array) -> Array:
    """`jnp.linalg.solve`, which on a CPU takes as long to order the rows as to factorise."""
    linalg, size = jax.lax.linalg, len(matrix)
    factors, pivots, _ = linalg.lu(matrix)
    order = as_one_kernel(partial(linalg.lu_pivots_to_permutation, permutation_size=size), pivots)
    solve = partial(linalg.triangular_solve, factors, left_side=True)
    return solve(solve(right[order], lower=True, unit_diagonal=True), lower=False)


class PriceSetting(NamedTuple):
    markups: Array  # (J,)
    slopes: Array  # (I, J): d utility / d own price
    counted_jacobian: Array  # (J, J): O * D


def price_setting(shared: Shared, market: Market, choice: economics.Choice) -> PriceSetting:
    """The markups that solve (O * D) markups = -shares."""
    assert market.pricing
    pricing, nonlinear = market.pricing, shared.nonlinear
    tastes = nonlinear.tastes(market.traits, jnp)
    slopes = pricing.linear_slopes @ shared.alpha + tastes @ pricing.random_slopes.T
    jacobian, _ = economics.share_jacobian(
        choice, market.weights, slopes, market.nests, nonlinear.rho, jnp
    )
    ownership = pricing.owners @ pricing.counted.T
    markups = bertrand.markups(jnp.exp(market.log_shares), jacobian, ownership, jnp)
    return PriceSetting(markups, slopes, ownership * jacobian)
