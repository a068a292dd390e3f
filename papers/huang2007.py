"""Huang (2007)."""

import pandas as pd

from papers.layout import GREEK, crossed, errors_note, selected, stacked, with_row
from papers.paper import Paper
from telecli.runs.stored import Result

MONTH = "2002-10"
CARRIERS = ["CHT", "TCC", "FET", "KGT", "TAT", "MBT"]  # in the paper's order
_REGIONS = ("North", "Central", "South")
_FIGURES = ("spending", "subscribers", "volume", "taste_mean", "taste_sd", "delta", "churn")
_SCALES = {"alpha": 1000, "b": 0.001, "gamma_1": 1000, "gamma_2": 1000}
_PARAMETERS = {  # the symbol and description of each row of Table 5
    "alpha": ("1000 {alpha}", "Disutility of paying"),
    "b": ("0.001 b", "Scale of utility"),
    "lambda": ("{lambda}", "Mobile's share of spending"),
    "sigma_eps": ("{sigma}({epsilon})", "Substitution"),
    "c_theta": ("c({theta})", "Persistence of tastes"),
    **{
        f"eta.{name}": (f"{{eta}}({name})", f"Quality of {name}")
        for name in (*CARRIERS[1:], 2000, 2001, 2003, 2004, 2005)
    },
    "gamma_1": ("1000 {gamma}\u2081", "Trend of quality"),
    "gamma_2": ("1000 {gamma}\u2082", "Its squared term"),
    "sigma_eta": ("{sigma}({eta})", "Std. dev. of the quality shock"),
    "rho_eta": ("{rho}({eta})", "Correlation of quality shocks"),
}
_PER_HEAD = {
    "usage": ("Use (minutes)", 60),
    "expenditure": ("Spending (TWD)", 1),
    "consumer_surplus": ("Consumer surplus (TWD)", 1),
}
_TOTALS = {
    "subscribers": ("Subscribers (millions)", 1e6),
    "volume": ("Volume (million minutes)", 6e7),
    "revenue": ("Revenue (billion TWD)", 1e9),
}
_SMALL = {"simulate.months": 36, "simulate.plans": 4, "simulate.income_groups": 4}


def write(paper: Paper) -> None:
    size = _SMALL if paper.quick else {}
    fits = {
        "I": paper.fit("huang2007", "yearly", size | {"spec.trend": "yearly"}),
        "II": paper.fit("huang2007", "quadratic", size),
    }
    fit = fits["II"]
    _write_market(paper, fit)
    _write_estimates(paper, fits)
    _write_carriers(paper, fit)
    for number, name in enumerate(_FIGURES, start=1):
        paper.figure(number, fit, f"figures/{name}")
    scenarios = paper.scenarios(fit, ["no_discounts", "portability"])
    for number, name, title in (
        (8, "no_discounts", "Without in-network discounts"),
        (9, "portability", "If callers cannot recognise carriers"),
    ):
        paper.table(number, title, _outcomes(scenarios, name), f"For {MONTH}.", decimals=3)
        paper.figure(number, scenarios, f"counterfactuals/{name}/hhi")


def _write_market(paper: Paper, fit: Result) -> None:
    rows = fit.tables["market_shares"].set_index("carrier").loc[CARRIERS].rename_axis("Carrier")
    serves = {name: rows["regions"].str.contains(name) for name in _REGIONS}
    marks = pd.DataFrame(serves).map(lambda is_served: "x" if is_served else "")
    shares = selected(rows, {"by_subscribers": "by subscribers", "by_volume": "by volume"})
    table = pd.concat({"Regions": marks, "Market shares": shares}, axis="columns")
    paper.table(1, "Regions and median market shares", table, decimals=3)
    for number, title, column, decimals in (
        (2, "Plans on sale", "plans", None),
        (3, "Mean in-network discounts", "discount", 3),
    ):
        table = crossed(fit.tables["plan_summary"], "carrier", "year", column).loc[CARRIERS]
        note = "Means over each year's months."
        paper.table(number, title, table.rename_axis("Carrier"), note, decimals=decimals)


def _write_estimates(paper: Paper, fits: dict[str, Result]) -> None:
    columns = {}
    for name, fit in fits.items():
        rows = fit.estimates.set_index("parameter").reindex(list(_PARAMETERS))
        scales = [_SCALES.get(parameter, 1) for parameter in rows.index]
        columns[name] = rows[["estimate", "std_error"]].mul(scales, axis="index")
    likelihoods = {name: f"{fit.objective:,.1f}" for name, fit in fits.items()}
    table = with_row(stacked(columns, stars=False, decimals=4), "Log-likelihood", likelihoods)
    symbols, descriptions = zip(*(_PARAMETERS.get(n, (n, "")) for n in table.index), strict=True)
    labels = [[symbol.format(**GREEK) for symbol in symbols], descriptions]
    table.index = pd.MultiIndex.from_arrays(labels, names=["Parameter", "Description"])
    fit = fits["II"]
    note = f"{errors_note(fit)} There are {fit.record['n_obs']} observations."
    paper.table(5, "Estimates", table, note)


def _write_carriers(paper: Paper, fit: Result) -> None:
    gaps = fit.tables["quality_differences"].rename(columns={"difference": "estimate"})
    gaps = gaps.set_index(["versus", "carrier"])
    triangle = {name: gaps.loc[name].loc[CARRIERS[n + 1 :]] for n, name in enumerate(CARRIERS[:-1])}
    note = f"The row's worth over the column's, in TWD a second. {errors_note(fit)}"
    paper.table(6, "Differences in quality", stacked(triangle, stars=False, decimals=4), note)
    panels = {
        name.capitalize(): crossed(fit.tables["elasticities"], "carrier", "price_of", name)
        for name in ("subscribers", "volume")
    }
    table = pd.concat({name: panel.loc[CARRIERS, CARRIERS] for name, panel in panels.items()})
    note = "Of the row, by the column's tariffs."
    paper.table(7, "Median elasticities", table.rename_axis([None, None]), note, decimals=4)


def _outcomes(scenarios: Result, name: str) -> pd.DataFrame:
    market = scenarios.tables[f"{name}/summary"].set_index("month").loc[MONTH]
    carriers = scenarios.tables[f"{name}/carriers"].set_index(["month", "carrier"]).loc[MONTH]
    carriers = carriers.loc[CARRIERS]
    carriers.loc["Total"] = carriers.sum()
    rows = {}
    for outcome, (label, size) in _PER_HEAD.items():
        pair = market[[f"{outcome}_before", f"{outcome}_after"]].to_numpy(float)
        rows[label, "per head"] = pair / size
    for outcome, (label, size) in _TOTALS.items():
        for carrier, pair in carriers[[f"{outcome}_before", f"{outcome}_after"]].iterrows():
            rows[label, carrier] = pair.to_numpy() / size
    return pd.DataFrame(rows, ["Actual", "Simulated"]).T
