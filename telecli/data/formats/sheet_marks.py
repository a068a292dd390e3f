"""What calamine does not tell of a sheet: failed and uncalculated cells, and merges in ods."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple
from xml.etree import ElementTree

from telecli.data.raw import NOT_CALCULATED

Cell = tuple[int, int]  # its row and column, from 0
Merge = tuple[Cell, Cell]  # the first and last cell

OLD_WORKBOOK_MARK = b"\xd0\xcf\x11\xe0"
_XLSX_CELL = re.compile(rb"<(?:\w+:)?c (?P<attributes>[^>]*[^/>])>(?P<body>.*?)</(?:\w+:)?c>", re.S)
_REFERENCE = re.compile(rb'\br="([A-Z]+)(\d+)"')
_VALUE = re.compile(rb"<(?:\w+:)?v>(.*?)</", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CALCULATES_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Marks(NamedTuple):
    texts: dict[Cell, str]  # what stands in a cell in place of a value
    merges: list[Merge]


def sheet_marks(content: bytes, sheet: int) -> Marks:
    if content.startswith(OLD_WORKBOOK_MARK):
        return Marks(_xls_errors(content, sheet), [])
    book = zipfile.ZipFile(io.BytesIO(content))
    if part := xlsx_part(book, sheet):
        script_written = bool(_CALCULATES_ON_LOAD.search(book.read("xl/workbook.xml")))
        return Marks(_xlsx_texts(book.read(part), script_written), [])
    if "content.xml" in book.namelist():
        return _ods_marks(book.read("content.xml"), sheet)
    return Marks({}, [])


def xlsx_part(book: zipfile.ZipFile, sheet: int) -> str | None:
    """Where an xlsx file keeps a sheet, or None for another format."""
    if "xl/workbook.xml" not in book.namelist():
        return None
    entry = ElementTree.fromstring(book.read("xl/workbook.xml")).findall(".//{*}sheet")[sheet]
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def column_number(letters: bytes) -> int:
    """`A` is 0, and `AA` 26."""
    return reduce(lambda total, letter: 26 * total + letter - ord("A") + 1, letters, 0) - 1


def _xlsx_texts(markup: bytes, script_written: bool) -> dict[Cell, str]:
    """Libraries store a formula with no result, or with 0, and ask the spreadsheet to calculate."""
    if b't="e"' not in markup and not _FORMULA.search(markup):
        return {}
    texts: dict[Cell, str] = {}
    results: dict[int, dict[Cell, bytes]] = defaultdict(dict)  # of formulas, by column
    for found in _XLSX_CELL.finditer(markup):
        attributes, body = found["attributes"], found["body"]
        failed, computed = b't="e"' in attributes, _FORMULA.search(body)
        if not (failed or computed) or not (reference := _REFERENCE.search(attributes)):
            continue
        cell = (int(reference[2]) - 1, column_number(reference[1]))
        value = stored[1] if (stored := _VALUE.search(body)) else b""
        if failed:
            texts[cell] = value.decode()
        elif not value and b't="str"' not in attributes:  # a formula may well give empty text
            texts[cell] = NOT_CALCULATED
        else:
            results[cell[1]][cell] = value
    for column in results.values():
        if script_written and set(column.values()) == {b"0"}:
            texts |= dict.fromkeys(column, NOT_CALCULATED)
    return texts


def _xls_errors(content: bytes, sheet: int) -> dict[Cell, str]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
    cells = book.sheet_by_index(sheet)
    return {
        (row, column): xlrd.error_text_from_code[cells.cell_value(row, column)]
        for row in range(cells.nrows)
        for column, kind in enumerate(cells.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }


def _ods_marks(markup: bytes, sheet: int) -> Marks:
    marks = Marks({}, [])
    if not any(sign in markup for sign in (b"formula=", b'"error"', b"-spanned=")):
        return marks
    table = ElementTree.fromstring(markup).findall(".//{*}spreadsheet/{*}table")[sheet]
    for (row, column), cell in _ods_cells(table):
        attributes = [(name.rpartition("}")[2], value) for name, value in cell.items()]
        kinds = {value for name, value in attributes if name == "value-type"}
        named, text = dict(attributes), "".join(cell.itertext()).strip()
        if "error" in kinds or ("formula" in named and text.startswith(("#", "Err:"))):
            marks.texts[row, column] = text
        elif "formula" in named and not kinds and not len(cell):
            marks.texts[row, column] = NOT_CALCULATED
        rows, columns = (
            int(named.get(f"number-{axis}-spanned", 1)) for axis in ("rows", "columns")
        )
        if rows * columns > 1:
            marks.merges.append(((row, column), (row + rows - 1, column + columns - 1)))
    return marks


def _ods_cells(table: ElementTree.Element) -> Iterator[tuple[Cell, ElementTree.Element]]:
    """Those that hold anything. A run of like rows or cells is written once, with its length."""
    row = 0
    for line in table.iterfind(".//{*}table-row"):
        height, column = _repeats(line, "rows"), 0
        for cell in line:
            width = _repeats(cell, "columns")
            if len(cell) or any(name.endswith("}formula") for name in cell.attrib):
                for down in range(height):
                    yield from (((row + down, column + across), cell) for across in range(width))
            column += width
        row += height


def _repeats(element: ElementTree.Element, axis: str) -> int:
    counts = (value for name, value in element.items() if name.endswith(f"number-{axis}-repeated"))
    return int(next(counts, 1))
