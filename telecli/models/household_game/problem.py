"""Checks a household game's config against its data, and builds the regressors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from telecli.data.changes import condition_columns
from telecli.data.collinearity import require_full_rank
from telecli.data.design import Design, build_design, require_finite
from telecli.data.formula import Formula, parse_formula
from telecli.data.inputs import Inputs
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.household_game.households import (
    Households,
    Variables,
    column_names,
    read_households,
)
from telecli.models.household_game.spec import Config, Spec
from telecli.models.parameters import ParameterSettings

MANY_FOR_A_KERNEL = 100_000


def _mean(values: Any) -> np.ndarray:
    return np.atleast_2d(values).mean(axis=1, keepdims=True)


def _absdiff(values: Any) -> np.ndarray:
    values = np.atleast_2d(values)
    return abs(values[:, :1] - values[:, -1:])


PAIR_FUNCTIONS = {"mean": _mean, "absdiff": _absdiff}


def formulas(spec: Spec) -> tuple[Formula, Formula]:
    return (
        parse_formula(spec.direct, "spec.direct", functions=tuple(PAIR_FUNCTIONS)),
        parse_formula(spec.interaction, "spec.interaction", functions=tuple(PAIR_FUNCTIONS)),
    )


class Regressors(NamedTuple):
    x: np.ndarray  # (N, 2, K)
    z: np.ndarray  # (N, L)

    def effects(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direct effects a (N, 2) and the intra-household effect g (N,)."""
        split = self.x.shape[2]
        a = self.x.reshape(2 * len(self.x), split) @ theta[:split]
        return a.reshape(-1, 2), self.z @ theta[split : split + self.z.shape[1]]


@dataclass(frozen=True)
class Utility:
    """Parameter vectors `theta` hold beta, gamma, rho and the selection chance, in that order."""

    direct: Design
    interaction: Design

    @classmethod
    def of(cls, spec: Spec, variables: Variables) -> "Utility":
        return cls(*(build_design(f, variables, PAIR_FUNCTIONS) for f in formulas(spec)))

    @property
    def names(self) -> tuple[str, ...]:
        direct = (f"direct.{term}" for term in self.direct.names)
        return (*direct, *(f"interaction.{t}" for t in self.interaction.names), "rho", "selection")

    def regressors(self, variables: Variables) -> Regressors:
        shape = variables["member"].shape
        z = self.interaction.matrix(variables, shape=shape)
        differs = ((z[:, 0] != z[:, 1]) & np.isfinite(z).all(axis=1)).any(axis=0)
        for term in np.array(self.interaction.names)[differs]:
            raise InputError(
                f"`{term}` differs between the members, who share one intra-household effect. Put "
                "member columns inside `mean()` or `absdiff()`.",
                key="spec.interaction",
            )
        return Regressors(self.direct.matrix(variables, shape=shape), z[:, 0].copy())


@dataclass(frozen=True)
class Problem:
    config: Config
    households: Households
    utility: Utility
    regressors: Regressors
    settings: ParameterSettings  # `selection` is among its names only if it is estimated

    @property
    def interacts(self) -> bool:
        return bool(self.utility.interaction.names)

    @property
    def two_step(self) -> bool:
        """Without an interaction there is one equilibrium, and nothing for a kernel to do."""
        return self.config.spec.selection == "nonparametric" and self.interacts


def prepare(config: Config, inputs: Inputs) -> Problem:
    spec = config.spec
    columns = [column for formula in formulas(spec) for column in formula.columns()]
    conditions = (scenario.where for scenario in config.counterfactuals.values())
    columns += condition_columns(conditions, column_names(spec, inputs))
    households = read_households(spec, inputs, columns)
    inputs.check()
    utility = Utility.of(spec, households.variables)
    regressors = utility.regressors(households.variables)
    table = "members" if "members" in inputs else "households"
    require_finite(inputs, table, households.rows[table], utility.direct, regressors.x)
    first_rows = households.rows["households"][:, 0]
    require_finite(inputs, "households", first_rows, utility.interaction, regressors.z)
    for count in {0, 1, 2} - set(np.unique(households.subscribers)):
        inputs.reject_table(
            "households",
            f"no household has {count} subscriber(s), and the game is identified only when all of "
            "0, 1 and 2 occur. Check the column, or add data.",
        )
    inputs.check()
    names = utility.names if spec.selection == "constant" else utility.names[:-1]
    settings = ParameterSettings.of(config, names, also_given=["selection"])
    check_ranges(settings.start, "estimation.start")
    check_ranges(settings.fixed, "estimation.fixed")
    check_ranges(settings.given, "parameters")
    problem = Problem(config, households, utility, regressors, settings)
    _check_identified(problem)
    if problem.two_step and len(households.ids) >= MANY_FOR_A_KERNEL:
        warn(
            "The first step's time grows with the square of the number of households, and takes "
            "minutes at this size. `spec.selection: constant` needs no first step."
        )
    return problem


def check_ranges(values: dict[str, float], key: str) -> None:
    if abs(values.get("rho", 0.0)) >= 1:
        raise InputError("a correlation must lie strictly between -1 and 1.", key=f"{key}.rho")
    if not 0 <= values.get("selection", 0.0) <= 1:
        raise InputError("a chance must lie between 0 and 1.", key=f"{key}.selection")


def _check_identified(problem: Problem) -> None:
    (x, z), free, start = problem.regressors, problem.settings.free, 0
    for design, matrix in ((problem.utility.direct, x), (problem.utility.interaction, z)):
        kept = free[start : (start := start + len(design.names))]
        if kept.any():
            rows = matrix.reshape(-1, len(kept))[:, kept]
            require_full_rank(rows, list(np.array(design.names)[kept]), design.formula.key)
    if (x[:, 0] != x[:, 1]).any():
        return
    cause = "no term of the direct effect differs between a household's members"
    if "rho" not in problem.settings.fixed:
        raise InputError(
            f"{cause}, so the game is not identified (the paper's Theorem 1). Add a member column, "
            "or hold `rho` in `estimation.fixed`.",
            key="spec.direct",
        )
    warn(f"{cause.capitalize()}, so the estimates rest on the value at which `rho` is fixed.")
