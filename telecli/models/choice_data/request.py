"""What a model wants from a table of choices, whatever its layout."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.formula import Formula
from telecli.data.inputs import Inputs, InputTable
from telecli.data.schema import Column
from telecli.errors import InputError, listing
from telecli.labels import sorted_labels
from telecli.models.choice_data.choices import ALT, Choices, group_numbers
from telecli.models.choice_data.spec import ChoiceSpec
from telecli.models.choice_data.variables import Declarations

MOST_ALTERNATIVES = 2_000
OUTSIDE_ADVICE = "is the option to buy nothing, say so with `spec.outside`"


class Known(NamedTuple):
    """How a fit read its table, so that another is read in the same way."""

    alternatives: Sequence[str]
    wide: Collection[str]  # the variables that came from a column for each alternative
    texts: Collection[str]  # those that held text, though here they may show only digits or yes


class Layout(NamedTuple):
    """A table spread over alternatives and occasions, before its blanks are looked at."""

    choices: Choices  # `available` marks the cells that the table has
    marks: np.ndarray | None = None  # (J, N) ranks, or 1 where chosen; None if `chosen` is set
    answered: bool = True  # a table to predict need not say what was chosen


@dataclass(frozen=True)
class Request:
    spec: ChoiceSpec
    inputs: Inputs
    name: str  # of the table
    traits: Sequence[Column]  # these describe the occasion
    common: Formula
    conditions: Sequence[str]  # what scenarios' `where` names, which may be blank or absent
    variables: Declarations
    known: Known | None = None

    @property
    def table(self) -> InputTable:
        return self.inputs[self.name]

    @cached_property
    def flags(self) -> list[Column]:
        return [Column(self.spec.availability, "boolean")] if self.spec.availability else []

    @cached_property
    def trait_columns(self) -> list[Column]:
        return [column for column in self.traits if self.is_column(column.name)]

    @cached_property
    def other_columns(self) -> list[Column]:
        """These may differ by alternative, and may be blank where they do not count."""
        wanted = lenient([*self.common.columns(), *self.flags, *self.variables.columns()])
        return _first_mentions([column for column in wanted if self.is_column(column.name)])

    @cached_property
    def condition_columns(self) -> list[Column]:
        taken = {column.name for column in (*self.traits, *self.other_columns)}
        names = [name for name in self.conditions if name not in taken and self.is_column(name)]
        return lenient([Column(name, "category") for name in names])

    @cached_property
    def wants_alt(self) -> bool:
        named = [
            *self.common.written,
            *self.conditions,
            *(c.name for c in self.variables.columns()),
        ]
        return ALT in named and ALT not in self.variables and not self.table.has(ALT)

    def is_column(self, name: str) -> bool:
        return name not in self.variables and not (name == ALT and not self.table.has(ALT))

    def load(self, columns: Sequence[Column]) -> pd.DataFrame:
        texts = self.known.texts if self.known else ()
        columns = [
            replace(c, kind="label")
            if (c.variable or c.name) in texts and c.kind in ("variable", "category")
            else c
            for c in columns
        ]
        return self.inputs.load_table(self.name, columns)

    def reject(self, rows: object, cause: str, column: str | None = None) -> None:
        self.inputs.reject(self.name, rows, cause, column)

    def settle_alternatives(self, labels: pd.Series, more: Sequence[str] = ()) -> list[str]:
        """`labels` are those in the table's column of choices or alternatives, as names."""
        spec = self.spec
        given = self.known.alternatives if self.known else spec.names
        outside = [spec.codes.get(spec.outside, spec.outside)] if spec.outside else []
        distinct = labels.unique()
        alternatives = sorted_labels([*(given or [*distinct, *more]), *outside])
        if not 2 <= len(alternatives) <= MOST_ALTERNATIVES:
            raise InputError(
                f"`{labels.name}` holds {len(alternatives):,} alternative(s), and a logit needs "
                f"from 2 to {MOST_ALTERNATIVES:,}. Check that it is the right column.",
                key="spec.choice",
            )
        if not set(distinct) <= set(alternatives):
            unknown = ~labels.isin(alternatives)
            found, among = listing(labels[unknown].unique(), 4), listing(alternatives)
            cause = (
                f"{found} is not among the alternatives that the fit knows ({among}). Use those."
                if self.known
                else f"the label {found} is not among `spec.alternatives` ({among}). If it is an "
                "alternative, add it there. If it means no answer, leave those rows out with the "
                "table's `keep`."
            )
            self.reject(unknown, cause, str(labels.name))
        self.inputs.check()
        return alternatives

    def named(self, labels: pd.Series) -> pd.Series:
        """The table's codes as the alternatives' names."""
        codes = self.spec.codes
        return labels.map(lambda label: codes.get(label, label)) if codes else labels

    def choices(
        self,
        alternatives: Sequence[str],
        traits: pd.DataFrame,
        varying: Mapping[str, np.ndarray],
        rows: np.ndarray,
        chosen: np.ndarray | None = None,
    ) -> Choices:
        spec, varying = self.spec, dict(varying)
        if self.wants_alt:
            varying[ALT] = np.broadcast_to(np.array(alternatives, object)[:, None], rows.shape)
        chosen = np.zeros(len(traits), int) if chosen is None else chosen
        choices = Choices(
            tuple(alternatives), traits, varying, rows > 0, chosen, rows, codes=spec.codes
        )
        outside = choices.position(spec.outside, "spec.outside") if spec.outside else None
        return replace(choices, outside=outside)

    def complete_occasions(
        self, frame: pd.DataFrame, key: Sequence[str], blanks: Mapping[str, pd.Series]
    ) -> pd.DataFrame:
        """Under `missing: drop` an occasion goes whole: less one row it would be another choice."""
        incomplete = pd.Series(False, frame.index)
        for name, blank in blanks.items():
            self.inputs.missing(self.name, blank, name)
            incomplete |= blank
        if incomplete.any():
            incomplete = incomplete.groupby(group_numbers(frame, key)).transform("any")
        frame = self.inputs.without_missing(self.name, frame, incomplete)
        self.inputs.check()
        return frame


def lenient(columns: Sequence[Column]) -> list[Column]:
    """The columns with their blanks kept, for a reader that knows which of them matter."""
    return [replace(column, blank=np.nan, finite=False) for column in columns]


def rank_column(name: str) -> Column:
    advice = "Rank from 1 for the best, and leave the rest blank or list their code in `na_values`."
    return Column(name, "integer", blank=np.nan, at_least=1, advice=advice)


def _first_mentions(columns: Sequence[Column]) -> list[Column]:
    first: dict[str, Column] = {}
    for column in columns:
        first.setdefault(column.name, column)
    return list(first.values())
