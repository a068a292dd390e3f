"""A model's view of its input tables: typed frames, and one place to gather what is wrong."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.columns import Typed
from telecli.data.names import plain_name
from telecli.data.numbers import MISSING_MARKS
from telecli.data.schema import Column
from telecli.data.table import InputTable
from telecli.errors import Fault, InputError, listing, suggestion
from telecli.messages import warn

__all__ = ["InputTable", "Inputs", "plain_name"]


@dataclass
class Inputs:
    """Use as: `frames = inputs.load(...)`, then any number of `reject` calls, then `check()`.

    A frame's index holds the file's own row numbers. Keep it until the checks are done.
    """

    tables: dict[str, InputTable]
    faults: list[Fault] = field(default_factory=list)
    _bindings: dict[tuple[str, str], str] = field(default_factory=dict)
    _shares_arrays: bool = False

    def __contains__(self, table: str) -> bool:
        return table in self.tables

    def __getitem__(self, table: str) -> InputTable:
        return self.tables[table]

    def load(self, **extra: Iterable[Column]) -> dict[str, pd.DataFrame]:
        """Every given table, with its schema's columns and the `extra` ones asked for by table.

        An optional column that the file lacks is filled with its `blank` value, if it has one.
        A column asked for twice is typed as its first mention says, the schema's coming first.
        A variable comes with the columns that it is built on.
        """
        wanted: dict[str, dict[str, Column]] = {}
        for name, table in self.tables.items():
            columns = wanted.setdefault(name, {})
            for column in (*table.schema.columns, *extra.get(name, ())):
                known = columns.get(column.name)
                if known is None or (column.required and not table.has(column.name)):
                    columns[column.name] = column
            for column in table.source_columns(list(columns)):
                columns.setdefault(column.name, column)
        typed = {name: self._read(name, columns.values()) for name, columns in wanted.items()}
        names_in_use = {
            label
            for name, columns in typed.items()
            for column, result in columns.items()
            if wanted[name][column].kind == "label" and wanted[name][column].blank is None
            for label in _missing_marks_in(result)
        }
        frames = {n: self._assemble(n, wanted[n], typed[n], names_in_use) for n in wanted}
        self.check()
        return frames

    def load_table(self, table: str, columns: Iterable[Column]) -> pd.DataFrame:
        """As `load`, for one table that may be very large, and whose frame is only read.

        Nothing is copied, and text stays in object columns, where equal labels share one string.
        """
        alone = Inputs({table: self.tables[table]}, self.faults, self._bindings, True)
        self.faults = []
        return alone.load(**{table: columns})[table]

    def reject(self, table: str, rows: Any, cause: str, column: str | None = None) -> None:
        """Record a fault in `rows`: row numbers, or a boolean Series over a loaded frame."""
        if isinstance(rows, pd.Series) and rows.dtype == bool:
            rows = rows.index[rows]
        if np.size(rows):
            header = column and (self.tables[table].header(column) or column)
            place = self.tables[table].prepared.place(rows, header or None)
            self.faults.append(Fault(cause, place=place))

    def bind(self, table: str, name: str, source: str) -> None:
        """Record what a name stands for. `validate`, run.json and the report show it."""
        self._bindings[table, name] = source

    def bindings(self) -> pd.DataFrame:
        """What was taken for what, table by table."""
        rows = []
        for table, given in self.tables.items():
            if (kept := len(given.cells)) < (read := len(given.raw.cells)):
                rows.append(
                    (table, "(rows)", f"{kept:,} kept of {read:,}; {read - kept:,} dropped")
                )
            rows += [(*key, source) for key, source in self._bindings.items() if key[0] == table]
        return pd.DataFrame(rows, columns=["table", "name", "source"])

    def reject_table(self, table: str, cause: str) -> None:
        self.faults.append(Fault(cause, place=self.tables[table].raw.source))

    def reject_key(self, key: str, cause: str) -> None:
        """Record a fault in the config that only the data could reveal."""
        self.faults.append(Fault(cause, key=key))

    def require_known(self, table: str, ids: pd.Series, known: Iterable[str], home: str) -> None:
        """Every value of the column `ids` must be among `known`, which come from table `home`."""
        known = set(known)
        if (unknown := ~ids.isin(known)).any():
            values, other = ids[unknown].unique(), self.tables[home]
            advice = (
                f"{suggestion(str(values[0]), sorted(map(str, known))[:5000])} Correct the id, or "
                "add it there."
            )
            if other.options.keep:
                advice += f" If `keep` left it out of `{home}`, leave it out of `{table}` too."
            cause = f"{listing(values, most=4)} not found in {other.raw.source}. {advice}"
            self.reject(table, unknown, cause, str(ids.name))

    def require_unique(self, table: str, frame: pd.DataFrame, key: Sequence[str]) -> None:
        if (repeated := frame.duplicated(list(key), keep=False)).any():
            first = frame.loc[repeated, list(key)].iloc[0]
            example = ", ".join(f"{name} = {value}" for name, value in first.items())
            cause = (
                f"these rows are duplicates in {listing(key)} (first: {example}). "
                "Remove any that repeat another, and give those that differ their own ids."
            )
            self.reject(table, repeated, cause)

    def check(self) -> None:
        """Raise every fault gathered so far as one error."""
        if self.faults:
            faults, self.faults = self.faults, []
            raise InputError(faults)

    def _read(self, name: str, columns: Collection[Column]) -> dict[str, Typed]:
        table = self.tables[name]
        headers = {c.name: header for c in columns if (header := table.header(c.name))}
        self._check_absent(name, [c for c in columns if c.name not in headers], headers.values())
        alike: dict[tuple[str, str], list[Column]] = {}
        for column in columns:
            if column.name in headers:
                key = (column.variable, "") if column.variable else ("", column.name)
                alike.setdefault(key, []).append(column)
        with table.prepared.reader.fetching(
            (headers[c.name], c) for c in columns if c.name in headers
        ):
            return self._typed(name, alike.values(), headers)

    def _typed(
        self, name: str, groups: Iterable[list[Column]], headers: Mapping[str, str]
    ) -> dict[str, Typed]:
        """Each group is one column, or those that hold one variable."""
        table, typed = self.tables[name], {}
        for first, *others in groups:
            names = [column.name for column in (first, *others)]
            if first.variable:
                results = table.prepared.reader.read_alike([headers[n] for n in names], first)
                self.bind(name, first.variable, _origins(table, names))
            else:
                results = [table.prepared.reader.read(headers[first.name], first)]
                self.bind(name, first.name, table.origin(first.name))
            for column_name, result in zip(names, results, strict=True):
                typed[column_name] = result
                self.faults += table.prepared.faults(headers[column_name], result.rejected)
        return typed

    def _check_absent(self, name: str, absent: list[Column], used: Iterable[str]) -> None:
        table = self.tables[name]
        in_use = {*used, *(part for parts in table.prepared.parts.values() for part in parts)}
        spare = {
            plain_name(unused): unused
            for unused in (table.current_names if absent else ())
            if table.prepared.names.column(unused) not in in_use
        }
        for column in absent:
            if column.required:
                self.reject_table(name, _absent_column(column, table))
            elif near := get_close_matches(plain_name(column.name), spare, 1, cutoff=0.85):
                self._misspelt(name, column, spare[near[0]])

    def _misspelt(self, name: str, column: Column, header: str) -> None:
        """An error where the optional column would silently take its default."""
        cause = (
            f"the column `{header}` is not used. If it is `{column.name}`, give the table "
            f"`columns: {{{column.name}: {header}}}`; if not, give it a less similar name."
        )
        if column.blank is None:
            warn(f"{self.tables[name].raw.source}: {cause}")
        else:
            self.reject_table(name, cause)

    def _assemble(
        self,
        name: str,
        columns: Mapping[str, Column],
        typed: Mapping[str, Typed],
        names_in_use: set[str],
    ) -> pd.DataFrame:
        table = self.tables[name]
        index = table.cells.index
        values, incomplete = {}, np.zeros(len(index), bool)
        for column in columns.values():
            if (result := typed.get(column.name)) is None:
                if column.blank is not None:
                    values[column.name] = np.full(len(index), column.blank)
                continue
            missing = self._missing(name, column, result, names_in_use)
            as_text = None if self._shares_arrays or not len(index) else result.as_text
            values[column.name] = as_text() if as_text else result.values
            if column.blank is not None and column.kind != "timestamp":
                if missing.any():
                    values[column.name] = np.where(missing, column.blank, result.values)
                if column.kind != "label" and not pd.isna(column.blank):  # a blank has a default
                    unknown = table.prepared.reader.coded_missing(str(table.header(column.name)))
                    incomplete |= unknown
                    self.missing(name, pd.Series(unknown, index), column.name)
                if column.blank == 1 and 0 < missing.sum() < len(missing):
                    count = f"{missing.sum():,} blank cell(s) in `{column.name}`"
                    warn(f"{table.raw.source}: {count} count as 1, unlike the others.")
            elif column.blank is None:
                incomplete |= missing
                self.missing(name, pd.Series(missing, index), column.name)
        whole_table = self._frame(values, index)
        frame = self.without_missing(name, whole_table, incomplete)
        if (key := table.schema.key) and set(key) <= set(typed):
            rows = frame if table.options.missing == "drop" else whole_table
            self.require_unique(name, rows[(rows[list(key)].fillna("") != "").all(axis=1)], key)
        for column in columns.values():
            whole = column.kind in ("integer", "boolean") and column.name in frame
            if whole and (frame[column.name].abs() <= 2**53).all():
                frame[column.name] = frame[column.name].astype(np.int64)
        return frame

    def _frame(self, values: Mapping[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
        if not self._shares_arrays:
            return pd.DataFrame(values, index=index)
        columns = {n: pd.Series(v, index, dtype=v.dtype, copy=False) for n, v in values.items()}
        return pd.DataFrame(columns, index=index, copy=False)

    def _missing(
        self, name: str, column: Column, typed: Typed, names_in_use: set[str]
    ) -> np.ndarray:
        marks = _missing_marks_in(typed)
        if not marks or self.tables[name].options.na == "label":
            return typed.missing
        if column.blank is not None:  # where blanks are allowed, NA is one unless it names a thing
            return typed.missing | pd.Series(typed.values).isin(marks - names_in_use).to_numpy()
        warn(
            f"{self.tables[name].raw.source}: {listing(sorted(marks))} in `{column.name}` is read "
            "as a name. Give the table `na: missing` if it marks missing values, or `na: label` "
            "to confirm."
        )
        return typed.missing

    def missing(self, table: str, mask: Any, column: str) -> None:
        """Record blank cells that the model needs, unless the table says `missing: drop`."""
        if self.tables[table].options.missing != "drop":
            advice = self.tables[table].schema.if_missing
            self.reject(table, mask, f"the value is missing. {advice}", column)

    def without_missing(self, table: str, frame: pd.DataFrame, mask: Any) -> pd.DataFrame:
        """The frame less the masked rows, counted in a warning."""
        raw, count = self.tables[table].raw, int(np.sum(mask))
        dropping = self.tables[table].options.missing == "drop"
        if count and dropping:
            warn(f"{raw.source}: dropped {count:,} of {len(frame):,} rows with missing values.")
        if len(frame) == 0:
            self.reject_table(table, "the table has no rows below its header.")
        elif count == len(frame) and dropping:
            self.reject_table(table, "every row has a missing value. Check for an empty column.")
        return frame[~np.asarray(mask)] if count else frame


def _missing_marks_in(typed: Typed) -> set[str]:
    return {label for label in typed.labels if str(label).lower() in MISSING_MARKS}


def _origins(table: InputTable, names: list[str]) -> str:
    return f"the columns {listing(map(table.prepared.names.column, names), most=12)}"


def _absent_column(column: Column, table: InputTable) -> str:
    return (
        f"{table.absence(column.name)} {suggestion(column.name, table.names)} If it has "
        f"another name, give the table `columns: {{{column.name}: THEIR_NAME}}`."
    )
