"""Reads a wide or a long table of choices into one form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from telecli.data.formula import Formula
from telecli.data.inputs import Inputs, InputTable, plain_name
from telecli.data.schema import Column
from telecli.errors import InputError, listing
from telecli.labels import as_label, sorted_labels
from telecli.messages import warn
from telecli.models.logit.spec import ChoiceSpec
from telecli.resources import require_memory

TABLE = "choices"
MOST_ALTERNATIVES = 2_000


@dataclass(frozen=True)
class Choices:
    """N occasions and J alternatives."""

    alternatives: tuple[str, ...]
    traits: pd.DataFrame  # what is constant within an occasion, by the file's row numbers
    varying: dict[str, np.ndarray]  # (N, J) each; filled with a valid value where unavailable
    available: np.ndarray  # (N, J)
    chosen: np.ndarray  # (N,)
    rows: np.ndarray  # (N, J): the file's row behind each cell

    def by_alternative(self) -> dict[str, np.ndarray]:
        """Every variable, shaped to broadcast against (N, J)."""
        return {
            name: column.to_numpy()[:, None] for name, column in self.traits.items()
        } | self.varying


def read_choices(
    spec: ChoiceSpec, inputs: Inputs, traits: Sequence[Column], common: Formula
) -> Choices:
    """`traits` are columns that must be constant within an occasion."""
    choices = (_read_long if spec.long else _read_wide)(spec, inputs, traits, common)
    unavailable = ~choices.available[np.arange(len(choices.chosen)), choices.chosen]
    cause = "the chosen alternative is marked unavailable. Correct one or the other."
    inputs.reject(TABLE, choices.traits.index[unavailable], cause, spec.choice)
    inputs.check()
    chosen_cells = np.arange(len(choices.chosen)), choices.chosen
    varying = {
        name: np.where(choices.available, values, values[chosen_cells][:, None])
        for name, values in choices.varying.items()
    }
    return replace(choices, varying=varying)


def _settle_alternatives(
    spec: ChoiceSpec, inputs: Inputs, labels: pd.Series, more: Sequence[str] = ()
) -> list[str]:
    alternatives = sorted_labels(spec.alternatives or [*labels.unique(), *more])
    if not 2 <= len(alternatives) <= MOST_ALTERNATIVES:
        raise InputError(
            f"`{labels.name}` holds {len(alternatives):,} alternative(s), and a logit needs from 2 "
            f"to {MOST_ALTERNATIVES:,}. Check that it is the right column.",
            key="spec.choice",
        )
    cause = f"the label is not among `spec.alternatives` ({listing(alternatives)}). Add it there."
    inputs.reject(TABLE, ~labels.isin(alternatives), cause, str(labels.name))
    inputs.check()
    return alternatives


def _positions(labels: pd.Series, order: Sequence[str]) -> np.ndarray:
    return pd.Index(order).get_indexer(labels)


def wide_columns(table: InputTable, variable: str) -> dict[str, str]:
    """Alternative: its column, for every VARIABLE_ALT or VARIABLE.ALT in the table."""
    size = len(variable)
    return {
        as_label(name[size + 1 :]): name
        for name in table.names
        if plain_name(name[:size]) == plain_name(variable)
        and name[size : size + 1] in ("_", ".", " ")
        and name[size + 1 :]
    }


def _read_wide(
    spec: ChoiceSpec, inputs: Inputs, traits: Sequence[Column], common: Formula
) -> Choices:
    table, choice = inputs[TABLE], Column(spec.choice, "label")
    wanted = common.columns() + (
        [Column(spec.availability, "boolean")] if spec.availability else []
    )
    found = {column.name: wide_columns(table, column.name) for column in wanted}
    labels = inputs.load(choices=[replace(choice, blank="")])[TABLE][spec.choice]
    labels = labels[labels != ""]
    seen = {plain_name(label) for label in labels.unique()}
    # `income` beside `income_band` is a trait; `price` beside `price_cell` is not.
    spread = [
        c
        for c in wanted
        if seen & set(map(plain_name, found[c.name])) or c.name == spec.availability
    ]
    in_all = [
        alt
        for c in spread[:1]
        for alt in found[c.name]
        if all(alt in found[o.name] for o in spread)
    ]
    unchosen = [alt for alt in in_all if plain_name(alt) not in seen]
    alternatives = _settle_alternatives(spec, inputs, labels, unchosen)
    if unchosen and not spec.alternatives:
        warn(
            f"Nobody chose {listing(unchosen)}, but columns are named for it, so it is in the "
            "choice set. If it is no alternative, list the real ones in `spec.alternatives`."
        )
    names = {}
    for column in spread:
        by_plain_name = {plain_name(alt): name for alt, name in found[column.name].items()}
        names[column.name] = [
            by_plain_name.get(plain_name(a), f"{column.name}_{a}") for a in alternatives
        ]
    cells = [
        replace(c, name=name, blank=None if c.name == spec.availability else np.nan)
        for c in spread
        for name in names[c.name]
    ]
    own = [*traits, *(column for column in wanted if column not in spread)]
    frame = inputs.load(choices=[choice, *own, *cells])[TABLE]

    def offered(rows: pd.DataFrame) -> np.ndarray:
        everywhere = np.ones((len(rows), len(alternatives)), bool)
        return rows[names[spec.availability]].to_numpy(bool) if spec.availability else everywhere

    incomplete = np.zeros(len(frame), bool)
    for columns in names.values():
        for name, available in zip(columns, offered(frame).T, strict=True):
            inputs.missing(TABLE, blank := frame[name].isna() & available, name)
            incomplete |= blank.to_numpy()
    frame = inputs.without_missing(TABLE, frame, incomplete)
    inputs.check()
    return Choices(
        tuple(alternatives),
        frame[[name for name in dict.fromkeys(c.name for c in own) if name in frame]],
        {v: frame[columns].to_numpy() for v, columns in names.items() if v != spec.availability},
        offered(frame),
        _positions(frame[spec.choice], alternatives),
        np.repeat(frame.index.to_numpy()[:, None], len(alternatives), axis=1),
    )


def _read_long(
    spec: ChoiceSpec, inputs: Inputs, traits: Sequence[Column], common: Formula
) -> Choices:
    assert spec.long
    occasion, alternative = spec.long.occasion, spec.long.alternative
    frame = _complete_occasions(spec, inputs, [*traits, *common.columns()])
    inputs.require_unique(TABLE, frame, [occasion, alternative])
    cause = (
        "an occasion needs exactly one chosen row, and these rows' occasions have none or several."
    )
    chosen_rows = frame.groupby(occasion)[spec.choice].transform("sum")
    inputs.reject(TABLE, chosen_rows != 1, cause, spec.choice)
    if spec.availability:
        cause = "the chosen alternative is marked unavailable. Correct one or the other."
        inputs.reject(TABLE, frame[spec.choice] > frame[spec.availability], cause, spec.choice)
    alternatives = _settle_alternatives(spec, inputs, frame[alternative])
    frame = frame[frame[spec.availability] == 1] if spec.availability else frame
    occasions = sorted_labels(frame[occasion].unique())
    require_memory(
        64.0 * len(occasions) * len(alternatives),
        "this many occasions and alternatives",
        "spec.long",
    )
    cell = _positions(frame[occasion], occasions), _positions(frame[alternative], alternatives)

    def spread_out(values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(occasions), len(alternatives)), values.dtype)
        table[cell] = values
        return table

    picked = np.flatnonzero(frame[spec.choice])
    picked = picked[np.argsort(cell[0][picked])]
    names = [name for name in dict.fromkeys(column.name for column in traits) if name in frame]
    for column in (column for column in traits if column.blank is None):
        values = frame[column.name].to_numpy()
        cause = (
            "the value differs within an occasion. Such a variable belongs in `spec.alternative`."
        )
        inputs.reject(TABLE, frame.index[values != values[picked][cell[0]]], cause, column.name)
    return Choices(
        tuple(alternatives),
        frame.iloc[picked][names],
        {name: spread_out(frame[name].to_numpy()) for name in common.variables},
        spread_out(np.ones(len(frame), bool)),
        cell[1][picked],
        spread_out(frame.index.to_numpy()),
    )


def _complete_occasions(spec: ChoiceSpec, inputs: Inputs, variables: list[Column]) -> pd.DataFrame:
    """Under `missing: drop` an occasion goes whole: less one row it would be another choice set."""
    assert spec.long
    keys = [Column(spec.long.occasion, "label"), Column(spec.long.alternative, "label")]
    flags = [Column(name, "boolean") for name in (spec.choice, spec.availability) if name]
    lenient = [replace(column, blank=np.nan) for column in (*flags, *variables)]
    frame = inputs.load(choices=[*keys, *lenient])[TABLE]
    offered = frame[spec.availability] != 0 if spec.availability else True
    incomplete = pd.Series(False, frame.index)
    for name in dict.fromkeys(c.name for c in (*flags, *variables) if c.blank is None):
        inputs.missing(TABLE, blank := frame[name].isna() & offered, name)
        incomplete |= blank
    incomplete = incomplete.groupby(frame[spec.long.occasion]).transform("any")
    frame = inputs.without_missing(TABLE, frame, incomplete)
    inputs.check()
    return frame.fillna({spec.choice: 0})
