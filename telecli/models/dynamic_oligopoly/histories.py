"""Synthetic panels: who sells what in each period, before any prices."""

from itertools import count

import jax
import numpy as np
import pandas as pd

from telecli.engines.shards import jit_for_shards
from telecli.models.dynamic_oligopoly import attributes, forward
from telecli.models.dynamic_oligopoly.economics import launch
from telecli.models.dynamic_oligopoly.equilibrium import Equilibrium, Game
from telecli.models.dynamic_oligopoly.paths import Paths, draw_seeds
from telecli.models.dynamic_oligopoly.rules import Beliefs, Devices, Primitives, Rules

COLUMNS = ["industry_ids", "period", "firm_ids", "product_ids", "age"]
_BURN_IN = 8

Line = list[tuple]  # a firm's devices: id, attribute and age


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
    rank = {held[0]: -game.attraction(held[0]) for held in solved.portfolios[1:]}
    firm_ids, device_ids, rows = count(1), count(1), []

    def ranked(line: Line) -> Line:
        return sorted(line, key=lambda device: (rank[device[1:]], device[0]))

    def next_line(line: Line, state: int) -> Line:
        (leaves, releases, *drops), u = solved.chances[state], rng.random(3 + game.max_devices)
        new = [(next(device_ids), int(u[2] < solved.premium[state]), 0)]
        if not line or u[0] < leaves:  # for a free place, `leaves` is the chance of entry
            return new * (not line and bool(u[0] < leaves))
        kept = [(n, x, 1) for k, (n, x, _) in enumerate(line) if u[3 + k] >= drops[k]]
        return ranked(kept + new * bool(u[1] < releases)) or [(*line[0][:2], 1)]

    for industry in range(1, industries + 1):
        present = rng.integers(1, game.max_firms + 1)
        starts = rng.integers(1, len(portfolio), game.max_firms) * (
            np.arange(game.max_firms) < present
        )
        lines = [[(next(device_ids), *device) for device in solved.portfolios[n]] for n in starts]
        firms = [0] * game.max_firms
        for period in range(1, periods + 1):
            firms = [
                (firm or next(firm_ids)) if line else 0
                for firm, line in zip(firms, lines, strict=True)
            ]
            for firm, line in zip(firms, lines, strict=True):
                rows += [(industry, period, firm, n, age, x) for n, x, age in sorted(line)]
            held = [portfolio[tuple(device[1:] for device in line)] for line in lines]
            lines = [
                next_line(line, solved.state[*held[k:], *held[:k]]) for k, line in enumerate(lines)
            ]
    frame = pd.DataFrame(rows, columns=[*COLUMNS, name])
    return frame.assign(product_ids=pd.factorize(frame["product_ids"])[0] + 1)


def from_policies(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    start: tuple[int, int],
    periods: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """One industry for each of the beliefs, from `start` firms and devices. Levels are numbers."""
    industries = len(beliefs.size)
    orders = Paths.of(0, 0, draw_seeds(rng, 1, industries), mortal=True).orders
    devices = _first_devices(rules, primitives, beliefs, start, rng)
    state, kernel = (
        forward.first_state(rules, devices, orders),
        jit_for_shards(forward.advance, ("rules",)),
    )
    firm, device, frames = (
        np.zeros(devices.age[:, 0].shape, int),
        np.zeros(devices.age.shape, int),
        [],
    )
    issued = [0, 0]
    for step in range(_BURN_IN + periods):
        devices = jax.device_get(state.devices)
        present = devices.age >= 0
        for n, (ids, held) in enumerate(((firm, present.any(axis=1)), (device, present))):
            new = held & (ids == 0)  # a place or slot is never refilled in the period it empties
            ids[~held], ids[new] = 0, issued[n] + 1 + np.arange(new.sum())
            issued[n] += new.sum()
        place, _, industry = at = np.nonzero(present)
        columns = [
            industry + 1,
            step + 1 - _BURN_IN,
            firm[place, industry],
            device[at],
            devices.age[at],
        ]
        values = {a.name: x[at] for a, x in zip(rules.attributes, devices.attributes, strict=True)}
        frames.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)) | values))
        state = kernel(rules, primitives, beliefs, jax.device_get(state), orders, np.int64(step))[0]
    frame = pd.concat(frames[_BURN_IN:]).sort_values(COLUMNS[:4], ignore_index=True)
    return frame.assign(**{name: pd.factorize(frame[name])[0] + 1 for name in COLUMNS[2:4]})


def _first_devices(
    rules: Rules,
    primitives: Primitives,
    beliefs: Beliefs,
    start: tuple[int, int],
    rng: np.random.Generator,
) -> Devices:
    shape = (rules.max_firms, rules.max_devices, len(beliefs.size))
    age, values, columns = np.full(shape, -1.0), [], []
    age[: start[0], : start[1]] = 0
    for attribute, coefficients in zip(rules.attributes, primitives.transitions, strict=True):
        median = np.zeros(shape)
        if attribute.kind == "continuous" and abs(coefficients[1, 1]) < 1:
            median += coefficients[1, 0] / (1 - coefficients[1, 1])  # its long-run level
        means = attributes.expected_columns(attribute, coefficients, median, True, np)
        u = rng.random(shape)[:, :1] if attribute.copied else rng.random(shape)
        values.append(attributes.draw(attribute, coefficients, means, True, u, np))
        columns += attributes.columns(attribute, values[-1])
    quality, cost = jax.jit(launch, static_argnums=0)(
        rules, primitives, beliefs, columns, np.zeros((2, *shape))
    )
    return Devices(age, np.asarray(quality), np.asarray(cost), tuple(values))
