"""One paper's folder: the runs behind it, and its numbered tables and figures."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import telecli
from telecli.reporting.display import ShownTable
from telecli.reporting.markup import latex_table, markdown_table
from telecli.reporting.rounding import format_number
from telecli.runs.stored import Result

CONFIGS = Path(__file__).parents[1] / "configs"
SYNTHETIC = "Synthetic data, so these are not the paper's numbers."
QUICK_DRAWS = 3


@dataclass(frozen=True)
class Paper:
    folder: Path
    quick: bool  # to check the layout

    def fit(self, config: str, run: str, changes: Mapping[str, Any] | None = None) -> Result:
        out = self.folder / "runs" / run
        return _converged(
            telecli.estimate(CONFIGS / f"{config}.yaml", out=out, overrides=changes or {})
        )

    def bootstrapped(self, fit: Result, draws: int) -> Result:
        """The fit with the bootstrap's estimates, and its other tables under `bootstrap/`."""
        settings = {"bootstrap.counterfactuals": False}
        draws = QUICK_DRAWS if self.quick else draws
        drawn = _converged(
            telecli.bootstrap(fit.folder, draws=draws, overrides=settings, jobs=self.jobs)
        )
        tables = {f"bootstrap/{name}": frame for name, frame in drawn.tables.items()}
        record = fit.record | {"error_kind": f"bootstrap, {draws} draws"}
        return replace(
            fit, record=record, tables=fit.tables | tables | {"estimates": drawn.estimates}
        )

    def scenarios(self, fit: Result, names: list[str]) -> Result:
        return _converged(telecli.counterfactual(fit.folder, scenario=names))

    def monte_carlo(self, config: str, run: str, changes: Mapping[str, Any]) -> pd.DataFrame:
        result = telecli.montecarlo(
            CONFIGS / f"{config}.yaml",
            out=self.folder / "runs" / run,
            overrides=changes,
            replications=QUICK_DRAWS if self.quick else None,
            jobs=self.jobs,
            report=False,
        )
        return _converged(result).tables["summary"].set_index("parameter")

    @property
    def jobs(self) -> int | None:
        return 1 if self.quick else None

    def table(self, number: int | str, title: str, frame: pd.DataFrame, note: str = "") -> None:
        """The frame's index gives the first columns. Numbers are rounded here, and text is kept."""
        labels = frame.index.to_frame(index=False).astype(str)
        cells = frame.map(lambda v: v if isinstance(v, str) else format_number(v, whole=v % 1 == 0))
        quick = " It is a quick run, with too few draws to rely on." if self.quick else ""
        shown = ShownTable(
            title=f"{title} (the paper's Table {number})",
            note=f"{SYNTHETIC}{quick} {note}".strip(),
            file="",
            header=[*(name or "" for name in frame.index.names), *map(str, frame.columns)],
            rows=[[*a, *b] for a, b in zip(labels.to_numpy(), cells.to_numpy(), strict=True)],
            numeric=[False] * labels.shape[1] + [True] * frame.shape[1],
            show=False,
        )
        for suffix, text in (("tex", latex_table(shown)), ("md", markdown_table(shown))):
            (self.folder / f"table_{number}.{suffix}").write_text(text, encoding="utf-8")

    def figure(self, numbers: int | str, run: Result, path: str) -> None:
        """The run's figures are already marked as synthetic."""
        shutil.copyfile(run.folder / f"{path}.png", self.folder / f"figure_{numbers}.png")


def _converged(result: Result) -> Result:
    if not result.converged:
        raise SystemExit(f"The run in {result.folder} did not converge; its report says why.")
    return result
