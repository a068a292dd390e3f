"""Stages one section of a run folder in every format, and rebuilds the page."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

import pandas as pd

from telecli.messages import warn
from telecli.reporting import overview
from telecli.reporting.display import Section, ShownFigure, ShownTable, plain_text, shown_table
from telecli.reporting.guide import Guide
from telecli.reporting.latex import latex_table
from telecli.reporting.markdown import markdown_table
from telecli.reporting.scenarios import SCENARIOS, scenarios_figure, scenarios_table
from telecli.results import Figure, Table
from telecli.runs.files import csv_bytes, json_bytes
from telecli.runs.folder import PRIVATE, Change

PAGE = "report.html"
SYNTHETIC_NOTE = "Synthetic data."
_OVERVIEW = "overview"
_PAGE_ORDER = ("estimate", "bootstrap", "counterfactuals/.+", "bootstrap/.+", "montecarlo")


@dataclass(frozen=True)
class Style:
    synthetic: bool
    report: bool = True  # figures and the page
    labels: Mapping[str, str] = field(default_factory=dict)
    figure_formats: Sequence[str] = ()
    guide: Guide = field(default_factory=Guide)


def new_section(
    title: str, facts: Mapping[str, str], failure: str, warnings: Sequence[str], *, synthetic: bool
) -> Section:
    return Section(
        title=plain_text(title),
        facts={name: plain_text(value) for name, value in facts.items()},
        failure=plain_text(failure),
        warnings=[plain_text(warning) for warning in warnings],
        synthetic=synthetic,
        tables=[],
        figures=[],
    )


class Publisher:
    """Replaces the section `name` with what is added here."""

    def __init__(self, change: Change, name: str, section: Section, style: Style) -> None:
        self.change, self.name, self.section, self.style = change, name, section, style
        change.drop(name)

    def file(self, path: str, content: bytes) -> None:
        self.change.write(self.name, path, content)

    def data(self, path: str, frame: pd.DataFrame) -> None:
        self.file(f"{path}.csv", csv_bytes(frame))

    def tables(self, directory: str, tables: Sequence[Table]) -> None:
        for table in tables:
            path = f"{directory}/{table.name}".lstrip("/")
            self.data(path, table.frame)
            self.shown(path, shown_table(table, f"{path}.csv", self.style.labels, self.style.guide))

    def shown(self, path: str, table: ShownTable) -> None:
        self.section["tables"].append(table)
        if not table["rows"]:
            return
        # These files travel alone, so each carries the run's caveats.
        marks = [SYNTHETIC_NOTE] if self.style.synthetic else []
        if self.section["failure"]:
            marks.append("Not converged.")
        alone = table.copy()
        alone["note"] = " ".join([*marks, table["note"]]).strip()
        self.file(f"{path}.tex", latex_table(alone).encode())
        self.file(f"{path}.md", markdown_table(alone).encode())

    def figures(self, directory: str, figures: Sequence[Figure]) -> None:
        if not (self.style.report and figures):
            return
        from telecli.reporting.figures import render

        formats = list(dict.fromkeys(["png", *self.style.figure_formats]))
        for figure in figures:
            if panels := [panel for panel in figure.panels if panel.series]:
                files, undrawn = render(
                    replace(figure, panels=panels), formats, synthetic=self.style.synthetic
                )
                for suffix, content in files.items():
                    self.file(f"{directory}/{figure.name}.{suffix}", content)
                shown = ShownFigure(title=figure.title, file=f"{directory}/{figure.name}.png")
                shown["panels"] = len(panels)
                shown["folded"] = self.style.guide.is_diagnostic(f"{figure.name}.png")
                self.section["figures"].append(shown)
                if undrawn:
                    self._warn_of_boxes(undrawn)

    def _warn_of_boxes(self, characters: str) -> None:
        opening = "No installed font has the characters"
        text = (
            f"{opening} `{characters[:12]}`, so figures show boxes for them. Install one that has, "
            "such as the Noto font of their script, and delete matplotlib's cache folder."
        )
        if not any(earlier.startswith(opening) for earlier in self.section["warnings"]):
            warn(text)
            self.section["warnings"].append(text)

    def finish(self) -> Section:
        tables = {PurePosixPath(table["file"]).stem: table for table in self.section["tables"]}
        for warning in self.section["warnings"]:
            if name := self.style.guide.subject(warning, tables):
                tables[name].setdefault("warnings", []).append(warning)
        self.file(_display_file(self.name), json_bytes(self.section))
        return self.section


def publish_page(change: Change, style: Style) -> list[Section]:
    """A page of every section, after the findings. Returns their section, if there is a fit.

    Without a report, the outdated page goes.
    """
    change.drop("page")
    names = [name for kind in _PAGE_ORDER for name in change.manifest if re.fullmatch(kind, name)]
    stored = {name: change.read(_display_file(name)) for name in names}
    sections = {name: json.loads(content) for name, content in stored.items() if content}
    opening = [_publish_overview(change, sections, style)] if "estimate" in sections else []
    if style.report:
        from telecli.reporting.page import render_page

        page = render_page(opening[0] if opening else None, sections, change.read)
        change.write("page", PAGE, page.encode())
    return opening


def _publish_overview(change: Change, sections: Mapping[str, Section], style: Style) -> Section:
    found = overview.Overview(change, sections)
    section = new_section("Findings", {}, "", [], synthetic=style.synthetic)
    section["findings"] = found.findings()
    section["note"] = found.note(section["findings"])
    publisher = Publisher(change, _OVERVIEW, section, style)
    if len(frame := found.frame()):
        path = f"tables/{SCENARIOS}"
        publisher.data(path, frame)
        publisher.shown(path, scenarios_table(frame, found.title, f"{path}.csv"))
        publisher.figures("figures", [scenarios_figure(frame, found.title)])
    return publisher.finish()


def _display_file(section: str) -> str:
    return f"{PRIVATE}/display/{section}.json"
