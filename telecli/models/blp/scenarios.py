"""Mergers, taxes, withdrawals and changes to costs, prices or characteristics."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.changes import apply_changes, changed_values, matching_rows
from telecli.errors import InputError, listing, suggestion
from telecli.messages import warn
from telecli.models.blp.derived.substitution import mean_utilities
from telecli.models.blp.derived.welfare import Side, scenario_outputs
from telecli.models.blp.gmm.costs import implied_costs
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.pricing.equilibrium import Outcome, solve_prices
from telecli.models.blp.problem import Problem
from telecli.models.blp.spec import Scenario, Tax
from telecli.models.ownership import merged_firms
from telecli.results import Fit, Outputs

_NOT_COLUMNS = ("costs", "xi")


class Plan(NamedTuple):
    """What a scenario does, as far as that is known without estimates. A row per product."""

    demand: Demand  # with the new products, owners and starting prices
    selected: np.ndarray
    present: np.ndarray
    free: np.ndarray
    kept: np.ndarray
    per_unit: np.ndarray


def check_scenario(problem: Problem, name: str) -> Plan:
    return plan_scenario(problem, problem.config.counterfactuals[name], f"counterfactuals.{name}")


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    scenario = problem.config.counterfactuals[name]
    return run_scenario(problem, fit, scenario, f"counterfactuals.{name}")


def plan_scenario(problem: Problem, scenario: Scenario, key: str) -> Plan:
    demand, products = problem.demand, problem.demand.products
    _check_keys(problem, scenario, key)
    nothing = np.zeros(len(products), bool)
    selected = matching_rows(products, scenario.where, f"{key}.where")
    removed, held = (
        matching_rows(products, where, f"{key}.{name}") if where else nothing
        for name, where in (("remove", scenario.remove), ("hold", scenario.hold))
    )
    changes = {name: c for name, c in scenario.change.items() if name not in _NOT_COLUMNS}
    changed = apply_changes(products, changes, selected, f"{key}.change")
    by_hand = selected & ("prices" in changes)
    free = ~(held | by_hand | removed) & scenario.equilibrium & demand.priced
    if (free.any() or scenario.merge or "costs" in scenario.change) and not problem.has_costs:
        raise InputError(
            "costs, mergers and new prices need a column `firm_ids` and a term that uses `prices`. "
            "Add them. A change to demand at held prices (`equilibrium: false`) needs neither.",
            key=key,
        )
    if scenario.merge:
        owners = merged_firms(changed["firm_ids"].to_numpy(), scenario.merge, f"{key}.merge")
        changed = changed.assign(firm_ids=owners)
    tax = scenario.tax or Tax()
    kept, per_unit = 1 / (1 + tax.rate * selected), tax.per_unit * selected
    if scenario.tax:  # a seller who does not reprice passes the tax on in full
        taxed = (changed["prices"] + per_unit) / kept
        changed = changed.assign(prices=np.where(by_hand, changed["prices"], taxed))
    after = demand.with_products(changed)
    if not (np.isfinite(after.x1).all() and np.isfinite(after.x2).all()):
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    return Plan(after, selected, ~removed, free, kept, per_unit)


def _check_keys(problem: Problem, scenario: Scenario, key: str) -> None:
    demand = problem.demand
    known = [*demand.linear.formula.variables, *demand.random.formula.variables, *_NOT_COLUMNS]
    known += ["firm_ids"] * problem.has_costs
    for name, change in scenario.change.items():
        if name not in known:
            hint = suggestion(name, dict.fromkeys(known))
            raise InputError(
                f"demand does not depend on `{name}`. {hint}", key=f"{key}.change.{name}"
            )
        if name == problem.config.spec.nests:
            cause = "products cannot change nests. Give the nests a column of their own."
            raise InputError(cause, key=f"{key}.change.{name}")
        if name in _NOT_COLUMNS:
            changed_values(np.zeros(1), change, f"{key}.change.{name}")
    if scenario.tax and not demand.priced:
        raise InputError("no term uses `prices`, so a tax has no effect.", key=f"{key}.tax")
    if scenario.where and not (scenario.change or scenario.tax):
        cause = "`where` limits `change` and `tax`, and there is neither. `remove` takes its own."
        raise InputError(cause, key=f"{key}.where")


def run_scenario(problem: Problem, fit: Fit, scenario: Scenario, key: str) -> Outputs:
    demand, values, plan = problem.demand, fit.estimates, plan_scenario(problem, scenario, key)
    delta = mean_utilities(problem, fit)
    costs = implied_costs(problem, values, delta) if problem.has_costs else delta * np.nan
    moves = {"costs": costs, "xi": fit.state.get("xi", np.zeros(len(delta)))}
    if "xi" in scenario.change and "xi" not in fit.state:
        moves["xi"] = problem.xi(values, delta)
    new = {
        name: np.where(plan.selected, changed_values(old, scenario.change[name], key), old)
        if name in scenario.change
        else old
        for name, old in moves.items()
    }
    moved = delta + (plan.demand.x1 - demand.x1) @ values[demand.layout.linear]
    before = solve_prices(demand, values, delta, costs, free=np.zeros(len(delta), bool))
    after = solve_prices(
        plan.demand,
        values,
        moved + new["xi"] - moves["xi"],
        new["costs"] + plan.per_unit,
        kept=plan.kept,
        free=plan.free,
        present=plan.present,
    )
    _warn_of_limits(problem, before)
    _warn_of_changes(problem, scenario)
    taxes = after.prices * (1 - plan.kept) + plan.per_unit
    sides = Side(demand, before, costs, 0 * delta), Side(plan.demand, after, new["costs"], taxes)
    outputs = scenario_outputs(*sides, taxed=scenario.tax is not None)
    return Outputs(outputs.tables, outputs.figures, _failure(demand, after))


def _warn_of_changes(problem: Problem, scenario: Scenario) -> None:
    demand, changed = problem.demand, set(scenario.change)
    only_random = set(demand.random.formula.variables) - set(demand.linear.formula.variables)
    if (
        problem.config.spec.absorb
        and "xi" not in changed
        and (lost := changed & only_random - {"prices"})
    ):
        warn(
            f"The mean taste for {listing(sorted(lost))} lies in the absorbed effects, so only the "
            "deviations from it respond. Add the mean effect with `change: {xi: {add: ...}}`."
        )
    if not scenario.equilibrium and (scenario.merge or changed & {"costs", "firm_ids"}):
        warn("With `equilibrium: false` no firm reprices, so new owners or costs move no price.")
    if "costs" not in changed and (costly := changed & set(demand.costs.formula.variables)):
        warn(f"Costs stay put, though {listing(sorted(costly))} changes. Use `change: costs`.")


def _warn_of_limits(problem: Problem, before: Outcome) -> None:
    demand = problem.demand
    if not demand.priced:
        return
    if before.upward.any():
        warn(
            f"{100 * before.upward.mean():.3g}% of consumers prefer higher prices. Their surplus "
            "has the wrong sign, and any new prices are a local equilibrium at best."
        )
    designs = (demand.linear, demand.random)
    slopes = pd.DataFrame(np.hstack([d.derivative(demand.products, "prices") for d in designs]))
    if (slopes.groupby(demand.padding.group).nunique() > 1).any(axis=None):
        warn(
            "The price slope differs between products, so surplus is approximate: it uses each "
            "consumer's mean slope over their purchases before the change."
        )


def _failure(demand: Demand, after: Outcome) -> str:
    if after.converged.all():
        return ""
    markets = listing(np.array(demand.markets)[~after.converged])
    advice = (
        "Some consumers prefer higher prices, so profit can rise without limit. Fix the price "
        "coefficient's spread lower."
        if after.upward.any()
        else "Try a smaller change."
    )
    return f"No prices maximise every firm's profit in market {markets}; it is left blank. {advice}"
