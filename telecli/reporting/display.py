"""Results as people read them: rounded text cells, shared by terminal, LaTeX, Markdown and HTML."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd

from telecli.reporting.guide import Guide, Matrix
from telecli.reporting.rounding import format_like, format_number, format_scaled
from telecli.results import ESTIMATE_COLUMNS, Z_95, Table

MOST_ROWS = 400  # longer tables are written as CSV alone
MOST_OPEN_ROWS = 30  # longer ones are folded
MOST_ACROSS = 10  # columns of a matrix
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_BESIDE_ESTIMATES = ("std_error", "ci_low", "ci_high", "truth", "bias")
_IN_FULL = ("fit", "starts", "diagnostics", "model_comparison", "prediction_fit", "users", "tests")
_OF_ONE_SCALE = (
    "simulation_error",
    "_probability",
)  # columns in which 1e-15 beside 20 is no more than 0
_ROUNDING = 1e-12
_NO_GUIDE = Guide()


class ShownTable(TypedDict):
    """The keys that may be absent are so in the folders of earlier versions."""

    title: str
    note: str
    file: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    show: bool
    column_meanings: NotRequired[list[str]]
    row_meanings: NotRequired[list[str]]
    below: NotRequired[list[list[str]]]  # each cell's second line: its error or interval
    groups: NotRequired[list[str]]  # a heading over each column, which neighbours may share
    across: NotRequired[str]  # what the columns of a matrix are
    shades: NotRequired[list[list[float]]]  # of a heat map, from -1 to 1
    folded: NotRequired[bool]
    warnings: NotRequired[list[str]]  # those of its section that are about it


class ShownFigure(TypedDict):
    title: str
    file: str
    folded: NotRequired[bool]
    panels: NotRequired[int]


class Section(TypedDict):
    """One command's results. It is kept as JSON, from which the page is built again."""

    title: str
    facts: dict[str, str]
    failure: str
    warnings: list[str]
    synthetic: bool
    tables: list[ShownTable]
    figures: list[ShownFigure]
    claims: NotRequired[dict[str, Any]]  # a fit's findings, before they get their intervals
    findings: NotRequired[list[dict[str, Any]]]
    note: NotRequired[str]


def plain_text(value: Any) -> str:
    """One line, with nothing that a terminal would obey."""
    return "" if pd.isna(value) else _CONTROL_CHARACTERS.sub(" ", str(value))


def joined_rows(table: ShownTable, separator: str) -> list[list[str]]:
    """The rows, with each cell's second line in the cell."""
    if not table.get("below"):
        return table["rows"]
    return [
        [separator.join(filter(None, pair)) for pair in zip(row, below, strict=True)]
        for row, below in zip(table["rows"], table["below"], strict=True)
    ]


def shown_table(
    table: Table, file: str, labels: Mapping[str, str], guide: Guide = _NO_GUIDE
) -> ShownTable:
    name = table.name.rpartition("/")[2]
    frame = table.frame if table.excerpt is None else table.excerpt
    matrix = guide.matrices.get(name)
    if matrix and len(frame) and {*matrix.rows, matrix.across, *matrix.values} <= set(frame):
        shown, count = _as_matrix(table, frame, matrix, guide)
    else:
        frame = frame.head(0) if len(frame) > MOST_ROWS else frame
        shown, count = _as_list(table, frame, labels, guide), len(frame)
    shown["file"] = file
    if count < len(table.frame):
        shown["note"] = f"{shown['note']} All {len(table.frame):,} rows are in {file}.".strip()
    is_long = not 0 < len(shown["rows"]) <= MOST_OPEN_ROWS
    shown["folded"] = name != "estimates" and (is_long or guide.is_diagnostic(f"{name}.csv"))
    return shown


def _as_list(
    table: Table, frame: pd.DataFrame, labels: Mapping[str, str], guide: Guide
) -> ShownTable:
    name = table.name.rpartition("/")[2]
    meanings = []
    if "parameter" in frame:
        if {"estimate", "mean"} & set(frame):  # otherwise the numbers are not its values
            meanings = [guide.parameter(str(parameter)) for parameter in frame["parameter"]]
        frame = frame.assign(parameter=frame["parameter"].replace(dict(labels)))
    elif "statistic" in frame:
        meanings = [guide.meaning(name, str(statistic)) for statistic in frame["statistic"]]
    if len(frame):
        frame = frame.dropna(axis="columns", how="all")
    uncertain = _by_their_errors(frame)
    columns = [
        uncertain.get(str(key))
        or _cells(column, scaled=name not in _IN_FULL and key not in table.keys)
        for key, column in frame.items()
    ]
    return ShownTable(
        title=plain_text(table.title),
        note=plain_text(table.note),
        file="",
        header=[plain_text(key) for key in frame.columns],
        rows=[list(row) for row in zip(*columns, strict=True)],
        numeric=[dtype.kind in "fiu" for dtype in frame.dtypes],
        show=table.show,
        column_meanings=[plain_text(guide.meaning(name, str(key))) for key in frame.columns],
        row_meanings=list(map(plain_text, meanings)) if any(meanings) else [],
    )


def _cells(column: pd.Series, *, scaled: bool = True) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    if column.dtype.kind not in "fiu":
        return [format_number(v) if isinstance(v, float) else plain_text(v) for v in column]
    if str(column.name).endswith(_OF_ONE_SCALE):
        column = column.mask(column.abs() < _ROUNDING * column.abs().max(), 0.0)
    counts = column.name == "value" or bool((column.dropna() % 1 == 0).all())
    format_fraction = format_scaled if scaled else format_number
    return [
        format_number(v, whole=True) if counts and v % 1 == 0 else format_fraction(v)
        for v in column.astype(float).tolist()
    ]


def _by_their_errors(frame: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of estimates, errors and intervals, with each row rounded to its own error."""
    estimate = next((name for name in ESTIMATE_COLUMNS if name in frame), None)
    if estimate is None or not {"std_error", "ci_low"} & set(frame):
        return {}
    names = [estimate, *(name for name in _BESIDE_ESTIMATES if name in frame)]
    if "std_error" in frame:
        errors = frame["std_error"]
    else:
        errors = (frame["ci_high"] - frame["ci_low"]) / (2 * Z_95)
    values = frame[names].to_numpy(float).tolist()
    rows = [format_like(row, error) for row, error in zip(values, errors, strict=True)]
    return {name: [row[n] for row in rows] for n, name in enumerate(names)}


class _Cell(NamedTuple):
    text: str = ""
    error: str = ""
    shade: float = 0.0


def _as_matrix(
    table: Table, frame: pd.DataFrame, matrix: Matrix, guide: Guide
) -> tuple[ShownTable, int]:
    """The matrix, and how many of the long table's rows it holds."""
    name, keys = table.name.rpartition("/")[2], list(matrix.rows)
    title = table.title
    while len(keys) > 1 and frame[keys[0]].nunique() == 1:
        title += f", {frame[keys.pop(0)].iloc[0]}"
    across = _in_order_of(frame[matrix.across], frame[keys[-1]])
    if len(across) > MOST_ACROSS:
        left_out, across = across[MOST_ACROSS:], across[:MOST_ACROSS]
        title += f" (the first {MOST_ACROSS} columns)"
        frame = frame[~frame[[matrix.across, keys[-1]]].isin(left_out).any(axis=1)]
    frame = frame.head(MOST_ROWS * len(across))
    labels = list(zip(*(_cells(frame[key], scaled=False) for key in keys), strict=True))
    places = [across.index(value) for value in frame[matrix.across]]
    rows: dict[tuple, list[_Cell]] = {}
    for column in matrix.values:
        measure = (column,) if len(matrix.values) > 1 else ()
        shades = _shades(frame[column].to_numpy(float)) if matrix.one_unit else [0.0] * len(frame)
        cells = zip(labels, places, _matrix_cells(frame, column, matrix), shades, strict=True)
        for label, place, (text, error), shade in cells:
            row = rows.setdefault(measure + label, [_Cell()] * len(across))
            row[place] = _Cell(text, error and f"({error})", shade)
    header = ["of", *keys] if len(matrix.values) > 1 else keys
    note = f"{table.note} There is a column for each `{matrix.across}`"
    note += f": {meaning}." if (meaning := guide.meaning(name, matrix.across)) else "."
    if "std_error" in frame and frame["std_error"].notna().any():
        note += " Standard errors are in parentheses."
    shown = ShownTable(
        title=plain_text(title),
        note=plain_text(note.strip()),
        file="",
        header=[*header, *_cells(pd.Series(across), scaled=False)],
        rows=[[*label, *(cell.text for cell in cells)] for label, cells in rows.items()],
        numeric=[False] * len(header) + [True] * len(across),
        show=table.show,
        column_meanings=[guide.meaning(name, key) for key in header] + [""] * len(across),
        shades=[[0.0] * len(header) + [cell.shade for cell in cells] for cells in rows.values()],
        across=plain_text(f"{matrix.across}: {meaning}" if meaning else matrix.across),
    )
    if any(cell.error for cells in rows.values() for cell in cells):
        shown["below"] = [[""] * len(header) + [c.error for c in cells] for cells in rows.values()]
    return shown, len(frame)


def _in_order_of(across: pd.Series, down: pd.Series) -> list[Any]:
    """The columns follow the rows, after any that have no row."""
    columns, rows = dict.fromkeys(across), dict.fromkeys(down)
    return [name for name in columns if name not in rows] + [n for n in rows if n in columns]


def _matrix_cells(frame: pd.DataFrame, column: str, matrix: Matrix) -> list[tuple[str, str]]:
    """Each value, and its standard error if it has one."""
    no_errors = [""] * len(frame)
    if column in ESTIMATE_COLUMNS and (rounded := _by_their_errors(frame)):
        return list(zip(rounded[column], rounded.get("std_error", no_errors), strict=True))
    if not matrix.one_unit:
        return list(zip(_cells(frame[column]), no_errors, strict=True))
    step = frame[column].abs().max() / 100
    return [(format_like([value], step)[0], "") for value in frame[column]]


def _shades(values: np.ndarray) -> list[float]:
    """Square roots keep small cross effects visible beside large own ones."""
    values = np.where(np.isfinite(values), values, 0.0)
    shades = np.sign(values) * np.sqrt(abs(values) / (abs(values).max() or 1.0))
    return list(shades.round(2).tolist())
