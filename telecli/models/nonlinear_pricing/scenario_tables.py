"""A scenario's tables: the market, its carriers and their tariffs, before and after."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.models.nonlinear_pricing.elasticities import QUANTITIES
from telecli.models.nonlinear_pricing.equilibrium import Outcomes
from telecli.models.nonlinear_pricing.figures import concentration_figure, repricing_figure
from telecli.models.nonlinear_pricing.ownership import hhi
from telecli.models.nonlinear_pricing.plan_edits import Edits
from telecli.models.nonlinear_pricing.plan_sheet import without_unlimited
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.scenario_keys import reprices
from telecli.models.nonlinear_pricing.supply.repricing import Repricing
from telecli.models.nonlinear_pricing.units import ALLOWANCES, MONEY, WORDS, is_data, plural
from telecli.results import Outputs, Table

MOMENTS = ("before", "after")


class Comparison(NamedTuple):
    before: Outcomes
    after: Outcomes
    converged: np.ndarray  # (T,)
    failure: str
    supply: Repricing | None
    other_expectations: tuple[str, np.ndarray] | None = None  # their (T,) change in surplus


def scenario_outputs(problem: Problem, edits: Edits, comparison: Comparison) -> Outputs:
    shown = problem.base_month if problem.base_month in edits.months else edits.months[0]
    summary = _summary(problem, edits, comparison, shown)
    carriers = _carriers(problem, edits, comparison, shown)
    tables, figures = [summary, carriers], [concentration_figure(edits.name, summary.frame)]
    if comparison.supply is not None:
        tables.append(_tariffs(problem, edits, carriers.frame, shown))
        if comparison.converged[problem.months.index(shown)]:
            figures.append(repricing_figure(shown, summary.frame, carriers.frame))
    return Outputs(tables, figures, comparison.failure)


def _totals(
    problem: Problem, outcomes: Outcomes, same_owner: np.ndarray, profit: np.ndarray | None
) -> dict[str, np.ndarray]:
    totals = {
        "usage": outcomes.volume.sum(axis=1),
        "expenditure": outcomes.revenue.sum(axis=1),
        "consumer_surplus": outcomes.consumer_surplus,
        "hhi_volume": hhi(outcomes.volume, same_owner),
        "hhi_subscribers": hhi(outcomes.subscribers, same_owner),
    }
    if profit is not None:
        totals["profit"] = profit.sum(axis=1) / problem.market.population
    return totals


def _summary(problem: Problem, edits: Edits, comparison: Comparison, shown: str) -> Table:
    supply = comparison.supply
    profit_before, profit_after = (
        (supply.profit_before, supply.profit_after) if supply else (None, None)
    )
    before = _totals(problem, comparison.before, edits.owners_before, profit_before)
    after = _totals(problem, comparison.after, edits.owners_after, profit_after)
    levels: dict[str, np.ndarray] = {}
    changes: dict[str, np.ndarray] = {}
    position = problem.months.index(shown)
    for name in before:
        levels |= {f"{name}_before": before[name], f"{name}_after": after[name]}
        changes[f"{name}_change"] = after[name] - before[name]
    excerpt = [(name, before[name][position], after[name][position]) for name in before]
    if comparison.other_expectations:
        kind, change = comparison.other_expectations
        changes[f"consumer_surplus_change_{kind}"] = change
        level = before["consumer_surplus"][position]
        excerpt.append((f"consumer_surplus, if {kind}", level, level + change[position]))
    frame = pd.DataFrame(
        {"month": problem.months, **levels, "converged": comparison.converged, **changes}
    )
    frame = frame[frame["month"].isin(edits.months)].reset_index(drop=True)
    rows = pd.DataFrame(excerpt, columns=["statistic", *MOMENTS])
    return Table(
        "summary",
        f"The market, {shown}",
        frame,
        _summary_note(problem, edits, frame),
        show=True,
        excerpt=rows.assign(change=rows["after"] - rows["before"]),
        keys=("month",),
        bootstrapped=tuple(changes),
    )


def _summary_note(problem: Problem, edits: Edits, frame: pd.DataFrame) -> str:
    spec = problem.config.spec
    sentences = [
        f"Usage ({plural(spec.unit)}) and money are monthly, per head of population.",
        "The HHIs are over owners.",
    ]
    if (months := frame["hhi_volume_change"].count()) > 1:
        low, median, high = frame["hhi_volume_change"].quantile([0.25, 0.5, 0.75])
        sentences.append(
            f"Over {months} months the HHI of volume changes by a median of {median:,.1f} "
            f"(quartiles {low:,.1f} and {high:,.1f})."
        )
    if spec.supply and reprices(problem, edits.scenario):
        sentences.append(f"Carriers reprice, and expectations are {spec.supply.expectations}.")
    else:
        sentences.append("Tariffs do not respond.")
    return " ".join(sentences)


def _carriers(problem: Problem, edits: Edits, comparison: Comparison, shown: str) -> Table:
    columns, population = {}, problem.market.population[:, None]
    for name in QUANTITIES:
        columns[f"{name}_before"] = getattr(comparison.before, name) * population
        columns[f"{name}_after"] = getattr(comparison.after, name) * population
    bootstrapped = [f"{name}_after" for name in QUANTITIES]
    note = f"Volume in {plural(problem.config.spec.unit)} and revenue in money, a month."
    if (supply := comparison.supply) is not None:
        sells = comparison.after.subscribers > 0  # false also in a month that is left blank
        columns["multiplier"] = np.where(sells, supply.multiplier, np.nan)
        columns |= {"profit_before": supply.profit_before, "profit_after": supply.profit_after}
        bootstrapped += ["multiplier", "profit_after"]
        note += (
            " The multiplier scales all of a carrier's money amounts. Profit is expected before "
            "the quality shock, and leaves out fixed costs."
        )
    frame = problem.by_carrier_and_month(**columns)
    frame = frame[frame["month"].isin(edits.months)].reset_index(drop=True)
    return Table(
        "carriers",
        f"Carriers, {shown}",
        frame,
        note,
        show=True,
        excerpt=frame[frame["month"] == shown].drop(columns="month"),
        keys=("month", "carrier"),
        bootstrapped=tuple(bootstrapped),
    )


def _tariffs(problem: Problem, edits: Edits, carriers: pd.DataFrame, shown: str) -> Table:
    """Every plan of the scenario's months, in the money and unit of its row in the sheet."""
    keys, amounts = ["month", "carrier", "plan"], [*MONEY, *ALLOWANCES]
    before, after = (
        without_unlimited(offers[offers["month"].isin(edits.months)])[[*keys, "unit", *amounts]]
        for offers in (problem.offers, edits.offers)
    )
    after = after.merge(carriers[["month", "carrier", "multiplier"]], how="left")
    after[list(MONEY)] = after[list(MONEY)].mul(after.pop("multiplier"), axis=0)
    both = before.merge(after, on=[*keys, "unit"], how="outer", suffixes=("_before", "_after"))
    names = {name: name for name in amounts}
    if is_data(problem.config.spec.unit):
        names = {
            "fee": "fee",
            "price_off": "price",
            "allowance": "allowance",
            "deduction": "deduction",
        }
    columns = {
        f"{name}_{moment}": both[f"{column}_{moment}"]
        for column, name in names.items()
        for moment in MOMENTS
    }
    frame = both[[*keys, "unit"]].assign(**columns)
    excerpt = frame[frame["month"] == shown].filter(regex="^(carrier|plan|fee|price)")
    prices = excerpt.filter(like="price")
    excerpt = excerpt.assign(**prices.astype(object).mask(np.isinf(prices), WORDS["price"]))
    note = "Prices are per unit beyond the allowance. An unlimited plan has a price of 0."
    return Table("tariffs", f"Tariffs, {shown}", frame, note, excerpt=excerpt)
