"""`spec.variables`: like a table's variables, but they can differ by alternative."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from telecli.data.expression import Expression, parse_definition
from telecli.data.lineage import Definition
from telecli.data.schema import Column
from telecli.data.usage import columns_read_by
from telecli.data.values import as_text, is_text
from telecli.errors import InputError

Declared = Expression | dict[str, Expression]  # one expression, or alternative: its own


@dataclass(frozen=True, eq=False)
class OnCells:
    """An expression over traits (N,) and over variables that differ by alternative (J, N)."""

    expression: Expression
    rows: np.ndarray  # (J, N): the cells that a sum over a group counts
    long: bool  # a long table's groups always run over its rows, and not over occasions

    @property
    def variables(self) -> tuple[str, ...]:
        return self.expression.variables

    @property
    def spans_rows(self) -> bool:
        return self.expression.spans_rows

    def evaluate(self, columns: Any, *, checking: bool = False) -> Any:
        by_cell = self.long or any(np.ndim(columns[name]) == 2 for name in self.variables)
        rows = self.rows if by_cell and self.spans_rows else None
        return self.expression.evaluate(columns, rows=rows, checking=checking)


@dataclass(frozen=True, eq=False)
class ByAlternative:
    """A variable with an expression for each alternative. Those with none have 0."""

    parts: tuple[OnCells | None, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts if part for name in part.variables))

    @property
    def spans_rows(self) -> bool:
        return any(part.spans_rows for part in self.parts if part)

    @property
    def columns(self) -> dict[int, str]:
        """By alternative, the column that is simply its cell, and no other alternative's."""
        plain = {j: name for j, p in enumerate(self.parts) if p and (name := p.expression.column)}
        uses = Counter(plain.values())
        return {j: name for j, name in plain.items() if uses[name] == 1}

    def evaluate(self, columns: Any, *, checking: bool = False) -> Any:
        cells = []
        for j, part in enumerate(self.parts):
            values: Any = (
                np.float64(0) if part is None else part.evaluate(columns, checking=checking)
            )
            cells.append(values[j] if np.ndim(values) == 2 else values)
        if any(map(is_text, cells)):
            cells = [as_text(values) for values in cells]
        return np.stack(np.broadcast_arrays(*map(np.atleast_1d, cells)))


@dataclass(frozen=True)
class Declarations:
    """The variables as the config gives them, before the alternatives are known."""

    declared: Mapping[str, Declared]

    @classmethod
    def of(cls, given: Mapping[str, str | Mapping[str, str]]) -> "Declarations":
        declared: dict[str, Declared] = {}
        for name, texts in given.items():
            key = f"spec.variables.{name}"
            if isinstance(texts, str):
                declared[name] = parse_definition(texts, key)
            else:
                declared[name] = {a: parse_definition(t, f"{key}.{a}") for a, t in texts.items()}
            uses = [source for part in _parts(declared[name]) for source in part.variables]
            for source in uses:
                if source in given and (source == name or source not in declared):
                    cause = f"`{source}` is not defined yet. A variable may use only earlier ones."
                    raise InputError(cause, key=key)
        return cls(declared)

    def __contains__(self, name: str) -> bool:
        return name in self.declared

    def mapped(self, change: Callable[[Expression], Expression]) -> "Declarations":
        def changed(declared: Declared) -> Declared:
            if isinstance(declared, Expression):
                return change(declared)
            return {label: change(part) for label, part in declared.items()}

        return Declarations({name: changed(declared) for name, declared in self.declared.items()})

    def needed_for(self, names: Iterable[str]) -> "Declarations":
        """Only those that these names are, or are built on."""
        needed = set(names)
        for name in reversed(list(self.declared)):
            if name in needed:
                needed.update(source for p in _parts(self.declared[name]) for source in p.variables)
        return Declarations({n: declared for n, declared in self.declared.items() if n in needed})

    def columns(self, *, keyed: bool | None = None) -> list[Column]:
        """What they read from the table; with `keyed`, only those given by alternative, or not."""
        return [
            replace(column, blank=np.nan, finite=False)
            for declared in self.declared.values()
            if keyed in (None, isinstance(declared, dict))
            for part in _parts(declared)
            for column in columns_read_by(part)
            if column.name not in self
        ]

    def in_words(self, name: str) -> str:
        declared = self.declared[name]
        if isinstance(declared, Expression):
            return f"the variable `{declared.name}`"
        return "; ".join(f"{label}: `{part.name}`" for label, part in declared.items())

    def definitions(
        self, position: Callable[[str, str], int], rows: np.ndarray, long: bool
    ) -> dict[str, Definition]:
        """`position(label, key)` is an alternative's place."""
        definitions: dict[str, Definition] = {}
        for name, declared in self.declared.items():
            if isinstance(declared, Expression):
                definitions[name] = OnCells(declared, rows, long)
                continue
            parts: list[OnCells | None] = [None] * len(rows)
            for label, part in declared.items():
                key = f"spec.variables.{name}.{label}"
                if parts[position(label, key)] is not None:
                    raise InputError("this alternative is listed twice. Keep one.", key=key)
                parts[position(label, key)] = OnCells(part, rows, long)
            definitions[name] = ByAlternative(tuple(parts))
        return definitions


def _parts(declared: Declared) -> Sequence[Expression]:
    return [declared] if isinstance(declared, Expression) else list(declared.values())
