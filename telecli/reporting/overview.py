"""What a run folder has found so far: the fit's findings, and its scenarios side by side.

It is built anew from the folder's files after every command, so it has the latest intervals.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.findings import HEADLINE, Doubt, Finding, Number
from telecli.reporting.display import Section
from telecli.reporting.sentences import told
from telecli.runs.files import jsonable
from telecli.runs.folder import Change
from telecli.runs.tables import unedited

_TITLE = "Scenarios side by side"
_FOLDER = "counterfactuals/"
_MOST_TOLD = 3  # effects in a scenario's sentence
_MOST_SENTENCES, _FEWEST_OF_FIT = 6, 3  # the fit's last ones give way to scenarios
_ENOUGH_DRAWS = 40  # to prefer the bootstrap's interval to a number's own
_FAILED_FIT = "the search did not converge, so its estimates support no finding"


def claims_of(
    findings: Sequence[Finding], doubts: Sequence[Doubt], *, basis: str, is_posterior: bool
) -> dict[str, Any]:
    """To be stored with a fit. `basis` opens each sentence, if the parameters are no estimates."""
    stored = [[p if isinstance(p, str) else asdict(p) for p in finding] for finding in findings]
    claims = {"findings": stored, "doubts": [asdict(doubt) for doubt in doubts], "basis": basis}
    return dict(jsonable(claims | {"is_posterior": is_posterior}))


@dataclass
class Overview:
    change: Change
    sections: Mapping[str, Section]

    def __post_init__(self) -> None:
        self._fit = self.sections["estimate"]
        self._claims = self._fit.get("claims", {})
        self._doubts = [Doubt(**fields) for fields in self._claims.get("doubts", ())]
        self._draws: set[int] = set()  # behind the bootstrap intervals in use
        self._tables: dict[str, pd.DataFrame | None] = {}
        self.effects = {name: self._effects(name) for name in self._scenario_names()}

    def findings(self) -> list[dict[str, Any]]:
        opening = "in the synthetic data, " if self._fit["synthetic"] else ""
        if self._fit["failure"]:
            return [told(opening, [_FAILED_FIT])]
        scenarios = list(filter(None, map(self._scenario_finding, self.effects)))
        room = max(_MOST_SENTENCES - len(scenarios), _FEWEST_OF_FIT)
        doubts = [doubt for doubt in self._doubts if not doubt.scenarios_only]
        of_fit = [
            _doubted([p if isinstance(p, str) else self._stored(p) for p in parts], doubts)
            for parts in self._claims.get("findings", [])[:room]
        ]
        opening += self._claims.get("basis", "")
        return [told(opening, finding) for finding in [*of_fit, *scenarios]]

    def note(self, findings: Sequence[dict[str, Any]]) -> str:
        notes = []
        if self._draws:
            notes.append(
                f"Where they can, intervals come from {max(self._draws):,} bootstrap draws."
            )
        if self._draws and max(self._draws) < _ENOUGH_DRAWS:
            notes.append("So few give intervals that are too narrow.")
        if "bootstrap" in self.sections and self.sections["bootstrap"]["failure"]:
            notes.append("The bootstrap did not converge, so none of its intervals is used here.")
        numbers = (n for finding in findings for n in finding["numbers"] if not n["observed"])
        bare = any(np.isnan(number["ci_low"]) for number in numbers)
        if bare and not self._claims.get("basis") and "bootstrap" not in self.sections:
            notes.append("`telecli bootstrap` gives intervals to numbers that have none yet.")
        warnings = {text for section in self.sections.values() for text in section["warnings"]}
        if warnings:
            count = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
            notes.append(f"This run has {count} to read before you rely on these numbers.")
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
        sentence = _doubted(parts, self._doubts)
        is_warned_of = parts and section and set(section["warnings"]) - set(self._fit["warnings"])
        return [*sentence, "; read its warning first"] if is_warned_of else sentence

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


def _doubted(finding: Finding, doubts: Sequence[Doubt]) -> Finding:
    if not doubts or all(part.observed for part in finding if isinstance(part, Number)):
        return finding
    return [*finding, ", but this rests on ", " and on ".join(doubt.basis for doubt in doubts)]
