"""Opens an input table in any supported format. The content decides the format, not the name."""

import hashlib
import io
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from telecli.config.base import Source
from telecli.data.delimited import read_delimited
from telecli.data.formats import packing, parquet, r_files, statistical
from telecli.data.formats.sheet_marks import OLD_WORKBOOK_MARK
from telecli.data.formats.workbook import read_workbook
from telecli.data.large_text import LARGE, Bytes, read_large_text
from telecli.data.raw import RawTable
from telecli.errors import InputError, suggestion
from telecli.resources import require_memory

Reader = Callable[[io.BytesIO, str, Source], RawTable]
_PICKLE_SUFFIXES = {".pkl", ".pickle"}
_PICKLE_MARKS = (b"\x80\x04", b"\x80\x05")


def locate(path: str, directory: Path) -> Path:
    """The file that a config names, also when the path was typed on Windows."""
    as_typed = directory / os.path.expanduser(path)  # noqa: PTH111 (pathlib raises for ~data)
    with_slashes = directory / path.replace("\\", "/")
    return with_slashes if with_slashes.exists() and not as_typed.exists() else as_typed


def read_file(path: Path, options: Source, key: str) -> tuple[RawTable, str]:
    """The table, and the SHA-256 of the file."""
    source, suffixes = str(path), path.suffixes
    if os.path.isdir(path):  # noqa: PTH112 (pathlib raises for a name that is too long)
        with _explaining_damage("a folder of Parquet parts", source):
            return parquet.read_folder(path, key)
    if large := _read_large_file(path, options):
        return large
    content = _content(path, key)
    digest = hashlib.sha256(content).hexdigest()
    if packing.is_archive(content):
        content, member = packing.archive_member(content, options.member, source)
        source, suffixes = f"{source}, {member}", PurePosixPath(member).suffixes
        options = options.model_copy(update={"member": None})
    content = packing.decompressed(content, source)
    if _PICKLE_SUFFIXES & set(suffixes) or content.startswith(_PICKLE_MARKS):
        cause = "pickles can run code and are never read. Save it as Parquet."
        raise InputError(cause, place=source)
    kind, reader = _format_of(content)
    if options.sheet is not None and reader is not read_workbook:
        raise InputError(f"{source} is not a workbook, so it has no sheets.", key=f"{key}.sheet")
    if options.member is not None and reader is not r_files.read_r:
        cause = f"{source} is neither a zip archive nor an R workspace, so it has no members."
        raise InputError(cause, key=f"{key}.member")
    if reader is None:
        in_memory = Bytes(len(content), content=content)
        table = read_large_text(in_memory, source, options) if len(content) > LARGE else None
        return table or read_delimited(content, source, options), digest
    with _explaining_damage(kind, source):
        return reader(io.BytesIO(content), source, options), digest


def _read_large_file(path: Path, options: Source) -> tuple[RawTable, str] | None:
    """Plain text that is too large to be worth holding whole. None for any other file."""
    try:
        content = Bytes.of_file(path)
        is_packed = options.sheet or options.member or _PICKLE_SUFFIXES & set(path.suffixes)
        if (
            content.size <= LARGE
            or is_packed
            or not path.is_file()
            or b"\0" in content.read(0, 2**12)
        ):
            return None
    except (OSError, ValueError, InputError):
        return None
    with ThreadPoolExecutor(1) as hashing:
        digest = hashing.submit(content.digest)
        table = read_large_text(content, str(path), options)
    return (table, digest.result()) if table else None


def _format_of(content: bytes) -> tuple[str, Reader | None]:
    if content.startswith((packing.ZIP_MARK, OLD_WORKBOOK_MARK)):
        return "a workbook", read_workbook
    if content.startswith(parquet.MARK) and content.endswith(parquet.MARK):
        return "Parquet", parquet.read_parquet
    if statistical.is_stata(content):
        return "a Stata file", statistical.read_stata
    if content.startswith(statistical.SPSS_MARKS):
        return "an SPSS file", statistical.read_spss
    if content.startswith((statistical.SAS_MARK, statistical.SAS_TRANSPORT_MARK)):
        return "a SAS file", statistical.read_sas
    if r_files.is_r(content):
        return "an R file", r_files.read_r
    return "delimited text", None


@contextmanager
def _explaining_damage(kind: str, source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library reports a damaged file in its own way
        cause = f"this looks like {kind} but cannot be read ({error}). Export it again."
        raise InputError(cause, place=source) from None


def _content(path: Path, key: str) -> bytes:
    try:
        if not path.is_file():
            nearby = [p.name for p in path.parent.glob("*") if p.is_file()]
            hint = f" {suggestion(path.name, nearby)}" if nearby else ""
            cause = f"there is no file {path}. Paths are relative to the config.{hint}"
            raise InputError(cause, key=key)
        require_memory(path.stat().st_size * packing.MEMORY_PER_BYTE, f"reading {path}", key)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}).", key=key) from None
