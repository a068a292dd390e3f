"""The consumers over whom shares are integrated: given in a table, built by a rule, or both."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.engines.blocks import Padding
from telecli.engines.draws import gauss_hermite, halton
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.blp.inputs.layout import Layout
from telecli.models.blp.spec import Integration
from telecli.resources import require_memory

FEW_DRAWS = 50
_KEY = "spec.integration"


class Agents(NamedTuple):
    weights: np.ndarray  # (T, I); 0 on padding
    traits: np.ndarray  # (T, I, P): the node or demographic that each sigma and pi multiplies
    symmetric: bool = False  # whether turning a sigma's sign over changes nothing


class AgentRows(NamedTuple):
    market: np.ndarray
    weights: np.ndarray
    demographics: np.ndarray
    nodes: np.ndarray | None = None

    @classmethod
    def one_per_market(cls, n_markets: int) -> "AgentRows":
        return cls(np.arange(n_markets), np.ones(n_markets), np.zeros((n_markets, 0)))

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        markets: tuple[str, ...],
        demographics: np.ndarray,
        nodes: list[str],
    ) -> "AgentRows":
        market = pd.Index(markets).get_indexer(frame["market_ids"])
        weights = frame["weights"] if "weights" in frame else 1 / np.bincount(market)[market]
        given = frame[nodes].to_numpy(float) if nodes else None
        return cls(market, np.asarray(weights, float), demographics, given)


def build_agents(rows: AgentRows, layout: Layout, rule: Integration | None, seed: int) -> Agents:
    dimensions, symmetric = int(layout.drawn.sum()), False
    if dimensions and rows.nodes is None:
        small = dimensions <= 2 and rows.demographics.shape[1] == 0
        rule = rule or Integration(rule="gauss_hermite" if small else "halton")
        rows = _with_nodes(rows, dimensions, rule, seed, len(layout.term))
        symmetric = rule.rule == "gauss_hermite"
    nodes = np.zeros((len(rows.market), len(layout.drawn)))
    if rows.nodes is not None:
        if rows.nodes.shape[1] < dimensions:
            raise InputError(
                f"{dimensions} terms have a sigma, but the agents have {rows.nodes.shape[1]} node "
                "column(s). Add nodes, fix a sigma at 0, or give `spec.integration`.",
                key="spec.random",
            )
        nodes[:, layout.drawn] = rows.nodes[:, :dimensions]
    traits = np.column_stack([nodes, rows.demographics[:, layout.demographic]])
    padding = Padding.of(rows.market)
    return Agents(padding.pad(rows.weights), padding.pad(traits), symmetric)


def _with_nodes(
    rows: AgentRows, dimensions: int, rule: Integration, seed: int, width: int
) -> AgentRows:
    """Each agent is repeated: once for every grid point, or until its market has `size` draws."""
    grid, smallest = rule.rule == "gauss_hermite", int(np.bincount(rows.market).min())
    size = rule.size or (9 if grid else 500)
    if grid and not 2 <= size <= 200:
        raise InputError("give gauss_hermite 2 to 200 nodes per dimension.", key=f"{_KEY}.size")
    copies = float(size) ** min(dimensions, 60) if grid else -(-size // smallest)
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
    return AgentRows(rows.market[source], weights, rows.demographics[source], nodes)


def _draws(rule: str, market: np.ndarray, dimensions: int, seed: int) -> np.ndarray:
    """Every market takes its own stretch of one sequence."""
    if rule == "halton":
        from scipy.special import ndtri

        sequence = ndtri(halton(len(market), dimensions))
    else:
        sequence = np.random.default_rng(seed).normal(size=(len(market), dimensions))
    return sequence[np.argsort(np.argsort(market, kind="stable"))]
