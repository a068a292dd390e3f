"""Choices in the one form that every layout of the table is read into."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.data.dates import chronological
from telecli.data.lineage import NO_LINEAGE, Lineage
from telecli.data.names import plain_name
from telecli.data.values import codes_of, differing, is_blank
from telecli.errors import InputError, suggestion
from telecli.labels import as_label, sorted_labels
from telecli.models.choice_data.variables import ByAlternative

TABLE = "choices"
ALT = "alt"  # the variable that holds each alternative's name, unless a column is called so
NO_STAGE = -1


class Stage(NamedTuple):
    """One choice on each of B occasions. A ranking is a choice of the best, then of the next."""

    available: np.ndarray  # (J, B)
    picked: np.ndarray  # (B,)
    made: np.ndarray  # (B,): False where the ranking has ended, and the first stage stands in


@dataclass(frozen=True)
class Choices:
    """N occasions and J alternatives."""

    alternatives: tuple[str, ...]
    traits: pd.DataFrame  # what is constant within an occasion, by the file's row numbers
    varying: dict[str, np.ndarray]  # (J, N) each, as in the table: blank where it says nothing
    available: np.ndarray  # (J, N)
    chosen: np.ndarray  # (N,); of a ranking, the first
    rows: np.ndarray  # (J, N): the file's row behind each cell, or 0 if it has none
    prices: pd.DataFrame | None = None  # the proxies, when they come from spending
    outside: int | None = None  # the option to buy nothing
    lineage: Lineage = NO_LINEAGE
    codes: Mapping[str, str] = field(default_factory=dict)  # the table's code: its alternative
    wide: Mapping[str, Sequence[str | None]] = field(default_factory=dict)  # variable: its columns
    ranking: np.ndarray | None = None  # (stages, N): who is picked at each, or NO_STAGE

    @classmethod
    def imagined(
        cls, alternatives: Sequence[str], traits: pd.DataFrame, varying: dict[str, np.ndarray]
    ) -> "Choices":
        """Occasions that are in no table, with everything on offer and nothing chosen yet."""
        shape = (len(alternatives), len(traits))
        chosen, rows = np.zeros(len(traits), int), np.ones(shape, int)
        return cls(tuple(alternatives), traits, varying, np.ones(shape, bool), chosen, rows)

    @cached_property
    def cells(self) -> dict[str, np.ndarray]:
        """Every variable as the table gives it, shaped to broadcast against (J, N)."""
        return {str(name): column.to_numpy() for name, column in self.traits.items()} | self.varying

    @cached_property
    def variables(self) -> dict[str, np.ndarray]:
        return self.filled(self.cells)

    @cached_property
    def inside(self) -> np.ndarray:
        """(J, 1): the alternatives that have attributes."""
        return (np.arange(len(self.alternatives)) != self.outside)[:, None]

    @cached_property
    def described(self) -> np.ndarray:
        """(J, N): the cells whose attributes count."""
        return self.available if self.outside is None else self.available & self.inside

    def filled(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Cells that do not count take the values of one that does, which every formula accepts."""
        values = {name: self.cells[name] for name in names}
        if self.described.all():
            return values
        occasion = np.arange(len(self.chosen))
        own = self.described[self.chosen, occasion]
        alternative = np.where(own, self.chosen, self.described.argmax(axis=0))
        has_one = self.described.any(axis=0)
        occasion = np.where(has_one, occasion, has_one.argmax())
        donor = alternative[occasion], occasion
        return {
            name: np.where(self.described, cells, cells[donor]) if cells.ndim == 2 else cells
            for name, cells in values.items()
        }

    def stages(self, occasions: slice = slice(None)) -> Iterator[Stage]:
        offered, first = self.available[:, occasions], self.chosen[occasions]
        if self.ranking is None:
            yield Stage(offered, first, np.ones(len(first), bool))
            return
        remaining = offered
        for picked in self.ranking[:, occasions]:
            made = picked != NO_STAGE
            yield Stage(np.where(made, remaining, offered), np.where(made, picked, first), made)
            remaining = remaining & (np.arange(len(offered))[:, None] != picked)

    def take(self, occasions: np.ndarray | slice) -> "Choices":
        return replace(
            self,
            traits=self.traits.iloc[occasions],
            varying={name: values[:, occasions] for name, values in self.varying.items()},
            available=self.available[:, occasions],
            chosen=self.chosen[occasions],
            rows=self.rows[:, occasions],
            ranking=None if self.ranking is None else self.ranking[:, occasions],
        )

    def moved(self, name: str, values: np.ndarray) -> tuple["Choices", set[str]]:
        """With new values for a variable and all that is built on it, and the names of those."""
        updates: dict[str, np.ndarray] = {}
        if name in self.varying and (links := self.linked_columns(name)):
            touched = differing(values, self.varying[name])
            columns = {column: values[j] for j, column in links.items() if touched[j].any()}
            updates = self.lineage.following(self.cells, columns)
            values = np.where(touched, values, updates.get(name, values))
        updates |= self.lineage.following(self.cells | updates, {name: values})
        traits = {n: self._as_trait(n, new) for n, new in updates.items() if n not in self.varying}
        varying = self.varying | {n: new for n, new in updates.items() if n in self.varying}
        return replace(self, traits=with_columns(self.traits, traits), varying=varying), set(
            updates
        )

    def linked_columns(self, variable: str) -> dict[int, str]:
        """By alternative, the trait that is that very cell of a variable, as `time_car` may be."""
        definition = self.lineage.definitions.get(variable)
        if not isinstance(definition, ByAlternative):
            return {}
        return {j: column for j, column in definition.columns.items() if column in self.traits}

    def _as_trait(self, name: str, values: np.ndarray) -> np.ndarray:
        """A long table's variable is computed for every row, also where they must all agree."""
        if values.ndim == 1:
            return values
        trait = values[self.described.argmax(axis=0), np.arange(len(self.chosen))]
        if (differing(values, trait) & self.described).any():
            raise InputError(
                f"`{name}` describes the chooser, but it is built on a variable that differs by "
                "alternative, and would come to differ too. Define it otherwise."
            )
        return trait

    def position(self, label: str, key: str) -> int:
        name = label if label in self.alternatives else self.codes.get(label, label)
        if name not in self.alternatives:
            hint = suggestion(label, self.alternatives)
            raise InputError(f"there is no alternative `{label}`. {hint}", key=key)
        return self.alternatives.index(name)

    def locate(self, name: str, variables: Sequence[str], key: str) -> tuple[str, int | None]:
        """The variable that a config means by `name`, and the alternative if it names one."""
        varying = [variable for variable in variables if variable in self.varying]
        labels = [*self.alternatives, *self.codes]
        cells = {
            f"{variable}{mark}{label}": (variable, self.position(label, key))
            for mark in ("", ".", "_")
            for variable in varying
            for label in labels
        }
        columns = {
            column: (variable, j)
            for variable in varying
            for j, column in enumerate(self.wide.get(variable, ()))
            if column
        }
        named: dict[str, tuple[str, int | None]] = {**columns, **{v: (v, None) for v in variables}}
        known = cells | named
        renamed = (found for other, found in named.items() if self.lineage.same(other, name))
        alike = (found for other, found in known.items() if plain_name(other) == plain_name(name))
        if found := named.get(name) or next(renamed, None) or known.get(name) or next(alike, None):
            return found
        usual = [*variables, *(f"{v}_{label}" for v in varying for label in self.alternatives)]
        hint = suggestion(name, sorted(set(usual)))
        raise InputError(f"the model uses no variable `{name}`. {hint}", key=key)


def with_columns(frame: pd.DataFrame, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """As `assign`, but text stays in object columns, which are quicker to go through."""
    series = {n: pd.Series(values, frame.index, values.dtype) for n, values in columns.items()}
    return frame.assign(**series)


def numbered(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the column's labels in sorted order, and those labels."""
    codes, distinct = codes_of(column)
    labels = [value if isinstance(value, str) else as_label(value) for value in distinct.tolist()]
    order = sorted_labels(labels)
    return pd.Index(order).get_indexer(labels)[codes], order


def group_numbers(frame: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Numbers the combinations of these columns from 0, in sorted order."""
    number = np.zeros(len(frame), np.int64)
    for name in columns:
        codes, labels = numbered(frame[name])
        number = pd.factorize(number * len(labels) + codes, sort=True)[0]
    return number


def periods(choices: Choices, column: str) -> tuple[np.ndarray, list[str]]:
    """Each occasion's period, numbered from the earliest, and the periods' labels."""
    codes, labels = numbered(choices.traits[column])
    order = chronological(labels)
    return pd.Index(order).get_indexer(labels)[codes], order


def commonest(values: np.ndarray, weights: np.ndarray) -> Any:
    known = ~is_blank(values)
    codes, distinct = codes_of(values[known])
    return distinct[np.bincount(codes, weights[known]).argmax()] if known.any() else np.nan
