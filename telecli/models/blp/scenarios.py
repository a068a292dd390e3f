"""Mergers, stakes, remedies, entry, taxes, withdrawals and changes to costs or characteristics."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.errors import listing
from telecli.messages import warn
from telecli.models.blp.calibration.marks import with_caveat
from telecli.models.blp.derived.diagnostics import LOGNORMAL_ADVICE
from telecli.models.blp.derived.screens import screens_table
from telecli.models.blp.derived.substitution import mean_utilities
from telecli.models.blp.derived.welfare import Side, scenario_outputs
from telecli.models.blp.gmm.costs import implied_costs
from telecli.models.blp.inputs.shares import market_sizes
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.pricing.edits import NOT_IN_UTILITY
from telecli.models.blp.pricing.equilibrium import Outcome, solve_prices
from telecli.models.blp.pricing.plan import Plan, plan_scenario
from telecli.models.blp.problem import Problem
from telecli.models.blp.spec import Scenario
from telecli.results import Fit, Outputs


def check_scenario(problem: Problem, name: str) -> Plan:
    return plan_scenario(problem, problem.config.counterfactuals[name], f"counterfactuals.{name}")


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    scenario = problem.config.counterfactuals[name]
    return run_scenario(problem, fit, scenario, f"counterfactuals.{name}")


def run_scenario(problem: Problem, fit: Fit, scenario: Scenario, key: str) -> Outputs:
    delta, values = mean_utilities(problem, fit), fit.estimates
    problem = problem.at(values)
    demand, plan, n_rows = problem.demand, plan_scenario(problem, scenario, key), len(delta)
    costs = implied_costs(problem, values, delta) if problem.has_costs else np.full(n_rows, np.nan)
    new_costs = plan.edited("costs", costs)
    before = solve_prices(demand, values, delta, costs, free=np.zeros(n_rows, bool))
    after = solve_prices(
        plan.demand,
        values,
        _moved_utilities(problem, plan, values, delta),
        new_costs + plan.per_unit,
        kept=plan.kept,
        free=plan.free,
        present=plan.present,
    )
    _warn_of_limits(problem, before)
    _warn_of_negative_costs(costs, new_costs, plan)
    _warn_of_changes(problem, scenario, plan)
    taxes = after.prices * (1 - plan.kept) + plan.per_unit
    outputs = scenario_outputs(
        Side(demand, before, costs, taxes=np.zeros(n_rows)),
        Side(plan.demand, after, new_costs, taxes),
        plan,
        market_sizes(problem.config, demand.products),
        taxed=scenario.tax is not None,
    )
    tables = list(outputs.tables)
    if _may_change_conduct(scenario, plan):
        tables += screens_table(demand, plan.demand.conduct, values, delta)
    return with_caveat(fit, replace(outputs, tables=tables, failure=_failure(demand, after)))


def _may_change_conduct(scenario: Scenario, plan: Plan) -> bool:
    sold = any("firm_ids" in edit.changes for edit in plan.edits)
    return sold or bool(scenario.merge) or scenario.profit_weights is not None


def _moved_utilities(
    problem: Problem, plan: Plan, values: np.ndarray, delta: np.ndarray
) -> np.ndarray:
    """Absorbed effects stay in delta, which moves with the changed terms and with xi."""
    demand, source = problem.demand, plan.source
    moved = delta[source] + (plan.demand.x1 - demand.x1[source]) @ values[demand.layout.linear]
    if any("xi" in edit.changes for edit in plan.edits):
        xi = problem.xi(values, delta)
        moved += plan.edited("xi", xi) - xi[source]
    return moved


def _warn_of_negative_costs(costs: np.ndarray, new_costs: np.ndarray, plan: Plan) -> None:
    if negative := int((costs < 0).sum()):
        text = f"The scenario rests on {negative:,} negative marginal costs, of {len(costs):,}."
        multiplied = any(
            "costs" in changes
            and changes["costs"].multiply
            and (costs[plan.source][rows] < 0).any()
            for changes, rows, _ in plan.edits
        )
        if multiplied:
            text += " Multiplying those by less than 1 raises them; `add` does not."
        warn(text)
    if turned := int(((new_costs < 0) & (costs[plan.source] >= 0)).sum()):
        warn(f"The scenario makes {turned:,} marginal costs negative.")


def _warn_of_changes(problem: Problem, scenario: Scenario, plan: Plan) -> None:
    demand, spec = problem.demand, problem.config.spec
    changed = {name for edit in plan.edits for name in edit.changes}
    lognormal = demand.layout.signs != 0
    lost = {
        name
        for name in changed - {"prices", *NOT_IN_UTILITY}
        if not demand.linear.formula.uses(name) and not lognormal[demand.random.uses(name)].any()
    }
    if spec.absorb and lost and "xi" not in changed:
        warn(
            f"The mean taste for {listing(sorted(lost))} lies in the absorbed effects, so only the "
            "deviations from it respond. Add the mean effect with `change: {xi: {add: ...}}`."
        )
    if (scenario.merge or "firm_ids" in changed) and demand.uses("firm_ids"):
        warn(
            "A new owner changes who sets a price, not how the product is valued: terms that use "
            "`firm_ids` keep their values. To move utility too, use `change: {xi: {add: ...}}`."
        )
    if (scenario.add or scenario.remove) and (sums := _sums_over_products(demand)):
        warn(f"{listing(sums)} runs over other rows, but stays put as products come or go.")
    new_conduct = _may_change_conduct(scenario, plan)
    if not scenario.equilibrium and (new_conduct or "costs" in changed):
        warn("With `equilibrium: false` no firm reprices, so new owners or costs move no price.")
    if "costs" not in changed and (costly := set(filter(demand.costs.formula.uses, changed))):
        warn(f"Costs stay put, though {listing(sorted(costly))} changes. Use `change: costs`.")


def _sums_over_products(demand: Demand) -> list[str]:
    return [name for name, how in demand.term_lineage.definitions.items() if how.spans_rows]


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
    advice = "Try a smaller change."
    if after.upward.any():
        advice = "Some consumers prefer higher prices, so profit can rise without limit."
        if demand.random.uses("prices").any():
            advice += f" {LOGNORMAL_ADVICE}"
    return f"No prices maximise every firm's profit in market {markets}; it is left blank. {advice}"
