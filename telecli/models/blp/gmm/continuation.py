"""The share inversion's fallback, for tastes so extreme that the contraction crawls."""

import numpy as np

from telecli.models.blp import economics
from telecli.models.blp.gmm.market import Market, Shared

_NEWTON_STEPS = 12
_ACCURACY = 1e-11  # in log shares, about what rounding leaves when utilities are in the hundreds


def invert_by_continuation(
    shared: Shared, market: Market, logit_delta: np.ndarray, max_steps: int
) -> np.ndarray | None:
    """Follow one market's solution by Newton's method as tastes grow from none to full size."""
    with np.errstate(all="ignore"):
        mu, rho = shared.nonlinear.tastes(market.traits) @ market.x.T, shared.nonlinear.rho
    if not np.isfinite(mu).all():  # a lognormal coefficient overflowed
        return None
    delta, slope = logit_delta, -market.weights @ mu / market.weights.sum()
    reached, stride = 0.0, 1 / max(1.0, abs(mu).max())
    while max_steps > 0 and stride > 1e-9:
        target = min(1.0, reached + stride)
        guess = delta + (target - reached) * slope
        found, steps = _newton(market, target * mu, rho, guess, min(max_steps, _NEWTON_STEPS))
        max_steps -= steps
        if found is None:
            stride /= 4
        elif target == 1:
            return found
        else:
            slope = (found - delta) / (target - reached)
            delta, reached = found, target
            stride *= 2
    return None


def _newton(
    market: Market, mu: np.ndarray, rho: np.ndarray, delta: np.ndarray, max_steps: int
) -> tuple[np.ndarray | None, int]:
    present = market.present
    for step in range(1, max_steps + 1):
        with np.errstate(all="ignore"):
            choice = economics.choose(delta + mu, present, market.nests, rho)
            shares = np.where(present, economics.market_shares(choice, market.weights), 1.0)
            gap = np.where(present, market.log_shares - np.log(shares), 0.0)
        if not np.isfinite(gap).all():
            return None, step
        if abs(gap).max() < _ACCURACY:
            return delta, step
        jacobian = economics.share_jacobian(choice, market.weights, 1.0, market.nests, rho)[0]
        try:
            move = np.linalg.solve(
                jacobian / shares[:, None] + np.diag(np.where(present, 0, 1.0)), gap
            )
        except np.linalg.LinAlgError:
            return None, step
        delta = delta + move / max(1.0, abs(move).max() / 3)
    return None, max_steps
