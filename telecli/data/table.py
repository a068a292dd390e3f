"""One input table: its cells once prepared, and what its columns are called."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from telecli.config.base import Source
from telecli.data.formula import Formula
from telecli.data.inheritance import Applicable, applicable
from telecli.data.lineage import Lineage
from telecli.data.preparation import Prepared, prepare_table
from telecli.data.raw import RawTable
from telecli.data.schema import Column, TableSchema
from telecli.data.usage import columns_read_by
from telecli.errors import listing

_NUMERIC = ("number", "integer", "boolean")


@dataclass
class InputTable:
    schema: TableSchema
    raw: RawTable  # as it was read
    options: Source
    digest: str
    inherited: set[str] = field(default_factory=set)  # the options that come from another table
    _spellings: dict[str, str] = field(default_factory=dict)  # header: the name in use

    @cached_property
    def _applicable(self) -> Applicable:
        if not self.inherited:
            return Applicable(self.options, {})
        return applicable(self.raw, self.options, self.inherited)

    @cached_property
    def prepared(self) -> Prepared:
        return prepare_table(self.raw, self._applicable.options, f"data.{self.schema.name}")

    def absence(self, name: str) -> str:
        """The start of a message about a column that the table lacks."""
        if source := self._applicable.lacking.get(name):
            return f"there is no column `{source}`, from which `{name}` is made."
        return f"there is no column `{name}`."

    @property
    def cells(self) -> pd.DataFrame:
        """The kept rows. A large file's columns are not among these; use `read` for values."""
        return self.prepared.table.cells

    @property
    def names(self) -> list[str]:
        """Every name that a config may use for a column."""
        return self.prepared.names.all

    @property
    def current_names(self) -> list[str]:
        """For finding columns by their pattern: a renamed column is here once, under our name."""
        return self.prepared.names.current

    def has(self, name: str) -> bool:
        return bool(self.prepared.names.matching(name))

    def header(self, name: str) -> str | None:
        """The header of a column, or None if there is no such column."""
        return self.prepared.header(name)

    def read(self, column: Column) -> pd.Series:
        """One column in all the kept rows, unchecked. A cell that cannot be read is blank."""
        return self.prepared.unchecked(column)

    def untyped(self, rows: pd.Index) -> pd.DataFrame:
        """Every cell of these rows."""
        table = self.prepared.table
        return (
            pd.DataFrame(table.columns(dict.fromkeys(table.headers, False))).loc[rows]
            if table.deferred
            else table.cells.loc[rows]
        )

    def left_out(self, column: Column) -> pd.Series:
        """A column in the rows that `keep` left out, by the file's row numbers."""
        return self.prepared.left_out(column)

    def data_rows(self, rows: pd.Index) -> np.ndarray:
        """For the file's row numbers, their place among its rows of data, from 1."""
        whole = self.prepared.before_keep or self.prepared
        return whole.table.cells.index.get_indexer(rows) + 1

    def spelling(self, name: str) -> str:
        """The one name that formulas and variables use for a column.

        It is the model's own for a column of numbers, and otherwise the first that is asked about.
        """
        if not self.has(name) or any(name == column.name for column in self.schema.columns):
            return name
        header = self.prepared.names.column(name)
        for column in self.schema.columns:
            if column.kind in _NUMERIC and self.prepared.names.column(column.name) == header:
                return column.name
        return self._spellings.setdefault(header, name)

    @cached_property
    def lineage(self) -> Lineage:
        definitions = self.prepared.definitions.items()
        respelt = {name: expression.renamed(self.spelling) for name, expression in definitions}
        return Lineage(respelt, self.prepared.names)

    def bind(self, formula: Formula) -> Formula:
        """The formula on this table: it then sees through renamed columns and variables."""
        return formula.renamed(self.spelling).following(self.lineage)

    def source_columns(self, names: Iterable[str]) -> list[Column]:
        """What the variables among these names are built on. Blanks there drop no row."""
        columns = []
        for name in self.lineage.with_sources(names):
            if expression := self.lineage.definition(name):
                columns += columns_read_by(expression)  # type: ignore[arg-type]
        return [replace(column, blank=np.nan, finite=False) for column in columns]

    def origin(self, name: str) -> str:
        """Where a column's values come from, in words."""
        header = self.prepared.names.column(name)
        for variable, expression in self.prepared.definitions.items():
            if self.prepared.names.column(variable) == header:
                return f"the variable `{expression.name}`"
        if parts := self.prepared.parts.get(header):
            return f"the columns {listing(parts)}, joined"
        return f"the column `{header}`"
