"""Gives one raw column its type, and says which cells cannot have it."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telecli.config.base import Source
from telecli.data import dates
from telecli.data.numbers import decimal_marks_shown, is_missing, parse_numbers
from telecli.data.raw import RawTable
from telecli.data.schema import Column
from telecli.errors import listing
from telecli.labels import as_label, is_number
from telecli.messages import warn

_BOUNDS = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}
_LIKE_A_NUMBER = r"[-+(−$€£¥]*\s?[\d.,' ]*\d[\d.,' ]*\s?[%)€-]?"
_DOTTED_MONTH = r"|[01]?\d\.(19|20)\d\d|(19|20)\d\d\.[01]\d"
_EXAMPLES = {"month": "2002-10", "timestamp": "2002-10-31 14:05:00", "period": "2002-10"}


@dataclass
class Typed:
    values: np.ndarray
    missing: np.ndarray
    rejected: list[tuple[np.ndarray, str]] = field(default_factory=list)  # cells, and the cause


@dataclass
class ColumnReader:
    table: RawTable
    options: Source

    def read(self, header: str, column: Column) -> Typed:
        cells = self.table.cells[header]
        if column.kind in ("label", "month", "period", "timestamp"):
            typed = self._labels(cells)
            return typed if column.kind == "label" else self._dates(typed, column.kind)
        if column.kind in ("variable", "category"):
            return self._variable(cells, column)
        typed = self._numbers(cells)
        if header in self.table.codes and any(mask.any() for mask, _ in typed.rejected):
            typed = self._numbers(self.table.codes[header])
        return _check_range(typed, column)

    @cached_property
    def _file_mark(self) -> str:
        head = self.table.cells.head(2000)
        texts = (column for _, column in head.items() if column.dtype == "str")
        texts = (column for column in texts if not column.str.fullmatch(_DOTTED_MONTH).all())
        shown = set().union(*map(decimal_marks_shown, texts))
        separator = self.table.facts.get("separator")
        # Between commas, `1,2` is as likely a list as a number, so it proves nothing.
        if len(shown) == 1 and not (shown == {","} and separator == "comma"):
            return shown.pop()
        if shown or separator == "semicolon":
            return ""
        return "commas" if separator == "comma" else "no evidence"

    def _mark_from_other_columns(self, header: str, example: str) -> str:
        if self._file_mark in (".", ",") and self._file_mark not in example:
            warn(
                f"{self.table.source}: `{example}` in `{header}` is read as thousands, since other "
                f"columns use `{self._file_mark}` for decimals. Confirm it with `decimal`."
            )
        return self._file_mark

    def _numbers(self, cells: pd.Series) -> Typed:
        if cells.dtype != "str":
            if cells.dtype == np.float32:  # Stata's default: 0.3 must stay 0.3, as in a text file
                cells = pc.cast(pc.cast(pa.array(cells.to_numpy()), pa.string()), pa.float64())
            values = np.array(cells, dtype=float)
            return Typed(values, np.isnan(values), [(np.isinf(values), "not a finite number.")])
        parsed = parse_numbers(
            cells, self.options.decimal, partial(self._mark_from_other_columns, str(cells.name))
        )
        invalid = (
            "not a number, or not written like the column's others. Correct it, leave it blank "
            "if it is missing, or give the table's `decimal` mark."
        )
        ambiguous = (
            "a decimal or a number of thousands, and nothing in the file tells which. Give the "
            'table `decimal: "."` or `decimal: ","` in the config.'
        )
        missing = np.isnan(parsed.values) & ~parsed.invalid & ~parsed.ambiguous
        rejected = [(parsed.invalid, invalid), (parsed.ambiguous, ambiguous)]
        return Typed(parsed.values, missing, rejected)

    def _labels(self, cells: pd.Series) -> Typed:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        text = pd.Series(distinct).astype("str").fillna("")
        respelt = text.str.contains(r"[.,]0+$|e\+").to_numpy(bool)  # ids are many, these are few
        text[respelt] = [self._label(value) for value in distinct[respelt]]
        marked = is_missing(text)
        # Among names, NA may be North America; among numbers it can only be a gap.
        among_numbers = 0 < marked.sum() < len(text) and all(map(is_number, text[~marked]))
        if self.options.na == "label" or (self.options.na is None and not among_numbers):
            marked = text.isin(["", ".", "#N/A", "<NA>", "NaN"]).to_numpy()
        self._warn_of_near_twins(text[~marked], str(cells.name))
        return Typed(np.where(marked, "", text.to_numpy(object))[codes], marked[codes])

    def _warn_of_near_twins(self, labels: pd.Series, header: str) -> None:
        if labels.str.fullmatch("[0-9]+").all():  # such ids can be very many
            return
        labels = labels.drop_duplicates()
        plain = labels.str.normalize("NFKC").str.lower().str.rstrip(".")
        plain = plain.str.replace("[\\s\u00a0]+", " ", regex=True)
        if len(twins := labels[plain.duplicated(keep=False)]):
            warn(
                f"{self.table.source}: {listing(sorted(twins, key=str.lower), 4)} in `{header}` "
                "differ only in case, spaces or a full stop, and are read as different names."
            )

    def _label(self, value: Any) -> str:
        whole, comma, zeros = str(value).partition(",")
        is_whole = comma and whole.isdigit() and zeros in ("0", "00")
        return whole if is_whole else as_label(value)

    def _variable(self, cells: pd.Series, column: Column) -> Typed:
        typed = self._numbers(cells)
        invalid = typed.rejected[0][0]
        if cells.dtype != "str" or not invalid.any():
            return typed
        # A few words among numbers are typing errors, and must not turn the column into dummies.
        codes, distinct = pd.factorize(cells)
        numeric = (distinct.str.fullmatch(_LIKE_A_NUMBER)[codes] | ~invalid) & ~typed.missing
        words = cells[numeric].str.isalpha().all()  # yes and no among other answers
        if column.kind == "variable" and not words and numeric.sum() > (~typed.missing).sum() / 4:
            cause = typed.rejected[0][1] + f" For categories, write `C({column.name})`."
            return Typed(typed.values, typed.missing, [(invalid, cause)])
        return self._labels(cells)

    def _dates(self, labels: Typed, kind: str) -> Typed:
        text = pd.Series(labels.values, dtype="str")
        missing = labels.missing | (is_missing(text) & (kind != "period"))
        codes, found = pd.factorize(text.mask(missing))
        distinct = list(found)
        order = self.options.dates or dates.order_shown(distinct)
        parsers: dict[str, Callable[[], list]] = {
            "period": lambda: dates.standard_periods(distinct, order),
            "month": lambda: [dates.parse_month(text, order) for text in distinct],
            "timestamp": lambda: [dates.parse_timestamp(text, order) for text in distinct],
        }
        try:
            values = np.array([*parsers[kind](), None], dtype=object)[codes]
        except dates.AmbiguousDateError as error:
            cause = (
                "a date that could be day/month or month/day. Give the table `dates: day_first` "
                "or `dates: month_first` in the config."
            )
            return Typed(labels.values, missing, [(labels.values == str(error), cause)])
        invalid = pd.isna(values) & ~missing
        if kind == "period":
            invalid = text.isin(dates.unreadable_periods(distinct)).to_numpy()
        cause = f"not a {kind} that can be read. Write it like {_EXAMPLES[kind]}."
        values = values.astype("datetime64[s]") if kind == "timestamp" else values
        return Typed(values, missing, [(invalid, cause)])


def _check_range(typed: Typed, column: Column) -> Typed:
    values, known = typed.values, np.isfinite(typed.values)
    if column.kind == "integer":
        cause = "not a whole number."
        typed.rejected.append(
            (known & ((values != np.round(values)) | (abs(values) > 2**53)), cause)
        )
    if column.kind == "boolean":
        typed.rejected.append((known & ~np.isin(values, (0, 1)), "not 0/1, yes/no or true/false."))
    for name, holds in _BOUNDS.items():
        if (bound := getattr(column, name)) is not None:
            cause = f"but it must be {name.replace('_', ' ')} {bound:g}. "
            advice = column.advice or "Correct it or remove the row."
            typed.rejected.append((known & ~holds(values, bound), cause + advice))
    return typed
