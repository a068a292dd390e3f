"""Solves the game by damped parametric policy iteration, after Sweeting (2013).

Each round simulates states under the current policies, fits a firm's value at them, finds the gain
from a sample of decisions, and moves every policy part of the way to its best reply.
"""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from telecli.checkpoints import Checkpoint
from telecli.messages import progress
from telecli.models.dynamic_oligopoly.branches import Branches, gains_of
from telecli.models.dynamic_oligopoly.costs import SD_OF, by_name, money
from telecli.models.dynamic_oligopoly.lasting.replies import Reply, reply, sample_decisions
from telecli.models.dynamic_oligopoly.lasting.values import fit_value, looking_ahead
from telecli.models.dynamic_oligopoly.paths import Paths, announce, draw_seeds, joined, short_walks
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.rules import Stream
from telecli.models.dynamic_oligopoly.spec import Lasting
from telecli.models.dynamic_oligopoly.world import World, select

KEPT_STEPS = (0, 2, 5, 10, 20, 30)
_VALUES_PER_DECISION = 6  # firms at which the value is fitted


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


def last_half(by_round: np.ndarray) -> np.ndarray:
    return by_round[len(by_round) // 2 :]


def solve(task: Task, label: str) -> Solution:
    """A round's shocks depend on its number alone, so two games meet the same ones."""
    checkpoint, rounds = Checkpoint(label), task.options.rounds
    history = _restored(checkpoint.load(), task.kinds)
    resumed_at = len(history)
    with progress(label, rounds - resumed_at) as advance:
        for number in range(resumed_at, rounds):
            started, world = time.perf_counter(), task.world
            if history:
                world = world.with_policies({k: r.coefficients for k, r in history[-1].items()})
            rng = np.random.default_rng([task.seed, Stream.SOLVER_ROUNDS, number])
            history.append(_one_round(task, world, rng))
            if number == resumed_at + 1:  # the first one compiles
                seconds = (time.perf_counter() - started) * (rounds - len(history))
                announce(label, f"{rounds} rounds", seconds)
            advance(1)
            if checkpoint.due or len(history) == rounds:
                checkpoint.save(_as_arrays(history))
    arrays = _as_arrays(history)
    return Solution(
        {kind: last_half(arrays[f"{kind}.coefficients"]).mean(axis=0) for kind in task.kinds},
        {kind: arrays[f"{kind}.rate"] for kind in task.kinds},
        {kind: arrays[f"{kind}.target_rate"] for kind in task.kinds},
    )


def _one_round(task: Task, world: World, rng: np.random.Generator) -> dict[str, Reply]:
    options, costs = task.options, by_name(task.theta)
    world = _run_on(world, rng)
    seen = world.observe()
    decisions, branches = {}, {}
    for kind in task.kinds:
        found = sample_decisions(world, seen, kind, options.decisions, rng)
        seeds = draw_seeds(rng, options.decisions, 1)
        decisions[kind] = found
        branches[kind] = Branches.of(kind, found.state, found.place, found.slot, seeds)
    value = fit_value(world, seen, task.theta, _VALUES_PER_DECISION * options.decisions, rng)
    gains = gains_of(branches, partial(looking_ahead, world, steps=options.lookahead, value=value))
    return {
        kind: reply(
            decisions[kind],
            money(gains[kind], task.theta),
            costs[SD_OF[kind]],
            world.primitives.policies.of(kind),
            options.damping,
        )
        for kind in task.kinds
    }


def _run_on(world: World, rng: np.random.Generator) -> World:
    """The states that the world's own reach at each of KEPT_STEPS."""
    starts, reached = np.arange(len(world.usable)), [world.devices]
    for steps in np.diff(KEPT_STEPS):
        paths = Paths.of(starts, FOLLOWED, draw_seeds(rng, len(starts), 1), mortal=True)
        latest = world._replace(devices=reached[-1])
        reached.append(short_walks(latest, paths, int(steps), lambda walked, _: walked.devices))
    beliefs = select(world.beliefs, np.tile(starts, len(reached)))
    return world.at_states(beliefs, joined(reached))


def _as_arrays(history: list[dict[str, Reply]]) -> dict[str, np.ndarray]:
    return {
        f"{kind}.{field}": np.array([getattr(replies[kind], field) for replies in history])
        for kind in history[0]
        for field in Reply._fields
    }


def _restored(
    saved: dict[str, np.ndarray] | None, kinds: tuple[str, ...]
) -> list[dict[str, Reply]]:
    if not saved:
        return []
    by_kind = [map(Reply, *(saved[f"{kind}.{field}"] for field in Reply._fields)) for kind in kinds]
    return [dict(zip(kinds, replies, strict=True)) for replies in zip(*by_kind, strict=True)]
