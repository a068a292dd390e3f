"""What a run folder has found so far: the fit's findings, and its scenarios side by side.

It is built anew from the folder's files after every command, so it has the latest intervals.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.findings import HEADLINE, Finding, Number
from telecli.reporting.display import Section, ShownTable, plain_text
from telecli.reporting.sentences import NEGLIGIBLE, told, with_interval
from telecli.results import Figure, Panel, Series
from telecli.runs.files import jsonable
from telecli.runs.folder import Change
from telecli.runs.tables import unedited

SCENARIOS = "scenarios"
_TITLE = "Scenarios side by side"
_FOLDER = "counterfactuals/"
_MOST_TOLD, _MOST_PANELS = 3, 6  # effects in a scenario's sentence, and in the figure
_ENOUGH_DRAWS = 40  # to prefer the bootstrap's interval to a number's own
_FAILED_FIT = "the search did not converge, so its estimates support no finding"


def claims_of(findings: Sequence[Finding], *, basis: str, is_posterior: bool) -> dict[str, Any]:
    """To be stored with a fit. `basis` opens each sentence, if the parameters are no estimates."""
    stored = [[p if isinstance(p, str) else asdict(p) for p in finding] for finding in findings]
    return dict(jsonable({"findings": stored, "basis": basis, "is_posterior": is_posterior}))


@dataclass
class Overview:
    change: Change
    sections: Mapping[str, Section]

    def __post_init__(self) -> None:
        self._fit = self.sections["estimate"]
        self._claims = self._fit.get("claims", {})
        self._draws: set[int] = set()  # behind the bootstrap intervals in use
        self._tables: dict[str, pd.DataFrame | None] = {}
        self.effects = {name: self._effects(name) for name in self._scenario_names()}

    def findings(self) -> list[dict[str, Any]]:
        opening = "in the synthetic data, " if self._fit["synthetic"] else ""
        if self._fit["failure"]:
            return [told(opening, [_FAILED_FIT])]
        findings: list[Finding] = [
            [part if isinstance(part, str) else self._stored(part) for part in finding]
            for finding in self._claims.get("findings", ())
        ]
        findings += filter(None, map(self._scenario_finding, self.effects))
        return [told(opening + self._claims.get("basis", ""), finding) for finding in findings]

    def note(self, findings: Sequence[dict[str, Any]]) -> str:
        notes = []
        if self._draws:
            notes.append(
                f"Where they can, intervals come from {max(self._draws):,} bootstrap draws."
            )
        if self._draws and max(self._draws) < _ENOUGH_DRAWS:
            notes.append("So few give intervals that are too narrow.")
        bare = any(np.isnan(n["ci_low"]) for finding in findings for n in finding["numbers"])
        if bare and not self._claims.get("basis") and "bootstrap" not in self.sections:
            notes.append("`telecli bootstrap` gives intervals to numbers that have none yet.")
        warnings = {text for section in self.sections.values() for text in section["warnings"]}
        if warnings:
            count = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
            notes.append(f"This run has {count}. Read on before you rely on these numbers.")
        return " ".join(notes)

    def _name(self, folder: str) -> str:
        """Of a scenario, whose folder may be spelt otherwise."""
        own = self.sections.get(_FOLDER + folder)
        return own["title"].removeprefix("Scenario ") if own else folder

    @property
    def title(self) -> str:
        """Of the scenarios' table and figure, which travel without the sentences."""
        basis = self._claims.get("basis", "").rstrip(", ")
        return f"{_TITLE}, {basis}" if basis else _TITLE

    def frame(self) -> pd.DataFrame:
        rows = [
            (self._name(name), n.moves, n.unit, n.value, n.ci_low, n.ci_high)
            for name, numbers in self.effects.items()
            for n in numbers
        ]
        return pd.DataFrame(
            rows, columns=["scenario", "outcome", "unit", "change", "ci_low", "ci_high"]
        )

    def _scenario_names(self) -> list[str]:
        paths = (name.removeprefix("bootstrap/") for name in self.sections)
        return list(dict.fromkeys(p.removeprefix(_FOLDER) for p in paths if p.startswith(_FOLDER)))

    def _effects(self, name: str) -> list[Number]:
        """None for a scenario that failed, or that an earlier version ran."""
        file, column = f"{_FOLDER}{name}/{HEADLINE}", "change"
        if section := self.sections.get(_FOLDER + name):
            frame = None if section["failure"] else self._read(file)
        else:  # only the bootstrap has run it
            frame, column = self._read(f"bootstrap/{file}"), "estimate"
        numbers = []
        for row in [] if frame is None else frame.to_dict("records"):
            keys = {"outcome": row["outcome"], "unit": row["unit"]}
            wording = {"unit": row["unit"], "moves": row["outcome"]}
            own = (row["ci_low"], row["ci_high"]) if section else ()
            number = self._with_bootstrap(
                Number(file, keys, "change", row[column], *own, **wording)
            )
            numbers.append(
                number if section else replace(number, file=f"bootstrap/{file}", column=column)
            )
        return [number for number in numbers if np.isfinite(number.value)]

    def _scenario_finding(self, name: str) -> Finding:
        section = self.sections.get(_FOLDER + name)
        if section and section["failure"]:
            return [f"scenario `{self._name(name)}` could not be solved, so it supports no finding"]
        numbers = self.effects[name][:_MOST_TOLD]
        links = [f"scenario `{self._name(name)}` ", *[", "] * (len(numbers) - 2), ", and "]
        parts = [part for pair in zip(links, numbers, strict=False) for part in pair]
        doubted = parts and section and section["warnings"]
        return [*parts, "; read its warning first"] if doubted else parts

    def _stored(self, fields: dict[str, Any]) -> Number:
        defined = {name: value for name, value in fields.items() if value is not None}
        return self._with_bootstrap(Number(**defined))

    def _with_bootstrap(self, number: Number) -> Number:
        of_scenario = number.file.startswith(_FOLDER)
        owner = f"bootstrap/{number.file.rpartition('/')[0]}" if of_scenario else "bootstrap"
        if owner not in self.sections or self.sections[owner]["failure"]:
            return number
        if (rows := self._read(f"bootstrap/{number.file}")) is None or set(number.row) - set(rows):
            return number
        for name, value in number.row.items():
            rows = rows[rows[name].astype(str) == str(value)]
        if "column" in rows:
            rows = rows[rows["column"] == number.column]
        if len(rows) != 1 or pd.isna(rows["ci_low"].iloc[0]):
            return number
        record = json.loads(self.change.read("bootstrap/bootstrap.json") or "{}")
        draws = record.get("draws", 0) - record.get("failed", 0)
        own_is_better = draws < _ENOUGH_DRAWS or self._claims.get("is_posterior")
        if own_is_better and np.isfinite(number.ci_low):
            return number
        self._draws.add(draws)
        low, high = map(float, rows[["ci_low", "ci_high"]].iloc[0])
        return replace(number, ci_low=low, ci_high=high)

    def _read(self, file: str) -> pd.DataFrame | None:
        if file not in self._tables:
            self._tables[file] = unedited(self.change, f"{file}.csv")
        return self._tables[file]


def scenarios_table(frame: pd.DataFrame, title: str, file: str) -> ShownTable:
    """An outcome in each row, and a scenario in each column."""
    names = frame["scenario"].unique().tolist()
    rows: dict[tuple[str, str], list[str]] = {}
    for name, outcome, unit, change, low, high in frame.itertuples(index=False):
        text, interval = with_interval(change, low, high)
        if abs(change) < NEGLIGIBLE and not high - low > NEGLIGIBLE:
            text, interval = "0", ""
        cells = rows.setdefault((outcome, unit), [""] * len(names))
        cells[names.index(name)] = f"{text} ({interval})" if interval else text
    return ShownTable(
        title=title,
        note="95% intervals are in parentheses." if frame["ci_low"].notna().any() else "",
        file=file,
        header=["change in", "unit", *map(plain_text, names)],
        rows=[[*map(_unquoted, key), *cells] for key, cells in rows.items()],
        numeric=[False, False, *[True] * len(names)],
        show=True,
    )


def _unquoted(text: str) -> str:
    return plain_text(text).replace("`", "")


def scenarios_figure(frame: pd.DataFrame, title: str) -> Figure:
    panels, names = [], frame["scenario"].unique()
    for _, group in frame.groupby(["outcome", "unit"], sort=False):
        outcome, unit = map(_unquoted, group[["outcome", "unit"]].iloc[0])
        rows = group.set_index("scenario").reindex(names)
        changes = rows["change"].mask(rows["change"].abs() < NEGLIGIBLE, 0.0)
        bands = [(rows["ci_low"], rows["ci_high"])]
        bars = Series(np.array(names, object), changes, kind="bars", bands=bands)
        panels.append(Panel([bars], "", unit, f"Change in {outcome}", reference=0.0))
    return Figure(SCENARIOS, title, panels[:_MOST_PANELS])
