"""Checks a connection model's config against its data, and splits the data into fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from telecli.data.changes import condition_columns
from telecli.data.collinearity import collinear_sets
from telecli.data.design import Design, build_design, require_finite
from telecli.data.formula import parse_formula
from telecli.data.inputs import Inputs, plain_name
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.connection_demand.connections import (
    OPTION,
    Connections,
    column_names,
    read_connections,
)
from telecli.models.connection_demand.parameters import SHOCKS, Theta
from telecli.models.connection_demand.spec import Config
from telecli.models.fitting.space import Parameter, check_ranges
from telecli.models.parameters import ParameterSettings, given_to_fit, named_values
from telecli.resources import require_memory

OUTCOMES = ("bandwidth", "volume", "duration", "convenience")
ROWS_PER_PARAMETER = 3
FEW_DRAWS = 50


@dataclass(frozen=True)
class Group:
    """The connections that share a parameter vector: one user's, or everyone's."""

    label: str
    rows: np.ndarray
    place: slice  # among the parameters
    obstacle: str  # why it cannot be fitted


@dataclass(frozen=True)
class Problem:
    config: Config
    connections: Connections
    design: Design
    z: np.ndarray
    covariates: tuple[str, ...]  # of the formula and of the scenarios' conditions
    groups: tuple[Group, ...]
    settings: ParameterSettings

    @property
    def bare_names(self) -> tuple[str, ...]:
        return bare_names(self.design)

    @property
    def separate(self) -> bool:
        return self.config.spec.users == "separate"

    @property
    def conditional(self) -> bool:
        return self.config.spec.beliefs == "conditional"

    def by_user(self, by_group: np.ndarray) -> np.ndarray:
        return by_group if self.separate else by_group.repeat(len(self.connections.users), axis=0)

    @cached_property
    def occasion(self) -> np.ndarray:
        """Numbers the distinct menus and covariates, on which alone predictions depend."""
        keys = ["user", "period", *self.covariates]
        return self.connections.frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()

    @cached_property
    def first_rows(self) -> np.ndarray:
        """A connection of each occasion."""
        return np.unique(self.occasion, return_index=True)[1]


def bare_names(design: Design) -> tuple[str, ...]:
    return (*(shock.name for shock in SHOCKS), *(f"volume.{term}" for term in design.names))


def full_names(bare: Sequence[str], users: Sequence[str] | None) -> dict[str, str]:
    """Each parameter's name, and the bare name that stands for it. Pooled fits have no `users`."""
    suffixes = [""] if users is None else [f"[{user}]" for user in users]
    return {name + suffix: name for suffix in suffixes for name in bare}


def bounded(names: dict[str, str]) -> list[Parameter]:
    """The shocks' parameters, under the full names that `names` gives them."""
    shocks = {shock.name: shock for shock in SHOCKS}
    return [replace(shocks[bare], name=name) for name, bare in names.items() if bare in shocks]


def ranges(problem: Problem) -> list[Parameter]:
    users = problem.connections.users if problem.separate else None
    shocks = bounded(full_names(problem.bare_names, users))
    # Intervals on the search scales cover less often here than plain ones cut at the bounds.
    return [Parameter(shock.name, shock.low, shock.high) for shock in shocks]


def for_each_user(given: Mapping[str, float], names: dict[str, str], key: str) -> dict[str, float]:
    """A bare name's value goes to every user without one of their own."""
    values = named_values(given, [*dict.fromkeys(names.values()), *names], key)
    check_ranges([*SHOCKS, *bounded(names)], values, key)
    chosen = {name: name if name in values else bare for name, bare in names.items()}
    return {name: values[source] for name, source in chosen.items() if source in values}


def prepare(config: Config, inputs: Inputs) -> Problem:
    formula = inputs["connections"].bind(parse_formula(config.spec.volume, "spec.volume"))
    for name in filter(formula.restates, OUTCOMES):
        cause = f"`{name}` is chosen by the user, so it cannot explain their tastes. Remove it."
        raise InputError(cause, key="spec.volume")
    conditions = [c for s in config.counterfactuals.values() for c in (s.where, s.remove)]
    columns = [*formula.columns(), *condition_columns(conditions, column_names(inputs))]
    if any(plain_name(column.name) == "start" for column in columns):
        cause = "`start` is a timestamp, which formulas and conditions cannot use."
        key = "spec.volume" if "start" in map(plain_name, formula.written) else "counterfactuals"
        raise InputError(f"{cause} Use `period`, `workday`, `workhour` or a new column.", key=key)
    connections = read_connections(
        inputs, columns, condition_columns(conditions, inputs["prices"].names)
    )
    design = build_design(formula, connections.frame)
    z = design.matrix(connections.frame)
    require_finite(inputs, "connections", connections.frame.index, design, z)
    inputs.check()
    separate = config.spec.users == "separate"
    names = full_names(bare_names(design), connections.users if separate else None)
    require_memory(64.0 * len(names) ** 2, "the covariance of so many users' fits", "spec.users")
    draws = config.estimation.draws
    require_memory(64.0 * draws * len(z), "this many draws", "estimation.draws")
    if 0 < draws < FEW_DRAWS:
        warn(
            f"With {draws} simulation draws the moments are biased, and the objective moves with "
            "more draws. `estimation.draws: 0` integrates by quadrature."
        )
    settings = ParameterSettings(
        tuple(names),
        for_each_user(config.estimation.start, names, "estimation.start"),
        for_each_user(config.estimation.fixed, names, "estimation.fixed"),
        for_each_user(given_to_fit(config, [*names, *names.values()]), names, "parameters"),
    )
    used = (*formula.variables, *(column.name for column in columns))
    covariates = dict.fromkeys(name for name in used if name not in OPTION)
    groups = _groups(connections, design, z, settings.free, separate)
    return Problem(config, connections, design, z, tuple(covariates), groups, settings)


def _groups(
    connections: Connections, design: Design, z: np.ndarray, free: np.ndarray, separate: bool
) -> tuple[Group, ...]:
    size, groups, faults = len(bare_names(design)), [], []
    ends = np.cumsum(np.bincount(connections.user) if separate else [len(z)])[:-1]
    for n, rows in enumerate(np.split(np.arange(len(z)), ends)):
        place = slice(n * size, (n + 1) * size)
        if len(rows) < ROWS_PER_PARAMETER * free[place].sum():
            obstacle = f"{len(rows)} connection(s) are too few for {free[place].sum()} parameters."
        else:
            obstacle = _unidentified(connections, design, z, rows, Theta.of(free[place]))
            faults.append(obstacle)
        groups.append(Group(connections.users[n] if separate else "all", rows, place, obstacle))
    if faults and all(faults):
        raise InputError(faults[0], key="spec")
    if unfit := [group for group in groups if group.obstacle]:
        who = f"User(s) {listing(g.label for g in unfit)}" if separate else "The model"
        warn(f"{who} cannot be estimated: {unfit[0].obstacle}")
    return tuple(groups)


def _unidentified(
    connections: Connections, design: Design, z: np.ndarray, rows: np.ndarray, free: Theta
) -> str:
    terms = np.array(design.names)[free.xi]
    for found in collinear_sets(z[rows][:, free.xi]):
        fault = "are collinear" if len(found) > 1 else "has no variation"
        return f"in `spec.volume`, {listing(terms[found])} {fault}. Remove a term, or fix it."
    most_options = connections.menus.available[rows].sum(axis=1).max()
    if free.var_ex_ante and free.rho and most_options < 2:
        return (
            "no menu has two priced options, and only the choice among them tells `var_ex_ante` "
            "from `rho`. List every option in `prices`, or fix one of the two."
        )
    return ""
