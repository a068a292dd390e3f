"""The config of `blp`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config import base
from telecli.config.base import FormulaText, Label, Labels, ScenarioName, Section
from telecli.config.scenario import Change, ChangeScenario, Where
from telecli.models.blp.evidence import Survey, Target

DEFAULT_ENDOGENOUS = ["prices"]


def _weights_kind(value: Any) -> str:
    return "<by firm>" if isinstance(value, dict) else "<for all>"


_Weight = Annotated[float, Field(ge=0, le=1)]
ProfitWeights = Annotated[
    Annotated[dict[Label, dict[Label, _Weight]], Tag("<by firm>")]
    | Annotated[_Weight, Tag("<for all>")],
    Discriminator(_weights_kind),
]
Distribution = Literal["normal", "lognormal", "negative_lognormal"]


class Instruments(Section):
    demand: FormulaText | None = None
    """Excluded instruments; by default the columns demand_instruments0, ..."""
    supply: FormulaText | None = None
    """By default the columns supply_instruments0, ..."""
    build: Literal["blp", "differentiation", "quadratic"] | None = None
    """Add instruments made from the exogenous characteristics of a market's other products."""
    optimal: bool = False
    """Estimate again, with feasible optimal instruments made from the first estimates."""


class Integration(Section):
    rule: Literal["gauss_hermite", "halton", "monte_carlo"] = "halton"
    size: int | None = Field(None, ge=1, le=1_000_000)
    """Nodes per dimension for gauss_hermite (9); otherwise draws per market (500)."""


class DemandSpec(Section):
    linear: FormulaText = "1 + prices"
    """The terms of mean utility."""
    endogenous: Labels = Field(DEFAULT_ENDOGENOUS)
    """Terms that use these columns need instruments; the others instrument themselves."""
    random: FormulaText | None = None
    """The terms whose coefficients vary over consumers."""
    demographics: FormulaText | None = None
    """Terms of the agents table. There is never an intercept."""
    interactions: dict[Label, Labels] | None = None
    """Random term: the demographic terms that move its coefficient. By default all."""
    costs: FormulaText | None = None
    """The terms of marginal cost."""
    cost_form: Literal["linear", "log"] = "linear"
    cost_floor: float | None = None
    """Implied costs below this are raised to it in the cost equation."""
    cluster: Label | None = None
    """Clusters the weight matrix, the standard errors and the bootstrap."""
    instruments: Instruments = Field(default_factory=Instruments)
    integration: Integration | None = None
    """Makes the taste draws, when the agents table has no nodes."""
    nodes: Literal["in_order", "by_term"] | None = None
    """Whether node columns skip a sigma that is fixed at 0 (`in_order`, the default) or not."""


class Spec(DemandSpec):
    absorb: Labels = Field(default_factory=list)
    """Columns whose fixed effects are absorbed from mean utility."""
    nests: Literal[False] | Label | None = Field(None, union_mode="left_to_right")
    """A column; by default nesting_ids if there is one. `false` ignores that column."""
    rho_per_nest: bool = False
    inside_shares: bool = False
    """Shares, or quantities, are rescaled to sum to 1 - outside_share in each market."""
    profit_weights: ProfitWeights = 0.0
    """Firm: {rival: the weight on its profit}; or one weight for all rivals."""
    distributions: dict[Label, Distribution] = Field(default_factory=dict)
    """Random term: the distribution of its coefficient. By default normal."""
    correlated: Labels = Field(default_factory=list)
    """The random terms whose coefficients are correlated."""
    micro: dict[Label, Survey] = Field(default_factory=dict)
    """Surveys, by name."""


class Windows(Section):
    by: Label = "market_ids"
    """The column that orders markets in time."""
    first: Label | None = None
    """The end of the first window; every later period ends another."""
    ends: Labels | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.first is None) == (self.ends is None):
            raise ValueError("give either `first` or `ends`")
        return self


class DemandEstimation(base.Estimation):
    steps: int = Field(2, ge=1, le=2)
    initial_update: bool = False
    """Also update the weight matrix at the starting values."""
    supply: Literal["joint", "sequential"] | None = None
    """By default joint if there are supply instruments."""
    starts: int = Field(1, ge=1, le=1000)
    tolerance: float = Field(1e-14, gt=0, le=1e-4)
    """Stop when a full step would gain less than this times (1 + objective)."""
    max_iterations: int = Field(500, ge=0)
    inversion_tolerance: float = Field(1e-13, gt=0, le=1e-10)
    inversion_max_iterations: int = Field(2000, ge=1, le=1_000_000)


class Estimation(DemandEstimation):
    windows: Windows | None = None
    least_squares: bool = False
    """Fit a plain or nested logit with no instruments, which biases the estimates."""
    calibrate: dict[Label, Target] | None = Field(None, min_length=1)
    """Targets, by name, that set the parameters in place of GMM."""


class Variable(Section):
    """Uniform between `low` and `high`, or with `share` 1 that often and else 0."""

    low: float = 0.1
    high: float = 2.0
    share: float | None = Field(None, gt=0, lt=1)
    since: int = Field(1, ge=1)
    """Products launched before this market have 0."""
    group: Label | None = None
    """Yes/no variables of one group exclude each other."""


class Simulate(Section):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    markets: int = Field(31, ge=1, le=1_000_000)
    products: int = Field(30, ge=2, le=10_000)
    """The most on sale in one market."""
    firms: int = Field(6, ge=1, le=10_000)
    presence: float = Field(0.85, ge=0.1, le=1)
    """The chance that a product is on sale in a market."""
    turnover: float = Field(0.25, ge=0, le=1)
    """The chance that a product is replaced between markets."""
    agents: int = Field(100, ge=1, le=1_000_000)
    nests: int = Field(3, ge=2, le=100)
    market_size: float | None = Field(None, gt=0)
    """Write quantities as well as shares."""
    variables: dict[str, Variable] = Field(default_factory=dict)
    """How characteristics and demographics are drawn. `tsr` is always time since release."""
    xi_sd: float = Field(0.3, ge=0, le=5)
    cost_sd: float = Field(0.05, ge=0, le=1)
    """Of the unobserved cost shock, relative to cost; it is correlated 0.5 with xi."""
    shifter_sd: float = Field(0.15, gt=0, le=1)
    """Of the observed cost shifter, demand_instruments0, relative to cost."""


class Tax(Section):
    """The seller keeps price / (1 + rate) - per_unit."""

    per_unit: float = 0.0
    rate: float = Field(0.0, gt=-1)


class Step(ChangeScenario):
    change: dict[str, Change] = Field(min_length=1)


class NewProduct(Section):
    like: Where = Field(min_length=1)
    """The row to copy, at most one in each market."""
    change: dict[str, Change] = Field(default_factory=dict)


class Scenario(ChangeScenario):
    changes: list[Step] = Field(default_factory=list)
    """Further changes, each with its own `where`, applied in order."""
    add: dict[Label, NewProduct] = Field(default_factory=dict)
    """New products, by name."""
    profit_weights: ProfitWeights | None = None
    """These replace the spec's, and name the firms as they are after `merge`."""
    merge: list[Labels] = Field(default_factory=list)
    """Lists of firms; each becomes its first."""
    remove: Where = Field(default_factory=dict)
    """The products that are withdrawn."""
    tax: Tax | None = None
    """Levied on the rows that `where` selects."""
    hold: Where = Field(default_factory=dict)
    """The products whose sellers do not reprice."""
    equilibrium: bool = True
    """Whether prices that are not set by hand, or held, are chosen again."""


class Report(base.Report):
    pairwise: bool = True
    """Write the elasticity and diversion of every pair of products in every market."""
    shares_by: Labels = Field(default_factory=list)
    """Columns by which sales and shares are drawn, besides firm_ids."""
    pass_through: bool = False
    """Write how each price responds to each cost in its market."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
    report: Report = Field(default_factory=Report)

    def conditions(self) -> list[Where]:
        """Every selection of products that the config makes."""
        conditions = []
        for scenario in self.counterfactuals.values():
            conditions += [scenario.where, scenario.remove, scenario.hold]
            conditions += [step.where for step in scenario.changes]
            conditions += [product.like for product in scenario.add.values()]
        for target in (self.estimation.calibrate or {}).values():
            conditions += [w for w in (target.where, target.to) if isinstance(w, dict)]
        return conditions

    @property
    def uses_instruments(self) -> bool:
        return not (self.estimation.calibrate or self.estimation.least_squares)

    @property
    def initial_update(self) -> bool:
        """Micro moments have no natural first weight, so they force it."""
        return self.estimation.initial_update or bool(self.spec.micro)
