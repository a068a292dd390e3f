"""Responses to a proportional change in all of a carrier's money amounts: section 6.3."""

import numpy as np
import pandas as pd

from telecli.engines.covariance import central_differences
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.problem import Problem

QUANTITIES = ("subscribers", "volume", "revenue")
_STEP = 1e-6


def elasticities_by_month(problem: Problem, calibration: Calibration) -> pd.DataFrame:
    market, zero = calibration.market, np.zeros(len(problem.carriers))
    best = calibration.plans_chosen(market.subscribers)

    def quantities(log_price: np.ndarray, log_size: np.ndarray) -> np.ndarray:
        """(3, T, K), in the order of QUANTITIES."""
        priced = calibration.with_tariffs(market.tariffs.multiplied(np.exp(log_price)))
        outcomes = priced.at(market.subscribers * np.exp(log_size), best)
        return np.stack([getattr(outcomes, name) for name in QUANTITIES])

    levels = quantities(zero, zero)
    slopes = central_differences(lambda move: quantities(move, zero), zero, _STEP)  # (3, T, K, K)
    if problem.config.spec.elasticity_feedback:
        by_size = central_differences(lambda move: quantities(zero, move), zero, _STEP)
        row = QUANTITIES.index("subscribers")
        subscribers = np.where(market.active, levels[row], 1.0)[..., None]
        # Sizes n equal subscribers S, so dlog n = (I - dlog S / dlog n)^-1 dlog S.
        settling = np.eye(len(zero)) - by_size[row] / subscribers
        slopes = slopes + by_size @ np.linalg.solve(settling, slopes[row] / subscribers)
    levels = _with_total(levels, axis=2)
    slopes = _with_total(_with_total(slopes, axis=2), axis=3)
    present = np.column_stack([market.active, market.active.any(axis=1)])
    month, price_of, carrier = np.nonzero(present[:, :, None] & present[:, None, :])
    names = np.array([*problem.carriers, "all"])
    keys = {
        "month": np.array(problem.months)[month],
        "price_of": names[price_of],
        "carrier": names[carrier],
    }
    values = slopes[:, month, carrier, price_of] / levels[:, month, carrier]
    return pd.DataFrame(keys | dict(zip(QUANTITIES, values, strict=True)))


def _with_total(values: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)
