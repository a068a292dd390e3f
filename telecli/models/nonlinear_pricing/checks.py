"""Checks the tables against each other, and the config against the tables."""

from collections.abc import Iterable

import pandas as pd

from telecli.data.inputs import Inputs
from telecli.errors import InputError, listing, suggestion
from telecli.models.nonlinear_pricing.periods import Period, by_month, period_of
from telecli.models.nonlinear_pricing.spec import Spec
from telecli.models.nonlinear_pricing.units import is_data


def require_carriers(named: Iterable[str], carriers: list[str], key: str) -> None:
    for carrier in named:
        if carrier not in carriers:
            hint = suggestion(carrier, carriers)
            raise InputError(f"there is no carrier `{carrier}`. {hint}", key=key)


def check_ids(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> None:
    usage, market, period = tables["usage"], tables["market"], period_of(inputs, "usage")
    cause = (
        f"these rows are duplicates in `{period}` and `carrier`. Add them up if they are parts, "
        "such as prepaid and contract lines. Otherwise keep one."
    )
    inputs.reject("usage", usage.duplicated(["month", "carrier"], keep=False), cause)
    market_period = period_of(inputs, "market")
    periods = market.assign(**{market_period.value: market["month"].map(market_period.label)})
    inputs.require_unique("market", periods, [market_period.value])
    inputs.check()

    needed = by_month(usage, period)["month"].map(market_period.label).rename(period.value)
    inputs.require_known("usage", needed, periods[market_period.value], "market")
    position = usage["month"].rank(method="dense")
    skips = position - position.sort_values().groupby(usage["carrier"]).shift() > 1
    cause = f"the carrier has no row for the {period} before, though it has earlier ones."
    inputs.reject("usage", skips, f"{cause} Add the row.")
    if "coverage" in tables:
        coverage = tables["coverage"]
        inputs.require_known("usage", usage["carrier"], coverage["carrier"], "coverage")
        inputs.require_known("coverage", coverage["carrier"], usage["carrier"], "usage")
    if "churn" in tables:
        inputs.require_known("churn", tables["churn"]["carrier"], usage["carrier"], "usage")


def check_months(spec: Spec, inputs: Inputs, months: list[str], *, survey: bool) -> None:
    if survey and spec.survey_year is None:
        inputs.reject_key("spec.survey_year", "give the year in which spending was surveyed.")
    elif survey:
        wanted = [f"{spec.survey_year}-{number:02d}" for number in range(1, 13)]
        if absent := [month for month in wanted if month not in months]:
            inputs.reject_key(
                "spec.survey_year",
                f"{inputs['usage'].raw.source} lacks {listing(absent)}. Yearly spending sums all "
                "twelve months of the survey year, so add them or correct the year.",
            )
    if spec.base_month and spec.base_month not in months:
        cause = f"the data run from {months[0]} to {months[-1]}. Choose one of their months."
        inputs.reject_key("spec.base_month", cause)


def check_subscribers(
    inputs: Inputs, usage: pd.DataFrame, market: pd.DataFrame, reach: pd.Series, *, survey: bool
) -> None:
    """Both frames are monthly. `reach` is each carrier's regions' share of all people."""
    per_head = market["residential_share"] / market["population"]
    share = usage["subscribers"] * usage["month"].map(per_head)
    crowded = share.groupby(usage["month"]).transform("sum") >= 1
    if crowded.any():
        period: Period = period_of(inputs, "usage")
        first = period.label(usage["month"][crowded].iloc[0])
        remedy = (
            "If some are firms' or second lines, give `residential_share` in `market`."
            if survey
            else "If lines outnumber people, give the number of potential lines as `population`."
        )
        cause = f"subscribers sum to the population or more in {first}. Check the units. {remedy}"
        inputs.reject("usage", crowded, cause, "subscribers")
    cause = "the carrier has more subscribers than its regions have people. Check `coverage`."
    inputs.reject("usage", ~crowded & (share >= usage["carrier"].map(reach)), cause, "subscribers")
    inputs.check()


def check_supply(spec: Spec, carriers: list[str], in_base_month: list[str]) -> None:
    if (supply := spec.supply) is None:
        return
    for name in ("subscriber_cost", "unit_cost"):
        if isinstance(costs := getattr(supply, name), dict):
            require_carriers(costs, carriers, key := f"spec.supply.{name}")
            if absent := [carrier for carrier in carriers if carrier not in costs]:
                cause = f"no cost is given for {listing(absent)}. Give one for every carrier."
                raise InputError(cause, key=key)
    for group in supply.owners:
        require_carriers(group, carriers, "spec.supply.owners")
    if isinstance(supply.margin, dict):
        require_carriers(supply.margin, carriers, "spec.supply.margin")
        if not set(supply.margin) <= set(in_base_month):
            cause = "the carrier does not operate in `spec.base_month`. Choose a month it does."
            raise InputError(cause, key="spec.supply.margin")
    if supply.termination and is_data(spec.unit):
        cause = "data use pays no termination. Remove the key."
        raise InputError(cause, key="spec.supply.termination")
