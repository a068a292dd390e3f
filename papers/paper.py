"""One paper's folder: the runs behind it, and its numbered tables and figures."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import telecli
from papers.layout import shown_table
from telecli.reporting.latex import PORTRAIT, latex_table
from telecli.reporting.markdown import markdown_table
from telecli.runs.stored import Result

CONFIGS = Path(__file__).parents[1] / "configs"
SYNTHETIC = "Synthetic data, so these are not the paper's numbers."
QUICK_DRAWS = 3


@dataclass(frozen=True)
class Paper:
    folder: Path
    quick: bool  # to check the layout
    jobs: int | None = None  # workers for draws; by default as many as the machine allows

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

    def table(
        self,
        number: int | str,
        title: str,
        frame: pd.DataFrame,
        note: str = "",
        *,
        decimals: int | None = None,
        room: float = PORTRAIT,
    ) -> None:
        """Numbers get the paper's `decimals`, or else four digits. Text is kept as it is."""
        quick = " It is a quick run, with too few draws to rely on." if self.quick else ""
        shown = shown_table(frame, decimals)
        shown["title"] = f"{title} (the paper's Table {number})"
        shown["note"] = f"{SYNTHETIC}{quick} {note}".strip()
        texts = {"tex": latex_table(shown, room=room), "md": markdown_table(shown)}
        for suffix, text in texts.items():
            (self.folder / f"table_{number}.{suffix}").write_text(text, encoding="utf-8")

    def figure(self, numbers: int | str, run: Result, path: str) -> None:
        """The run's figures are already marked as synthetic."""
        shutil.copyfile(run.folder / f"{path}.png", self.folder / f"figure_{numbers}.png")


def _converged(result: Result) -> Result:
    if not result.converged:
        raise SystemExit(f"The run in {result.folder} did not converge; its report says why.")
    return result
