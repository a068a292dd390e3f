"""The tables that set an industry before a change beside the same industry after it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.messages import progress, warn
from telecli.models.dynamic_oligopoly.costs import money
from telecli.models.dynamic_oligopoly.lasting.play import Earnings, Played, play
from telecli.models.dynamic_oligopoly.paths import Paths, firm_values, industry_paths
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.projections import MONEY, standard_error
from telecli.models.dynamic_oligopoly.rules import KINDS, Statistics
from telecli.models.dynamic_oligopoly.world import World
from telecli.results import Table

SHOWN = ("firms", "devices", "price", "profit", "surplus")
_ONLY_STATE = 0
_FAR_FROM_FITTED = 0.25


class Side(NamedTuple):
    world: World  # of one state
    theta: np.ndarray
    deviator: int = 0  # the place of the firm whose log-odds are shifted
    shifts: np.ndarray = np.zeros(len(KINDS))


class Future(NamedTuple):
    record: Statistics  # (paths, periods + 1) each
    values: np.ndarray  # (firms at the start, paths)


def simulate_side(side: Side, seeds: np.ndarray, periods: int) -> Statistics:
    paths = Paths.of(_ONLY_STATE, FOLLOWED, seeds, deviator=side.deviator, shifts=side.shifts)
    return industry_paths(side.world, paths, periods + 1, "Industry paths")


def followed_future(
    side: Side, seeds: np.ndarray, periods: int, firms: int, horizon: int
) -> Future:
    """Each firm's value comes from paths of its own, which hold under any policies."""
    places = np.arange(firms)
    # The followed firm trades places with the one in FOLLOWED, and either may be the deviator.
    if_not_followed = places if side.deviator == FOLLOWED else side.deviator
    deviator = np.where(places == side.deviator, FOLLOWED, if_not_followed)
    each = seeds.repeat(firms, axis=0)
    paths = Paths.of(_ONLY_STATE, places, each, deviator=deviator, shifts=side.shifts)
    (sums,) = firm_values(side.world, [paths], horizon, "Firm values")
    present = (side.world.devices.age[places, :, _ONLY_STATE] >= 0).any(axis=1)
    values = np.where(present[:, None], money(sums, side.theta).reshape(each.shape), 0.0)
    return Future(simulate_side(side, seeds, periods), values)


def solved_future(side: Side, seeds: np.ndarray, periods: int, firms: int, horizon: int) -> Future:
    """In equilibrium a firm's own draws add little noise, so one history values every firm."""

    def keep(history: Iterator[Played]) -> tuple[np.ndarray, np.ndarray]:
        earned, record = Earnings(), []
        for step, period in enumerate(history):
            earned = earned.after(period, side.world.primitives.discount)
            if step <= periods:
                record.append(period.statistics)
        return np.stack(record), earned.total[:firms]

    paths = Paths.of(_ONLY_STATE, FOLLOWED, seeds)
    with progress("Industry paths and firm values"):
        record, values = play(side.world, side.theta, paths, max(periods + 1, horizon), keep)
    return Future(Statistics(*record.transpose(1, 2, 0)), values)


def _shown(record: Statistics) -> np.ndarray:
    """(paths, steps, SHOWN). Price is a mean over all paths' devices, and so a ratio.

    Each path is given that ratio's linear expansion, whose spread is the ratio's.
    """
    count = record.devices.mean(axis=0)
    count = np.where(count > 0, count, np.nan)
    price = record.price.mean(axis=0) / count
    record = record._replace(price=price + (record.price - price * record.devices) / count)
    return np.stack([getattr(record, name) for name in SHOWN], axis=-1)


def path_table(before: Statistics, after: Statistics) -> Table:
    old, new = _shown(before), _shown(after)
    steps = np.arange(old.shape[1])
    frame = pd.DataFrame(
        {
            "step": np.repeat(steps, len(SHOWN)),
            "statistic": np.tile(SHOWN, len(steps)),
            "before": old.mean(axis=0).ravel(),
            "after": new.mean(axis=0).ravel(),
            "simulation_error": standard_error(new - old, 0).ravel(),
        }
    )
    return Table(
        "path",
        "Expected path",
        frame,
        f"Step 0 is the starting market. The error is that of after less before. {MONEY}",
        show=True,
        excerpt=frame[frame["step"].isin([0, 1, steps[-1]])],
        keys=("step", "statistic"),
        bootstrapped=("before", "after"),
    )


def long_run_table(fitted: Statistics, before: Statistics, after: Statistics) -> Table:
    periods = fitted.firms.shape[1] - 1
    late = np.arange(periods + 1) > periods / 2
    frame = pd.DataFrame({"statistic": SHOWN})
    for name, record in (("fitted", fitted), ("before", before), ("after", after)):
        frame[name] = _shown(record)[:, late].mean(axis=(0, 1))
    frame["change"] = frame["after"] - frame["before"]
    note = (
        f"Means over steps {late.argmax()} to {periods}. `fitted` uses the estimated policies, and "
        "`before` the unchanged game, solved again as `after` is. Other equilibria may exist, and "
        f"no simulation error counts the solver's own noise and bias. {MONEY}"
    )
    columns = ("before", "after", "change")
    return Table(
        "long_run", "The long run", frame, note, True, keys=("statistic",), bootstrapped=columns
    )


def warn_if_far_from_fitted(long_run: pd.DataFrame) -> None:
    apart = abs(long_run["before"] - long_run["fitted"]) > _FAR_FROM_FITTED * long_run["fitted"]
    for row in long_run[apart & long_run["statistic"].isin(["firms", "devices"])].itertuples():
        warn(
            f"Solved again with no change, the game has {row.before:.3g} {row.statistic} in the "
            f"long run, and the estimated policies have {row.fitted:.3g}. The costs do not explain "
            "those policies well, so the change is that of a rather different industry."
        )


def values_table(old: np.ndarray, new: np.ndarray, firms: list[str], theta: np.ndarray) -> Table:
    frame = pd.DataFrame(
        {
            "firm_ids": firms,
            "value_before": old.mean(axis=1),
            "value_after": new.mean(axis=1),
            "simulation_error": standard_error(new - old, 1),
        }
    )
    note = f"A firm that is removed or bought is worth 0. The error is that of the change. {MONEY}"
    if np.isnan(theta).any():
        note += " Costs that are blank count as 0."
    columns = ("value_before", "value_after")
    return Table("values", "Firm values", frame, note, keys=("firm_ids",), bootstrapped=columns)
