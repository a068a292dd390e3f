"""How often each kind of decision was taken, and which costs so many events can inform."""

from typing import NamedTuple

import numpy as np

from telecli.messages import warn
from telecli.models.dynamic_oligopoly.costs import MEAN_OF, SD_OF
from telecli.models.dynamic_oligopoly.panel import Panel
from telecli.models.dynamic_oligopoly.spec import Spec

FEW_EVENTS = 30
FEW_FOR_FULL = 100
AT_OBSERVED_RATES = (
    "`spec.observed_rates: [entry, exit]` keeps entry and exit at their observed rates, and "
    "estimates the release and fixed costs alone."
)


class Count(NamedTuple):
    events: int
    opportunities: int


def count_events(panel: Panel, deciding: np.ndarray) -> dict[str, Count]:
    """By kind, in the `deciding` states."""
    history, active = panel.history, panel.devices > 0
    stays = active & ~history.exits
    droppable = np.where(history.releases > 0, panel.devices, panel.devices - 1)
    taken_and_open = {
        "release": (history.releases, np.where(stays, panel.release_trials, 0)),
        "entry": (history.entries, panel.entry_trials),
        "exit": (history.exits, active),
        "discontinue": (history.drops, np.where(stays, droppable, 0)),
    }
    return {
        kind: Count(int(events[deciding].sum()), int(trials[deciding].sum()))
        for kind, (events, trials) in taken_and_open.items()
    }


def warn_of_few_events(spec: Spec, kind: str, events: int) -> None:
    if kind in spec.observed_rates:
        return
    if events < FEW_EVENTS:
        advice = AT_OBSERVED_RATES if kind in ("entry", "exit") else "Use a longer panel."
        warn(
            f"There are only {events} `{kind}` events, too few to inform `{MEAN_OF[kind]}` and "
            f"`{SD_OF[kind]}`, and their errors spread to the other costs. {advice}"
        )
    if spec.policies == "full" and events < FEW_FOR_FULL:
        warn(
            f"`spec.policies: full` has too many terms for {events} `{kind}` events, and fits "
            f"their noise. Below {FEW_FOR_FULL} events of a kind, use `linear`."
        )
