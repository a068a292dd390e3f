"""Checks a household game's config against its data, and builds the regressors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from telecli.data.changes import condition_columns
from telecli.data.collinearity import require_full_rank
from telecli.data.design import Design, build_design, require_finite
from telecli.data.formula import Formula, parse_formula
from telecli.data.inputs import Inputs
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.fitting.space import Parameter, block
from telecli.models.household_game.households import (
    Households,
    Variables,
    column_names,
    read_households,
    spelling,
)
from telecli.models.household_game.spec import Config, Spec
from telecli.models.parameters import ParameterSettings

MANY_FOR_A_KERNEL = 100_000
BOUNDED = (Parameter.correlation("rho"), Parameter("selection", 0.0, 1.0))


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

    def rows_by_formula(self) -> dict[str, np.ndarray]:
        """x with a row for each member, and z, under their parameters' prefixes."""
        households, members, terms = self.x.shape
        return {"direct": self.x.reshape(households * members, terms), "interaction": self.z}

    def effects(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direct effects a (N, 2) and the intra-household effect g (N,).

        `theta` may end after the coefficients.
        """
        rows, n_beta = self.rows_by_formula(), self.x.shape[2]
        beta, gamma, _ = np.split(theta, [n_beta, n_beta + self.z.shape[1]])
        return (rows["direct"] @ beta).reshape(-1, 2), self.z @ gamma


@dataclass(frozen=True)
class Utility:
    """Parameter vectors `theta` hold beta, gamma, rho and the selection chance, in that order."""

    direct: Design
    interaction: Design

    @classmethod
    def of(cls, both: Sequence[Formula], variables: Variables) -> "Utility":
        return cls(*(build_design(formula, variables, PAIR_FUNCTIONS) for formula in both))

    @property
    def coefficients(self) -> tuple[str, ...]:
        direct = (f"direct.{term}" for term in self.direct.names)
        return (*direct, *(f"interaction.{term}" for term in self.interaction.names))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*map(Parameter, self.coefficients), *BOUNDED)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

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
    both = [formula.renamed(partial(spelling, inputs)) for formula in formulas(spec)]
    columns = [column for formula in both for column in formula.columns()]
    conditions = (scenario.where for scenario in config.counterfactuals.values())
    columns += condition_columns(conditions, column_names(spec, inputs))
    households = read_households(spec, inputs, columns)
    inputs.check()
    utility = Utility.of([f.following(households.lineage) for f in both], households.variables)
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
    names = [n for n in utility.names if n != "selection" or spec.selection == "constant"]
    settings = ParameterSettings.of(config, names, also_given=["selection"])
    settings.check(BOUNDED)
    problem = Problem(config, households, utility, regressors, settings)
    _check_identified(problem)
    if problem.two_step and len(households.ids) >= MANY_FOR_A_KERNEL:
        warn(
            "The first step's time grows with the square of the number of households, and takes "
            "minutes at this size. `spec.selection: constant` needs no first step."
        )
    return problem


def _check_identified(problem: Problem) -> None:
    x, settings = problem.regressors.x, problem.settings
    for prefix, rows in problem.regressors.rows_by_formula().items():
        design, kept = (
            getattr(problem.utility, prefix),
            settings.free[block(settings.names, prefix)],
        )
        if kept.any():
            require_full_rank(rows[:, kept], list(np.array(design.names)[kept]), design.formula.key)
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
