"""Which plan each taste picks from each carrier (equation 13), on one grid of tastes.

Shapes: T months, K carriers, P plans, G grid nodes.

Volume and bills jump where the plan changes, so a sum over nodes would make the likelihood
saw-toothed. Each cell is therefore cut where the surpluses of its ends' plans cross. A node's plan
then holds on two pieces, one on either side of it. Where both ends of a cell agree, the lower
node's piece fills it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from telecli.engines.kernel import Kernel
from telecli.models.nonlinear_pricing.calls import (
    Leg,
    Plan,
    blended,
    expected_surplus,
    library_of,
)
from telecli.models.nonlinear_pricing.units import MONEY

_SIDES = np.array([-1.0, 1.0]).reshape(2, 1, 1, 1)
_TIE = 1e-11  # surpluses this close count as equal, and the first plan is taken


class Tariffs(NamedTuple):
    """(T, K, P) each, in real money and the model's unit of use, as NumPy or JAX arrays."""

    fee: Any
    price_in: Any
    price_off: Any
    allowance_in: Any
    allowance_off: Any
    allowance: Any
    deduction: Any
    on_sale: Any
    in_network: Any  # (T, K, P, K)

    def multiplied(self, multiplier: Any) -> "Tariffs":
        """With every money amount times its carrier's (K,) or (T, K) multiplier."""
        return self._replace(
            **{name: getattr(self, name) * multiplier[..., None] for name in MONEY}
        )


class Preferences(NamedTuple):
    """What a choice of plan depends on."""

    alpha: Any
    b: Any
    eta_mean: Any  # (T, K)
    spread: Any  # SD of eta + nu


class Pieces(NamedTuple):
    """The tastes below and above each node that take its plan."""

    terms: Array  # (9, T, K, G), of each node's plan
    reach: Array  # (2, T, K, G): the lengths of the two pieces, in cells

    @property
    def plan(self) -> Plan:
        return Plan.from_terms(self.terms)

    def midpoints(self, grid: Array) -> Array:
        return grid + _SIDES * (grid[1] - grid[0]) * self.reach / 2

    def knots(self, grid: Array) -> Array:
        """(3, T, K, G): where the lower piece starts, the node, and where the upper piece ends."""
        below, above = self.reach
        return grid + (grid[1] - grid[0]) * jnp.stack([-below, jnp.zeros_like(below), above])

    def at_midpoints(self, at_nodes: Array) -> Array:
        """(T, K, G) values, interpolated to the pieces."""
        neighbours = jnp.stack([_from_below(at_nodes), _from_above(at_nodes)])
        return at_nodes + self.reach / 2 * (neighbours - at_nodes)

    def masses(self, at_nodes: Array) -> Array:
        """Of people on each piece, when these (T, K, G) weights are spread between the nodes."""
        return self.reach * self.at_midpoints(at_nodes)

    def onto_nodes(self, values: Array) -> Array:
        """Node values whose sum against any weights equals that of `values` against the masses."""
        weighted = values * self.reach
        to_lower, to_upper = weighted * self.reach / 2
        kept = weighted[0] + weighted[1] - to_lower - to_upper
        return kept + _from_above(to_lower) + _from_below(to_upper)


def _from_below(at_nodes: Array) -> Array:
    """At each node, the value of the node below it. The first gets 0."""
    return _shifted(at_nodes, 1)


def _from_above(at_nodes: Array) -> Array:
    return _shifted(at_nodes, -1)


def _shifted(values: Array, places: int) -> Array:
    edges = [(0, 0, 0)] * (values.ndim - 1) + [(places, -places, 0)]
    return jax.lax.pad(values, np.zeros((), values.dtype), edges)


def plans_at(
    tariffs: Tariffs, subscribers: Any, receivers: Any, *, recognisable: bool = True
) -> Array:
    """The (9, T, K, P) terms of plans at these (T, K) network sizes and (T,) total receivers N.

    A leg of n receivers gains n (allowance / N + deduction / (N_in p_in + N_off p_off)) free use
    (footnote 12).
    """
    xp, total = library_of(subscribers), receivers[:, None, None]
    size_in = xp.minimum(xp.sum(tariffs.in_network * subscribers[:, None, None, :], axis=-1), total)
    size_off = total - size_in
    cost_of_calling_all = size_in * tariffs.price_in + size_off * tariffs.price_off
    per_receiver = tariffs.allowance / total + tariffs.deduction / xp.where(
        cost_of_calling_all > 0, cost_of_calling_all, np.inf
    )
    plan = Plan(
        tariffs.fee,
        Leg.of(size_in, tariffs.allowance_in + size_in * per_receiver, tariffs.price_in),
        Leg.of(size_off, tariffs.allowance_off + size_off * per_receiver, tariffs.price_off),
    )
    return (plan if recognisable else blended(plan)).terms


def surplus_at(
    terms: Array, preferences: Preferences, theta: Array, *, recognisable: bool = True
) -> Array:
    """V of (9, T, K, G) plans at tastes `theta`."""
    alpha, b, eta_mean, spread = preferences
    plan, mean = Plan.from_terms(terms), eta_mean[..., None] + theta
    return expected_surplus(plan, alpha, b, mean, spread, recognisable=recognisable)


def best_plans(
    plans: Array,
    on_sale: Array,
    preferences: Preferences,
    grid: Array,
    *,
    recognisable: bool = True,
) -> Array:
    """(T, K, G) plan numbers. One plan at a time, so memory does not grow with the menu."""

    def compare(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        best_surplus, best_number = best
        surplus = surplus_at(plans[..., number, None], preferences, grid, recognisable=recognisable)
        surplus = jnp.where(on_sale[:, :, number, None], surplus, -jnp.inf)
        better = surplus > best_surplus + _TIE
        return jnp.where(better, surplus, best_surplus), jnp.where(better, number, best_number)

    shape = (*on_sale.shape[:2], len(grid))
    start = jnp.full(shape, -jnp.inf), jnp.zeros(shape, int)
    _, numbers = jax.lax.fori_loop(0, on_sale.shape[2], compare, start)
    return numbers


def pick(plans: Array, best: Array) -> Array:
    """Of (9, T, K, P) terms, those at each of the (T, K, G) plan numbers."""
    return jnp.take_along_axis(plans, best[None], axis=-1, mode="clip")


def near_nodes(grid: Array) -> Array:
    """(3, 1, 1, G): for each node, the one below it, itself and the one above it."""
    places = np.clip(np.arange(len(grid)) + np.array([[-1], [0], [1]]), 0, len(grid) - 1)
    return grid[places][:, None, None]


def surplus_and_reach(nearby: Array, best: Array) -> tuple[Array, Array]:
    """V (T, K, G) of the chosen plans, and the lengths of the pieces on which they hold."""
    at_lower_node, surplus, at_upper_node = nearby
    # The lower plan's lead falls by `turnaround` over the cell, and is taken to fall evenly.
    lead_at_start = surplus[..., :-1] - at_lower_node[..., 1:]
    turnaround = lead_at_start + surplus[..., 1:] - at_upper_node[..., :-1]
    switches = (best[..., :-1] != best[..., 1:]) & (turnaround > _TIE)
    cut = jnp.where(switches, lead_at_start / jnp.where(switches, turnaround, 1.0), 1.0)
    cut = jnp.clip(cut, -1.0, 2.0)  # outside [0, 1] only while plans are held in a derivative
    same = (0, 0), (0, 0)
    return surplus, jnp.stack([jnp.pad(1 - cut, (*same, (1, 0))), jnp.pad(cut, (*same, (0, 1)))])


class Menu(NamedTuple):
    surplus: Array  # V (T, K, G)
    pieces: Pieces
    nearby: Array  # (3, T, K, G): V of each node's plan at its `near_nodes`


def build_menu(
    chosen: Array, best: Array, preferences: Preferences, grid: Array, *, recognisable: bool = True
) -> Menu:
    """`chosen` holds the terms of the `best` plans."""
    nearby = surplus_at(chosen, preferences, near_nodes(grid), recognisable=recognisable)
    surplus, reach = surplus_and_reach(nearby, best)
    return Menu(surplus, Pieces(chosen, reach), nearby)


# The simulator, the fit and the scenarios share these.
kernel = partial(Kernel, static=("recognisable",))
choose_plans = kernel(best_plans, threaded=True, quick=True)
pick_plans = Kernel(pick)
menu_of = kernel(build_menu, threaded=True, quick=True)
