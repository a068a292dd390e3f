"""Figures that both logits draw."""

import pandas as pd

from telecli.results import Figure, Panel, Series


def shares_over_time(name: str, shares: pd.DataFrame, column: str, label: str) -> Figure:
    series = []
    for n, (alternative, rows) in enumerate(shares.groupby("alternative", sort=False)):
        series.append(Series(rows[column], 100 * rows["predicted"], str(alternative), colour=n))
        series.append(Series(rows[column], 100 * rows["observed"], kind="points", colour=n))
    title = "Observed (points) and predicted (lines) shares"
    return Figure(name, title, [Panel(series, label, "share (%)")])
