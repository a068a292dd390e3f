"""Parquet: one file, or a folder of parts as Spark, Hive and Dask write it."""

import hashlib
import io
from pathlib import Path

import pandas as pd
import pyarrow as pa

from telecli.config.base import Source
from telecli.data.formats.frames import from_frame
from telecli.data.raw import RawTable
from telecli.errors import InputError, listing
from telecli.resources import require_memory

MARK = b"PAR1"
_UNPACKED_PER_BYTE = 10
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(file: io.BytesIO, source: str, options: Source) -> RawTable:
    from pyarrow import parquet

    return _from_arrow(parquet.read_table(file), source, "Parquet")


def read_folder(folder: Path, key: str) -> tuple[RawTable, str]:
    """The table, and a SHA-256 of its parts. A folder called `year=2020` adds that column."""
    from urllib.parse import unquote

    from pyarrow import parquet

    parts = _parts(folder, key)
    size = sum(part.stat().st_size for part in parts)
    require_memory(size * _UNPACKED_PER_BYTE, f"reading {folder}", key)
    digest, tables = hashlib.sha256(), []
    for part in parts:
        content, place = part.read_bytes(), part.relative_to(folder)
        if not (content.startswith(MARK) and content.endswith(MARK)):
            raise InputError(
                f"{folder} is a folder, and `{place}` in it is not a whole Parquet file. Give the "
                "path of one table, or of a folder that holds only Parquet parts.",
                key=key,
            )
        digest.update(place.as_posix().encode() + content)
        table = parquet.read_table(io.BytesIO(content))
        for name, _, value in (unquote(step).partition("=") for step in place.parent.parts):
            if value and name not in table.column_names:
                label = "" if value == _NO_PARTITION else value
                table = table.append_column(name, pa.repeat(label, len(table)))
        tables.append(table)
    columns = [set(table.column_names) for table in tables]
    if uneven := sorted(set.union(*columns) - set.intersection(*columns)):
        cause = f"only some of its parts have {listing(uneven)}, so they are not one table."
        raise InputError(f"{cause} Give each table a folder of its own.", place=str(folder))
    whole = pa.concat_tables(tables, promote_options="permissive")
    return _from_arrow(whole, str(folder), f"Parquet, {len(parts)} part(s)"), digest.hexdigest()


def _parts(folder: Path, key: str) -> list[Path]:
    if any((folder / log).is_dir() for log in ("_delta_log", ".hoodie")):
        raise InputError(
            f"{folder} is a versioned table, whose parts include deleted rows. Export its current "
            "version as plain Parquet.",
            key=key,
        )
    parts = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(step[0] in "_." for step in path.relative_to(folder).parts)
    ]
    if not parts:
        raise InputError(f"{folder} is a folder with no table in it. Give a file's path.", key=key)
    return parts


def _from_arrow(table: pa.Table, source: str, kind: str) -> RawTable:
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count and name in frame:
            # pandas would hold them as floats, which merge long ids.
            frame[name] = pd.array(column.cast(pa.string()).to_pandas(), "str")
    return from_frame(frame, source, kind)
