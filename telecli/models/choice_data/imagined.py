"""Choosers who are in no table, such as a profile or the median household."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.variables import ByAlternative


def imagined_choosers(
    observed: Observed,
    values: Mapping[str, np.ndarray],
    given: Mapping[str, np.ndarray],
    count: int,
) -> Choices:
    """Completes typical `values`, each (count,) or (J, count), with what is built on them.

    `given` marks the cells that the user has set. A variable that differs by alternative keeps its
    typical values, except where it is built on such a cell.
    """
    choices, values = observed.choices, dict(values)
    given = dict(given)
    reached = {name: np.asarray(cells) for name, cells in given.items()}
    for name in observed.utility.sources:
        for j, column in choices.linked_columns(name).items():
            if name in given and column in values:
                values[column] = np.where(given[name][j], values[name][j], values[column])
                reached[column] = given[column] = given[name][j] | given.get(column, False)
    for variable, definition in choices.lineage.within_rows().definitions.items():
        names = [name for name in observed.utility.sources if choices.lineage.same(name, variable)]
        if not names or not all(source in values for source in definition.variables):
            continue
        shape = (*choices.cells[names[0]].shape[:-1], count)
        parts = definition.parts if isinstance(definition, ByAlternative) else [definition]
        touched: Any = np.zeros((len(choices.alternatives), count), bool)
        for j, part in enumerate(parts):
            rows = j if isinstance(definition, ByAlternative) else slice(None)
            for source in part.variables if part else ():
                touched[rows] |= np.broadcast_to(reached.get(source, False), touched.shape)[rows]
        touched = touched if len(shape) == 2 else touched.any(axis=0)
        computed = np.asarray(definition.evaluate(values))
        computed = np.broadcast_to(computed[0] if computed.ndim > len(shape) else computed, shape)
        for name in names:
            follows = touched if isinstance(definition, ByAlternative) else np.ones(shape, bool)
            follows = follows & ~given.get(name, np.False_)
            values[name] = np.where(follows, computed, values.get(name, computed))
            reached[name] = touched | given.get(name, False)
    traits = pd.DataFrame({n: v for n, v in values.items() if v.ndim == 1}, range(count))
    varying = {name: cells for name, cells in values.items() if cells.ndim == 2}
    return replace(Choices.imagined(choices.alternatives, traits, varying), outside=choices.outside)
