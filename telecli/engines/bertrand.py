"""Bertrand-Nash pricing by multi-product firms, for any demand system.

Arrays may have leading axes, one market each. `jacobian[j, k]` is d quantity_k / d price_j, and
`ownership[j, k]` is the weight of product j's firm on product k's profit. `xp` is NumPy, or
`jax.numpy` inside a jitted function.
"""

from typing import Any

import numpy as np


def ownership_matrix(firms: Any, present: Any = None) -> Any:
    """True where two products share a firm. A product that is not `present` has no owner."""
    same = firms[..., :, None] == firms[..., None, :]
    return same if present is None else same & present[..., :, None] & present[..., None, :]


def profit_gradient(quantities: Any, jacobian: Any, ownership: Any, margins: Any) -> Any:
    """The derivative of each product's firm's profit by that product's price."""
    return quantities + ((ownership * jacobian) @ margins[..., None])[..., 0]


def markups(quantities: Any, jacobian: Any, ownership: Any, xp: Any = np) -> Any:
    """Price less marginal cost, from (ownership * jacobian) markups = -quantities.

    A product with no owner gets 0. In a market whose conditions have no solution they are not
    finite.
    """
    owned = xp.diagonal(ownership, axis1=-2, axis2=-1) != 0
    # Rows are scaled to one size, as quantities may differ by many orders of magnitude.
    size = xp.where(owned & (quantities != 0), quantities, 1.0)
    stand_in = xp.where(owned[..., None], 0.0, xp.eye(owned.shape[-1]))  # rows without an owner
    matrix = ownership * jacobian / size[..., None] + stand_in
    target = xp.where(owned, -quantities / size, 0.0)
    try:
        return xp.linalg.solve(matrix, target[..., None])[..., 0]
    except np.linalg.LinAlgError:
        if matrix.ndim == 2:
            return np.full(target.shape, np.nan)
        ownership = np.broadcast_to(ownership, matrix.shape)
        return np.stack(list(map(markups, quantities, jacobian, ownership)))
