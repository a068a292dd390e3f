"""Choices in the one form that every layout of the table is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.dates import chronological
from telecli.data.inputs import Inputs, plain_name
from telecli.data.schema import Column
from telecli.errors import InputError, suggestion
from telecli.labels import as_label, sorted_labels

TABLE = "choices"


@dataclass(frozen=True)
class Choices:
    """N occasions and J alternatives."""

    alternatives: tuple[str, ...]
    traits: pd.DataFrame  # what is constant within an occasion, by the file's row numbers
    varying: dict[str, np.ndarray]  # (J, N) each; filled with a valid value where unavailable
    available: np.ndarray  # (J, N)
    chosen: np.ndarray  # (N,)
    rows: np.ndarray  # (J, N): the file's row behind each cell
    prices: pd.DataFrame | None = None  # the proxies, when they come from spending

    @classmethod
    def imagined(
        cls, alternatives: Sequence[str], traits: pd.DataFrame, varying: dict[str, np.ndarray]
    ) -> "Choices":
        """Occasions that are in no table, with everything on offer and nothing chosen yet."""
        blank = np.zeros((len(alternatives), len(traits)), int)
        return cls(tuple(alternatives), traits, varying, blank == 0, blank[0], blank)

    @cached_property
    def variables(self) -> dict[str, np.ndarray]:
        """Every variable, shaped to broadcast against (J, N)."""
        return {str(name): column.to_numpy() for name, column in self.traits.items()} | self.varying

    def take(self, occasions: np.ndarray) -> "Choices":
        return replace(
            self,
            traits=self.traits.iloc[occasions],
            varying={name: values[:, occasions] for name, values in self.varying.items()},
            available=self.available[:, occasions],
            chosen=self.chosen[occasions],
            rows=self.rows[:, occasions],
        )

    def position(self, label: str, key: str) -> int:
        if label not in self.alternatives:
            hint = suggestion(label, self.alternatives)
            raise InputError(f"there is no alternative `{label}`. {hint}", key=key)
        return self.alternatives.index(label)

    def locate(self, name: str, variables: Sequence[str], key: str) -> tuple[str, int | None]:
        """The variable that a config means by `name`, and the alternative if it names one."""
        cells = {
            f"{variable}{mark}{label}": (variable, j)
            for mark in ("", ".", "_")
            for variable in variables
            if variable in self.varying
            for j, label in enumerate(self.alternatives)
        }
        known: dict[str, tuple[str, int | None]] = {**cells, **{v: (v, None) for v in variables}}
        if found := known.get(name) or {plain_name(k): known[k] for k in known}.get(
            plain_name(name)
        ):
            return found
        usual = [*variables, *{f"{v}_{self.alternatives[j]}" for v, j in cells.values()}]
        hint = suggestion(name, sorted(usual))
        raise InputError(f"the model uses no variable `{name}`. {hint}", key=key)


def numbered(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the column's labels in sorted order, and those labels."""
    codes, distinct = pd.factorize(column)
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


def complete_occasions(
    inputs: Inputs, frame: pd.DataFrame, key: Sequence[str], blanks: dict[str, pd.Series]
) -> pd.DataFrame:
    """Under `missing: drop` an occasion goes whole: less one row it would be another choice."""
    incomplete = pd.Series(False, frame.index)
    for name, blank in blanks.items():
        inputs.missing(TABLE, blank, name)
        incomplete |= blank
    if incomplete.any():
        incomplete = incomplete.groupby(group_numbers(frame, key)).transform("any")
    frame = inputs.without_missing(TABLE, frame, incomplete)
    inputs.check()
    return frame


def lenient(columns: Sequence[Column]) -> list[Column]:
    """The columns with their blanks kept, for a reader that knows which of them matter."""
    return [replace(column, blank=np.nan) for column in columns]


def periods(choices: Choices, column: str) -> tuple[np.ndarray, list[str]]:
    """Each occasion's period, numbered from the earliest, and the periods' labels."""
    codes, labels = numbered(choices.traits[column])
    order = chronological(labels)
    return pd.Index(order).get_indexer(labels)[codes], order


def commonest(values: np.ndarray, weights: np.ndarray) -> Any:
    codes, distinct = pd.factorize(values)
    return distinct[np.bincount(codes, weights).argmax()]
