"""Opens an input table in any supported format. The content decides the format, not the name."""

import gzip
import hashlib
import io
import os
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from telecli.config.base import Source
from telecli.data.delimited import read_delimited
from telecli.data.raw import RawTable, cell_text
from telecli.data.workbook import read_workbook
from telecli.errors import InputError, listing, suggestion
from telecli.messages import warn
from telecli.resources import available_memory, require_memory

_PICKLE_SUFFIXES = {".pkl", ".pickle"}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MEMORY_PER_BYTE = 6  # text, its cells and their numbers are held together


def locate(path: str, directory: Path) -> Path:
    """The file that a config names, also when the path was typed on Windows."""
    as_typed = directory / os.path.expanduser(path)  # noqa: PTH111 (pathlib raises for ~data)
    with_slashes = directory / path.replace("\\", "/")
    return with_slashes if with_slashes.exists() and not as_typed.exists() else as_typed


def read_file(path: Path, options: Source, key: str) -> tuple[RawTable, str]:
    """The table, and the SHA-256 of the file."""
    content, source = _content(path, key), str(path)
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, source)
    if _PICKLE_SUFFIXES & set(path.suffixes) or content[:2] in (b"\x80\x04", b"\x80\x05"):
        raise InputError(
            "pickles can run code and are never read. Save it as Parquet.", place=source
        )
    if content.startswith(_WORKBOOK_MARKS):
        kind, reader = "a workbook", read_workbook
    elif options.sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheets.", key=f"{key}.sheet")
    elif content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        kind, reader = "Parquet", _read_parquet
    elif content.startswith(b"<stata_dta>") or _is_old_stata(content):
        kind, reader = "a Stata file", _read_stata
    else:
        return read_delimited(content, source, options), digest
    try:
        return reader(io.BytesIO(content), source, options), digest
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library reports a damaged file in its own way
        cause = f"this looks like {kind} but cannot be read ({error}). Export it again."
        raise InputError(cause, place=source) from None


def from_frame(frame: pd.DataFrame, source: str, kind: str = "DataFrame") -> RawTable:
    """A typed table. Rows count from 1, and a named index counts as columns."""
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(level=named)
    columns = {n: _plain_column(frame.iloc[:, n]) for n in range(frame.shape[1])}
    cells = pd.DataFrame({n: column.array for n, column in columns.items()})
    cells = cells.set_axis([str(name).strip() for name in frame.columns], axis=1)
    return RawTable(source, cells.set_axis(np.arange(1, len(cells) + 1)), {"format": kind})


def frame_digest(table: RawTable) -> str:
    rows = pd.util.hash_pandas_object(table.cells, index=False).to_numpy()
    return hashlib.sha256(repr(list(table.cells.columns)).encode() + rows.tobytes()).hexdigest()


def _content(path: Path, key: str) -> bytes:
    try:
        if not path.is_file():
            nearby = [p.name for p in path.parent.glob("*") if p.is_file()]
            hint = f" {suggestion(path.name, nearby)}" if nearby else ""
            cause = f"there is no file {path}. Paths are relative to the config.{hint}"
            raise InputError(cause, key=key)
        require_memory(path.stat().st_size * _MEMORY_PER_BYTE, f"reading {path}", key)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}).", key=key) from None


def _gunzip(content: bytes, source: str) -> bytes:
    limit, pieces = available_memory() // _MEMORY_PER_BYTE, []
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while piece := file.read(2**24):
                pieces.append(piece)
                if len(pieces) * 2**24 > limit:
                    raise InputError(
                        "unpacked, it is too large for this job's memory.", place=source
                    )
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"the gzip file is damaged ({error}). Copy it again.", place=source
        ) from None
    return b"".join(pieces)


def _is_old_stata(content: bytes) -> bool:
    return len(content) > 4 and 102 <= content[0] <= 115 and content[1:3] in (b"\1\1", b"\2\1")


def _plain_column(column: pd.Series) -> pd.Series:
    """Numbers stay numbers; everything else becomes text, with "" for missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column
    if isinstance(column.dtype, pd.StringDtype):
        return column.astype("str").fillna("").str.strip()
    if column.dtype.kind in "bf":
        return column.astype(float)
    codes, distinct = pd.factorize(column.astype(object).map(cell_text))
    return pd.Series(np.asarray(distinct, dtype=object)[codes], dtype="str")


def _read_parquet(file: io.BytesIO, source: str, options: Source) -> RawTable:
    return from_frame(pd.read_parquet(file), source, "Parquet")


def _read_stata(file: io.BytesIO, source: str, options: Source) -> RawTable:
    with (
        warnings.catch_warnings(action="ignore"),
        pd.read_stata(file, iterator=True, convert_categoricals=False) as reader,
    ):
        frame = reader.read()
        label_sets = reader.value_labels() if options.value_labels else {}
        # pandas has no public way to ask which set of labels a variable uses.
        set_names = getattr(reader, "_lbllist", frame.columns)
    codes = {}
    for name, set_name in zip(list(frame.columns), set_names, strict=True):
        if not (labels := label_sets.get(set_name)):
            continue
        if frame[name].dropna().isin(list(labels)).all():
            codes[name] = frame[name].set_axis(np.arange(1, len(frame) + 1))
            frame[name] = frame[name].map(labels).astype("str")
        elif used := sorted(set(labels) & set(frame[name])):
            warn(
                f"{source}: only some values of `{name}` have labels "
                f"({listing(f'{code} = {labels[code]}' for code in used)}), so it is read as "
                "numbers. If those codes mean missing and the model uses it, recode them."
            )
    table = from_frame(frame, source, "Stata")
    return RawTable(source, table.cells, table.facts, codes=codes)
