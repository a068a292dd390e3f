"""Games played out by listing every profile: shares nothing with the package."""

from itertools import product

import numpy as np
import pandas as pd

import telecli

PROFILES = np.array(list(product((0, 1), repeat=2)))
SPEC = {"direct": "1 + wealth + skill", "interaction": "1 + near", "selection": "constant"}
TRUTH = {
    "direct.const": -0.6,
    "direct.wealth": 0.5,
    "direct.skill": 1.4,
    "interaction.const": -0.5,
    "interaction.near": 1.8,
    "rho": 0.3,
    "selection": 0.25,
}


def played(a, g, rho, selection, rng):
    shocks = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], len(a))
    stable = np.column_stack(
        [((a + shocks + np.outer(g, y[::-1]) > 0) == y).all(axis=1) for y in PROFILES]
    )
    both = rng.random(len(a)) < selection
    priority = np.column_stack([~both, rng.random((len(a), 2)), both])
    return PROFILES[np.where(stable, priority, -1).argmax(axis=1)]


def wide_table(n=1500, seed=0):
    rng, beta = np.random.default_rng(seed), list(TRUTH.values())
    wealth, near, skill = rng.normal(size=n), rng.integers(2, size=n), rng.normal(size=(n, 2))
    a = beta[0] + beta[1] * wealth[:, None] + beta[2] * skill
    y = played(a, beta[3] + beta[4] * near, beta[5], beta[6], rng)
    table = {"household": [f"h{7 * i}" for i in range(n)], "wealth": wealth, "near": near}
    for j in (0, 1):
        table |= {f"skill_{j + 1}": skill[:, j], f"subscribes_{j + 1}": y[:, j]}
    return pd.DataFrame(table)


def long_tables(wide):
    members = pd.wide_to_long(wide, ["skill", "subscribes"], "household", "member", sep="_")
    members = members.reset_index()[["household", "member", "skill", "subscribes"]]
    return {"households": wide[["household", "wealth", "near"]], "members": members}


def config(spec=None, **blocks):
    return {"model": "household_game", "spec": SPEC | (spec or {}), **blocks}


def run(tables, spec=None, command="estimate", out=None, **blocks):
    data = tables if isinstance(tables, dict) else {"households": tables}
    return getattr(telecli, command)(config(spec, **blocks), data=data, report=False, out=out)
