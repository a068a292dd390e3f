"""Figures of a logit's tables."""

from collections.abc import Mapping

import pandas as pd

from telecli.models.choice_data.figures import shares_over_time
from telecli.results import Figure, Panel, Series


def figures(tables: Mapping[str, pd.DataFrame], time: str) -> list[Figure]:
    found = []
    if (shares := tables.get("shares")) is not None:
        panel = share_bars(shares, ("observed", "predicted"))
        found.append(Figure("shares", "Observed and predicted shares", [panel]))
    if (shares := tables.get("shares_over_time")) is not None:
        found.append(shares_over_time("shares_over_time", shares, "time", time))
    if (profiles := tables.get("profiles")) is not None:
        sweeps = profiles[profiles["over"] != ""].groupby("over", sort=False)
        found += [_profiles(n, str(over), rows) for n, (over, rows) in enumerate(sweeps, start=1)]
    if (gamma := tables.get("gamma")) is not None and gamma["time"].nunique() > 1:
        panel = Panel(_banded(gamma, "profile", "time"), time, "Gamma (utility)", reference=0.0)
        found.append(
            Figure("gamma", "Complements (above 0) or substitutes, with 95% bands", [panel])
        )
    return found


def share_bars(shares: pd.DataFrame, columns: tuple[str, ...]) -> Panel:
    bars = [Series(shares["alternative"], 100 * shares[name], name, "bars") for name in columns]
    return Panel(bars, "alternative", "share (%)")


def _banded(frame: pd.DataFrame, group: str, x: str) -> list[Series]:
    series = []
    for label, rows in frame.groupby(group, sort=False):
        along = rows[x].infer_objects()
        rows = (
            rows.assign(x=along).sort_values("x")
            if along.dtype.kind in "fi"
            else rows.assign(x=along)
        )
        band = rows["ci_low"], rows["ci_high"]
        series.append(Series(rows["x"], rows["estimate"], str(label), bands=[band]))
    return series


def _profiles(number: int, over: str, profiles: pd.DataFrame) -> Figure:
    panels = [
        Panel(
            _banded(rows, "alternative", "value"), over, "probability", ", ".join(filter(None, key))
        )
        for _, held in profiles.groupby("at", sort=False)
        for key, rows in held.groupby(["profile", "at"], sort=False)
    ]
    name = over if over.isascii() and over.isidentifier() else number
    return Figure(f"profiles_{name}", f"Choice probabilities by {over}, with 95% bands", panels)
