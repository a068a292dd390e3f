"""Results on stdout, as Rich tables."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from telecli.reporting.display import joined_rows
from telecli.reporting.splitting import column_parts

MOST_ROWS = 80
_GAP = 2  # between columns
_NARROWEST_LABEL = 16  # to which labels wrap before a table is split
_LONGEST_NAME = 24


def print_result(result: Any) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for section in result.sections:
        mark = " (synthetic data)" if section["synthetic"] else ""
        console.print(section["title"] + mark, style="bold")
        facts = Table.grid(padding=(0, 2))
        facts.add_column(style="dim")
        facts.add_column(overflow="fold")
        for name, value in section["facts"].items():
            if name == "Next":  # a command to copy, which must stay on one line
                continue
            facts.add_row(Text(name), Text(value))
        if facts.row_count:
            console.print(facts)
        _print_findings(console, section)
        for table in section["tables"]:
            if table["show"]:
                print_table(console, table)
        if "Next" in section["facts"]:
            console.print(f"Next: {section['facts']['Next']}", soft_wrap=True)
        if section["failure"]:
            console.print(f"NOT CONVERGED. {section['failure']}", style="bold red")
        console.print()
    if result.folder is not None:
        console.print(f"Written to {result.folder}", soft_wrap=True)


def _print_findings(console: Console, section: Any) -> None:
    sentences = Table.grid(padding=(0, 1))
    sentences.add_column()
    sentences.add_column(overflow="fold")
    for finding in section.get("findings", ()):
        sentences.add_row("-", Text(finding["text"]))
    if sentences.row_count:
        console.print(sentences)
    if section.get("note"):
        console.print(section["note"], style="dim")


def print_table(console: Console, shown: Any) -> None:
    """Numbers are never cut: a table too wide for the terminal is printed in parts."""
    console.print(f"\n{shown['title']}", style="bold")
    rows, numeric = joined_rows(shown, "\n")[:MOST_ROWS], shown["numeric"]
    header, room = shown["header"], console.width + _GAP
    if sum(_widths(header, rows, numeric)) > room:
        header = [_stacked(name) if numeric[n] else name for n, name in enumerate(header)]
    for columns in column_parts(_widths(header, rows, numeric), numeric, room) if rows else ():
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for n in columns:
            justify: Any = "right" if numeric[n] else "left"
            table.add_column(Text(header[n]), justify=justify, no_wrap=numeric[n], overflow="fold")
        for row in rows:
            table.add_row(*(Text(row[n]) for n in columns))
        console.print(table)
    if len(shown["rows"]) > MOST_ROWS:
        console.print(f"... and {len(shown['rows']) - MOST_ROWS} more rows in {shown['file']}.")
    if shown["note"]:
        console.print(shown["note"], style="dim")


def _stacked(name: str) -> str:
    return name.replace("_", "_\n") if len(name) > len("std_error") else name


def _widths(header: list[str], rows: list[list[str]], numeric: list[bool]) -> list[int]:
    """The least that each column needs. A label wraps at its spaces, and a name only if long."""
    widths = []
    for n, cells in enumerate(zip(header, *rows, strict=True)):
        longest = max(len(line) for cell in cells for line in cell.split("\n"))
        if not numeric[n]:
            word = max((len(word) for cell in cells for word in cell.split()), default=0)
            longest = min(longest, max(_NARROWEST_LABEL, min(word, _LONGEST_NAME)))
        widths.append(longest + _GAP)
    return widths
