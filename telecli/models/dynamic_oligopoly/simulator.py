"""Synthetic product panels: from the exactly solved game, or from given policies."""

from string import ascii_lowercase

import numpy as np
import pandas as pd

from telecli.errors import InputError
from telecli.models.blp import api as blp
from telecli.models.blp import spec as blp_spec
from telecli.models.blp.api import Demand, Formulas, bind_demand
from telecli.models.dynamic_oligopoly import basis as bases
from telecli.models.dynamic_oligopoly import histories
from telecli.models.dynamic_oligopoly.costs import COSTS, SD_OF
from telecli.models.dynamic_oligopoly.equilibrium import Game, solve
from telecli.models.dynamic_oligopoly.panel import Caps
from telecli.models.dynamic_oligopoly.problem import game_rules
from telecli.models.dynamic_oligopoly.rules import FIRM_TYPES, Primitives
from telecli.models.dynamic_oligopoly.spec import Config
from telecli.models.dynamic_oligopoly.terms import Layout, policy_terms
from telecli.models.dynamic_oligopoly.world import NO_RESIDUALS
from telecli.models.parameters import complete_vector, fixed_truth, named_values
from telecli.resources import require_memory
from telecli.results import Synthetic

REFERENCE = dict(zip(COSTS, (200.0, 80, 1500, 200, 1100, 300, 90, 80), strict=True)) | {
    "linear.const": 3.8,
    "linear.premium": 1.7,
    "linear.age": -1.2,
    "linear.prices": -0.01,
    "costs.const": 5.7,
    "costs.premium": 0.25,
    "transition.incumbent.premium.const": -2.2,
    "transition.incumbent.premium.median": 3.2,
    "transition.entrant.premium.const": -1.5,
    "transition.entrant.premium.median": 2.5,
}
# With ten entrants and four release slots, these keep about 20 firms and 150 devices on sale.
INTERCEPTS = {
    "entry.const": -2.44,
    "exit.const": -3.18,
    "release.const": -0.41,
    "discontinue.const": -1.52,
}
_NOTES = {
    "equilibrium": "The histories come from an exactly solved game, whose costs are known.",
    "policies": "The histories come from given policies, which are no equilibrium, so the dynamic "
    "costs are unknown and their estimates are meaningless.",
}


def source_note(config: Config) -> str:
    simulated = config.simulate and (config.synthetic or not config.data)
    return _NOTES[config.simulate.source] if config.simulate and simulated else ""


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    assert config.simulate
    sizes, exact = config.simulate, config.simulate.source == "equilibrium"
    size = config.spec.market_size
    if isinstance(size, str):
        raise InputError("the simulator needs a number here.", key="spec.market_size")
    industries = sizes.industries or (25 if exact else 1)
    rows = industries * sizes.periods * (9 if exact else 4 * sizes.firms * sizes.devices)
    require_memory(
        1e3 * (rows + industries * sizes.periods * sizes.agents), "these data", "simulate"
    )
    noise = blp_spec.Simulate(agents=sizes.agents, xi_sd=0.03, cost_sd=0.01, shifter_sd=0.03)
    static = bases.demand_config(config).model_copy(update={"simulate": noise})
    formulas = Formulas.of(static.spec)
    bases.check_terms(config, formulas)
    if not (formulas.priced and formulas.costs.terms):
        raise InputError("the simulator needs `prices` in demand, and cost terms.", key="spec")
    sample = _every_level(config)
    basis = bases.Basis.of(
        _bound(static, formulas, sample, rng)[0], bases.find_attributes(config, formulas, sample)
    )
    layout = Layout.of(basis.demand.layout.names, policy_terms(config.spec), basis.attributes)
    truth = _truth(config, layout, exact=exact)
    values = np.array([truth.get(name, 0.0) for name in layout.names])
    if exact:
        game, name = exact_game(config, truth), basis.attributes[0].name
        panel = histories.from_equilibrium(game, solve(game), name, industries, sizes.periods, rng)
    else:
        panel = _from_policies(config, basis, layout, values, np.full(industries, size), rng)
    if panel.empty:
        raise InputError("no firm survives at these values. Lower the exit rate.", key="parameters")
    market = (panel["industry_ids"] - 1) * sizes.periods + panel["period"]
    panel.insert(0, "market_ids", market.astype(str))
    demand, agents = _bound(static, formulas, panel.assign(prices=1.0), rng)
    demand_values = complete_vector(truth, demand.layout.names, "parameters")
    tables = {"products": blp.with_outcomes(static, demand, demand_values, panel, rng)}
    if exact:
        truth["entry_minus_scrap"] = truth["entry_cost.mean"] - truth["scrap_value.mean"]
    return Synthetic(
        tables | ({} if agents is None else {"agents": agents}), truth, _NOTES[sizes.source]
    )


def _bound(
    static: blp_spec.Config, formulas: Formulas, products: pd.DataFrame, rng: np.random.Generator
) -> tuple[Demand, pd.DataFrame | None]:
    agents, nodes = blp.draw_agents(static, formulas, products, rng)
    return bind_demand(static, formulas, products, agents, nodes, None), agents


def _every_level(config: Config) -> pd.DataFrame:
    """A made-up market that gives the formulas their columns. `firm` attributes are yes/no."""
    assert config.simulate
    levels = list(ascii_lowercase[: config.simulate.levels])
    columns = {
        name: levels if kind == "categorical" else np.arange(len(levels)) % 2
        for name, kind in config.spec.attributes.items()
    }
    return pd.DataFrame({"market_ids": ["1"] * len(levels), "prices": 1.0, "age": 0.0} | columns)


def _truth(config: Config, layout: Layout, *, exact: bool) -> dict[str, float]:
    names = np.array(layout.names)
    policies = set(names[np.r_[tuple(layout.policies)]].tolist())
    given = named_values(config.parameters, layout.names, "parameters") or REFERENCE
    fixed = fixed_truth(config, layout.names)
    known = dict.fromkeys(policies, 0.0) | INTERCEPTS | fixed | given
    wanted = [name for name in layout.names if name not in (policies if exact else COSTS)]
    return dict(zip(wanted, complete_vector(known, wanted, "parameters").tolist(), strict=True))


def exact_game(config: Config, truth: dict[str, float]) -> Game:
    spec = config.spec
    firms, devices = spec.max_firms or 3, spec.max_devices or 3
    limits = {
        "attributes": (list(spec.attributes.values()) == ["binary"], "one binary attribute"),
        "random": (spec.random is None, "plain logit demand"),
        "max_age": (spec.max_age in (None, 1), "`max_age: 1`"),
        "release_slots": (spec.release_slots in (None, 1), "one release slot"),
        "max_firms": (spec.max_firms in (1, 2, 3), "`max_firms` given, up to 3"),
        "max_devices": (spec.max_devices in (2, 3), "`max_devices` given, 2 or 3"),
        "potential_entrants": (spec.potential_entrants >= firms, "an entrant for each free place"),
    }
    for key, (holds, what) in limits.items():
        if not holds:
            cause = f"the exactly solved game has {what}. Change this, or use `source: policies`."
            raise InputError(cause, key=f"spec.{key}")
    if truth["linear.prices"] >= 0 or min(truth[name] for name in SD_OF.values()) <= 0:
        raise InputError(
            "the game needs a negative price slope and positive SDs.", key="parameters"
        )
    (name,) = spec.attributes
    utility, costs = (
        tuple(truth.get(f"{block}.{term}", 0.0) for term in ("const", name, "age"))
        for block in ("linear", "costs")
    )
    incumbent, entrant = (
        (truth[f"transition.{who}.{name}.const"], truth[f"transition.{who}.{name}.median"])
        for who in FIRM_TYPES
    )
    return Game(
        utility=utility,
        slope=truth["linear.prices"],
        costs=costs,
        log_costs=spec.cost_form == "log",
        incumbent=incumbent,
        entrant=entrant,
        theta=tuple(truth[name] for name in COSTS),
        market_size=float(spec.market_size),
        discount=spec.discount,
        max_firms=firms,
        max_devices=devices,
    )


def _from_policies(
    config: Config,
    basis: bases.Basis,
    layout: Layout,
    values: np.ndarray,
    sizes: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    assert config.simulate
    spec, start = config.spec, config.simulate
    room = spec.max_firms or 2 * start.firms, spec.max_devices or 3 * start.devices
    caps = Caps(*room, spec.release_slots or 4, spec.potential_entrants)
    believed = np.tile(values[layout.demand], (len(sizes), 1))
    markets = np.zeros(len(sizes), int)
    beliefs = basis.beliefs(believed, markets, sizes, config.estimation.simulation_agents)
    if not (beliefs.slopes < 0).all():
        raise InputError("every consumer must dislike higher prices.", key="parameters")
    primitives = Primitives(
        costs=basis.cost_coefficients(values[layout.demand]),
        residuals=NO_RESIDUALS,
        mean_markup=-1 / beliefs.slopes.mean(),
        max_age=np.float64(np.inf if spec.max_age is None else spec.max_age),
        discount=np.float64(spec.discount),
        transitions=layout.transition_coefficients(values),
        policies=layout.policy_coefficients(values),
    )
    rules = game_rules(config, basis, caps, 1)
    panel = histories.from_policies(rules, primitives, beliefs, start, start.periods, rng)
    labelled = (attribute for attribute in basis.attributes if attribute.levels)
    return panel.assign(**{a.name: np.array(a.levels)[panel[a.name].astype(int)] for a in labelled})
