"""The eight dynamic costs, theta, and the nine sums W in which a firm's value is linear."""

from collections.abc import Iterable

import numpy as np

_COST_OF = {
    "release": "release_cost",
    "entry": "entry_cost",
    "exit": "scrap_value",
    "discontinue": "fixed_cost",
}
MEAN_OF = {kind: f"{cost}.mean" for kind, cost in _COST_OF.items()}
SD_OF = {kind: f"{cost}.sd" for kind, cost in _COST_OF.items()}
COSTS = tuple(name for kind in _COST_OF for name in (MEAN_OF[kind], SD_OF[kind]))
IS_SD = np.isin(COSTS, list(SD_OF.values()))
W_COLUMNS = ("profit", *COSTS)  # profit, then the amount that multiplies each cost
IS_COST = np.isin(W_COLUMNS, COSTS)


def costs_of(kinds: Iterable[str]) -> np.ndarray:
    """Marks the means and SDs of these kinds of decision."""
    return np.isin(COSTS, [name for kind in kinds for name in (MEAN_OF[kind], SD_OF[kind])])


def by_name(theta: np.ndarray) -> dict[str, float]:
    return dict(zip(COSTS, theta.tolist(), strict=True))


def money(sums: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """W . (1, theta), for W (..., 9). A cost that is blank counts as 0."""
    return sums @ np.r_[1, np.nan_to_num(theta)]
