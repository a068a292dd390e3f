"""The layouts that the papers share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from telecli.reporting.rounding import format_number
from telecli.runs.stored import Result

STARS_NOTE = "* p < 0.1, ** p < 0.05, *** p < 0.01."
_STARS = ((2.576, "***"), (1.960, "**"), (1.645, "*"))


def block(rows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The parameters that start with a prefix, indexed by the rest of their names."""
    own = rows[rows["parameter"].str.startswith(prefix)]
    return own.set_index(own["parameter"].str.removeprefix(prefix).rename(None))


def stacked(columns: Mapping[str, pd.DataFrame], *, stars: bool = True) -> pd.DataFrame:
    """Each `estimate` above its `std_error` in parentheses, and any `effect` in brackets."""
    names = dict.fromkeys(name for frame in columns.values() for name in frame.index)
    labels, lines = [], []
    for name in names:
        cells = [_cell(frame.reindex([name]).iloc[0], stars) for frame in columns.values()]
        for position, line in enumerate(filter(any, zip(*cells, strict=True))):
            labels.append("" if position else name)
            lines.append(line)
    return pd.DataFrame(lines, labels, list(columns))


def _cell(row: pd.Series, stars: bool) -> tuple[str, str, str]:
    estimate, error, effect = (
        float(row.get(n, np.nan)) for n in ("estimate", "std_error", "effect")
    )
    marks = next((m for z, m in _STARS if stars and abs(estimate) > z * error > 0), "")
    below = (f"({format_number(error)})", f"[{format_number(effect)}]")
    return (format_number(estimate) + marks, *(text if len(text) > 2 else "" for text in below))


def with_row(table: pd.DataFrame, label: str, values: Mapping[str, object]) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame([values], [label])]).fillna("")


def crossed(rows: pd.DataFrame, down: str | list[str], across: str, value: str) -> pd.DataFrame:
    """A long table as a matrix, in the order in which its labels first appear."""
    matrix = rows.pivot(index=down, columns=across, values=value)
    return matrix.reindex(rows.set_index(down).index.unique(), columns=rows[across].unique())


def errors_note(fit: Result) -> str:
    return f"Standard errors are in parentheses ({fit.record['error_kind']})."
