"""Solves the game by damped parametric policy iteration, after Sweeting (2013).

Each round simulates histories under the current policies, fits a firm's value along them, finds the
gain from a sample of decisions, and moves every policy part of the way to its best reply.

The value is damped too. With many patient firms, a small move in their policies moves every firm's
value by far more than a shock's SD, so that replies to the newest value alone would overshoot.
"""

import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.engines.shards import map_on_cores
from telecli.messages import progress
from telecli.models.dynamic_oligopoly.branches import Branches, gains_of
from telecli.models.dynamic_oligopoly.costs import SD_OF, by_name, money
from telecli.models.dynamic_oligopoly.lasting.play import Played, play
from telecli.models.dynamic_oligopoly.lasting.replies import Gains, Reply, reply, sample_decisions
from telecli.models.dynamic_oligopoly.lasting.tuning import tuning_of
from telecli.models.dynamic_oligopoly.lasting.values import (
    Equations,
    looking_ahead,
    value_equations,
)
from telecli.models.dynamic_oligopoly.paths import Paths, announce, draw_seeds, joined
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.rules import Devices, Stream
from telecli.models.dynamic_oligopoly.spec import Lasting
from telecli.models.dynamic_oligopoly.world import World, select

KEPT_STEPS = (2, 5, 10, 20, 30)


class Task(NamedTuple):
    world: World  # its states are those to run on from, and its policies the first guess
    theta: np.ndarray
    kinds: tuple[str, ...]  # the decisions whose policies move
    options: Lasting
    seed: int


class Solution(NamedTuple):
    policies: dict[str, np.ndarray]  # coefficients, averaged over the last half of the rounds
    rates: dict[str, np.ndarray]  # by kind, in each round
    target_rates: dict[str, np.ndarray]


class _Rounds(NamedTuple):
    """Those played so far."""

    replies: list[dict[str, Reply]]
    equations: Equations | None  # of the damped value


def last_half(by_round: np.ndarray) -> np.ndarray:
    return by_round[len(by_round) // 2 :]


def solve(tasks: dict[str, Task], label: str) -> dict[str, Solution]:
    """Games with the same rules and options. In a round they all meet the same shocks."""
    checkpoint, games = Checkpoint(label), list(tasks)
    rounds, saved = tasks[games[0]].options.rounds, checkpoint.load() or {}
    done = {game: _restored(saved, game, tasks[game].kinds) for game in games}
    resumed_at = len(done[games[0]].replies)
    with progress(label, rounds - resumed_at) as advance:
        for number in range(resumed_at + 1, rounds + 1):
            started = time.perf_counter()
            done = _next_round(tasks, done)
            if number == resumed_at + 2:  # the first one may compile
                seconds = (time.perf_counter() - started) * (rounds - number)
                announce(label, f"{rounds} rounds", seconds)
            advance(1)
            if checkpoint.due or number == rounds:
                checkpoint.save(
                    {f"{g}.{name}": a for g in games for name, a in _as_arrays(done[g]).items()}
                )
    return {game: _solution(tasks[game], done[game]) for game in games}


def _next_round(tasks: dict[str, Task], done: dict[str, _Rounds]) -> dict[str, _Rounds]:
    def of_game(game: str) -> _Rounds:
        return _one_round(tasks[game], done[game])

    games = list(tasks)
    at_once = tuning_of(tasks[games[0]].world.rules).side_by_side
    played = map_on_cores(of_game, games) if at_once else map(of_game, games)
    return dict(zip(games, played, strict=True))


def _solution(task: Task, done: _Rounds) -> Solution:
    arrays = _as_arrays(done)
    return Solution(
        {kind: last_half(arrays[f"{kind}.coefficients"]).mean(axis=0) for kind in task.kinds},
        {kind: arrays[f"{kind}.rate"] for kind in task.kinds},
        {kind: arrays[f"{kind}.target_rate"] for kind in task.kinds},
    )


def _one_round(task: Task, done: _Rounds) -> _Rounds:
    options, costs, world = task.options, by_name(task.theta), task.world
    rng = np.random.default_rng([task.seed, Stream.SOLVER_ROUNDS, len(done.replies)])
    if done.replies:
        world = world.with_policies({k: r.coefficients for k, r in done.replies[-1].items()})
    world, newest = _run_on(world, task.theta, rng)
    tuning = tuning_of(world.rules)
    share = min(tuning.value_pace * options.damping, 1.0)
    damped = done.equations.towards(newest, share) if done.equations else newest
    seen = world.observe()
    decisions, branches = {}, {}
    for kind in task.kinds:
        found = sample_decisions(world, seen, kind, options.decisions, rng)
        seeds = draw_seeds(rng, options.decisions, 1)
        decisions[kind] = found
        branches[kind] = Branches.of(kind, found.state, found.place, found.slot, seeds)
    values = np.stack(
        Gains(newest=newest.solution(tuning.ridge), damped=damped.solution(tuning.ridge))
    )
    simulate = partial(looking_ahead, world, task.theta, steps=options.lookahead, values=values)
    gains = gains_of(branches, simulate, partial(money, theta=task.theta))
    replies = {
        kind: reply(
            world, kind, decisions[kind], Gains(*gains[kind].T), costs[SD_OF[kind]], options.damping
        )
        for kind in task.kinds
    }
    return _Rounds([*done.replies, replies], damped)


def _run_on(world: World, theta: np.ndarray, rng: np.random.Generator) -> tuple[World, Equations]:
    """The world's states and those that they reach at KEPT_STEPS, and the value along the way."""

    def keep(periods: Iterator[Played]) -> tuple[list[Played], list[Devices]]:
        history, reached = [], []
        for step, period in enumerate(periods, start=1):
            history.append(period._replace(next_state=None))
            if step in KEPT_STEPS:
                devices = jax.device_get(period.next_state.devices)
                reached.append(select(devices, np.arange(world.batch)))  # for its quicker layout
        return history, reached

    starts = np.arange(len(world.usable))
    paths = Paths.of(starts, FOLLOWED, draw_seeds(rng, len(starts), 1))
    history, reached = play(world, theta, paths, max(KEPT_STEPS), keep)
    reached = [world.devices, *reached]
    beliefs = select(world.beliefs, np.tile(starts, len(reached)))
    equations = value_equations(history, world.primitives.discount)
    return world.at_states(beliefs, joined(reached)), equations


def _as_arrays(done: _Rounds) -> dict[str, np.ndarray]:
    assert done.equations is not None
    return done.equations._asdict() | {
        f"{kind}.{field}": np.array([getattr(replies[kind], field) for replies in done.replies])
        for kind in done.replies[0]
        for field in Reply._fields
    }


def _restored(saved: dict[str, np.ndarray], game: str, kinds: tuple[str, ...]) -> _Rounds:
    if not saved:
        return _Rounds([], None)
    by_kind = [
        map(Reply, *(saved[f"{game}.{kind}.{field}"] for field in Reply._fields)) for kind in kinds
    ]
    replies = [dict(zip(kinds, each, strict=True)) for each in zip(*by_kind, strict=True)]
    return _Rounds(replies, Equations(*(saved[f"{game}.{field}"] for field in Equations._fields)))
