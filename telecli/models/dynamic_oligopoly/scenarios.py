"""Scenarios under which the fitted policies still hold: another state, or one firm's deviation."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from telecli.data.changes import matching_rows
from telecli.errors import InputError, NotConvergedError, suggestion
from telecli.models.blp import api as blp
from telecli.models.dynamic_oligopoly.estimator import fitted_world, static_fit
from telecli.models.dynamic_oligopoly.outputs import MONEY, path_figure, with_source
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds, firm_values, industry_paths
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.projections import money, standard_error
from telecli.models.dynamic_oligopoly.rules import KINDS, PATH_STATISTICS
from telecli.models.dynamic_oligopoly.spec import Scenario
from telecli.models.dynamic_oligopoly.world import World, select
from telecli.models.ownership import merged_firms
from telecli.resources import require_memory
from telecli.results import Fit, Outputs, Table

SHOWN = ("firms", "devices", "price", "profit", "surplus")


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
                f"{cause} Add `remove`, or raise `spec.max_devices`.", key=f"{key}.merge"
            )
        line[np.argmax(line < 0)] = slot
    if (deviation := scenario.deviate) is None:
        return Plan(state, firms, source, 0, np.zeros(len(KINDS)))
    if (firm := deviation.firm_ids[0]) not in (left := set(owners[kept])):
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
    world = _before_and_after(world, plan)
    seeds = draw_seeds(np.random.default_rng([problem.config.seed, 3]), 1, scenario.paths)
    path, values = (
        _path(world, plan, seeds, scenario.periods),
        _values(problem, world, plan, seeds, fit),
    )
    return Outputs(with_source(problem, [path, values]), [path_figure(path.frame)])


def _before_and_after(world: World, plan: Plan) -> World:
    """A world of two states."""
    beliefs, devices = select((world.beliefs, world.devices), np.array([plan.state] * 2))
    for array in jax.tree.leaves(devices):
        array[..., 1] = array[..., 0].ravel()[plan.source]
    devices.age[plan.source < 0, 1] = -1
    return world._replace(beliefs=beliefs, devices=devices)


def _path(world: World, plan: Plan, seeds: np.ndarray, periods: int) -> Table:
    shifts = np.outer(plan.shifts, [0, 1])
    paths = Paths.of([0, 1], 0, seeds.repeat(2, axis=0), deviator=plan.deviator, shifts=shifts)
    record = industry_paths(world, paths, periods + 1, "Industry paths")
    values = record[..., [PATH_STATISTICS.index(name) for name in SHOWN]]
    values = values.reshape(2, seeds.size, periods + 1, len(SHOWN))
    # Price is a mean over devices; its deviations are those of the ratio's linear expansion.
    devices, totals = values[..., 1], values[..., 2]
    count = devices.mean(axis=1, keepdims=True)
    count = np.where(count > 0, count, np.nan)
    price = totals.mean(axis=1, keepdims=True) / count
    values[..., 2] = price + (totals - price * devices) / count
    frame = pd.DataFrame(
        {
            "step": np.repeat(np.arange(periods + 1), len(SHOWN)),
            "statistic": np.tile(SHOWN, periods + 1),
            "before": values[0].mean(axis=0).ravel(),
            "after": values[1].mean(axis=0).ravel(),
            "simulation_error": standard_error(values[1] - values[0], 0).ravel(),
        }
    )
    return Table(
        "path",
        "Expected path",
        frame,
        f"Step 0 is the starting market. The error is that of after less before. {MONEY}",
        show=True,
        excerpt=frame[frame["step"].isin([0, 1, periods])],
        keys=("step", "statistic"),
        bootstrapped=("before", "after"),
    )


def _values(problem: Problem, world: World, plan: Plan, seeds: np.ndarray, fit: Fit) -> Table:
    places = np.arange(len(plan.firms))
    seeds = seeds.repeat(len(places), axis=0)
    # The followed firm trades places with the one in place 0.
    deviator = np.where(places == plan.deviator, 0, plan.deviator or places)
    after = Paths.of(1, places, seeds, deviator=deviator, shifts=plan.shifts)
    found = firm_values(world, [Paths.of(0, places, seeds), after], problem.horizon, "Firm values")
    old, new = (money(values, fit).reshape(seeds.shape) for values in found)
    new = new * (plan.source[places].max(axis=1, keepdims=True) >= 0)
    frame = pd.DataFrame(
        {
            "firm_ids": plan.firms,
            "value_before": old.mean(axis=1),
            "value_after": new.mean(axis=1),
            "simulation_error": standard_error(new - old, 1),
        }
    )
    note = f"A firm that is removed or bought is worth 0. The error is that of the change. {MONEY}"
    columns = ("value_before", "value_after")
    return Table("values", "Firm values", frame, note, keys=("firm_ids",), bootstrapped=columns)
