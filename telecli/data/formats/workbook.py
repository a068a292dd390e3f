"""One sheet of a workbook."""

import io
import zipfile
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Any

import pandas as pd

from telecli.config.base import Source
from telecli.data.formats.sheet_marks import OLD_WORKBOOK_MARK, Merge, sheet_marks
from telecli.data.formats.sparse_sheets import packed
from telecli.data.raw import HEADER_SEARCH_ROWS, RawTable, cell_text, find_header, tidy
from telecli.errors import InputError, listing, suggestion
from telecli.messages import warn
from telecli.resources import require_memory

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


@dataclass
class _Grid:
    """A sheet's rows that hold anything. Rows and columns have the sheet's numbers, from 0."""

    rows: dict[int, list[Any]]
    columns: list[int]

    def put(self, row: int, column: int, value: Any) -> None:
        place = bisect_left(self.columns, column)
        if self.columns[place : place + 1] != [column]:
            self.columns.insert(place, column)
            for values in self.rows.values():
                values.insert(place, "")
        self.rows.setdefault(row, [""] * len(self.columns))[place] = value

    def span(self, first: int, last: int) -> range:
        return range(bisect_left(self.columns, first), bisect_right(self.columns, last))


def read_workbook(file: io.BytesIO, source: str, options: Source) -> RawTable:
    from python_calamine import CalamineWorkbook

    content = file.getvalue()
    if content.startswith(OLD_WORKBOOK_MARK) and _ENCRYPTED in content:
        raise InputError("the workbook has a password. Save a copy without one.", place=source)
    if zipfile.is_zipfile(file):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        require_memory(3 * unpacked, f"reading {source}")
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheet = _chosen_sheet(workbook.sheets_metadata, options.sheet, source)
    source = f"{source}, sheet {sheet}"
    grid, merges = _grid(content, workbook, sheet)
    searched = range(HEADER_SEARCH_ROWS + (options.header_row or 0))
    first_rows = [[cell_text(value) for value in grid.rows.get(n, ())] for n in searched]
    header = find_header(first_rows, source, options.header_row, options.skip_rows)
    _fill_merged(grid, merges, header)
    names = [cell_text(value) for value in grid.rows[header]]
    body = {n + 1: grid.rows[n] for n in sorted(grid.rows) if n > header}
    texts = [[cell_text(value) for value in row] for row in body.values()]
    cells = tidy(pd.DataFrame(texts, list(body), names, dtype="str"))
    skipped = cells.index.isin(options.skip_rows)
    data = [body[number] for number in cells.index[~skipped]]
    named = [position for position, name in enumerate(names) if name]
    for n, position in enumerate(named):  # true numbers are not subject to the `decimal` key
        if all(type(row[position]) is float or row[position] == "" for row in data):
            numbers = cells.iloc[:, n].mask(skipped, "").replace("", "nan")
            cells.isetitem(n, numbers.astype(object).astype(float))
    return RawTable(
        source, cells, {"format": "workbook", "sheet": sheet, "header": f"row {header + 1}"}
    )


def _chosen_sheet(sheets: list[Any], wanted: str | None, source: str) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    tables = [sheet for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in tables]
    if wanted is not None:
        if wanted not in names:
            chart = any(sheet.name == wanted for sheet in sheets)
            cause = (
                f"`{wanted}` is a chart, not a table" if chart else f"there is no sheet `{wanted}`"
            )
            raise InputError(f"{cause}. {suggestion(wanted, names)}", place=source)
        return wanted
    visible = [sheet.name for sheet in tables if sheet.visible == SheetVisibleEnum.Visible]
    if not visible:
        cause = f"no visible sheet holds a table. Give a hidden one as `sheet`: {listing(names)}."
        raise InputError(cause, place=source)
    if hidden := names[: names.index(visible[0])]:
        warn(
            f"{source}: {listing(hidden)} is hidden, so the first visible sheet, `{visible[0]}`, "
            "is read. Give the table's `sheet` to confirm."
        )
    return visible[0]


def _grid(content: bytes, workbook: Any, name: str) -> tuple[_Grid, list[Merge]]:
    position = workbook.sheet_names.index(name)
    closed = packed(content, position)
    if closed:
        workbook = type(workbook).from_filelike(io.BytesIO(closed.content))
    sheet = workbook.get_sheet_by_name(name)
    values = sheet.to_python(skip_empty_area=False)
    width = len(values[0]) if values else 0
    numbers = closed.rows if closed else range(len(values))
    rows = {n: row for n, row in zip(numbers, values, strict=False) if row.count("") < width}
    grid = _Grid(rows, closed.columns[:width] if closed else list(range(width)))
    marks = sheet_marks(content, position)
    for (row, column), text in marks.texts.items():
        grid.put(row, column, text)
    return grid, [*(sheet.merged_cell_ranges or ()), *marks.merges]


def _fill_merged(grid: _Grid, merges: list[Merge], header: int) -> None:
    """A merged cell's value holds in every row and column that it covers.

    Titles and footnotes, which are all that their rows hold, stay in their first cell. So does a
    header merged across columns, which does not say which of them it names.
    """
    own_rows = sorted(grid.rows)
    for (top, left), (bottom, right) in merges:
        span = grid.span(left, right)
        if bottom < header or top not in grid.rows or not span:
            continue
        value = grid.rows[top][span[0]]
        if top <= header:
            grid.rows[header][span[0]] = value
            continue
        for row in own_rows[bisect_left(own_rows, top) : bisect_right(own_rows, bottom)]:
            values = grid.rows[row]
            if any(cell != "" for cell in (*values[: span.start], *values[span.stop :])):
                values[span.start : span.stop] = [value] * len(span)
