"""Loads the tables: picks among their alternative columns, and guards against blanks.

A row of `plans`, `usage`, `coverage` or `income_groups` is part of a whole. Without it the model
would quietly move subscribers to another plan or carrier, so none is ever dropped alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.data.changes import condition_columns
from telecli.data.inputs import Inputs, InputTable
from telecli.data.schema import Column
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.nonlinear_pricing.periods import Period, period_of, with_first_month
from telecli.models.nonlinear_pricing.spec import Config, Spec
from telecli.models.nonlinear_pricing.units import PRICES

ONE_REGION = "all"


def spending_table(inputs: Inputs) -> str | None:
    """The name of the table that holds the survey, if there is one."""
    if "survey" in inputs and "income_groups" in inputs:
        raise InputError("give one of the tables `income_groups` and `survey`.", key="data")
    return next((name for name in ("survey", "income_groups") if name in inputs), None)


def load(config: Config, given: Inputs) -> tuple[Inputs, dict[str, pd.DataFrame]]:
    """The inputs to report faults to, and the frames. `usage` and `market` gain `month`."""
    narrowed = {name: _narrowed(config.spec, given, name) for name in given.tables}
    inputs = replace(given, tables=narrowed)
    tables = inputs.load(plans=_condition_columns(config, inputs["plans"]))
    _refuse_dropped_rows(inputs, tables)
    plans = tables["plans"]
    if has_one_price(inputs["plans"]):
        tables["plans"] = plans.assign(**dict.fromkeys(PRICES, plans["price"]))
    for name in ("usage", "market"):
        tables[name] = with_first_month(inputs, name, tables[name])
    if "other_receivers" not in tables["market"]:
        tables["market"] = tables["market"].assign(other_receivers=0.0)
    tables["usage"] = _complete_periods(inputs, tables["usage"], plans)
    _warn_of_carriers_left_out(inputs)
    return inputs, tables


def _condition_columns(config: Config, plans: InputTable) -> list[Column]:
    """The sheet's further columns by which scenarios select plans, such as their type."""
    conditions = [
        where
        for scenario in config.counterfactuals.values()
        for where in (scenario.where, scenario.remove)
    ]
    known = ["month", *(column.name for column in plans.schema.columns)]
    return [
        column
        for column in condition_columns(conditions, plans.names)
        if not any(plans.lineage.same(column.name, name) for name in known)
    ]


def _narrowed(spec: Spec, inputs: Inputs, name: str) -> InputTable:
    """The table, with a schema of just the columns that this config reads from it."""
    table = inputs[name]
    columns, key = {column.name: column for column in table.schema.columns}, table.schema.key
    unused: set[str] = set()
    if name in ("usage", "market"):
        period = period_of(inputs, name)
        columns[period] = replace(columns[period], required=True)
        unused = {other for other in Period if other is not period}
        if period is Period.QUARTER and table.has("year"):  # for quarters numbered 1 to 4
            unused.remove("year")
    if name == "usage":
        for amount in ("subscribers", "volume"):  # `_complete_periods` deals with their blanks
            columns[amount] = replace(columns[amount], blank=np.nan)
        if _fits_revenue(spec, inputs):
            columns["revenue"] = replace(columns["revenue"], required=True)
        else:
            unused.add("revenue")
    elif name == "plans":
        prices = ("price",) if has_one_price(table) else PRICES
        columns |= {price: replace(columns[price], required=True) for price in prices}
        unused = {"price", *PRICES} - set(prices)
    elif name == "coverage" and spending_table(inputs):
        unused = {"share"}
    elif name == "income_groups" and not table.has("region"):
        key = ("group",)
    used = tuple(column for column in columns.values() if column.name not in unused)
    if used == table.schema.columns and key == table.schema.key:
        return table
    return replace(table, schema=replace(table.schema, columns=used, key=key))


def has_one_price(plans: InputTable) -> bool:
    if any(map(plans.has, PRICES)):
        return False
    if plans.has("price") and plans.header("price") == plans.header("fee"):
        raise InputError(
            "the column `price` is the fee, so nothing gives the price per unit of use. Name its "
            "column as `price_in` and as `price_off`.",
            key="data.plans.columns",
        )
    return True


def _fits_revenue(spec: Spec, inputs: Inputs) -> bool:
    if spec.fit_revenue is not None:
        return spec.fit_revenue
    usage = inputs["usage"]
    if usage.has("revenue") and spending_table(inputs):
        warn(
            f"{usage.raw.source}: `revenue` is not used, as there is a survey. Give "
            "`spec.fit_revenue: true` to fit both, or `false` to confirm."
        )
        return False
    return usage.has("revenue")


def _refuse_dropped_rows(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> None:
    """Of these tables, `missing: drop` may take only a footnote: a row with one cell."""
    for name in ("plans", "usage", "income_groups", "coverage"):
        if name not in tables:
            continue
        dropped = inputs[name].untyped(inputs[name].cells.index.difference(tables[name].index))
        filled = (dropped.notna() & (dropped != "")).sum(axis=1)
        needed = dropped.index if name == "coverage" else dropped.index[filled > 1]
        cause = "a value is missing, and `missing: drop` cannot take this row."
        inputs.reject(name, needed, f"{cause} {inputs[name].schema.if_missing}")
    inputs.check()


def _warn_of_carriers_left_out(inputs: Inputs) -> None:
    usage = inputs["usage"]
    if not usage.options.keep:
        return
    dates = [column for column in usage.schema.columns if column.name in list(Period)]
    kept, left_out = (
        pd.MultiIndex.from_arrays([read(column) for column in dates])
        for read in (usage.read, usage.left_out)
    )
    carriers = usage.left_out(Column("carrier", "label"))[left_out.isin(kept)]
    if len(carriers):
        warn(
            f"{usage.raw.source}: `keep` leaves out {listing(sorted(set(carriers)))} in periods "
            "that stay. Unless those rows are totals, their subscribers count as having no carrier."
        )


def _complete_periods(inputs: Inputs, usage: pd.DataFrame, plans: pd.DataFrame) -> pd.DataFrame:
    """With `missing: drop`, a blank costs its period for every carrier."""
    blank, period = usage[["subscribers", "volume"]].isna(), period_of(inputs, "usage")
    table = inputs["usage"]
    if table.options.missing != "drop":
        cause = (
            "the value is missing. Fill it in, or remove the row if the carrier was not operating. "
            f"With `missing: drop`, the whole {period} is left out for every carrier."
        )
        for name in blank:
            inputs.reject("usage", blank[name], cause, str(name))
        inputs.check()
        return usage
    launch = usage["carrier"].map(plans.groupby("carrier")["start"].min()).fillna("")
    last_sold = plans["end"].replace("", "9999-12").groupby(plans["carrier"]).max()
    exit_ = usage["carrier"].map(last_sold).fillna("")
    not_operating = blank.all(axis=1) & ~usage["month"].between(launch, exit_)
    if not_operating.any():
        count = f"{not_operating.sum():,} blank row(s)"
        warn(f"{table.raw.source}: dropped {count} of carriers that had no plan on sale.")
    incomplete = sorted(set(usage["month"][blank.any(axis=1) & ~not_operating]))
    if incomplete:
        warn(
            f"{table.raw.source}: left out {', '.join(map(period.label, incomplete))} for every "
            f"carrier, since a {period} with a blank would misstate the market."
        )
    kept = usage[~not_operating & ~usage["month"].isin(incomplete)]
    if kept.empty:
        raise InputError(f"every {period} has a blank. Fill them in.", place=table.raw.source)
    return kept
