"""Finds tariffs that meet the first-order conditions, and checks that no owner would leave them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from telecli.errors import listing
from telecli.models.nonlinear_pricing.supply.game import Game

TOLERANCE = 1e-5  # on the scaled conditions, and on log(subscribers / sizes)
LONGEST_STEP = 0.1
STEPS_PER_JACOBIAN, MOST_JACOBIANS = 20, 5
JACOBIAN_STEP = 0.01
DEVIATIONS = np.array([0.02, 0.1, 0.2, 0.4, -0.02, -0.1, -0.2, -0.4])  # in log m
LARGEST_GAIN = 0.005  # from a deviation, as a share of the owner's profit
MOST_RESTARTS = 2


class Point(NamedTuple):
    log_multiplier: np.ndarray  # (K,)
    sizes: np.ndarray  # (K,)


class Verdict(NamedTuple):
    deviation_gain: np.ndarray  # (K,) the owner's best, as a share of its profit; NaN if held
    best_deviation: np.ndarray  # (K,) the move in log m that gains most
    faults: list[str]  # each names its carriers. None if the point is an equilibrium


class Equilibrium(NamedTuple):
    point: Point | None  # None if there are faults
    faults: list[str]


def find_equilibrium(game: Game, players: np.ndarray, carriers: list[str]) -> Equilibrium:
    """Only the (K,) `players` reprice. If one would deviate, the search goes on from there."""
    start = Point(game.no_change, game.demand.observed_sizes)
    faults = ["no tariffs were found that meet every carrier's first-order condition"]
    for _ in range(MOST_RESTARTS + 1):
        if (point := solve_conditions(game, players, start)) is None:
            break
        verdict = verify(game, point, players, carriers)
        if not verdict.faults:
            return Equilibrium(point, [])
        faults = verdict.faults
        if not (verdict.deviation_gain > LARGEST_GAIN).any():
            break
        start = Point(point.log_multiplier + verdict.best_deviation, point.sizes)
    return Equilibrium(None, faults)


def solve_conditions(game: Game, players: np.ndarray, start: Point) -> Point | None:
    """The players' conditions and log(subscribers / sizes) = 0, together in (log m, log sizes)."""
    present = game.demand.present

    def point_at(unknowns: np.ndarray) -> Point:
        log_multiplier, sizes = game.no_change, np.zeros(len(present))
        log_multiplier[players] = unknowns[: players.sum()]
        sizes[present] = np.exp(unknowns[players.sum() :])
        return Point(log_multiplier, sizes)

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        point = point_at(unknowns)
        with np.errstate(all="ignore"):  # an emptied network gives NaN, which ends the search
            slopes = game.slopes(*point)
            surprise = np.log(slopes.level.subscribers[present] / point.sizes[present])
            return np.concatenate([game.conditions(slopes)[players], surprise])

    first = np.concatenate([start.log_multiplier[players], np.log(start.sizes[present])])
    root = _broyden(residuals, first)
    return None if root is None else point_at(root)


def _broyden(residuals: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray | None:
    """With capped steps, and a Jacobian by differences now and then.

    SciPy's solvers cap no step, and a long one can land on a distant equilibrium of the networks.
    """
    value = residuals(x)
    for step_number in range(STEPS_PER_JACOBIAN * MOST_JACOBIANS):
        if abs(value).max() < TOLERANCE:
            return x
        if step_number % STEPS_PER_JACOBIAN == 0:
            changes = [residuals(x + move) - value for move in JACOBIAN_STEP * np.eye(len(x))]
            jacobian = np.column_stack(changes) / JACOBIAN_STEP
        if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
            break
        step, *_ = np.linalg.lstsq(jacobian, -value)
        if not step.any():
            break
        step *= min(1.0, LONGEST_STEP / abs(step).max())
        new_value = residuals(x + step)
        jacobian += np.outer(new_value - value - jacobian @ step, step) / (step @ step)
        x, value = x + step, new_value
    return None


def verify(game: Game, point: Point, players: np.ndarray, carriers: list[str]) -> Verdict:
    """Tries DEVIATIONS for each player, and for all the players of one owner together."""
    count = len(players)
    alone, together = np.eye(count, dtype=bool)[players], (game.same_owner & players)[players]
    movers = np.unique(np.vstack([alone, together]), axis=0).repeat(len(DEVIATIONS), axis=0)
    moves = np.where(movers, np.resize(DEVIATIONS, len(movers))[:, None], 0.0)
    owner_profit = game.costs.profit(game.level(*point)) @ game.same_owner
    gain, best_deviation = np.full(count, np.nan), np.zeros(count)
    if players.any():
        settle = game.expectations == "responsive"
        trials = game.totals(
            game.demand.at(point.log_multiplier + moves, point.sizes, settle=settle)
        )
        change = game.costs.profit(trials) @ game.same_owner - owner_profit
        gains = np.where(movers, change / np.where(players, abs(owner_profit), 1.0), -np.inf)
        gain[players] = np.maximum(gains.max(axis=0), 0.0)[players]
        best_deviation = moves[gains.max(axis=1).argmax()]

    names, faults = np.array(carriers), []
    if (tempted := gain > LARGEST_GAIN).any():
        most = gain[tempted].max()
        faults.append(f"{listing(names[tempted])} would gain up to {most:.1%} by other tariffs")
    if (losing := players & (owner_profit < 0)).any():
        faults.append(f"the owner of {listing(names[losing])} loses money")
    if (undefined := players & np.isnan(gain)).any():
        faults.append(f"the profit of {listing(names[undefined])} cannot be worked out")
    return Verdict(gain, best_deviation, faults)


def verify_observed(game: Game, carriers: list[str]) -> Verdict:
    """Whether the observed tariffs are an equilibrium at the recovered costs."""
    present = game.demand.present
    point = Point(game.no_change, game.demand.observed_sizes)
    verdict = verify(game, point, present, carriers)
    faults = cost_faults(game, carriers) + verdict.faults
    if game.expectations == "responsive" and game.feedback_radius(*point) >= 1:
        faults.append("network sizes are unstable, so responsive people would not expect them")
    return verdict._replace(faults=faults)


def cost_faults(game: Game, carriers: list[str]) -> list[str]:
    faults = []
    for name in ("subscriber_cost", "unit_cost"):
        if (negative := game.demand.present & (getattr(game.costs, name) < 0)).any():
            faults.append(f"the `{name}` of {listing(np.array(carriers)[negative])} is negative")
    return faults
