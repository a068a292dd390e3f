"""The tables and figures of a logit fit."""

import numpy as np
import pandas as pd

from telecli.models.logit.prediction import predict
from telecli.models.logit.problem import Problem
from telecli.results import Figure, Fit, Outputs, Panel, Series, Table, statistics_frame


def describe(problem: Problem, fit: Fit) -> Outputs:
    shares = _shares(problem, fit)
    bars = [
        Series(shares.frame["alternative"], shares.frame[k], k, "bars")
        for k in ("observed", "predicted")
    ]
    figure = Figure(
        "shares", "Observed and predicted shares", [Panel(bars, "alternative", "share")]
    )
    return Outputs([shares, _fit_statistics(problem, fit)], [figure])


def derive(problem: Problem, fit: Fit) -> list[Table]:
    return [_shares(problem, fit)]


def _shares(problem: Problem, fit: Fit) -> Table:
    choices, weights = problem.choices, problem.weights / problem.weights.sum()
    prediction = predict(problem.utility, fit.estimates, problem.x, problem.z, choices.available)
    frame = pd.DataFrame(
        {
            "alternative": choices.alternatives,
            "observed": np.bincount(choices.chosen, weights, len(choices.alternatives)),
            "predicted": weights @ prediction.probabilities,
        }
    )
    return Table("shares", "Shares", frame, keys=("alternative",), bootstrapped=("predicted",))


def _fit_statistics(problem: Problem, fit: Fit) -> Table:
    null = -problem.weights @ np.log(problem.choices.available.sum(axis=1))
    values = {
        "log_likelihood": fit.objective,
        "null_log_likelihood": null,
        "mcfadden_r2": 1 - fit.objective / null,
        "aic": 2 * fit.n_free - 2 * fit.objective,
        "bic": np.log(fit.n_obs) * fit.n_free - 2 * fit.objective,
    }
    return Table(
        "fit",
        "Fit",
        statistics_frame(values),
        "The null model picks among the available alternatives at random.",
    )
