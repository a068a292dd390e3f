"""The stage between reading a table and checking it.

In this order: `skip_rows`, `na_values`, `columns`, `keep` and `variables`. Rows keep the file's own
numbers throughout.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from telecli.config.base import Source
from telecli.data.columns import ColumnReader
from telecli.data.expression import Expression, parse_definition
from telecli.data.interpreter import is_undefined
from telecli.data.names import Names
from telecli.data.raw import RawTable
from telecli.data.schema import Column
from telecli.data.usage import columns_read_by, with_value_labels
from telecli.data.value_labels import with_labels_shown
from telecli.data.values import FormulaError, is_blank, is_text
from telecli.errors import Fault, InputError, listing, suggestion
from telecli.labels import as_label
from telecli.messages import collect_warnings, warn

_JOINERS = ("_", "|", "~", "\x1f")  # between an id's parts: the first that keeps ids distinct


@dataclass(frozen=True)
class Prepared:
    """A table's cells, still untyped, with the columns that its options have added."""

    table: RawTable
    names: Names
    options: Source
    key: str  # where the config holds the options
    missing_codes: Mapping[str, list[str]] = field(default_factory=dict)  # by header
    definitions: Mapping[str, Expression] = field(default_factory=dict)  # by variable
    parts: Mapping[str, list[str]] = field(default_factory=dict)  # the headers behind a made column
    before_keep: "Prepared | None" = None

    @cached_property
    def reader(self) -> ColumnReader:
        return ColumnReader(self.table, self.options, self.missing_codes)

    def header(self, name: str) -> str | None:
        """The header of a column, or None if there is no such column."""
        found = self.names.matching(name)
        if len(found) > 1:
            raise InputError(
                f"the column `{name}` appears {len(found)} times "
                f"({listing(entry.name for entry in found)}). Rename all but one.",
                place=self.table.source,
            )
        return found[0].header if found else None

    def place(self, rows: Any, header: str | None = None) -> str:
        place = self.table.place(rows)
        if header is None:
            return place
        if sources := self.parts.get(header):
            return f"{place}, `{header.strip()}` (made from {listing(sources)})"
        return f"{place}, column `{header}`"

    def read(self, header: str, column: Column) -> tuple[np.ndarray, np.ndarray, list[Fault]]:
        """A column's typed values, which of them are missing, and what is wrong with the rest."""
        typed = self.reader.read(header, column)
        return typed.values, typed.missing, self.faults(header, typed.rejected)

    def faults(self, header: str, rejected: list[tuple[np.ndarray, str]]) -> list[Fault]:
        faults = []
        for mask, cause in rejected:
            if mask.any():
                cells = self.table.column(header)[mask]
                value = f"the value is `{str(cells.iloc[0])[:40]}`, {cause}"
                faults.append(Fault(value, place=self.place(cells.index, header)))
        return faults

    def left_out(self, column: Column) -> pd.Series:
        """A column in the rows that `keep` left out. A cell that cannot be read is blank."""
        if self.before_keep is None:
            return pd.Series([], dtype=object)
        rows = ~self.before_keep.table.cells.index.isin(self.table.cells.index)
        dropped = replace(self.before_keep, table=self.before_keep.table.take(rows))
        with collect_warnings(muted=True):
            if self.header(column.name) in map(self.header, self.definitions):
                dropped = _with_variables(dropped, checking=False)
            return dropped.unchecked(column)

    def unchecked(self, column: Column) -> pd.Series:
        values, missing, _ = self.read(self.names.column(column.name), column)
        return pd.Series(values, self.table.cells.index).mask(missing)

    def value_labels(self, names: Iterable[str]) -> dict[str, dict[str, str]]:
        """For those of these columns that show labels, each code's label."""
        return {
            name: {as_label(code): label for code, label in labels.items()}
            for name in names
            if (labels := self.table.labels.get(self.names.column(name)))
        }

    def adding(self, name: str, cells: pd.Series, sources: list[str]) -> "Prepared":
        """With one more column. It may take a name that a column of the file has given up."""
        header = name if name not in self.table.headers else f"{name} "
        frame = self.table.cells.copy(deep=False)
        frame[header] = cells
        from_file = [part for source in sources for part in self.parts.get(source, [source])]
        return replace(
            self,
            table=replace(self.table, cells=frame),
            names=self.names.adding(name, header),
            parts={**self.parts, header: list(dict.fromkeys(from_file))},
        )

    def holding_text(self, name: str) -> "Prepared":
        texts = self.table.texts | {self.names.column(name)}
        return replace(self, table=replace(self.table, texts=texts))


def prepare_table(table: RawTable, options: Source, key: str) -> Prepared:
    prepared = Prepared(_without_rows(table, options), Names.of(table.headers), options, key)
    prepared = _with_missing_codes(_renamed(prepared))
    prepared = _with_joined_ids(prepared)
    if options.keep is not None:
        prepared = _kept(prepared)
    return _with_variables(prepared, checking=True)


def _without_rows(table: RawTable, options: Source) -> RawTable:
    if not options.skip_rows:
        return table
    skipped = table.cells.index.isin(options.skip_rows)
    first = table.cells.index[0] if len(table.cells) else 0
    if idle := [n for n in options.skip_rows if n >= first and n not in table.cells.index]:
        warn(
            f"{table.source}: `skip_rows` lists {listing(idle)}, but no row starts on that "
            f"{table.row_word}. Check the numbers against the file."
        )
    return table.take(~skipped)


def _file_header(prepared: Prepared, name: str, key: str, advice: str = "") -> str:
    if (header := prepared.header(name)) is None:
        hint = f"{suggestion(name, prepared.names.all)} {advice}".strip()
        raise InputError(f"{prepared.table.source} has no column `{name}`. {hint}", key=key)
    return header


def _renamed(prepared: Prepared) -> Prepared:
    """The parts of a joined id are found here too, before our names hide any of the file's."""
    advice, headers, parts = "Entries read `our_name: their_name`.", {}, {}
    for ours, theirs in prepared.options.columns.items():
        key = f"{prepared.key}.columns.{ours}"
        given = [theirs] if isinstance(theirs, str) else theirs
        found = [_file_header(prepared, name, key, advice) for name in given]
        if len(found) == 1:
            headers[ours] = found[0]
        else:
            parts[ours] = found
    return replace(prepared, names=prepared.names.renaming(headers), parts=parts)


def _with_missing_codes(prepared: Prepared) -> Prepared:
    options, key = prepared.options, prepared.key
    if isinstance(options.na_values, dict):
        codes = {
            _file_header(prepared, name, f"{key}.na_values.{name}"): values
            for name, values in options.na_values.items()
        }
    else:
        codes = dict.fromkeys(prepared.table.headers, options.na_values)
    if isinstance(options.value_labels, dict):
        wanted = {
            _file_header(prepared, name, f"{key}.value_labels.{name}"): value
            for name, value in options.value_labels.items()
        }
    else:
        wanted = dict.fromkeys(prepared.table.labels, options.value_labels)
    table = prepared.table
    if table.labels:
        table = with_labels_shown(table, lambda h: wanted.get(h, True), lambda h: codes.get(h, []))
    return replace(prepared, table=table, missing_codes=codes)


def _with_joined_ids(prepared: Prepared) -> Prepared:
    joined, prepared = prepared.parts, replace(prepared, parts={})
    for name, headers in joined.items():
        labels, missing = [], np.zeros(len(prepared.table.cells), bool)
        for header in headers:
            values, blank, faults = prepared.read(header, Column(header, "label"))
            if faults:
                raise InputError(faults)
            labels.append(pd.Series(values, prepared.table.cells.index, dtype="str"))
            missing |= blank
        ids = _joined(labels).mask(missing, "")
        prepared = replace(prepared, names=prepared.names.without(name))
        prepared = prepared.adding(name, ids, headers).holding_text(name)
    return prepared


def _joined(parts: list[pd.Series]) -> pd.Series:
    distinct = len(pd.concat(parts, axis=1).drop_duplicates())
    for joiner in _JOINERS:
        ids = reduce(lambda left, right: left + joiner + right, parts)
        if ids.nunique() == distinct:
            break
    return ids


def _bound(prepared: Prepared, text: str, key: str) -> Expression:
    """The expression, with each column under a name that no later variable takes."""
    variables = prepared.options.variables

    def lasting_name(name: str) -> str:
        if name in variables and not prepared.names.matching(name):
            raise InputError(
                f"`{name}` is not defined yet. `keep` comes first, and then the `variables` in "
                "the order written. Move it up, or write out its expression here.",
                key=key,
            )
        header = _file_header(prepared, name, key)
        exact = prepared.names.matching(name)[0].name
        if exact not in variables or exact in prepared.definitions:
            return exact
        others = (e.name for e in prepared.names.entries if e.header == header and e.name != exact)
        return next(others, exact)

    expression = parse_definition(text, key).renamed(lasting_name)
    return with_value_labels(expression, prepared.value_labels(expression.variables))


def _computed(prepared: Prepared, expression: Expression, key: str, checking: bool) -> np.ndarray:
    columns, faults = {}, []
    wanted = [(prepared.names.column(c.name), c) for c in columns_read_by(expression)]
    with prepared.reader.fetching(wanted):
        for header, column in wanted:
            values, missing, found = prepared.read(header, replace(column, finite=False))
            columns[column.name] = np.where(missing, "", values) if is_text(values) else values
            faults += found
    if faults and checking:
        raise InputError(faults)
    try:
        values = expression.evaluate(columns, checking=checking)
    except FormulaError as error:
        raise InputError(str(error), key=key) from None
    return np.broadcast_to(values, len(prepared.table.cells))


def _kept(prepared: Prepared) -> Prepared:
    key, table = f"{prepared.key}.keep", prepared.table
    expression = _bound(prepared, prepared.options.keep or "", key)
    test = _computed(prepared, expression, key, checking=True)
    if np.any(undefined := is_undefined(test)):
        raise InputError(
            "`keep` is undefined here, as 0 / 0 and the log of 0 are. Say what to do with such "
            "rows, as `(b > 0) & (a / b > 2)` does.",
            place=table.place(table.cells.index[undefined]),
        )
    undecided = is_blank(test)
    if is_text(test) or not np.isin(test[~undecided], (0, 1)).all():
        raise InputError("this must be true or false in each row, as `year > 1980` is.", key=key)
    if undecided.any():
        cause = (
            f"`keep` cannot be decided, as a value of {listing(expression.variables)} is missing"
        )
        if prepared.options.missing != "drop":
            raise InputError(
                f"{cause}. Fill it in, or say in `keep` what to do with such rows, through "
                f"`is_missing({expression.variables[0]})`.",
                place=table.place(table.cells.index[undecided]),
            )
        warn(f"{table.source}: in {undecided.sum():,} row(s) {cause}, so they are left out.")
    kept = test == 1
    if not kept.any():
        raise InputError(f"no row of {table.source} meets this. Check its values.", key=key)
    if dropped := int(np.sum(~kept)):
        warn(f"{table.source}: `keep` dropped {dropped:,} of {len(kept):,} rows.")
    return replace(prepared, table=table.take(kept), before_keep=prepared)


def _with_variables(prepared: Prepared, *, checking: bool) -> Prepared:
    for name, text in prepared.options.variables.items():
        key = f"{prepared.key}.variables.{name}"
        if name in prepared.names.current:
            raise InputError(
                f"the table already has a column `{name}`. Name the variable otherwise, or first "
                f"rename the column with `columns: {{old_{name}: {name}}}`.",
                key=key,
            )
        expression = _bound(prepared, text, key)
        sources = [prepared.names.column(source) for source in expression.variables]
        if expression.column:
            prepared = _with_copy(prepared, name, sources[0])
        else:
            values = _computed(prepared, expression, key, checking)
            index, dtype = prepared.table.cells.index, "str" if is_text(values) else float
            prepared = prepared.adding(name, pd.Series(values, index, dtype), sources)
            if is_text(values):
                prepared = prepared.holding_text(name)
        prepared = replace(prepared, definitions={**prepared.definitions, name: expression})
    return prepared


def _with_copy(prepared: Prepared, name: str, source: str) -> Prepared:
    """A plain copy stays untyped, so that it can serve as an id or as a number."""
    prepared = prepared.adding(name, prepared.table.column(source), [source])
    header, table = prepared.names.column(name), prepared.table

    def shared(by_header: Mapping[str, Any]) -> dict[str, Any]:
        return {**by_header, header: by_header[source]} if source in by_header else dict(by_header)

    table = replace(table, codes=shared(table.codes), labels=shared(table.labels))
    prepared = replace(prepared, table=table, missing_codes=shared(prepared.missing_codes))
    return prepared.holding_text(name) if source in table.texts else prepared
