"""Collapses the choosers of a period who face the same regressors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.engines.blocks import ceil_div
from telecli.engines.runtime import block_size
from telecli.models.choice_data.reading import Observed
from telecli.models.time_varying_logit.economics import BATCH, Cells


class Groups(NamedTuple):
    """Cells in order of period, then of weight. Those with no weight are left out."""

    row: np.ndarray  # an occasion that stands for the cell
    weight: np.ndarray
    first: np.ndarray  # (T + 1,): where each period's cells begin

    @classmethod
    def of(cls, period: np.ndarray, weights: np.ndarray, *arrays: np.ndarray) -> "Groups":
        """`arrays` are (..., N)."""
        cell = period
        for array in arrays:
            for values in array.reshape(-1, len(period)):
                if cell.max() + 1 < len(cell):  # else nothing collapses
                    codes, distinct = pd.factorize(values)
                    cell = pd.factorize(cell * len(distinct) + codes)[0]
        row, weight = np.unique(cell, return_index=True)[1], np.bincount(cell, weights)
        kept = np.flatnonzero(weight > 0)
        kept = kept[np.lexsort((weight[kept], period[row[kept]]))]
        first = np.searchsorted(period[row[kept]], np.arange(period.max() + 2))
        return cls(row[kept], weight[kept], first)

    def within(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        part = slice(self.first[period], self.first[period + 1])
        return self.row[part], self.weight[part]


def blocked_cells(observed: Observed, period: np.ndarray, groups: Groups) -> Cells:
    utility, (x, z, available, _) = observed.utility, observed.regressors
    order, weights = [utility.base, *utility.others], observed.weights
    z, chosen = z[:, order] - z[:, order[:1]], np.argsort(order)[observed.choices.chosen]
    picked = [term * (chosen == j) for j in range(1, len(order)) for term in x]
    picked += list(z[:, chosen, np.arange(len(chosen))])
    sums = np.column_stack([np.bincount(period, weights * values) for values in picked])
    sizes = np.diff(groups.first)
    size = block_size(8 * len(order) * (3 * BATCH + len(x) + len(z)), int(sizes.mean()) + 1)
    # Rounding the shapes up lets like data sets share their compiled code. Spare blocks go unread.
    size += -size % 32
    first = np.concatenate([[0], np.cumsum(ceil_div(sizes, size))])
    slot = np.arange(len(groups.row)) + np.repeat(first[:-1] * size - groups.first[:-1], sizes)
    slots = size << int(first[-1] - 1).bit_length()
    rows, counts = np.zeros(slots, int), np.zeros(slots)
    rows[slot], counts[slot] = groups.row, groups.weight
    x, z, available = (
        np.moveaxis(part[..., rows.reshape(-1, size)], -2, 0) for part in (x, z, available[order])
    )
    return Cells(x, z, available, counts.reshape(-1, size), first, sums)  # type: ignore[arg-type]
