"""Counterfactual markets: Huang (2007), section 7. Carriers' tariffs do not respond."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.errors import listing
from telecli.messages import warn
from telecli.models.nonlinear_pricing.elasticities import QUANTITIES
from telecli.models.nonlinear_pricing.equilibrium import Calibration, Outcomes
from telecli.models.nonlinear_pricing.figures import concentration_figure
from telecli.models.nonlinear_pricing.plan_edits import edited_offers
from telecli.models.nonlinear_pricing.plan_sheet import tariff_arrays
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.results import Fit, Outputs, Table

check_scenario = edited_offers


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    scenario, observed = problem.config.counterfactuals[name], Calibration.of(problem, fit)
    market, months = observed.market, np.array(problem.months)
    tariffs = tariff_arrays(
        edited_offers(problem, name),
        problem.months,
        problem.carriers,
        problem.price_index,
        problem.config.spec.unit,
        least_plans=market.tariffs.fee.shape[-1],
    )
    changed = replace(
        observed,
        market=market._replace(tariffs=tariffs),
        recognisable=scenario.recognisable_carriers,
    )
    wanted = np.isin(months, scenario.months or months)
    best = observed.plans_chosen(market.subscribers)
    sizes, converged = market.subscribers, np.ones(len(months), bool)
    if scenario.network_feedback:
        sizes, converged = changed.fulfilled_sizes()
        _warn_of_networks(name, months[wanted], observed.feedback(best)[wanted])
        if (
            np.einsum("tkpj,tj->tkp", tariffs.in_network, sizes).max(axis=(1, 2)) > market.receivers
        )[wanted].any():
            warn(f"In `{name}` a network outgrows the total of receivers, and is held to it.")
    both = {"before": observed.at(market.subscribers, best), "after": changed.at(sizes)}
    carriers = problem.by_carrier_and_month(
        **{
            f"{q}_{when}": getattr(o, q) * market.population[:, None]
            for q in QUANTITIES
            for when, o in both.items()
        }
    )
    carriers = carriers[carriers["month"].isin(months[wanted])].reset_index(drop=True)
    totals = {when: _totals(outcomes) for when, outcomes in both.items()}
    columns = {f"{q}_{when}": totals[when][q] for q in totals["before"] for when in both}
    summary = pd.DataFrame({"month": months, **columns, "converged": converged})[
        wanted
    ].reset_index(drop=True)
    unsettled = months[wanted & ~converged]
    failure = (
        f"Network sizes did not settle in {listing(unsettled)}. Try `network_feedback: false`."
    )
    tables = _tables(problem, carriers, summary, list(totals["before"]))
    return Outputs(tables, [concentration_figure(name, summary)], failure if len(unsettled) else "")


def _warn_of_networks(name: str, months: np.ndarray, feedback: np.ndarray) -> None:
    radius = abs(np.linalg.eigvals(np.nan_to_num(feedback))).max(axis=1)
    if (radius >= 1).any():
        warn(
            f"Network effects make the market unstable in {listing(months[radius >= 1], 4)} "
            f"(spectral radius up to {radius.max():.2f}), so `{name}` may tip it to a distant "
            "equilibrium. Compare with `network_feedback: false`."
        )


def hhi(amounts: np.ndarray) -> np.ndarray:
    """From 0 to 10,000, over the last axis. NaN in a market that has emptied."""
    total = amounts.sum(axis=-1, keepdims=True)
    return 1e4 * np.sum((amounts / np.where(total > 0, total, np.nan)) ** 2, axis=-1)


def _totals(outcomes: Outcomes) -> dict[str, np.ndarray]:
    return {
        "usage": outcomes.volume.sum(axis=1),
        "expenditure": outcomes.revenue.sum(axis=1),
        "consumer_surplus": outcomes.consumer_surplus,
        "hhi_volume": hhi(outcomes.volume),
        "hhi_subscribers": hhi(outcomes.subscribers),
    }


def _tables(
    problem: Problem, carriers: pd.DataFrame, summary: pd.DataFrame, statistics: list[str]
) -> list[Table]:
    months, unit = list(summary["month"]), problem.config.spec.unit
    month = problem.base_month if problem.base_month in months else months[0]
    changes = {
        f"{name}_change": summary[f"{name}_after"] - summary[f"{name}_before"]
        for name in statistics
    }
    summary = summary.assign(**changes)
    row = summary.iloc[months.index(month)]
    shown = {
        when: [float(row[f"{name}_{when}"]) for name in statistics]
        for when in ("before", "after", "change")
    }
    low, median, high = summary["hhi_volume_change"].quantile([0.25, 0.5, 0.75])
    note = (
        f"Usage ({unit}s), expenditure and surplus are monthly, per head of population. Over "
        f"{len(months)} month(s) the HHI of volume changes by a median of {median:,.1f} (quartiles "
        f"{low:,.1f} and {high:,.1f}). Tariffs do not respond."
    )
    return [
        Table(
            "summary",
            f"The market, {month}",
            summary,
            note,
            show=True,
            excerpt=pd.DataFrame({"statistic": statistics, **shown}),
            keys=("month",),
            bootstrapped=tuple(changes),
        ),
        Table(
            "carriers",
            f"Carriers, {month}",
            carriers,
            f"Volume in {unit}s and revenue in money, a month.",
            show=True,
            excerpt=carriers[carriers["month"] == month].drop(columns="month"),
            keys=("month", "carrier"),
            bootstrapped=tuple(f"{name}_after" for name in QUANTITIES),
        ),
    ]
