"""A large text file, of which only the columns in use are ever read.

It is cut into pieces at line ends, and the pieces are parsed on all cores. A column of plain
numbers is converted piece by piece, so its text is never held whole. The values are those that
`delimited.py` would give; a file that is in any way irregular is left to it.

Checking the rows takes half the time of reading them, so a file of modest size is read whole in
that pass, while JAX is still loading.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from telecli.config.base import Source
from telecli.data.delimited import read_delimited
from telecli.data.numbers import starts_with_decimals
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
_LOWER_CASE = 0x20  # the bit that makes an ASCII letter so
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
    first_row: int = 0
    rows: int = 0


class _Look(NamedTuple):
    """What a column's first rows show."""

    is_plain: bool  # they hold numbers that need no closer look
    has_point: bool  # 1.234 is certainly a decimal


@dataclass(frozen=True)
class DeferredColumns:
    content: Bytes
    pieces: Sequence[_Piece]
    names: Sequence[str]  # by position; "" where a column has none
    separator: str
    head: pd.DataFrame  # the first rows, as text
    lines: pd.RangeIndex
    decimal: str | None
    is_ascii: bool = True
    ahead: dict[int, pa.Table] = field(default_factory=dict)  # by piece, until it is first read
    looks: dict[str, _Look] = field(default_factory=dict)  # by header

    def read(self, wanted: Mapping[str, bool]) -> dict[str, pd.Series]:
        """`wanted` gives, by header, whether numbers will do in place of the column's text."""
        require_memory(_BYTES_PER_CELL * len(wanted) * len(self.lines), "this table's columns")
        plain = [header for header, ok in wanted.items() if ok and self._look(header).is_plain]
        numbers = {header: np.empty(len(self.lines)) for header in plain}
        with_point = {header for header in plain if self._look(header).has_point}

        def of_piece(piece: _Piece) -> dict[str, Any]:
            texts = {}
            if (table := self._read_ahead(piece, list(wanted), with_point)) is None:
                content = self.content.read(piece.start, piece.stop)
                table = self._parse_typed(content, list(wanted), numbers, with_point)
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

    def decimal_columns(self) -> list[str]:
        return [header for header in self.head if all(self._look(header))]

    def _read_ahead(self, piece: _Piece, headers: list[str], numbers: Set[str]) -> pa.Table | None:
        """None if there is none, or if it has lost the text of a column that is not `numbers`."""
        if (whole := self.ahead.pop(piece.start, None)) is None:
            return None
        table = whole.select([str(self.names.index(header)) for header in headers])
        kinds = zip(headers, table.schema.types, strict=True)
        return table if all(h in numbers or kind != pa.float64() for h, kind in kinds) else None

    def _look(self, header: str) -> _Look:
        if header not in self.looks:
            cells = self.head[header]
            has_point = self.decimal == "." or starts_with_decimals(cells)
            numbers = None if self.decimal == "," else _plain_numbers(pa.array(cells), has_point)
            self.looks[header] = _Look(numbers is not None, has_point)
        return self.looks[header]

    def _parse_typed(
        self, content: bytes, headers: list[str], numbers: Iterable[str], with_point: Set[str]
    ) -> pa.Table:
        """With the `numbers` converted as they are parsed, unless one of their cells is text."""
        if not _may_hold_hexadecimals(content):
            types = {h: pa.float64() if h in with_point else pa.int64() for h in numbers}
            with suppress(pa.ArrowInvalid):
                return self._parse(content, headers, types)
        return self._parse(content, headers, {})

    def _parse(self, content: bytes, headers: Sequence[str], types: Mapping[str, Any]) -> pa.Table:
        """Columns without one of the `types` are text."""
        positions = {
            str(self.names.index(header)): types.get(header, pa.large_string())
            for header in headers
        }
        return arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(len(self.names)))),
                use_threads=False,
                block_size=len(content) + 1,
            ),
            arrow_csv.ParseOptions(delimiter=self.separator),
            arrow_csv.ConvertOptions(
                column_types=positions, include_columns=list(positions), null_values=[""]
            ),
        )

    def checked(self, piece: _Piece, decimals: Sequence[str] = ()) -> tuple[int, bool] | None:
        """The piece's rows and whether it is ASCII, or None unless each line is one full row.

        Given the columns of `decimals`, it also reads ahead.
        """
        content = self.content.read(piece.start, piece.stop)
        quoted_oddly = b'"' in content and (
            content.count(b'"') % 2 or f'{self.separator} "'.encode() in content
        )
        if b"\0" in content or quoted_oddly:
            return None
        try:
            if not (is_ascii := content.isascii()):
                content.decode()  # which fails unless it is UTF-8
            first = self._first_column(piece, content, decimals)
            if not pc.all(pc.utf8_length(pc.utf8_trim_whitespace(first)).cast(pa.bool_())).as_py():
                cells = self._parse(content, list(filter(None, self.names)), {}).columns
                joined = pc.binary_join_element_wise(*cells, pa.scalar("", pa.large_string()))
                if pc.any(pc.equal(pc.utf8_trim_whitespace(joined), "")).as_py():
                    return None  # an empty row
        except (pa.ArrowInvalid, UnicodeDecodeError):
            return None
        # Unlike `count`, this leaves Python's lock free.
        lines = int(np.count_nonzero(np.frombuffer(content, np.uint8)[:-1] == ord("\n"))) + 1
        return (lines, is_ascii) if lines == len(first) else None

    def _first_column(self, piece: _Piece, content: bytes, decimals: Sequence[str]) -> Any:
        headers = list(filter(None, self.names))
        if decimals:
            types = {header: pa.float64() for header in decimals if header != headers[0]}
            with suppress(pa.ArrowInvalid):
                self.ahead[piece.start] = self._parse(content, headers, types)
                return self.ahead[piece.start].column(0)
        return self._parse(content, headers[:1], {}).column(0)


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
    pieces = _pieces(content, len(start) - len(body))
    columns = DeferredColumns(
        content, pieces, names, separator, head.cells, pd.RangeIndex(0), options.decimal
    )
    decimals = columns.decimal_columns() if content.size <= _MOST_READ_AHEAD else []
    check = partial(columns.checked, decimals=decimals)
    found = map_on_threads(check, pieces, cores_to_spare=1 if decimals else 0)
    if not all(found):
        return None
    counts, plain = zip(*filter(None, found), strict=True)
    firsts = np.cumsum([0, *counts]).tolist()
    pieces = [
        p._replace(first_row=first, rows=n)
        for p, first, n in zip(pieces, firsts, counts, strict=False)
    ]
    lines = pd.RangeIndex(header_line + 1, header_line + 1 + firsts[-1])
    columns = replace(columns, pieces=pieces, lines=lines, is_ascii=all(plain))
    return replace(head, cells=pd.DataFrame(index=lines), deferred=columns)


def _names_by_position(line: bytes, separator: str, headers: list[str]) -> list[str] | None:
    """The header's cells, with "" for unnamed columns. None if they cannot simply be split."""
    text = line.decode("utf-8-sig", "replace")
    names = [name.strip().strip('"').strip() for name in text.split(separator)]
    return names if list(filter(None, names)) == headers else None


def _pieces(content: Bytes, start: int) -> list[_Piece]:
    tail = content.read(max(start, content.size - _HEAD), content.size)
    end = content.size - (len(tail) - len(tail.rstrip(b"\r\n")))
    pieces = []
    while start < end:
        stop = _end_of_line(content, start + _PIECE, end)
        pieces.append(_Piece(start, stop))
        start = stop
    return pieces


def _end_of_line(content: Bytes, start: int, end: int) -> int:
    for length in (_USUAL_LINE, _HEAD):
        if start < end and b"\n" in (text := content.read(start, min(start + length, end))):
            return start + text.index(b"\n") + 1
    return end


def _may_hold_hexadecimals(content: bytes) -> bool:
    """Arrow would take `0x1F` for an integer."""
    characters = np.frombuffer(content, np.uint8)
    is_x = (characters[1:] | _LOWER_CASE) == ord("x")
    return bool((is_x & (characters[:-1] == ord("0"))).any())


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
