"""Scenarios: another starting state, one firm's deviation, a lasting change, or a static one."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from telecli.data.changes import matching_rows
from telecli.errors import InputError, NotConvergedError, suggestion
from telecli.messages import collect_warnings, warn
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly import comparison
from telecli.models.dynamic_oligopoly.comparison import Side, simulate_side
from telecli.models.dynamic_oligopoly.estimator import fitted_world, static_fit
from telecli.models.dynamic_oligopoly.industry_fit import industry_fit, poor_fit, warn_of_caps
from telecli.models.dynamic_oligopoly.lasting.games import (
    Solved,
    check_changes,
    compiling_solver,
    solve_both,
)
from telecli.models.dynamic_oligopoly.outputs import path_figure, with_source
from telecli.models.dynamic_oligopoly.paths import draw_seeds
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.rules import EMPTY, KINDS, Statistics, Stream
from telecli.models.dynamic_oligopoly.spec import Scenario
from telecli.models.dynamic_oligopoly.world import World, select
from telecli.models.ownership import merged_firms
from telecli.resources import require_memory
from telecli.results import Fit, Outputs, Table


class Plan(NamedTuple):
    state: int
    firms: list[str]  # by place
    source: np.ndarray  # (F, D): the slot, counted through all firms, that each now holds; or -1
    deviator: int
    shifts: np.ndarray


def check_scenario(problem: Problem, name: str) -> object:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    if scenario.static is not None:
        return blp.plan_scenario(problem.static, scenario.static, f"{key}.static")
    return _plan(problem, scenario, key)


def _plan(problem: Problem, scenario: Scenario, key: str) -> Plan:
    panel, markets = problem.panel, problem.static.demand.markets
    if scenario.start is None and panel.industry.max() > 0:
        cause = f"there are several industries, so name the starting market, as `{markets[-1]}`."
        raise InputError(cause, key=f"{key}.from")
    label = markets[panel.market[-1]] if scenario.start is None else scenario.start
    if label not in markets:
        raise InputError(
            f"there is no market `{label}`. {suggestion(label, markets)}", key=f"{key}.from"
        )
    state = int(np.argmax(panel.market == markets.index(label)))
    if problem.window[state] < 0:
        cause = "firms have no beliefs before the first window. Start from a later market."
        raise InputError(cause, key=f"{key}.from")
    if scenario.lasting is not None:
        check_changes(problem, scenario.lasting, f"{key}.lasting")
        work = 8000.0 * scenario.lasting.decisions
        require_memory(work, "this many decisions", f"{key}.lasting.decisions")
    work = scenario.paths * (100.0 * scenario.periods + 400 * panel.caps.max_firms)
    require_memory(2 * work, "this many paths", f"{key}.paths")
    slots = np.flatnonzero(panel.rows[state] >= 0)
    products = problem.products.iloc[panel.rows[state].ravel()[slots]]
    firms = list(products["firm_ids"].unique())
    owners = merged_firms(products["firm_ids"].to_numpy(), scenario.merge, f"{key}.merge")
    kept = np.ones(len(slots), bool)
    if scenario.remove:
        kept = ~matching_rows(
            products, scenario.remove, f"{key}.remove", problem.static.demand.lineage
        )
    source, moved = np.full(panel.rows.shape[1:], -1), owners != products["firm_ids"].to_numpy()
    source.flat[slots[kept & ~moved]] = slots[kept & ~moved]
    for slot, owner in zip(slots[kept & moved], owners[kept & moved], strict=True):
        line = source[firms.index(owner)]
        if (line >= 0).all():
            cause = f"firm `{owner}` would have more than {len(line)} devices, which is the cap."
            raise InputError(
                f"{cause} Raise `spec.max_devices` and estimate again, or name under `remove` "
                "the devices that it would withdraw.",
                key=f"{key}.merge",
            )
        line[np.argmax(line < 0)] = slot
    deviation = scenario.deviate
    if deviation is None:
        return Plan(state, firms, source, 0, np.zeros(len(KINDS)))
    (firm,), left = deviation.firm_ids, set(owners[kept])
    if firm not in left:
        cause = f"there is no firm `{firm}` in market `{label}`. {suggestion(firm, sorted(left))}"
        raise InputError(cause, key=f"{key}.deviate.firm_ids")
    shifts = np.array([getattr(deviation, kind, 0.0) for kind in KINDS])
    return Plan(state, firms, source, firms.index(firm), shifts)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    world = fitted_world(problem, fit)
    if scenario.static is not None:
        static = replace(static_fit(problem, fit), state={"delta": world.delta})
        outputs = blp.run_scenario(problem.static, static, scenario.static, f"{key}.static")
        return replace(outputs, tables=with_source(problem, list(outputs.tables)))
    plan = _plan(problem, scenario, key)
    if not world.usable[plan.state]:
        raise NotConvergedError("Firms' beliefs in that market give no prices. Start from another.")
    before, after = _sides(world, plan, fit.estimates[problem.layout.costs])
    solved = None
    if scenario.lasting is None:
        _warn_of_poor_fit(problem, world)
    else:
        with compiling_solver(before, problem.config.spec.chosen_kinds):
            _warn_of_poor_fit(problem, world)
        solved = solve_both(problem, world, before, after, scenario.lasting, f"{key}.lasting")
        if solved.failure:  # policies that cycle can give effects of the wrong sign
            return Outputs(with_source(problem, [_solver_table(solved)]), failure=solved.failure)
        before, after = solved.before, solved.after
    rng = np.random.default_rng([problem.config.seed, Stream.SCENARIO])
    seeds = draw_seeds(rng, 1, scenario.paths)
    future = comparison.followed_future if solved is None else comparison.solved_future
    old, new = (
        future(side, seeds, scenario.periods, len(plan.firms), problem.horizon)
        for side in (before, after)
    )
    path = comparison.path_table(old.record, new.record)
    tables = [path, comparison.values_table(old.values, new.values, plan.firms, before.theta)]
    if solved is not None:
        fitted = simulate_side(solved.fitted, seeds, scenario.periods)
        tables += [_long_run(problem, fitted, old.record, new.record), _solver_table(solved)]
    return Outputs(with_source(problem, tables), [path_figure(path.frame)])


def _warn_of_poor_fit(problem: Problem, world: World) -> None:
    """From the same paths as the fit's own verdict."""
    rng = np.random.default_rng([problem.config.seed, Stream.PROJECTIONS])
    with collect_warnings(muted=True):
        verdict = poor_fit(industry_fit(problem, world, rng))
    if verdict:
        warn(f"This scenario rests on a poor fit. {verdict}")


def _sides(world: World, plan: Plan, theta: np.ndarray) -> tuple[Side, Side]:
    """The starting market as it was observed, and as the plan leaves it."""
    beliefs, devices = select((world.beliefs, world.devices), np.array([plan.state]))
    moved = jax.tree.map(lambda array: array.ravel()[plan.source][..., None], devices)
    moved.age[plan.source < 0] = EMPTY
    before = Side(world.at_states(beliefs, devices), theta)
    return before, Side(world.at_states(beliefs, moved), theta, plan.deviator, plan.shifts)


def _long_run(problem: Problem, fitted: Statistics, before: Statistics, after: Statistics) -> Table:
    table = comparison.long_run_table(fitted, before, after)
    comparison.warn_if_far_from_fitted(table.frame)
    for record in (before, after):
        warn_of_caps(problem, record)
    return table


def _solver_table(solved: Solved) -> Table:
    note = (
        "The mean chance of each decision under the round's policies, and under the best reply to "
        "them. The solution averages the policies of the last half of the rounds."
    )
    return Table("solver", "Solving the game", solved.rounds, note)
