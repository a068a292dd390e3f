"""Comparisons in expressions. A column can be compared with the values that it shows."""

import re
from collections.abc import Callable
from functools import partial
from operator import eq, ne
from typing import Any, Literal

import numpy as np

from telecli.data import dates
from telecli.data.values import (
    TRUTH_VALUES,
    FormulaError,
    as_numbers,
    by_label,
    factorized,
    is_blank,
    is_text,
    number_shown,
)
from telecli.errors import suggestion
from telecli.labels import as_label, is_number

Test = Callable[[Any, Any], Any]
TimeUnit = Literal["quarter", "month", "day", "second"]
_TEXT_WITH_NUMBER = (
    "text is compared with a number. Compare it with a value that the column shows, in quotes"
)


def compare(test: Test, left: Any, right: Any, xp: Any) -> Any:
    if not is_text(left) and not is_text(right):
        return test(xp.real(left), xp.real(right))
    if test in (eq, ne) and _is_blank_constant(left, right):
        return test(is_blank(left), is_blank(right))
    if is_text(left) and is_text(right):
        return test(*_comparable_texts(test, left, right))
    return test(xp.real(_as_number(test, left)), xp.real(_as_number(test, right)))


def unmatched(left: Any, right: Any) -> str:
    """Why a constant equals none of a column's values, or "" if it may.

    Raises FormulaError where the two are of different kinds.
    """
    column, constant = (right, left) if np.ndim(left) == 0 else (left, right)
    if np.ndim(constant) > 0 or np.ndim(column) == 0 or _is_blank_constant(constant):
        return ""
    if not is_text(column):
        if is_text(constant) and constant.lower() in TRUTH_VALUES:
            known = np.asarray(column)[~is_blank(column)]
            if not np.isin(known, (0, 1)).all():
                raise FormulaError(f"'{constant}' is compared with numbers other than 0 and 1.")
        return ""
    labels = sorted(filter(None, factorized(column)[1]))
    if not is_text(constant):
        if labels and np.isnan([number_shown(label) for label in labels]).all():
            raise FormulaError(f"{_TEXT_WITH_NUMBER}, such as '{labels[0]}'.")
        return ""
    if as_label(constant) in labels or time_unit(constant) or _is_year_of(constant, column):
        return ""
    return f"no row has '{constant}'. {suggestion(constant, labels[:5000])}"


def time_unit(text: str) -> TimeUnit | None:
    """How precise a time is, or None if the text is no time."""
    if is_number(text):
        return None
    if dates.parse_quarter(text):
        return "quarter"
    if dates.parse_timestamp(text, "day_first") or dates.parse_timestamp(text, "month_first"):
        return "second" if ":" in text else "day"
    return "month" if dates.parse_month(text) else None


def _is_blank_constant(*sides: Any) -> bool:
    return any(isinstance(side, str) and side == "" for side in sides)


def _as_number(test: Test, values: Any) -> Any:
    if not is_text(values):
        return values
    if (numbers := as_numbers(values)) is not None:
        return numbers
    if isinstance(values, str):
        raise FormulaError(f"the text '{values}' is compared with a number.")
    if test not in (eq, ne):
        raise FormulaError(f"{_TEXT_WITH_NUMBER}.")
    return by_label(values, number_shown, float)  # a word equals no number


def _comparable_texts(test: Test, left: Any, right: Any) -> tuple[Any, Any]:
    """Times are compared as times, and numbers are ordered by value."""
    sides = (left, right)
    if _is_year_of(left, right):
        return left, by_label(right, _year, object)
    if _is_year_of(right, left):
        return by_label(left, _year, object), right
    units = [time_unit(side) for side in sides if isinstance(side, str)]
    if units and units[0]:
        times = [_as_times(side, units[0]) for side in sides]
        if times[0] is not None and times[1] is not None:
            return times[0], times[1]
        if test not in (eq, ne):
            raise FormulaError(f"a {units[0]} is compared with values that are not such times.")
    if test in (eq, ne):
        left, right = (as_label(side) if isinstance(side, str) else side for side in sides)
        return left, right
    numbers = [as_numbers(side) for side in sides]
    if numbers[0] is not None and numbers[1] is not None:
        return numbers[0], numbers[1]
    return by_label(left, str, object), by_label(right, str, object)


def _is_year_of(constant: Any, column: Any) -> bool:
    """Whether a constant such as '2002' stands beside quarters, months or dates."""
    if not (isinstance(constant, str) and re.fullmatch(r"\d{4}", constant)):
        return False
    return all(_year(label) for label in factorized(column)[1] if label)


def _year(text: str) -> str:
    """Empty if the text is no time. The order of day and month cannot matter."""
    if time_unit(text) is None:
        return ""
    times = (_standard_time(text, "quarter", order) for order in ("day_first", "month_first"))
    return next(filter(None, times), "")[:4]


def _as_times(values: Any, unit: TimeUnit) -> Any:
    """In a spelling that sorts by time, or None if some value is no time."""
    order = dates.order_shown(factorized(values)[1])
    try:
        times = by_label(values, partial(_standard_time, unit=unit, order=order), object)
    except dates.AmbiguousDateError as error:
        raise FormulaError(
            f"`{error}` could be day/month or month/day. Write dates like 2002-10-31."
        ) from None
    return None if (is_blank(times) & ~is_blank(values)).any() else times


def _standard_time(text: str, unit: TimeUnit, order: str | None) -> str:
    if unit in ("day", "second"):
        moment = dates.parse_timestamp(text, order)
        if moment is None:
            return ""
        return moment.date().isoformat() if unit == "day" else moment.isoformat()
    month = dates.parse_month(text, order) or ""
    if unit == "month":
        return month
    if month:
        return f"{month[:4]}Q{(int(month[5:]) + 2) // 3}"
    return dates.parse_quarter(text) or ""
