"""The equations of demand and cost, and what instruments each of their terms."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.design import Design, build_design, require_finite
from telecli.data.formula import Formula
from telecli.data.inputs import Inputs
from telecli.models.blp.gmm.sample import Equation
from telecli.models.blp.inputs.instruments import build_instruments
from telecli.models.blp.inputs.reading import Loaded
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.spec import Config


class _Terms(NamedTuple):
    design: Design
    x: np.ndarray
    exogenous: np.ndarray


def exogenous_terms(design: Design, endogenous: list[str]) -> np.ndarray:
    exogenous = np.ones(len(design.names), bool)
    for name in endogenous:
        exogenous &= ~design.uses(name)
    return exogenous


def build_equations(
    config: Config, demand: Demand, loaded: Loaded, free: np.ndarray, inputs: Inputs
) -> tuple[Equation, ...]:
    """Demand, and then supply if it is estimated jointly."""
    spec, layout = config.spec, demand.layout
    effects = tuple(pd.factorize(demand.products[name])[0] for name in spec.absorb)
    if not config.uses_instruments:  # least squares: every regressor is its own instrument
        everything = np.ones(len(demand.linear.names), bool)
        within = demand.log_within_shares[:, free[layout.rho]]
        return (Equation("demand", layout.linear, demand.x1, everything, within, (), effects),)
    _check_optimal_instruments(config, demand, inputs)
    linear, random, costs = (
        _Terms(design, x, exogenous_terms(design, spec.endogenous)) for design, x in demand.designs
    )
    given, names = _given(loaded.demand_instruments, linear, bool(effects), config, loaded, inputs)
    excluded = np.column_stack([given, *_built(config, demand, [linear, random], inputs)])
    first = Equation("demand", layout.linear, linear.x, linear.exogenous, excluded, names, effects)
    if not loaded.joint:
        if not costs.exogenous.all():
            cause = "a cost term is endogenous, which needs `estimation.supply: joint`."
            inputs.reject_key("spec.endogenous", cause)
        return (first,)
    given, names = _given(loaded.supply_instruments, costs, False, config, loaded, inputs)
    excluded = np.column_stack([given, *_built(config, demand, [costs], inputs)])
    return first, Equation("supply", layout.costs, costs.x, costs.exogenous, excluded, names, ())


def _check_optimal_instruments(config: Config, demand: Demand, inputs: Inputs) -> None:
    endogenous_category = any(
        design.formula.uses(name, factor)
        for design, _ in demand.designs
        for factor in design.factors
        if factor.name in design.levels
        for name in config.spec.endogenous
    )
    if config.spec.instruments.optimal and endogenous_category:
        cause = "an endogenous category has no fitted value to build these from. Turn them off."
        inputs.reject_key("spec.instruments.optimal", cause)


def _given(
    formula: Formula, terms: _Terms, absorbed: bool, config: Config, loaded: Loaded, inputs: Inputs
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The table's excluded instruments and their names. Rows that have no moments hold 0."""
    has_constant = absorbed or "const" in terms.design.names or bool(terms.design.levels)
    complete = loaded.products[loaded.has_moments]
    design = build_design(formula, complete, constant_elsewhere=has_constant)
    given = np.zeros((len(loaded.products), len(design.names)))
    given[loaded.has_moments] = design.matrix(complete)
    require_finite(inputs, "products", loaded.products.index, design, given)
    lineage = formula.lineage
    for name, outcome in product(formula.written, [*config.spec.endogenous, "shares", "quantity"]):
        # A sum over other rows, such as the prices in other markets, may be a valid instrument.
        if lineage.is_built_on(name, outcome) and not lineage.spans_rows(name, outcome):
            inputs.reject_key(formula.key, f"`{name}` is endogenous, so it is no instrument.")
    return given, design.names


def _built(
    config: Config, demand: Demand, sources: list[_Terms], inputs: Inputs
) -> tuple[np.ndarray, ...]:
    kind = config.spec.instruments.build
    if kind is None or inputs.faults:
        return ()
    columns = {"const": np.ones(len(demand.products))}
    for design, x, exogenous in sources:
        columns |= {design.names[n]: x[:, n] for n in np.flatnonzero(exogenous)}
    characteristics = np.column_stack(list(columns.values()))
    return build_instruments(kind, characteristics, demand.padding, demand.firms)
