"""Applies a scenario to the plans on sale. Amounts are in the units of each plan's own row."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.config.scenario import Change, Where
from telecli.data.changes import apply_changes, column_meant, matching_rows
from telecli.errors import InputError, listing, suggestion
from telecli.models.nonlinear_pricing.checks import require_carriers
from telecli.models.nonlinear_pricing.ownership import joined
from telecli.models.nonlinear_pricing.plan_sheet import (
    UNSPLIT_DEDUCTION,
    has_network_terms,
    has_unsplit_deduction,
    without_unlimited,
)
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.scenario_keys import COSTS, check_keys, months_of
from telecli.models.nonlinear_pricing.spec import NewPlan, Scenario, TariffEdit
from telecli.models.nonlinear_pricing.units import (
    ALLOWANCES,
    MONEY,
    PRICES,
    WORDS,
    is_data,
    sizes_in,
)

AMOUNTS = (*MONEY, *ALLOWANCES)
_IDENTITY = ("carrier", "plan", "unit", "partners")


class Edits(NamedTuple):
    """A scenario, as it applies to these data."""

    name: str
    scenario: Scenario
    months: list[str]
    offers: pd.DataFrame  # of all months, edited in the scenario's own
    owners_before: np.ndarray  # (K, K): whether two carriers have one owner
    owners_after: np.ndarray
    held: np.ndarray  # (T, K) carriers that do not reprice
    selected: np.ndarray  # (T, K) carriers that `where` selects
    still_discounting: list[str]  # carriers that keep an `allowance_in` under a ban on discounts


def apply_scenario(problem: Problem, name: str) -> Edits:
    """Removals, additions, tariff edits, `change`, discounts and mergers, in that order."""
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    check_keys(problem, scenario, key)
    months = months_of(problem, scenario)
    in_scope = problem.offers["month"].isin(months)
    offers = _with_new_menus(problem, problem.offers[in_scope], scenario, months, key)
    rows = matching_rows(offers, scenario.where, f"{key}.where", problem.lineage)
    selected = _by_carrier(problem, offers[rows])
    if set(COSTS) & set(scenario.change) and (selected & _by_carrier(problem, offers[~rows])).any():
        cause = "costs belong to carriers, not plans. Select by `carrier` and `month` alone."
        raise InputError(cause, key=f"{key}.where")

    fixed = offers["carrier"].isin(scenario.hold.carrier).to_numpy()
    for n, edit in enumerate(scenario.tariffs):
        edited = _rows_of(problem, offers, edit, rows, f"{key}.tariffs.{n}")
        offers = _with_edit(problem, offers, edit, edited)
        fixed = fixed | edited
    offers = _with_changes(problem, offers, scenario.change, rows, f"{key}.change")
    _check_amounts(problem, offers, key)
    still_discounting = []
    if not scenario.in_network_discounts:
        offers = without_unlimited(offers)
        offers = offers.assign(price_in=offers["price_in"].mask(rows, offers["price_off"]))
        remains = rows & (offers["allowance_in"] > 0) & (offers["price_in"] > 0)
        still_discounting = sorted(set(offers["carrier"][remains]))
    offers = _with_joined_networks(problem, offers, [*scenario.merge_networks, *scenario.merge])

    owners = problem.config.spec.supply.owners if problem.config.spec.supply else []
    return Edits(
        name=name,
        scenario=scenario,
        months=months,
        offers=pd.concat([problem.offers[~in_scope], offers], ignore_index=True),
        owners_before=joined(problem.carriers, owners),
        owners_after=joined(problem.carriers, [*owners, *scenario.merge_owners, *scenario.merge]),
        held=_by_carrier(problem, offers[fixed]),
        selected=selected,
        still_discounting=still_discounting,
    )


def _by_carrier(problem: Problem, offers: pd.DataFrame) -> np.ndarray:
    """(T, K): whether a carrier has any of these offers in a month."""
    marked = np.zeros(problem.market.active.shape, bool)
    month = pd.Index(problem.months).get_indexer(offers["month"])
    marked[month, pd.Index(problem.carriers).get_indexer(offers["carrier"])] = True
    return marked


def _with_new_menus(
    problem: Problem, offers: pd.DataFrame, scenario: Scenario, months: list[str], key: str
) -> pd.DataFrame:
    removals: dict[str, Where] = {f"{key}.remove": scenario.remove} if scenario.remove else {}
    for n, plan in enumerate(scenario.remove_plans):
        removals[f"{key}.remove_plans.{n}"] = {"carrier": [plan.carrier], "plan": [plan.plan]}
    removed = np.zeros(len(offers), bool)
    for place, where in removals.items():
        removed |= matching_rows(offers, where, place, problem.lineage)
    offers = offers[~removed]
    for n, new in enumerate(scenario.add_plans):
        offers = _with_plan(problem, offers, new, months, f"{key}.add_plans.{n}")
    if empty := sorted(set(months) - set(offers["month"])):
        raise InputError(f"no plan would be left in {listing(empty, 3)}. Remove fewer.", key=key)
    return offers


def _number(amount: float | str | None) -> float:
    """The words are infinite."""
    if amount is None:
        return np.nan
    return np.inf if isinstance(amount, str) else amount


def _with_plan(
    problem: Problem, offers: pd.DataFrame, plan: NewPlan, months: list[str], key: str
) -> pd.DataFrame:
    require_carriers([plan.carrier, *plan.partners], problem.carriers, key)
    if ((offers["carrier"] == plan.carrier) & (offers["plan"] == plan.plan)).any():
        cause = f"`{plan.carrier}` already has a plan `{plan.plan}`. Rename it, or use `tariffs`."
        raise InputError(cause, key=key)
    units = sizes_in(problem.config.spec.unit)
    if plan.unit not in (None, *units):
        cause = f"time and data cannot be mixed. Choose among {listing(units)}."
        raise InputError(cause, key=f"{key}.unit")
    values: dict[str, Any] = {name: _number(getattr(plan, name)) for name in AMOUNTS}
    if plan.price is not None:
        values |= dict.fromkeys(_price_columns(problem), _number(plan.price))
    values |= {"unit": plan.unit or problem.config.spec.unit, "partners": ";".join(plan.partners)}
    rows = problem.by_carrier_and_month()
    rows = rows[(rows["carrier"] == plan.carrier) & rows["month"].isin(months)]
    return pd.concat([offers, rows.assign(plan=plan.plan, **values)], ignore_index=True)


def _price_columns(problem: Problem) -> tuple[str, ...]:
    """What `price` stands for."""
    return (*PRICES, "price") if problem.one_price else PRICES


def _rows_of(
    problem: Problem, offers: pd.DataFrame, edit: TariffEdit, among: np.ndarray, key: str
) -> np.ndarray:
    where: Where = {name: labels for name in ("carrier", "plan") if (labels := getattr(edit, name))}
    rows = among.copy()
    rows[among] = matching_rows(offers[among], where, key, problem.lineage)
    return rows


def _with_edit(
    problem: Problem, offers: pd.DataFrame, edit: TariffEdit, rows: np.ndarray
) -> pd.DataFrame:
    if edit.multiply is not None:
        money = offers[list({*MONEY, *_price_columns(problem)})]
        scaled = money.where(np.isinf(money), money * edit.multiply)  # a block stays one
        offers = _with_values(problem, offers, dict(scaled.items()), rows)
    for name, amount in edit.set.items():
        columns = _price_columns(problem) if name == "price" else (name,)
        offers = _with_values(problem, offers, dict.fromkeys(columns, _number(amount)), rows)
    return offers


def _with_values(
    problem: Problem, offers: pd.DataFrame, values: dict[Any, Any], rows: np.ndarray
) -> pd.DataFrame:
    """In these rows, and in every variable that is built on the columns."""
    moved = {name: np.where(rows, value, offers[name]) for name, value in values.items()}
    return _with_one_price(
        problem, offers, offers.assign(**problem.lineage.following(offers, moved))
    )


def _with_one_price(problem: Problem, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Where a sheet's one `price` has followed another column, both prices follow it."""
    if not problem.one_price:
        return after
    moved = after["price"].notna() & (after["price"] != before["price"])
    in_step = moved & (before["price_in"].fillna(-1) == before["price_off"].fillna(-1))
    return after.assign(**{name: after[name].mask(in_step, after["price"]) for name in PRICES})


def _with_changes(
    problem: Problem, offers: pd.DataFrame, changes: dict[str, Change], rows: np.ndarray, key: str
) -> pd.DataFrame:
    numeric: dict[str, Change] = {}
    for given, change in changes.items():
        if given in COSTS:
            continue
        names = _columns_changed(problem, offers, given, key)
        word = str(change.set).lower()
        if names[0] in WORDS and word in (WORDS[names[0]], "inf"):
            offers = _with_values(problem, offers, dict.fromkeys(names, np.inf), rows)
        elif len(names) == 1:
            numeric[given] = change
        elif set(names) & set(changes) - {given}:
            raise InputError(f"`{given}` is both prices. Give each price one change.", key=key)
        else:
            numeric |= dict.fromkeys(names, change)
    with np.errstate(invalid="ignore"):  # 0 times a word is undefined, which is reported later
        changed = apply_changes(offers, numeric, rows, key, problem.lineage)
    return _with_one_price(problem, offers, changed)


def _columns_changed(problem: Problem, offers: pd.DataFrame, given: str, key: str) -> list[str]:
    """A column may change if it is an amount, or if one is built on it."""
    lineage, place = problem.lineage, f"{key}.{given}"
    if given == "price" and not (problem.one_price or lineage.names.matching(given)):
        return ["price_in"] if lineage.same(*PRICES) else list(PRICES)
    known = any(lineage.same(column, given) for column in offers)
    name = column_meant(offers.columns, given, key, lineage) if known else given.lower()
    if problem.one_price and name == "price":
        return list(_price_columns(problem))
    moves_an_amount = any(
        lineage.is_built_on(amount, name) for amount in (*AMOUNTS, *_price_columns(problem))
    )
    if not moves_an_amount or any(lineage.is_built_on(label, name) for label in _IDENTITY):
        hint = suggestion(given, (*AMOUNTS, *COSTS))
        raise InputError(
            f"only a plan's amounts and a carrier's costs can change. {hint}", key=place
        )
    return [name]


def _check_amounts(problem: Problem, offers: pd.DataFrame, key: str) -> None:
    if negative := [name for name in AMOUNTS if (offers[name] < 0).any()]:
        cause = f"{listing(negative)} would fall below 0. Lower it by less."
        raise InputError(cause, key=f"{key}.change")
    undefined = without_unlimited(offers)[list(AMOUNTS)].isna()
    if undefined.any(axis=None):
        carrier, plan = offers.loc[undefined.any(axis=1), ["carrier", "plan"]].iloc[0]
        lacking = listing(undefined.columns[undefined.any()])
        cause = (
            f"plan `{plan}` of `{carrier}` would have no {lacking}. Give it a number or a word; "
            "only an `unlimited` plan needs no price."
        )
        raise InputError(cause, key=key)
    if has_unsplit_deduction(offers).any():
        raise InputError(UNSPLIT_DEDUCTION, key=key)
    if is_data(problem.config.spec.unit) and has_network_terms(offers).any():
        raise InputError("data use has no in-network terms. Use `price` and `allowance`.", key=key)


def _with_joined_networks(
    problem: Problem, offers: pd.DataFrame, mergers: list[list[str]]
) -> pd.DataFrame:
    carriers = np.array(problem.carriers)
    networks = {
        carrier: ";".join(carriers[members])
        for carrier, members in zip(carriers, joined(problem.carriers, mergers), strict=True)
    }
    return offers.assign(partners=offers["partners"] + ";" + offers["carrier"].map(networks))
