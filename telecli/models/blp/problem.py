"""Checks a config against its tables, identification included, and builds the arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from telecli.data.collinearity import require_full_rank
from telecli.data.design import build_design, require_finite
from telecli.data.inputs import Inputs
from telecli.errors import Fault, InputError
from telecli.messages import warn
from telecli.models.blp.calibration.targets import Target, bind_targets, too_few_targets
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.gmm.identification import (
    check_identification,
    check_regressors,
    too_few_instruments,
)
from telecli.models.blp.gmm.sample import Equation, Sample
from telecli.models.blp.inputs.bindings import record_bindings
from telecli.models.blp.inputs.combinations import check_combinations
from telecli.models.blp.inputs.endogeneity import check_endogenous
from telecli.models.blp.inputs.equations import build_equations
from telecli.models.blp.inputs.layout import OUTSIDE_SHARE
from telecli.models.blp.inputs.periods import Window, expanding_windows
from telecli.models.blp.inputs.pyblp_columns import check_ownership
from telecli.models.blp.inputs.reading import Loaded, load
from telecli.models.blp.micro.binding import bind_surveys
from telecli.models.blp.micro.survey import Survey, observed_values
from telecli.models.blp.pricing.demand import Demand, bind_demand
from telecli.models.blp.spec import Config
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

RHO_LIMIT = 0.99


@dataclass(frozen=True)
class Problem:
    config: Config
    demand: Demand
    equations: tuple[Equation, ...]  # demand, and supply if it is estimated jointly
    cluster: np.ndarray | None
    windows: tuple[Window, ...]
    settings: ParameterSettings
    has_moments: np.ndarray  # by product
    surveys: tuple[Survey, ...]
    targets: tuple[Target, ...]
    obstacle: Fault | None = None  # why the given parameters can be evaluated, but none estimated

    @property
    def joint(self) -> bool:
        return len(self.equations) == 2

    @property
    def sequential(self) -> bool:
        return bool(self.demand.costs.names) and not self.joint

    @property
    def has_costs(self) -> bool:
        return self.demand.priced and "firm_ids" in self.demand.products

    @property
    def behavioural(self) -> np.ndarray:
        """Marks the parameters that substitution depends on, given the shares."""
        layout = self.demand.layout
        marked = layout.marks(layout.nonlinear, layout.outside)
        marked[layout.linear] = self.demand.linear.uses("prices")
        return marked

    def at(self, values: np.ndarray) -> "Problem":
        """With `spec.inside_shares`, the shares themselves depend on a parameter."""
        if not self.config.spec.inside_shares:
            return self
        outside_share = values[self.demand.layout.outside].item()
        return replace(self, demand=self.demand.with_outside_share(outside_share))

    def sample(self, rows: np.ndarray | None = None, cluster: np.ndarray | None = None) -> Sample:
        """The moments of some rows, which may repeat; by default of all."""
        if rows is None and cluster is None:
            return self._whole_sample
        rows = np.arange(len(self.demand.products)) if rows is None else rows
        if cluster is None and self.cluster is not None:
            cluster = self.cluster[rows]
        usable = self.has_moments[rows]
        rows, cluster = rows[usable], None if cluster is None else cluster[usable]
        surveyed = observed_values(self.surveys)
        return Sample.of(self.demand, self.equations, self.settings.free, rows, cluster, surveyed)

    def xi(self, values: np.ndarray, delta: np.ndarray) -> np.ndarray:
        """Each product's unobserved quality, net of the absorbed effects."""
        equation = self.equations[0]
        unexplained = delta - equation.x @ values[equation.parameters]
        xi = absorb(unexplained[:, None], equation.effects)[:, 0]
        if not self.has_moments.all():  # the effects are those of the rows that were fitted
            sample = self.sample()
            xi[sample.rows] = sample.equations[0].residuals(delta[sample.rows], values)
        return xi

    @cached_property
    def _whole_sample(self) -> Sample:
        return self.sample(np.arange(len(self.demand.products)))


def prepare(config: Config, inputs: Inputs) -> Problem:
    check_combinations(config, inputs)
    return build_problem(config, inputs, load(config, inputs))


def build_problem(config: Config, inputs: Inputs, loaded: Loaded) -> Problem:
    spec, products = config.spec, loaded.products
    _check_agent_terms(loaded, inputs)
    demand = bind_demand(
        config, loaded.formulas, products, loaded.agents, loaded.nodes, loaded.nests
    )
    for design, x in demand.designs:
        require_finite(inputs, "products", products.index, design, x)
    settings = ParameterSettings.of(config, demand.layout.names)
    equations = build_equations(config, demand, loaded, settings.free, inputs)
    _check_values(demand, settings, inputs)
    if config.uses_instruments:
        needed_elsewhere = settings.free[demand.layout.nonlinear].any()
        idle = () if needed_elsewhere else equations[0].given
        check_endogenous(spec.endogenous, loaded.formulas, idle, inputs)
    if demand.priced and "firm_ids" in products:
        check_ownership(products, demand.padding, demand.conduct.matrix, inputs)
    inputs.check()
    require_full_rank(demand.x2, demand.random.names, "spec.random")
    _check_nests(demand, settings)
    require_full_rank(demand.x3, demand.costs.names, "spec.costs")
    _check_report(config, demand)
    record_bindings(config, demand, equations, inputs)
    problem = Problem(
        config,
        demand,
        equations,
        cluster=pd.factorize(products[spec.cluster])[0] if spec.cluster else None,
        windows=expanding_windows(config.estimation.windows, products),
        settings=settings,
        has_moments=loaded.has_moments.to_numpy(),
        surveys=bind_surveys(spec, demand, loaded.agents),
        targets=bind_targets(config.estimation.calibrate or {}, demand),
    )
    return _identified(problem)


def _identified(problem: Problem) -> Problem:
    """What cannot be estimated is refused, unless the config gives all that `evaluate` needs."""
    config, demand, settings = problem.config, problem.demand, problem.settings
    layout = demand.layout
    if problem.targets:
        obstacle = too_few_targets(
            problem.targets, layout.named(problem.behavioural & settings.free)
        )
    elif settings.free[layout.outside].any():
        obstacle = Fault(
            f"shares say nothing about `{OUTSIDE_SHARE}`. Give it in `estimation.fixed`, or "
            "calibrate it with `estimation.calibrate`.",
            "spec.inside_shares",
        )
    else:
        obstacle = too_few_instruments(problem.equations, problem.sample())
    all_given = set(layout.named(problem.behavioural)) <= {*settings.fixed, *settings.given}
    if obstacle and not all_given:
        if not problem.targets:  # a collinear term is the likelier cause
            check_regressors(demand, problem.equations, settings.free, problem.sample().rows)
        raise InputError([obstacle])
    if obstacle or problem.targets:
        by_least_squares = settings.free & ~problem.behavioural
        rows = np.arange(len(demand.products))
        check_regressors(demand, problem.equations[:1], by_least_squares, rows)
    else:
        check_identification(config, demand, problem.equations, settings.free, problem.sample())
    if obstacle:
        warn(f"This config can be evaluated but not estimated: {obstacle.message}")
        return replace(problem, obstacle=obstacle)
    return problem


def _check_agent_terms(loaded: Loaded, inputs: Inputs) -> None:
    if (agents := loaded.agents) is not None:
        design = build_design(loaded.formulas.demographics, agents, constant_elsewhere=True)
        matrix = design.matrix(agents)
        require_finite(inputs, "agents", agents.index, design, matrix)
        inputs.check()
        require_full_rank(matrix, design.names, "spec.demographics")


def _check_nests(demand: Demand, settings: ParameterSettings) -> None:
    members = pd.DataFrame(demand.nests).groupby(demand.padding.group).sum().to_numpy()
    if settings.free[demand.layout.rho].any() and members.max() < 2:
        cause = "no nest ever holds two products, so `rho` has no effect. Name a coarser column."
        raise InputError(cause, key="spec.nests")


def _check_report(config: Config, demand: Demand) -> None:
    report, pairs = config.report, float((demand.padding.mask.sum(axis=1) ** 2).sum())
    if report.pairwise and demand.priced:
        require_memory(500 * pairs, "the tables of all pairs of products", "report.pairwise")
    if report.pass_through:
        if not (demand.priced and "firm_ids" in demand.products):
            cause = "pass-through needs a column `firm_ids` and a term that uses `prices`."
            raise InputError(cause, key="report.pass_through")
        require_memory(250 * pairs, "the table of all pairs of products", "report.pass_through")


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
        if OUTSIDE_SHARE in values and not 0 < values[OUTSIDE_SHARE] < 1:
            inputs.reject_key(f"{key}.{OUTSIDE_SHARE}", "give a fraction between 0 and 1.")
    for name in layout.named(layout.is_sigma):
        if settings.start.get(name) == 0 and name not in settings.fixed:
            warn(
                f"`{name}` starts at its default, not at 0, where the search could not leave. To "
                "drop the term, put it in `estimation.fixed`."
            )
