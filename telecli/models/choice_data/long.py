"""Reads a long table of choices: a row for each occasion and alternative."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.data.schema import Column
from telecli.data.values import positions
from telecli.messages import warn
from telecli.models.choice_data.choices import group_numbers
from telecli.models.choice_data.request import Layout, Request, lenient, rank_column
from telecli.resources import require_memory


def read_long(request: Request) -> Layout:
    """Every column but the occasion's ids is spread over the alternatives, traits too."""
    spec, long = request.spec, request.spec.long
    assert long
    answered = request.table.has(spec.choice) or not request.known
    frame = _rows(request, answered)
    labels = (
        request.named(frame[long.alternative]) if long.alternative else _numbers(request, frame)
    )
    alternatives = request.settle_alternatives(labels)
    occasion, alternative = group_numbers(frame, long.occasion), positions(labels, alternatives)
    shape = (len(alternatives), int(occasion.max()) + 1)
    require_memory(64.0 * shape[0] * shape[1], "this many occasions and alternatives", "spec.long")

    def spread_out(values: np.ndarray, blank: float = np.nan) -> np.ndarray:
        kind = values.dtype if values.dtype == object or blank == 0 else float
        table = np.full(shape, blank, kind)
        table[alternative, occasion] = values
        return table

    rows = spread_out(frame.index.to_numpy(), blank=0)
    if np.count_nonzero(rows) < len(frame):
        request.inputs.require_unique(request.name, frame, [*long.occasion, str(labels.name)])
        request.inputs.check()
    marks = spread_out(frame.pop(spec.choice).to_numpy()) if answered else None
    first = np.unique(occasion, return_index=True)[1]
    apart = [*long.occasion, long.alternative]
    varying = {name: spread_out(frame[name].to_numpy()) for name in frame if name not in apart}
    if long.alternative:
        varying[long.alternative] = np.broadcast_to(np.array(alternatives, object)[:, None], shape)
    choices = request.choices(alternatives, frame.iloc[first][long.occasion], varying, rows)
    return Layout(choices, marks, answered)


def _rows(request: Request, answered: bool) -> pd.DataFrame:
    spec, long, table = request.spec, request.spec.long, request.table
    assert long
    conditions = [column for column in request.condition_columns if table.has(column.name)]
    columns = [*request.trait_columns, *request.other_columns]
    # A column that both identifies occasions and enters a formula, such as a year, is a number.
    typed = {column.name: replace(column, blank=None) for column in reversed(columns)}
    ids = [typed.get(name, Column(name, "label")) for name in long.occasion]
    labels = [Column(long.alternative, "label")] if long.alternative else []
    choice = rank_column(spec.choice) if spec.is_ranked else Column(spec.choice, "boolean")
    frame = request.load(
        [*ids, *lenient([*labels, *([choice] if answered else []), *columns, *conditions])]
    )
    if spec.outside and len(frame) < len(table.cells):
        cause = (
            "the occasion is missing. Without this row it might seem that the outside option was "
            "chosen, so the row cannot simply be dropped. Fill it in."
        )
        request.reject(table.cells.index.difference(frame.index), cause)
    frame = request.complete_occasions(
        frame, long.occasion, {c.name: frame[c.name].isna() for c in labels}
    )
    return _with_their_choice(request, frame, choice) if answered else frame


def _occasion_ids(request: Request) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As text, in the kept rows and in those that `keep` left out."""
    assert request.spec.long
    ids = [Column(name, "label") for name in request.spec.long.occasion]
    kept = pd.DataFrame({column.name: request.table.read(column) for column in ids})
    return kept, pd.DataFrame({column.name: request.table.left_out(column) for column in ids})


def _with_their_choice(request: Request, frame: pd.DataFrame, choice: Column) -> pd.DataFrame:
    """An occasion whose chosen row `keep` has left out goes too."""
    if request.table.prepared.before_keep is None:
        return frame
    kept, left_out = _occasion_ids(request)
    chosen = left_out[request.table.left_out(choice) >= 1]
    occasion = pd.MultiIndex.from_frame(kept.loc[frame.index])
    lost = occasion.isin(pd.MultiIndex.from_frame(chosen))
    if request.spec.is_ranked:  # the rest of a ranking still ranks the others
        lost &= ~occasion.isin(occasion[frame[choice.name].notna()])
    if lost.any():
        warn(
            f"{request.table.raw.source}: `keep` left out the chosen row of "
            f"{occasion[lost].nunique():,} occasion(s), so their other {lost.sum():,} rows are "
            "dropped too."
        )
    if lost.all():
        request.inputs.reject_key(f"data.{request.name}.keep", "no chosen row meets this.")
        request.inputs.check()
    return frame[~lost]


def _numbers(request: Request, frame: pd.DataFrame) -> pd.Series:
    """An occasion's rows from 1, in the file's order. Rows that `keep` left out keep their turn."""
    assert request.spec.long
    key = request.spec.long.occasion
    ids = (
        pd.concat(_occasion_ids(request)).sort_index()
        if request.table.prepared.before_keep
        else frame
    )
    numbers = ids.groupby(key, sort=False, dropna=False).cumcount() + 1
    return request.named(numbers.loc[frame.index].astype("str")).rename(key[0])
