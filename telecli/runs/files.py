"""The file formats of a run folder. None can hold code: CSV, JSON and NumPy arrays."""

import io
import json
import math
import os
import re
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telecli.labels import is_number
from telecli.resources import map_on_threads

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LONG_TABLE = 2_000
_PART = 2**14  # rows for one thread
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_WRITTEN_NUMBER = r"-?(inf|(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?)"


def write_durably(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one, never a part."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        write_durably(temporary, content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops it."""
    is_live = isinstance(value, str) and value.lstrip("'").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_live and not is_number(value) else value


def _as_written(value: Any) -> Any:
    escaped = isinstance(value, str) and value.startswith("'") and _inert(value[1:]) == value
    return value[1:] if escaped else value


def _map_text(frame: pd.DataFrame, function: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            column = frame.iloc[:, position]
            if changes := {v: new for v in column.unique() if (new := function(v)) is not v}:
                frame.isetitem(position, column.astype(object).replace(changes))
    return frame.rename(columns=function)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Full precision: every number reads back as the same float."""
    if len(frame) <= _LONG_TABLE or frame.shape[1] < 2:
        return _map_text(frame, _inert).to_csv(index=False, lineterminator="\n").encode()
    count = math.ceil(len(frame) / _PART)
    size = math.ceil(len(frame) / count)  # equal parts keep the threads equally busy
    parts = [frame.iloc[start : start + size] for start in range(0, len(frame), size)]
    return b"".join([csv_bytes(frame.head(0)), *map_on_threads(_arrow_lines, parts)])


def _arrow_lines(frame: pd.DataFrame) -> bytes:
    """Arrow formats numbers ten times faster than pandas does."""
    cells = [_arrow_cells(column) for _, column in frame.items()]
    lines = pc.binary_join_element_wise(*cells, _text(","), null_handling="replace")
    whole = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), _text("\n"))
    return b"".join([whole[0].as_buffer(), b"\n"])


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def _arrow_cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "fiu":
        return pc.cast(pa.array(column.to_numpy(), from_pandas=True), pa.large_string())
    codes, distinct = pd.factorize(column)
    cells = [str(_inert(value)) for value in distinct.tolist()]
    quoted = ['"' + c.replace('"', '""') + '"' if _NEEDS_QUOTES.search(c) else c for c in cells]
    return pa.array(quoted, pa.large_string()).take(pa.array(codes, mask=codes < 0))


def read_csv(path: Path | io.BytesIO) -> pd.DataFrame:
    """A table that `csv_bytes` wrote. Ids with leading zeros stay text, as do parameter names."""
    frame = pd.read_csv(path, dtype="str", keep_default_na=False, na_values=[""])
    typed = {name: _typed(column) for name, column in frame.items() if name != "parameter"}
    return _map_text(frame.assign(**typed), _as_written)


def _typed(column: pd.Series) -> pd.Series:
    if len(column) and column.isin(["True", "False"]).all():
        return column == "True"
    if column.dropna().str.fullmatch(_WRITTEN_NUMBER).all():
        whole = len(column) and column.str.fullmatch(r"-?\d{1,18}").all()
        return column.astype(object).astype(int if whole else float)  # Python rounds exactly
    return column


def jsonable(value: Any) -> Any:
    """Strict JSON has no NaN, so what is undefined becomes null."""
    if isinstance(value, pd.DataFrame):
        return jsonable(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def json_bytes(value: Any) -> bytes:
    return (json.dumps(jsonable(value), indent=2, ensure_ascii=False) + "\n").encode()


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def read_npz(path: Path) -> dict[str, np.ndarray] | None:
    """None if the file is absent or damaged, in which case its work is done again."""
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        return None
