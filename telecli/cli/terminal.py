"""Results on stdout, as Rich tables or as JSON."""

import json
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

MOST_JSON_ROWS = 1_000
MOST_ROWS = 80


def print_json(result: Any) -> None:
    from telecli.runs.files import jsonable

    tables = {name: frame for name, frame in result.tables.items() if len(frame) <= MOST_JSON_ROWS}
    tables.pop("covariance", None)
    estimates = {"estimates": result.estimates} if "estimates" in result.tables else {}
    tables.pop("estimates", None)
    findings = {"findings": result.findings} if result.findings else {}
    parts = {**result.record, "folder": result.folder, **findings, **estimates, "tables": tables}
    print(json.dumps(jsonable(parts)))


def print_result(result: Any) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for section in result.sections:
        console.print(section["title"] + " (synthetic data)" * section["synthetic"], style="bold")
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
    rows = shown["rows"][:MOST_ROWS]
    for columns in _parts(shown, rows, console.width) if rows else ():
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for n in columns:
            numeric = shown["numeric"][n]
            header = (
                shown["header"][n].replace("_", "\n") if _stacks(shown, n) else shown["header"][n]
            )
            justify: Any = "right" if numeric else "left"
            table.add_column(Text(header), justify=justify, no_wrap=numeric, overflow="fold")
        for row in rows:
            table.add_row(*(Text(row[n]) for n in columns))
        console.print(table)
    if len(shown["rows"]) > MOST_ROWS:
        console.print(f"... and {len(shown['rows']) - MOST_ROWS} more rows in {shown['file']}.")
    if shown["note"]:
        console.print(shown["note"], style="dim")


def _stacks(shown: Any, column: int) -> bool:
    widest = max(11, *(len(row[column]) for row in shown["rows"]))
    return shown["numeric"][column] and len(shown["header"][column]) > widest


def _parts(shown: Any, rows: list[list[str]], width: int) -> list[list[int]]:
    def needed(n: int) -> int:
        header = shown["header"][n].split("_") if _stacks(shown, n) else [shown["header"][n]]
        longest = max(len(text) for text in (*header, *(row[n] for row in rows)))
        return 2 + (longest if shown["numeric"][n] else min(longest, 32))

    n_labels = shown["numeric"].index(True) if any(shown["numeric"]) else len(shown["numeric"])
    labels = list(range(max(n_labels, 1)))
    parts = [labels.copy()]
    for n in range(len(labels), len(shown["numeric"])):
        if len(parts[-1]) > len(labels) and sum(map(needed, [*parts[-1], n])) > width + 2:
            parts.append(labels.copy())
        parts[-1].append(n)
    return parts
