"""Huang (2007), Figures 1 to 9, and the picture of a scenario in which carriers reprice."""

import pandas as pd

from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.units import is_data, plural
from telecli.results import Z_95, Figure, Panel, Series, series_by


def fit_figures(problem: Problem, tables: dict[str, pd.DataFrame]) -> list[Figure]:
    tastes, effects = tables["tastes"].sort_values("income"), tables["carrier_effects"]
    population = effects["month"].map(
        dict(zip(problem.months, problem.market.population, strict=True))
    )
    effects = effects.assign(
        **{name: effects[name] / population for name in ("subscribers", "volume")}
    )

    def by_carrier(name: str, title: str, column: str, unit: str) -> Figure:
        return Figure(
            name, title, [Panel(series_by(effects, "carrier", "month", column), "month", unit)]
        )

    def by_income(column: str, title: str, unit: str) -> Figure:
        values, margin = tastes[column], Z_95 * tastes[f"{column}_se"]
        series = Series(tastes["income"], values, bands=[(values - margin, values + margin)])
        return Figure(
            f"taste_{column}", f"{title}, with its 95% band", [Panel([series], "income", unit)]
        )

    unit = problem.config.spec.unit
    market = [
        by_carrier(
            "subscribers", "Subscribers by carrier", "subscribers", "share of the population"
        ),
        by_carrier("volume", "Volume by carrier", "volume", f"{plural(unit)} a month, per head"),
    ]
    delta = by_carrier(
        "delta", "Value of subscribing, apart from use", "delta_money", "money a month"
    )
    if problem.market.survey is None:
        return [*market, delta]
    spending = [
        Series(tastes["income"], tastes["spend_mean"], "mean"),
        Series(tastes["income"], tastes["spend_sd"], "standard deviation", "dashed"),
    ]
    taste_unit = f"log {plural(unit)}" if is_data(unit) else f"log {plural(unit)} per receiver"
    return [
        Figure(
            "spending",
            "Telecom spending by income",
            [Panel(spending, "income", "money a year, per person")],
        ),
        *market,
        by_income("mean", "Mean taste by income", f"mean of theta ({taste_unit})"),
        by_income("sd", "Spread of tastes by income", "standard deviation of theta"),
        delta,
        _churn(tables["churn"]),
    ]


def _churn(churn: pd.DataFrame) -> Figure:
    observed = churn[churn["observed"].notna().groupby(churn["carrier"]).transform("any")]
    if observed.empty:
        panels = [
            Panel(series_by(churn, "carrier", "month", "predicted"), "month", "share who leave")
        ]
        return Figure("churn", "Predicted monthly churn", panels)
    panels = [
        Panel(
            [Series(rows["month"], rows[kind], kind) for kind in ("predicted", "observed")],
            "month",
            "share who leave",
            str(carrier),
        )
        for carrier, rows in observed.groupby("carrier", sort=False)
    ]
    return Figure("churn", "Predicted and observed monthly churn", panels)


def concentration_figure(name: str, summary: pd.DataFrame) -> Figure:
    series = [
        Series(summary["month"], summary["hhi_volume_before"], "observed"),
        Series(summary["month"], summary["hhi_volume_after"], name, "dashed"),
    ]
    return Figure("hhi", "Concentration of volume", [Panel(series, "month", "HHI (0 to 10,000)")])


def repricing_figure(month: str, summary: pd.DataFrame, carriers: pd.DataFrame) -> Figure:
    rows, market = carriers[carriers["month"] == month], summary.set_index("month").loc[month]
    rise = Series(rows["carrier"], 100 * (rows["multiplier"] - 1), kind="bars")
    profits, surpluses = [], []
    for moment in ("before", "after"):
        profits.append(Series(rows["carrier"], rows[f"profit_{moment}"], moment, "bars"))
        per_head = [market[f"consumer_surplus_{moment}"], market[f"profit_{moment}"]]
        surpluses.append(Series(["consumers", "carriers"], per_head, moment, "bars"))
    panels = [
        Panel([rise], "carrier", "change, %", "Tariffs", reference=0),
        Panel(profits, "carrier", "money a month", "Profits"),
        Panel(surpluses, "", "money a month, per head", "Surplus"),
    ]
    return Figure("repricing", f"Tariffs, profits and surplus, {month}", panels)
