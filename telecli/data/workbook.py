"""One sheet of a workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from telecli.config.base import Source
from telecli.data.raw import HEADER_SEARCH_ROWS, RawTable, cell_text, find_header, tidy
from telecli.errors import InputError, suggestion
from telecli.resources import require_memory

_ERROR_CELL = re.compile(
    rb'<c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"[^>]*>.*?<v>(.*?)</v>', re.DOTALL
)


def read_workbook(file: io.BytesIO, source: str, options: Source) -> RawTable:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(file):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        require_memory(3 * unpacked, f"reading {source}")
    file.seek(0)
    workbook = CalamineWorkbook.from_filelike(file)
    sheet = workbook.sheet_names[0] if options.sheet is None else options.sheet
    if sheet not in workbook.sheet_names:
        hint = suggestion(sheet, workbook.sheet_names)
        raise InputError(f"there is no sheet `{sheet}`. {hint}", place=source)
    source = f"{source}, sheet {sheet}"
    values = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    for number, column, error in _error_cells(file, workbook.sheet_names.index(sheet)):
        values += [[] for _ in range(number + 1 - len(values))]
        values[number] += [""] * (column + 1 - len(values[number]))
        values[number][column] = error
    width = max(map(len, values), default=0)
    values = [[*row, *[""] * (width - len(row))] for row in values]
    rows = [[cell_text(value) for value in row] for row in values]
    searched = rows[: HEADER_SEARCH_ROWS + (options.header_row or 0)]
    above = find_header(searched, source, options.header_row)
    cells = pd.DataFrame(rows[above + 1 :], columns=rows[above], dtype="str")
    cells = tidy(cells.set_axis(np.arange(len(cells)) + above + 2))
    named = [position for position, name in enumerate(rows[above]) if name]
    for n, position in enumerate(named):  # true numbers are not subject to the `decimal` key
        if all(type(row[position]) is float or row[position] == "" for row in values[above + 1 :]):
            cells.isetitem(n, cells.iloc[:, n].replace("", "nan").astype(object).astype(float))
    return RawTable(source, cells, {"format": "workbook", "header": f"row {above + 1}"})


def _error_cells(file: io.BytesIO, sheet: int) -> Iterator[tuple[int, int, str]]:
    """Row, column and text of each #DIV/0! and the like, which calamine reads as blank."""
    if (
        not zipfile.is_zipfile(file)
        or "xl/workbook.xml" not in (book := zipfile.ZipFile(file)).namelist()
    ):
        return
    entry = ElementTree.fromstring(book.read("xl/workbook.xml")).findall(".//{*}sheet")[sheet]
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    content = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for letters, row, text in _ERROR_CELL.findall(content) if b't="e"' in content else ():
        column = reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)
        yield int(row) - 1, column - 1, text.decode()
