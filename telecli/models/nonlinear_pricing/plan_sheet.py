"""From the plan sheet to a row per plan and month, and on to arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.engines.blocks import Padding
from telecli.labels import as_label
from telecli.models.nonlinear_pricing.menus import Tariffs

MONEY = ("fee", "price_in", "price_off", "deduction")
TIME = ("allowance_in", "allowance_off", "allowance")
SECONDS = {"second": 1.0, "minute": 60.0}
_UNIT_SPELLINGS = {"s": "second", "sec": "second", "min": "minute"}
_OPEN_END = "9999-12"


def partner_names(text: str) -> list[str]:
    return [as_label(name) for name in text.split(";") if name.strip()]


def plans_by_month(
    inputs: Inputs, plans: pd.DataFrame, usage: pd.DataFrame, unit: str
) -> pd.DataFrame:
    """The plans on sale in each row of `usage`, with amounts as the sheet gives them."""
    spelling = plans["unit"].str.lower().str.replace(r"(?<=.)s$", "", regex=True)
    plans = plans.assign(
        unit=spelling.replace(_UNIT_SPELLINGS | {"": unit}), end=plans["end"].replace("", _OPEN_END)
    )
    cause = "the unit must be `second` or `minute`, or blank for `spec.unit`."
    inputs.reject("plans", ~plans["unit"].isin(list(SECONDS)), cause, "unit")
    cause = "the spell ends before it starts. Correct one of the months."
    inputs.reject("plans", plans["end"] < plans["start"], cause, "end")
    inputs.require_known("plans", plans["carrier"], usage["carrier"], "usage")
    partners = plans["partners"].map(partner_names).explode().dropna()
    inputs.require_known("plans", partners, usage["carrier"], "usage")
    _reject_overlaps(inputs, plans)
    offers = usage[["month", "carrier"]].merge(plans, on="carrier")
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
    row_unit = offers["unit"].map(SECONDS).to_numpy(float) / SECONDS[unit]
    columns = {name: offers[name].to_numpy(float) / price_index[month] for name in MONEY}
    columns |= {name: columns[name] / row_unit for name in ("price_in", "price_off")}
    columns |= {name: offers[name].to_numpy(float) * row_unit for name in TIME}
    codes, lists = pd.factorize(offers["partners"])
    partners = np.array([np.isin(carriers, partner_names(text)) for text in lists])[codes]
    columns["in_network"] = partners | np.eye(len(carriers), dtype=bool)[carrier]
    columns["on_sale"] = np.ones(len(offers), bool)
    padded: dict[str, Any] = {name: slots.pad(values) for name, values in columns.items()}
    shape = len(months), len(carriers)
    return Tariffs(**{name: v.reshape(*shape, *v.shape[1:]) for name, v in padded.items()})
