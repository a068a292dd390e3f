"""Expanding windows: demand as firms would have learnt it from the markets so far."""

from dataclasses import replace

import numpy as np

from telecli.errors import NotConvergedError, listing
from telecli.messages import collect_warnings, progress, warn
from telecli.models.blp.gmm.fitted import Fitted
from telecli.models.blp.gmm.search import Search
from telecli.models.blp.inputs.periods import Window

_COLLAPSED = 0.2  # a sigma below this part of its start is near the stationary point at 0


def fit_windows(search: Search, start: np.ndarray, whole: Fitted) -> dict[str, np.ndarray]:
    """Arrays for `Fit.state`, a row per window. What a window cannot estimate is NaN."""
    problem, layout = search.problem, search.problem.demand.layout
    estimates, errors = np.full((2, len(problem.windows), len(start)), np.nan)
    objectives, failures, previous = np.full(len(estimates), np.nan), {}, start
    with progress("Windows", len(estimates)) as advance:
        for n, window in enumerate(problem.windows):
            complete = len(window.rows) == len(problem.demand.products)
            try:
                fitted = whole if complete else _fit_window(search, window, n, previous, start)
            except NotConvergedError as error:
                failures[window.end] = str(error)
                continue
            finally:
                advance(1)
            if fitted.failure:
                failures[window.end] = fitted.failure
            if fitted.point.failure:
                continue
            free = fitted.criterion.sample.free
            known = free | ~problem.settings.free
            objectives[n] = fitted.point.objective
            estimates[n] = np.where(known, fitted.point.values, np.nan)
            if fitted.converged:
                errors[n] = np.sqrt(np.diag(fitted.covariance(fitted.influence(), free)))
                collapsed = layout.is_sigma & (abs(estimates[n]) < _COLLAPSED * abs(start))
                previous = np.where(known & ~collapsed, estimates[n], start)
    if failures:
        warn(
            f"The window(s) ending {listing(failures)} did not converge. The first: "
            f"{next(iter(failures.values()))}"
        )
    return {
        "window_estimates": estimates,
        "window_errors": errors,
        "window_objectives": objectives,
        "window_converged": np.array([window.end not in failures for window in problem.windows]),
    }


def _fit_window(
    search: Search, window: Window, number: int, previous: np.ndarray, start: np.ndarray
) -> Fitted:
    """From the previous window's estimates, and if that fails, from the first starting values."""
    problem, sample = search.problem, search.problem.sample(window.rows)
    if shortage := sample.shortage():
        raise NotConvergedError(f"It is not identified: {shortage}")
    market = problem.demand.padding.group
    active = np.bincount(market[window.rows], minlength=len(problem.demand.markets)) > 0
    for attempt, values in enumerate([previous] if previous is start else [previous, start]):
        own = replace(search, name=f"window-{number}-{attempt}", active=active)
        with collect_warnings(muted=True):
            fitted = own.fit(sample, values).identified()
        if not fitted.failure:
            break
    return fitted
