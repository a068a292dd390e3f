"""A scenario's changes to columns, each with the rows that it reaches."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.config.scenario import Change
from telecli.data.changes import apply_changes, changed_values
from telecli.data.lineage import Lineage
from telecli.errors import InputError, suggestion
from telecli.models.blp.inputs.endogeneity import price_sources
from telecli.models.blp.problem import Problem

NOT_IN_UTILITY = ("costs", "xi", "firm_ids")


class Edit(NamedTuple):
    changes: dict[str, Change]
    rows: np.ndarray  # marks products, the added ones last
    key: str


def checked_edit(problem: Problem, changes: dict[str, Change], rows: np.ndarray, key: str) -> Edit:
    """The price and the owner get the model's own names, whatever the scenario calls them."""
    named: dict[str, Change] = {}
    for given, change in changes.items():
        name = _own_name(given, problem.demand.lineage)
        if name in named:
            raise InputError(
                f"`{name}` already has a change here. Give it one.", key=f"{key}.{given}"
            )
        _check_change(problem, name, change, f"{key}.{given}")
        named[name] = change
    return Edit(named, rows, key)


def _own_name(given: str, lineage: Lineage) -> str:
    if given in NOT_IN_UTILITY:
        return given
    return next((name for name in ("prices", "firm_ids") if lineage.same(name, given)), given)


def _check_change(problem: Problem, name: str, change: Change, key: str) -> None:
    demand, lineage = problem.demand, problem.demand.lineage
    if name in ("costs", "xi"):
        changed_values(np.zeros(1), change, key)
        return
    if name == "firm_ids" and problem.has_costs:
        return
    if name == "firm_ids" or not demand.uses(name):
        known = [*demand.linear.formula.variables, *demand.random.formula.variables, "costs", "xi"]
        hint = suggestion(name, dict.fromkeys([*known, "firm_ids"] if problem.has_costs else known))
        raise InputError(f"demand does not depend on `{name}`. {hint}", key=key)
    if name != "prices" and lineage.is_built_on(name, "prices"):
        raise InputError(
            f"`{name}` is made from `prices`, and follows them. Change those.", key=key
        )
    nests = problem.config.spec.nests or "nesting_ids"
    if demand.nests.size and lineage.is_built_on(nests, name):
        cause = "products cannot change nests. Give the nests a column of their own in the file."
        raise InputError(cause, key=key)
    for fixed in ("market_ids", "market_size", "firm_ids"):
        if fixed != name and fixed in demand.products and lineage.is_built_on(fixed, name):
            cause = (
                f"`{fixed}` is made from `{name}`, and cannot follow it. Give it its own column."
            )
            raise InputError(cause, key=key)


def touched(edits: list[Edit], names: list[str], n_rows: int) -> np.ndarray:
    rows = np.zeros(n_rows, bool)
    for edit in edits:
        if edit.changes.keys() & set(names):
            rows |= edit.rows
    return rows


def priced_by_hand(edits: list[Edit], lineage: Lineage, n_rows: int) -> np.ndarray:
    sources = price_sources(lineage)
    names = [
        name
        for edit in edits
        for name in edit.changes
        if name == "prices"
        or (
            lineage.is_built_on("prices", name)
            and any(lineage.is_built_on(name, s) for s in sources)
        )
    ]
    return touched(edits, names, n_rows)


def edited_values(name: str, values: np.ndarray, edits: list[Edit]) -> np.ndarray:
    for changes, rows, key in edits:
        if name in changes:
            values = np.where(rows, changed_values(values, changes[name], f"{key}.{name}"), values)
    return values


def edited_products(products: pd.DataFrame, edits: list[Edit], lineage: Lineage) -> pd.DataFrame:
    for changes, rows, key in edits:
        if own := {name: c for name, c in changes.items() if name not in NOT_IN_UTILITY}:
            products = apply_changes(products, own, rows[: len(products)], key, lineage)
    return products
