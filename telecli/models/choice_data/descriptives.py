"""Tables of the data alone."""

import numpy as np
import pandas as pd

from telecli.models.choice_data.choices import numbered
from telecli.models.choice_data.reading import Observed
from telecli.results import Table

MOST_WITH_ERRORS = 20  # alternatives; the errors of elasticities cost J cubed


def data_tables(observed: Observed) -> list[Table]:
    tables = [_means_by_choice(observed)] if observed.utility.variables else []
    if (prices := observed.choices.prices) is not None:
        note = "Median spending, in the data's units. `households` counts the buyers."
        tables.append(Table("prices", "Price proxies", prices, note))
    return tables


def _means_by_choice(observed: Observed) -> Table:
    choices, weights = observed.choices, observed.weights
    count, sums = len(choices.alternatives), {}
    for name in observed.utility.variables:
        values = choices.variables[name]
        counted = weights
        if values.ndim == 2:
            values = values[choices.chosen, np.arange(len(weights))]
            counted = np.where(choices.chosen == choices.outside, np.nan, weights)  # it has none
        if values.dtype != object and not observed.utility.levels(name):
            sums[name] = np.bincount(choices.chosen, counted * values, count)
            continue
        codes, levels = numbered(pd.Series(values, dtype=values.dtype, copy=False))
        by_level = np.bincount(codes * count + choices.chosen, counted, len(levels) * count)
        sums |= zip((f"{name}[{v}]" for v in levels), by_level.reshape(-1, count), strict=True)
    means = pd.DataFrame(sums, pd.Index(choices.alternatives, name="alternative"))
    means = means.div(np.bincount(choices.chosen, weights, count), axis=0)
    frame = means.rename_axis(columns="variable").stack().rename("mean").reset_index()
    note = "Among those who chose the alternative, and of its own value where a variable varies."
    return Table("means_by_choice", "Means by choice", frame, note)


def is_dummy(values: np.ndarray) -> bool:
    few = values[..., :1000]  # which settle it for most variables, however long
    return all(((part == 0) | (part == 1)).all() for part in (few, values))


def has_elasticity(observed: Observed, name: str) -> bool:
    """Whether a variable is a quantity that varies over alternatives."""
    values = observed.choices.variables[name]
    if values.ndim == 1 or values.dtype == object or observed.utility.levels(name):
        return False
    return not is_dummy(values)
