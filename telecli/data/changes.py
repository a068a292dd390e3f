"""Applies a scenario's `change` and `where` to a table."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.config.scenario import Change, Range, Where
from telecli.data.dates import chronological, standard_periods
from telecli.data.lineage import NO_LINEAGE, Lineage
from telecli.data.names import plain_name
from telecli.data.schema import Column
from telecli.data.values import TRUTH_VALUES, number_shown
from telecli.errors import InputError, listing, suggestion
from telecli.labels import as_label, is_number
from telecli.messages import warn

_YEAR_ENDS = {"0000-00": ("-01", "-12"), "0000Q0": ("Q1", "Q4"), "0000-00-00": ("-01-01", "-12-31")}


def condition_columns(conditions: Iterable[Where], available: Iterable[str]) -> list[Column]:
    """Columns that only scenarios use. Their blanks must not drop rows from the estimation."""
    names = set(map(plain_name, available))
    wanted = dict.fromkeys(name for where in conditions for name in where)
    return [Column(name, "category", blank=np.nan) for name in wanted if plain_name(name) in names]


def matching_rows(
    frame: pd.DataFrame, where: Where, key: str, lineage: Lineage = NO_LINEAGE
) -> np.ndarray:
    """The rows that meet every condition. A condition that selects nothing is an error."""
    selected = np.ones(len(frame), bool)
    for name, condition in where.items():
        column = frame[column_meant(frame.columns, name, key, lineage)]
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
    frame: pd.DataFrame,
    changes: Mapping[str, Change],
    rows: np.ndarray,
    key: str,
    lineage: Lineage = NO_LINEAGE,
) -> pd.DataFrame:
    """A copy of the frame with the changes made in `rows`, and in all that is built on them."""
    columns = {name: frame[name].to_numpy() for name in frame.columns}
    return frame.assign(**changed_columns(columns, changes, lambda _: rows, key, lineage))


def changed_columns(
    columns: Mapping[str, np.ndarray],
    changes: Mapping[str, Change],
    reached: Callable[[str], np.ndarray],
    key: str,
    lineage: Lineage,
) -> dict[str, np.ndarray]:
    """The columns that take new values. `reached(column)` marks the cells that a change is for."""
    meant = {given: column_meant(columns, given, key, lineage) for given in changes}
    require_one_change_each({g: lineage.names.column(name) for g, name in meant.items()}, key)
    updates: dict[str, np.ndarray] = {}
    for given in lineage.sources_first(changes):
        name, now, place = meant[given], {**columns, **updates}, f"{key}.{given}"
        new = np.where(reached(name), changed_values(now[name], changes[given], place), now[name])
        with at_key(place):
            updates |= lineage.following(now, {name: new})
        warn_of_other_roles(name, lineage, place)
    return updates


def require_one_change_each(columns: Mapping[str, Hashable], key: str) -> None:
    """`columns` gives, for each name under `change`, what it means."""
    first: dict[Hashable, str] = {}
    for given, column in columns.items():
        if first.setdefault(column, given) != given:
            cause = f"`{first[column]}` and `{given}` are one column. Give it one change."
            raise InputError(cause, key=f"{key}.{given}")


def warn_of_other_roles(name: str, lineage: Lineage, key: str) -> None:
    header = lineage.names.column(name)
    roles = [role for role in lineage.names.current if lineage.names.column(role) == header]
    if len(roles) > 1:
        warn(
            f"{listing(roles)} are one column, `{header}`, so `{key}` changes them all. To change "
            f"one alone, make it a copy: `variables: {{{name}: {header}}}` in place of its entry "
            "in `columns`."
        )


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Faults that name no place of their own are the fault of this key."""
    try:
        yield
    except InputError as error:
        faults = (f if f.key or f.place else replace(f, key=key) for f in error.faults)
        raise InputError(faults) from None


def column_meant(columns: Iterable[str], name: str, key: str, lineage: Lineage = NO_LINEAGE) -> str:
    """Which of the columns a scenario means by a name. `key` is the block that holds the name."""
    columns = list(columns)
    if name in columns:
        return name
    same = [column for column in columns if lineage.same(column, name)]
    alike = [column for column in columns if plain_name(column) == plain_name(name)]
    if not same and not alike:
        hint = suggestion(name, columns)
        raise InputError(f"the model uses no column `{name}`. {hint}", key=f"{key}.{name}")
    return (same or alike)[0]


def _number(text: str, key: str) -> float:
    if np.isnan(number := number_shown(text)):
        raise InputError(f"the column holds numbers, and `{text}` is not one.", key=key)
    return number


def _among(column: pd.Series, labels: list[str], key: str) -> np.ndarray:
    present = set(column.dropna().unique())
    values: list[Any]
    if column.dtype.kind in "fiub":
        values = [_number(label, key) for label in labels]
        words = [label for label in labels if label.lower() in TRUTH_VALUES]
        if words and not present <= {0, 1}:
            raise InputError(f"the column holds numbers, and `{words[0]}` is not one.", key=key)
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
