"""Compressed files and zip archives."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from telecli.errors import InputError, listing, suggestion
from telecli.resources import available_memory

MEMORY_PER_BYTE = 6  # text, its cells and their numbers are held together
ZIP_MARK = b"PK\x03\x04"
_PIECE = 2**24
_COMPRESSIONS: dict[str, tuple[re.Pattern[bytes], Callable[[io.BytesIO], Any]]] = {
    "gzip": (re.compile(rb"\x1f\x8b"), gzip.open),
    "bzip2": (re.compile(rb"BZh\d1AY&SY"), bz2.open),
    "xz": (re.compile(rb"\xfd7zXZ\0"), lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "content.xml"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


def decompressed(content: bytes, source: str) -> bytes:
    for name, (mark, opened) in _COMPRESSIONS.items():
        if mark.match(content):
            return _unpacked(lambda: opened(io.BytesIO(content)), name, source)  # noqa: B023
    return content


def is_archive(content: bytes) -> bool:
    """A workbook is a zip file too, but not an archive of tables."""
    if not content.startswith(ZIP_MARK) or not zipfile.is_zipfile(io.BytesIO(content)):
        return False
    return not _WORKBOOK_PARTS & set(zipfile.ZipFile(io.BytesIO(content)).namelist())


def archive_member(content: bytes, wanted: str | None, source: str) -> tuple[bytes, str]:
    """The content and name of one file in a zip archive."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = [
        entry.filename
        for entry in archive.infolist()
        if not entry.is_dir()
        and not any(
            step.startswith((".", "__MACOSX")) for step in PurePosixPath(entry.filename).parts
        )
    ]
    name = chosen_member(names, wanted, source, "file")
    if archive.getinfo(name).flag_bits & 1:
        raise InputError("the archive has a password. Unzip it, and give that file.", place=source)
    return _unpacked(lambda: archive.open(name), "zip", source), name


def chosen_member(names: list[str], wanted: str | None, source: str, kind: str) -> str:
    if not names:
        raise InputError(f"it holds no {kind}. Check the path.", place=source)
    if wanted is None and len(names) > 1:
        cause = f"it holds {listing(names)}. Say which {kind} to read with the table's `member`."
        raise InputError(cause, place=source)
    if wanted is not None and wanted not in names:
        raise InputError(
            f"it holds no {kind} `{wanted}`. {suggestion(wanted, names)}", place=source
        )
    return names[0] if wanted is None else wanted


def _unpacked(opened: Callable[[], Any], kind: str, source: str) -> bytes:
    limit, pieces = available_memory() // MEMORY_PER_BYTE, []
    try:
        with opened() as file:
            while piece := file.read(_PIECE):
                pieces.append(piece)
                if len(pieces) * _PIECE > limit:
                    cause = "unpacked, it is too large for this job's memory."
                    raise InputError(cause, place=source)
    except _DAMAGE as error:
        cause = f"the {kind} file is damaged ({error}). Copy it again, or unpack it first."
        raise InputError(cause, place=source) from None
    return b"".join(pieces)
