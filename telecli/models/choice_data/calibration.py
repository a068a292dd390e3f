"""Synthetic households and coefficients that resemble Thacker (2016), Tables 1 to 3."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from telecli.models.choice_data.choices import group_numbers

YEARS = np.arange(1994, 2013)
SHARES = {"none": 0.0053, "land": 0.5450, "cell": 0.1033, "both": 0.3464}  # Table 1, overall
REGIONS = np.array(["midwest", "northeast", "south", "west"], object)
PRICE_COEFFICIENT = -0.03  # assumed, per dollar a month: we have no copy of Table 5
PRICE_DISPERSION, LAMBDA = 0.5, 0.7  # assumed likewise

# Table 3, against `land`. Married for `cell` takes the sign that Table 7 implies.
SLOPE_COLUMNS = ("none", "cell", "both")
SLOPES = {
    "income": (-0.011, -0.003, 0.004),
    "size": (-0.025, -0.217, 0.018),
    "college": (-0.864, 0.195, 0.237),
    "married": (-0.414, -0.325, 0.438),
    "urban": (0.718, 0.550, 0.081),
    "male": (-0.138, 0.372, -0.001),
    "black": (0.173, -0.284, -0.133),
    "asian": (0.312, 0.001, -0.105),
    "other": (0.122, 0.299, 0.050),
    "age": (-0.043, -0.091, -0.021),
    "year": (-0.021, 0.524, 0.207),
    "age:income": (0.0001, 0.00002, 0.00009),
    "age:college": (0.017, -0.006, 0.003),
}


def households(count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Near Table 2's means. Income is in thousands of dollars a year."""
    size = np.minimum(1 + rng.negative_binomial(4, 4 / 5.5, count), 7)
    college = rng.random(count) < 0.27
    married = (size > 1) & (rng.random(count) < 0.73)
    race = rng.choice(4, count, p=[0.82, 0.12, 0.04, 0.02])
    dummies = {"college": college, "married": married}
    dummies |= {"urban": rng.random(count) < 0.9, "male": rng.random(count) < 0.51}
    dummies |= {"black": race == 1, "asian": race == 2, "other": race == 3}
    return {
        "year": rng.choice(YEARS, count),
        "region": rng.choice(REGIONS, count),
        "age": np.round(18 + 70 * rng.beta(1.7, 2.2, count)).astype(int),
        "size": size,
        "income": rng.lognormal(3.05 + 0.55 * college + 0.5 * married, 0.75).round(1),
        **{name: values.astype(int) for name, values in dummies.items()},
    }


def service_prices(period: np.ndarray, market: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two services' monthly prices in dollars, (2, N), for periods and markets numbered from 0."""
    by_period = rng.normal(42, 3, (2, period.max() + 1, 1))
    table = by_period + rng.normal(0, 4, (2, period.max() + 1, market.max() + 1))
    return table.round(2)[:, period, market]


def with_prices(
    survey: dict[str, np.ndarray],
    period: np.ndarray,
    alternatives: Sequence[str],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Adds `price` (J, N), which varies by period, region and size as appendix B's does."""
    market = group_numbers(
        pd.DataFrame({k: survey[k] for k in ("region", "size")}), ["region", "size"]
    )
    held = {"none": (0, 0), "land": (1, 0), "cell": (0, 1), "both": (1, 1)}
    prices = np.array([held[label] for label in alternatives]) @ service_prices(period, market, rng)
    return survey | {"price": prices.round(2)}


def matching_constants(
    utilities: np.ndarray, shares: np.ndarray, base: int, free: np.ndarray | None = None
) -> np.ndarray:
    """What to add to (J, N) utilities for a logit to give these shares, with the base's at 0."""
    free = np.arange(len(shares)) != base if free is None else free
    constants = np.where(free, utilities[base].mean() - utilities.mean(axis=1), 0.0)
    for _ in range(200):
        shifted = utilities + constants[:, None]
        odds = np.exp(shifted - shifted.max(axis=0))
        p = odds / odds.sum(axis=0)
        slopes = np.diag(predicted := p.mean(axis=1)) - p @ p.T / p.shape[1]
        step = np.linalg.lstsq(
            slopes[np.ix_(free, free)], (shares / shares.sum() - predicted)[free]
        )[0]
        constants[free] += np.clip(step, -1, 1)
        if not (abs(step) > 1e-9).any():
            break
    return constants
