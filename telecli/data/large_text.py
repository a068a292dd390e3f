"""A large text file, of which only the columns in use are ever read.

It is cut into pieces at line ends, and the pieces are parsed on all cores. A column of plain
numbers is converted piece by piece, so its text is never held whole. The values are those that
`delimited.py` would give; a file that is in any way irregular is left to it.

Checking the rows takes half the time of reading them, so a file of modest size is read whole in
that pass, while JAX is still loading.
"""

import hashlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telecli.config.base import Source
from telecli.data.delimited import read_delimited
from telecli.data.numbers import starts_with_decimals
from telecli.data.piece_parser import PieceParser
from telecli.data.raw import RawTable
from telecli.errors import InputError
from telecli.messages import collect_warnings
from telecli.resources import map_on_threads, require_memory

LARGE = 2**23  # bytes
_MOST_READ_AHEAD = 2**25
_PIECE = 2**21
_HEAD = 2**18  # enough to find the header, and to see how numbers are written
_USUAL_LINE = 2**12
_SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|"}
_BYTES_PER_CELL = 24  # the value, and the copies that checking it makes


@dataclass(frozen=True)
class Bytes:
    """A file's content, on the disk or already in memory."""

    size: int
    path: Path | None = None
    modified: int = 0
    content: bytes = b""

    @classmethod
    def of_file(cls, path: Path) -> "Bytes":
        status = path.stat()
        return cls(status.st_size, path.resolve(), status.st_mtime_ns)

    def read(self, start: int, stop: int) -> bytes:
        if self.path is None:
            return self.content[start:stop]
        try:
            if Bytes.of_file(self.path) == self:
                with self.path.open("rb") as file:
                    file.seek(start)
                    return file.read(stop - start)
        except OSError:
            pass
        cause = "the file changed or went away while it was being read. Run the command again."
        raise InputError(cause, place=str(self.path))

    def digest(self) -> str:
        digest = hashlib.sha256()
        for start in range(0, self.size, _PIECE):
            digest.update(self.read(start, start + _PIECE))
        return digest.hexdigest()

    def __reduce__(self) -> tuple:
        """A worker may have no access to our disk."""
        return Bytes, (self.size, None, 0, self.read(0, self.size))


class _Piece(NamedTuple):
    start: int
    stop: int
    first_row: int
    rows: int


class _Look(NamedTuple):
    """What a column's first rows show."""

    is_plain: bool  # they hold numbers that need no closer look
    has_point: bool  # 1.234 is certainly a decimal

    @classmethod
    def of(cls, cells: pd.Series, decimal: str | None) -> "_Look":
        has_point = decimal == "." or starts_with_decimals(cells)
        is_plain = decimal != "," and _plain_numbers(pa.array(cells), has_point) is not None
        return cls(is_plain, has_point)


@dataclass
class _ReadAhead:
    """The cells that were parsed as the file was checked. Each column is let go once it is used."""

    by_piece: dict[_Piece, pa.Table] = field(default_factory=dict)

    def take(self, piece: _Piece, headers: list[str], numbers: Set[str]) -> pa.Table | None:
        """None unless all are at hand, and those that are not `numbers` still as text."""
        table = self.by_piece.get(piece)
        if table is None or not set(headers) <= set(table.column_names):
            return None
        self.by_piece[piece] = table.drop_columns(headers)
        is_lost = any(table[h].type == pa.float64() for h in headers if h not in numbers)
        return None if is_lost else table.select(headers)

    def __reduce__(self) -> tuple:
        """A worker gets the file's bytes anyway."""
        return _ReadAhead, ()


@dataclass(frozen=True)
class DeferredColumns:
    content: Bytes
    pieces: Sequence[_Piece]
    parser: PieceParser
    head: pd.DataFrame  # the first rows, as text
    looks: Mapping[str, _Look]  # by header
    lines: pd.RangeIndex
    is_ascii: bool
    ahead: _ReadAhead

    def read(self, wanted: Mapping[str, bool]) -> dict[str, pd.Series]:
        """`wanted` gives, by header, whether numbers will do in place of the column's text."""
        require_memory(_BYTES_PER_CELL * len(wanted) * len(self.lines), "this table's columns")
        plain = [header for header, ok in wanted.items() if ok and self.looks[header].is_plain]
        numbers = {header: np.empty(len(self.lines)) for header in plain}
        with_point = {header for header in plain if self.looks[header].has_point}

        def of_piece(piece: _Piece) -> dict[str, Any]:
            texts = {}
            if (table := self.ahead.take(piece, list(wanted), with_point)) is None:
                content = self.content.read(piece.start, piece.stop)
                table = self.parser.parse_typed(content, list(wanted), numbers, with_point)
            for header, cells in zip(wanted, table.columns, strict=True):
                if header not in numbers:
                    texts[header] = pc.utf8_trim_whitespace(cells).chunks
                elif (values := _plain_numbers(cells, header in with_point)) is None:
                    texts[header] = None
                else:
                    numbers[header][piece.first_row : piece.first_row + piece.rows] = values
            return texts

        parts = map_on_threads(of_piece, self.pieces)
        irregular = [header for header in numbers if any(header in part for part in parts)]
        columns = {h: pd.Series(v, self.lines, name=h, copy=False) for h, v in numbers.items()}
        for header in (header for header in wanted if header not in numbers):
            text = pa.chunked_array([chunk for part in parts for chunk in part[header]])
            text = text if self.is_ascii else pc.utf8_normalize(text, "NFC")
            columns[header] = pd.Series(pd.array(text, "str"), self.lines, name=header)
        return columns | (self.read(dict.fromkeys(irregular, False)) if irregular else {})


def read_large_text(content: Bytes, source: str, options: Source) -> RawTable | None:
    """None unless it is UTF-8 text with one full row on every line."""
    start = content.read(0, _HEAD)
    start = start[: start.rfind(b"\n") + 1]
    try:
        with collect_warnings(muted=True) as warnings:
            head = read_delimited(start, source, options)
    except InputError:
        return None
    separator = _SEPARATORS.get(head.facts["separator"])
    headers, header_line = list(head.cells.columns), int(head.facts["header"].split()[1])
    unicode = head.facts["encoding"].lower().replace("_", "-") in ("utf-8", "utf8", "utf-8-sig")
    if warnings or not separator or not unicode or len(set(headers)) < len(headers):
        return None
    *above, body = start.split(b"\n", header_line)
    names = _names_by_position(above[-1], separator, headers)
    if names is None or head.cells.empty:
        return None
    looks = {header: _Look.of(head.cells[header], options.decimal) for header in headers}
    decimals = [header for header, look in looks.items() if look.is_plain and look.has_point]
    reads_ahead = bool(decimals) and content.size <= _MOST_READ_AHEAD
    parser, cuts = PieceParser(names, separator), _cuts(content, len(start) - len(body))
    found = map_on_threads(
        lambda cut: parser.checked(content.read(*cut), decimals if reads_ahead else ()),
        cuts,
        cores_to_spare=1 if reads_ahead else 0,
    )
    pieces, ahead, rows = [], _ReadAhead(), 0
    for cut, checked in zip(cuts, found, strict=True):
        if checked is None:
            return None
        pieces.append(_Piece(*cut, rows, checked.rows))
        rows += checked.rows
        if checked.cells is not None:
            ahead.by_piece[pieces[-1]] = checked.cells
    lines = pd.RangeIndex(header_line + 1, header_line + 1 + rows)
    is_ascii = all(checked and checked.is_ascii for checked in found)
    columns = DeferredColumns(content, pieces, parser, head.cells, looks, lines, is_ascii, ahead)
    return replace(head, cells=pd.DataFrame(index=lines), deferred=columns)


def _names_by_position(line: bytes, separator: str, headers: list[str]) -> list[str] | None:
    """The header's cells, with "" for unnamed columns. None if they cannot simply be split."""
    text = line.decode("utf-8-sig", "replace")
    names = [name.strip().strip('"').strip() for name in text.split(separator)]
    return names if list(filter(None, names)) == headers else None


def _cuts(content: Bytes, start: int) -> list[tuple[int, int]]:
    """Where each piece starts and stops."""
    tail = content.read(max(start, content.size - _HEAD), content.size)
    end = content.size - (len(tail) - len(tail.rstrip(b"\r\n")))
    cuts = []
    while start < end:
        stop = _end_of_line(content, start + _PIECE, end)
        cuts.append((start, stop))
        start = stop
    return cuts


def _end_of_line(content: Bytes, start: int, end: int) -> int:
    for length in (_USUAL_LINE, _HEAD):
        if start < end and b"\n" in (text := content.read(start, min(start + length, end))):
            return start + text.index(b"\n") + 1
    return end


def _plain_numbers(cells: Any, with_point: bool) -> np.ndarray | None:
    """With NaN for blanks, or None if some cell needs a closer look."""
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return _if_finite(cells)
    blank = pc.equal(cells, "")
    has_blanks = pc.any(blank).as_py()
    if not with_point and pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    try:
        known = pc.if_else(blank, None, cells) if has_blanks else cells
        return _if_finite(pc.cast(known, pa.float64()))
    except pa.ArrowInvalid:
        return None


def _if_finite(numbers: Any) -> np.ndarray | None:
    if pc.all(pc.is_finite(numbers)).as_py() is False:
        return None
    return np.asarray(numbers.to_numpy(zero_copy_only=False), float)
