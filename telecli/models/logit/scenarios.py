"""Shares and consumer surplus after a change to the variables or to the choice set."""

from functools import reduce

import numpy as np
import pandas as pd

from telecli.engines.shards import map_on_cores
from telecli.messages import warn
from telecli.models.choice_data.changes import changed_choices, checked_regressors
from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.derived.figures import share_bars
from telecli.models.logit.derived.fitted import demand_of, standard_errors
from telecli.models.logit.derived.prediction import Choosing, Demand
from telecli.models.logit.derived.valuation import MEDIAN_STEP, money_has_means
from telecli.models.logit.problem import Problem
from telecli.results import Figure, Fit, Outputs, Table

_PARTS = 16


def check_scenario(problem: Problem, name: str) -> Regressors:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    changed = changed_choices(problem.observed, scenario, key)
    return checked_regressors(problem.observed, changed, key)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    changed, demand = check_scenario(problem, name), demand_of(problem, fit)
    average = _surplus_average(problem, fit, name)
    totals = _totals(problem, demand, changed, average)
    if average == "median" and demand.with_slopes:
        for position in _price_parameters(problem, fit):
            move = MEDIAN_STEP * fit.std_errors[position] * np.eye(len(fit.names))[position]
            ends = (
                demand._replace(parameters=fit.estimates + m, with_slopes=False)
                for m in (move, -move)
            )
            up, down = (_totals(problem, end, changed, average)[-1, 0] for end in ends)
            totals[-1, 1 + position] = (up - down) / (2 * move[position])
    before, after = np.split(totals[:-1], 2)
    shares = pd.DataFrame(
        {
            "alternative": problem.observed.utility.alternatives,
            "before": before[:, 0],
            "after": after[:, 0],
            "change": (after - before)[:, 0],
            "std_error": standard_errors(after - before, fit),
        }
    )
    note, drawn = "The standard error is of the change.", ("after", "change")
    keys = ("alternative",)
    tables = [Table("shares", "Shares", shares, note, show=True, keys=keys, bootstrapped=drawn)]
    if average and problem.money:
        surplus = totals[-1:]
        columns = {"surplus_change": surplus[:, 0], "std_error": standard_errors(surplus, fit)}
        note = f"Per occasion, in units of `{problem.money.name}`."
        note += " Each occasion counts with its median over tastes." * (average == "median")
        frame, drawn_surplus = pd.DataFrame(columns), ("surplus_change",)
        tables.append(Table("welfare", "Welfare", frame, note, True, bootstrapped=drawn_surplus))
    panel = share_bars(shares, ("before", "after"))
    return Outputs(tables, [Figure("shares", f"Shares in scenario {name}", [panel])])


def _surplus_average(problem: Problem, fit: Fit, name: str) -> str:
    """How surplus is averaged over tastes: `mean`, `median`, or empty if there is none."""
    money, observed = problem.money, problem.observed
    if money is None:
        return ""
    if money.slopes is None:
        warn(money.nonlinear_note)
        return ""
    variables = observed.utility.variables
    changes = problem.config.counterfactuals[name].change
    if any(
        observed.choices.locate(c, variables, "")[0] in observed.choices.traits for c in changes
    ):
        warn(
            "The scenario changes a chooser's trait, whose effect on the base alternative is not "
            "identified. The surplus change is therefore measured against the base."
        )
    return "mean" if money_has_means(problem, fit) else "median"


def _price_parameters(problem: Problem, fit: Fit) -> list[int]:
    """The estimated parameters that move the marginal utility of money."""
    assert problem.money
    preferences, terms = problem.preferences, problem.money.terms
    rows = [preferences.tastes.terms[m] for m, _ in preferences.tastes.entries]
    spreads = preferences.shape.start + np.flatnonzero(np.isin(rows, terms))
    return [p for p in (*(preferences.common.start + terms), *spreads) if fit.std_errors[p] > 0]


def _totals(problem: Problem, demand: Demand, changed: Regressors, average: str) -> np.ndarray:
    """Rows for the shares before, the shares after and the change in surplus."""
    observed, scale = problem.observed, problem.observed.weights.sum()

    def of_block(rows: slice) -> np.ndarray:
        weights = observed.weights[rows] / scale
        pair = [demand.choosing(rows, at.take(rows)) for at in (observed.regressors, changed)]
        shares = np.vstack([demand.totals(choosing, weights) for choosing in pair])
        surplus = np.zeros(shares.shape[1])
        if average:
            surplus = _surplus(problem, demand, rows, pair[0], pair[1], weights, average)
        return np.vstack([shares, surplus])

    def of_part(blocks: list[slice]) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):  # a price slope of 0 is warned of
            return reduce(np.add, map(of_block, blocks))

    blocks = list(demand.blocks())
    parts = [blocks[start::_PARTS] for start in range(min(_PARTS, len(blocks)))]
    return np.sum(map_on_cores(of_part, parts), axis=0)


def _surplus(
    problem: Problem,
    demand: Demand,
    rows: slice,
    before: Choosing,
    after: Choosing,
    weights: np.ndarray,
    average: str,
) -> np.ndarray:
    """The change in log-sum over the marginal utility of money, by draw; then its gradient."""
    money, preferences = problem.money, problem.preferences
    assert money and money.slopes is not None
    common, slopes = demand.parameters[preferences.common], money.slopes[:, rows]
    alpha = money.marginal_utility(preferences, common, before.tastes, slopes)
    change = (after.log_sum - before.log_sum) / alpha
    counts = np.full(change.shape, 1 / (draws := change.shape[1]))
    if average == "median":
        middle = np.unique([(draws - 1) // 2, draws // 2])
        counts[:] = 0.0
        np.put_along_axis(counts, change.argpartition(middle)[:, middle], 1 / len(middle), axis=1)
    counts *= weights[:, None]
    if not demand.with_slopes:
        return np.array([np.sum(counts * change)])
    gradient = after.log_sum_gradient(counts / alpha) - before.log_sum_gradient(counts / alpha)
    by_taste = np.zeros((len(before.tastes), 1, *change.shape))
    for term, slope in zip(money.terms, slopes, strict=True):
        by_coefficient = counts * change / alpha * slope[:, None]
        if term in preferences.tastes.terms:
            by_taste[preferences.tastes.terms.index(term)] = by_coefficient
        else:
            gradient[preferences.common.start + term] += by_coefficient.sum()
    return np.array([np.sum(counts * change), *(gradient + before.by_tastes(by_taste)[0])])
