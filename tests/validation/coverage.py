"""Monte Carlo at one point: are the printed errors the true spread, and do intervals cover?"""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from telecli import InputError, NotConvergedError
from telecli.messages import collect_warnings
from telecli.workflows.monte_carlo import VALUES, MonteCarloJob
from telecli.workflows.study import Study


@dataclass(frozen=True)
class Coverage:
    label: str
    replications: int
    rows: pd.DataFrame  # one for each parameter of each converged fit, with that fit's `warnings`

    @property
    def fits(self):
        return self.rows["replication"].nunique()

    @property
    def monte_carlo_error(self):
        """Of one parameter's coverage."""
        return np.sqrt(0.95 * 0.05 / self.fits)

    @property
    def table(self):
        """By parameter. `ratio` is the mean printed error over the SD of the estimation errors."""
        rows = self.rows.dropna(subset=["truth", "ci_low", "ci_high"])
        rows = rows.assign(
            miss=rows["estimate"] - rows["truth"],
            covered=rows["truth"].between(rows["ci_low"], rows["ci_high"]),
        )
        table = rows.groupby("parameter", sort=False).agg(
            truth=("truth", "mean"),
            bias=("miss", "mean"),
            sd=("miss", "std"),
            error=("std_error", "mean"),
            coverage=("covered", "mean"),
            intervals=("covered", "size"),
        )
        return table.assign(ratio=table["error"] / table["sd"])

    def warned(self, text=""):
        """The share of converged fits with a warning that holds `text`."""
        warnings = self.rows.groupby("replication")["warnings"].first()
        return ((warnings != "") & warnings.str.contains(text, regex=False)).mean()

    def row(self):
        """For the table in docs/validation.md."""
        ratio, coverage = self.table["ratio"], 100 * self.table["coverage"]
        cells = [
            self.label,
            f"{self.fits} of {self.replications}",
            f"{ratio.min():.2f} to {ratio.max():.2f}",
            f"{coverage.mean():.1f}",
            f"{coverage.min():.0f} (`{coverage.idxmin()}`)",
            f"{100 * self.monte_carlo_error:.1f}",
        ]
        return f"| {' | '.join(cells)} |"

    def assert_covers(self, but=()):
        """93 to 97% for each parameter, give or take three Monte Carlo errors."""
        table = self.table.drop(list(but))
        allowed = 0.02 + 3 * np.sqrt(0.95 * 0.05 / table["intervals"])
        missed = table[abs(table["coverage"] - 0.95) > allowed]
        assert len(table)
        assert missed.empty, missed.to_string()


def coverage_at(label, config, replications, overrides=()):
    """Runs the replications of `simulate montecarlo` in this process, and prints the result."""
    study, frames, started = Study.open(config, overrides), [], time.process_time()
    with study.running() as device:
        replicate = MonteCarloJob(study.config, device).set_up()
        for number in range(1, replications + 1):
            with collect_warnings(muted=True) as warnings:
                try:
                    drawn = replicate(number)
                except (InputError, NotConvergedError):
                    continue
            if not drawn["failure"]:
                frame = pd.DataFrame(drawn["values"], columns=VALUES)
                about = {"replication": number, "warnings": "\n".join(warnings)}
                frames.append(frame.assign(parameter=drawn["names"], **about))
    found = Coverage(label, replications, pd.concat(frames, ignore_index=True))
    print(f"\n{found.table.to_string(float_format='%.4g')}\n{found.row()}")
    print(f"{found.warned():.0%} of fits warned; {time.process_time() - started:.0f} CPU seconds")
    return found
