"""Markdown tables. Users' text is escaped, so it stays text."""

import re
from collections.abc import Iterable

from telecli.reporting.display import ShownTable, joined_rows

_MARKDOWN = re.compile(r"([\\`*|\[\]~$]|(?<![^\W_])_|_(?![^\W_]))")


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN.sub(r"\\\1", text)


def markdown_table(table: ShownTable) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    groups = table.get("groups") or [""] * len(table["header"])
    header = (" ".join(filter(None, pair)) for pair in zip(groups, table["header"], strict=True))
    lines = [
        f"**{markdown_text(table['title'])}**",
        "",
        line(map(markdown_text, header)),
        line("---:" if numeric else "---" for numeric in table["numeric"]),
        *(line(map(markdown_text, row)) for row in joined_rows(table, " ")),
    ]
    if table["note"]:
        lines += ["", markdown_text(table["note"].replace("`", ""))]
    return "\n".join(lines) + "\n"
