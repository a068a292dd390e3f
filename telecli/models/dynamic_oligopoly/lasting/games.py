"""Sets up a `lasting` scenario's two games, solves them, and judges the solutions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.changes import changed_values
from telecli.engines.ahead import compiling_ahead
from telecli.errors import InputError, NotConvergedError, listing, suggestion
from telecli.messages import warn
from telecli.models.dynamic_oligopoly import attributes
from telecli.models.dynamic_oligopoly.comparison import Side
from telecli.models.dynamic_oligopoly.costs import COSTS, MEAN_OF, SD_OF, by_name
from telecli.models.dynamic_oligopoly.economics import linear_index
from telecli.models.dynamic_oligopoly.lasting.play import play
from telecli.models.dynamic_oligopoly.lasting.replies import first_guess, with_solver_terms
from telecli.models.dynamic_oligopoly.lasting.solver import Solution, Task, last_half, solve
from telecli.models.dynamic_oligopoly.lasting.tuning import tuning_of
from telecli.models.dynamic_oligopoly.paths import Paths, joined
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.projections import standard_error
from telecli.models.dynamic_oligopoly.rules import Devices, Stream
from telecli.models.dynamic_oligopoly.spec import Lasting
from telecli.models.dynamic_oligopoly.terms import LISTED_KINDS
from telecli.models.dynamic_oligopoly.world import World, select

MARKET_SIZE = "market_size"
_MOST_GAP = 0.1  # between a policy's rate and its best reply's, on average
_MOST_DRIFT = 0.02  # of that gap with its sign, which noise alone would leave near 0
_OWN_SHARE = 1 / 8  # of the starts, for the scenario's state before and for that after


class Solved(NamedTuple):
    fitted: Side  # the starting market under the estimated policies
    before: Side
    after: Side
    rounds: pd.DataFrame
    failure: str


def check_changes(problem: Problem, lasting: Lasting, key: str) -> None:
    spec, known = problem.config.spec, (*COSTS, MARKET_SIZE)
    unused = {name for kind in spec.observed_rates for name in (MEAN_OF[kind], SD_OF[kind])}
    for name, change in lasting.change.items():
        at = f"{key}.change.{name}"
        if name not in known:
            cause = f"only the eight dynamic costs and `{MARKET_SIZE}` can change for good."
            raise InputError(f"{cause} {suggestion(name, known)}", key=at)
        if name in unused:
            cause = (
                "`spec.observed_rates` keeps this decision at its observed rate, so no cost can "
                "move it. Change another cost."
            )
            raise InputError(cause, key=at)
        if isinstance(change.set, str):
            raise InputError(f"`{change.set}` is not a number.", key=f"{at}.set")
        factor = 1 if change.multiply is None or change.add else change.multiply
        level = 1 if change.set is None else change.set
        if name in (*SD_OF.values(), MARKET_SIZE) and min(factor, level) <= 0:
            raise InputError("this must stay above 0.", key=at)


@contextmanager
def compiling_solver(fitted: Side, kinds: tuple[str, ...]) -> Iterator[None]:
    """Compiles the solver's main kernel on a spare core, and its other one after the block."""
    world = with_solver_terms(fitted.world, kinds)
    one_path = Paths.of(0, FOLLOWED, np.zeros((1, 1), np.uint32))
    with compiling_ahead(lambda: play(world, fitted.theta, one_path, 1, next)):
        yield
        world.observe()


def solve_both(
    problem: Problem, observed: World, before: Side, after: Side, lasting: Lasting, key: str
) -> Solved:
    """`before` and `after` come with the fitted policies and costs, and their starting states."""
    seed, kinds = problem.config.seed, problem.config.spec.chosen_kinds
    sides = {"before": before, "after": _changed(after, lasting, key)}
    for game, side in sides.items():
        _check_game(side, kinds, game, key)
    rng = np.random.default_rng([seed, Stream.SOLVER_STATES])
    starts = _starting_states(observed, before.world, after.world, rng)
    each = np.zeros(starts.age.shape[-1], int)
    guess = first_guess(observed.at_states(select(before.world.beliefs, each), starts), kinds, rng)

    def task(game: str) -> Task:
        world = guess.at_states(select(sides[game].world.beliefs, each), starts)
        return Task(world, sides[game].theta, kinds, lasting, seed)

    def solved(game: str) -> Side:
        side = sides[game]
        world = guess.at_states(side.world.beliefs, side.world.devices)
        return side._replace(world=world.with_policies(solutions[game].policies))

    games = list(sides) if lasting.change else ["before"]
    solutions = solve({game: task(game) for game in games}, f"Solving the game ({key})")
    solutions.setdefault("after", solutions["before"])
    failure = _unsettled(solutions, lasting)
    if not failure:
        _warn_of_drift(solutions)
    return Solved(before, solved("before"), solved("after"), _rounds(solutions), failure)


def _changed(side: Side, lasting: Lasting, key: str) -> Side:
    theta, beliefs = side.theta.copy(), side.world.beliefs
    for name, change in lasting.change.items():
        if name == MARKET_SIZE:
            beliefs = beliefs._replace(size=changed_values(beliefs.size, change, key).astype(float))
        else:
            at = np.array(COSTS) == name
            theta[at] = changed_values(theta[at], change, key)
    return side._replace(theta=theta, world=side.world._replace(beliefs=beliefs))


def _check_game(side: Side, kinds: tuple[str, ...], game: str, key: str) -> None:
    costs = by_name(side.theta)
    wrong = [SD_OF[kind] for kind in kinds if not costs[SD_OF[kind]] > 0]
    wrong += [MEAN_OF[kind] for kind in kinds if np.isnan(costs[MEAN_OF[kind]])]
    if not (side.world.beliefs.size > 0).all():
        wrong.append(MARKET_SIZE)
    if wrong:
        remedy = "Mend the fit first." if game == "before" else f"Make `{key}.change` smaller."
        raise NotConvergedError(
            f"The game {game} the change cannot be solved: {listing(wrong)} is blank, or not "
            f"above 0. {remedy}"
        )
    to_enter = costs["entry_cost.mean"] + costs["release_cost.mean"]
    if "entry" in kinds and to_enter < costs["scrap_value.mean"]:
        warn(
            f"In the game {game} the change, entry and a first release cost {to_enter:,.4g}, less "
            f"than the scrap value of {costs['scrap_value.mean']:,.4g}. Firms then enter in order "
            "to be scrapped. If leavers would have to repay a subsidy, lower the scrap value too."
        )


def _starting_states(
    observed: World, before: World, after: World, rng: np.random.Generator
) -> Devices:
    """A sample of the observed states, at the starting market's beliefs, and the scenario's two."""
    rules = observed.rules
    count = tuning_of(rules).starts
    copies = np.zeros(int(_OWN_SHARE * count), int)
    states = np.resize(rng.permutation(np.flatnonzero(observed.usable)), count - 2 * len(copies))
    then, devices = select((observed.beliefs, observed.devices), states)
    pairs = zip(rules.attributes, devices.attributes, strict=True)
    columns = [column for pair in pairs for column in attributes.columns(*pair)]
    revision = linear_index(before.beliefs.utility - then.utility, columns, 0.0)
    revision = revision + (before.beliefs.slope - then.slope) * devices.cost
    sample = devices._replace(quality=devices.quality + revision)
    return joined([sample, select(before.devices, copies), select(after.devices, copies)])


def _gaps(solutions: dict[str, Solution]) -> dict[tuple[str, str], np.ndarray]:
    """By game and kind, in the rounds that are averaged."""
    return {
        (game, kind): last_half(solution.target_rates[kind] - rates)
        for game, solution in solutions.items()
        for kind, rates in solution.rates.items()
    }


def _unsettled(solutions: dict[str, Solution], lasting: Lasting) -> str:
    sizes = {which: abs(gaps).mean() for which, gaps in _gaps(solutions).items()}
    game, kind = max(sizes, key=lambda which: sizes[which])
    if sizes[game, kind] <= _MOST_GAP:
        return ""
    return (
        f"The game {game} the change did not settle: in the last half of the rounds, the `{kind}` "
        f"rate was {sizes[game, kind]:.2f} from its best reply's, and {_MOST_GAP} is the most. Try "
        f"a smaller `damping` with more `rounds`, such as {lasting.damping / 3:.2g} and "
        f"{2 * lasting.rounds}. The table `solver` shows each round. If its rates jump "
        "about without a pattern, raise `decisions` too."
    )


def _warn_of_drift(solutions: dict[str, Solution]) -> None:
    """Of a gap that keeps its sign, and is over twice its standard error."""
    drifts = {
        which: abs(gaps.mean()) if abs(gaps.mean()) > 2 * standard_error(gaps, 0) else 0.0
        for which, gaps in _gaps(solutions).items()
    }
    game, kind = max(drifts, key=lambda which: drifts[which])
    if drifts[game, kind] > _MOST_DRIFT:
        warn(
            f"In the game {game} the change, the `{kind}` rate was still moving, by "
            f"{drifts[game, kind]:.2f} towards its best reply. Raise `rounds`, and compare."
        )


def _rounds(solutions: dict[str, Solution]) -> pd.DataFrame:
    rows = [
        (game, number + 1, kind, solution.rates[kind][number], solution.target_rates[kind][number])
        for game, solution in solutions.items()
        for number in range(len(solution.rates["release"]))
        for kind in LISTED_KINDS
        if kind in solution.rates
    ]
    return pd.DataFrame(rows, columns=["game", "round", "decision", "rate", "target_rate"])
