"""report.html: one page that needs no network and no other file."""

import base64
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any

from jinja2 import Environment

from telecli.reporting.display import Section
from telecli.version import __version__

_BLUE, _ORANGE = "0, 114, 178", "213, 94, 0"
_TEMPLATE = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
    files("telecli.reporting").joinpath("page.html").read_text(encoding="utf-8")
)


def render_page(
    overview: Section | None, sections: Mapping[str, Section], read: Callable[[str], bytes | None]
) -> str:
    """`read` gives the bytes of a figure's file."""

    def embedded(name: str) -> str:
        content = read(name)
        return f"data:image/png;base64,{base64.b64encode(content).decode()}" if content else ""

    told: set[str] = set()
    parts = [_laid_out(name, section, told) for name, section in sections.items()]
    return _TEMPLATE.render(
        overview=overview,
        sections=parts,
        warned=_numbered_places(parts),
        embedded=embedded,
        colour=_colour,
        version=__version__,
    )


def _numbered_places(sections: list[dict[str, Any]]) -> list[str]:
    """Numbers each section and table that has warnings, for links, and returns their names."""
    names: list[str] = []
    for section in sections:
        title = "The fit" if section is sections[0] else section["title"]
        prefix = "" if section is sections[0] else f"{title}: "
        for place in (section, *section["tables"]):
            if place["warnings"]:
                names.append(title if place is section else prefix + place["title"])
                place["anchor"] = len(names)
    return names


def _laid_out(name: str, section: Section, told: set[str]) -> dict[str, Any]:
    """What stands open and what is folded, with each warning in one place on the whole page."""

    def untold(warnings: list[str]) -> list[str]:
        new = [warning for warning in dict.fromkeys(warnings) if warning not in told]
        told.update(new)
        return new

    tables: dict[bool, list[dict[str, Any]]] = {False: [], True: []}
    for table in section["tables"]:
        warnings = untold(table.get("warnings", []))
        # The overview has the bootstrap's intervals that matter most.
        is_detail = name.startswith("bootstrap") and not table["show"]
        folded = (table.get("folded", False) or is_detail) and not warnings
        if table["rows"] or table["note"] or warnings:
            note = table["note"]
            for warning in section["warnings"]:  # the table's own files repeat it, but not the page
                note = note.replace(warning, "").strip()
            tables[folded].append({**table, "note": note, "warnings": warnings})
    # A failed bootstrap marks each of its scenarios with the same words.
    is_repeated = name.startswith("bootstrap") and not untold([section["failure"]])
    return {
        **section,
        "failure": "" if is_repeated else section["failure"],
        "warnings": untold(section["warnings"]),
        "tables": tables[False],
        "figures": [figure for figure in section["figures"] if not figure.get("folded")],
        "folded_tables": tables[True],
        "folded_figures": [figure for figure in section["figures"] if figure.get("folded")],
    }


def _colour(shade: float) -> str:
    return f"rgba({_BLUE if shade > 0 else _ORANGE}, {0.45 * abs(shade):.2f})"
