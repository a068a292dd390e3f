"""Demand and costs as linear functions of what a simulated device carries: age and attributes."""

import ast
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from telecli.data.design import Design
from telecli.data.values import is_text
from telecli.errors import InputError
from telecli.labels import sorted_labels
from telecli.models.blp import spec as blp
from telecli.models.blp.api import Demand, Formulas, as_labels
from telecli.models.dynamic_oligopoly.attributes import columns
from telecli.models.dynamic_oligopoly.rules import CONSTANT, Attribute, Beliefs
from telecli.models.dynamic_oligopoly.spec import Config, Spec

PRICE = -1  # the last column
_NOT_PRICE = slice(PRICE)


def demand_config(config: Config) -> blp.Config:
    """The same demand and costs as a `blp` config, less parameter values and windows."""
    drawn_by = config.simulate.spec if config.simulate else None
    options = {name: getattr(config.estimation, name) for name in blp.DemandEstimation.model_fields}
    for block in ("start", "fixed"):
        options[block] = demand_values(options[block])
    scenarios = {
        name: scenario.static or blp.Scenario(remove=scenario.remove)
        for name, scenario in config.counterfactuals.items()
    }
    return blp.Config(
        model="blp",
        seed=config.seed,
        spec=_demand_spec(config.spec),
        simulate=blp.Simulate(spec=_demand_spec(drawn_by)) if drawn_by else None,
        estimation=blp.Estimation(**options),
        parameters=demand_values(config.parameters),
        counterfactuals=scenarios,
        report=blp.Report(pairwise=False),
    )


def _demand_spec(spec: Spec) -> blp.Spec:
    shared = {name: getattr(spec, name) for name in blp.DemandSpec.model_fields}
    return blp.Spec(**shared, nests=False)


def demand_values(values: dict[str, float]) -> dict[str, float]:
    blocks = ("linear", "sigma", "pi", "costs")
    return {name: v for name, v in values.items() if name.split(".")[0].strip() in blocks}


def check_terms(config: Config, formulas: Formulas) -> None:
    """The state must hold all that demand and costs depend on."""
    kinds = config.spec.attributes
    reserved = sorted({"age", "prices", "period", "shares"} & set(kinds))
    if reserved:
        raise InputError("this is no attribute. Remove it.", key=f"spec.attributes.{reserved[0]}")
    lineage = formulas.linear.lineage
    for name, moving in product(kinds, ("prices", "age")):
        if lineage.is_built_on(name, moving):
            cause = (
                f"this is made from `{moving}`, which moves, and an attribute cannot. Remove it."
            )
            raise InputError(cause, key=f"spec.attributes.{name}")
    for formula in (formulas.linear, formulas.random, formulas.costs):
        for term in filter(None, formula.terms):
            plain = len(term) == 1 and isinstance(term[0].tree, ast.Name)
            if not (plain and term[0].variables[0] in ("prices", "age", *kinds)):
                raise InputError(
                    f"the term `{':'.join(factor.name for factor in term)}` is not `prices`, `age` "
                    "or a listed attribute, so a future device has no value for it. Unless it is "
                    "made from the price or the age, make it a column, and list that under "
                    "`spec.attributes`.",
                    key=formula.key,
                )
            if term[0].categorical and kinds.get(term[0].variables[0]) not in (
                "categorical",
                "firm",
            ):
                cause = f"`{term[0].name}` needs an attribute that is `categorical`. Declare it so."
                raise InputError(cause, key=formula.key)


def find_attributes(
    config: Config, formulas: Formulas, products: pd.DataFrame
) -> tuple[Attribute, ...]:
    """A `firm` attribute is drawn for entrants by the kind that its values show."""
    dummies = {
        factor.variables[0]
        for formula in formulas
        for factor in formula.factors
        if factor.categorical
    }
    attributes = []
    for name, declared in config.spec.attributes.items():
        column, kind = products[name], str(declared)
        if declared == "firm" and (name in dummies or is_text(column.to_numpy())):
            kind = "categorical"
        elif declared == "firm":
            kind = "binary" if column.isin([0, 1]).all() else "continuous"
        levels = tuple(sorted_labels(as_labels(column))) if kind == "categorical" else ()
        if len(levels) > 50:
            cause = f"it has {len(levels):,} levels, and 50 is the most. Merge some."
            raise InputError(cause, key=f"spec.attributes.{name}")
        attributes.append(Attribute(name, kind, levels, declared == "firm"))
    return tuple(attributes)


def attribute_values(attributes: tuple[Attribute, ...], products: pd.DataFrame) -> np.ndarray:
    values = np.zeros((len(products), len(attributes)))
    for n, attribute in enumerate(attributes):
        column = products[attribute.name]
        if attribute.levels:
            column = pd.Index(attribute.levels).get_indexer(as_labels(column))
        values[:, n] = column
    return values


@dataclass(frozen=True)
class Basis:
    """Maps each formula's terms to the columns: constant, age, attributes, and last, PRICE."""

    demand: Demand
    attributes: tuple[Attribute, ...]
    linear: np.ndarray  # (terms, columns)
    random: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, demand: Demand, attributes: tuple[Attribute, ...]) -> "Basis":
        keys: list[tuple] = [("const", None), ("age", None)]
        keys += [(a.name, level) for a in attributes for level in a.levels or [None]]
        keys.append(("prices", None))

        def loadings(design: Design) -> np.ndarray:
            variable = {factor.name: factor.variables[0] for factor in design.factors}

            def column_of(parts: tuple) -> tuple:
                if not parts:
                    return keys[CONSTANT]
                ((factor, level),) = parts
                return variable[factor], level

            found = [column_of(parts) for parts in design.parts]
            unknown = [name for name, level in found if (name, level) not in keys]
            if unknown:
                cause = f"`{unknown[0]}` is categorical. Write `C({unknown[0]})`."
                raise InputError(cause, key=design.formula.key)
            return np.eye(len(keys))[np.array([keys.index(key) for key in found], int)]

        return cls(demand, attributes, *map(loadings, (demand.linear, demand.random, demand.costs)))

    @property
    def random_columns(self) -> tuple[int, ...] | None:
        used = np.flatnonzero(self.random[:, _NOT_PRICE].any(axis=0))
        return tuple(used.tolist()) if len(self.random) else None

    def columns(self, values: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self.attributes, np.moveaxis(values, -1, 0), strict=True)
        return [column for pair in pairs for column in columns(*pair)]

    def cost_coefficients(self, values: np.ndarray) -> np.ndarray:
        return (values[self.demand.layout.costs] @ self.costs)[_NOT_PRICE]

    def beliefs(
        self, values: np.ndarray, markets: np.ndarray, sizes: np.ndarray, n_agents: int
    ) -> Beliefs:
        """For states, on the last axis, with these `blp` parameters (S, P) and markets."""
        layout, agents = self.demand.layout, self.demand.agents
        mean = values[:, layout.linear] @ self.linear
        tastes = agents.traits[markets] * values[:, None, layout.tastes]
        used = [*(self.random_columns or ()), PRICE]
        tastes = tastes @ (layout.selector @ self.random[:, used])
        weights, tastes = _fewer_agents(agents.weights[markets], tastes, n_agents)
        slopes = mean[:, PRICE, None] + tastes[..., PRICE]
        slopes = np.where(weights != 0, slopes, slopes[:, :1])  # padding needs a valid slope too
        return Beliefs(
            utility=mean[:, _NOT_PRICE].T,
            slope=mean[:, PRICE],
            size=sizes,
            weights=weights.T,
            slopes=slopes.T,
            tastes=tastes[..., _NOT_PRICE].T,
        )


def _fewer_agents(weights: np.ndarray, tastes: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """A sample spread evenly over price slopes, moved to the agents' mean and covariance."""
    if weights.shape[1] <= count:
        return weights, tastes
    total = weights.sum(axis=1, keepdims=True)
    shares = weights / total
    mean = shares[:, None] @ tastes
    spread = np.sqrt(shares[:, None] @ (tastes - mean) ** 2)
    standard = (tastes - mean) / np.where(spread > 1e-12 * abs(mean), spread, np.inf)
    order = np.lexsort(np.moveaxis(standard, -1, 0), axis=-1)
    reached = np.take_along_axis(shares, order, axis=1).cumsum(axis=1)
    picks = (reached[:, None] < ((np.arange(count) + 0.5) / count)[:, None]).sum(axis=2)
    sample = np.take_along_axis(standard, np.take_along_axis(order, picks, 1)[..., None], axis=1)
    sample = sample - sample.mean(axis=1, keepdims=True)
    wanted = (standard * shares[..., None]).swapaxes(1, 2) @ standard
    sample = sample @ _power(sample.swapaxes(1, 2) @ sample / count, -0.5) @ _power(wanted, 0.5)
    sample = mean + spread * sample
    most = np.where(weights > 0, tastes[..., PRICE], -np.inf).max(axis=1, keepdims=True)
    sample[..., PRICE] = np.minimum(sample[..., PRICE], most)
    return np.repeat(total / count, count, axis=1), sample


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    powers = np.where(values > 1e-10, np.maximum(values, 1e-10) ** exponent, 0.0)
    return (vectors * powers[:, None]) @ vectors.swapaxes(1, 2)
