"""Results as people read them: rounded text cells, shared by terminal, LaTeX, Markdown and HTML."""

import re
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from telecli.results import Table

MOST_ROWS = 400  # longer tables are written as CSV alone
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_WHOLE_WITHOUT_COMMAS = range(-9999, 10000)  # years and ids


class ShownTable(TypedDict):
    title: str
    note: str
    file: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    show: bool


class ShownFigure(TypedDict):
    title: str
    file: str


class Section(TypedDict):
    """One command's results. It is kept as JSON, from which the page is built again."""

    title: str
    facts: dict[str, str]
    failure: str
    warnings: list[str]
    synthetic: bool
    tables: list[ShownTable]
    figures: list[ShownFigure]


def format_number(value: float, *, whole: bool = False) -> str:
    """Four significant digits or more, and blank for what is undefined."""
    size = abs(value)
    if np.isnan(value):
        return ""
    if size >= 1e15 or 0 < size < 1e-4:
        return f"{value:.3e}"
    if whole or size == 0 or size >= 1e5:
        return f"{round(value)}" if round(value) in _WHOLE_WITHOUT_COMMAS else f"{value:,.0f}"
    return f"{value:,.{max(3 - int(np.floor(np.log10(size))), 1)}f}"


def plain_text(value: Any) -> str:
    """One line, with nothing that a terminal would obey."""
    return "" if pd.isna(value) else _CONTROL_CHARACTERS.sub(" ", str(value))


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    if column.dtype.kind not in "fiu":
        return [format_number(v) if isinstance(v, float) else plain_text(v) for v in column]
    counts = column.name == "value" or bool((column.dropna() % 1 == 0).all())
    return [format_number(v, whole=counts and v % 1 == 0) for v in column.astype(float).tolist()]


def shown_table(table: Table, file: str, labels: Mapping[str, str]) -> ShownTable:
    frame, note = table.frame if table.excerpt is None else table.excerpt, table.note
    if len(frame) > MOST_ROWS:
        frame = frame.head(0)
    if len(frame) < len(table.frame):
        note = f"{note} All {len(table.frame):,} rows are in {file}.".strip()
    if "parameter" in frame and labels:
        frame = frame.assign(parameter=frame["parameter"].replace(dict(labels)))
    columns = [_cells(column) for _, column in frame.items()]
    return ShownTable(
        title=plain_text(table.title),
        note=plain_text(note),
        file=file,
        header=[plain_text(name) for name in frame.columns],
        rows=[list(row) for row in zip(*columns, strict=True)],
        numeric=[dtype.kind in "fiu" for dtype in frame.dtypes],
        show=table.show,
    )
