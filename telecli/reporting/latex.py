"""LaTeX tables that need no package but booktabs, and longtable if they pass a page.

Users' text is escaped, so it stays text.
"""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from telecli.reporting.display import ShownTable
from telecli.reporting.splitting import column_parts

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bracket or a star would be read as its argument
    "]": "{]}",
    "*": "{*}",
    '"': r'\texttt{"}',  # the text font has only a closing one
    "\u2212": "$-$",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2260": r"$\neq$",
    "\u2248": r"$\approx$",
    "\u221e": r"$\infty$",
    "\u2206": r"$\Delta$",
    "\u03c2": r"$\varsigma$",
    "\u03d5": r"$\phi$",
    "\u03f5": r"$\epsilon$",
}
_LATEX |= {chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)(?: WITH .+)?")
# TeX has no commands for the capitals that look Latin.
_LATIN_CAPITALS = {"ETA": "H", "RHO": "P", "CHI": "X"} | {
    name: name[0]
    for name in ["ALPHA", "BETA", "EPSILON", "ZETA", "IOTA", "KAPPA", "MU", "NU", "OMICRON", "TAU"]
}
_BEYOND_LATIN = re.compile("[^\x00-\u017f\u2010-\u2026\u20ac]")
_ACCENTED = re.compile("[\u00a1-\u017f]")
_NUMBER_CELL = re.compile(r"(\(?)(-?)([\d,.]+)(?:e([-+]\d+))?(\)?)(\**)")
_EXPONENT = re.compile(r"(?<=\d)e[-+]\d+")
_ROWS_ON_A_PAGE = 42
PORTRAIT, LANDSCAPE = 450.0, 650.0  # points of text on A4 or letter paper with margins of an inch
_LONGEST_LINE = 36  # characters of a cell, past which it is set as a paragraph
_LONGEST_HEADER = 9  # characters over a column of numbers, past which its words are stacked
_THIN = set(" .,;:()[]'ijlft")
_THIN_WIDTH, _WIDE_WIDTH, _STARS_WIDTH = 0.62, 1.55, 2.3  # beside a digit's


class _Size(NamedTuple):
    command: str
    digit: float  # its width in points, in a document of 11 points
    padding: float  # on each side of a cell
    stacks_headers: bool = True


_SIZES = (
    _Size("", 5.5, 6, stacks_headers=False),
    _Size("", 5.5, 6),
    _Size(r"\small", 5.0, 4),
    _Size(r"\footnotesize", 4.65, 3),
    _Size(r"\scriptsize", 4.25, 2),
)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(char) or _greek(char) for char in text)


def _greek(char: str) -> str:
    """A Greek letter as mathematics, which pdflatex sets with no package. Others stay."""
    if char.isascii() or not (letter := _GREEK.fullmatch(unicodedata.name(char, ""))):
        return char
    case, name = letter[1], letter[2].replace("LAMDA", "LAMBDA")
    if case == "CAPITAL":
        return _LATIN_CAPITALS.get(name) or f"$\\{name.title()}$"
    return "$o$" if name == "OMICRON" else f"$\\{name.lower()}$"


def _latex_prose(text: str) -> str:
    """Notes put names in backticks."""
    pieces = enumerate(map(latex_text, text.split("`")))
    return "".join(rf"\texttt{{{piece}}}" if n % 2 else piece for n, piece in pieces)


def _latex_cell(text: str, numeric: bool) -> str:
    if not numeric:
        return latex_text(text) if text.count("`") % 2 else _latex_prose(text)
    if not (parts := _NUMBER_CELL.fullmatch(text)):
        return re.sub(r"(?<![\w)])-(?=\d)", "$-$", latex_text(text))
    opening, sign, digits, exponent, closing, stars = parts.groups()
    power = rf"$\times 10^{{{int(exponent)}}}$" if exponent else ""
    marks = rf"\rlap{{$^{{{stars}}}$}}" if stars else ""
    minus = "$-$" if sign else ""
    return f"{opening}{minus}{digits}{power}{closing}{marks}"


def latex_table(table: ShownTable, rules_before: Sequence[int] = (), room: float = PORTRAIT) -> str:
    """A table to `\\input`. To fit `room` points it takes smaller type, and then comes in parts."""
    lines = _lines_of(table)
    for size in _SIZES:
        widths = _widths(table, lines, size)
        if sum(widths) <= room:
            break
    parts = column_parts(widths, table["numeric"], room)
    text = []
    for number, columns in enumerate(parts):
        if number:
            text.append(r"\addtocounter{table}{-1}")
        title = f"{table['title']}, continued" if number else table["title"]
        note = table["note"] if columns is parts[-1] else ""
        text += _part(table, _body(table, lines, columns, rules_before), columns, size, title, note)
    packages = "booktabs,longtable" if len(lines) > _ROWS_ON_A_PAGE else "booktabs"
    comments = [rf"% Needs \usepackage{{{packages}}}"]
    if any(map(_BEYOND_LATIN.search, text)):
        comments.append("% Some characters need xelatex or lualatex, with a font that has them.")
    elif any(map(_ACCENTED.search, text)):
        comments.append(r"% Some accented letters need \usepackage[T1]{fontenc}.")
    if room > PORTRAIT:
        comments.append("% Set it on a landscape page.")
    return "\n".join([*comments, *text]) + "\n"


def _lines_of(table: ShownTable) -> list[list[str]]:
    """The rows, each followed by a line of what stands below its numbers."""
    below = table.get("below") or [[]] * len(table["rows"])
    lines = []
    for row, second in zip(table["rows"], below, strict=True):
        lines += [row, second] if any(second) else [row]
    return lines


def _header_lines(table: ShownTable, column: int, size: _Size) -> list[str]:
    name = table["header"][column]
    if size.stacks_headers and table["numeric"][column] and len(name) > _LONGEST_HEADER:
        return re.findall(r"[^_ ]*_|[^_ ]+", name)
    return [name]


def _is_paragraph(table: ShownTable, column: int) -> bool:
    cells = (row[column] for row in table["rows"])
    return not table["numeric"][column] and any(len(c) > _LONGEST_LINE and " " in c for c in cells)


def _has_stars(table: ShownTable) -> bool:
    return any(cell.endswith("*") for row in table["rows"] for cell in row)


def _widths(table: ShownTable, lines: list[list[str]], size: _Size) -> list[float]:
    """Of each column in points, roughly. Stars hang into the gap after their column."""

    def digits(text: str) -> float:
        widths = (
            _THIN_WIDTH if c in _THIN else _WIDE_WIDTH if c.isupper() or c in "-mw%" else 1.0
            for c in _EXPONENT.sub("x 10-5", text.rstrip("*"))
        )
        return sum(widths)

    widths, has_stars = [], _has_stars(table)
    for n, numeric in enumerate(table["numeric"]):
        widest = max(map(digits, [*_header_lines(table, n, size), *(line[n] for line in lines)]))
        if _is_paragraph(table, n):
            widest = _LONGEST_LINE
        gap = _STARS_WIDTH * size.digit if numeric and has_stars else size.padding
        widths.append(widest * size.digit + size.padding + gap)
    return widths


def _body(
    table: ShownTable, lines: list[list[str]], columns: list[int], rules_before: Sequence[int]
) -> list[str]:
    body, labels = [], [n for n in columns if not table["numeric"][n]]
    for number, line in enumerate(lines):
        cells = " & ".join(_latex_cell(line[n], table["numeric"][n]) for n in columns)
        # A page must not end between an estimate and its error, which has no label.
        is_continued = number + 1 < len(lines) and not any(lines[number + 1][n] for n in labels)
        ending = r" \\*" if is_continued and len(lines) > _ROWS_ON_A_PAGE else r" \\"
        body.append((r"\midrule " if number in rules_before else "") + cells + ending)
    return body


def _head(table: ShownTable, columns: list[int], size: _Size) -> list[str]:
    def name(column: int) -> str:
        words = [latex_text(word) for word in _header_lines(table, column, size)]
        stacked = r"\shortstack[r]{" + r"\\".join(words) + "}"
        return stacked if len(words) > 1 else "".join(words)

    lines = [r"\toprule"]
    if groups := table.get("groups"):
        cells, rules, first = [], "", 1
        for group, members in groupby(groups[n] for n in columns):
            count = len(list(members))
            cells.append(rf"\multicolumn{{{count}}}{{c}}{{{latex_text(group)}}}")
            if group:
                rules += rf"\cmidrule(lr){{{first}-{first + count - 1}}}"
            first += count
        lines += [" & ".join(cells) + r" \\", rules]
    return [*lines, " & ".join(map(name, columns)) + r" \\", r"\midrule"]


def _part(
    table: ShownTable, body: list[str], columns: list[int], size: _Size, title: str, note: str
) -> list[str]:
    def aligned(column: int) -> str:
        if _is_paragraph(table, column):
            return f"p{{{_LONGEST_LINE // 2}em}}"
        if not table["numeric"][column]:
            return "l"
        return r"r@{\hspace{1.2em}\hspace{\tabcolsep}}" if _has_stars(table) else "r"

    alignment, head = "".join(map(aligned, columns)), _head(table, columns, size)
    caption = rf"\caption{{{latex_text(title)}}}"
    font = (
        [rf"{size.command}\setlength{{\tabcolsep}}{{{size.padding:g}pt}}"] if size.command else []
    )
    notes = [rf"\par\smallskip{{\footnotesize\noindent {_latex_prose(note)}\par}}"] if note else []
    if len(body) > _ROWS_ON_A_PAGE:
        heads = [caption + r" \\", *head, r"\endfirsthead", *head, r"\endhead"]
        long = [rf"\begin{{longtable}}{{{alignment}}}", *heads, *body, r"\bottomrule"]
        return [r"\begingroup", *font, *long, r"\end{longtable}", r"\endgroup", *notes]
    opening = [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", *font]
    tabular = [rf"\begin{{tabular}}{{{alignment}}}", *head, *body, r"\bottomrule", r"\end{tabular}"]
    return [*opening, *tabular, *notes, r"\end{table}"]
