"""Numbers as any country writes them. A spelling with two readings is never guessed."""

import re
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telecli.data.values import TRUTH_VALUES

MISSING_MARKS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_SPACES = "[ '\u00a0\u2009\u202f\u2019]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_TWO_READINGS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_CLEAR_POINT = re.compile(r"-?\d+\.(\d\d?|\d{4,})")


class Evidence(Enum):
    """What a file's other columns say about its decimal mark."""

    POINT = "."
    COMMA = ","
    DOUBTFUL = "columns disagree, or semicolons suggest decimal commas"
    COMMA_FILE = "cells are split by commas"
    NONE = "nothing"

    @property
    def mark(self) -> str | None:
        return self.value if self in (Evidence.POINT, Evidence.COMMA) else None


class Parsed(NamedTuple):
    values: np.ndarray  # NaN where missing, invalid or ambiguous
    invalid: np.ndarray
    ambiguous: np.ndarray


def is_missing(text: pd.Series) -> np.ndarray:
    return text.str.lower().isin(MISSING_MARKS).to_numpy()


def _pattern(decimal: str) -> str:
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}|{_SPACES})\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    return rf"[-+]?(?:(?:\d+|{grouped}|{lakhs})(?:{mark}\d*)?|{mark}\d+){_EXPONENT}"


def _readable(text: pd.Series) -> dict[str, np.ndarray]:
    return {mark: text.str.fullmatch(_pattern(mark)).to_numpy(bool) for mark in ".,"}


def decimal_marks_shown(text: pd.Series) -> set[str]:
    """The decimal marks that some cell proves, in a column that is mostly numbers."""
    text = text[~is_missing(text)]
    readable = _readable(text)
    if (readable["."] | readable[","]).sum() <= len(text) / 2:
        return set()
    pairs = ((".", ","), (",", "."))
    return {mark for mark, other in pairs if (readable[mark] & ~readable[other]).any()}


def starts_with_decimals(text: pd.Series) -> bool:
    """Whether the first cells of a column of plain numbers prove that its points are decimal."""
    head = text.iloc[:200]
    cells = head.tolist()
    if not any("." in cell for cell in cells):
        return False
    return any(map(_CLEAR_POINT.fullmatch, cells)) or "." in decimal_marks_shown(head)


def parse_numbers(
    text: pd.Series, decimal: str | None, evidence: Callable[[str], Evidence]
) -> Parsed:
    """`decimal` is the user's word; `evidence(cell)` is what other columns show."""
    nowhere = np.zeros(len(text), bool)
    if decimal != "," and (plain := _parse_plain(text)) is not None:
        whole = np.array_equal(plain, np.round(plain))
        if decimal == "." or (whole and not text.str.contains(".", regex=False).any()):
            return Parsed(plain, nowhere, nowhere)
        if starts_with_decimals(text):
            return Parsed(plain, nowhere, nowhere)
    codes, distinct = pd.factorize(text)
    parsed = _parse_distinct(pd.Series(distinct, dtype="str"), decimal, evidence)
    return Parsed(*(part[codes] for part in parsed))


def _parse_plain(text: pd.Series) -> np.ndarray | None:
    try:
        pc.cast(pa.array(text.iloc[:50]), pa.float64())  # a failing cast is slow, so fail early
        values = pc.cast(pa.array(text), pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return np.array(values) if np.isfinite(values).all() else None


def _parse_distinct(
    text: pd.Series, decimal: str | None, evidence: Callable[[str], Evidence]
) -> Parsed:
    text = text.str.replace("\u2212", "-")
    readable = _readable(text)
    ambiguous = np.zeros(len(text), bool)
    if decimal is None:
        only = {".": readable["."] & ~readable[","], ",": readable[","] & ~readable["."]}
        two_readings = text.str.fullmatch(_TWO_READINGS).to_numpy(bool)
        if only["."].any() or only[","].any():
            decimal = "," if only[","].sum() > only["."].sum() else "."
        elif two_readings.any():
            decimal = _settle(text, two_readings, evidence(text[two_readings].iloc[0]))
            ambiguous = two_readings & (decimal is None)
    decimal = decimal or "."
    valid = readable[decimal] & ~ambiguous
    digits = text[valid].str.replace(
        f"{_SPACES}|[{',' if decimal == '.' else '.'}]", "", regex=True
    )
    values = np.array(text.str.lower().map(TRUTH_VALUES), dtype=float)
    values[valid] = [float(number.replace(",", ".")) for number in digits]
    values[np.isinf(values)] = np.nan
    return Parsed(values, np.isnan(values) & ~is_missing(text) & ~ambiguous, ambiguous)


def _settle(text: pd.Series, two_readings: np.ndarray, evidence: Evidence) -> str | None:
    """With no evidence 1.234 is a decimal, unless the file or the column looks continental."""
    if evidence.mark:
        return evidence.mark
    doubtful = text[two_readings]
    if evidence is Evidence.DOUBTFUL or doubtful.str.contains(",", regex=False).any():
        return None
    # A program that keeps the last 0 of 1.200 would not write a bare 987 beside it.
    grouped = doubtful.str.endswith("0").any() and text.str.fullmatch(r"-?[1-9]\d{0,2}").any()
    return None if grouped and evidence is not Evidence.COMMA_FILE else "."
