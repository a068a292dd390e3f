"""A table as found in a file, before any column is given a type."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.labels import as_label, is_number

HEADER_SEARCH_ROWS = 60
ROWS_NAMED = 5
NOT_CALCULATED = "#NOT_CALCULATED"  # stands for a workbook's formula that has no result


class Deferred(Protocol):
    """The columns of a large file, which are read when they are asked for."""

    @property
    def head(self) -> pd.DataFrame:
        """The first rows, as text."""

    def read(self, wanted: Mapping[str, bool]) -> dict[str, pd.Series]:
        """`wanted` gives, by header, whether numbers will do in place of the column's text."""


@dataclass(frozen=True)
class RawTable:
    source: str  # how messages name the file
    cells: pd.DataFrame  # indexed by the file's own row numbers; headers may repeat
    facts: dict[str, str]  # format, encoding, separator: what `validate` shows
    row_word: str = "row"
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # header: each code's label
    codes: dict[str, pd.Series] = field(default_factory=dict)  # behind the labels that cells show
    doubts: dict[str, str] = field(default_factory=dict)  # header: a warning, if it is used
    texts: frozenset[str] = frozenset()  # columns that are text, even where they hold only digits
    deferred: Deferred | None = None  # columns that `cells` does not hold

    @property
    def headers(self) -> list[str]:
        return [*(self.deferred.head if self.deferred else ()), *self.cells.columns]

    def columns(self, wanted: Mapping[str, bool]) -> dict[str, pd.Series]:
        """As `Deferred.read`. Ask for many at once, since a large file is read each time."""
        found = {header: self.cells[header] for header in wanted if header in self.cells}
        if self.deferred and (rest := {h: ok for h, ok in wanted.items() if h not in found}):
            for header, cells in self.deferred.read(rest).items():
                found[header] = (
                    cells if len(cells) == len(self.cells) else cells.loc[self.cells.index]
                )
        return found

    def column(self, header: str) -> pd.Series:
        return self.columns({header: False})[header]

    def head(self, count: int) -> pd.DataFrame:
        return (self.deferred.head if self.deferred else self.cells).head(count)

    def take(self, rows: np.ndarray) -> "RawTable":
        codes = {header: column[rows] for header, column in self.codes.items()}
        return replace(self, cells=self.cells[rows], codes=codes)

    def place(self, rows: Any) -> str:
        """The file and the first few of these row numbers."""
        rows = np.unique(np.asarray(rows))
        more = f" and {rows.size - ROWS_NAMED:,} more" if rows.size > ROWS_NAMED else ""
        word = self.row_word if rows.size == 1 else f"{self.row_word}s"
        return f"{self.source}, {word} {', '.join(map(str, rows[:ROWS_NAMED]))}{more}"


def find_header(
    rows: Sequence[Sequence[str]], source: str, header_row: int | None, skipped: Collection[int]
) -> int:
    """The position of the header among the first rows: titles above it fill fewer cells."""
    rows = [[] if number in skipped else row for number, row in enumerate(rows, start=1)]
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    if header_row is not None:
        if header_row > len(rows) or not filled[header_row - 1]:
            raise InputError(f"row {header_row} is empty. Correct `header_row`.", place=source)
        return header_row - 1
    width = max(map(len, filled), default=0)
    if width == 0:
        raise InputError("the table is empty. Check the path and the sheet.", place=source)
    first_data = next((n for n, row in enumerate(filled) if _holds_data(row, width)), len(filled))
    above = [len(row) for row in filled[:first_data]]
    # R and pandas leave the index column unnamed, so a header may be one cell short.
    for enough in (max(width - 1, min(width, 2)), width // 2 + 1):
        if candidates := [n for n, count in enumerate(above) if count >= enough]:
            first = candidates[0]
            title_with_commas = above[first] < width and _full_header_follows(filled, first, width)
            return above.index(width) if title_with_commas and width in above else first
    raise InputError(
        "no row of column names was found above the data. Add one, or give its number as "
        "`header_row`.",
        place=source,
    )


def _holds_data(row: Sequence[str], width: int) -> bool:
    numbers = sum(is_number(cell.strip().replace(",", "")) for cell in row)
    return len(row) > width / 2 and numbers >= len(row) / 2


def _full_header_follows(filled: Sequence[Sequence[str]], position: int, width: int) -> bool:
    """Whether the next full row is all words while the last row has numbers."""
    full = [row for row in filled[position + 1 :] if len(row) == width]
    has_number = [any(is_number(cell.strip()) for cell in row) for row in full]
    return len(full) > 1 and not has_number[0] and all(has_number[1:])


def tidy(cells: pd.DataFrame, *, padded: bool = True) -> pd.DataFrame:
    """Text cells without padding, unnamed columns, or empty rows."""
    names = [str(name).strip() for name in cells.columns]
    cells = cells.set_axis(range(len(names)), axis=1)
    named = {
        n: cells[n].str.strip() if padded else cells[n] for n, name in enumerate(names) if name
    }
    cells = pd.DataFrame(named, index=cells.index)
    has_value = (cells != "").any(axis=1)
    cells = cells if has_value.all() else cells[has_value]
    return cells.set_axis([name for name in names if name], axis=1)


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):  # some databases write text with no mark that it is text
        try:
            return value.decode().strip()
        except UnicodeDecodeError:
            return value.hex()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float):
        # A number cell is never ambiguous, and the added 0 keeps 1.234 from looking so.
        text = as_label(value)
        return text + "0" if len(text.partition(".")[2]) == 3 and "e" not in text else text
    return str(value)
