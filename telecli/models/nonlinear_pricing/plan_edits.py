"""Applies a scenario to the plans on sale. Amounts are in the units of each plan's own row."""

import numpy as np
import pandas as pd

from telecli.config.scenario import Where
from telecli.data.changes import apply_changes, matching_rows
from telecli.errors import InputError, listing, suggestion
from telecli.models.nonlinear_pricing.plan_sheet import MONEY, TIME
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.spec import NewPlan, TariffEdit


def edited_offers(problem: Problem, name: str) -> pd.DataFrame:
    """Removals, additions, tariff edits, `change`, discounts and mergers, in that order."""
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    if absent := [month for month in scenario.months or () if month not in problem.months]:
        cause = f"the data hold no {listing(absent)}. Choose among the months of `usage`."
        raise InputError(cause, key=f"{key}.months")
    in_scope = problem.offers["month"].isin(scenario.months or problem.months)
    offers = problem.offers[in_scope]
    removals: dict[str, Where] = {f"{key}.remove": scenario.remove} if scenario.remove else {}
    for n, plan in enumerate(scenario.remove_plans):
        removals[f"{key}.remove_plans.{n}"] = {"carrier": [plan.carrier], "plan": [plan.plan]}
    removed = [matching_rows(offers, where, place) for place, where in removals.items()]
    offers = offers[~np.any(removed, axis=0)] if removed else offers
    for n, new in enumerate(scenario.add_plans):
        offers = _with_plan(problem, offers, new, scenario.months, f"{key}.add_plans.{n}")
    if empty := sorted(set(scenario.months or problem.months) - set(offers["month"])):
        raise InputError(f"no plan would be left in {listing(empty, 3)}. Remove fewer.", key=key)
    if (
        scenario.where
        and not (scenario.change or scenario.tariffs)
        and scenario.in_network_discounts
    ):
        cause = "`where` limits `change`, `tariffs` and `in_network_discounts`. Add one of them."
        raise InputError(cause, key=f"{key}.where")
    rows = matching_rows(offers, scenario.where, f"{key}.where")
    for n, edit in enumerate(scenario.tariffs):
        offers = _with_edit(offers, edit, rows, f"{key}.tariffs.{n}")
    for column in scenario.change:
        if column not in (*MONEY, *TIME):
            hint = suggestion(column, (*MONEY, *TIME))
            raise InputError(
                f"only a plan's amounts can change. {hint}", key=f"{key}.change.{column}"
            )
    offers = apply_changes(offers, scenario.change, rows, f"{key}.change")
    if negative := [column for column in (*MONEY, *TIME) if (offers[column] < 0).any()]:
        raise InputError(
            f"{listing(negative)} would fall below 0. Lower it by less.", key=f"{key}.change"
        )
    if not scenario.in_network_discounts:
        offers = offers.assign(price_in=offers["price_in"].mask(rows, offers["price_off"]))
    for field in ("merge_networks", "merge"):
        offers = _with_mergers(problem, offers, getattr(scenario, field), f"{key}.{field}")
    return pd.concat([problem.offers[~in_scope], offers], ignore_index=True)


def _require_carriers(problem: Problem, carriers: list[str], key: str) -> None:
    for carrier in carriers:
        if carrier not in problem.carriers:
            hint = suggestion(carrier, problem.carriers)
            raise InputError(f"there is no carrier `{carrier}`. {hint}", key=key)


def _with_plan(
    problem: Problem, offers: pd.DataFrame, plan: NewPlan, months: list[str] | None, key: str
) -> pd.DataFrame:
    _require_carriers(problem, [plan.carrier, *plan.partners], key)
    if ((offers["carrier"] == plan.carrier) & (offers["plan"] == plan.plan)).any():
        cause = f"`{plan.carrier}` already has a plan `{plan.plan}`. Rename it, or use `tariffs`."
        raise InputError(cause, key=key)
    rows = problem.by_carrier_and_month()
    rows = rows[(rows["carrier"] == plan.carrier) & rows["month"].isin(months or problem.months)]
    values = {"unit": plan.unit or problem.config.spec.unit, "partners": ";".join(plan.partners)}
    return pd.concat([offers, rows.assign(**plan.model_dump() | values)], ignore_index=True)


def _with_edit(offers: pd.DataFrame, edit: TariffEdit, among: np.ndarray, key: str) -> pd.DataFrame:
    where: Where = {name: labels for name in ("carrier", "plan") if (labels := getattr(edit, name))}
    rows, offers = among.copy(), offers.copy()
    rows[among] = matching_rows(offers[among], where, key)
    offers.loc[rows, list(MONEY)] *= 1.0 if edit.multiply is None else edit.multiply
    for column, value in edit.set.items():
        offers.loc[rows, column] = value
    return offers


def _with_mergers(
    problem: Problem, offers: pd.DataFrame, mergers: list[list[str]], key: str
) -> pd.DataFrame:
    networks: list[set[str]] = []
    for merger in mergers:
        _require_carriers(problem, merger, key)
        joined = set(merger).union(*(network for network in networks if network & set(merger)))
        networks = [network for network in networks if not network & joined] + [joined]
    added = {carrier: ";".join(sorted(network)) for network in networks for carrier in network}
    return offers.assign(
        partners=offers["partners"] + ";" + [added.get(k, "") for k in offers["carrier"]]
    )
