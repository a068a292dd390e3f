"""Loads the products and agents tables, and checks what needs no estimates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.changes import condition_columns
from telecli.data.formula import Formula, parse_formula
from telecli.data.inputs import Inputs, InputTable
from telecli.data.schema import Column
from telecli.errors import listing
from telecli.labels import as_label
from telecli.messages import warn
from telecli.models.blp.inputs import gaps, pyblp_columns
from telecli.models.blp.inputs.endogeneity import check_price_sources
from telecli.models.blp.inputs.layout import Formulas
from telecli.models.blp.inputs.pyblp_columns import matrix_columns, numbered
from telecli.models.blp.inputs.shares import with_shares
from telecli.models.blp.micro.binding import surveyed_columns
from telecli.models.blp.spec import Config


class Loaded(NamedTuple):
    formulas: Formulas
    products: pd.DataFrame
    agents: pd.DataFrame | None
    nodes: list[str]
    nests: str | None
    demand_instruments: Formula
    supply_instruments: Formula
    joint: bool
    has_moments: pd.Series  # by product; False where an instrument is blank


def load(config: Config, inputs: Inputs) -> Loaded:
    return checked(config, inputs, read(config, inputs))


def read(
    config: Config,
    inputs: Inputs,
    extra: Sequence[Column] = (),
    derived: Sequence[str] = (),
    *,
    panel: bool = False,
) -> Loaded:
    """A model built on this one may ask for `extra` columns, and add the `derived` ones itself.

    A `panel` cannot do without any of its markets.
    """
    formulas, table = Formulas.of(config.spec, inputs), inputs["products"]
    demand, supply, joint = _instruments(config, formulas, inputs)
    check_price_sources(formulas, (demand, supply), inputs)
    nests = _nest_column(config, table)
    instruments = [*demand.columns(), *supply.columns()]
    terms = [c for f in (formulas.linear, formulas.random, formulas.costs) for c in f.columns()]
    of_products, of_agents = surveyed_columns(config.spec)
    terms += [Column(name, "variable") for name in of_products]
    groups = _group_columns(config, nests)
    needed = {column.name for column in (*table.schema.columns, *extra, *terms, *groups)}
    only_instruments = [c.name for c in instruments if c.name not in {*needed, *derived}]
    instruments = [c if c.name in needed else replace(c, blank=np.nan) for c in instruments]
    columns = [  # a column's first mention sets its type
        *extra,
        *terms,
        *instruments,
        *groups,
        *condition_columns(config.conditions(), table.names),
        *matrix_columns(table, "ownership"),
    ]
    uses_agents = "agents" in inputs and bool(formulas.random.terms or of_agents)
    nodes = _node_columns(config, inputs) if uses_agents else []
    if formulas.demographics.terms and "agents" not in inputs:
        inputs.reject_key("spec.demographics", "demographics need a table `data.agents`. Add it.")
    if of_agents and "agents" not in inputs:
        cause = f"`agent.{of_agents[0]}` needs a table `data.agents`. Add it."
        inputs.reject_key("spec.micro", cause)
    agent_columns = [*map(Column, nodes), *formulas.demographics.columns()]
    agent_columns += [Column(name, "variable") for name in of_agents]
    if uses_agents:
        agent_columns += matrix_columns(inputs["agents"], "availability")

    frames = inputs.load(
        products=[c for c in columns if c.name not in derived], agents=agent_columns
    )
    products = frames["products"]
    if panel:
        gaps.require_every_product(products, inputs)
    else:
        products = gaps.in_whole_markets(products, inputs)
    gaps.warn_of_left_out(products, inputs, rescaled=config.spec.inside_shares, panel=panel)
    has_moments = gaps.rows_with_moments(products, only_instruments, inputs)
    agents = gaps.with_whole_weights(frames["agents"], inputs) if uses_agents else None
    if nests:
        products, nests = products.assign(nesting_ids=as_labels(products[nests])), "nesting_ids"
    return Loaded(formulas, products, agents, nodes, nests, demand, supply, joint, has_moments)


def _instruments(
    config: Config, formulas: Formulas, inputs: Inputs
) -> tuple[Formula, Formula, bool]:
    """The excluded instruments of demand and of supply, and whether supply is estimated jointly."""
    given, mode, table = config.spec.instruments, config.estimation.supply, inputs["products"]
    if not config.uses_instruments:
        return Formula("spec.instruments.demand", ()), Formula("spec.instruments.supply", ()), False
    demand = _instrument_formula(given.demand, "demand", table)
    supply = _instrument_formula(given.supply, "supply", table)
    if mode and not formulas.costs.terms:
        inputs.reject_key("estimation.supply", "there is no supply side. Give `spec.costs`.")
    if formulas.costs.terms and mode != "sequential":
        pyblp_columns.check_covariance_instruments(inputs)
    wants_joint = mode == "joint" if mode else bool(supply.terms)
    if wants_joint and formulas.costs.terms:
        return demand, supply, True
    return demand, Formula(supply.key, ()), False


def _nest_column(config: Config, table: InputTable) -> str | None:
    if config.spec.nests is None and table.has("nesting_ids"):
        return "nesting_ids"
    return config.spec.nests or None


def _group_columns(config: Config, nests: str | None) -> list[Column]:
    spec, windows = config.spec, config.estimation.windows
    names = [*spec.absorb, spec.cluster, nests, windows and windows.by, *config.report.shares_by]
    return [Column(name, "label") for name in names if name]


def _node_columns(config: Config, inputs: Inputs) -> list[str]:
    nodes = numbered(inputs["agents"], "nodes")
    if nodes and config.spec.integration:
        warn("`spec.integration` makes the taste draws, so the agents' nodes are not used.")
        return []
    return nodes


def checked(config: Config, inputs: Inputs, loaded: Loaded) -> Loaded:
    products, agents = with_shares(config, loaded.products, inputs), loaded.agents
    _check_supply(config, loaded.formulas, products, inputs)
    agents = None if agents is None else _checked_agents(agents, products, inputs)
    inputs.check()
    return loaded._replace(products=products, agents=agents)


def as_labels(column: pd.Series) -> pd.Series:
    """A grouping column that a formula uses too has been read as numbers."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    labels = pd.array([as_label(value) for value in distinct.tolist()], "str")
    return pd.Series(labels.take(codes), column.index, name=column.name)


def _instrument_formula(text: str | None, side: str, table: InputTable) -> Formula:
    default = " + ".join(["0", *numbered(table, f"{side}_instruments")])
    return table.bind(parse_formula(text or default, f"spec.instruments.{side}", intercept=False))


def _check_supply(
    config: Config, formulas: Formulas, products: pd.DataFrame, inputs: Inputs
) -> None:
    spec = config.spec
    for key, wanted in (
        ("costs", formulas.costs.terms),
        ("instruments.build", spec.instruments.build),
    ):
        if wanted and "firm_ids" not in products:
            cause = "this needs to know who owns each product. Add a column `firm_ids`."
            inputs.reject_key(f"spec.{key}", cause)
    if formulas.costs.terms and not formulas.priced:
        cause = "costs are inferred from how demand responds to `prices`. Add them to `linear`."
        inputs.reject_key("spec.costs", cause)
    if spec.cost_form == "log" and spec.cost_floor is not None and spec.cost_floor <= 0:
        inputs.reject_key("spec.cost_floor", "log costs need a floor above 0.")


def _checked_agents(agents: pd.DataFrame, products: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    known, needed = (set(t["market_ids"].unique().tolist()) for t in (agents, products))
    if needed - known:
        inputs.require_known("products", products["market_ids"], known, "agents")
    if known - needed:
        unused = ~agents["market_ids"].isin(needed)
        markets = listing(agents["market_ids"][unused].unique(), most=4)
        warn(f"The agents of market {markets} are not used: it has no products.")
        agents = agents[~unused]
    pyblp_columns.check_availability(agents, products, inputs)
    if "weights" in agents and len(agents):
        totals = agents.groupby("market_ids", sort=False)["weights"].sum()
        inside = products.groupby("market_ids")["shares"].sum().reindex(totals.index)
        inputs.reject(
            "agents",
            agents["market_ids"].isin(totals.index[totals <= inside]),
            "these agents' weights sum to less than their market's shares, so no utilities can "
            "give those shares. Scale the weights to sum to 1 in each market.",
            "weights",
        )
        if not np.allclose(totals, 1, atol=1e-4):
            warn(
                f"The agents' weights sum to between {totals.min():.4g} and {totals.max():.4g} in "
                "a market, not to 1. They are used as given, as suits importance sampling."
            )
    return agents
