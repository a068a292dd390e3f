"""Synthetic connections: a user picks a bandwidth, learns the online shock, and splits a budget."""

import numpy as np
import pandas as pd

from telecli.data.design import build_design
from telecli.data.formula import parse_formula
from telecli.errors import InputError, listing
from telecli.models.connection_demand.diagnostics import LEVEL
from telecli.models.connection_demand.parameters import SHOCKS, Theta
from telecli.models.connection_demand.problem import bare_names, for_each_user, full_names
from telecli.models.connection_demand.spec import Config
from telecli.models.parameters import complete_vector
from telecli.resources import require_memory
from telecli.results import Synthetic

BANDWIDTHS = np.array([8, 16, 32, 64, 96, 128])
CALIBRATION = {  # the means in Table 1 of Beckert (2005)
    "var_ex_ante": 2.51,
    "var_online": 4.01,
    "rho": -0.54,
    "volume.workday": 0.04,
    "volume.workhour": -0.38,
}
NOTE = "The design imitates the experiment in Beckert (2005); prices are in cents."


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    assert config.simulate
    n_users, paid, weeks = config.simulate.users, config.simulate.connections, config.simulate.weeks
    require_memory(2000.0 * n_users * (2 * paid + 6 * weeks), "this many connections", "simulate")
    # Week 0 is free. Its connections are drawn as if it had prices, and are never fitted.
    period = np.sort(np.append(np.zeros(paid // weeks, int), 1 + np.arange(paid) % weeks))
    user, period = np.repeat(np.arange(n_users), len(period)), np.tile(period, n_users)
    covariates = pd.DataFrame(
        {
            "workday": (rng.random(len(user)) < 5 / 7).astype(int),
            "workhour": rng.integers(2, size=len(user)),
        }
    )
    z, truth = _regressors_and_truth(config, covariates, n_users)
    theta = np.reshape([*truth.values()], (-1, len(SHOCKS) + z.shape[1]))
    theta = theta[user if config.spec.users == "separate" else np.zeros_like(user)]
    shape = (n_users, weeks + 1, len(BANDWIDTHS))
    per_minute = 0.4 * (BANDWIDTHS / 8) ** 0.6 * rng.lognormal(0, 0.25, shape)
    conditional = config.spec.beliefs == "conditional"
    outcomes = _connect(theta, z, per_minute[user, period] / 60, conditional, rng)
    keys = pd.DataFrame({"user": user + 1, "period": period})
    index = pd.MultiIndex.from_product(
        [range(1, n_users + 1), range(weeks + 1), BANDWIDTHS], names=["user", "period", "bandwidth"]
    )
    per_minute[:, 0] = 0
    tables = {
        "connections": pd.concat([keys, outcomes, covariates], axis=1),
        "prices": pd.DataFrame({"price_per_minute": per_minute.ravel()}, index).reset_index(),
    }
    return Synthetic(tables, truth | {"j_rejected": LEVEL, "exogeneity_rejected": LEVEL}, NOTE)


def _regressors_and_truth(
    config: Config, covariates: pd.DataFrame, n_users: int
) -> tuple[np.ndarray, dict[str, float]]:
    formula = parse_formula(config.spec.volume, "spec.volume")
    if unknown := [name for name in formula.variables if name not in covariates]:
        cause = f"`simulate` makes no {listing(unknown)}. It makes {listing(covariates)}."
        raise InputError(cause, key="spec.volume")
    design = build_design(formula, covariates)
    users = [str(n + 1) for n in range(n_users)] if config.spec.users == "separate" else None
    bare = bare_names(design)
    names = full_names(bare, users)
    defaults = CALIBRATION | {"volume.const": 0.0}
    given = config.parameters or {name: defaults[name] for name in bare if name in defaults}
    values = complete_vector(for_each_user(given, names, "parameters"), list(names), "parameters")
    return design.matrix(covariates), dict(zip(names, map(float, values), strict=True))


def _connect(
    theta: np.ndarray, z: np.ndarray, p: np.ndarray, conditional: bool, rng: np.random.Generator
) -> pd.DataFrame:
    var_e, s, rho, index = Theta.of(theta).tastes(z).T
    n = len(z)
    first, second = rng.standard_normal((2, n))
    e, foreseen, news = np.sqrt(var_e) * first, rho * np.sqrt(s) * first, s * (1 - rho**2)
    forecast = np.exp(e + index + (foreseen + news / 2 if conditional else s / 2))
    utility = -forecast[:, None] * np.log(p / BANDWIDTHS) - s[:, None] * np.log(p)
    slot = (utility + rng.gumbel(size=p.shape)).argmax(axis=1)
    weight = np.exp(e + foreseen + np.sqrt(news) * second + index)
    duration = rng.lognormal(np.log(15), 0.7, n) / p[np.arange(n), slot]
    volume = BANDWIDTHS[slot] * duration * weight / (weight + s)
    return pd.DataFrame({"bandwidth": BANDWIDTHS[slot], "volume": volume, "duration": duration})
