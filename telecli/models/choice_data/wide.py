"""Reads a wide table of choices: a row for each occasion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from telecli.data.names import plain_name
from telecli.data.schema import Column
from telecli.data.values import codes_of, positions
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.choice_data.request import (
    OUTSIDE_ADVICE,
    Layout,
    Request,
    rank_column,
)
from telecli.models.choice_data.wide_columns import (
    BySuffix,
    suffixed_columns,
    unchosen_alternatives,
    wide_variables,
)
from telecli.resources import map_on_threads


def read_wide(request: Request) -> Layout:
    # The choices are needed first to know the alternatives, and then beside those columns.
    with request.table.prepared.reader.keeping_labels(request.table.header(request.spec.choice)):
        return _read_wide(request)


def _read_wide(request: Request) -> Layout:
    spec, table = request.spec, request.table
    ranks = suffixed_columns(table, spec.choice, None) if spec.is_ranked else {}
    answered = bool(ranks) if spec.is_ranked else table.has(spec.choice)
    has_choice = not spec.is_ranked and (answered or not request.known)
    labels = _labels(request, ranks, has_choice)
    listed = [*(request.known.alternatives if request.known else ()), *spec.names, *spec.codes]
    seen = {plain_name(label) for label in (*labels.unique(), *listed)}
    found = wide_variables(request, seen)
    others = [*request.other_columns, *request.condition_columns]
    own = [*request.trait_columns, *(c for c in others if c.name not in found)]
    own = [c for c in own if table.has(c.name) or c not in request.condition_columns]
    _refuse_wide_traits(request, seen)
    alternatives = _alternatives(request, labels, found, seen, own)
    spread = [column for column in others if column.name in found]
    if ranks:
        spread, found = [*spread, rank_column(spec.choice)], found | {spec.choice: ranks}
    names = {c.name: _cell_columns(request, c, found[c.name], alternatives) for c in spread}
    cells = [
        replace(c, name=name, variable=c.name) for c in spread for name in names[c.name] if name
    ]
    required = [column for column in own if column.blank is None]
    choice = [Column(spec.choice, "label")] if has_choice else []
    # A column's first mention types it, and says whether it may be blank.
    shared = {column.name for column in required}
    cells = [replace(cell, blank=None) if cell.name in shared else cell for cell in cells]
    frame = request.load([*choice, *cells, *required, *own])
    stacks = map_on_threads(partial(_stacked, frame), list(names.values()))
    varying = dict(zip(names, stacks, strict=True))
    marks = varying.pop(spec.choice) if ranks else None
    chosen = positions(request.named(frame[spec.choice]), alternatives) if has_choice else None
    unneeded = _mere_cells(request, frame, names, own)
    if has_choice and spec.choice not in (column.name for column in own):
        unneeded.append(spec.choice)
    traits = frame.drop(columns=unneeded)
    rows = np.broadcast_to(frame.index.to_numpy(), (len(alternatives), len(frame)))
    choices = request.choices(alternatives, traits, varying, rows, chosen)
    choices = replace(choices, wide={name: names[name] for name in varying})
    return Layout(choices, marks, answered)


def _labels(request: Request, ranks: BySuffix, has_choice: bool) -> pd.Series:
    """The alternatives that the choices themselves show."""
    spec = request.spec
    if has_choice:
        labels = request.load([Column(spec.choice, "label", blank="")])[spec.choice]
        # As codes, each later look at a long column is cheap.
        codes, distinct = codes_of(labels)
        labels = pd.Series(
            pd.Categorical.from_codes(codes, distinct), labels.index, name=spec.choice
        )
        return request.named(labels[labels != ""])
    if not ranks and not request.known:
        raise InputError(
            f"a ranking in a wide table needs a column of ranks for each alternative, such as "
            f"`{spec.choice}_fibre`, and there is none. Name their common start here.",
            key="spec.choice",
        )
    listed = spec.names or request.known
    return pd.Series([] if listed else list(ranks), name=spec.choice, dtype="str")


def _alternatives(
    request: Request,
    labels: pd.Series,
    found: Mapping[str, BySuffix],
    seen: set[str],
    own: Sequence[Column],
) -> list[str]:
    spec = request.spec
    in_model = [found[column.name] for column in request.other_columns if column.name in found]
    taken = {plain_name(name) for name in (spec.choice, *(c.name for c in own))}
    taken -= {plain_name(column.name) for column in request.condition_columns}
    unchosen = [] if spec.names else unchosen_alternatives(in_model, seen, taken)
    unchosen = [label for label in unchosen if label != spec.outside]
    if unchosen and request.known:
        request.inputs.reject_table(
            request.name,
            f"columns are named for {listing(unchosen)}, which the fit does not know "
            f"({listing(request.known.alternatives)}), so it cannot be predicted. Remove them, or "
            "give their values to one of the fit's alternatives.",
        )
    elif unchosen:
        warn(
            f"Nobody chose {listing(unchosen)}, but columns are named for it, so it is in the "
            "choice set. If it is no alternative, list the real ones in `spec.alternatives`."
        )
    return request.settle_alternatives(labels, unchosen)


def _refuse_wide_traits(request: Request, seen: set[str]) -> None:
    for name in (column.name for column in request.trait_columns):
        if not request.table.has(name) and (columns := suffixed_columns(request.table, name, seen)):
            request.inputs.reject_table(
                request.name,
                f"there is no column `{name}`, only {listing(columns.values(), most=4)}. If they "
                f"hold it by alternative, write `{name}:C(alt)` in `spec.alternative`, which gives "
                "each alternative its own coefficient.",
            )
    request.inputs.check()


def _cell_columns(
    request: Request, variable: Column, found: BySuffix, alternatives: Sequence[str]
) -> list[str | None]:
    """For each alternative its column, which may end in its name or its code."""
    spec, by_suffix = request.spec, {plain_name(suffix): name for suffix, name in found.items()}
    codes = {name: code for code, name in spec.codes.items()}
    attribute = variable.name not in (spec.availability, spec.choice)
    columns: list[str | None] = []
    for label in alternatives:
        ends = dict.fromkeys(plain_name(end) for end in (label, codes.get(label, label)))
        names = [by_suffix[end] for end in ends if end in by_suffix]
        if spec.outside in (label, codes.get(label, label)) and (attribute or not names):
            columns.append(None)
            continue
        if len(names) > 1:
            cause = f"both {listing(names)} could hold the `{variable.name}` of `{label}`."
            request.inputs.reject_table(request.name, f"{cause} Rename one under `columns`.")
        elif not names:
            usual = f"{variable.name}_{label}"
            request.inputs.reject_table(
                request.name,
                f"{request.table.absence(usual)} If it has another name, give the table "
                f"`columns: {{{usual}: THEIR_NAME}}`. If `{label}` {OUTSIDE_ADVICE}.",
            )
        columns.append(names[0] if names else None)
    request.inputs.check()
    return columns


def _stacked(frame: pd.DataFrame, columns: Sequence[str | None]) -> np.ndarray:
    blank = np.broadcast_to(np.nan, len(frame))
    return np.stack([frame[name].to_numpy() if name else blank for name in columns])


def _mere_cells(
    request: Request,
    frame: pd.DataFrame,
    names: Mapping[str, Sequence[str | None]],
    own: Sequence[Column],
) -> list[str]:
    """The columns of those variables whose cells have no other role. They are not needed again."""
    lineage = request.table.lineage
    header = lineage.names.column
    cells = [column for columns in names.values() for column in columns if column]
    sources = [source for name in lineage.definitions for source in lineage.with_sources([name])]
    others = [name for name in frame if name not in set(cells)] + [c.name for c in own]
    roles = pd.Series([header(name) for name in (*cells, *others, *sources)]).value_counts()
    mere = []
    for columns in names.values():
        given = [column for column in columns if column]
        if all(roles[header(column)] == 1 for column in given):
            mere += given
    return mere
