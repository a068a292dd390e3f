"""Applies a scenario's `change` and `where` to a table."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from telecli.config.scenario import Change, Range, Where
from telecli.data.dates import chronological, standard_periods
from telecli.data.inputs import plain_name
from telecli.data.schema import Column
from telecli.errors import InputError, listing, suggestion
from telecli.labels import as_label, is_number

_YEAR_ENDS = {"0000-00": ("-01", "-12"), "0000Q0": ("Q1", "Q4"), "0000-00-00": ("-01-01", "-12-31")}
_TRUTH_VALUES = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def condition_columns(conditions: Iterable[Where], available: Iterable[str]) -> list[Column]:
    """Columns that only scenarios use. Their blanks must not drop rows from the estimation."""
    names = set(map(plain_name, available))
    wanted = dict.fromkeys(name for where in conditions for name in where)
    return [Column(name, "category", blank=np.nan) for name in wanted if plain_name(name) in names]


def matching_rows(frame: pd.DataFrame, where: Where, key: str) -> np.ndarray:
    """The rows that meet every condition. A condition that selects nothing is an error."""
    selected = np.ones(len(frame), bool)
    for name, condition in where.items():
        column = frame[_column_name(frame, name, key)]
        if column.dtype.kind == "M":
            cause = "times cannot be conditions. Add a column with the day or period, and use that."
            raise InputError(cause, key=f"{key}.{name}")
        if isinstance(condition, Range):
            selected &= _within(column, condition, f"{key}.{name}")
        else:
            selected &= _among(column, condition, f"{key}.{name}")
    if not selected.any():
        raise InputError("no row meets these conditions, so nothing would change.", key=key)
    return selected


def changed_values(values: np.ndarray, change: Change, key: str) -> np.ndarray:
    if values.dtype.kind not in "fiub":
        if change.set is None:
            raise InputError("this column holds text, so it can only be `set`.", key=key)
        return np.full(values.shape, as_label(change.set), dtype=object)
    if change.set is not None:
        return np.full(values.shape, _number(str(change.set), key))
    return values * (1.0 if change.multiply is None else change.multiply) + (change.add or 0.0)


def apply_changes(
    frame: pd.DataFrame, changes: Mapping[str, Change], rows: np.ndarray, key: str
) -> pd.DataFrame:
    """A copy of the frame with the changes made in `rows`."""
    updates = {}
    for given, change in changes.items():
        values = frame[name := _column_name(frame, given, key)].to_numpy()
        updates[name] = np.where(rows, changed_values(values, change, f"{key}.{given}"), values)
    return frame.assign(**updates)


def _column_name(frame: pd.DataFrame, name: str, key: str) -> str:
    by_plain_name = {plain_name(column): column for column in frame.columns}
    if name not in frame and plain_name(name) not in by_plain_name:
        hint = suggestion(name, frame.columns)
        raise InputError(f"the model uses no column `{name}`. {hint}", key=f"{key}.{name}")
    return name if name in frame else by_plain_name[plain_name(name)]


def _number(text: str, key: str) -> float:
    text = _TRUTH_VALUES.get(text.lower(), text)
    if not is_number(text):
        raise InputError(f"the column holds numbers, and `{text}` is not one.", key=key)
    return float(text)


def _among(column: pd.Series, labels: list[str], key: str) -> np.ndarray:
    present = set(column.dropna().unique())
    values: list[Any]
    if column.dtype.kind in "fiub":
        values = [_number(label, key) for label in labels]
    else:
        values = [label if label in present else _as_period(label) for label in labels]
    if absent := [label for label, v in zip(labels, values, strict=True) if v not in present]:
        hint = suggestion(absent[0], sorted(map(as_label, present))[:5000])
        raise InputError(f"no row has {listing(absent)} in `{column.name}`. {hint}", key=key)
    return column.isin(values).to_numpy()


def _as_period(label: str) -> str:
    try:
        return standard_periods([label])[0]
    except ValueError:
        return label


def _within(column: pd.Series, limits: Range, key: str) -> np.ndarray:
    if column.dtype.kind in "fiub" or all(map(is_number, column.dropna().unique())):
        low = -np.inf if limits.low is None else _number(limits.low, key)
        high = np.inf if limits.high is None else _number(limits.high, key)
        return column.astype(float).between(low, high).to_numpy()
    labels = chronological(column.dropna().unique())
    first = labels[0] if limits.low is None else _span(limits.low, labels, key)[0]
    last = labels[-1] if limits.high is None else _span(limits.high, labels, key)[1]
    order = chronological([*labels, first, last])
    return column.isin(order[order.index(first) : order.index(last) + 1]).to_numpy()


def _span(limit: str, labels: list[str], key: str) -> tuple[str, str]:
    """A limit's first and last label, spelt as the column's: a year spans its months."""
    limit = limit if limit in labels else _as_period(limit)
    form, column_form = (re.sub(r"\d", "0", text) for text in (limit, labels[0]))
    if limit in labels or (form == column_form and form.startswith("0000")):
        return limit, limit
    if form == "0000" and column_form in _YEAR_ENDS:
        return limit + _YEAR_ENDS[column_form][0], limit + _YEAR_ENDS[column_form][1]
    if (form, column_form) == ("0000Q0", "0000-00"):
        return f"{limit[:4]}-{3 * int(limit[5]) - 2:02d}", f"{limit[:4]}-{3 * int(limit[5]):02d}"
    cause = f"`{limit}` cannot be placed among the column's values. Write it like `{labels[0]}`."
    raise InputError(cause, key=key)
