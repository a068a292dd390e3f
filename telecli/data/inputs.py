"""A model's view of its input tables: typed frames, and one place to gather what is wrong."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from telecli.config.base import Source
from telecli.data.columns import ColumnReader, Typed
from telecli.data.numbers import MISSING_MARKS
from telecli.data.raw import RawTable
from telecli.data.schema import Column, TableSchema
from telecli.errors import Fault, InputError, listing, suggestion
from telecli.messages import warn

ROWS_NAMED = 5


def plain_name(name: str) -> str:
    """Headers match whatever their letter case, and with spaces for underscores."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


@dataclass
class InputTable:
    schema: TableSchema
    raw: RawTable
    options: Source
    digest: str

    @cached_property
    def _renamed(self) -> dict[str, str]:
        """Our name: the file's header."""
        headers = list(self.raw.cells.columns)
        renamed = {}
        for ours, theirs in self.options.columns.items():
            if not (found := _matching(theirs, headers)):
                raise InputError(
                    f"{self.raw.source} has no column `{theirs}`. {suggestion(theirs, headers)} "
                    "Entries read `our_name: their_name`.",
                    key=f"data.{self.schema.name}.columns.{ours}",
                )
            renamed[ours] = found[0]
        return renamed

    @property
    def names(self) -> list[str]:
        """Every name that a config may use for a column."""
        hidden = set(map(plain_name, self._renamed))
        kept = [name for name in self.raw.cells.columns if plain_name(name) not in hidden]
        return [*self._renamed, *kept]

    def has(self, name: str) -> bool:
        return bool(_matching(name, self.names))

    def header(self, name: str) -> str | None:
        """The file's header for a column, or None if there is no such column."""
        found = _matching(name, self.names)
        if len(found) > 1:
            raise InputError(
                f"the column `{name}` appears {len(found)} times ({listing(found)}). Rename all "
                "but one.",
                place=self.raw.source,
            )
        return self._renamed.get(found[0], found[0]) if found else None


def _matching(name: str, headers: Sequence[str]) -> list[str]:
    exact = [header for header in headers if header == name]
    return exact or [header for header in headers if plain_name(header) == plain_name(name)]


@dataclass
class Inputs:
    """Use as: `frames = inputs.load(...)`, then any number of `reject` calls, then `check()`.

    A frame's index holds the file's own row numbers. Keep it until the checks are done.
    """

    tables: dict[str, InputTable]
    faults: list[Fault] = field(default_factory=list)

    def __contains__(self, table: str) -> bool:
        return table in self.tables

    def __getitem__(self, table: str) -> InputTable:
        return self.tables[table]

    def load(self, **extra: Iterable[Column]) -> dict[str, pd.DataFrame]:
        """Every given table, with its schema's columns and the `extra` ones asked for by table.

        An optional column that the file lacks is filled with its `blank` value, if it has one.
        A column asked for twice is typed as its first mention says, the schema's coming first.
        """
        wanted: dict[str, dict[str, Column]] = {}
        for name, table in self.tables.items():
            columns = wanted.setdefault(name, {})
            for column in (*table.schema.columns, *extra.get(name, ())):
                known = columns.get(column.name)
                if known is None or (column.required and not table.has(column.name)):
                    columns[column.name] = column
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

    def reject(self, table: str, rows: Any, cause: str, column: str | None = None) -> None:
        """Record a fault in `rows`: row numbers, or a boolean Series over a loaded frame."""
        if isinstance(rows, pd.Series) and rows.dtype == bool:
            rows = rows.index[rows]
        rows = np.unique(np.asarray(rows))
        if rows.size == 0:
            return
        raw = self.tables[table].raw
        more = f" and {rows.size - ROWS_NAMED:,} more" if rows.size > ROWS_NAMED else ""
        numbers = ", ".join(map(str, rows[:ROWS_NAMED])) + more
        place = f"{raw.source}, {raw.row_word}{'s' * (rows.size > 1)} {numbers}"
        if column:
            place += f", column `{self.tables[table].header(column) or column}`"
        self.faults.append(Fault(cause, place=place))

    def reject_table(self, table: str, cause: str) -> None:
        self.faults.append(Fault(cause, place=self.tables[table].raw.source))

    def reject_key(self, key: str, cause: str) -> None:
        """Record a fault in the config that only the data could reveal."""
        self.faults.append(Fault(cause, key=key))

    def require_known(self, table: str, ids: pd.Series, known: Iterable[str], home: str) -> None:
        """Every value of the column `ids` must be among `known`, which come from table `home`."""
        known = set(known)
        if (unknown := ~ids.isin(known)).any():
            values = ids[unknown].unique()
            self.reject(
                table,
                unknown,
                f"{listing(values, most=4)} not found in {self.tables[home].raw.source}. "
                f"{suggestion(str(values[0]), sorted(map(str, known))[:5000])} Correct the id, or "
                "add it there.",
                str(ids.name),
            )

    def require_unique(self, table: str, frame: pd.DataFrame, key: Sequence[str]) -> None:
        if (repeated := frame.duplicated(list(key), keep=False)).any():
            first = frame.loc[repeated, list(key)].iloc[0]
            example = ", ".join(f"{name} = {value}" for name, value in first.items())
            cause = (
                f"these rows are duplicates in {listing(key)} (first: {example}). Keep one each."
            )
            self.reject(table, repeated, cause)

    def check(self) -> None:
        """Raise every fault gathered so far as one error."""
        if self.faults:
            faults, self.faults = self.faults, []
            raise InputError(faults)

    def _read(self, name: str, columns: Collection[Column]) -> dict[str, Typed]:
        table, typed = self.tables[name], {}
        reader = ColumnReader(table.raw, table.options)
        asked = {plain_name(column.name) for column in columns}
        spare = {plain_name(n): n for n in table.names if plain_name(n) not in asked}
        for column in columns:
            if (header := table.header(column.name)) is None:
                if column.required:
                    self.reject_table(name, _absent_column(column, table))
                elif near := get_close_matches(plain_name(column.name), spare, 1, cutoff=0.85):
                    self._misspelt(name, column, spare[near[0]])
                continue
            typed[column.name] = reader.read(header, column)
            for mask, cause in typed[column.name].rejected:
                if mask.any():
                    cells = table.raw.cells[header][mask]
                    value = f"the value is `{str(cells.iloc[0])[:40]}`, {cause}"
                    self.reject(name, cells.index, value, column.name)
        return typed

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
        index = table.raw.cells.index
        values, incomplete = {}, np.zeros(len(index), bool)
        for column in columns.values():
            if (result := typed.get(column.name)) is None:
                if column.blank is not None:
                    values[column.name] = np.full(len(index), column.blank)
                continue
            missing = self._missing(name, column, result, names_in_use)
            values[column.name] = result.values
            if column.blank is not None and column.kind != "timestamp":
                values[column.name] = np.where(missing, column.blank, result.values)
                if column.blank == 1 and 0 < missing.sum() < len(missing):
                    count = f"{missing.sum():,} blank cell(s) in `{column.name}`"
                    warn(f"{table.raw.source}: {count} count as 1, unlike the others.")
            elif column.blank is None:
                incomplete |= missing
                self.missing(name, pd.Series(missing, index), column.name)
        whole_table = pd.DataFrame(values, index=index)
        frame = self.without_missing(name, whole_table, incomplete)
        if (key := table.schema.key) and set(key) <= set(typed):
            rows = frame if table.options.missing == "drop" else whole_table
            self.require_unique(name, rows[(rows[list(key)].fillna("") != "").all(axis=1)], key)
        for column in columns.values():
            whole = column.kind in ("integer", "boolean") and column.name in frame
            if whole and (frame[column.name].abs() <= 2**53).all():
                frame[column.name] = frame[column.name].astype(np.int64)
        return frame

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

    def missing(self, table: str, mask: pd.Series, column: str) -> None:
        """Record blank cells that the model needs, unless the table says `missing: drop`."""
        if self.tables[table].options.missing != "drop":
            cause = "the value is missing. Fill it in, or give the table `missing: drop`."
            self.reject(table, mask, cause, column)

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
    if typed.values.dtype != object:
        return set()
    labels = pd.unique(typed.values[~typed.missing])
    return {label for label in labels if str(label).lower() in MISSING_MARKS}


def _absent_column(column: Column, table: InputTable) -> str:
    return (
        f"there is no column `{column.name}`. {suggestion(column.name, table.names)} If it has "
        f"another name, give the table `columns: {{{column.name}: THEIR_NAME}}`."
    )
