"""Synthetic households: each pair draws its shocks and plays an equilibrium."""

import numpy as np
import pandas as pd

from telecli.errors import InputError, listing
from telecli.models.fitting.space import check_ranges
from telecli.models.household_game import effects
from telecli.models.household_game.households import Variables, member_labels, member_variable
from telecli.models.household_game.problem import BOUNDED, Utility, formulas
from telecli.models.household_game.spec import Config
from telecli.models.parameters import complete_vector, named_values
from telecli.resources import require_memory
from telecli.results import Synthetic

CALIBRATIONS = {
    "taiwan": {  # Huang (2013), Table 4, column D, and section 6.2
        "direct.const": 0.032,
        "direct.age": -2.367,
        "direct.education": 0.620,
        "direct.employed": 0.326,
        "direct.own_income": 0.995,
        "interaction.const": 0.527,
        "interaction.income": 0.179,
        "interaction.town": -0.221,
        "interaction.rural": -0.226,
        "interaction.children": -0.129,
        "interaction.absdiff(age)": -0.862,
        "rho": -0.510,
        "selection": 0.39,
    },
    "normal": {  # Table 1, column A
        "direct.const": -2.0,
        "direct.h": 3.0,
        "direct.x": 3.0,
        "interaction.const": 1.0,
        "interaction.z": 1.0,
        "rho": 0.0,
        "selection": 0.7,
    },
}
NOTES = {
    "taiwan": "Covariates imitate Table 2 of Huang (2013).",
    "normal": "Covariates are standard normal, as in section 4.3 of Huang (2013).",
}


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    assert config.simulate
    size, design = config.simulate.households, config.simulate.covariates
    require_memory(2000.0 * size, "this many households", "simulate.households")
    variables = _survey(size, rng) if design == "taiwan" else _standard_normal(size, rng)
    labels = np.tile(np.array(member_labels(config.spec), object), (size, 1))
    known = variables | {"member": member_variable(labels)}
    for formula in formulas(config.spec):
        if unknown := [name for name in formula.variables if name not in known]:
            raise InputError(
                f"`simulate.covariates: {design}` makes no {listing(unknown)}. It makes "
                f"{listing(known, most=20)}.",
                key=formula.key,
            )
    utility = Utility.of(formulas(config.spec), known)
    theta = _truth(config, utility.names, design)
    a, g = utility.regressors(known).effects(theta)
    if not (np.isfinite(a).all() and np.isfinite(g).all()):
        cause = "a term is undefined on the synthetic covariates, as with the log of 0. Change it."
        raise InputError(cause, key="spec")
    truth = dict(zip(utility.names, theta, strict=True))
    subscribes = play(a, g, truth["rho"], truth["selection"], rng)

    shares = np.full(size, 1 / size)
    summary = effects.effect_summary(a, g, shares)
    truth |= {f"intra_household.{name}": summary[name] for name in ("mean", "sd")}
    truth["equilibria.multiple"] = shares @ effects.regions_at(a, g, truth["rho"]).multiple
    tables = _tables(config, variables, subscribes)
    return Synthetic(tables, {name: float(value) for name, value in truth.items()}, NOTES[design])


def play(
    a: np.ndarray, g: np.ndarray, rho: float, selection: float, rng: np.random.Generator
) -> np.ndarray:
    """(N, 2) decisions: best responses, in turns, from a starting profile drawn at random."""
    shocks = rng.standard_normal(a.shape)
    shocks[:, 1] = rho * shocks[:, 0] + np.sqrt(1 - rho**2) * shocks[:, 1]
    # Starting from the second member's "yes" reaches "both" when g > 0, and "second only" when
    # g < 0, wherever that is one of two equilibria.
    second = rng.random(len(g)) < np.where(g > 0, selection, 0.5)
    for _ in range(2):
        first = a[:, 0] + shocks[:, 0] + np.where(second, g, 0.0) > 0
        second = a[:, 1] + shocks[:, 1] + np.where(first, g, 0.0) > 0
    return np.column_stack([first, second]).astype(int)


def _truth(config: Config, names: tuple[str, ...], design: str) -> np.ndarray:
    given = named_values(config.parameters, names, "parameters")
    check_ranges(BOUNDED, given, "parameters")
    calibration = CALIBRATIONS[design]
    chance = 1.0 if config.spec.selection == "cooperative" else calibration["selection"]
    defaults = ({} if given else calibration) | {"selection": chance}
    return complete_vector(defaults | given, names, "parameters")


def _tables(
    config: Config, variables: Variables, subscribes: np.ndarray
) -> dict[str, pd.DataFrame]:
    ids = np.arange(1, len(subscribes) + 1)
    shared = {name: values[:, 0] for name, values in variables.items() if values.shape[1] == 1}
    own = {name: values for name, values in variables.items() if values.shape[1] == 2}
    if config.spec.observed == "individual":
        own["subscribes"] = subscribes
    households = pd.DataFrame({"household": ids, "subscribers": subscribes.sum(axis=1), **shared})
    if labels := config.spec.members:
        wide = {f"{name}_{labels[j]}": own[name][:, j] for name in own for j in (0, 1)}
        return {"households": households.assign(**wide)}
    members = pd.DataFrame({"household": np.repeat(ids, 2), "member": np.tile([1, 2], len(ids))})
    return {
        "households": households,
        "members": members.assign(**{name: values.ravel() for name, values in own.items()}),
    }


def _standard_normal(size: int, rng: np.random.Generator) -> Variables:
    return {name: rng.standard_normal((size, n)) for name, n in (("h", 1), ("z", 1), ("x", 2))}


def _survey(size: int, rng: np.random.Generator) -> Variables:
    """Age is in centuries, education in decades and income in million Taiwan dollars a year."""
    pair, household = (size, 2), (size, 1)
    older = np.sqrt(0.65) * rng.standard_normal(household) + np.sqrt(0.35) * rng.normal(size=pair)
    age = np.clip(0.523 + 0.19 * older, 0.07, 1.0)
    schooling = -0.55 * older + np.sqrt(1 - 0.55**2) * rng.normal(size=pair)
    employed = -0.5 * older + np.sqrt(0.75) * rng.normal(size=pair) > 0.055
    own_income = np.where(employed, rng.lognormal(-0.65, 0.6, pair), rng.lognormal(-2.9, 1, pair))
    area = rng.choice(3, household, p=[0.793, 0.168, 0.039])
    region = rng.choice(3, household, p=[0.444, 0.223, 0.333])
    young = age.mean(axis=1, keepdims=True) < 0.45
    return {
        "income": own_income.sum(axis=1, keepdims=True) + 0.053,
        "town": (area == 1).astype(int),
        "rural": (area == 2).astype(int),
        "central": (region == 1).astype(int),
        "south": (region == 2).astype(int),
        "children": np.where(young, rng.poisson(0.77, household), 0),
        "female": (rng.random(pair) < 0.511).astype(int),
        "age": age,
        "education": np.maximum(0.884 + 0.5 * schooling, 0),
        "employed": employed.astype(int),
        "own_income": own_income,
    }
