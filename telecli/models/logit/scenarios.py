"""Shares and consumer surplus after a change to the variables or to the choice set."""

from enum import Enum, auto
from functools import reduce

import numpy as np
import pandas as pd

from telecli.engines.shards import map_on_cores
from telecli.messages import warn
from telecli.models.choice_data.changes import changed_choices, changed_traits, checked_regressors
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.derived.figures import share_bars
from telecli.models.logit.derived.fitted import demand_of, standard_errors
from telecli.models.logit.derived.money import NO_PRICE
from telecli.models.logit.derived.prediction import Choosing, Demand
from telecli.models.logit.derived.valuation import MEDIAN_STEP, money_has_means
from telecli.models.logit.problem import Problem
from telecli.results import Figure, Fit, Outputs, Table

_PARTS = 16


class Average(Enum):
    """Of surplus over tastes. The mean does not exist if the price coefficient can be near 0."""

    MEAN = auto()
    MEDIAN = auto()


def check_scenario(problem: Problem, name: str) -> tuple[Choices, Regressors]:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    changed = changed_choices(problem.observed, scenario, key)
    return changed, checked_regressors(problem.observed, changed, key)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    choices, changed = check_scenario(problem, name)
    demand, average = demand_of(problem, fit), _surplus_average(problem, fit, choices)
    totals = _totals(problem, demand, changed, average)
    if average is Average.MEDIAN and demand.with_slopes:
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
    if problem.money is None:
        note += f" The price is {NO_PRICE}."
    keys = ("alternative",)
    tables = [Table("shares", "Shares", shares, note, show=True, keys=keys, bootstrapped=drawn)]
    if average is not None and problem.money:
        surplus = totals[-1:]
        columns = {"surplus_change": surplus[:, 0], "std_error": standard_errors(surplus, fit)}
        note = f"Per occasion, in units of `{problem.money.name}`."
        if average is Average.MEDIAN:
            note += " Each occasion counts with its median over tastes."
        frame, drawn_surplus = pd.DataFrame(columns), ("surplus_change",)
        tables.append(Table("welfare", "Welfare", frame, note, True, bootstrapped=drawn_surplus))
    panel = share_bars(shares, ("before", "after"))
    return Outputs(tables, [Figure("shares", f"Shares in scenario {name}", [panel])])


def _surplus_average(problem: Problem, fit: Fit, changed: Choices) -> Average | None:
    """None if there is no surplus in money."""
    money = problem.money
    if money is None:
        return None
    if money.slopes is None:
        warn(money.nonlinear_note)
        return None
    if changed_traits(problem.observed, changed):
        warn(
            "The scenario changes a chooser's trait, whose effect on the base alternative is not "
            "identified. The surplus change is therefore measured against the base."
        )
    return Average.MEAN if money_has_means(problem, fit) else Average.MEDIAN


def _price_parameters(problem: Problem, fit: Fit) -> list[int]:
    """The estimated parameters that move the marginal utility of money."""
    assert problem.money
    preferences, terms = problem.preferences, problem.money.terms
    rows = [preferences.tastes.terms[m] for m, _ in preferences.tastes.entries]
    spreads = preferences.spreads.start + np.flatnonzero(np.isin(rows, terms))
    return [p for p in (*(preferences.common.start + terms), *spreads) if fit.std_errors[p] > 0]


def _totals(
    problem: Problem, demand: Demand, changed: Regressors, average: Average | None
) -> np.ndarray:
    """Rows for the shares before, the shares after and the change in surplus."""
    observed, scale = problem.observed, problem.observed.weights.sum()

    def of_block(rows: slice) -> np.ndarray:
        weights = observed.weights[rows] / scale
        pair = [demand.choosing(rows, at.take(rows)) for at in (observed.regressors, changed)]
        shares = np.vstack([demand.totals(choosing, weights) for choosing in pair])
        surplus = np.zeros(shares.shape[1])
        if average is not None:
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
    average: Average,
) -> np.ndarray:
    """The change in log-sum over the marginal utility of money at each point; then its gradient.

    Where utilities have a scale, each log-sum is first divided by its occasion's.
    """
    assert problem.money
    population = before.population
    one_unit = problem.money.one_unit(before.at, rows)
    alpha = -population.values(one_unit)[0]
    old, new = (side.log_sum / (side.scale * alpha) for side in (before, after))
    change = new - old
    counts = population.mass * np.ones(change.shape)
    if average is Average.MEDIAN:
        middle = np.unique([(demand.n_points - 1) // 2, demand.n_points // 2])
        counts[:] = 0.0
        np.put_along_axis(counts, change.argpartition(middle)[:, middle], 1 / len(middle), axis=1)
    counts *= weights[:, None]
    if not demand.with_slopes:
        return np.array([np.sum(counts * change)])

    def gradient_of(side: Choosing, in_money: np.ndarray) -> np.ndarray:
        gradient = side.log_sum_gradient(counts / (side.scale * alpha))
        gradient[problem.preferences.scale] -= side.scale_terms @ np.sum(counts * in_money, axis=1)
        return gradient

    by_value = np.zeros((1, len(one_unit.available), *change.shape))
    by_value[0, 0] = counts * change / alpha
    through_tastes = population.chain(by_value, one_unit) + population.chain_mass(
        (change * weights[:, None])[None]
    )
    gradient = gradient_of(after, new) - gradient_of(before, old) + through_tastes[0]
    return np.array([np.sum(counts * change), *gradient])
