"""The layouts that the papers share."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from telecli.reporting.display import ShownTable
from telecli.reporting.rounding import format_number
from telecli.runs.stored import Result

STARS_NOTE = "* p < 0.1, ** p < 0.05, *** p < 0.01."
_STARS = ((2.576, "***"), (1.960, "**"), (1.645, "*"))
_NUMBER = re.compile(r"$|[-(\[]*\d")
# The papers' letters, by name, since they are hard to tell from Latin ones in code.
_LETTERS = ("alpha", "beta", "gamma", "epsilon", "eta", "theta", "xi", "rho", "sigma", "psi")
GREEK = {name: unicodedata.lookup(f"GREEK SMALL LETTER {name.upper()}") for name in _LETTERS}
GREEK["lambda"] = "\N{GREEK SMALL LETTER LAMDA}"


def shown_table(frame: pd.DataFrame, decimals: int | None) -> ShownTable:
    """The index gives the first columns. Of two levels of columns, the first heads the second."""
    labels = frame.index.to_frame(index=False).astype(str)
    if labels.shape[1] > 1:  # a group is named once
        first = labels.iloc[:, 0]
        labels.iloc[:, 0] = first.mask(first == first.shift(), "")
    cells = frame.map(lambda value: value if isinstance(value, str) else _written(value, decimals))
    is_numeric = cells.map(lambda text: bool(_NUMBER.match(text))).all()
    table = ShownTable(
        title="",
        note="",
        file="",
        header=[
            str(name or "") for name in (*frame.index.names, *frame.columns.get_level_values(-1))
        ],
        rows=[[*a, *b] for a, b in zip(labels.to_numpy(), cells.to_numpy(), strict=True)],
        numeric=[False] * labels.shape[1] + is_numeric.tolist(),
        show=False,
    )
    if frame.columns.nlevels > 1:
        table["groups"] = [""] * labels.shape[1] + frame.columns.get_level_values(0).tolist()
    return table


def _written(value: float, decimals: int | None) -> str:
    if decimals is None or np.isnan(value):
        return format_number(value, whole=value % 1 == 0)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def selected(frame: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """These columns, under the paper's headings."""
    return frame[list(columns)].rename(columns=columns)


def block(rows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The parameters that start with a prefix, indexed by the rest of their names."""
    own = rows[rows["parameter"].str.startswith(prefix)]
    return own.set_index(own["parameter"].str.removeprefix(prefix).rename(None))


def stacked(
    columns: Mapping[Any, pd.DataFrame], *, stars: bool = True, decimals: int | None = None
) -> pd.DataFrame:
    """Each `estimate` below any `truth`, and above its (`std_error`) and any [`effect`]."""
    names = dict.fromkeys(name for frame in columns.values() for name in frame.index)
    labels, lines = [], []
    for name in names:
        cells = [_cell(f.reindex([name]).iloc[0], stars, decimals) for f in columns.values()]
        for position, line in enumerate(filter(any, zip(*cells, strict=True))):
            labels.append("" if position else name)
            lines.append(line)
    return pd.DataFrame(lines, labels, pd.Index(list(columns)))


def _cell(row: pd.Series, stars: bool, decimals: int | None) -> tuple[str, ...]:
    values = row.reindex(["truth", "estimate", "std_error", "effect"]).astype(float)
    distance = abs(values["estimate"]) / values["std_error"] if values["std_error"] > 0 else 0.0
    marks = next((marks for least, marks in _STARS if stars and distance > least), "")
    truth, estimate, error, effect = (
        format_number(value) if decimals is None else _written(value, decimals) for value in values
    )
    return truth, estimate + marks, error and f"({error})", effect and f"[{effect}]"


def with_row(table: pd.DataFrame, label: str, values: Mapping[Any, object]) -> pd.DataFrame:
    row = [values.get(column, "") for column in table.columns]
    return pd.concat([table, pd.DataFrame([row], [label], table.columns)])


def crossed(rows: pd.DataFrame, down: str | list[str], across: str, value: str) -> pd.DataFrame:
    """A long table as a matrix, in the order in which its labels first appear."""
    matrix = rows.pivot(index=down, columns=across, values=value)
    return matrix.reindex(rows.set_index(down).index.unique(), columns=rows[across].unique())


def errors_note(fit: Result) -> str:
    return f"Standard errors, in parentheses: {fit.record['error_kind']}."
