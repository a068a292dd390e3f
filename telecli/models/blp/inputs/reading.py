"""Loads the products and agents tables, and checks what needs no estimates."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.changes import condition_columns
from telecli.data.formula import Formula, parse_formula
from telecli.data.inputs import Inputs, InputTable, plain_name
from telecli.data.schema import Column
from telecli.errors import listing
from telecli.labels import as_label
from telecli.messages import warn
from telecli.models.blp.inputs.layout import Formulas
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


def load(config: Config, inputs: Inputs) -> Loaded:
    return checked(config, inputs, read(config, inputs))


def read(
    config: Config, inputs: Inputs, extra: Iterable[Column] = (), derived: Iterable[str] = ()
) -> Loaded:
    """A model built on this one may ask for `extra` columns, and add the `derived` ones itself."""
    spec, table, formulas = config.spec, inputs["products"], Formulas.of(config.spec)
    demand = _instrument_formula(spec.instruments.demand, "demand", table)
    supply = _instrument_formula(spec.instruments.supply, "supply", table)
    mode = config.estimation.supply
    joint = bool(formulas.costs.terms) and (mode == "joint" or (not mode and bool(supply.terms)))
    if mode and not formulas.costs.terms:
        inputs.reject_key("estimation.supply", "there is no supply side. Give `spec.costs`.")
    supply = supply if joint else Formula(supply.key, ())
    nests = "nesting_ids" if spec.nests is None and table.has("nesting_ids") else spec.nests or None
    windows = config.estimation.windows
    groups = [*spec.absorb, spec.cluster, nests, windows and windows.by, *config.report.shares_by]
    used = (formulas.linear, formulas.random, formulas.costs, demand, supply)
    conditions = (w for s in config.counterfactuals.values() for w in (s.where, s.remove, s.hold))
    columns = [
        *extra,
        *(column for formula in used for column in formula.columns()),
        *(Column(name, "label") for name in groups if name),
        *condition_columns(conditions, table.names),
    ]
    given = "agents" in inputs and bool(formulas.random.terms)
    nodes = _numbered(inputs["agents"], "nodes") if given else []
    if nodes and spec.integration:
        warn("`spec.integration` makes the taste draws, so the agents' nodes are not used.")
        nodes = []
    if formulas.demographics.terms and "agents" not in inputs:
        inputs.reject_key("spec.demographics", "demographics need a table `data.agents`. Add it.")
    frames = inputs.load(
        products=[column for column in columns if column.name not in set(derived)],
        agents=[*map(Column, nodes), *formulas.demographics.columns()],
    )
    products = frames["products"]
    if nests:
        products = products.assign(nesting_ids=as_labels(products[nests]))
    agents, nests = frames["agents"] if given else None, "nesting_ids" if nests else None
    return Loaded(formulas, products, agents, nodes, nests, demand, supply, joint)


def checked(config: Config, inputs: Inputs, loaded: Loaded) -> Loaded:
    products, agents = _with_shares(loaded.products, inputs), loaded.agents
    _check_supply(config, loaded.formulas, products, inputs)
    agents = None if agents is None else _checked_agents(agents, products, inputs)
    inputs.check()
    return loaded._replace(products=products, agents=agents)


def as_labels(column: pd.Series) -> pd.Series:
    """A grouping column that a formula uses too has been read as numbers."""
    return column.map({value: as_label(value) for value in column.unique()})


def _numbered(table: InputTable, stem: str) -> list[str]:
    found = (re.fullmatch(rf"{stem}(\d+)", plain_name(name)) for name in table.names)
    return [match[0] for match in sorted(filter(None, found), key=lambda match: int(match[1]))]


def _instrument_formula(text: str | None, side: str, table: InputTable) -> Formula:
    default = " + ".join(["0", *_numbered(table, f"{side}_instruments")])
    return parse_formula(text or default, f"spec.instruments.{side}", intercept=False)


def _with_shares(products: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    if "market_size" in products:
        sizes = products.groupby("market_ids")["market_size"]
        uneven = sizes.transform("max") > sizes.transform("min") * (1 + 1e-9)
        cause = "a market has more than one size. Give all its rows the same."
        inputs.reject("products", uneven, cause, "market_size")
    if "shares" not in products:
        if not {"quantity", "market_size"} <= set(products):
            inputs.reject_table(
                "products",
                "there is no column `shares`. Add it, or both `quantity` and `market_size`. If "
                "they have other names, give the table `columns: {shares: THEIR_NAME}`.",
            )
            inputs.check()
        products = products.assign(shares=products["quantity"] / products["market_size"])
    if "quantity" not in products and "market_size" in products:
        products = products.assign(quantity=products["shares"] * products["market_size"])
    totals = products.groupby("market_ids", sort=False)["shares"].sum()
    if len(full := totals[totals >= 1 - 1e-12]):
        inputs.reject(
            "products",
            products["market_ids"].isin(full.index),
            f"shares sum to 1 or more in market {listing(full.index, most=5)} (first: "
            f"{full.iloc[0]:.4g}), which leaves nothing for the outside good. Divide sales by a "
            "market size that counts non-buyers too, or leave out one product to be that good.",
        )
    return products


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
    known = agents["market_ids"].unique()
    inputs.require_known("products", products["market_ids"], known, "agents")
    if (unused := ~agents["market_ids"].isin(products["market_ids"].unique())).any():
        markets = listing(agents["market_ids"][unused].unique(), most=4)
        warn(f"The agents of market {markets} are not used: it has no products.")
        agents = agents[~unused]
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
