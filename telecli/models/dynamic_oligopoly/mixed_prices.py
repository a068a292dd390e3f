"""Bertrand prices under random coefficients, on a list of the devices that are on sale.

Most slots of a state are empty, and every agent would otherwise meet each of them at every step.
Here paths lead, then N devices or F firms, and the I agents lie along the vector unit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from telecli.models.dynamic_oligopoly.rules import indicator


class Listing(NamedTuple):
    slot: Any  # (B, N): each device's place among the F D slots, in order; F D after the last
    firm: Any

    @classmethod
    def of(cls, present: Any, length: int) -> "Listing":
        """`present` (F, D, B) must hold at most `length` devices on every path."""
        firms, slots, paths = present.shape
        held = indicator(present)
        before = jnp.tril(jnp.ones((firms, firms)), -1) @ held.sum(axis=1)
        position = before[:, None] + jnp.tril(jnp.ones((slots, slots)), -1) @ held
        position = jnp.where(present, position, length).astype("int32").reshape(-1, paths).T
        slot = jnp.full((paths, length), firms * slots, "int32")
        numbers = jnp.arange(firms * slots, dtype="int32")
        slot = slot.at[jnp.arange(paths)[:, None], position].set(numbers, mode="drop")
        return cls(slot, jnp.minimum(slot // slots, firms - 1))

    def listed(self, by_slot: Any, empty: float = 0.0) -> Any:
        """(F, D, B) to (B, N)."""
        flat = by_slot.reshape(-1, len(self.slot))
        paths = jnp.arange(len(self.slot))[:, None]
        return flat.at[self.slot, paths].get(mode="fill", fill_value=empty)

    def in_slots(self, values: Any, shape: tuple[int, ...]) -> Any:
        """(B, N) to (F, D, B), with 0 in empty slots."""
        flat, paths = jnp.zeros(shape).reshape(-1, len(values)), jnp.arange(len(values))[:, None]
        return flat.at[self.slot, paths].set(values, mode="drop").reshape(shape)


class Solved(NamedTuple):
    shares: Any  # (B, N)
    markups: Any
    margins: Any  # (B, F): profit per potential consumer
    totals: Any  # (B, I): 1 + the sum of exp(utility)


def zeta_steps(
    at_cost: Any, weights: Any, slopes: Any, firm: Any, n_firms: int, start: Any, steps: int
) -> Solved:
    """Morrow and Skerlos's map, from the markups `start` (B, N).

        markup_j <- sum_i w_i s_ij (slope_i margin_if - 1) / sum_i w_i s_ij slope_i

    margin_if sums s_ik markup_k over the devices of j's firm f. `at_cost` is (B, N, I); `weights`
    and `slopes` are (B, I).
    """
    paths = len(firm)
    owner = (firm + n_firms * jnp.arange(paths, dtype=firm.dtype)[:, None]).ravel()

    def sales_at(markups: Any) -> tuple[Any, Any, Any]:
        powers = jnp.exp(at_cost + slopes[:, None] * markups[..., None])
        earned = (powers * markups[..., None]).reshape(len(owner), -1)
        earned = jax.ops.segment_sum(
            earned, owner, paths * n_firms, indices_are_sorted=True, mode="promise_in_bounds"
        )
        totals = 1 + jnp.einsum("bn,bni->bi", jnp.ones(firm.shape), powers)
        return powers, totals, earned.reshape(paths, n_firms, -1) / totals[:, None]

    def zeta(_: Any, markups: Any) -> Any:
        powers, totals, margins = sales_at(markups)
        mass = (weights / totals)[:, None]
        pull = (mass * (slopes[:, None] * margins - 1)).reshape(paths * n_firms, -1)
        pull = pull.at[owner].get(mode="promise_in_bounds").reshape(powers.shape)
        gain, own = (powers * pull).sum(axis=2), (powers * (mass * slopes[:, None])).sum(axis=2)
        return jnp.where(own < 0, gain / own, markups)

    markups = jax.lax.fori_loop(0, steps, zeta, start)
    powers, totals, margins = sales_at(markups)
    shares = (powers * (weights / totals)[:, None]).sum(axis=2)
    return Solved(shares, markups, (margins * weights[:, None]).sum(axis=2), totals)
