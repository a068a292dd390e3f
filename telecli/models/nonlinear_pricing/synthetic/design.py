"""What describes a synthetic market."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from telecli.models.nonlinear_pricing.spec import Simulate


@dataclass(frozen=True)
class Design:
    """Amounts of use are in `unit`, and are converted to the config's."""

    note: str
    unit: str
    base_month: str
    subscribers: dict[str, float]  # in the base month
    growth: Callable[[np.ndarray], np.ndarray]  # of subscribers, by months since then
    widest_walk: float  # how far log subscribers stray from that path
    qualities: dict[str, float]
    regions: dict[str, float]  # shares of all people
    regional: dict[str, list[str]]  # the regions of carriers that do not serve all
    income_tilt: list[float]  # how much each region's share rises with income
    median_income: float
    totals: dict[str, float]  # the columns of `market`
    taste_mean: float
    taste_slope: float  # in the normal score of income
    taste_sd: float  # within an income group
    truth: dict[str, float]
    plans: Callable[[Simulate, np.ndarray, float, np.random.Generator], pd.DataFrame]
    """Takes the sizes, the months' numbers and the config's unit measured in `unit`."""


def spells(
    carriers: Iterable[str], months: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[int, str, int, int]]:
    """Each carrier's position and name, with the first and last month of each of its menus."""
    for position, carrier in enumerate(carriers):
        start = months[0]
        while start <= months[-1]:
            end = min(start + rng.integers(3, 9) - 1, months[-1])
            yield position, carrier, start, end
            start = end + 1


def rungs(plans: int) -> np.ndarray:
    """Where each plan stands on a ladder from 0 to 1."""
    return np.linspace(0, 1, plans) if plans > 1 else np.array([0.5])
