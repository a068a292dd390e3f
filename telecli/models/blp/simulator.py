"""Synthetic markets at Bertrand prices, with instruments that are valid by construction."""

import numpy as np
import pandas as pd

from telecli.data.collinearity import collinear_sets
from telecli.errors import InputError, listing
from telecli.models.blp import smartphones
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.inputs.instruments import build_instruments
from telecli.models.blp.inputs.layout import Formulas
from telecli.models.blp.inputs.reading import as_labels
from telecli.models.blp.pricing.demand import Demand, bind_demand
from telecli.models.blp.pricing.equilibrium import solve_prices
from telecli.models.blp.spec import Config, Simulate, Variable
from telecli.models.parameters import complete_vector, fixed_truth, named_values
from telecli.resources import require_memory
from telecli.results import Synthetic

MOST_QUARTERS = 200  # more markets are numbered instead


def for_monte_carlo(config: Config) -> Config:
    """Targets and survey values belong to one data set, and would not be drawn again with it."""
    evidence = {
        "estimation.calibrate": config.estimation.calibrate,
        "spec.micro": config.spec.micro,
    }
    for key in filter(evidence.get, evidence):
        cause = "these values are not simulated, so replications would say nothing. Remove them."
        raise InputError(cause, key=key)
    return config


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    assert config.simulate
    spec, sizes, formulas = config.spec, config.simulate, Formulas.of(config.spec)
    if not formulas.priced:
        raise InputError("the simulator needs a term that uses `prices`.", key="spec.linear")
    if spec.inside_shares:
        cause = "simulated shares are of all potential consumers. Remove this key."
        raise InputError(cause, key="spec.inside_shares")
    require_memory(1e3 * sizes.markets * (sizes.products + sizes.agents), "these data", "simulate")
    products = _products(config, formulas, rng)
    agents, nodes = draw_agents(config, formulas, products, rng)
    nested, nests = products, None
    if spec.nests:
        nested, nests = products.assign(nesting_ids=as_labels(products[spec.nests])), "nesting_ids"
    demand = bind_demand(config, formulas, nested, agents, nodes, nests)
    names = demand.layout.names
    given = named_values(config.parameters, names, "parameters")
    given = fixed_truth(config, names) | given
    known = given if config.parameters else smartphones.PARAMETERS | given
    values = complete_vector(known, names, "parameters")
    products = with_outcomes(config, demand, values, products, rng)
    tables = {"products": products} | ({} if agents is None else {"agents": agents})
    note = "Firms set Bertrand prices at the config's parameters."
    return Synthetic(tables, dict(zip(names, map(float, values), strict=True)), note)


def _draw(
    names: list[str],
    sizes: Simulate,
    launch: np.ndarray,
    rng: np.random.Generator,
    tilt: np.ndarray,
) -> dict[str, np.ndarray]:
    """`tilt`, from -1 to 1, moves a distribution, so that demographics differ between markets."""
    columns, uniforms, taken = {}, dict[str, np.ndarray](), dict[str, float]()
    for name in names:
        variable = (smartphones.VARIABLES | sizes.variables).get(name, Variable())
        group = variable.group or f"own {name}"
        fresh = rng.random(len(launch)) ** np.exp(rng.choice([-1, 1]) * tilt)
        u = uniforms.setdefault(group, fresh)  # variables of one group share a draw
        if variable.share is None:
            values = variable.low + (variable.high - variable.low) * u
        else:
            low = taken.get(group, 0.0)
            taken[group] = low + variable.share
            values = ((low <= u) & (u < taken[group])).astype(int)
        available = launch + 1 >= min(variable.since, sizes.markets // 2 + 1)
        columns[name] = np.where(available, values, 0)
    return columns


def _products(config: Config, formulas: Formulas, rng: np.random.Generator) -> pd.DataFrame:
    """Each firm fills some slots, and now and then replaces the product in one."""
    assert config.simulate
    spec, sizes = config.spec, config.simulate
    shape = (sizes.markets, sizes.products)
    market, slot = np.indices(shape)
    replaced = rng.random(shape) < sizes.turnover
    launch = np.maximum.accumulate(np.where(replaced, market, 0))
    on_sale = (rng.random(shape) < sizes.presence) | (slot < 2)
    market, slot, launch = market[on_sale], slot[on_sale], launch[on_sale]
    codes, product = np.unique(launch * sizes.products + slot, return_inverse=True)
    firm = 1 + np.floor(sizes.firms * ((slot + 0.5) / sizes.products) ** 1.5).astype(int)
    labels = [
        f"{2007 + t // 4}Q{t % 4 + 1}" if sizes.markets <= MOST_QUARTERS else str(t + 1)
        for t in range(sizes.markets)
    ]
    frame = pd.DataFrame({"market_ids": np.array(labels)[market], "product_ids": product + 1})
    frame = frame.assign(firm_ids=firm, prices=1.0)
    used = dict.fromkeys([*formulas.linear.variables, *formulas.random.variables])
    if "tsr" in (*used, *formulas.costs.variables):
        frame["tsr"] = market - launch
    lasting = [name for name in used if name not in frame and name != spec.nests]
    drawn = _draw(lasting, sizes, codes // sizes.products, rng, np.zeros(len(codes)))
    frame = frame.assign(**{name: values[product] for name, values in drawn.items()})
    passing = [name for name in formulas.costs.variables if name not in frame]
    frame = frame.assign(**_draw(passing, sizes, launch, rng, np.zeros(len(frame))))
    windows = config.estimation.windows
    if windows and windows.by not in frame:
        frame[windows.by] = market + 1
    if spec.nests and spec.nests not in frame:
        frame[spec.nests] = rng.integers(sizes.nests, size=len(codes))[product]
    for name in [*spec.absorb, spec.cluster, *config.report.shares_by]:
        if name and name not in frame:
            frame[name] = slot + 1
    return frame


def draw_agents(
    config: Config, formulas: Formulas, products: pd.DataFrame, rng: np.random.Generator
) -> tuple[pd.DataFrame | None, list[str]]:
    assert config.simulate
    sizes, markets = config.simulate, products["market_ids"].unique()
    if not formulas.random.terms or (config.spec.integration and not formulas.demographics.terms):
        return None, []
    frame = pd.DataFrame({"market_ids": np.repeat(markets, sizes.agents)})
    frame["weights"] = 1 / sizes.agents
    count = 0 if config.spec.integration else len(formulas.random.terms)
    nodes = {f"nodes{k}": rng.normal(size=len(frame)) for k in range(count)}
    demographics: dict[str, np.ndarray] = {}
    for name in formulas.demographics.variables:
        tilt = np.repeat(rng.uniform(-1, 1, len(markets)), sizes.agents)
        demographics |= _draw([name], sizes, np.full(len(frame), sizes.markets), rng, tilt)
    return frame.assign(**nodes, **demographics), list(nodes)


def with_outcomes(
    config: Config,
    demand: Demand,
    values: np.ndarray,
    products: pd.DataFrame,
    rng: np.random.Generator,
) -> pd.DataFrame:
    assert config.simulate
    sizes, layout = config.simulate, demand.layout
    xi, noise, shifter = rng.normal(size=(3, len(products)))
    shifter, omega = sizes.shifter_sd * shifter, sizes.cost_sd * (xi + np.sqrt(3) * noise) / 2
    systematic = demand.x3 @ values[layout.costs]
    if demand.costs.names and config.spec.cost_form == "linear":
        level = abs(systematic).mean()
        expected, costs = systematic + level * shifter, systematic + level * (shifter + omega)
    else:
        if not demand.costs.names:  # a cost of twice a small firm's markup
            zeros = np.zeros(len(xi))
            slope = np.mean(demand.map_blocks(lambda b: b.respond().slopes.mean(), values, zeros))
            systematic = systematic + np.log(2 / max(abs(slope), 1e-12))
        expected, costs = np.exp(systematic + shifter), np.exp(systematic + shifter + omega)
    start = demand.with_products(demand.products.assign(prices=1.2 * abs(costs)))
    found = solve_prices(start, values, start.x1 @ values[layout.linear] + sizes.xi_sd * xi, costs)
    if not found.converged.all() or not (found.shares > 0).all():
        markets = listing(np.array(demand.markets)[~found.converged], most=3)
        raise InputError(
            f"these values give no Bertrand prices with positive sales {markets}. Make every "
            "consumer dislike higher prices, and keep utilities within about 30 of 0.",
            key="parameters",
        )
    products = products.assign(prices=found.prices, shares=found.shares)
    if sizes.market_size:
        products = products.assign(
            quantity=found.shares * sizes.market_size, market_size=sizes.market_size
        )
    at_cost = demand.with_products(demand.products.assign(prices=abs(expected)))
    return products.assign(**_instruments(config, at_cost, values, shifter))


def _instruments(
    config: Config, at_cost: Demand, values: np.ndarray, shifter: np.ndarray
) -> dict[str, np.ndarray]:
    """Functions of what is exogenous: characteristics, expected costs and mean demographics."""
    plain = not (at_cost.random.names or at_cost.nests.size or config.estimation.supply == "joint")
    if plain and at_cost.linear.uses("prices").sum() == 1:
        return {"demand_instruments0": shifter}
    layout, padding, agents = at_cost.layout, at_cost.padding, at_cost.agents
    in_price, x2 = at_cost.linear.uses("prices"), at_cost.x2
    quality = np.exp(at_cost.x1 @ values[layout.linear] / 2)[:, None]
    means = np.einsum("ti,tip->tp", agents.weights, agents.traits)[padding.group]
    in_nest = padding.pad(at_cost.nests).sum(axis=1)[padding.group] * at_cost.nests
    rivalry = [
        *build_instruments("quadratic", x2, padding, at_cost.firms),
        *build_instruments("blp", quality, padding, at_cost.firms),
    ]
    shifted = [shifter, at_cost.x1[:, in_price], x2**2, means * x2[:, layout.term], *rivalry]
    effects = [pd.factorize(at_cost.products[name])[0] for name in config.spec.absorb]
    candidates = [*shifted, in_nest @ layout.nest_rho.T]
    columns = _independent("demand", at_cost.x1[:, ~in_price], candidates, effects)
    if config.estimation.supply == "joint":
        # The firm's own cost shifter is part of its cost residual, so only rivals' may be used.
        rivals = build_instruments("blp", quality, padding, at_cost.firms)
        columns |= _independent("supply", at_cost.x3, [at_cost.x1[:, ~in_price], *rivals], [])
    return columns


def _independent(
    side: str, included: np.ndarray, candidates: list[np.ndarray], effects: list[np.ndarray]
) -> dict[str, np.ndarray]:
    raw = np.column_stack([included, *candidates])
    sets = collinear_sets(absorb(raw, effects), np.linalg.norm(raw, axis=0))
    kept = sorted(set(range(included.shape[1], raw.shape[1])) - {members[-1] for members in sets})
    return {f"{side}_instruments{n}": raw[:, column] for n, column in enumerate(kept)}
