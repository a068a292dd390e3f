"""Changes to the data, coefficients held still, and forecasts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.dates import standard_periods
from telecli.data.inputs import plain_name
from telecli.data.values import differing
from telecli.engines import posterior
from telecli.engines.shards import map_on_cores
from telecli.errors import InputError, suggestion
from telecli.models.choice_data.changes import changed_choices, checked_regressors
from telecli.models.choice_data.choices import Choices, commonest
from telecli.models.choice_data.imagined import imagined_choosers
from telecli.models.choice_data.utility import Regressors
from telecli.models.parameters import named_values
from telecli.models.time_varying_logit import prediction
from telecli.models.time_varying_logit.cells import Groups
from telecli.models.time_varying_logit.figures import paths_figure
from telecli.models.time_varying_logit.outputs import coefficient_paths, keys
from telecli.models.time_varying_logit.prediction import SUMMARY_DRAWS, Paths
from telecli.models.time_varying_logit.problem import Problem
from telecli.resources import require_memory
from telecli.results import Figure, Fit, Outputs, Panel, Series, Table


class Changed(NamedTuple):
    choices: Choices
    regressors: Regressors
    traits: pd.DataFrame  # as if the change reached every period
    held: dict[int, int]  # coefficient: period
    times: np.ndarray  # those reported
    source: np.ndarray  # for each, the observed period that gives its choosers and its `before`


def check_scenario(problem: Problem, name: str) -> Changed:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    held = {}
    for given, label in scenario.hold.items():
        (coefficient,) = named_values({given: 0.0}, problem.coefficients, f"{key}.hold")
        if (label := standard_periods([label], "day_first")[0]) not in problem.labels:
            cause = f"the data have no period `{label}`. {suggestion(label, problem.labels)}"
            raise InputError(cause, key=f"{key}.hold.{given}")
        held[problem.coefficients.index(coefficient)] = problem.labels.index(label)
    times, source = problem.times, np.arange(len(problem.times))
    if horizon := scenario.horizon:
        times, source = times[-1] + np.arange(1, horizon + 1), np.full(horizon, source[-1])
        size = (
            64.0 * horizon * len(problem.coefficients) * min(problem.config.estimation.n_draws, 1e5)
        )
        require_memory(size, "this long a forecast", f"{key}.horizon")
    choices = changed_choices(problem.observed, scenario, key)
    regressors, traits = checked_regressors(problem.observed, choices, key), choices.traits
    period = plain_name(problem.config.spec.period)
    where = {
        column: rule for column, rule in scenario.where.items() if plain_name(column) != period
    }
    if len(where) < len(scenario.where):
        always = scenario.model_copy(update={"where": where, "remove": []})
        traits = changed_choices(problem.observed, always, key).traits
    return Changed(choices, regressors, traits, held, times, source)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    changed, state = check_scenario(problem, name), fit.state
    forecast = bool(problem.config.counterfactuals[name].horizon)
    before = Paths(state["paths"][:, changed.source], state["weights"])
    after = before._replace(
        draws=_carried(fit, len(changed.times)) if forecast else before.draws.copy()
    )
    for coefficient, period in changed.held.items():
        after.draws[:, :, coefficient] = state["paths"][:, period, coefficient, None]
    picked, weights = posterior.representative(state["weights"], SUMMARY_DRAWS)
    pair = [Paths(paths.draws[picked], weights) for paths in (before, after)]
    table, figure = _shares(problem, changed, pair[0], pair[1], forecast)
    tables, figures = [table, _median_household(problem, changed, before, after)], [figure]
    if forecast:
        tables.append(coefficient_paths(problem, changed.times, after))
        figures.append(paths_figure(tables[-1].frame, problem.config.spec.period, "Forecasts"))
    return Outputs(tables, figures)


def _carried(fit: Fit, horizon: int) -> np.ndarray:
    """Each draw's last coefficients, walked on by its own drift and sd with fresh shocks."""
    _, drift, sd = np.split(fit.state["parameters"], 3, axis=1)
    noise = np.random.default_rng([int(fit.state["seed"]), 6]).normal(size=(horizon, *sd.shape))
    return (fit.state["paths"][:, -1] + np.cumsum(drift + sd * noise, axis=0)).swapaxes(0, 1)


def _shares(
    problem: Problem, changed: Changed, before: Paths, after: Paths, forecast: bool
) -> tuple[Table, Figure]:
    observed, labels = problem.observed, problem.observed.utility.alternatives
    groups = Groups.of(problem.period, observed.weights, *observed.regressors, *changed.regressors)

    def of_period(n: int) -> list[np.ndarray]:
        rows, weights = groups.within(changed.source[n])
        return [
            prediction.shares(observed.utility, paths.draws[:, n], at.take(rows), weights, [])[0]
            for paths, at in ((before, observed.regressors), (after, changed.regressors))
        ]

    old, new = np.stack(map_on_cores(of_period, range(len(changed.times))), axis=2)
    rows = keys(period=problem.named(changed.times), alternative=labels)
    means = {
        k: after.mean(v).ravel()
        for k, v in {"before": old, "after": new, "change": new - old}.items()
    }
    frame = rows.assign(**means, **after.interval(new - old))
    note = "Posterior means, with a 95% interval for the change."
    if forecast:
        note += f" `before` is {problem.labels[-1]}, the last period observed."
    last = frame.tail(len(labels)) if len(frame) > 30 else None
    drawn = ("after", "change")
    table = Table("shares", "Shares", frame, note, True, last, tuple(rows), drawn)
    series = []
    for j, (label, part) in enumerate(
        frame.assign(**after.interval(new)).groupby("alternative", sort=False)
    ):
        band = 100 * part["ci_low"], 100 * part["ci_high"]
        series.append(
            Series(part["period"], 100 * part["after"], str(label), bands=[band], colour=j)
        )
        series.append(Series(part["period"], 100 * part["before"], kind="dashed", colour=j))
    panel = Panel(series, problem.config.spec.period, "share (%)")
    return table, Figure("shares", "Shares before (dashed) and after, with 95% bands", [panel])


def _median_chooser(problem: Problem, choices: Choices, everyone: pd.DataFrame) -> Regressors:
    """For each period: the whole sample's median traits, and that period's median prices.

    A period where `choices` has a trait changed takes the median of `everyone`.
    """
    utility, weights = problem.observed.utility, problem.observed.weights
    order, count = np.argsort(problem.period, kind="stable"), len(problem.times)
    periods = np.split(order, np.cumsum(np.bincount(problem.period))[:-1])

    def median(name: str, values: np.ndarray, weights: np.ndarray) -> object:
        weights = weights if weights.any() else np.ones(len(values))
        if values.dtype == object or utility.levels(name):
            return commonest(values, weights)
        return posterior.quantiles(values, weights, [0.5])[0]

    medians = {}
    for name, values in ((name, choices.variables[name]) for name in utility.variables):
        if values.ndim == 1:
            given = problem.observed.choices.variables[name]
            old, new = (median(name, v, weights) for v in (given, everyone[name].to_numpy()))
            reached = np.bincount(problem.period, differing(values, given))
            medians[name] = np.array(
                [new if changes else old for changes in reached],
                values.dtype if values.dtype == object else float,
            )
            continue
        pairs = zip(values, weights * choices.described, strict=True)
        by_cell = [[median(name, v[rows], w[rows]) for rows in periods] for v, w in pairs]
        medians[name] = np.array(by_cell, values.dtype)
    offered = np.array([np.bincount(problem.period, row) for row in choices.available])
    imagined = imagined_choosers(problem.observed, medians, {}, count)
    return utility.regressors(replace(imagined, available=offered >= offered.max(axis=0) / 2))


def _median_household(problem: Problem, changed: Changed, before: Paths, after: Paths) -> Table:
    """Table 11."""
    utility, columns = problem.observed.utility, {}
    for name, paths, choices in (
        ("utility_before", before, problem.observed.choices),
        ("utility_after", after, changed.choices),
    ):
        chooser = _median_chooser(problem, choices, changed.traits).take(changed.source)
        each = [
            (paths.draws[:, n], chooser.take(slice(n, n + 1))) for n in range(len(changed.times))
        ]
        v = np.hstack([paths.mean(prediction.utilities(utility, *pair)) for pair in each])
        columns[name] = np.where(chooser.available, v - v[utility.base], np.nan).T.ravel()
    p = [after.mean(prediction.probabilities(utility, *pair)) for pair in each]
    rows = keys(period=problem.named(changed.times), alternative=utility.alternatives)
    note = (
        "Posterior means. Utility is measured from the base; the probability is after the change."
    )
    frame, drawn = rows.assign(**columns, probability=np.ravel(p)), ("utility_after", "probability")
    return Table(
        "median_household", "A median chooser", frame, note, keys=tuple(rows), bootstrapped=drawn
    )
