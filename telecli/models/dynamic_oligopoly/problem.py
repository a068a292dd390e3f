"""Checks a config against its panel, and builds the demand problem and the game's arrays."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.data.schema import Column, Kind
from telecli.errors import InputError, suggestion
from telecli.models.blp import api as blp
from telecli.models.blp.api import Formulas
from telecli.models.blp.spec import Config as BlpConfig
from telecli.models.dynamic_oligopoly import basis as bases
from telecli.models.dynamic_oligopoly.basis import Basis
from telecli.models.dynamic_oligopoly.launch_values import with_steady_attributes
from telecli.models.dynamic_oligopoly.panel import Caps, Panel, build_panel, dated, spells
from telecli.models.dynamic_oligopoly.rules import AGE, NEGLIGIBLE, Rules
from telecli.models.dynamic_oligopoly.spec import Config, Learning
from telecli.models.dynamic_oligopoly.terms import Layout, policy_terms
from telecli.models.parameters import ParameterSettings

_COLUMN_KINDS: dict[str, Kind] = {"binary": "boolean", "continuous": "number"}


@dataclass(frozen=True)
class Problem:
    config: Config
    static: blp.Problem  # demand and marginal costs
    basis: Basis
    panel: Panel
    rules: Rules
    layout: Layout
    settings: ParameterSettings
    values: np.ndarray  # (N, attributes)
    sizes: np.ndarray  # of each market
    window: np.ndarray  # each state's beliefs: 0 without learning, -1 before the first window
    max_age: float

    @property
    def horizon(self) -> int:
        default = math.floor(math.log(NEGLIGIBLE) / math.log(self.config.spec.discount)) + 1
        return self.config.estimation.horizon or max(default, 2)

    @property
    def products(self) -> pd.DataFrame:
        return self.static.demand.products


def game_rules(config: Config, basis: Basis, caps: Caps, recorded_steps: int) -> Rules:
    return Rules(
        *caps,
        attributes=basis.attributes,
        policies=policy_terms(config.spec),
        log_costs=config.spec.cost_form == "log",
        ageing_costs=bool(basis.costs[:, AGE].any()),
        random=basis.random_columns,
        price_steps=config.estimation.price_steps,
        recorded_steps=recorded_steps,
    )


def build_problem(config: Config, inputs: Inputs) -> Problem:
    spec, static_config = config.spec, bases.demand_config(config)
    bases.check_terms(config, Formulas.of(static_config.spec, inputs))
    loaded = _read(config, static_config, inputs)
    products, lives = loaded.products, spells(loaded.products)
    age = products.get("age", products["period"] - lives["device_first"].to_numpy()).astype(float)
    max_age = float(age.max() if spec.max_age is None else spec.max_age)
    products = products.assign(age=np.minimum(age, max_age))
    _check_ages(products, lives, max_age, inputs)
    attributes = bases.find_attributes(config, loaded.formulas, products)
    products = with_steady_attributes(spec, attributes, products, lives, inputs)
    attributes = bases.find_attributes(config, loaded.formulas, products)  # holding can lose levels
    values = bases.attribute_values(attributes, products)
    static = blp.build_problem(static_config, inputs, loaded._replace(products=products))
    basis, market = Basis.of(static.demand, attributes), static.demand.padding.group
    panel = build_panel(spec, products, lives, market, values)
    windows, window = _windows(config, products, panel)
    longest = max(
        [
            np.bincount(panel.industry).max(),
            *(s.periods + 1 for s in config.counterfactuals.values()),
        ]
    )
    rules = game_rules(config, basis, panel.caps, int(longest))
    layout = Layout.of(static.settings.names, rules.policies, attributes)
    sizes = products[spec.market_size] if isinstance(spec.market_size, str) else spec.market_size
    return Problem(
        config,
        replace(static, windows=windows),
        basis,
        panel,
        rules,
        layout,
        ParameterSettings.of(config, layout.names),
        values,
        _by_market(sizes, products, market, inputs),
        window,
        max_age,
    )


def _check_ages(
    products: pd.DataFrame, lives: pd.DataFrame, max_age: float, inputs: Inputs
) -> None:
    """The simulation adds 1 a period, so ages in another unit would give other costs."""
    ordered = products.assign(device=lives["device"].to_numpy()).sort_values("period")
    expected = np.minimum(ordered.groupby("device")["age"].shift() + 1, max_age)
    cause = (
        "`age` must rise by 1 each period, up to `spec.max_age`. Convert it to periods. Without "
        "the column, products on sale in the first period would all count as new."
    )
    inputs.reject("products", (ordered["age"] - expected).abs() > 1e-6, cause, "age")


def _read(config: Config, static_config: BlpConfig, inputs: Inputs) -> blp.Loaded:
    spec, size = config.spec, config.spec.market_size
    extra = [Column(n, _COLUMN_KINDS.get(kind, "category")) for n, kind in spec.attributes.items()]
    if isinstance(size, str) and not inputs["products"].has(size):
        cause = f"give a number, or a column of the products: they have no `{size}`."
        raise InputError(cause, key="spec.market_size")
    if isinstance(size, str):
        extra.append(Column(size, above=0))
    loaded = blp.read(static_config, inputs, extra, derived=["age"], panel=True)
    products, agents = dated(loaded.products, loaded.agents, inputs)
    if "shares" not in products and "market_size" not in products:
        products["market_size"] = products[size] if isinstance(size, str) else size
    return blp.checked(static_config, inputs, loaded._replace(products=products, agents=agents))


def _by_market(
    sizes: pd.Series | float, products: pd.DataFrame, market: np.ndarray, inputs: Inputs
) -> np.ndarray:
    groups = pd.Series(sizes, products.index, float).groupby(market)
    uneven = groups.transform("max") > groups.transform("min") * (1 + 1e-9)
    inputs.reject(
        "products", uneven, "a market has more than one size. Give all its rows the same."
    )
    return groups.first().to_numpy()


def _windows(
    config: Config, products: pd.DataFrame, panel: Panel
) -> tuple[tuple[blp.Window, ...], np.ndarray]:
    """A window is named by its last market's id, or with several of those, by its period."""
    learning, period = config.spec.learning, products["period"].to_numpy()
    if learning == "none":
        return (), np.zeros(len(panel.period), int)
    labels = products.groupby("period")["window"]
    named = (labels.nunique() == 1).all()
    ends = labels.first() if named else labels.first().index.to_series().astype(str)
    if isinstance(learning, Learning):
        found = ends.index[
            (ends == learning.first)
            if learning.first in set(ends)
            else ends.index.astype(str) == learning.first
        ]
        if found.empty:
            cause = f"no period is called `{learning.first}`. {suggestion(learning.first, ends)}"
            raise InputError(cause, key="spec.learning.first")
        ends = ends[ends.index >= found[0]]
    windows = tuple(blp.Window(end, np.flatnonzero(period <= last)) for last, end in ends.items())
    return windows, np.searchsorted(ends.index, panel.period, side="right") - 1
