"""What a scenario does to the products, as far as that is known without estimates.

`change` and `changes` apply in order, then `add`, then `merge`. Every selection reads the original
table.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.config.scenario import Where
from telecli.data.changes import matching_rows
from telecli.engines.blocks import Padding
from telecli.errors import InputError, listing
from telecli.models.blp.pricing.conduct import Conduct, checked_conduct, inherited_weights
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.pricing.edits import (
    Edit,
    checked_edit,
    edited_products,
    edited_values,
    priced_by_hand,
    touched,
)
from telecli.models.blp.problem import Problem
from telecli.models.blp.spec import Scenario, Tax
from telecli.models.ownership import merged_firms


class Plan(NamedTuple):
    """Arrays have a row per product, the added ones last."""

    demand: Demand  # with the new products, owners and starting prices
    source: np.ndarray  # the original row that each is, or copies
    added: np.ndarray  # the names of the added rows
    owners: np.ndarray  # before the scenario; of an added product, before any merger
    edits: list[Edit]
    present: np.ndarray
    free: np.ndarray  # whose prices are chosen again
    kept: np.ndarray  # of the price, under a proportional tax
    per_unit: np.ndarray

    def edited(self, name: str, original: np.ndarray) -> np.ndarray:
        return edited_values(name, original[self.source], self.edits)


def plan_scenario(problem: Problem, scenario: Scenario, key: str) -> Plan:
    demand, products, lineage = problem.demand, problem.demand.products, problem.demand.lineage
    _check_keys(problem, scenario, key)
    source, added = _sources(demand, scenario, key)
    n_rows, is_new = len(source), np.arange(len(source)) >= len(products)
    steps, entrants = _edits(problem, scenario, source, added, key)
    edits = [*steps, *entrants]

    def selected(where: Where, name: str) -> np.ndarray:
        return matching_rows(products, where, f"{key}.{name}", lineage)[source]

    removed, held = (
        selected(where, name) & ~is_new if where else np.zeros(n_rows, bool)
        for name, where in (("remove", scenario.remove), ("hold", scenario.hold))
    )
    by_hand = np.where(
        is_new, priced_by_hand(entrants, lineage, n_rows), priced_by_hand(steps, lineage, n_rows)
    )
    free = ~(held | by_hand | removed) & scenario.equilibrium & demand.priced
    needs_costs = free.any() or scenario.merge or touched(edits, ["costs"], n_rows).any()
    if (needs_costs or scenario.profit_weights is not None) and not problem.has_costs:
        raise InputError(
            "costs, mergers and new prices need a column `firm_ids` and a term that uses `prices`. "
            "Add them. A change to demand at held prices (`equilibrium: false`) needs neither.",
            key=key,
        )
    owners = edited_values("firm_ids", demand.conduct.owners[source], edits)
    after = _changed_demand(demand, source, steps, entrants)
    after = replace(after, conduct=_conduct(demand, scenario, owners, key))
    tax, taxed = scenario.tax or Tax(), selected(scenario.where, "where")
    kept, per_unit = np.where(taxed, 1 / (1 + tax.rate), 1.0), np.where(taxed, tax.per_unit, 0.0)
    if scenario.tax:  # a seller who does not reprice passes the tax on in full
        prices = after.products["prices"].to_numpy()
        after = after.with_columns(prices=np.where(by_hand, prices, (prices + per_unit) / kept))
    if not (np.isfinite(after.x1).all() and np.isfinite(after.x2).all()):
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change" if scenario.change else key)
    before = np.where(is_new, owners, demand.conduct.owners[source])
    return Plan(after, source, added, before, edits, ~removed, free, kept, per_unit)


def _changed_demand(
    demand: Demand, source: np.ndarray, steps: list[Edit], entrants: list[Edit]
) -> Demand:
    products = edited_products(demand.products, steps, demand.term_lineage)
    if not entrants:
        return demand.with_products(products)
    products = products.iloc[source].reset_index(drop=True)
    return replace(
        demand,
        products=edited_products(products, entrants, demand.term_lineage.within_rows()),
        padding=Padding.of(demand.padding.group[source]),
        nests=demand.nests[source],
    )


def _sources(demand: Demand, scenario: Scenario, key: str) -> tuple[np.ndarray, np.ndarray]:
    products = demand.products
    sources, names = [np.arange(len(products))], list[str]()
    for name, product in scenario.add.items():
        like = matching_rows(products, product.like, f"{key}.add.{name}.like", demand.lineage)
        rows = np.flatnonzero(like)
        markets = products["market_ids"].iloc[rows]
        if len(crowded := markets[markets.duplicated()].unique()):
            cause = f"this selects several rows in market {listing(crowded, most=3)}. Select one."
            raise InputError(cause, key=f"{key}.add.{name}.like")
        if name in product_labels(products).astype(str)[products["market_ids"].isin(markets)]:
            cause = f"a product `{name}` is already on sale there. Give the new one another name."
            raise InputError(cause, key=f"{key}.add.{name}")
        sources.append(rows)
        names += [name] * len(rows)
    return np.concatenate(sources), np.array(names, object)


def product_labels(products: pd.DataFrame) -> np.ndarray:
    """The ids, or else the row numbers from 1."""
    if "product_ids" in products:
        return products["product_ids"].to_numpy()
    return np.arange(1, len(products) + 1)


def _edits(
    problem: Problem, scenario: Scenario, source: np.ndarray, added: np.ndarray, key: str
) -> tuple[list[Edit], list[Edit]]:
    """The steps, which reach a copy through its source, and then the new products' own changes."""
    products, steps, entrants = problem.demand.products, [], []
    given = {key: scenario} | {f"{key}.changes.{n}": s for n, s in enumerate(scenario.changes)}
    for place, step in given.items():
        rows = matching_rows(products, step.where, f"{place}.where", problem.demand.lineage)
        steps.append(checked_edit(problem, step.change, rows[source], f"{place}.change"))
    for name, product in scenario.add.items():
        rows = np.r_[np.zeros(len(products), bool), added == name]
        entrants.append(checked_edit(problem, product.change, rows, f"{key}.add.{name}.change"))
    return steps, entrants


def _conduct(demand: Demand, scenario: Scenario, owners: np.ndarray, key: str) -> Conduct:
    if scenario.merge:
        owners = merged_firms(owners, scenario.merge, f"{key}.merge")
    if scenario.profit_weights is not None:
        return checked_conduct(owners, scenario.profit_weights, f"{key}.profit_weights")
    weights = inherited_weights(demand.conduct.weights, scenario.merge, f"{key}.merge")
    return Conduct(owners, weights)


def _check_keys(problem: Problem, scenario: Scenario, key: str) -> None:
    if scenario.tax and not problem.demand.priced:
        raise InputError("no term uses `prices`, so a tax has no effect.", key=f"{key}.tax")
    if scenario.where and not (scenario.change or scenario.tax):
        cause = (
            "`where` limits `change` and `tax`, and there is neither. `remove` and each of "
            "`changes` take their own."
        )
        raise InputError(cause, key=f"{key}.where")
