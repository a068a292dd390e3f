"""One cell has one value: what is built on a column follows it wherever it moves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from telecli.data.names import Names
from telecli.data.values import FormulaError, as_numbers, as_text, differing, is_blank, is_text
from telecli.errors import InputError


class Definition(Protocol):
    """How a variable is computed from others. An `Expression` is one."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def spans_rows(self) -> bool: ...

    def evaluate(self, columns: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class Lineage:
    """A table's variables, each after those it is built on, and the names that mean one column.

    `data` below is a DataFrame or a dict of arrays, which holds variables beside their sources.
    """

    definitions: Mapping[str, Definition] = field(default_factory=dict)
    names: Names = field(default_factory=Names)

    def same(self, first: str, second: str) -> bool:
        return self.names.column(first) == self.names.column(second)

    def definition(self, name: str) -> Definition | None:
        return next((d for known, d in self.definitions.items() if self.same(known, name)), None)

    def with_sources(self, names: Iterable[str]) -> tuple[str, ...]:
        """The names, each followed by whatever it is built on."""
        found: dict[str, None] = {}

        def visit(name: str) -> None:
            if name not in found:
                found[name] = None
                definition = self.definition(name)
                for source in definition.variables if definition else ():
                    visit(source)

        for name in names:
            visit(name)
        return tuple(found)

    def is_built_on(self, name: str, source: str) -> bool:
        """Also true of the column itself, under any name."""
        return any(self.same(source, other) for other in self.with_sources([name]))

    def spans_rows(self, name: str, source: str) -> bool:
        """Whether a row's `name` depends on the `source` of other rows."""
        sums = [step for step, definition in self.definitions.items() if definition.spans_rows]
        return any(
            self.is_built_on(name, step) and self.is_built_on(step, source)
            for step in sums
            if not self.same(step, source)
        )

    def origins(self, names: Iterable[str]) -> tuple[str, ...]:
        """The names, with each variable replaced by the columns that it is built on."""
        return tuple(name for name in self.with_sources(names) if self.definition(name) is None)

    def keeping(self, names: Iterable[str]) -> "Lineage":
        """The other variables then count as plain columns."""
        return replace(self, definitions={name: self.definitions[name] for name in names})

    def within_rows(self) -> "Lineage":
        """For rows that are in no table, where sums over groups can only be taken as given."""
        return self.keeping(name for name, d in self.definitions.items() if not d.spans_rows)

    def sources_first(self, names: Iterable[str]) -> list[str]:
        """The order in which to change them, so that no change undoes an earlier one."""
        rank = {self.names.column(name): n for n, name in enumerate(self.definitions)}
        return sorted(names, key=lambda name: rank.get(self.names.column(name), -1))

    def following(self, data: Any, moved: Mapping[str, Any]) -> dict[str, Any]:
        """The new values of everything in `data` that is `moved`, or is built on what is."""
        updates: dict[str, Any] = {}
        for name, values in moved.items():
            updates |= self._under_every_name(data, name, values)
        for name, definition in self.definitions.items():
            stored = [key for key in data if self.same(key, name)]
            reached = updates.keys() & set(definition.variables)
            if stored and reached and not updates.keys() & set(stored):
                values = self._recomputed(stored[0], definition, data, updates)
                updates |= self._under_every_name(data, stored[0], values)
        return updates

    def _under_every_name(self, data: Any, name: str, values: Any) -> dict[str, Any]:
        others = [key for key in data if key != name and self.same(key, name)]
        return {name: values} | {key: _typed_like(data[key], values, key) for key in others}

    def _recomputed(
        self, name: str, definition: Definition, data: Any, updates: Mapping[str, Any]
    ) -> np.ndarray:
        """Cells that the move does not reach keep their values, such as a blank's default."""
        stored = np.asarray(data[name])
        before = {source: data[source] for source in definition.variables}
        after = {source: updates.get(source, values) for source, values in before.items()}
        try:
            old, new = (_typed_like(stored, definition.evaluate(d), name) for d in (before, after))
        except FormulaError as error:
            raise InputError(f"in the variable `{name}`, {error}") from None
        if definition.spans_rows and not _agree(old, stored):
            raise InputError(
                f"the variable `{name}` runs over rows that the model does not use, so it cannot "
                "follow a change in its columns. Leave those rows out with `keep`."
            )
        return np.where(differing(old, new), new, stored)


def _typed_like(stored: Any, values: Any, name: str) -> Any:
    """One column may be a label in one role and a number in another."""
    if is_text(stored) == is_text(values):
        return values
    if is_text(stored):
        return as_text(values)
    if (numbers := as_numbers(values)) is None:
        raise InputError(f"`{name}` holds numbers, so it cannot take a word. Set it to a number.")
    return numbers


def _agree(computed: np.ndarray, stored: np.ndarray) -> bool:
    equal = computed == stored if is_text(stored) else np.isclose(computed, stored, rtol=1e-9)
    return bool((equal | is_blank(stored) | is_blank(computed)).all())


NO_LINEAGE = Lineage()
