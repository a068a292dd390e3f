"""Sentences about results. Each number in one is a cell of a result table, and says which."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.results import ESTIMATE_COLUMNS, Z_95, Table

HEADLINE = "headline"
PERCENT, POINTS = "%", "percentage points"


@dataclass(frozen=True)
class Number:
    file: str  # without `.csv`
    row: dict[str, Any]  # the cells that identify it
    column: str
    value: float
    ci_low: float = np.nan
    ci_high: float = np.nan
    unit: str = ""
    scale: float = 1.0  # from the table's units to the sentence's
    moves: str = ""  # what it is a change in. It then reads "raises THAT by 3%"
    observed: bool = False  # a count in the data, to which no bootstrap gives an interval


Finding = Sequence[str | Number]  # the parts of a sentence, with no capital and no full stop


@dataclass(frozen=True)
class Doubt:
    """A weakness of the fit, which each sentence about it or its scenarios must then name."""

    basis: str  # as it ends "..., but this rests on"
    scenarios_only: bool = False  # when the fit's own sentences already allow for it


@dataclass(frozen=True)
class Evidence:
    """The tables of a fit or of a scenario by name, and what money is called."""

    tables: Mapping[str, pd.DataFrame]
    money: str

    def rows(self, table: str, row: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Empty if there is no such table."""
        frame = self.tables.get(table, pd.DataFrame(columns=list(row or ())))
        for name, value in (row or {}).items():
            frame = frame[frame[name] == value]
        return frame

    def number(
        self, table: str, row: Mapping[str, Any], column: str = "estimate", **wording: Any
    ) -> Number:
        """NaN if the table lacks it. A finding with such a number is not told."""
        rows, file = self.rows(table, row), table if table == "estimates" else f"tables/{table}"
        cells = rows.iloc[0] if len(rows) == 1 else pd.Series(dtype=float)
        value = float(cells.get(column, np.nan))
        return Number(file, dict(row), column, value, *interval_of(cells, column), **wording)

    def parameter(self, name: str, **wording: Any) -> Number:
        return self.number("estimates", {"parameter": name}, **wording)

    def statistic(self, table: str, name: str, **wording: Any) -> Number:
        return self.number(table, {"statistic": name}, "value", **wording)

    def surest(self, rows: pd.DataFrame, count: int = 1) -> list[Any]:
        """The rows whose estimates are the most standard errors from 0."""
        if rows.empty:
            return []
        distance = (rows["estimate"] / rows["std_error"].where(rows["std_error"] > 0)).abs()
        order = np.argsort(-distance.fillna(0.0).to_numpy(), kind="stable")
        return list(rows.iloc[order[:count]].itertuples())

    def surest_parameter(self, names: Collection[str]) -> list[str]:
        """The one of these that is the most standard errors from 0, if there is any."""
        rows = self.rows("estimates")
        among = rows[rows["parameter"].isin(names)] if names else rows.head(0)
        return [row.parameter for row in self.surest(among)]


def interval_of(row: pd.Series, column: str) -> tuple[float, float]:
    """The 95% interval that a row gives for this column, or NaN."""
    if column not in ESTIMATE_COLUMNS or column not in row:
        return np.nan, np.nan
    if "ci_low" in row:
        return float(row["ci_low"]), float(row["ci_high"])
    reach = Z_95 * row.get("std_error", np.nan)
    return float(row[column] - reach), float(row[column] + reach)


def includes_zero(number: Number) -> bool:
    return number.ci_low <= 0 <= number.ci_high


def is_supported(finding: Finding) -> bool:
    return all(np.isfinite(part.value) for part in finding if isinstance(part, Number))


def repeats_assumption(finding: Finding, fixed: Collection[str]) -> bool:
    """Whether it gives the value of a parameter that the user has fixed."""
    numbers = (part for part in finding if isinstance(part, Number))
    return any(n.file == "estimates" and n.row["parameter"] in fixed for n in numbers)


class Effect(NamedTuple):
    """One thing that a scenario changes."""

    outcome: str  # as it stands in a sentence: "the mean price"
    unit: str
    change: float
    ci_low: float = np.nan
    ci_high: float = np.nan


def percent_effect(outcome: str, before: float, after: float) -> Effect:
    """Undefined unless the old level is positive."""
    return Effect(outcome, PERCENT, 100 * (after / before - 1) if before > 0 else np.nan)


def headline_table(effects: Iterable[Effect]) -> Table:
    """The first three rows make the scenario's sentence."""
    frame = pd.DataFrame(list(effects), columns=list(Effect._fields))
    keys = ("outcome", "unit")
    return Table(HEADLINE, "Main effects", frame, keys=keys, bootstrapped=("change",))
