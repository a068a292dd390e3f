"""A table whose columns already have types, as a DataFrame's do."""

import hashlib

import numpy as np
import pandas as pd

from telecli.data.raw import RawTable, cell_text


def from_frame(frame: pd.DataFrame, source: str, kind: str = "DataFrame") -> RawTable:
    """Rows count from 1, and a named index counts as columns."""
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(level=named)
    columns = {n: _plain_column(frame.iloc[:, n]) for n in range(frame.shape[1])}
    cells = pd.DataFrame({n: column.array for n, column in columns.items()})
    cells = cells.set_axis([str(name).strip() for name in frame.columns], axis=1)
    return RawTable(source, cells.set_axis(np.arange(1, len(cells) + 1)), {"format": kind})


def frame_digest(table: RawTable) -> str:
    rows = pd.util.hash_pandas_object(table.cells, index=False).to_numpy()
    return hashlib.sha256(repr(list(table.cells.columns)).encode() + rows.tobytes()).hexdigest()


def _plain_column(column: pd.Series) -> pd.Series:
    """Numbers stay numbers; everything else becomes text, with "" for missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.categories.dtype.kind in "iu":  # with a gap they would pass through floats
            return _plain_column(column.cat.rename_categories(str).astype("str"))
        column = column.astype(object)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column
    if isinstance(column.dtype, pd.StringDtype) or column.dtype.kind in "iu":
        return column.astype("string").astype("str").fillna("").str.strip()
    if column.dtype.kind in "bf":
        return column.astype(float)
    codes, distinct = pd.factorize(column.astype(object).map(cell_text))
    return pd.Series(np.asarray(distinct, dtype=object)[codes], dtype="str")
