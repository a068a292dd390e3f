"""What every table of derived quantities needs: the fitted demand, and the delta method."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from telecli.engines.covariance import central_differences, delta_method
from telecli.models.logit.derived.prediction import Demand
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Table, interval_columns


def demand_of(problem: Problem, fit: Fit, most_draws: int | None = None) -> Demand:
    """An average over many people needs only `most_draws` for each."""
    tastes, draws = problem.preferences.tastes, problem.draws
    if most_draws and most_draws < draws.shape[2]:
        # A fresh sequence: the first few points of every block would cover the cube unevenly.
        draws = tastes.draws(problem.n_people, most_draws)
    with_slopes = bool(np.isfinite(fit.std_errors).any())
    return Demand(problem.preferences, fit.estimates, draws, problem.person, with_slopes)


def standard_errors(rows: np.ndarray, fit: Fit) -> np.ndarray:
    """Each row is a value, followed by its derivatives by the parameters if it has them."""
    if rows.shape[1] == 1:
        return np.full(len(rows), np.nan)
    return delta_method(rows[:, 1:], fit.covariance)


def estimates_table(
    name: str,
    title: str,
    keys: pd.DataFrame,
    rows: np.ndarray,
    fit: Fit,
    note: str,
    *,
    share: bool = False,
) -> Table:
    """The interval of a `share` is built on the scale of log odds, so it stays inside 0 and 1."""
    values, errors = rows[:, 0], standard_errors(rows, fit)
    columns = interval_columns(values, errors)
    if share:
        with np.errstate(all="ignore"):
            odds = interval_columns(np.log(values / (1 - values)), errors / (values * (1 - values)))
            columns |= {end: 1 / (1 + np.exp(-odds[end])) for end in ("ci_low", "ci_high")}
        note += " Intervals are built on the log odds, so they are not symmetric."
    frame = keys.assign(**columns)
    return Table(name, title, frame, note, keys=tuple(keys), bootstrapped=("estimate",))


def with_differences(
    function: Callable[[np.ndarray], np.ndarray], fit: Fit, step: float = 1e-3
) -> np.ndarray:
    """Rows for a cheap function of the parameters, differenced over `step` standard errors."""
    values, errors = function(fit.estimates), fit.std_errors
    if not np.isfinite(errors).any():
        return values[:, None]
    steps = step * np.where(errors > 0, errors, 1e-6 * (1 + abs(fit.estimates)))
    return np.column_stack([values, central_differences(function, fit.estimates, steps)])
