"""Digests that stay the same when git, or an editor, changes only a text file's line endings."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

LF, CRLF = b"\n", b"\r\n"
_PIECE = 2**22
_HEAD = 2**13  # git takes a file for binary if its start holds a zero byte


def with_lf(content: bytes) -> bytes:
    return content.replace(CRLF, LF).replace(b"\r", LF) if b"\r" in content else content


def text_digest(content: bytes) -> str:
    return hashlib.sha256(with_lf(content)).hexdigest()


def digest_with(ending: bytes, path: Path, own_digest: str) -> str:
    """The SHA-256 that a file would have with these line endings. Only text has any."""
    if not path.is_file():
        return own_digest
    with path.open("rb") as file:
        if b"\0" in file.read(_HEAD):
            return own_digest
    if ending == LF and not any(b"\r" in piece for piece in _pieces(path)):
        return own_digest
    digest = hashlib.sha256()
    for piece in _pieces(path):
        digest.update(with_lf(piece).replace(LF, ending))
    return digest.hexdigest()


def _pieces(path: Path) -> Iterator[bytes]:
    """None ends between the two bytes of a CRLF."""
    with path.open("rb") as file:
        while piece := file.read(_PIECE):
            while piece.endswith(b"\r") and (following := file.read(1)):
                piece += following
            yield piece
