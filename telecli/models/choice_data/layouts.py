"""Reads a wide or a long table of choices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.data.formula import Formula
from telecli.data.inputs import Inputs, InputTable, plain_name
from telecli.data.schema import Column
from telecli.errors import InputError, listing
from telecli.labels import as_label, sorted_labels
from telecli.messages import warn
from telecli.models.choice_data.choices import (
    TABLE,
    Choices,
    complete_occasions,
    group_numbers,
    lenient,
)
from telecli.models.choice_data.spec import ChoiceSpec
from telecli.resources import require_memory

MOST_ALTERNATIVES = 2_000
_MARKS = ("_", ".", " ")
_UNAVAILABLE = "the chosen alternative is marked unavailable. Correct one or the other."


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
    codes, distinct = pd.factorize(labels)
    return pd.Index(order).get_indexer(distinct)[codes]


def _wide_columns(table: InputTable, variable: str, seen: set[str]) -> dict[str, str]:
    """Suffix: its column, for VARIABLE_ALT and VARIABLE.ALT, or failing those VARIABLEALT.

    Empty unless some suffix is a `seen` label: `income` beside `income_band` is a trait.
    """
    size = len(variable)
    rests = {
        name[size:]: name for name in table.names if plain_name(name[:size]) == plain_name(variable)
    }
    found = {as_label(rest[1:]): n for rest, n in rests.items() if rest[1:] and rest[0] in _MARKS}
    if not seen & set(map(plain_name, found)) and "" not in rests:
        found = {r: name for r, name in rests.items() if r.isdigit() or plain_name(r) in seen}
    return found if seen & set(map(plain_name, found)) else {}


def _unchosen(found: list[dict[str, str]], seen: set[str], taken: set[str]) -> list[str]:
    """Suffixes that every variable has. `price_cap_land` is another variable, not one of these."""
    endings = tuple(mark + label for mark in _MARKS for label in seen)
    return [
        suffix
        for suffix, name in (found[0] if found else {}).items()
        if all(suffix in columns for columns in found)
        and plain_name(suffix) not in seen
        and not plain_name(suffix).endswith(endings)
        and plain_name(name) not in taken
    ]


def read_wide(
    spec: ChoiceSpec, inputs: Inputs, traits: Sequence[Column], common: Formula
) -> Choices:
    table, choice = inputs[TABLE], Column(spec.choice, "label")
    flags = [Column(spec.availability, "boolean")] if spec.availability else []
    wanted = [*common.columns(), *flags]
    labels = inputs.load(choices=[replace(choice, blank="")])[TABLE][spec.choice]
    labels = labels[labels != ""]
    seen = set(map(plain_name, labels.unique()))
    found = {column.name: _wide_columns(table, column.name, seen) for column in wanted}
    spread = [column for column in wanted if found[column.name] or column in flags]
    own = [*traits, *(column for column in wanted if column not in spread)]
    taken = {plain_name(column.name) for column in (choice, *own) if column.blank is None}
    unchosen = _unchosen([found[column.name] for column in spread], seen, taken)
    alternatives = _settle_alternatives(spec, inputs, labels, unchosen)
    if unchosen and not spec.alternatives:
        warn(
            f"Nobody chose {listing(unchosen)}, but columns are named for it, so it is in the "
            "choice set. If it is no alternative, list the real ones in `spec.alternatives`."
        )
    names = {}
    for column in spread:
        headers = {plain_name(suffix): name for suffix, name in found[column.name].items()}
        names[column.name] = [
            headers.get(plain_name(a), f"{column.name}_{a}") for a in alternatives
        ]
    cells = [
        replace(column, name=name, blank=None if column in flags else np.nan)
        for column in spread
        for name in names[column.name]
    ]
    own.sort(key=lambda column: column.blank is not None)  # a column's first mention types it
    frame = inputs.load(choices=[choice, *cells, *own])[TABLE]
    available = np.ones((len(alternatives), len(frame)), bool)
    if spec.availability:
        available = frame[names.pop(spec.availability)].to_numpy(bool).T
    incomplete = np.zeros(len(frame), bool)
    for columns in names.values():
        for name, offered in zip(columns, available, strict=True):
            inputs.missing(TABLE, blank := frame[name].isna() & offered, name)
            incomplete |= blank.to_numpy()
    frame, available = inputs.without_missing(TABLE, frame, incomplete), available[:, ~incomplete]
    chosen = _positions(frame[spec.choice], alternatives)
    unavailable = ~available[chosen, np.arange(len(frame))]
    inputs.reject(TABLE, frame.index[unavailable], _UNAVAILABLE, spec.choice)
    inputs.check()
    return Choices(
        tuple(alternatives),
        frame[[name for name in dict.fromkeys(column.name for column in own) if name in frame]],
        {name: frame[columns].to_numpy().T for name, columns in names.items()},
        np.ascontiguousarray(available),
        chosen,
        np.broadcast_to(frame.index.to_numpy(), available.shape),
    )


def read_long(
    spec: ChoiceSpec, inputs: Inputs, traits: Sequence[Column], common: Formula
) -> Choices:
    assert spec.long
    wanted = sorted([*traits, *common.columns()], key=lambda column: column.blank is not None)
    frame = _long_rows(spec, inputs, wanted)
    alternatives = _settle_alternatives(spec, inputs, frame[spec.long.alternative])
    frame = frame[frame[spec.availability] == 1] if spec.availability else frame
    occasion = group_numbers(frame, spec.long.occasion)
    shape = (len(alternatives), int(occasion.max()) + 1)
    require_memory(64.0 * shape[0] * shape[1], "this many occasions and alternatives", "spec.long")
    alternative = _positions(frame[spec.long.alternative], alternatives)

    def spread_out(values: np.ndarray) -> np.ndarray:
        table = np.zeros(shape, values.dtype)
        table[alternative, occasion] = values
        return table

    picked = np.flatnonzero(frame[spec.choice])
    picked = picked[np.argsort(occasion[picked])]
    names = [name for name in dict.fromkeys(column.name for column in wanted) if name in frame]
    varying = {}
    for name in names:
        codes = pd.factorize(frame[name])[0]
        if (differs := codes != codes[picked][occasion]).any():
            varying[name] = spread_out(frame[name].to_numpy())
            if any(column.name == name and column.blank is None for column in traits):
                cause = (
                    "the value differs within an occasion. A regressor that does belongs in "
                    "`spec.alternative`; weights, ids and times must not."
                )
                inputs.reject(TABLE, frame.index[differs], cause, name)
    inputs.check()
    return Choices(
        tuple(alternatives),
        frame.iloc[picked][[name for name in names if name not in varying]],
        varying,
        spread_out(np.ones(len(frame), bool)),
        alternative[picked],
        spread_out(frame.index.to_numpy()),
    )


def _long_rows(spec: ChoiceSpec, inputs: Inputs, variables: list[Column]) -> pd.DataFrame:
    assert spec.long
    key = [*spec.long.occasion, spec.long.alternative]
    flags = [Column(name, "boolean") for name in (spec.choice, spec.availability) if name]
    # A column that both identifies occasions and enters a formula, such as a year, is a number.
    typed = {column.name: column for column in reversed(variables) if column.blank is None}
    ids = [typed.get(name, Column(name, "label")) for name in spec.long.occasion]
    ids.append(Column(spec.long.alternative, "label"))
    frame = inputs.load(choices=[*ids, *lenient([*flags, *variables])])[TABLE]
    offered = frame[spec.availability] != 0 if spec.availability else True
    needed = [*(column.name for column in flags), *typed]
    blanks = {name: frame[name].isna() & offered for name in needed}
    frame = complete_occasions(inputs, frame, spec.long.occasion, blanks).fillna({spec.choice: 0})
    inputs.require_unique(TABLE, frame, key)
    chosen_rows = frame.groupby(spec.long.occasion, sort=False)[spec.choice].transform("sum")
    cause = "an occasion needs one chosen row, and these rows' occasions have none or several."
    inputs.reject(TABLE, chosen_rows != 1, cause, spec.choice)
    if spec.availability:
        refused = frame[spec.choice] > frame[spec.availability]
        inputs.reject(TABLE, refused, _UNAVAILABLE, spec.choice)
    return frame
