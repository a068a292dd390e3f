"""The config of `nonlinear_pricing`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from telecli.config import base
from telecli.config.base import Label, Labels, ScenarioName, Section
from telecli.config.scenario import ChangeScenario, Where
from telecli.data.dates import parse_month

Unit = Literal["second", "minute"]
Amount = Annotated[float, Field(ge=0)]
AmountName = Literal[
    "fee", "price_in", "price_off", "allowance_in", "allowance_off", "allowance", "deduction"
]


def _month(text: str) -> str:
    try:
        if month := parse_month(text):
            return month
    except ValueError:
        pass
    raise ValueError(f"`{text}` is not a month. Write it like 2002-10")


Month = Annotated[Label, AfterValidator(_month)]


class Spec(Section):
    survey_year: int = Field(ge=1000, le=2999)
    """The year of the spending data. `usage` must hold all its months."""
    base_month: Month | None = None
    """The trend is 0 here, and printed tables refer to it. By default June of the survey year."""
    base_carrier: Label | None = None
    """Its quality is 0. By default the one with most subscribers."""
    trend: Literal["quadratic", "yearly", "none"] = "quadratic"
    unit: Unit = "second"
    income_groups: int = Field(11, ge=1, le=100)
    """How many groups to form from `survey`."""
    elasticity_feedback: bool = False
    """Whether network sizes respond to prices in the elasticities."""
    churn_people: int = Field(100_000, ge=1_000, le=10_000_000)
    """People simulated for the churn table."""


class Estimation(base.Estimation):
    grid: int = Field(96, ge=24, le=20_000)
    """Cells of the taste grid."""
    starts: int = Field(1, ge=1, le=100)
    tolerance: float = Field(1e-3, gt=0, le=0.1)
    """The search stops when steps gain less log-likelihood than this."""
    max_iterations: int = Field(300, ge=0)


class Simulate(Section):
    months: int = Field(62, ge=12, le=1200)
    plans: int = Field(10, ge=1, le=200)
    income_groups: int = Field(11, ge=1, le=100)
    price_sd: float = Field(0.25, ge=0, le=1)
    """Log SD of the fee and price levels that carriers redraw every few months."""


class TariffEdit(Section):
    carrier: Labels | None = None
    plan: Labels | None = None
    multiply: Amount | None = None
    """Scales the fee, both prices and the deduction."""
    set: dict[AmountName, Amount] = Field(default_factory=dict)
    """New values, in the units of the plan's row."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.multiply is None and not self.set:
            raise ValueError("give `multiply` or `set`")
        return self


class PlanName(Section):
    carrier: Label
    plan: Label


class NewPlan(PlanName):
    fee: Amount
    price_in: Amount
    price_off: Amount
    allowance_in: Amount = 0
    allowance_off: Amount = 0
    allowance: Amount = 0
    deduction: Amount = 0
    unit: Unit | None = None
    partners: Labels = Field(default_factory=list)


class Scenario(ChangeScenario):
    in_network_discounts: bool = True
    recognisable_carriers: bool = True
    tariffs: list[TariffEdit] = Field(default_factory=list)
    add_plans: list[NewPlan] = Field(default_factory=list)
    remove_plans: list[PlanName] = Field(default_factory=list)
    remove: Where = Field(default_factory=dict)
    """Withdraws every plan that meets these conditions."""
    merge_networks: list[list[Label]] = Field(default_factory=list)
    """Calls between the carriers of each list become in-network."""
    merge: list[list[Label]] = Field(default_factory=list)
    """The same as `merge_networks`."""
    months: Annotated[list[Month], Field(min_length=1)] | None = None
    network_feedback: bool = True
    """Whether network sizes follow the new subscribers."""


class Config(base.Config):
    spec: Spec
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
