"""Responses to a proportional change in all of a carrier's money amounts: section 6.3."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.engines.covariance import central_differences
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.plan_sheet import MONEY
from telecli.models.nonlinear_pricing.problem import Problem

QUANTITIES = ("subscribers", "volume", "revenue")
_STEP = 1e-6


def elasticities_by_month(problem: Problem, calibration: Calibration) -> pd.DataFrame:
    market, zero = calibration.market, np.zeros(len(problem.carriers))
    best = calibration.plans_chosen(market.subscribers)

    def quantities(log_price: np.ndarray, log_size: np.ndarray) -> np.ndarray:
        scaled = {
            name: getattr(market.tariffs, name) * np.exp(log_price)[:, None] for name in MONEY
        }
        priced = replace(
            calibration, market=market._replace(tariffs=market.tariffs._replace(**scaled))
        )
        return np.stack(priced.at(market.subscribers * np.exp(log_size), best)[:3])

    levels = quantities(zero, zero)  # (3, T, K)
    slopes = central_differences(lambda move: quantities(move, zero), zero, _STEP)
    if problem.config.spec.elasticity_feedback:
        by_size = central_differences(lambda move: quantities(zero, move), zero, _STEP)
        subscribers = np.where(market.active, levels[0], 1.0)[..., None]
        identity = np.eye(len(zero))
        slopes = slopes + by_size @ np.linalg.solve(
            identity - by_size[0] / subscribers, slopes[0] / subscribers
        )
    levels, slopes = _with_total(levels, 2), _with_total(_with_total(slopes, 2), 3)
    present = _with_total(market.active, 1) > 0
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
