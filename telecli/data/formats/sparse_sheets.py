"""Closes the gaps in an xlsx sheet with a stray cell far from its data.

calamine holds every cell of the rectangle around a sheet's values, which one such cell can make
billions.
"""

import io
import re
import zipfile
from typing import NamedTuple

from telecli.data.formats.packing import ZIP_MARK
from telecli.data.formats.sheet_marks import column_number, xlsx_part

_ROW = re.compile(rb'(<(?:\w+:)?row (?:[^>]*? )?r=")(\d+)')
_CELL = re.compile(rb'(<(?:\w+:)?c (?:[^>]*? )?r=")([A-Z]+)(\d+)')
_FAR_COLUMN = re.compile(rb' r="[A-Z]{3}\d')
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
_ROWS_PER_BYTE = 0.1  # a row with a value takes at least 30 bytes of markup


class Packed(NamedTuple):
    content: bytes
    rows: list[int]  # where each row of the packed sheet was, from 0
    columns: list[int]


def packed(content: bytes, sheet: int) -> Packed | None:
    """The workbook with that sheet's unused rows and columns taken out, or None if it has few."""
    if not content.startswith(ZIP_MARK):
        return None
    book = zipfile.ZipFile(io.BytesIO(content))
    if (part := xlsx_part(book, sheet)) is None:
        return None
    markup = book.read(part)
    ends = [int(number) for _, number in _ROW.findall(markup[-(2**20) :])]
    far_down = max(ends, default=0) > _ROWS_PER_BYTE * len(markup)
    if not far_down and not _FAR_COLUMN.search(markup):
        return None
    cells = _CELL.findall(markup)
    rows = {int(number) for _, number in _ROW.findall(markup)} | {int(n) for *_, n in cells}
    columns = {column_number(letters) for letters in {letters for _, letters, _ in cells}}
    for first, _, last, _ in _MERGE.findall(markup):
        columns |= {column_number(first), column_number(last)}
    new_row = {old: new for new, old in enumerate(sorted(rows), start=1)}
    new_column = {old: _letters(new) for new, old in enumerate(sorted(columns))}
    markup = _ROW.sub(lambda row: b"%b%d" % (row[1], new_row[int(row[2])]), markup)
    markup = _CELL.sub(
        lambda cell: (
            b"%b%b%d" % (cell[1], new_column[column_number(cell[2])], new_row[int(cell[3])])
        ),
        markup,
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in book.namelist():
            copy.writestr(name, markup if name == part else book.read(name))
    return Packed(file.getvalue(), [row - 1 for row in sorted(rows)], sorted(columns))


def _letters(column: int) -> bytes:
    first, last = divmod(column, 26)
    return (_letters(first - 1) if first else b"") + bytes([ord("A") + last])
