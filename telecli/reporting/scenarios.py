"""The table and the figure that set a run's scenarios side by side."""

import numpy as np
import pandas as pd

from telecli.reporting.display import ShownTable, plain_text
from telecli.reporting.sentences import NEGLIGIBLE, with_interval
from telecli.results import Figure, Panel, Series

SCENARIOS = "scenarios"
_MOST_PANELS = 6


def scenarios_table(frame: pd.DataFrame, title: str, file: str) -> ShownTable:
    """An outcome in each row, and a scenario in each column."""
    names = frame["scenario"].unique().tolist()
    rows: dict[str, list[str]] = {}
    below: dict[str, list[str]] = {}
    for name, outcome, unit, change, low, high in frame.itertuples(index=False):
        text, interval = with_interval(change, low, high)
        if abs(change) < NEGLIGIBLE and not high - low > NEGLIGIBLE:
            text, interval = "0", ""
        label = _unquoted(outcome if outcome.endswith(unit) else f"{outcome} ({unit})")
        place = 1 + names.index(name)
        rows.setdefault(label, [label, *[""] * len(names)])[place] = text
        below.setdefault(label, [""] * (1 + len(names)))[place] = interval and f"({interval})"
    return ShownTable(
        title=title,
        note="95% intervals are in parentheses." if frame["ci_low"].notna().any() else "",
        file=file,
        header=["change in", *map(plain_text, names)],
        rows=list(rows.values()),
        below=list(below.values()),
        numeric=[False, *[True] * len(names)],
        show=True,
    )


def _unquoted(text: str) -> str:
    return plain_text(text).replace("`", "")


def scenarios_figure(frame: pd.DataFrame, title: str) -> Figure:
    """If there are too many outcomes, those that come first in their scenario are drawn."""
    names, keys = frame["scenario"].unique(), ["outcome", "unit"]
    ranks = frame.assign(rank=frame.groupby("scenario").cumcount()).groupby(keys, sort=False)[
        "rank"
    ]
    drawn = ranks.min().nsmallest(_MOST_PANELS).index
    panels = []
    for key, group in frame.groupby(keys, sort=False):
        if key in drawn:
            outcome, unit = map(_unquoted, group[keys].iloc[0])
            rows = group.set_index("scenario").reindex(names)
            changes = rows["change"].mask(rows["change"].abs() < NEGLIGIBLE, 0.0)
            bands = [(rows["ci_low"], rows["ci_high"])]
            bars = Series(np.array(names, object), changes, kind="bars", bands=bands)
            heading = outcome.removeprefix("the ")
            panels.append(Panel([bars], "", f"change, in {unit}", heading, sideways=True))
    if frame["ci_low"].notna().any():
        title += ", with 95% intervals"
    return Figure(SCENARIOS, title, panels)
