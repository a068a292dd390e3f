"""What the bootstrap's draws come to: intervals, and the draws in which a scenario failed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from telecli.messages import warn
from telecli.models.fitting.intervals import cut_at_bounds
from telecli.models.fitting.space import Parameter
from telecli.results import Fit, Table
from telecli.runs.resume import Arrays
from telecli.workflows.draws import Collected, by_column

INTERVAL = ["ci_low", "ci_high"]
NO_REASON = "The scenario has no solution in this draw."


def scenario_folder(name: str) -> str:
    return f"counterfactuals/{name}/"


def values_like(base: Table, drawn: Table | None) -> np.ndarray:
    """A draw's values in the rows of the table at the estimates; NaN where it has none."""
    keys, columns = list(base.keys), list(base.bootstrapped)
    if drawn is None:
        return np.full(len(base.frame) * len(columns), np.nan)
    frame = drawn.frame
    if not frame[keys].equals(base.frame[keys]):
        frame = base.frame[keys].merge(frame, how="left", on=keys, validate="one_to_one")
    return frame[columns].to_numpy(float).ravel()


def _spread(values: np.ndarray, axis: int) -> np.ndarray:
    """Exactly 0 for equal values, whatever the rounding of their mean."""
    return np.where(np.ptp(values, axis=axis) > 0, values.std(axis=axis, ddof=1), 0.0)


@dataclass(frozen=True)
class Summary:
    fit: Fit
    ranges: Sequence[Parameter]
    scenarios: tuple[str, ...]
    at_estimates: dict[str, Table]  # by path below bootstrap/
    collected: Collected
    centred: bool  # see `Model.centred_intervals`

    def tables(self) -> list[Table]:
        tables = [self._estimates(), *map(self._derived, self.at_estimates)]
        for name, reasons in self.lost.items():
            if reasons:
                frame = pd.DataFrame(reasons.items(), columns=["draw", "reason"])
                tables.append(Table(scenario_folder(name) + "failures", "Failed draws", frame))
        return tables

    @cached_property
    def lost(self) -> dict[str, dict[int, str]]:
        """By scenario, the draws whose fit converged but whose scenario failed, and why."""
        lost: dict[str, dict[int, str]] = {name: {} for name in self.scenarios}
        for number, arrays in enumerate(self.collected.draws, start=1):
            if not str(arrays["failure"]):
                for name, reason in zip(self.scenarios, self._reasons(arrays), strict=True):
                    if reason:
                        lost[name][number] = str(reason)
        return lost

    def verdict(self, scenario: str, limit: float) -> tuple[str, str]:
        """A warning if the scenario failed in any draw, and a failure if too many are left out."""
        if not (reasons := self.lost[scenario]):
            return "", ""
        total = len(self.collected.draws)
        warning = (
            f"Scenario `{scenario}` failed in {len(reasons):,} of {total:,} draws, which its "
            f"intervals leave out; its failures.csv lists them. The first: {reasons[min(reasons)]}"
        )
        left_out = len(reasons) + self.collected.n_failed
        if left_out <= limit * total and total - left_out >= 2:
            return warning, ""
        return warning, (
            f"The intervals of scenario `{scenario}` leave out {left_out:,} of {total:,} draws, "
            f"more than `bootstrap.max_failed_share` ({limit:g}) allows: the rest may not be "
            "typical."
        )

    def _reasons(self, arrays: Arrays) -> list[str]:
        """Why each scenario failed. A draw stored without reasons shows failure by its blanks."""
        if "scenario_failures" in arrays:
            return arrays["scenario_failures"].tolist()
        defined = [
            path
            for path, place in self._places.items()
            if np.isfinite(arrays["derived"][place]).any()
        ]
        return [
            "" if any(path.startswith(scenario_folder(name)) for path in defined) else NO_REASON
            for name in self.scenarios
        ]

    @cached_property
    def _places(self) -> dict[str, slice]:
        """Of each table among a draw's derived values."""
        places, start = {}, 0
        for path, table in self.at_estimates.items():
            places[path] = slice(start, start + len(table.frame) * len(table.bootstrapped))
            start = places[path].stop
        return places

    def _stacked(self, name: str, place: slice) -> np.ndarray:
        """(draws that succeeded, values)."""
        rows = [arrays[name][place] for arrays in self.collected.succeeded]
        return np.array(rows).reshape(len(rows), place.stop - place.start)

    def _note(self, draws: int) -> str:
        kind = "centred percentile" if self.centred else "percentile"
        return f"Standard errors: bootstrap, {draws:,} draws. 95% {kind} intervals."

    def _intervals(self, estimate: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
        spread = by_column(_spread, draws, least=2)
        low = by_column(partial(np.quantile, q=0.025), draws, least=2)
        high = by_column(partial(np.quantile, q=0.975), draws, least=2)
        columns = {"estimate": estimate, "std_error": spread, "ci_low": low, "ci_high": high}
        if not self.centred:
            return columns
        bias = by_column(np.mean, draws) - estimate
        return columns | {"ci_low": low - bias, "ci_high": high - bias, "bias": bias}

    def _estimates(self) -> Table:
        draws = self._stacked("parameters", slice(0, len(self.fit.names)))
        columns = self._intervals(self.fit.estimates, draws)
        frame = pd.DataFrame({"parameter": list(self.fit.names), **columns})
        frame.loc[frame["std_error"] == 0, ["std_error", *INTERVAL]] = np.nan  # held fixed
        frame[INTERVAL], cuts = cut_at_bounds(self.fit, self.ranges, frame[INTERVAL].to_numpy())
        note = " ".join([self._note(len(draws)), *cuts])
        return Table("estimates", "Estimates", frame, note, show=True)

    def _derived(self, path: str) -> Table:
        base = self.at_estimates[path]
        estimates, draws = values_like(base, base), self._stacked("derived", self._places[path])
        rows = np.repeat(np.arange(len(base.frame)), len(base.bootstrapped))
        frame = base.frame[list(base.keys)].iloc[rows].reset_index(drop=True)
        frame["column"] = list(base.bootstrapped) * len(base.frame)
        frame = frame.assign(**self._intervals(estimates, draws))
        frame["draws"] = np.isfinite(draws).sum(axis=0)
        owners = [name for name in self.scenarios if path.startswith(scenario_folder(name))]
        solved = len(draws) - sum(len(self.lost[name]) for name in owners)
        if (short := (frame["draws"] < solved) & np.isfinite(estimates)).any():
            warn(
                f"bootstrap/{path}.csv: some values are undefined, or have no equilibrium, in up "
                f"to {solved - frame['draws'][short].min()} draws; `draws` counts those used."
            )
        return Table(path, base.title, frame, self._note(solved))
