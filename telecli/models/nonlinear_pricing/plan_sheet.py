"""From the plan sheet to a row per plan and month, and on to arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.engines.blocks import Padding
from telecli.errors import listing
from telecli.labels import as_label
from telecli.models.nonlinear_pricing.menus import Tariffs
from telecli.models.nonlinear_pricing.units import (
    ALLOWANCES,
    MONEY,
    PRICES,
    is_data,
    sizes_in,
    standard_unit,
)

# Nobody buys at this price in any unit, and unlike infinity it gives 0 when multiplied by 0.
BLOCKED_PRICE = 1e30
OWN_ALLOWANCE = {"price_in": "allowance_in", "price_off": "allowance_off"}
UNSPLIT_DEDUCTION = (
    "a deduction cannot be split between calls when one kind is blocked. Write what it buys as "
    "`allowance_in` or `allowance_off`."
)
_OPEN_END = "9999-12"


def partner_names(text: str) -> list[str]:
    return [as_label(name) for name in text.split(";") if name.strip()]


def without_unlimited(plans: pd.DataFrame) -> pd.DataFrame:
    """The same tariffs, with each unlimited allowance written as a price of 0."""
    changed = {name: plans[name].replace(np.inf, 0.0) for name in ALLOWANCES}
    for price, allowance in OWN_ALLOWANCE.items():
        unlimited = np.isinf(plans[allowance]) | np.isinf(plans["allowance"])
        changed[price] = plans[price].mask(unlimited, 0.0)
    return plans.assign(**changed)


def has_network_terms(plans: pd.DataFrame) -> pd.Series:
    """Whether each plan treats calls within its network differently from the others."""
    plans = without_unlimited(plans)
    own_allowances = plans["allowance_in"] + plans["allowance_off"]
    prices_differ = (plans["price_in"] - plans["price_off"]).abs() > 0
    return prices_differ | (own_allowances > 0)


def has_unsplit_deduction(plans: pd.DataFrame) -> pd.Series:
    prices = without_unlimited(plans)[list(PRICES)]
    blocked, paid = np.isinf(prices), (prices > 0) & np.isfinite(prices)
    return (plans["deduction"] > 0) & blocked.any(axis=1) & paid.any(axis=1)


def plans_by_month(
    inputs: Inputs, plans: pd.DataFrame, usage: pd.DataFrame, unit: str
) -> pd.DataFrame:
    """The plans on sale in each row of the monthly `usage`, with amounts as the sheet gives them.

    `unlimited` and `blocked` are infinite, and an unlimited plan's price may be NaN.
    """
    plans = plans.assign(
        unit=plans["unit"].map(standard_unit).replace("", unit),
        end=plans["end"].replace("", _OPEN_END),
    )
    _check_amounts(inputs, plans, unit)
    cause = "the spell ends before it starts. Correct one of the months."
    inputs.reject("plans", plans["end"] < plans["start"], cause, "end")
    inputs.require_known("plans", plans["carrier"], usage["carrier"], "usage")
    partners = plans["partners"].map(partner_names).explode().dropna()
    inputs.require_known("plans", partners, usage["carrier"], "usage")
    _reject_overlaps(inputs, plans)
    offers = usage[["month", "carrier"]].merge(
        plans.drop(columns="month", errors="ignore"), on="carrier"
    )
    offers = offers[(offers["start"] <= offers["month"]) & (offers["month"] <= offers["end"])]
    has_plan = pd.MultiIndex.from_frame(usage[["month", "carrier"]]).isin(
        pd.MultiIndex.from_frame(offers[["month", "carrier"]])
    )
    if not has_plan.all():
        month, carrier = usage.loc[~has_plan, ["month", "carrier"]].iloc[0]
        cause = f"no plan is on sale (first: {carrier} in {month}). Add one, or extend a spell."
        inputs.reject("usage", usage.index[~has_plan], cause)
    return offers.drop(columns=["start", "end"]).sort_values(
        ["month", "carrier", "plan"], ignore_index=True
    )


def _check_amounts(inputs: Inputs, plans: pd.DataFrame, unit: str) -> None:
    cause = (
        f"the unit must be one of {listing(sizes_in(unit))}, or blank, since `spec.unit` is "
        f"`{unit}`. Time and data cannot be mixed."
    )
    inputs.reject("plans", ~plans["unit"].isin(list(sizes_in(unit))), cause, "unit")
    cause = (
        "the price is blank. Give the price beyond the allowance, or `blocked` if use stops there. "
        "If the plan has no limit, write `unlimited` as its allowance."
    )
    for price in PRICES:
        column = price if inputs["plans"].has(price) else "price"
        inputs.reject("plans", without_unlimited(plans)[price].isna(), cause, column)
    inputs.reject("plans", has_unsplit_deduction(plans), UNSPLIT_DEDUCTION, "deduction")
    if is_data(unit):
        cause = "data use has no in-network terms. Give one `price` and one `allowance`."
        inputs.reject("plans", has_network_terms(plans), cause)


def _reject_overlaps(inputs: Inputs, plans: pd.DataFrame) -> None:
    spells = plans[["carrier", "plan", "start", "end"]].reset_index(names="row")
    pairs = spells.merge(spells, on=["carrier", "plan"])
    overlap = (pairs["start_x"] <= pairs["end_y"]) & (pairs["start_y"] <= pairs["end_x"])
    if len(found := pairs[overlap & (pairs["row_x"] != pairs["row_y"])]):
        carrier, plan = found[["carrier", "plan"]].iloc[0]
        inputs.reject(
            "plans",
            found["row_x"],
            f"spells of one plan overlap (first: {plan} of {carrier}). `end` is inclusive, so end "
            "a spell in the month before the next starts.",
        )


def plan_slots(offers: pd.DataFrame, months: Sequence[str], carriers: Sequence[str]) -> Padding:
    month = pd.Index(months).get_indexer(offers["month"])
    carrier = pd.Index(carriers).get_indexer(offers["carrier"])
    return Padding.of(month * len(carriers) + carrier, len(months) * len(carriers))


def tariff_arrays(
    offers: pd.DataFrame,
    months: Sequence[str],
    carriers: Sequence[str],
    price_index: np.ndarray,
    unit: str,
    least_plans: int = 1,
) -> Tariffs:
    """`least_plans` pads a shortened menu to the shape that is already compiled."""
    slots = plan_slots(offers, months, carriers)
    slots = slots._replace(shape=(slots.shape[0], max(slots.shape[1], least_plans)))
    month, carrier = np.divmod(slots.group, len(carriers))
    offers = without_unlimited(offers)
    row_unit = offers["unit"].map(sizes_in(unit)).to_numpy(float)
    columns = {name: offers[name].to_numpy(float) / price_index[month] for name in MONEY}
    columns |= {name: np.minimum(columns[name] / row_unit, BLOCKED_PRICE) for name in PRICES}
    columns |= {name: offers[name].to_numpy(float) * row_unit for name in ALLOWANCES}
    if is_data(unit):
        columns["in_network"] = np.zeros((len(offers), len(carriers)), bool)
    else:
        codes, lists = pd.factorize(offers["partners"])
        partners = np.array([np.isin(carriers, partner_names(text)) for text in lists])[codes]
        columns["in_network"] = partners | np.eye(len(carriers), dtype=bool)[carrier]
    columns["on_sale"] = np.ones(len(offers), bool)
    padded: dict[str, Any] = {name: slots.pad(values) for name, values in columns.items()}
    shape = len(months), len(carriers)
    return Tariffs(
        **{name: values.reshape(*shape, *values.shape[1:]) for name, values in padded.items()}
    )
