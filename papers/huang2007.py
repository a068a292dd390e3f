"""Huang (2007)."""

import pandas as pd

from papers.layout import crossed, errors_note, stacked, with_row
from papers.paper import Paper
from telecli.runs.stored import Result

MONTH = "2002-10"
_FIGURES = ("spending", "subscribers", "volume", "taste_mean", "taste_sd", "delta", "churn")
_SCALES = {"alpha": 1000, "b": 0.001, "gamma_1": 1000, "gamma_2": 1000}
_PER_HEAD = {
    "usage": ("minutes", 60),
    "expenditure": ("money", 1),
    "consumer_surplus": ("money", 1),
}
_TOTALS = {
    "subscribers": ("millions", 1e6),
    "volume": ("million minutes", 6e7),
    "revenue": ("billions", 1e9),
}


def write(paper: Paper) -> None:
    size = (
        {"simulate.months": 36, "simulate.plans": 4, "simulate.income_groups": 4}
        if paper.quick
        else {}
    )
    fits = {
        "I": paper.fit("huang2007", "yearly", size | {"spec.trend": "yearly"}),
        "II": paper.fit("huang2007", "quadratic", size),
    }
    fit, plans = fits["II"], fits["II"].tables["plan_summary"]
    paper.table(
        1, "Regions and median market shares", fit.tables["market_shares"].set_index("carrier")
    )
    paper.table(
        2, "Plans on sale", crossed(plans, "carrier", "year", "plans"), "Means over months."
    )
    paper.table(3, "Mean in-network discounts", crossed(plans, "carrier", "year", "discount"))
    table = stacked({name: _scaled(run) for name, run in fits.items()}, stars=False)
    likelihoods = {name: f"{run.objective:,.1f}" for name, run in fits.items()}
    paper.table(5, "Estimates", with_row(table, "log-likelihood", likelihoods), errors_note(fit))
    _write_carriers(paper, fit)
    for number, name in enumerate(_FIGURES, start=1):
        paper.figure(number, fit, f"figures/{name}")
    scenarios = paper.scenarios(fit, ["no_discounts", "portability"])
    for number, name, title in (
        (8, "no_discounts", "Without in-network discounts"),
        (9, "portability", "If callers cannot recognise carriers"),
    ):
        paper.table(number, title, _outcomes(scenarios, name), f"For {MONTH}.")
        paper.figure(number, scenarios, f"counterfactuals/{name}/hhi")


def _scaled(fit: Result) -> pd.DataFrame:
    rows = fit.estimates.set_index("parameter")[["estimate", "std_error"]]
    rows = rows.drop(["sigma_nu", "alpha_b", "rho_theta"])
    rows = rows.mul([_SCALES.get(name, 1) for name in rows.index], axis=0)
    return rows.rename({name: f"{scale} {name}" for name, scale in _SCALES.items()})


def _write_carriers(paper: Paper, fit: Result) -> None:
    carriers = fit.tables["market_shares"].sort_values("by_subscribers")["carrier"].tolist()[::-1]
    gaps = fit.tables["quality_differences"].rename(columns={"difference": "estimate"})
    gaps = gaps.set_index(["versus", "carrier"])
    triangle = {name: gaps.loc[name].loc[carriers[n + 1 :]] for n, name in enumerate(carriers[:-1])}
    note = f"The row's worth over the column's, in money a second. {errors_note(fit)}"
    paper.table(6, "Differences in quality", stacked(triangle, stars=False), note)
    panels = {
        name: crossed(fit.tables["elasticities"], "carrier", "price_of", name).loc[
            carriers, carriers
        ]
        for name in ("subscribers", "volume")
    }
    paper.table(7, "Median elasticities", pd.concat(panels), "Of the row, by the column's tariffs.")


def _outcomes(scenarios: Result, name: str) -> pd.DataFrame:
    market = scenarios.tables[f"{name}/summary"].set_index("month").loc[MONTH]
    carriers = scenarios.tables[f"{name}/carriers"].set_index(["month", "carrier"]).loc[MONTH]
    carriers.loc["total"] = carriers.sum()
    rows = {}
    for outcome, (unit, size) in _PER_HEAD.items():
        pair = market[[f"{outcome}_before", f"{outcome}_after"]].to_numpy(float)
        rows[f"{outcome} ({unit})", "per head"] = pair / size
    for outcome, (unit, size) in _TOTALS.items():
        for carrier, pair in carriers[[f"{outcome}_before", f"{outcome}_after"]].iterrows():
            rows[f"{outcome} ({unit})", carrier] = pair.to_numpy() / size
    return pd.DataFrame(rows, ["actual", "simulated"]).T
