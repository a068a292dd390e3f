"""Figure descriptions: sales and shares, learnt parameters, elasticities and markups."""

import re

import numpy as np
import pandas as pd

from telecli.engines.blocks import ceil_div
from telecli.models.blp.derived.substitution import Substitution
from telecli.results import Z_95, Figure, Panel, Series

MOST_GROUPS = 8
MOST_POINTS = 5000


def against_price(prices: pd.Series, found: Substitution) -> Figure:
    shown = slice(None, None, ceil_div(len(prices), MOST_POINTS))
    values = {"own-price elasticity": found.own_elasticity, "markup (unit of price)": found.markups}
    panels = [
        Panel([Series(prices.to_numpy()[shown], y[shown], kind="points")], "price", label)
        for label, y in values.items()
        if np.isfinite(y).any()
    ]
    return Figure("elasticities_and_markups", "Elasticities and markups against price", panels)


def over_windows(frame: pd.DataFrame) -> Figure:
    panels = []
    for name, rows in frame[frame["converged"]].groupby("parameter", sort=False):
        if rows["std_error"].notna().any():
            estimate, reach = rows["estimate"], Z_95 * rows["std_error"]
            series = Series(
                rows["window_end"], estimate, bands=[(estimate - reach, estimate + reach)]
            )
            panels.append(Panel([series], "last market of the window", "estimate", str(name)))
    return Figure("expanding_window", "Demand learnt over time, with 95% bands", panels)


def shares_by(frame: pd.DataFrame, column: str) -> list[Figure]:
    """The paper's Figures 16 to 19. `frame` has a row per market and value of `column`."""
    sales = "quantity" if "quantity" in frame else "share"
    unit = "units sold" if sales == "quantity" else "share of potential consumers"
    totals = frame.groupby(column)[sales].sum().sort_values(ascending=False)
    groups = frame[column].where(frame[column].isin(totals.index[:MOST_GROUPS]), "others")
    markets, panels = frame["market_ids"].unique(), []
    for value, label in ((sales, unit), ("inside_share", "share of sales")):
        wide = frame[value].groupby([frame["market_ids"], groups]).sum().unstack(fill_value=0)
        wide = wide.loc[markets]
        series = [Series(markets, wide[name], str(name)) for name in wide]
        if value == sales:
            series.append(Series(markets, wide.sum(axis=1), "total", "dashed"))
        panels.append(Panel(series, "market", label))
    noun = "firm" if column == "firm_ids" else re.sub(r"\W", "_", column)
    figures = [Figure(f"shares_by_{noun}", f"Sales and shares by {noun}", panels)]
    if column == "firm_ids":
        bars = Series(totals.index[:30].to_numpy(str), totals.iloc[:30], kind="bars")
        panel = Panel([bars], "firm", f"{unit}, summed over markets")
        figures.append(Figure("firm_sales", "Firms by total sales", [panel]))
    return figures
