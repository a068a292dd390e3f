"""The table of recovered costs and margins."""

import numpy as np
import pandas as pd

from telecli.errors import listing
from telecli.messages import warn
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.spec import Expectations
from telecli.models.nonlinear_pricing.supply.game import Game, observed_game
from telecli.models.nonlinear_pricing.supply.ledger import Demand
from telecli.models.nonlinear_pricing.supply.nash import verify_observed
from telecli.results import Fit, Table

COSTS_ADVICE = (
    "A negative cost means that the given cost is too high, or that `alpha` is too low, which "
    "`spec.supply.margin` can set. Recovering `unit_cost` is sturdier than `subscriber_cost`."
)


def game_in(
    problem: Problem, calibration: Calibration, month: str, expectations: Expectations | None = None
) -> Game:
    """The observed market of one month, with its recovered costs."""
    supply = problem.config.spec.supply
    assert supply is not None
    demand = Demand.of(calibration, problem.months.index(month))
    return observed_game(demand, supply, problem.carriers, expectations or supply.expectations)


def profits_and_bills(game: Game) -> tuple[np.ndarray, np.ndarray]:
    """(K,) each, in the observed market."""
    totals = game.level(game.no_change, game.demand.observed_sizes)
    return game.costs.profit(totals), totals.bills


def costs_table(problem: Problem, fit: Fit, calibration: Calibration) -> Table:
    """Of every month. It warns of those whose tariffs are no equilibrium at these costs."""
    frames, faults = [], {}
    for month in problem.months:
        game = game_in(problem, calibration, month)
        verdict = verify_observed(game, problem.carriers)
        frames.append(_rows(problem, game, month, deviation_gain=verdict.deviation_gain))
        if verdict.faults:
            faults[month] = "; ".join(verdict.faults)
    if faults:
        example = problem.base_month if problem.base_month in faults else next(iter(faults))
        warn(
            f"The observed tariffs are no equilibrium at the recovered costs in "
            f"{listing(faults, 4)}, so scenarios cannot reprice there. In {example}, "
            f"{faults[example]}. {COSTS_ADVICE}"
        )
    return _table(problem, pd.concat(frames, ignore_index=True), _note(problem, fit))


def base_month_costs(problem: Problem, calibration: Calibration) -> Table:
    """What the bootstrap puts intervals on."""
    month = problem.base_month
    return _table(problem, _rows(problem, game_in(problem, calibration, month), month), "")


def _rows(problem: Problem, game: Game, month: str, **more: np.ndarray) -> pd.DataFrame:
    profit, bills = profits_and_bills(game)
    columns = {
        "month": month,
        "carrier": problem.carriers,
        "subscriber_cost": game.costs.subscriber_cost,
        "unit_cost": game.costs.unit_cost,
        "margin": profit / np.where(bills > 0, bills, np.nan),
    }
    return pd.DataFrame(columns | more)[game.demand.present].reset_index(drop=True)


def _table(problem: Problem, frame: pd.DataFrame, note: str) -> Table:
    return Table(
        "costs",
        f"Costs and margins, {problem.base_month}",
        frame,
        note,
        show=True,
        excerpt=frame[frame["month"] == problem.base_month].drop(columns="month"),
        keys=("month", "carrier"),
        bootstrapped=("subscriber_cost", "unit_cost", "margin"),
    )


def _note(problem: Problem, fit: Fit) -> str:
    spec = problem.config.spec
    assert spec.supply is not None
    recovered = "unit_cost" if spec.supply.unit_cost is None else "subscriber_cost"
    meaning = (
        f"subscriber_cost is a month and unit_cost a {spec.unit}; {recovered} is recovered, with "
        f"{spec.supply.expectations} expectations. The margin is profit over bills. deviation_gain "
        "is the most that the owner gains by other tariffs, as a share of its profit."
    )
    if "alpha_from_margin" in fit.state:
        return f"{meaning} alpha was set to meet `spec.supply.margin`."
    relative_error = fit.std_errors[fit.names.index("alpha")] / fit.parameters["alpha"]
    error = f", whose error is {relative_error:.0%} of it" if np.isfinite(relative_error) else ""
    return (
        f"{meaning} Margins follow alpha{error}. To fix alpha by an accounting margin, give "
        "`spec.supply.margin`."
    )
