"""Gives one raw column its type, and says which cells cannot have it."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telecli.config.base import Source
from telecli.data import dates
from telecli.data.comparisons import time_unit
from telecli.data.label_checks import doubts_about_labels, merged_as_numbers
from telecli.data.numbers import Evidence, decimal_marks_shown, is_missing, parse_numbers
from telecli.data.raw import NOT_CALCULATED, RawTable, cell_text
from telecli.data.schema import Column
from telecli.data.values import LONG_COLUMN, TRUTH_VALUES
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
_SPREADSHEET_ERROR = r"#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!)|Err:\d{3}|#{4,}"
_EXAMPLES = {"month": "2002-10", "timestamp": "2002-10-31 14:05:00", "period": "2002-10"}


@dataclass
class Typed:
    values: np.ndarray
    missing: np.ndarray
    rejected: list[tuple[np.ndarray, str]] = field(default_factory=list)  # cells, and the cause
    labels: Sequence[str] = ()  # the distinct ones, if the values are labels
    as_text: Callable[[], Any] | None = None  # the labels in pandas's own type, made quickly


@dataclass
class ColumnReader:
    table: RawTable
    options: Source
    missing_codes: Mapping[str, list[str]]  # by header
    _fetched: dict[str, pd.Series] = field(default_factory=dict)
    _kept: dict[str | None, Typed | None] = field(default_factory=dict)  # by header

    @contextmanager
    def fetching(self, wanted: Iterable[tuple[str, Column]]) -> Iterator[None]:
        """Inside the block, these headers' cells are at hand: a large file is read once for all."""
        as_numbers: dict[str, bool] = {}
        for header, column in wanted:
            if not (column.kind == "label" and self._kept.get(header)):
                as_numbers[header] = as_numbers.get(header, True) and _takes_any_numbers(column)
        self._fetched = self.table.columns(as_numbers)
        try:
            yield
        finally:
            self._fetched = {}

    @contextmanager
    def keeping_labels(self, header: str | None) -> Iterator[None]:
        """Inside the block, this column is read as labels only once."""
        self._kept = {header: None}
        try:
            yield
        finally:
            self._kept = {}

    def read(self, header: str, column: Column) -> Typed:
        if doubt := self.table.doubts.get(header):
            warn(f"{self.table.source}: {doubt}")
        if column.kind == "label" and header in self._kept:
            kept = self._kept[header] or self._labels(self._cells(header))
            self._kept[header] = kept
            return kept
        cells = self._cells(header)
        if column.kind in ("label", "month", "period", "timestamp"):
            typed = self._labels(cells)
            return typed if column.kind == "label" else self._dates(typed, column.kind)
        if column.kind in ("variable", "category"):
            typed = self._variable(cells, column)
            if column.kind == "variable" and typed.values.dtype == object:
                self._warn_of_labelled_counts(header)
            return typed
        if column.words:
            return self._numbers_or_words(cells, column)
        typed = self._numbers(cells, finite=column.finite)
        if header in self.table.codes and any(mask.any() for mask, _ in typed.rejected):
            typed = self._numbers(self.table.codes[header].rename(header))
        return _check_range(typed, column)

    def read_alike(self, headers: Sequence[str], column: Column) -> list[Typed]:
        """The columns that hold one variable. They are all numbers, or all text."""
        each = [self.read(header, column) for header in headers]
        if not any(typed.values.dtype == object for typed in each):
            return each
        self._fetched |= self.table.columns(dict.fromkeys(headers, False))
        if all(typed.values.dtype == object or typed.missing.all() for typed in each):
            return [self._labels(self._cells(header)) for header in headers]
        texts = [self._cells(header).map(cell_text).astype("str") for header in headers]
        stacked = pd.concat(texts, ignore_index=True).rename(column.variable)
        if self._variable(stacked, column).values.dtype == object:
            return [self._labels(self._cells(header)) for header in headers]
        return [self._numbers(self._cells(header)) for header in headers]

    def coded_missing(self, header: str) -> np.ndarray:
        """The cells of a column of numbers that `na_values` lists. They are unknown, not blank."""
        if not self.missing_codes.get(header):
            return np.zeros(len(self.table.cells), bool)
        cells = self.table.column(header)
        blank = is_missing(cells) if cells.dtype == "str" else cells.isna().to_numpy()
        return self._numbers(self._cells(header)).missing & ~blank

    def _cells(self, header: str) -> pd.Series:
        """With the text that `na_values` lists blanked. Numbers are matched once they are read."""
        cells = self._fetched[header] if header in self._fetched else self.table.column(header)
        codes = self.missing_codes.get(header)
        return cells.mask(cells.isin(codes), "") if codes and cells.dtype == "str" else cells

    def _warn_of_labelled_counts(self, header: str) -> None:
        labels = self.table.labels.get(header, {})
        if len(labels) > 2:
            warn(
                f"{self.table.source}: `{header}` has value labels, so it is read as "
                f"{len(labels)} categories. Write `C({header})` to confirm that. To use its codes "
                f"as a number, give the table `value_labels: {{{header}: false}}`."
            )

    @cached_property
    def _evidence(self) -> Evidence:
        head = self.table.head(2000)
        texts = (column for _, column in head.items() if column.dtype == "str")
        texts = (column for column in texts if column.name not in self.table.texts)
        texts = (column for column in texts if not column.str.fullmatch(_DOTTED_MONTH).all())
        shown = set().union(*map(decimal_marks_shown, texts))
        separator = self.table.facts.get("separator")
        # Between commas, `1,2` is as likely a list as a number, so it proves nothing.
        if len(shown) == 1 and not (shown == {","} and separator == "comma"):
            return Evidence(shown.pop())
        if shown or separator == "semicolon":
            return Evidence.DOUBTFUL
        return Evidence.COMMA_FILE if separator == "comma" else Evidence.NONE

    def _evidence_for(self, header: str, example: str) -> Evidence:
        if (mark := self._evidence.mark) and mark not in example:
            warn(
                f"{self.table.source}: `{example}` in `{header}` is read as thousands, since other "
                f"columns use `{mark}` for decimals. Confirm it with `decimal`."
            )
        return self._evidence

    def _numbers(self, cells: pd.Series, *, finite: bool = True) -> Typed:
        typed = self._parsed(cells) if cells.dtype == "str" else _stored_numbers(cells, finite)
        codes = self.missing_codes.get(str(cells.name), [])
        if numbers := [float(code) for code in codes if is_number(code)]:
            listed = np.isin(typed.values, numbers)
            if cells.dtype == "str":  # a missing code of 0 does not mean "no"
                listed[listed] = ~cells[listed].str.lower().isin(list(TRUTH_VALUES)).to_numpy()
            typed.missing = typed.missing | listed
            typed.values = np.where(typed.missing, np.nan, typed.values)
        return typed

    def _numbers_or_words(self, cells: pd.Series, column: Column) -> Typed:
        if cells.dtype == "str":
            spelt = cells.str.lower().map(column.words).to_numpy(float)
        else:  # a typed file may hold the word's own number, such as infinity
            spelt = cells.where(cells.isin(list(column.words.values()))).to_numpy(float)
            spelt = np.where(np.isinf(spelt), spelt, np.nan)
        is_word = ~np.isnan(spelt)
        blank = "" if cells.dtype == "str" else np.nan
        typed = _check_range(self._numbers(cells.mask(is_word, blank)), column)
        return Typed(
            np.where(is_word, spelt, typed.values), typed.missing & ~is_word, typed.rejected
        )

    def _parsed(self, cells: pd.Series) -> Typed:
        evidence = partial(self._evidence_for, str(cells.name))
        parsed = parse_numbers(cells, self.options.decimal, evidence)
        invalid = (
            "not a number, or not written like the column's others. Correct it, list it under "
            "`na_values` if it means missing, or give the table's `decimal` mark."
        )
        ambiguous = (
            "a decimal or a number of thousands, and nothing in the file tells which. Give the "
            'table `decimal: "."` or `decimal: ","` in the config.'
        )
        missing = np.isnan(parsed.values) & ~parsed.invalid & ~parsed.ambiguous
        rejected = [(parsed.invalid, invalid), (parsed.ambiguous, ambiguous)]
        if parsed.invalid.any():
            if np.isnan(parsed.values).all() and time_unit(cells[parsed.invalid].iloc[0]):
                invalid = (
                    "a time, where a number is needed. Compare times in quotes, as in "
                    f"`{cells.name} > '2002'` or `{cells.name} >= '2002-10'`. A trend needs a "
                    "column that numbers the periods."
                )
            broken = _broken_cells(cells)
            words = parsed.invalid & ~np.any([mask for mask, _ in broken], axis=0)
            rejected = [(words, invalid), (parsed.ambiguous, ambiguous), *broken]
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
        marked = marked | text.isin(self.missing_codes.get(str(cells.name), [])).to_numpy()
        for doubt in doubts_about_labels(cells, text[~marked]):
            warn(f"{self.table.source}: {doubt}")
        rejected = [(mask[codes], cause) for mask, cause in _broken_cells(text) if mask.any()]
        shown = text.mask(marked, "")
        objects = shown.to_numpy(object)
        as_text = partial(shown.array.take, codes)
        return Typed(objects[codes], marked[codes], rejected, objects[~marked].tolist(), as_text)

    def _label(self, value: Any) -> str:
        whole, comma, zeros = str(value).partition(",")
        is_whole = comma and whole.isdigit() and zeros in ("0", "00")
        return whole if is_whole else as_label(value)

    def _variable(self, cells: pd.Series, column: Column) -> Typed:
        if cells.name in self.table.texts:
            return self._labels(cells)
        if cells.dtype == "str" and _is_words(cells):
            return self._labels(cells)
        typed = self._numbers(cells, finite=column.finite)
        if (column.kind == "category" or column.may_be_id) and merged_as_numbers(
            cells, typed.values
        ):
            return self._labels(cells)
        invalid = typed.rejected[0][0]
        if cells.dtype != "str" or not invalid.any():
            return typed
        # A few words among numbers are typing errors, and must not turn the column into dummies.
        codes, distinct = pd.factorize(cells)
        numeric = (distinct.str.fullmatch(_LIKE_A_NUMBER)[codes] | ~invalid) & ~typed.missing
        words = cells[numeric].str.isalpha().all()  # yes and no among other answers
        if column.kind == "variable" and not words and numeric.sum() > (~typed.missing).sum() / 4:
            cause = (
                typed.rejected[0][1]
                + f" For categories, write `C({column.variable or column.name})`."
            )
            return Typed(typed.values, typed.missing, [(invalid, cause), *typed.rejected[2:]])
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
        return Typed(values, missing, labels.rejected or [(invalid, cause)])


def _is_words(cells: pd.Series) -> bool:
    """A quick way to know that a long column holds no numbers, nor just yes and no."""
    if len(cells) < LONG_COLUMN or cells.head(100).str.contains(r"\d").any():
        return False
    distinct = pd.Series(cells.unique())
    numeric = distinct.str.contains(r"\d") | distinct.str.lower().isin(list(TRUTH_VALUES))
    return not numeric.any() and not is_missing(distinct).all()


def _takes_any_numbers(column: Column) -> bool:
    """Whether it cannot matter how the column's numbers were spelt."""
    numeric = column.kind in ("number", "integer", "boolean", "variable")
    return numeric and not (column.kind == "variable" and column.may_be_id)


def _stored_numbers(cells: pd.Series, finite: bool) -> Typed:
    if cells.dtype == np.float32:  # Stata's default: 0.3 must stay 0.3, as in a text file
        cells = pc.cast(pc.cast(pa.array(cells.to_numpy()), pa.string()), pa.float64())
    values = np.asarray(cells, dtype=float)
    cause = "not a finite number. The log of 0 and a division by 0 give such values."
    return Typed(values, np.isnan(values), [(np.isinf(values) & finite, cause)])


def _broken_cells(text: pd.Series) -> list[tuple[np.ndarray, str]]:
    """Cells that a spreadsheet failed to compute, or never did."""
    failed = (
        "a spreadsheet's error. Mend the cell, or list the error under `na_values` if it means "
        "missing."
    )
    never = (
        "since the cell's formula was never calculated. Open the workbook in a spreadsheet, "
        "recalculate it and save it."
    )
    return [
        (text.str.fullmatch(_SPREADSHEET_ERROR).to_numpy(bool), failed),
        ((text == NOT_CALCULATED).to_numpy(bool), never),
    ]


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
            advice = (
                column.advice or "Correct it, or list it under `na_values` if it means missing."
            )
            typed.rejected.append((known & ~holds(values, bound), cause + advice))
    return typed
