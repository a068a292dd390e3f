"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import (
    PERCENT,
    Doubt,
    Effect,
    Evidence,
    Finding,
    includes_zero,
    percent_effect,
)
from telecli.models.blp.derived.first_stage import WEAK_F
from telecli.models.blp.problem import Problem
from telecli.models.blp.spec import DemandSpec


def findings(problem: Problem, found: Evidence) -> Iterator[Finding | Doubt]:
    yield from instrument_doubts(found, "fit")
    slope = found.number("mean_tastes", {"term": "prices"}, moves="mean utility")
    if includes_zero(slope):
        yield Doubt("an effect of price that may be 0", scenarios_only=True)
        yield ["the data do not show how demand responds to price: a unit of it ", slope]
        yield from _utilities(problem, found)
        return
    sales = found.statistic("summary", "mean_own_elasticity", unit=PERCENT, moves="its sales")
    yield ["a 1% rise in a product's price ", sales, " on average"]
    worths = list(_worths(problem, found))
    yield from worths[:1]
    if sales.value < 0:  # otherwise no sales are lost, and no margin maximises profit
        margin = found.statistic("summary", "mean_lerner", unit=PERCENT, scale=100)
        has_negative_costs = found.statistic("fit", "negative_costs").value > 0
        ending = ", which leaves some costs below 0" if has_negative_costs else ""
        yield ["the mean margin over marginal cost is ", margin, f" of the price{ending}"]
        leaving = found.statistic("summary", "mean_outside_diversion", unit=PERCENT, scale=100)
        lost = "of the sales that a product loses to a price rise, "
        yield [lost, leaving, " leave the market, on average"]
    yield from worths[1:] if worths else _utilities(problem, found)


def instrument_doubts(found: Evidence, table: str) -> Iterator[Doubt]:
    """By the robust statistics of this table of fit, as the warning is."""
    rows = found.rows(table)
    if len(rows):
        is_robust = rows["statistic"].str.match(r"first_stage_f_(robust|clustered)\.")
        if (rows["value"][is_robust] < WEAK_F).any():
            yield Doubt("weak instruments")


def meanings(spec: DemandSpec) -> dict[str, str]:
    cost = "log marginal cost" if spec.cost_form == "log" else "marginal cost, in {money},"
    return {
        "costs.const": f"{cost} when the other terms are 0",
        "costs.{term}": cost + " per unit of {term}",
    }


def _estimated_features(problem: Problem, found: Evidence) -> list[str]:
    """The two plain columns whose mean tastes are the most standard errors from 0."""
    rows = found.rows("estimates")
    names = rows["parameter"]
    terms = names.str.removeprefix("linear.")
    is_feature = names.str.fullmatch(r"linear\.\w+") & ~names.str.contains("const$|price")
    is_feature &= terms.isin(problem.demand.linear.lone_names()) & rows["std_error"].notna()
    return [terms[row.Index] for row in found.surest(rows[is_feature], 2)]


def _worths(problem: Problem, found: Evidence) -> Iterator[Finding]:
    demand, rows = problem.demand, found.rows("willingness_to_pay")
    if rows.empty:
        return
    fixed = [name.removeprefix("linear.") for name in problem.settings.fixed]
    is_told = rows["term"].str.fullmatch(r"\w+") & ~rows["term"].isin(fixed)
    is_told &= rows["std_error"].notna() & ~rows["term"].str.contains("price")
    price_terms = {name for design in demand.price_designs for name in design.names}
    ending = " to a consumer with average tastes" if demand.random.names else ""
    if price_terms != {"prices"}:
        ending += ", at the average slope of utility in price"
    for row in found.surest(rows[is_told], 2):
        worth = found.number("willingness_to_pay", {"term": row.term}, unit=found.money)
        yield [f"one more unit of `{row.term}` is worth ", worth, ending]


def _utilities(problem: Problem, found: Evidence) -> Iterator[Finding]:
    """For a fit that cannot put features into money."""
    for feature in _estimated_features(problem, found):
        utility = found.parameter(f"linear.{feature}", moves="a product's mean utility")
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
