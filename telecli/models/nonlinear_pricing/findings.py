"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import PERCENT, Effect, Evidence, Finding, Number, percent_effect
from telecli.models.nonlinear_pricing.problem import Problem

_INDUSTRY = "all"


def findings(problem: Problem, found: Evidence) -> Iterator[Finding]:
    def response(carrier: str, column: str, outcome: str) -> Number:
        keys = {"price_of": carrier, "carrier": carrier}
        return found.number("elasticities", keys, column, unit=PERCENT, moves=outcome)

    use = response(_INDUSTRY, "volume", "total use")
    subscribers = response(_INDUSTRY, "subscribers", "the number of subscribers")
    yield ["a 1% rise in every tariff ", use, " and ", subscribers, ", in the median month"]
    largest = found.rows("market_shares").nlargest(1, "by_subscribers")["carrier"].iloc[0]
    own = response(largest, "subscribers", "its subscribers")
    yield [f"a 1% rise in the tariffs of `{largest}` alone, the largest carrier, ", own]
    if len(gaps := found.rows("quality_differences")):
        keys = gaps.nlargest(1, "difference")[["carrier", "versus"]].to_dict("records")[0]
        gap = found.number("quality_differences", keys, "difference", unit=found.money)
        opening = (
            f"the widest gap in quality makes a {problem.config.spec.unit} on `{keys['carrier']}`"
        )
        yield [f"{opening} worth ", gap, f" more than one on `{keys['versus']}`"]
    keys = {"month": problem.base_month, "carrier": largest}
    margin = found.number("costs", keys, "margin", unit=PERCENT, scale=100)
    yield [f"`{largest}` keeps ", margin, f" of its bills as profit in {problem.base_month}"]


def effects(problem: Problem, found: Evidence) -> Iterator[Effect]:
    """Over all the scenario's months."""
    means, carriers = found.rows("summary").mean(numeric_only=True), found.rows("carriers")

    def percent(outcome: str, name: str) -> Effect:
        return percent_effect(outcome, means[f"{name}_before"], means[f"{name}_after"])

    unit = f"{found.money} per head and month"
    surplus = Effect("consumer surplus", unit, means["consumer_surplus_change"])
    bills, use = percent("total bills", "expenditure"), percent("total use", "usage")
    if "multiplier" in carriers:
        yield from [bills, percent("profits", "profit"), surplus, use]
        selling = carriers.dropna(subset="multiplier")
        before = selling["revenue_before"]
        yield percent_effect("tariffs, by repricing", before.sum(), before @ selling["multiplier"])
    else:
        yield from [bills, use, surplus]
    yield Effect("the HHI of subscribers", "points", means["hhi_subscribers_change"])
