"""The one jitted function of a search: mean utilities, markups, and the Jacobians of both."""

from functools import partial
from typing import Any

import jax
from jax import Array

from telecli.engines.shards import jit_for_shards
from telecli.models.blp.gmm import nested, unnested
from telecli.models.blp.gmm.market import Market, Shared, Solved


@jax.jit
def solve_markets(shared: Shared, markets: Market, start: Array, max_steps: Array) -> Solved:
    """All but `shared` lead with (blocks, markets), and the results with all the markets.

    With no steps, derivatives are at `start`.
    """
    form = nested if markets.nests.shape[-1] else unnested
    blocks, solve = (markets, start, max_steps), partial(form.solve, shared)
    if start.shape[1] == 1:  # without that axis there is less to compile
        return jax.lax.map(lambda one: solve(*one), jax.tree.map(lambda a: a[:, 0], blocks))
    solved = jax.lax.map(lambda block: jax.vmap(solve)(*block), blocks)
    return jax.tree.map(lambda array: jax.lax.collapse(array, 0, 2), solved)


def tuned_kernel() -> Any:
    return jit_for_shards(solve_markets, quick=True, small_matrices=True)
