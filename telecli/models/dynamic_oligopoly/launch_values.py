"""In the game a product's attributes never change. Those of a table are refused or held."""

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.data.lineage import Lineage
from telecli.messages import warn
from telecli.models.dynamic_oligopoly.rules import Attribute
from telecli.models.dynamic_oligopoly.spec import Spec
from telecli.models.dynamic_oligopoly.tables import PRODUCTS

_HOLD = "`spec.hold_attributes: true` keeps it at its first value, and says how much that moves."


def _first_rows(attribute: Attribute, products: pd.DataFrame, lives: pd.DataFrame) -> np.ndarray:
    """For each row, the position of its product's earliest; its firm's for a `firm` attribute."""
    unit = lives["firm" if attribute.copied else "device"].to_numpy()
    periods = pd.Series(products["period"].to_numpy())
    return periods.groupby(unit).transform("idxmin").to_numpy()


def with_steady_attributes(
    spec: Spec,
    attributes: tuple[Attribute, ...],
    products: pd.DataFrame,
    lives: pd.DataFrame,
    inputs: Inputs,
) -> pd.DataFrame:
    """The products, for demand and costs as for the game. `lives` is from `panel.spells`."""
    held = {}
    for attribute in attributes:
        name, first = attribute.name, _first_rows(attribute, products, lives)
        seen = products[name].to_numpy()
        changed = seen != seen[first]
        if not changed.any():
            continue
        if not spec.hold_attributes:
            inputs.reject("products", products.index[changed], _refusal(attribute), name)
            continue
        warn(_how_much_moves(attribute, seen, seen[first]))
        inputs.bind("products", f"({name} held)", f"at its first value, in {changed.sum():,} rows")
        for column in _held_with(name, products, inputs["products"].lineage):
            held[column] = products[column].to_numpy()[first]
    inputs.check()
    return products.assign(**held)


def _held_with(name: str, products: pd.DataFrame, lineage: Lineage) -> list[str]:
    """An attribute and its sources, from which a `static` scenario would compute it again."""
    own_roles = [column.name for column in PRODUCTS.columns]
    sources = [
        column
        for column in products
        if lineage.is_built_on(name, column)
        and not any(lineage.same(column, role) for role in own_roles)
    ]
    return [name, *sources]


def _refusal(attribute: Attribute) -> str:
    if attribute.copied:
        return (
            "the attribute changes within a firm. Declare it `binary`, `continuous` or "
            f"`categorical`, so that each product has its own; or {_HOLD}"
        )
    return (
        f"the attribute changes within a product. {_HOLD} A new product id would instead count as "
        "a withdrawal and a release, and so suits only a real redesign."
    )


def _how_much_moves(attribute: Attribute, seen: np.ndarray, held: np.ndarray) -> str:
    changed = seen != held
    text = (
        f"Holding `{attribute.name}` at its first value changes {changed.sum():,} of "
        f"{len(seen):,} rows ({changed.mean():.0%})"
    )
    if attribute.kind == "categorical":
        return f"{text}."
    size = np.sqrt(np.mean((held - seen) ** 2)) / seen.std()
    return (
        f"{text}, and its mean from {seen.mean():.4g} to {held.mean():.4g}. Over all rows, the "
        f"root mean square change is {size:.2f} of its SD. Demand and costs use the held values."
    )
