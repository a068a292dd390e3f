"""The same derived table of several runs, with a column for each run."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from telecli.reporting.display import MOST_ROWS, ShownTable, plain_text
from telecli.reporting.guide import Compared
from telecli.reporting.rounding import format_like


def joined(tables: Mapping[str, pd.DataFrame], layout: Compared) -> pd.DataFrame | None:
    """`tables` is by run. Each gives a column of values, and one of their errors if it has any."""
    frames = {run: frame for run, frame in tables.items() if set(layout.values) <= set(frame)}
    keys = [key for key in layout.keys if any(key in frame for frame in frames.values())]
    columns = {}
    for run, frame in frames.items():
        labels = frame.reindex(columns=keys).astype(object).fillna("").astype(str)
        if not keys or labels.duplicated().any():
            return None
        indexed = frame.set_index(pd.MultiIndex.from_frame(labels))
        values = indexed[list(layout.values)].rename_axis(columns="column")
        columns[run] = values.stack() if len(layout.values) > 1 else values.iloc[:, 0]
        if "std_error" in frame and len(layout.values) == 1:
            columns[f"{run}_std_error"] = indexed["std_error"]
    return pd.concat(columns, axis=1, sort=False).reset_index() if columns else None


def shown(frame: pd.DataFrame, runs: Sequence[str], title: str, file: str, note: str) -> ShownTable:
    runs = [run for run in runs if run in frame]
    keys = list(frame.columns[: list(frame.columns).index(runs[0])])
    rows = []
    for row in frame.head(MOST_ROWS).to_dict("records"):
        errors = [row.get(f"{run}_std_error", np.nan) for run in runs]
        pairs = [
            format_like([row[run], error], error) for run, error in zip(runs, errors, strict=True)
        ]
        cells = [f"{value} ({error})" if error else value for value, error in pairs]
        rows.append([*(plain_text(row[key]) for key in keys), *cells])
    if len(frame.columns) > len(keys) + len(runs):
        note = f"Standard errors are in parentheses, and are not the bootstrap's. {note}"
    if len(frame) > MOST_ROWS:
        note += f" All {len(frame):,} rows are in {file}."
    return ShownTable(
        title=title,
        note=note.strip(),
        file=file,
        header=list(map(plain_text, [*keys, *runs])),
        rows=rows,
        numeric=[False] * len(keys) + [True] * len(runs),
        show=False,
    )
