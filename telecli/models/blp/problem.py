"""Checks a config against its tables, identification included, and builds the arrays."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.collinearity import require_full_rank
from telecli.data.dates import chronological, standard_periods
from telecli.data.design import Design, build_design
from telecli.data.formula import Formula
from telecli.data.inputs import Inputs
from telecli.engines.bertrand import ownership_matrix
from telecli.errors import InputError, listing, suggestion
from telecli.messages import warn
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.gmm.sample import Equation, Sample, check_identification
from telecli.models.blp.inputs.endogeneity import check_endogenous
from telecli.models.blp.inputs.instruments import build_instruments
from telecli.models.blp.inputs.pyblp_columns import check_ownership
from telecli.models.blp.inputs.reading import Loaded, as_labels, load
from telecli.models.blp.pricing.demand import Demand, bind_demand
from telecli.models.blp.spec import Config, Windows
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

RHO_LIMIT = 0.99


class Window(NamedTuple):
    end: str
    rows: np.ndarray


@dataclass(frozen=True)
class Problem:
    config: Config
    demand: Demand
    equations: tuple[Equation, ...]  # demand, and supply if it is estimated jointly
    cluster: np.ndarray | None
    windows: tuple[Window, ...]
    settings: ParameterSettings
    has_moments: np.ndarray  # by product

    @property
    def joint(self) -> bool:
        return len(self.equations) == 2

    @property
    def sequential(self) -> bool:
        return bool(self.demand.costs.names) and not self.joint

    @property
    def has_costs(self) -> bool:
        return self.demand.priced and "firm_ids" in self.demand.products

    def sample(self, rows: np.ndarray | None = None, cluster: np.ndarray | None = None) -> Sample:
        """The moments of some rows, which may repeat; by default of all."""
        if rows is None and cluster is None:
            return self._whole_sample
        rows = np.arange(len(self.demand.products)) if rows is None else rows
        if cluster is None and self.cluster is not None:
            cluster = self.cluster[rows]
        usable = self.has_moments[rows]
        rows, cluster = rows[usable], None if cluster is None else cluster[usable]
        return Sample.of(self.demand, self.equations, self.settings.free, rows, cluster)

    def xi(self, values: np.ndarray, delta: np.ndarray) -> np.ndarray:
        """Each product's unobserved quality, net of the absorbed effects."""
        equation, sample = self.equations[0], self.sample()
        unexplained = delta - equation.x @ values[equation.parameters]
        xi = absorb(unexplained[:, None], equation.effects)[:, 0]
        if len(sample.rows) < len(xi):  # the effects are those of the rows that were fitted
            xi[sample.rows] = sample.equations[0].residuals(delta[sample.rows], values)
        return xi

    @cached_property
    def _whole_sample(self) -> Sample:
        return self.sample(np.arange(len(self.demand.products)))


def prepare(config: Config, inputs: Inputs) -> Problem:
    return build_problem(config, inputs, load(config, inputs))


def build_problem(config: Config, inputs: Inputs, loaded: Loaded) -> Problem:
    spec, products = config.spec, loaded.products
    _check_agent_terms(loaded, inputs)
    demand = bind_demand(
        config, loaded.formulas, products, loaded.agents, loaded.nodes, loaded.nests
    )
    for design, x in zip(_designs(demand), (demand.x1, demand.x2, demand.x3), strict=True):
        _require_finite(inputs, "products", products.index, design, x)
    equations = _equations(config, demand, loaded, inputs)
    settings = ParameterSettings.of(config, demand.layout.names)
    _check_values(demand, settings, inputs)
    needs_instruments = settings.free[demand.layout.nonlinear].any()
    idle = () if needs_instruments else equations[0].given
    check_endogenous(spec.endogenous, loaded.formulas, idle, inputs)
    if demand.priced and "firm_ids" in products:
        check_ownership(
            products, demand.padding, lambda rows: ownership_matrix(demand.firms[rows]), inputs
        )
    inputs.check()
    require_full_rank(demand.x2, demand.random.names, "spec.random")
    _check_nests(demand, settings)
    require_full_rank(demand.x3, demand.costs.names, "spec.costs")
    if config.report.pairwise and demand.priced:
        pairs = float((demand.padding.mask.sum(axis=1) ** 2).sum())
        require_memory(500 * pairs, "the tables of all pairs of products", "report.pairwise")
    cluster = pd.factorize(products[spec.cluster])[0] if spec.cluster else None
    windows = _windows(config.estimation.windows, products)
    problem = Problem(
        config, demand, equations, cluster, windows, settings, loaded.has_moments.to_numpy()
    )
    check_identification(config, demand, equations, settings.free, problem.sample())
    return problem


def _require_finite(
    inputs: Inputs, table: str, rows: pd.Index, design: Design, matrix: np.ndarray
) -> None:
    for name, column in zip(design.names, matrix.T, strict=True):
        inputs.reject(
            table,
            rows[~np.isfinite(column)],
            f"the term `{name}` of `{design.formula.key}` is infinite or undefined here, as with "
            "the log of 0 or a division by 0. Change the term or the value, or leave out the whole "
            "market: what a single deleted row held would go to the outside good.",
        )


def _designs(demand: Demand) -> tuple[Design, Design, Design]:
    return demand.linear, demand.random, demand.costs


def _check_agent_terms(loaded: Loaded, inputs: Inputs) -> None:
    if (agents := loaded.agents) is not None:
        design = build_design(loaded.formulas.demographics, agents, constant_elsewhere=True)
        _require_finite(inputs, "agents", agents.index, design, matrix := design.matrix(agents))
        inputs.check()
        require_full_rank(matrix, design.names, "spec.demographics")


def _check_nests(demand: Demand, settings: ParameterSettings) -> None:
    members = pd.DataFrame(demand.nests).groupby(demand.padding.group).sum().to_numpy()
    if settings.free[demand.layout.rho].any() and members.max() < 2:
        cause = "no nest ever holds two products, so `rho` has no effect. Name a coarser column."
        raise InputError(cause, key="spec.nests")


def _check_values(demand: Demand, settings: ParameterSettings, inputs: Inputs) -> None:
    layout = demand.layout
    given = {
        "estimation.start": settings.start,
        "estimation.fixed": settings.fixed,
        "parameters": settings.given,
    }
    for key, values in given.items():
        for name in layout.names[layout.rho]:
            if not 0 <= values.get(name, 0) <= RHO_LIMIT:
                inputs.reject_key(f"{key}.{name}", f"give a value from 0 to {RHO_LIMIT}.")
    for name in layout.names[layout.sigma]:
        if settings.start.get(name) == 0 and name not in settings.fixed:
            warn(
                f"`{name}` starts at its default, not at 0, where the search could not leave. To "
                "drop the term, put it in `estimation.fixed`."
            )


def _equations(
    config: Config, demand: Demand, loaded: Loaded, inputs: Inputs
) -> tuple[Equation, ...]:
    spec, products, layout = config.spec, demand.products, demand.layout
    levelled = {
        name
        for d in _designs(demand)
        for f in d.factors
        if f.name in d.levels
        for name in f.variables
    }
    if spec.instruments.optimal and levelled & set(spec.endogenous):
        cause = "an endogenous category has no fitted value to build these from. Turn them off."
        inputs.reject_key("spec.instruments.optimal", cause)
    linear, random, costs = (
        ~np.any([np.zeros(len(d.names)), *map(d.uses, spec.endogenous)], axis=0)
        for d in _designs(demand)
    )
    sources = [(demand.linear, demand.x1, linear), (demand.random, demand.x2, random)]
    effects = tuple(pd.factorize(products[name])[0] for name in spec.absorb)
    excluded = _excluded(config, demand, loaded, loaded.demand_instruments, sources, inputs)
    first = Equation("demand", layout.linear, demand.x1, linear, *excluded, effects)
    if not loaded.joint:
        if not costs.all():
            cause = "a cost term is endogenous, which needs `estimation.supply: joint`."
            inputs.reject_key("spec.endogenous", cause)
        return (first,)
    sources = [(demand.costs, demand.x3, costs)]
    excluded = _excluded(config, demand, loaded, loaded.supply_instruments, sources, inputs)
    return first, Equation("supply", layout.costs, demand.x3, costs, *excluded, ())


def _excluded(
    config: Config,
    demand: Demand,
    loaded: Loaded,
    formula: Formula,
    sources: list[tuple[Design, np.ndarray, np.ndarray]],
    inputs: Inputs,
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The given instruments, then the built ones; and the names of the given."""
    products, kind = demand.products, config.spec.instruments.build
    has_constant = "const" in sources[0][0].names or bool(sources[0][0].levels)
    has_constant |= bool(config.spec.absorb) and sources[0][0] is demand.linear
    complete = products[loaded.has_moments]
    design = build_design(formula, complete, constant_elsewhere=has_constant)
    given = np.zeros((len(products), len(design.names)))
    given[loaded.has_moments] = design.matrix(complete)
    _require_finite(inputs, "products", products.index, design, given)
    for name in set(formula.variables) & {*config.spec.endogenous, "shares", "quantity"}:
        inputs.reject_key(formula.key, f"`{name}` is endogenous, so it is no instrument.")
    if kind is None or inputs.faults:
        return given, design.names
    columns = {"const": np.ones(len(products))}
    for source, x, exogenous in sources:
        columns |= {source.names[n]: x[:, n] for n in np.flatnonzero(exogenous)}
    x = np.column_stack(list(columns.values()))
    built = build_instruments(kind, x, demand.padding, demand.firms)
    return np.column_stack([given, *built]), design.names


def time_order(labels: pd.Series, remedy: str = "") -> list[str]:
    """The distinct labels, earliest first if they are times or numbers.

    Give a `remedy` where results depend on the order, and one that is only a guess is warned of.
    """
    distinct = list(labels.unique())
    try:
        standard = standard_periods(distinct)
    except ValueError:
        standard = distinct
    place = {label: n for n, label in enumerate(chronological(standard))}
    order = [label for _, label in sorted(zip(map(place.get, standard), distinct, strict=True))]
    known = re.compile(r"\D*(-?[\d.]+|\d{4}(Q\d|-\d\d(-\d\d)?))")
    stems = {re.sub(r"[-\d.]", "", label) for label in standard}
    if remedy and (len(stems) > 1 or not all(map(known.fullmatch, standard))):
        warn(f"`{labels.name}` holds no times, so its order is taken as {listing(order)}. {remedy}")
    return order


def _windows(windows: Windows | None, products: pd.DataFrame) -> tuple[Window, ...]:
    if windows is None:
        return ()
    key, labels = "estimation.windows", as_labels(products[windows.by])
    if (labels.groupby(products["market_ids"]).nunique() > 1).any():
        cause = f"`{windows.by}` varies within a market. Name a column that dates whole markets."
        raise InputError(cause, key=f"{key}.by")
    order = time_order(labels, "If that is wrong, name a column of dates in `windows.by`.")
    for end in windows.ends or [str(windows.first)]:
        if end not in order:
            cause = f"no market has `{end}` in `{windows.by}`. {suggestion(end, order)}"
            raise InputError(cause, key=f"{key}.{'ends' if windows.ends else 'first'}")
    ends = windows.ends or order[order.index(str(windows.first)) :]
    period = pd.Index(order).get_indexer(labels)
    return tuple(
        Window(end, np.flatnonzero(period <= n)) for n, end in enumerate(order) if end in ends
    )
