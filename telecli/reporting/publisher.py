"""Stages one section of a run folder in every format, and rebuilds the page."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from telecli.reporting.display import Section, ShownFigure, plain_text, shown_table
from telecli.reporting.markup import latex_table, markdown_table
from telecli.results import Figure, Table
from telecli.runs.files import csv_bytes, json_bytes
from telecli.runs.folder import PRIVATE, Change

PAGE = "report.html"
SYNTHETIC_NOTE = "Synthetic data."
_PAGE_ORDER = ("estimate", "bootstrap", "counterfactuals/.+", "bootstrap/.+", "montecarlo")


@dataclass(frozen=True)
class Style:
    synthetic: bool
    report: bool = True  # figures and the page
    labels: Mapping[str, str] = field(default_factory=dict)
    figure_formats: Sequence[str] = ()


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
        marks = [SYNTHETIC_NOTE] if self.style.synthetic else []
        if self.section["failure"]:
            marks.append("Not converged.")
        for table in tables:
            path = f"{directory}/{table.name}".lstrip("/")
            self.data(path, table.frame)
            shown = shown_table(table, f"{path}.csv", self.style.labels)
            self.section["tables"].append(shown)
            if shown["rows"]:
                # These files travel alone, so each carries the run's caveats.
                alone = shown.copy()
                alone["note"] = " ".join([*marks, shown["note"]]).strip()
                self.file(f"{path}.tex", latex_table(alone).encode())
                self.file(f"{path}.md", markdown_table(alone).encode())

    def figures(self, directory: str, figures: Sequence[Figure]) -> None:
        if not (self.style.report and figures):
            return
        from telecli.reporting.figures import render

        formats = list(dict.fromkeys(["png", *self.style.figure_formats]))
        for figure in figures:
            if panels := [panel for panel in figure.panels if panel.series]:
                files = render(
                    replace(figure, panels=panels), formats, synthetic=self.style.synthetic
                )
                for suffix, content in files.items():
                    self.file(f"{directory}/{figure.name}.{suffix}", content)
                shown = ShownFigure(title=figure.title, file=f"{directory}/{figure.name}.png")
                self.section["figures"].append(shown)

    def finish(self) -> Section:
        self.file(_display_file(self.name), json_bytes(self.section))
        return self.section


def publish_page(change: Change, style: Style) -> None:
    """A page of every section. Without a report, the outdated page goes."""
    change.drop("page")
    if not style.report:
        return
    from telecli.reporting.page import render_page

    names = [name for kind in _PAGE_ORDER for name in change.manifest if re.fullmatch(kind, name)]
    stored = filter(None, (change.read(_display_file(name)) for name in names))
    page = render_page([json.loads(section) for section in stored], change.read)
    change.write("page", PAGE, page.encode())


def _display_file(section: str) -> str:
    return f"{PRIVATE}/display/{section}.json"
