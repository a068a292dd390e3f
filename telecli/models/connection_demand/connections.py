"""Matches each connection to its menu of prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.data.dates import chronological
from telecli.data.inputs import Inputs
from telecli.data.lineage import Lineage
from telecli.data.schema import Column
from telecli.engines.blocks import Padding
from telecli.labels import as_label, sorted_labels
from telecli.messages import warn

KBIT_PER_MB = 8000.0
OPTION = ["user", "period", "bandwidth"]
MENU_COLUMNS = ("bandwidth", "price_per_minute", "price_per_mb")
_FROM_START = {
    "workday": lambda start: start.dt.day_of_week < 5,
    "workhour": lambda start: start.dt.hour.between(7, 18),
}


class Menus(NamedTuple):
    """Each (rows, largest menu). Unavailable slots hold harmless positive numbers."""

    bandwidth: np.ndarray
    price_per_minute: np.ndarray
    price_per_mb: np.ndarray
    available: np.ndarray

    @property
    def time_price(self) -> np.ndarray:
        """p, per second."""
        return self.price_per_minute / 60

    @property
    def volume_price(self) -> np.ndarray:
        """c = q + p / b, per kbit: moving data also uses up connected time."""
        return self.price_per_mb / KBIT_PER_MB + self.time_price / self.bandwidth

    def take(self, rows: Any) -> "Menus":
        return Menus(*(part[rows] for part in self))


@dataclass(frozen=True)
class Connections:
    """Sorted by user. `frame` keeps the file's row numbers as its index."""

    frame: pd.DataFrame
    users: tuple[str, ...]
    user: np.ndarray  # (N,) positions in `users`
    menus: Menus  # (N, B)
    chosen: np.ndarray  # (N,) slots
    prices: pd.DataFrame  # the priced options, with the columns that their prices are built on
    options: np.ndarray  # (N, B) positions in `prices`
    price_lineage: Lineage

    def of_chosen(self, values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(self.chosen)), self.chosen]

    @property
    def costs(self) -> np.ndarray:
        """(N, B): what each connection's volume and idle time would cost on each option."""
        volume, idle = (self.frame[[name]].to_numpy() for name in ("volume", "convenience"))
        costs = self.menus.volume_price * volume + self.menus.time_price * idle
        return np.where(self.menus.available, costs, np.inf)

    @property
    def spending(self) -> np.ndarray:
        return self.of_chosen(self.costs)


def column_names(inputs: Inputs) -> list[str]:
    table = inputs["connections"]
    return [*table.names, *(_FROM_START if table.has("start") else ())]


def read_connections(
    inputs: Inputs, columns: Sequence[Column], of_prices: Sequence[Column] = ()
) -> Connections:
    table = inputs["connections"]
    timed = [name for name in _FROM_START if table.has("start") and not table.has(name)]
    frames = inputs.load(connections=[c for c in columns if c.name not in timed], prices=of_prices)
    prices = frames["prices"]
    frame = _with_whole_menus(inputs, frames["connections"], prices)
    frame = frame.assign(
        **{name: _FROM_START[name](frame["start"]).astype(float) for name in timed}
    )
    idle = frame["convenience"].fillna(frame["duration"] - frame["volume"] / frame["bandwidth"])
    inputs.reject(
        "connections",
        idle < -1,
        "the idle time is negative: more was moved than the bandwidth allows in the duration. "
        "Give `volume` in kbit (bytes / 125), `bandwidth` in kbit/s and `duration` in seconds.",
    )
    option = pd.MultiIndex.from_frame(prices[OPTION]).get_indexer(
        pd.MultiIndex.from_frame(frame[OPTION])
    )
    if (option < 0).any():
        first = frame[option < 0].iloc[0]
        example = ", ".join(f"{name} `{as_label(first[name])}`" for name in OPTION)
        cause = f"{inputs['prices'].raw.source} has no row for this option ({example}). Add it."
        inputs.reject("connections", frame.index[option < 0], cause)
    inputs.check()
    frame = frame.assign(convenience=idle.clip(lower=0))
    usable = _usable(inputs, frame, prices["price_per_minute"].to_numpy()[option] == 0)
    return _with_menus(
        frame[usable], prices[prices["price_per_minute"] > 0], inputs["prices"].lineage
    )


def _with_whole_menus(inputs: Inputs, frame: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """A menu less an option that `missing: drop` took would be another choice, so it goes whole."""
    table, key = inputs["prices"], ["user", "period"]
    if len(prices) == len(table.cells):
        return frame
    dropped = pd.DataFrame({name: table.read(Column(name, "label")) for name in key}).drop(
        prices.index
    )
    lost = pd.MultiIndex.from_frame(frame[key]).isin(pd.MultiIndex.from_frame(dropped))
    if lost.all():
        inputs.reject_table("prices", "every menu in use has a missing value. Fill them in.")
        inputs.check()
    if lost.any():
        warn(
            f"Left out {lost.sum():,} of {len(frame):,} connections whose menu has a missing value."
        )
    return frame[~lost]


def _usable(inputs: Inputs, frame: pd.DataFrame, free: np.ndarray) -> np.ndarray:
    empty = (frame["volume"] == 0).to_numpy() & ~free
    for left_out, reason in (
        (free, "with a time price of 0, at which demand has no limit"),
        (empty, "with no volume"),
    ):
        if left_out.any():
            warn(f"Left out {left_out.sum():,} of {len(frame):,} connections {reason}.")
    usable = ~(free | empty)
    if not usable.any():
        cause = "no connection has both a time price and a volume above 0. Check the prices."
        inputs.reject_table("connections", cause)
    inputs.check()
    if lost := frame["user"].nunique() - frame["user"][usable].nunique():
        warn(f"{lost:,} user(s) have no connection left, and appear in no table.")
    return usable


def _with_menus(frame: pd.DataFrame, prices: pd.DataFrame, lineage: Lineage) -> Connections:
    users = sorted_labels(frame["user"].unique())
    user = pd.Index(users).get_indexer(frame["user"])
    period = pd.Index(chronological(frame["period"].unique())).get_indexer(frame["period"])
    order = np.lexsort((period, user))
    frame, prices = frame.iloc[order], prices.sort_values("bandwidth", kind="stable")
    menu, keys = pd.MultiIndex.from_frame(prices[["user", "period"]]).factorize()
    padding = Padding.of(menu)
    parts = (padding.pad(prices[name].to_numpy(float), 1.0) for name in MENU_COLUMNS)
    faced = keys.get_indexer(pd.MultiIndex.from_frame(frame[["user", "period"]]))
    menus = Menus._make([*parts, padding.mask]).take(faced)
    chosen = (menus.available & (menus.bandwidth == frame[["bandwidth"]].to_numpy())).argmax(axis=1)
    options = padding.pad(np.arange(len(prices)), 0)[faced]
    return Connections(frame, tuple(users), user[order], menus, chosen, prices, options, lineage)
