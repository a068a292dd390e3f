"""Delimited text: finds the encoding, the separator and the header, and keeps line numbers."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from telecli.config.base import Source
from telecli.data.raw import HEADER_SEARCH_ROWS, RawTable, find_header, tidy
from telecli.errors import InputError
from telecli.messages import warn
from telecli.resources import allowed_threads

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "pipe", " ": "space"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A word with no Latin letter, or a byte that the Western code page lacks.
_NOT_WESTERN = re.compile(
    rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{3,}(?![A-Za-z\x80-\xff])|[\x81\x8d\x8f\x90\x9d]"
)
_PADDING_MARKS = frozenset(' \t\v\f\x1c\x1d\x1e\x1f"')  # quotes may hold any other
_WORTH_THREADS = 2**22  # bytes
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


def read_delimited(content: bytes, source: str, options: Source) -> RawTable:
    text, encoding = _decode(content, source, options.encoding)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    separator = _given_separator(options.separator, source)
    if declared := _EXCEL_SEPARATOR_LINE.match(text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    head = list(
        islice(io.StringIO(text[:2_000_000]), HEADER_SEARCH_ROWS + (options.header_row or 0))
    )
    separator = separator or _detect_separator(head)
    first_rows = [_split(line, separator) for line in head]
    above = find_header(first_rows, source, options.header_row, options.skip_rows)
    body = text.split("\n", above)[-1]
    cells = _parse_regular(body, separator, first_rows[above], above)
    if cells is None:
        cells = _parse_irregular(body, separator, source, above, set(options.skip_rows))
    # Most large files hold no space of any kind, and trimming their cells takes long.
    padded = not body.isascii() or any(mark in body for mark in _PADDING_MARKS - {separator})
    facts = {
        "format": "delimited text",
        "encoding": encoding,
        "separator": SEPARATORS.get(separator, separator),
        "header": f"line {above + 1}",
    }
    return RawTable(source, tidy(cells, padded=padded), facts, row_word="line")


def _decode(content: bytes, source: str, encoding: str | None) -> tuple[str, str]:
    encoding = encoding or _detect_encoding(content, source)
    try:
        text = content.decode(encoding)
    except LookupError:
        cause = f"`encoding: {encoding}` is not a known encoding. Try `utf-8` or `cp1252`."
        raise InputError(cause, place=source) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"the text is not {encoding}. Give the table's `encoding`, or save it as UTF-8."
        raise InputError(cause, place=f"{source}, line {line}") from None
    if "\0" in text:
        raise InputError(
            "the file holds a NUL byte, so it is damaged or not a table that can be read. Use "
            "delimited text, a workbook, or a Parquet, Stata, SPSS, SAS or R file.",
            place=f"{source}, line {text.count(chr(10), 0, text.index(chr(0))) + 1}",
        )
    return unicodedata.normalize("NFC", text), encoding  # macOS may store é as e and an accent


def _detect_encoding(content: bytes, source: str) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if content.isascii():
        return "utf-8"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("utf-8", "replace")
        if len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd"):
            return "utf-8"  # with a damaged byte, whose line the decoder will name
        guess = _guess_code_page(content)
        if b"\0" not in content:
            warn(
                f"{source} is not UTF-8 and was read as {guess}. Numbers are unaffected; if names "
                "look wrong, give the table's `encoding`."
            )
        return guess
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents inside Latin words give a detector too little to go on, and mean Western.
    if not _NOT_WESTERN.search(content):
        return "cp1252"
    unusual = islice((line for line in content.split(b"\n") if not line.isascii()), 500)
    best = from_bytes(b"\n".join(unusual), cp_exclusion=["utf_16_le", "utf_16_be"]).best()
    return best.encoding if best else "latin-1"


def _given_separator(given: str | None, source: str) -> str | None:
    by_name = {name: mark for mark, name in SEPARATORS.items()} | {"\\t": "\t"}
    separator = by_name.get(given or "", given)
    if separator is not None and (len(separator) != 1 or separator in '"\n\r'):
        raise InputError(
            f"`separator` must be one character or `tab`, not `{given}`.", place=source
        )
    return separator


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _detect_separator(lines: list[str]) -> str:
    """The mark that cuts most lines into the same number of cells."""
    lines = [line for line in lines if line.strip()]

    def agreeing_lines(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # Ties go to the earlier mark, since decimal commas also cut semicolon files evenly.
    best = max("\t;,|", key=agreeing_lines)
    if agreeing_lines(best) > len(lines) / 3:
        return best
    return " " if agreeing_lines(" ") >= max(2, len(lines) - 1) else best


def _parse_regular(body: str, separator: str, names: list[str], above: int) -> pd.DataFrame | None:
    """Arrow's fast reader, for files with one full row on every line."""
    if separator == " " or not separator.isascii():
        return None
    if (quoted := '"' in body) and (f'{separator} "' in body or body.count('"') % 2):
        return None
    content = body.rstrip("\n").encode()
    threaded, usual_threads = len(content) > _WORTH_THREADS, pa.cpu_count()
    positions = [str(n) for n in range(len(names))]
    try:
        pa.set_cpu_count(allowed_threads() if threaded else usual_threads)
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=positions, skip_rows=1, use_threads=threaded),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=quoted),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(positions, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    finally:
        pa.set_cpu_count(usual_threads)
    if table.num_rows != content.count(b"\n"):
        return None
    lines = np.arange(table.num_rows) + above + 2
    return table.to_pandas(use_threads=False).set_axis(names, axis=1).set_axis(lines)


def _parse_irregular(
    body: str, separator: str, source: str, above: int, skipped: set[int]
) -> pd.DataFrame:
    lines = (line.strip(" \t" if separator != "\t" else " ") + "\n" for line in body.split("\n"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows, start = {}, above + 1
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                rows[start] = row
            start = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"the quotes in this row do not pair up ({error}). Close or remove the stray quote.",
            place=f"{source}, line {start}",
        ) from None
    names = rows.pop(min(rows))
    # Between commas, a cell too many may be an unquoted 25,000; R quotes its row names.
    could_be_r = separator != "," or body.partition("\n")[2].startswith('"')
    if could_be_r and _has_row_names(list(rows.values()), len(names)):
        names = ["", *names]
    _check_widths({n: row for n, row in rows.items() if n not in skipped}, len(names), source)
    padded = [(row + [""] * len(names))[: len(names)] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=names, dtype="str")


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """R's `write.table` starts every row with its number, and gives that column no header."""
    if not rows or any(len(row) != width + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    return len({row[0] for row in rows if row[0].isdigit()}) == len(rows)


def _check_widths(rows: dict[int, list[str]], width: int, source: str) -> None:
    for line, row in rows.items():
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"the row has {len(row)} cells and the header {width}. Put quotes around values "
                "that hold the separator, or give the table's `separator` or `header_row`.",
                place=f"{source}, line {line}",
            )
    if short := [line for line, row in rows.items() if len(row) < width]:
        warn(
            f"{source}: {len(short):,} row(s), the first on line {short[0]}, have fewer cells than "
            "the header. Their last columns were read as blank."
        )
