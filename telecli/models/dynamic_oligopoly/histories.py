"""Synthetic panels: who sells what in each period, before any prices."""

from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from telecli.engines.shards import jit_for_shards
from telecli.models.dynamic_oligopoly import attributes, forward
from telecli.models.dynamic_oligopoly.economics import launch
from telecli.models.dynamic_oligopoly.equilibrium import (
    DROPS,
    LEAVE,
    RELEASE,
    VACANT,
    Equilibrium,
    Game,
)
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds
from telecli.models.dynamic_oligopoly.rules import (
    EMPTY,
    FIRM_TYPES,
    Beliefs,
    Devices,
    Primitives,
    Residuals,
    Rules,
)
from telecli.models.dynamic_oligopoly.spec import Simulate

COLUMNS = ["industry_ids", "period", "firm_ids", "product_ids", "age"]
_BURN_IN = 8


class _Device(NamedTuple):
    number: int
    premium: int
    age: int

    @property
    def type(self) -> tuple[int, int]:
        return self.premium, self.age


Line = list[_Device]  # a firm's devices, the best first


def from_equilibrium(
    game: Game,
    solved: Equilibrium,
    name: str,
    industries: int,
    periods: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Industries start with random portfolios, a scatter that helps to identify the SDs."""
    portfolio: dict[tuple, int] = {held: n for n, held in enumerate(solved.portfolios)}
    attraction = {device: game.attraction(device) for held in portfolio for device in held}
    firm_ids, device_ids, rows = count(1), count(1), []

    def next_line(line: Line, state: int) -> Line:
        chances = solved.chances[state]
        u_leave, u_release, u_premium, *u_drops = rng.random(3 + game.max_devices)
        new = _Device(next(device_ids), int(u_premium < solved.premium[state]), 0)
        if not line:
            return [new] if u_leave < chances[LEAVE] else []
        if u_leave < chances[LEAVE]:
            return []
        aged = [device._replace(age=1) for device in line]
        kept = [d for d, u, drop in zip(aged, u_drops, chances[DROPS], strict=False) if u >= drop]
        if u_release < chances[RELEASE]:
            kept.append(new)
        kept.sort(key=lambda device: (-attraction[device.type], device.number))
        return kept or aged[:1]  # only an exit empties a firm

    for industry in range(1, industries + 1):
        present = rng.integers(1, game.max_firms + 1)
        starts = rng.integers(1, len(portfolio), game.max_firms)
        starts[present:] = VACANT
        lines = [[_Device(next(device_ids), *d) for d in solved.portfolios[n]] for n in starts]
        firms = [0] * game.max_firms
        for period in range(1, periods + 1):
            firms = [
                (firm or next(firm_ids)) if line else 0
                for firm, line in zip(firms, lines, strict=True)
            ]
            for firm, line in zip(firms, lines, strict=True):
                rows += [(industry, period, firm, d.number, d.age, d.premium) for d in sorted(line)]
            held = [portfolio[tuple(device.type for device in line)] for line in lines]
            lines = [
                next_line(line, solved.state[*held[k:], *held[:k]]) for k, line in enumerate(lines)
            ]
    return _renumbered(pd.DataFrame(rows, columns=[*COLUMNS, name]), "product_ids")


def _renumbered(frame: pd.DataFrame, *names: str) -> pd.DataFrame:
    """From 1, in order of appearance."""
    return frame.assign(**{name: frame.groupby(name, sort=False).ngroup() + 1 for name in names})


def _issue_ids(ids: np.ndarray, held: np.ndarray, numbers: Iterator[int]) -> None:
    """0 marks an empty place or slot, which is never refilled in the period that it empties."""
    ids[~held] = 0
    new = held & (ids == 0)
    ids[new] = list(islice(numbers, int(new.sum())))


def from_policies(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    start: Simulate,
    periods: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """One industry for each of the beliefs, from `start` firms and devices. Levels are numbers."""
    industries = len(beliefs.size)
    orders = Paths.of(0, 0, draw_seeds(rng, 1, industries), mortal=True).orders
    devices = _first_devices(rules, primitives, beliefs, start, rng)
    state = forward.first_state(rules, devices, orders)
    kernel = jit_for_shards(forward.advance, ("rules",))
    firm, device = np.zeros((rules.max_firms, industries), int), np.zeros(devices.age.shape, int)
    firm_ids, device_ids, frames = count(1), count(1), []
    for step in range(_BURN_IN + periods):
        devices = jax.device_get(state.devices)
        present = devices.age >= 0
        _issue_ids(firm, present.any(axis=1), firm_ids)
        _issue_ids(device, present, device_ids)
        at = np.nonzero(present)
        place, _, industry = at
        columns = [
            industry + 1,
            step + 1 - _BURN_IN,
            firm[place, industry],
            device[at],
            devices.age[at],
        ]
        values = {a.name: x[at] for a, x in zip(rules.attributes, devices.attributes, strict=True)}
        frames.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)) | values))
        state = kernel(
            rules, primitives, beliefs, jax.device_get(state), orders, np.int64(step)
        ).state
    order = ["industry_ids", "period", "firm_ids", "product_ids"]
    frame = pd.concat(frames[_BURN_IN:]).sort_values(order, ignore_index=True)
    return _renumbered(frame, "firm_ids", "product_ids")


def _first_devices(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    start: Simulate,
    rng: np.random.Generator,
) -> Devices:
    shape = (rules.max_firms, rules.max_devices, len(beliefs.size))
    age, values, columns = np.full(shape, EMPTY), [], []
    age[: start.firms, : start.devices] = 0
    for attribute, coefficients in zip(rules.attributes, primitives.transitions, strict=True):
        median = np.zeros(shape)
        entrant = dict(zip(attribute.terms, coefficients[FIRM_TYPES.index("entrant")], strict=True))
        if attribute.kind == "continuous" and abs(entrant["median"]) < 1:
            median += entrant["const"] / (1 - entrant["median"])  # its long-run level
        means = attributes.expected_columns(attribute, coefficients, median, True, np)
        u = rng.random(shape)[:, :1] if attribute.copied else rng.random(shape)
        values.append(attributes.draw(attribute, coefficients, means, True, u, np))
        columns += attributes.columns(attribute, values[-1])
    quality, cost = jax.jit(launch, static_argnums=0)(
        rules, primitives, beliefs, columns, Residuals(np.zeros(shape), np.zeros(shape))
    )
    return Devices(age, np.asarray(quality), np.asarray(cost), tuple(values))
