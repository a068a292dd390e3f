"""Several fits in one table, as economists print them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from telecli.reporting.display import ShownTable, plain_text
from telecli.reporting.rounding import format_number
from telecli.results import Fit

_STARS = ((0.01, "***"), (0.05, "**"), (0.1, "*"))
_HOLDOUT = {  # column: its label and digits
    "holdout_n_obs": ("Holdout observations", 0),
    "holdout_log_likelihood": ("Holdout log-likelihood", 3),
    "holdout_hit_rate": ("Holdout hit rate", 4),
}


@dataclass(frozen=True)
class Run:
    name: str
    fit: Fit  # with the covariance that is to be shown
    record: dict[str, Any]
    holdout: Mapping[str, float] = field(default_factory=dict)  # its fit to `data.predict`

    @property
    def is_likelihood(self) -> bool:
        return self.fit.objective_kind == "log-likelihood"


def _p_values(fit: Fit) -> np.ndarray:
    return 2 * ndtr(-abs(fit.estimates / np.where(fit.std_errors > 0, fit.std_errors, np.nan)))


def long_frame(runs: Sequence[Run]) -> pd.DataFrame:
    """Every number in full: a row per run and parameter."""
    frames = [run.fit.table().assign(p_value=_p_values(run.fit)) for run in runs]
    for run, frame in zip(runs, frames, strict=True):
        frame.insert(0, "run", run.name)
        if run.fit.is_posterior:
            frame["p_value"] = np.nan
        frame["errors"] = run.fit.error_kind
    return pd.concat(frames, ignore_index=True)


def wide_frame(runs: Sequence[Run]) -> pd.DataFrame:
    """The same, with two columns per run."""
    columns = {}
    for run in runs:
        columns[run.name] = pd.Series(run.fit.estimates, run.fit.names)
        columns[f"{run.name}_std_error"] = pd.Series(run.fit.std_errors, run.fit.names)
    return pd.DataFrame(columns).loc[_merged_order(runs)].reset_index(names="parameter")


def fit_frame(runs: Sequence[Run]) -> pd.DataFrame:
    def row(run: Run) -> dict[str, Any]:
        fit = run.fit
        deviance = -2 * fit.objective if run.is_likelihood else np.nan
        return {
            "run": run.name,
            "model": run.record["model"],
            "n_obs": fit.n_obs,
            "parameters": fit.n_free,
            "objective_kind": fit.objective_kind,
            "objective": fit.objective,
            "aic": deviance + 2 * fit.n_free,
            "bic": deviance + np.log(fit.n_obs) * fit.n_free,
            "converged": fit.converged,
            "synthetic": run.record["synthetic"],
            **{f"holdout_{name}": value for name, value in run.holdout.items()},
        }

    return pd.DataFrame(map(row, runs))


def _merged_order(runs: Sequence[Run]) -> list[str]:
    """A parameter new in a later run goes after the one that precedes it there."""
    order: list[str] = []
    for run in runs:
        position = 0 if set(run.fit.names) & set(order) else len(order)
        for name in run.fit.names:
            if name not in order:
                order.insert(position, name)
            position = order.index(name) + 1
    return order


def comparison_table(runs: Sequence[Run], labels: Mapping[str, str]) -> tuple[ShownTable, int]:
    """The table, and the row at which its fit statistics begin."""
    cells = {(r.run, r.parameter): r for r in long_frame(runs).itertuples()}
    rows = []
    for name in _merged_order(runs):
        pairs = [_estimate_cells(cells.get((run.name, name))) for run in runs]
        rows.append([plain_text(labels.get(name, name)), *(top for top, _ in pairs)])
        if any(error for _, error in pairs):
            rows.append(["", *(error for _, error in pairs)])
    table = ShownTable(
        title="Estimates",
        note=_note(runs),
        file="comparison.csv",
        header=["", *(plain_text(run.name) for run in runs)],
        rows=rows + _fit_rows(runs),
        numeric=[False, *[True] * len(runs)],
        show=True,
    )
    return table, len(rows)


def _estimate_cells(row: Any) -> tuple[str, str]:
    if row is None:
        return "", ""
    stars = next((marks for level, marks in _STARS if row.p_value < level), "")
    error = format_number(row.std_error)
    return format_number(row.estimate) + stars, error and f"({error})"


def _fit_rows(runs: Sequence[Run]) -> list[list[str]]:
    fits = fit_frame(runs)

    def line(name: str, values: Any, digits: int) -> list[str]:
        return [name, *("" if np.isnan(value) else f"{value:,.{digits}f}" for value in values)]

    rows = [line("Observations", fits["n_obs"], 0), line("Free parameters", fits["parameters"], 0)]
    for kind in fits["objective_kind"].unique():
        values = fits["objective"].where(fits["objective_kind"] == kind)
        rows.append(line(plain_text(kind[0].upper() + kind[1:]), values, 3))
    rows += [
        line(name.upper(), fits[name], 1) for name in ("aic", "bic") if fits[name].notna().any()
    ]
    rows += [
        line(label, fits[name], digits)
        for name, (label, digits) in _HOLDOUT.items()
        if name in fits
    ]
    if not fits["converged"].all():
        rows.append(["Converged", *("yes" if flag else "NO" for flag in fits["converged"])])
    return rows


def _note(runs: Sequence[Run]) -> str:
    kinds: dict[str, list[str]] = {}
    for run in runs:
        kinds.setdefault(run.fit.error_kind, []).append(run.name)
    errors = "; ".join(
        kind if len(kinds) == 1 else f"{', '.join(names)}: {kind}" for kind, names in kinds.items()
    )
    parts = [f"Standard errors in parentheses ({errors})."]
    if not all(run.fit.is_posterior for run in runs):
        parts.append("* p < 0.1, ** p < 0.05, *** p < 0.01, against zero.")
    if synthetic := [run.name for run in runs if run.record["synthetic"]]:
        which = "" if len(synthetic) == len(runs) else f": {', '.join(synthetic)}"
        parts.append(f"Synthetic data{which}.")
    return plain_text(" ".join(parts))
