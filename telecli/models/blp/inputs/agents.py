"""The consumers over whom shares are integrated: given in a table, built by a rule, or both."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.values import positions
from telecli.engines.blocks import Padding, ceil_div
from telecli.engines.draws import gauss_hermite, halton
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.blp.inputs.layout import Layout
from telecli.models.blp.spec import Integration, Spec
from telecli.resources import require_memory

FEW_DRAWS = 50
_KEY = "spec.integration"


class Agents(NamedTuple):
    weights: np.ndarray  # (T, I); 0 on padding
    traits: np.ndarray  # (T, I, P): the node, demographic or 1 that each taste parameter multiplies
    source: np.ndarray  # (T, I): positions in the agents table
    symmetric: bool  # whether turning a sigma's sign over changes nothing


class AgentRows(NamedTuple):
    market: np.ndarray
    weights: np.ndarray
    demographics: np.ndarray
    source: np.ndarray
    nodes: np.ndarray | None = None

    @classmethod
    def one_per_market(cls, n_markets: int) -> "AgentRows":
        markets = np.arange(n_markets)
        return cls(markets, np.ones(n_markets), np.zeros((n_markets, 0)), markets)

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        markets: tuple[str, ...],
        demographics: np.ndarray,
        nodes: list[str],
    ) -> "AgentRows":
        market = positions(frame["market_ids"], markets)
        weights = frame["weights"] if "weights" in frame else 1 / np.bincount(market)[market]
        given = frame[nodes].to_numpy(float) if nodes else None
        return cls(market, np.asarray(weights, float), demographics, np.arange(len(frame)), given)


def build_agents(rows: AgentRows, layout: Layout, spec: Spec, seed: int) -> Agents:
    dimensions, symmetric = int(layout.drawn.sum()), False
    nodes = rows.nodes
    if dimensions and nodes is not None:
        nodes = _given_nodes(nodes, layout, spec.nodes)
    elif dimensions:
        small = dimensions <= 2 and rows.demographics.shape[1] == 0
        rule = spec.integration or Integration(rule="gauss_hermite" if small else "halton")
        rows = _with_nodes(rows, dimensions, rule, seed, len(layout.term))
        nodes, symmetric = rows.nodes, rule.rule == "gauss_hermite"
    by_term = np.zeros((len(rows.market), len(layout.drawn)))
    if dimensions:
        by_term[:, layout.drawn] = nodes
    traits = np.ones((len(rows.market), len(layout.taste_list)))
    for position, taste in enumerate(layout.taste_list):
        if taste.node is not None:
            traits[:, position] = by_term[:, taste.node]
        elif taste.demographic is not None:
            traits[:, position] = rows.demographics[:, taste.demographic]
    pad = Padding.of(rows.market).pad
    return Agents(pad(rows.weights), pad(traits), pad(rows.source), symmetric)


def _given_nodes(nodes: np.ndarray, layout: Layout, rule: str | None) -> np.ndarray:
    """The table's columns for the nodes that are drawn."""
    by_term = np.flatnonzero(layout.drawn)
    in_order = np.arange(len(by_term))
    columns, given = by_term if rule == "by_term" else in_order, nodes.shape[1]
    if columns.max() >= given:
        raise InputError(
            f"the terms with a sigma need {columns.max() + 1} node columns, but the agents have "
            f"{given} node column(s). Add nodes, fix a sigma at 0, or give `spec.integration`.",
            key="spec.random",
        )
    if rule is None and given >= len(layout.drawn) and (by_term != in_order).any():
        warn(
            "Node columns go in order to the terms whose sigma is not fixed at 0. With a column "
            "for every term, pyblp gives column k to term k instead. Say `spec.nodes: by_term` "
            "for that, or `in_order` to confirm."
        )
    return nodes[:, columns]


def _with_nodes(
    rows: AgentRows, dimensions: int, rule: Integration, seed: int, width: int
) -> AgentRows:
    """Each agent is repeated: once for every grid point, or until its market has `size` draws."""
    grid, smallest = rule.rule == "gauss_hermite", int(np.bincount(rows.market).min())
    size = rule.size or (9 if grid else 500)
    if grid and not 2 <= size <= 200:
        raise InputError("give gauss_hermite 2 to 200 nodes per dimension.", key=f"{_KEY}.size")
    copies = float(size) ** min(dimensions, 60) if grid else ceil_div(size, smallest)
    require_memory(32.0 * copies * len(rows.market) * (width + 2), "this many nodes", _KEY)
    source = np.repeat(np.arange(len(rows.market)), int(copies))
    weights = rows.weights[source]
    if grid:
        nodes, masses = gauss_hermite(size, dimensions)
        nodes = np.tile(nodes, (len(rows.market), 1))
        weights = weights * np.tile(masses, len(rows.market))
    else:
        nodes, weights = _draws(rule.rule, rows.market[source], dimensions, seed), weights / copies
        if copies * smallest < FEW_DRAWS:
            warn(
                f"With {copies * smallest} draws a market, the objective and the estimates will "
                f"move with more draws. Raise `{_KEY}.size`."
            )
    return AgentRows(
        rows.market[source], weights, rows.demographics[source], rows.source[source], nodes
    )


def _draws(rule: str, market: np.ndarray, dimensions: int, seed: int) -> np.ndarray:
    """Every market takes its own stretch of one sequence."""
    if rule == "halton":
        from scipy.special import ndtri

        sequence = ndtri(halton(len(market), dimensions))
    else:
        sequence = np.random.default_rng(seed).normal(size=(len(market), dimensions))
    rank = np.argsort(np.argsort(market, kind="stable"))  # of each agent, sorted by market
    return sequence[rank]
