"""A demand system bound to its products and agents, and its markets at given parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from telecli.data.design import Design, build_design
from telecli.data.lineage import Lineage
from telecli.data.values import positions
from telecli.engines import bertrand
from telecli.engines.blocks import Padding
from telecli.engines.shards import map_on_cores
from telecli.errors import InputError
from telecli.labels import as_label, sorted_labels
from telecli.models.blp import economics
from telecli.models.blp.inputs.agents import AgentRows, Agents, build_agents
from telecli.models.blp.inputs.layout import Formulas, Layout, TermNames
from telecli.models.blp.pricing.conduct import Conduct, checked_conduct
from telecli.models.blp.spec import Config
from telecli.resources import require_memory

Result = TypeVar("Result")
# The elements of NumPy's largest temporary, unless one market needs more.
_FEWEST_ELEMENTS, _MOST_ELEMENTS = 2**17, 2**18
_ENOUGH_BLOCKS = 16  # to share among threads


@dataclass(frozen=True)
class Demand:
    products: pd.DataFrame
    markets: tuple[str, ...]
    padding: Padding
    linear: Design
    random: Design
    costs: Design
    nests: np.ndarray  # (N, H)
    agents: Agents
    layout: Layout
    conduct: Conduct

    @cached_property
    def x1(self) -> np.ndarray:
        return self.linear.matrix(self.products)

    @cached_property
    def x2(self) -> np.ndarray:
        return self.random.matrix(self.products)

    @cached_property
    def x3(self) -> np.ndarray:
        return self.costs.matrix(self.products)

    @property
    def designs(self) -> tuple[tuple[Design, np.ndarray], ...]:
        """The linear, random and cost terms, each with its matrix."""
        return (self.linear, self.x1), (self.random, self.x2), (self.costs, self.x3)

    @property
    def lineage(self) -> Lineage:
        return self.linear.formula.lineage

    @cached_property
    def term_lineage(self) -> Lineage:
        """The variables that utility reads. Others, such as instruments, need not follow a move."""
        read = [*self.linear.formula.variables, *self.random.formula.variables]
        used = (v for v in self.lineage.definitions if any(self.lineage.same(v, n) for n in read))
        return self.lineage.keeping(used)

    def uses(self, name: str) -> bool:
        return self.linear.formula.uses(name) or self.random.formula.uses(name)

    @property
    def firms(self) -> np.ndarray:
        return self.conduct.firms

    @property
    def shares(self) -> np.ndarray:
        return self.products["shares"].to_numpy(float)

    @cached_property
    def log_within_shares(self) -> np.ndarray:
        """(N, rhos): the log of each product's share of its nest, in the column of its rho."""
        shares = self.shares[:, None]
        of_nests = self.padding.pad(self.nests * shares).sum(axis=1)[self.padding.group]
        logs = np.log(shares / np.where(self.nests > 0, of_nests, shares))
        return logs @ self.layout.nest_rho.T

    @cached_property
    def price_designs(self) -> tuple[Design, Design]:
        return _price_terms(self.linear), _price_terms(self.random)

    @cached_property
    def price_data(self) -> dict[str, np.ndarray]:
        """The columns that terms with prices read."""
        names = {name for design in self.price_designs for name in design.formula.variables}
        return {
            name: self.products[name].to_numpy(float if name == "prices" else None)
            for name in names
        }

    @cached_property
    def priced(self) -> bool:
        return self.uses("prices")

    def with_products(self, products: pd.DataFrame) -> "Demand":
        return replace(self, products=products)

    def with_columns(self, **moved: np.ndarray) -> "Demand":
        """The variables that are built on these columns follow them."""
        following = self.term_lineage.following(self.products, moved)
        return self.with_products(self.products.assign(**following))

    def with_outside_share(self, outside: float) -> "Demand":
        inside = np.bincount(self.padding.group, self.shares)[self.padding.group]
        return self.with_products(self.products.assign(shares=self.shares / inside * (1 - outside)))

    def map_blocks(
        self,
        function: Callable[["Block"], Result],
        values: np.ndarray,
        delta: np.ndarray,
        present: np.ndarray | None = None,
    ) -> list[Result]:
        """`function` of the markets a few at a time, on all cores and in bounded memory."""
        padding, (n_markets, width) = self.padding, self.padding.shape
        rows, mask = padding.pad(np.arange(len(delta))), padding.mask
        on_sale = mask if present is None else padding.pad(present, False)
        depth = max(width, self.agents.weights.shape[1] * max(1, self.nests.shape[1]))
        elements = n_markets * width * depth // _ENOUGH_BLOCKS
        size = max(1, min(max(elements, _FEWEST_ELEMENTS), _MOST_ELEMENTS) // (width * depth))

        def on_block(first: int) -> Result:
            markets = slice(first, min(first + size, n_markets))
            used = slice(mask[markets].sum(axis=1).max())
            at = np.where(mask[markets], rows[markets], rows[markets, :1])[:, used]
            return function(Block(self, values, delta[at], markets, at, on_sale[markets, used]))

        firsts = range(0, n_markets, size)
        first = on_block(firsts[0])  # alone, to fill the caches that the threads share
        return [first, *map_on_cores(on_block, firsts[1:])]


def bind_demand(
    config: Config,
    formulas: Formulas,
    products: pd.DataFrame,
    agents: pd.DataFrame | None,
    nodes: list[str],
    nest_column: str | None,
) -> Demand:
    spec, markets = config.spec, tuple(products["market_ids"].unique().tolist())
    padding = Padding.of(positions(products["market_ids"], markets))
    linear = build_design(formulas.linear, products, constant_elsewhere=bool(spec.absorb))
    random, costs = (build_design(f, products) for f in (formulas.random, formulas.costs))
    rows, demographics = AgentRows.one_per_market(len(markets)), tuple[str, ...]()
    if agents is not None:
        design = build_design(formulas.demographics, agents, constant_elsewhere=True)
        rows = AgentRows.of(agents, markets, design.matrix(agents), nodes)
        demographics = design.names
    labels = sorted_labels(products[nest_column]) if nest_column else []
    require_memory(64.0 * len(products) * len(labels), "this many nests", "spec.nests")
    nests = np.zeros((len(products), len(labels)))
    if nest_column:
        nests[np.arange(len(nests)), positions(products[nest_column], labels)] = 1
    terms = TermNames(linear.names, random.names, demographics, costs.names)
    layout = Layout.of(spec, terms, labels, config.estimation.fixed)
    built = build_agents(rows, layout, spec, config.seed)
    width, depth = padding.shape[1], built.weights.shape[1] * max(1, len(labels))
    require_memory(100.0 * width * max(width, depth), "the largest market", "spec")
    conduct = _conduct(config, products)
    return Demand(products, markets, padding, linear, random, costs, nests, built, layout, conduct)


def _conduct(config: Config, products: pd.DataFrame) -> Conduct:
    weights, key = config.spec.profit_weights, "spec.profit_weights"
    if "firm_ids" in products:
        codes, firms = pd.factorize(products["firm_ids"])
        return checked_conduct(np.array([*map(as_label, firms)], object)[codes], weights, key)
    if weights:
        raise InputError("this needs to know who owns each product. Add `firm_ids`.", key=key)
    return Conduct(np.arange(len(products)))  # every product is its own firm


class Response(NamedTuple):
    """A block of markets at one set of prices."""

    delta: np.ndarray  # (B, J)
    choice: economics.Choice
    shares: np.ndarray  # (B, J)
    slopes: np.ndarray  # (B, I or 1, J): d utility / d own price
    jacobian: np.ndarray  # (B, J, J): [j, k] is d share_k / d price_j
    own: np.ndarray  # (B, J): the Jacobian's diagonal, less what crowds out other choices


class Block:
    """Some markets at fixed parameters. Padding repeats a real product, which is not `present`."""

    def __init__(
        self,
        demand: Demand,
        values: np.ndarray,
        delta: np.ndarray,
        markets: slice,
        rows: np.ndarray,
        present: np.ndarray,
    ) -> None:
        layout = demand.layout
        self.markets, self.rows, self.present = markets, rows, present
        self.weights, self.nests = demand.agents.weights[markets], demand.nests[rows]
        nonlinear = layout.nonlinear_at(values)
        self.rho, self.firms = nonlinear.rho, demand.firms[rows]
        self.ownership = demand.conduct.matrix(rows, present)
        self.prices = demand.price_data["prices"][rows] if demand.priced else np.zeros(rows.shape)
        tastes = nonlinear.tastes(demand.agents.traits[markets])
        in_linear, in_random = demand.linear.uses("prices"), demand.random.uses("prices")
        self._designs, self._lineage = demand.price_designs, demand.term_lineage
        self._data = {name: column[rows] for name, column in demand.price_data.items()}
        self._alpha, self._price_tastes = values[layout.linear][in_linear], tastes[..., in_random]
        self._rest = delta - demand.x1[rows[..., None], np.flatnonzero(in_linear)] @ self._alpha
        self._mu = _utilities(tastes[..., ~in_random], demand.x2[rows][..., ~in_random])

    def respond(self, prices: np.ndarray | None = None) -> Response:
        """Only the terms that use prices are computed again; by default at the observed ones."""
        data = self._data
        if prices is not None:
            data = data | self._lineage.following(data, {"prices": prices})
        x1, x2 = (design.matrix(data, shape=self.rows.shape) for design in self._designs)
        dx1, dx2 = (design.derivative(data, "prices", self.rows.shape) for design in self._designs)
        delta = self._rest + x1 @ self._alpha
        utility, slopes = delta[:, None] + self._mu, (dx1 @ self._alpha)[:, None]
        if x2.shape[-1]:
            utility = utility + _utilities(self._price_tastes, x2)
            slopes = slopes + _utilities(self._price_tastes, dx2)
        choice = economics.choose(utility, self.present, self.nests, self.rho)
        jacobian, own = economics.share_jacobian(choice, self.weights, slopes, self.nests, self.rho)
        shares = economics.market_shares(choice, self.weights)
        return Response(delta, choice, shares, slopes, jacobian, own)

    def markups(self, response: Response) -> np.ndarray:
        return bertrand.markups(response.shares, response.jacobian, self.ownership)

    def store(self, target: np.ndarray, values: np.ndarray) -> None:
        """Write (B, J) values into an array with a row per product."""
        target[self.rows[self.present]] = values[self.present]


def _utilities(tastes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(B, I, J), with the agents adjacent in memory, which speeds up sums over products."""
    by_term = economics.transposed(tastes)
    is_outer = x.shape[-1] == 1  # BLAS is slow at those
    return np.asarray(economics.transposed(x * by_term if is_outer else x @ by_term))


def _price_terms(design: Design) -> Design:
    """The columns that use prices, as a design of their own."""
    kept = np.flatnonzero(design.uses("prices"))
    formula = design.formula
    terms = tuple(t for t in formula.terms if any(formula.uses("prices", f) for f in t))
    factors = {factor.name for term in terms for factor in term}
    return Design(
        replace(formula, terms=terms),
        tuple(design.names[n] for n in kept),
        tuple(design.parts[n] for n in kept),
        {name: levels for name, levels in design.levels.items() if name in factors},
    )


def implied_markups(demand: Demand, values: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """Step 6 of the paper's procedure: the markups at which observed prices are best replies."""
    markups = np.empty(len(delta))
    demand.map_blocks(lambda b: b.store(markups, b.markups(b.respond())), values, delta)
    return markups
