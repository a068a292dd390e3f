"""Huang (2007), Figures 1 to 9."""

import pandas as pd

from telecli.models.nonlinear_pricing.problem import Problem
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

    spending = [
        Series(tastes["income"], tastes["spend_mean"], "mean"),
        Series(tastes["income"], tastes["spend_sd"], "standard deviation", "dashed"),
    ]
    unit = problem.config.spec.unit
    return [
        Figure(
            "spending",
            "Telecom spending by income",
            [Panel(spending, "income", "money a year, per person")],
        ),
        by_carrier(
            "subscribers", "Subscribers by carrier", "subscribers", "share of the population"
        ),
        by_carrier("volume", "Outgoing volume by carrier", "volume", f"{unit}s a month, per head"),
        by_income("mean", "Mean taste by income", f"mean of theta (log {unit}s per receiver)"),
        by_income("sd", "Spread of tastes by income", "standard deviation of theta"),
        by_carrier(
            "delta", "Value of subscribing, apart from calls", "delta_money", "money a month"
        ),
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
