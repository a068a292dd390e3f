"""The tables of a logit fit."""

import numpy as np
import pandas as pd

from telecli.labels import is_number
from telecli.models.choice_data.choices import periods
from telecli.models.choice_data.descriptives import data_tables
from telecli.models.logit.derived import figures, people, valuation
from telecli.models.logit.derived.effects import Effects, compiling_effects
from telecli.models.logit.derived.fitted import demand_of, estimates_table
from telecli.models.logit.derived.gamma import gamma_tables
from telecli.models.logit.predicting import prediction_tables
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Outputs, Table, statistics_frame

_PROFILE_DRAWS = 2_000


def describe(problem: Problem, fit: Fit) -> Outputs:
    problem.forget_sample()
    is_defined = np.isfinite(fit.objective)
    derived, drawn_values = [], {}
    with np.errstate(all=None if fit.converged else "ignore"):
        with compiling_effects(problem, fit):
            shares = _shares(problem, fit) if is_defined else []
            of_data, statistics = data_tables(problem.observed), _fit_statistics(problem, fit)
        if is_defined:
            derived = _derived(problem, fit, shares)
            derived += filter(None, [people.by_person(problem, fit)])
            drawn_values = valuation.drawn_values(problem, fit.estimates)
    tables = [
        statistics,
        *_starts(fit),
        *derived,
        *of_data,
    ]
    frames = {table.name: table.frame for table in derived}
    drawn = figures.figures(frames, problem.config.spec.time or "")
    if problem.preferences.classes and derived:
        drawn.append(figures.classes_side_by_side(problem.preferences, fit, frames["classes"]))
    if problem.money and "willingness_to_pay" in frames:
        drawn.append(figures.willingness_to_pay(frames, drawn_values, problem.money.name))
    return Outputs(tables, drawn)


def derive(problem: Problem, fit: Fit) -> list[Table]:
    return _derived(problem, fit, _shares(problem, fit))


def _derived(problem: Problem, fit: Fit, shares: list[Table]) -> list[Table]:
    tables = [
        people.class_shares(problem, fit),
        *shares,
        *Effects(problem, fit).tables(),
        valuation.willingness_to_pay(problem, fit),
        *valuation.random_coefficients(problem, fit),
        _profiles(problem, fit),
        *gamma_tables(problem, fit),
        *(prediction_tables(problem.config, fit, problem.scored) if problem.scored else ()),
    ]
    return [table for table in tables if table]


def _shares(problem: Problem, fit: Fit) -> list[Table]:
    choices, weights = problem.observed.choices, problem.observed.weights
    labels, time = choices.alternatives, problem.config.spec.time
    period, times = periods(choices, time) if time else (np.zeros(len(weights), np.int8), [""])
    regressors = problem.observed.regressors
    expected = demand_of(problem, fit).choosers_by_group(regressors, weights, period, len(times))
    cells = np.ravel_multi_index((period, choices.chosen), expected.shape)
    observed = np.bincount(cells, weights, expected.size).reshape(expected.shape)

    def shares(observed: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
        total = observed.sum(axis=1, keepdims=True)
        columns = {"observed": (observed / total).ravel(), "predicted": (expected / total).ravel()}
        return pd.DataFrame({"alternative": labels * len(total), **columns})

    frame, drawn = shares(observed.sum(axis=0)[None], expected.sum(axis=0)[None]), ("predicted",)
    note = "Of first choices." if problem.config.spec.ranked else ""
    tables = [Table("shares", "Shares", frame, note, keys=("alternative",), bootstrapped=drawn)]
    if time:
        with np.errstate(invalid="ignore"):  # a period may have no weight
            frame, keys = shares(observed, expected), ("time", "alternative")
        values = pd.to_numeric(times) if all(map(is_number, times)) else times
        frame.insert(0, "time", np.repeat(values, len(labels)))
        title = "Shares over time"
        tables.append(Table("shares_over_time", title, frame, keys=keys, bootstrapped=drawn))
    return tables


def _profiles(problem: Problem, fit: Fit) -> Table | None:
    if problem.profiles is None:
        return None
    labels, cases = problem.profiles
    draws = problem.preferences.tastes.draws(1, _PROFILE_DRAWS)
    demand = demand_of(problem, fit)._replace(draws=draws, person=np.zeros(len(labels), int))
    each = (slice(n, n + 1) for n in range(len(labels)))
    rows = [demand.totals(demand.choosing(n, cases.take(n)), np.ones(1)) for n in each]
    alternatives = pd.DataFrame({"alternative": problem.observed.utility.alternatives})
    keys = labels.merge(alternatives, how="cross")
    note = "Choice probabilities. Unset variables are at their means or commonest levels."
    return estimates_table("profiles", "Profiles", keys, np.vstack(rows), fit, note)


def _starts(fit: Fit) -> list[Table]:
    if "start_objectives" not in fit.state:
        return []
    objectives, converged = fit.state["start_objectives"], fit.state["start_converged"]
    numbers = np.arange(1, len(objectives) + 1)
    frame = pd.DataFrame({"start": numbers, "objective": objectives, "converged": converged})
    note = "The log-likelihood that each search reached. The best converged one is reported."
    return [Table("starts", "Starts", frame, note)]


def _fit_statistics(problem: Problem, fit: Fit) -> Table:
    weights, spec = problem.observed.weights, problem.config.spec
    stages = problem.observed.choices.stages()
    null = -sum(weights[s.made] @ np.log(s.available.sum(axis=0)[s.made]) for s in stages)
    values = {
        "log_likelihood": fit.objective,
        "null_log_likelihood": null,
        "mcfadden_r2": 1 - fit.objective / null if null else np.nan,
        "aic": 2 * fit.n_free - 2 * fit.objective,
        "bic": np.log(fit.n_obs) * fit.n_free - 2 * fit.objective,
    }
    note = "The null model picks among the available alternatives at random."
    if spec.weight and not spec.frequency_weights:
        note += (
            " With a survey's weights, AIC and BIC do not hold. If the weights count choosers, say "
            "so with `spec.frequency_weights`."
        )
    return Table("fit", "Fit", statistics_frame(values), note)
