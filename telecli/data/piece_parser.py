"""Parses and checks one piece of a large text file, in Arrow, which leaves Python's lock free."""

from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

_LOWER_CASE = 0x20  # the bit that makes an ASCII letter so


class Checked(NamedTuple):
    """A piece in which each line is one full row."""

    rows: int
    is_ascii: bool
    cells: pa.Table | None  # if it was read whole


@dataclass(frozen=True)
class PieceParser:
    names: Sequence[str]  # by position; "" where a column has none
    separator: str

    def parse(self, content: bytes, headers: Sequence[str], types: Mapping[str, Any]) -> pa.Table:
        """Columns without one of the `types` are text."""
        positions = {
            str(self.names.index(header)): types.get(header, pa.large_string())
            for header in headers
        }
        table = arrow_csv.read_csv(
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
        return table.rename_columns(list(headers))

    def parse_typed(
        self, content: bytes, headers: list[str], numbers: Iterable[str], with_point: Set[str]
    ) -> pa.Table:
        """With the `numbers` converted as they are parsed, unless one of their cells is text."""
        if not _may_hold_hexadecimals(content):
            types = {h: pa.float64() if h in with_point else pa.int64() for h in numbers}
            with suppress(pa.ArrowInvalid):
                return self.parse(content, headers, types)
        return self.parse(content, headers, {})

    def checked(self, content: bytes, decimals: Sequence[str]) -> Checked | None:
        """None if the piece is irregular. Given some columns of `decimals`, it is read whole."""
        quoted_oddly = b'"' in content and (
            content.count(b'"') % 2 or f'{self.separator} "'.encode() in content
        )
        if b"\0" in content or quoted_oddly:
            return None
        headers = list(filter(None, self.names))
        try:
            if not (is_ascii := content.isascii()):
                content.decode()  # which fails unless it is UTF-8
            whole = self._whole(content, headers, decimals) if decimals else None
            first = (self.parse(content, headers[:1], {}) if whole is None else whole).column(0)
            if _has_blanks(first) and _has_blanks(self._joined_cells(content, headers)):
                return None  # an empty row
        except (pa.ArrowInvalid, UnicodeDecodeError):
            return None
        # Unlike `count`, this leaves Python's lock free.
        lines = int(np.count_nonzero(np.frombuffer(content, np.uint8)[:-1] == ord("\n"))) + 1
        return Checked(lines, is_ascii, whole) if lines == len(first) else None

    def _whole(
        self, content: bytes, headers: list[str], decimals: Sequence[str]
    ) -> pa.Table | None:
        """The first column stays text, to be checked. None if some decimal is no number."""
        types = {header: pa.float64() for header in decimals if header != headers[0]}
        try:
            return self.parse(content, headers, types)
        except pa.ArrowInvalid:
            return None

    def _joined_cells(self, content: bytes, headers: list[str]) -> Any:
        cells = self.parse(content, headers, {}).columns
        return pc.binary_join_element_wise(*cells, pa.scalar("", pa.large_string()))


def _has_blanks(text: Any) -> bool:
    return bool(pc.any(pc.equal(pc.utf8_trim_whitespace(text), "")).as_py())


def _may_hold_hexadecimals(content: bytes) -> bool:
    """Arrow would take `0x1F` for an integer."""
    characters = np.frombuffer(content, np.uint8)
    is_x = (characters[1:] | _LOWER_CASE) == ord("x")
    return bool((is_x & (characters[:-1] == ord("0"))).any())
