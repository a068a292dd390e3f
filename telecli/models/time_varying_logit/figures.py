"""Figures of a time-varying logit's fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from telecli.engines import posterior
from telecli.engines.blocks import ceil_div
from telecli.models.choice_data.figures import shares_over_time
from telecli.models.time_varying_logit.problem import Problem
from telecli.results import Figure, Fit, Panel, Series

_SLOWEST, _LAGS, _POINTS = 3, 50, 500


def figures(problem: Problem, fit: Fit, tables: Mapping[str, pd.DataFrame]) -> list[Figure]:
    time = problem.config.spec.period
    found = [
        paths_figure(tables["coefficient_paths"], time, "Coefficients through time"),
        shares_over_time("shares", tables["shares"], "period", time),
    ]
    return [*found, _chains(problem, fit)] if "ess" in fit.state and fit.n_free else found


def paths_figure(paths: pd.DataFrame, time: str, title: str) -> Figure:
    panels = []
    for name, rows in paths.groupby("coefficient", sort=False):
        bands = [(rows["q05"], rows["q95"]), (rows["q25"], rows["q75"])]
        unit = "utility" if str(name).endswith(".const") else "utility per unit"
        panels.append(
            Panel([Series(rows["period"], rows["median"], bands=bands)], time, unit, str(name))
        )
    return Figure("coefficient_paths", f"{title}: medians, with 50% and 90% bands", panels)


def _chains(problem: Problem, fit: Fit) -> Figure:
    count, panels = problem.config.estimation.chains, []
    weights = fit.state["weights"].reshape(count, -1)
    steps = np.arange(1, weights.shape[1] + 1)
    shown = slice(None, None, ceil_div(len(steps), _POINTS))
    for p in np.argsort(fit.state["ess"])[: min(_SLOWEST, fit.n_free)]:
        draws, name = fit.state["parameters"][:, p].reshape(count, -1), fit.names[p]
        with np.errstate(invalid="ignore"):
            running = np.cumsum(draws * weights, axis=1) / np.cumsum(weights, axis=1)
        lags = posterior.autocorrelation(draws)[:, : _LAGS + 1]
        for x, lines, x_label, y_label in (
            (steps[shown], draws[:, shown], "kept draw", "value"),
            (steps[shown], running[:, shown], "kept draw", "running mean"),
            (np.arange(lags.shape[1]), lags, "lag (kept draws)", "autocorrelation"),
        ):
            series = [Series(x, y, f"chain {c}") for c, y in enumerate(lines, start=1)]
            panels.append(Panel(series, x_label, y_label, name))
    return Figure("chains", "The chains of the parameters with fewest effective draws", panels)
