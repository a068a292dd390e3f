"""Whether prices that meet the first-order conditions are each firm's best nearby."""

import numpy as np

from telecli.models.durable_goods.economics import Offer
from telecli.models.durable_goods.market import Demand

_STEP = 1e-5  # of a margin


def curvatures(
    demand: Demand,
    offer: Offer,
    margin: np.ndarray,
    firms: np.ndarray,
    among: np.ndarray,
    free: np.ndarray,
) -> dict[str, float]:
    """By firm, the largest eigenvalue of its profit's Hessian in its `free` prices.

    It is scaled by the slopes of demand, and is negative at a maximum. A firm earns `margin` on its
    phones `among`, which are all bought or all rented. A household then weighs all their prices
    alike, so their Jacobian J is symmetric, and the Hessian is 2 J plus its slope along margins.
    """
    jacobian, found = demand.jacobian(offer, demand.holdings(offer)), {}
    for firm in dict.fromkeys(firms[among & free]):
        owned = among & (firms == firm)
        moved = offer._replace(price=offer.price + _STEP * np.where(owned, margin, 0.0))
        slope = (demand.jacobian(moved, demand.holdings(moved)) - jacobian) / _STEP
        chosen = owned & free
        hessian = (2 * jacobian + slope)[np.ix_(chosen, chosen)]
        size = np.sqrt(abs(np.diag(jacobian)[chosen]))
        with np.errstate(all="ignore"):
            scaled = (hessian + hessian.T) / (2 * np.outer(size, size))
        found[firm] = np.linalg.eigvalsh(scaled)[-1] if np.isfinite(scaled).all() else np.nan
    return found
