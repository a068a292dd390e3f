"""The config of `dynamic_oligopoly`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config import base
from telecli.config.base import FormulaText, Label, Labels, ScenarioName, Section
from telecli.config.scenario import Change, Where
from telecli.models.blp import spec as blp
from telecli.models.dynamic_oligopoly.rules import KINDS

_MOVES_POLICIES = (
    *("change", "where", "tax", "set", "parameters", "costs", "conduct", "spec", "subsidy"),
    *("discount", "potential_entrants", "market_size", "max_firms", "max_devices", "release_slots"),
    *("release_cost", "entry_cost", "scrap_value", "fixed_cost", "linear", "sigma", "transition"),
)


def _shape(value: Any) -> str:
    return "<block>" if isinstance(value, dict | Section) else "<word>"


class Learning(Section):
    first: Label
    """The market, or the period, that ends the first window."""


class Policies(Section):
    """A formula of features for each decision. One left out is `linear`."""

    entry: FormulaText | None = None
    exit: FormulaText | None = None
    release: FormulaText | None = None
    discontinue: FormulaText | None = None


class Spec(blp.DemandSpec):
    costs: FormulaText = "1"
    """The terms of marginal cost."""
    discount: float = Field(gt=0, lt=1)
    """Per period. It is never estimated."""
    market_size: Annotated[float, Field(gt=0)] | Label = Field(
        "market_size", union_mode="left_to_right"
    )
    """A number or a column. Dynamic costs come out in the unit of price times this one."""
    attributes: dict[Label, Literal["binary", "continuous", "categorical", "firm"]] = Field(
        default_factory=dict
    )
    """How each attribute of a new product is drawn. `firm` is copied within a firm."""
    hold_attributes: bool = False
    """Keep each product's attributes at their launch values, where the table has them change."""
    max_age: int | None = Field(None, ge=0)
    """Age stops here; by default at the largest seen."""
    residuals: Literal["persistent", "zero"] = "persistent"
    """Whether firms expect a product to keep its demand and cost residuals."""
    learning: Annotated[
        Annotated[Literal["expanding", "none"], Tag("<word>")]
        | Annotated[Learning, Tag("<block>")],
        Discriminator(_shape),
    ] = "expanding"
    """Whether firms know demand, or estimate it from the periods so far."""
    max_firms: int | None = Field(None, ge=1, le=1000)
    """By default 1.5 times the most seen."""
    max_devices: int | None = Field(None, ge=1, le=1000)
    """Per firm; by default 1.5 times the most seen."""
    release_slots: int | None = Field(None, ge=1, le=100)
    """By default the most releases seen by a firm in a period."""
    potential_entrants: int = Field(10, ge=1, le=1000)
    policies: Annotated[
        Annotated[Literal["linear", "quadratic", "full", "paper"], Tag("<word>")]
        | Annotated[Policies, Tag("<block>")],
        Discriminator(_shape),
    ] = "linear"
    observed_rates: list[Literal["entry", "exit"]] = Field(default_factory=list)
    """Decisions that happen at their observed rate in every state. Their costs are left blank."""

    @property
    def chosen_kinds(self) -> tuple[str, ...]:
        """The decisions that firms take on their gains."""
        return tuple(kind for kind in KINDS if kind not in self.observed_rates)


class Estimation(blp.DemandEstimation):
    method: Literal["moments", "corrected", "bbl"] = "moments"
    alternatives: Literal["perturb", "opposite"] = "perturb"
    """The policies that `bbl` compares with the fitted one."""
    decisions: int = Field(1000, ge=10, le=10_000_000)
    """The most observed decisions of each kind to simulate from."""
    paths: int = Field(4, ge=2, le=100_000)
    """For each decision."""
    horizon: int | None = Field(None, ge=2, le=10_000)
    """Periods simulated; by default until the discount factor falls below 0.005."""
    simulation_agents: int = Field(16, ge=2, le=10_000)
    """Consumers in simulated periods, with random coefficients."""
    price_steps: int = Field(4, ge=1, le=200)
    """Steps towards Bertrand prices in simulated periods, with random coefficients."""
    inequalities: int = Field(256, ge=10, le=1_000_000)
    """Perturbed policies, for `bbl`."""
    inequality_paths: int = Field(64, ge=1, le=100_000)


class Simulate(Section):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    source: Literal["equilibrium", "policies"] = "equilibrium"
    """Solve a small game exactly, or run an industry of any size from given policies."""
    industries: int | None = Field(None, ge=1, le=1_000_000)
    """By default 25 from `equilibrium` and 1 from `policies`."""
    periods: int = Field(31, ge=2, le=10_000)
    firms: int = Field(20, ge=1, le=600)
    """At the start, from `policies`."""
    devices: int = Field(7, ge=1, le=300)
    """Of each firm at the start, from `policies`."""
    levels: int = Field(3, ge=2, le=26)
    """Of each categorical attribute: a, b, ..."""
    agents: int = Field(16, ge=1, le=100_000)


class Deviation(Section):
    """Added to one firm's log-odds for good. Its rivals do not know."""

    firm_ids: Labels = Field(min_length=1, max_length=1)
    release: float = 0.0
    exit: float = 0.0
    discontinue: float = 0.0


class Lasting(Section):
    """An unforeseen and permanent change, after which the game is solved again."""

    change: dict[str, Change] = Field(default_factory=dict)
    """A dynamic cost, or `market_size`: what happens to it."""
    rounds: int = Field(30, ge=4, le=10_000)
    damping: float = Field(0.3, gt=0, le=1)
    """The share of the way that policies, and the fitted value, move in a round."""
    decisions: int = Field(2000, ge=200, le=1_000_000)
    """Of each kind, in a round."""
    lookahead: int = Field(10, ge=1, le=1000)
    """Periods simulated after a decision, before a fitted value stands for the rest."""


class Scenario(Section):
    start: Label | None = Field(None, alias="from")
    """The market whose state the paths start from; by default the last."""
    periods: int = Field(12, ge=1, le=1000)
    paths: int = Field(256, ge=2, le=1_000_000)
    remove: Where = Field(default_factory=dict)
    """Products that are missing from the starting state."""
    merge: list[Labels] = Field(default_factory=list)
    deviate: Deviation | None = None
    static: blp.Scenario | None = None
    """A `blp` scenario: one period's effects, with product lines as observed."""
    lasting: Lasting | None = None

    @model_validator(mode="before")
    @classmethod
    def _needs_no_new_equilibrium(cls, value: Any) -> Any:
        for name in value if isinstance(value, dict) else ():
            if str(name).split(".")[0] in _MOVES_POLICIES:
                raise ValueError(
                    f"`{name}` is not valid here: after a lasting change to costs, demand, "
                    "conduct, the discount factor or the entrants, every firm's policy would move. "
                    "`lasting: {change: ...}` solves the game again for a dynamic cost or "
                    "`market_size`, and `static` gives one period's effects of prices and costs"
                )
        return value

    @model_validator(mode="after")
    def _static_stands_alone(self) -> Self:
        if self.lasting is not None and (self.static is not None or self.deviate is not None):
            raise ValueError(
                "`lasting` cannot be combined with `static` or `deviate`, which keep the fitted "
                "policies. Make two scenarios"
            )
        if self.static is not None and (self.remove or self.merge or self.deviate or self.start):
            raise ValueError("`static` cannot be combined with other keys. Make two scenarios")
        return self


class Config(base.Config):
    spec: Spec
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
