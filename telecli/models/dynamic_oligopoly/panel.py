"""Reads states and decisions off a panel of products.

A state is an industry in a period. What first appears in the next period was released, or entered,
in this one; what is last seen in this one was discontinued, unless its whole firm left.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.dates import period_numbers, standard_periods
from telecli.data.inputs import Inputs
from telecli.engines.blocks import Padding
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.blp.api import time_order
from telecli.models.dynamic_oligopoly.spec import Spec
from telecli.resources import require_memory

HEADROOM = 1.5
ENTRANT = -1  # the place from which an entrant launches
_ENDS = {"first": "min", "last": "max"}


class Caps(NamedTuple):
    max_firms: int
    max_devices: int
    release_slots: int
    potential_entrants: int


class History(NamedTuple):
    """The decisions taken in S states, and the devices launched by them."""

    exits: np.ndarray  # (S, F)
    releases: np.ndarray  # (S, F)
    drops: np.ndarray  # (S, F, D)
    entries: np.ndarray  # (S,)
    launch_state: np.ndarray
    launch_place: np.ndarray  # the firm's, or ENTRANT
    launch_values: np.ndarray  # (launches, attributes)


class Panel(NamedTuple):
    rows: np.ndarray  # (S, F, D): rows of the products table, -1 in an empty slot
    period: np.ndarray  # (S,)
    industry: np.ndarray
    market: np.ndarray  # that of the period before, if nothing is on sale
    final: np.ndarray  # an industry's last period, which holds no decisions
    launched: np.ndarray  # the rows in which new devices first appear
    caps: Caps
    history: History

    @property
    def devices(self) -> np.ndarray:
        return (self.rows >= 0).sum(axis=2)

    @property
    def release_trials(self) -> np.ndarray:
        slots = np.minimum(self.caps.release_slots, self.caps.max_devices - self.devices)
        return np.where(self.devices > 0, slots, 0)

    @property
    def entry_trials(self) -> np.ndarray:
        return np.minimum(self.caps.potential_entrants, (self.devices == 0).sum(axis=1))


def dated(
    products: pd.DataFrame, agents: pd.DataFrame | None, inputs: Inputs
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """With `industry_ids` and `period`. A market id that industries share becomes INDUSTRY:ID."""
    products = products.assign(industry_ids=products.get("industry_ids", "1"))
    labels = products["market_ids"]
    markets = products[["industry_ids", "market_ids"]].drop_duplicates()
    shared = markets["market_ids"].duplicated().any()
    if "period" not in products:
        order = time_order(labels, "If that is not each industry's order, add a column `period`.")
        _warn_of_skipped_times(order)
        rank = pd.Series(pd.Index(order).get_indexer(labels) + 1, products.index)
        own = rank.groupby(products["industry_ids"]).rank(method="dense").astype(int)
        products["period"] = rank if shared else own
        if not shared and products["industry_ids"].nunique() > 1:
            warn(
                "Industries have their own market ids and there is no column `period`, so each "
                "starts at period 1 and has no gaps. `spec.learning` and `industry_fit` pool them "
                "by period: if they start at different times, add a column `period`."
            )
    products["window"] = labels
    if shared:
        products["market_ids"] = products["industry_ids"] + ":" + labels
    if shared and agents is not None:
        keys = [key for key in ("industry_ids", "market_ids") if key in agents]
        agents = agents.reset_index(names="_row").merge(markets, on=keys).set_index("_row")
        agents["market_ids"] = agents["industry_ids"] + ":" + agents["market_ids"]
    pairs = products[["industry_ids", "period", "market_ids"]].drop_duplicates()
    clash = pairs.duplicated("market_ids") | pairs.duplicated(["industry_ids", "period"])
    cause = (
        "a market must be one period of one industry. If these are separate histories, such as "
        "regions, tell them apart in a column `industry_ids`."
    )
    inputs.reject("products", clash, cause, "market_ids")
    cause = (
        "these rows are duplicates in `market_ids`, `product_ids`. Remove any that repeat another. "
        "If they are versions of one product, number them, and give each the same id in every "
        "period: an id that changes counts as a withdrawal and a release."
    )
    inputs.reject("products", products.duplicated(["market_ids", "product_ids"], keep=False), cause)
    inputs.check()
    return products, agents


def _warn_of_skipped_times(order: list[str]) -> None:
    with suppress(ValueError):  # ambiguous dates have no steps to compare
        steps = np.diff(period_numbers(standard_periods(order)) or [0])
        skips = np.flatnonzero(steps > steps.min(initial=10**9))
        if len(skips) and not order[0].isdigit():
            warn(
                f"Time is skipped after {listing(order[n] for n in skips)}, and the next market "
                "counts as the next period. Add the missing markets if you have them. A gap in a "
                "column `period` would instead count as a market that every firm has left."
            )


def spells(products: pd.DataFrame) -> pd.DataFrame:
    """For each row, its firm and device, numbered so that an id is new again after a gap."""
    period, columns = products["period"].to_numpy(), {}
    owner = pd.factorize(products["industry_ids"])[0]
    for name, column in (("firm", "firm_ids"), ("device", "product_ids")):
        ids = products.groupby([owner, products[column]], sort=False).ngroup().to_numpy()
        order = np.lexsort((period, ids))
        same = np.r_[False, np.diff(ids[order]) == 0]
        back = same & np.r_[False, np.diff(period[order]) > 1]
        if back.any():
            names = listing(products[column].iloc[order[back]].unique(), most=4)
            warn(f"`{column}` {names} return(s) after a gap, and count(s) as new from then on.")
        owner = np.empty(len(ids), int)
        owner[order] = np.cumsum(~same | back) - 1
        periods = pd.Series(period).groupby(owner)
        columns[name] = owner
        columns |= {f"{name}_{end}": periods.transform(how) for end, how in _ENDS.items()}
    following = products.assign(period=period - 1)
    moved = products.merge(following, on=["industry_ids", "product_ids", "period"])
    moved = moved[moved["firm_ids_x"] != moved["firm_ids_y"]]
    if len(moved):
        names = listing(moved["product_ids"].unique(), most=4)
        warn(f"Product {names} changes owner, which counts as a withdrawal and a release.")
    return pd.DataFrame(columns)


def build_panel(
    spec: Spec, products: pd.DataFrame, lives: pd.DataFrame, market: np.ndarray, values: np.ndarray
) -> Panel:
    """`lives` is from `spells`; `values` holds each row's attributes."""
    industry, period = pd.factorize(products["industry_ids"])[0], products["period"].to_numpy()
    first, last = (
        pd.Series(period).groupby(industry).agg(end).to_numpy() for end in ("min", "max")
    )
    lengths = last - first + 1
    if lengths.sum(dtype=float) > 10 * (market.max() + 1):
        cause = "most periods have no rows. Number the periods 1, 2, 3, ... in the column `period`."
        raise InputError(cause, key="data.products")
    state = (np.cumsum(lengths) - lengths - first)[industry] + period
    of_state = np.repeat(np.arange(len(lengths)), lengths)
    n_states, final = len(of_state), np.r_[np.diff(of_state) > 0, True]
    empty = np.setdiff1d(np.arange(n_states), state)
    if len(empty):
        numbers = np.unique(first[of_state[empty]] + Padding.of(of_state).slot[empty])
        warn(
            f"Period {listing(numbers)} has no rows in some industry, so all its firms count as "
            "having left. If `period` only skips numbers, number the periods 1, 2, 3, ..."
        )
    firm_period = lives.groupby([state, lives["firm"]], sort=False).ngroup().to_numpy()
    _, leading = np.unique(firm_period, return_index=True)  # each firm's first row in a state
    place, slot = Padding.of(state[leading]).slot[firm_period], Padding.of(firm_period).slot

    new = (lives["device_first"].to_numpy() == period) & (period > first[industry])
    entering = lives["firm_first"].to_numpy() == period
    released, entered = new & ~entering, new & entering & (slot == 0)
    extra = int((new & entering & (slot > 0)).sum())
    if extra:
        warn(f"Entrants start with one device in the game, so {extra:,} more are not explained.")
    pairs = pd.MultiIndex.from_arrays([state[leading], lives["firm"].to_numpy()[leading]])
    before = pd.MultiIndex.from_arrays([state - 1, lives["firm"]])
    releaser = leading[pairs.get_indexer(before[released])]
    counts = np.bincount(firm_period[releaser], minlength=len(leading))
    entries = np.bincount(state[entered] - 1, minlength=n_states)
    firms = np.bincount(state[leading], minlength=n_states)
    caps = _caps(spec, firms, entries, np.bincount(firm_period), counts)
    shape = (n_states, caps.max_firms, caps.max_devices)
    require_memory(200.0 * np.prod(shape, dtype=float), "states of this size", "spec.max_firms")

    rows, drops = np.full(shape, -1), np.zeros(shape, bool)
    exits, releases = np.zeros(shape[:2], bool), np.zeros(shape[:2], int)
    rows[state, place, slot] = np.arange(len(state))
    exits[state, place] = (lives["firm_last"] == period) & ~final[state]
    drops[state, place, slot] = (lives["device_last"] == period) & (lives["firm_last"] > period)
    releases[state[leading], place[leading]] = counts
    launches = np.r_[np.flatnonzero(released), np.flatnonzero(entered)]
    places = np.r_[place[releaser], np.full(entered.sum(), ENTRANT)]
    history = History(
        exits, releases, drops, entries, state[launches] - 1, places, values[launches]
    )
    markets = pd.Series(market).groupby(state).first().reindex(range(n_states)).ffill()
    periods = first[of_state] + Padding.of(of_state).slot
    return Panel(
        rows, periods, of_state, markets.to_numpy(int), final, np.flatnonzero(new), caps, history
    )


def _caps(
    spec: Spec, firms: np.ndarray, entries: np.ndarray, devices: np.ndarray, releases: np.ndarray
) -> Caps:
    needed = Caps(
        (firms + entries).max(), (devices + releases).max(), releases.max(), entries.max()
    )
    meanings = (
        "firms and entrants in one period",
        "devices on sale or being released by one firm",
        "releases by one firm in one period",
        "entrants in one period",
    )
    roomy = np.ceil([HEADROOM * firms.max(), HEADROOM * devices.max(), 1, 1])
    caps = []
    for name, least, default, meaning in zip(Caps._fields, needed, roomy, meanings, strict=True):
        caps.append(int(getattr(spec, name) or max(default, least)))
        if caps[-1] < least:
            cause = f"the cap is {caps[-1]}, but the data have {least} {meaning}. Raise it."
            raise InputError(cause, key=f"spec.{name}")
    return Caps(*caps)
