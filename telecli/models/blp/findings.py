"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import PERCENT, Effect, Evidence, Finding, percent_effect
from telecli.models.blp.problem import Problem


def findings(problem: Problem, found: Evidence) -> Iterator[Finding]:
    sales = found.statistic("summary", "mean_own_elasticity", unit=PERCENT, moves="its sales")
    yield ["a 1% rise in a product's price ", sales, " on average"]
    leaving = found.statistic("summary", "mean_outside_diversion", unit=PERCENT, scale=100)
    margin = found.statistic("summary", "mean_lerner", unit=PERCENT, scale=100)
    if sales.value < 0:  # otherwise no sales are lost, and no margin maximises profit
        lost = "of the sales that a product loses to a price rise, "
        yield [lost, leaving, " leave the market, on average"]
        yield ["the mean margin over marginal cost is ", margin, " of the price"]
    estimates = found.rows("estimates")
    names = estimates["parameter"]
    is_feature = names.str.fullmatch(r"linear\.\w+") & ~names.str.contains("const$|price")
    is_feature &= names.str.removeprefix("linear.").isin(problem.demand.linear.lone_names())
    for row in found.surest(estimates[is_feature & estimates["std_error"].notna()]):
        feature = row.parameter.removeprefix("linear.")
        utility = found.parameter(row.parameter, moves="a product's mean utility")
        yield [f"one more unit of `{feature}` ", utility]


def effects(problem: object, found: Evidence) -> Iterator[Effect]:
    """Without prices or firms, the summary lacks what needs them."""
    summary = found.rows("summary").set_index("statistic")
    change, each = summary["change"], f"{found.money} per potential consumer"
    if "weighted_price_index" in change:
        yield Effect("prices", PERCENT, change["weighted_price_index"])
    if "profit" in change:
        yield percent_effect("profits", *summary.loc["profit", ["before", "after"]])
    if "surplus" in change:
        yield Effect("consumer surplus", each, change["surplus"])
    yield percent_effect("sales", *summary.loc["inside_share", ["before", "after"]])
    if "hhi" in change:
        yield Effect("the HHI", "points", change["hhi"])
    if "tax" in change:
        yield Effect("tax revenue", each, change["tax"])
