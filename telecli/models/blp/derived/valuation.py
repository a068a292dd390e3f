"""What each feature is worth in money, to a consumer with the mean taste for it and for price.

    worth_k = (mean taste for k) / -(mean slope of utility in price)

Unlike the mean of consumers' own ratios, this exists even if some price coefficients are near 0.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.design import Design
from telecli.engines.covariance import delta_method
from telecli.models.blp.pricing.demand import Demand
from telecli.results import Fit, Table, interval_columns


class _Sloped(NamedTuple):
    """Some functions of the P parameters."""

    values: np.ndarray  # (K,)
    jacobian: np.ndarray  # (K, P)


def valuation_tables(demand: Demand, fit: Fit) -> list[Table]:
    """The mean tastes, and the worth of each feature if utility falls with price."""
    features = _features(demand)
    values, jacobian = _mean_tastes(demand, fit.estimates, features)
    note = "Means over consumers and markets. That for `prices` is also a mean over products."
    columns = interval_columns(values, delta_method(jacobian, fit.covariance))
    frame = pd.DataFrame({"term": ["prices", *features], **columns})
    price_may_not_matter = columns["ci_low"][0] <= 0 <= columns["ci_high"][0]
    tables = [Table("mean_tastes", "Mean tastes", frame, note)]
    slope, by_slope = values[0], jacobian[0]
    if features and slope < 0:
        worth = values[1:] / -slope
        by_worth = (jacobian[1:] + np.outer(worth, by_slope)) / -slope
        columns = interval_columns(worth, delta_method(by_worth, fit.covariance))
        frame = pd.DataFrame({"term": features, **columns})
        note = "The mean taste for each term, over the mean utility of a unit of money."
        if price_may_not_matter:
            note += " That utility's interval includes 0, so these intervals are too narrow."
        title, keys = "Willingness to pay", ("term",)
        tables.append(
            Table("willingness_to_pay", title, frame, note, keys=keys, bootstrapped=("estimate",))
        )
    return tables


def _features(demand: Demand) -> list[str]:
    """The terms that have a mean taste, and can change while all others stay put."""
    lognormal = [
        n for n, sign in zip(demand.random.names, demand.layout.signs, strict=True) if sign
    ]
    excluded = {"const", *_tied(demand.linear, demand.random), *_tied(demand.random, demand.linear)}
    return [name for name in (*demand.linear.names, *lognormal) if name not in excluded]


def _tied(design: Design, other: Design) -> set[str]:
    """The columns that use the price, or share a variable with another term of either design."""
    names, others = np.array(design.names, object), np.array(other.names, object)
    tied = design.uses("prices")
    for variable in design.formula.variables:
        users = design.uses(variable)
        if not set(others[other.uses(variable)]) <= set(names[users]):
            tied |= users
    return set(names[tied]) | (set(names) - set(design.lone_names()))


def _mean_tastes(demand: Demand, parameters: np.ndarray, features: list[str]) -> _Sloped:
    """Utility's slope in price, followed by the taste for each feature."""
    layout, rows = demand.layout, []
    for design, at_prices in zip((demand.linear, demand.random), demand.price_designs, strict=True):
        # Each result is a weighted sum of the design's coefficients.
        weights = np.zeros((1 + len(features), len(design.names)))
        slopes = at_prices.derivative(demand.price_data, "prices", (len(demand.products),))
        weights[0, design.uses("prices")] = slopes.mean(axis=0)
        weights[1:] = np.equal.outer(np.array(features, object), np.array(design.names, object))
        rows.append(weights)
    of_linear, of_random = rows
    random = _mean_random_coefficients(demand, parameters)
    jacobian = of_random @ random.jacobian
    jacobian[:, layout.linear] += of_linear
    return _Sloped(of_linear @ parameters[layout.linear] + of_random @ random.values, jacobian)


def _mean_random_coefficients(demand: Demand, parameters: np.ndarray) -> _Sloped:
    """Less their part in mean utility. Every market counts alike."""
    layout, agents = demand.layout, demand.agents
    weights = agents.weights / agents.weights.sum(axis=1, keepdims=True) / len(agents.weights)
    nonlinear = layout.nonlinear_at(parameters)
    values = np.einsum("ti,tik->k", weights, nonlinear.tastes(agents.traits))
    slopes = np.einsum("ti,tip->p", weights, nonlinear.taste_slopes(agents.traits))
    jacobian = np.zeros((len(values), len(parameters)))
    jacobian[:, layout.tastes] = layout.selector.T * slopes
    return _Sloped(values, jacobian)
