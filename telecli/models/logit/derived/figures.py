"""Figures of a logit's tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from telecli.models.choice_data.figures import shares_over_time
from telecli.models.logit.likelihoods.preferences import Preferences
from telecli.results import Figure, Fit, Panel, Series

_SHOWN = (0.01, 0.99)  # the quantiles between which a density is drawn
_BINS = 50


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


def classes_side_by_side(preferences: Preferences, fit: Fit, shares: pd.DataFrame) -> Figure:
    """A panel for each coefficient, since their units differ."""
    assert preferences.classes
    estimates, classes = fit.table(), preferences.classes
    panels = [_by_class(shares, "share of people", "")]
    for name, places, shared in zip(
        preferences.utility.names, classes.coefficients.T, classes.shared, strict=True
    ):
        if not shared:
            panels.append(_by_class(estimates.iloc[places], "coefficient", name))
    return Figure("classes", "The classes side by side, with 95% intervals", panels)


def _by_class(rows: pd.DataFrame, y_label: str, title: str) -> Panel:
    series = [
        Series(
            [str(c)],
            [row["estimate"]],
            f"class {c}",
            "points",
            [([row["ci_low"]], [row["ci_high"]])],
        )
        for c, (_, row) in enumerate(rows.iterrows(), start=1)
    ]
    return Panel(series, "class", y_label, title, reference=0.0)


def willingness_to_pay(
    tables: Mapping[str, pd.DataFrame], drawn: Mapping[str, np.ndarray], money: str
) -> Figure:
    """Its distribution over people: a density, each class's share at its value, or one value."""
    table, label = tables["willingness_to_pay"], f"willingness to pay ({money})"
    if "class" in table:
        shares = 100 * tables["classes"]["estimate"].to_numpy()
        panels = [
            Panel(
                [
                    Series([value, value], [0, share], f"class {c}")
                    for c, (value, share) in enumerate(
                        zip(rows["estimate"], shares, strict=True), start=1
                    )
                ],
                label,
                "people (%)",
                str(term),
            )
            for term, rows in table.groupby("term", sort=False)
        ]
        return Figure("willingness_to_pay", "Willingness to pay of each class, by its size", panels)
    if drawn:
        panels = [
            Panel([_density(values)], label, "density", term) for term, values in drawn.items()
        ]
        title = "Willingness to pay across people, from the 1st to the 99th percentile"
        return Figure("willingness_to_pay", title, panels)
    points = Series(
        table["term"], table["estimate"], kind="points", bands=[(table["ci_low"], table["ci_high"])]
    )
    panel = Panel([points], "term", label, reference=0.0)
    return Figure("willingness_to_pay", "Willingness to pay, with 95% intervals", [panel])


def _density(values: np.ndarray) -> Series:
    counts, edges = np.histogram(values, _BINS, tuple(np.quantile(values, _SHOWN)))
    density = counts / (len(values) * np.diff(edges))
    return Series((edges[:-1] + edges[1:]) / 2, density, bands=[(np.zeros(_BINS), density)])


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
