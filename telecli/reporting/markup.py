"""LaTeX and Markdown tables. Users' text is escaped, so it stays text."""

import re
import unicodedata
from collections.abc import Sequence

from telecli.reporting.display import ShownTable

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
_MARKDOWN = re.compile(r"([\\`*|\[\]~$]|(?<![^\W_])_|_(?![^\W_]))")
_NUMBER_CELL = re.compile(r"(\(?)(-?)([\d,.]+)(?:e([-+]\d+))?(\)?)(\**)")
_ROWS_ON_A_PAGE = 42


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
    if not (numeric and (parts := _NUMBER_CELL.fullmatch(text))):
        return (
            re.sub(r"(?<![\w)])-(?=\d)", "$-$", latex_text(text)) if numeric else latex_text(text)
        )
    opening, sign, digits, exponent, closing, stars = parts.groups()
    power = rf"$\times 10^{{{int(exponent)}}}$" if exponent else ""
    marks = rf"\rlap{{$^{{{stars}}}$}}" if stars else ""
    minus = "$-$" if sign else ""
    return f"{opening}{minus}{digits}{power}{closing}{marks}"


def latex_table(table: ShownTable, rules_before: Sequence[int] = ()) -> str:
    """A booktabs table to `\\input`; one longer than a page is a longtable."""
    body = []
    for number, row in enumerate(table["rows"]):
        if number in rules_before:
            body.append(r"\midrule")
        body.append(" & ".join(map(_latex_cell, row, table["numeric"])) + r" \\")
    head = [r"\toprule", " & ".join(map(latex_text, table["header"])) + r" \\", r"\midrule"]
    has_stars = any(cell.endswith("*") for row in table["rows"] for cell in row)
    gap = r"@{\hspace{2em}}" if has_stars else ""
    alignment = "".join(f"r{gap}" if numeric else "l" for numeric in table["numeric"])
    caption = rf"\caption{{{latex_text(table['title'])}}}"
    prose = _latex_prose(table["note"])
    note = [rf"\par\smallskip{{\footnotesize {prose}\par}}"] if prose else []
    if len(body) > _ROWS_ON_A_PAGE:
        opening = [
            r"% Needs \usepackage{booktabs,longtable}",
            rf"\begin{{longtable}}{{{alignment}}}",
        ]
        heads = [caption + r" \\", *head, r"\endfirsthead", *head, r"\endhead"]
        lines = [*opening, *heads, *body, r"\bottomrule", r"\end{longtable}", *note]
    else:
        opening = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]", r"\centering", caption]
        tabular = [rf"\begin{{tabular}}{{{alignment}}}", *head, *body, r"\bottomrule"]
        lines = [*opening, *tabular, r"\end{tabular}", *note, r"\end{table}"]
    if any(map(_BEYOND_LATIN.search, lines)):
        lines.insert(1, "% Some characters need xelatex or lualatex, with a font that has them.")
    return "\n".join(lines) + "\n"


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN.sub(r"\\\1", text)


def markdown_table(table: ShownTable) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    lines = [
        f"**{markdown_text(table['title'])}**",
        "",
        line([markdown_text(name) for name in table["header"]]),
        line(["---:" if numeric else "---" for numeric in table["numeric"]]),
        *(line([markdown_text(cell) for cell in row]) for row in table["rows"]),
    ]
    if table["note"]:
        lines += ["", markdown_text(table["note"].replace("`", ""))]
    return "\n".join(lines) + "\n"
