"""The config of `nonlinear_pricing`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from telecli.config import base
from telecli.config.base import Label, Labels, ScenarioName, Section
from telecli.config.scenario import ChangeScenario, Where
from telecli.data.dates import parse_month
from telecli.models.nonlinear_pricing.units import WORDS, Unit

Expectations = Literal["passive", "responsive"]
Amount = Annotated[float, Field(ge=0)]
Margin = Annotated[float, Field(gt=0, lt=1)]
AmountName = Literal[
    "fee",
    "price",
    "price_in",
    "price_off",
    "allowance_in",
    "allowance_off",
    "allowance",
    "deduction",
]


def _word(value: Any) -> Any:
    """A word in lower case. Numbers pass as they are."""
    text = str(value).lower()
    return text if text.isalpha() and isinstance(value, str | float) else value


def _word_or_number(value: Any) -> str:
    return "<word>" if isinstance(value, str) and value.isalpha() else "<number>"


def _one_or_each(value: Any) -> str:
    return "<each>" if isinstance(value, dict) else "<one>"


def _require_fitting_words(amounts: dict[Any, Any]) -> None:
    for name, value in amounts.items():
        if isinstance(value, str) and (name not in WORDS or value not in (WORDS[name], "inf")):
            allowed = f"a number or `{WORDS[name]}`" if name in WORDS else "a number"
            raise ValueError(f"`{name}` must be {allowed}, not `{value}`")


AmountOrWord = Annotated[
    Annotated[Amount, Tag("<number>")]
    | Annotated[Literal["unlimited", "blocked", "inf"], Tag("<word>")],
    Discriminator(_word_or_number),
    BeforeValidator(_word),
]
Costs = Annotated[
    Annotated[Amount, Tag("<one>")] | Annotated[dict[Label, Amount], Tag("<each>")],
    Discriminator(_one_or_each),
]
Margins = Annotated[
    Annotated[Margin, Tag("<one>")]
    | Annotated[dict[Label, Margin], Field(min_length=1, max_length=1), Tag("<each>")],
    Discriminator(_one_or_each),
]


def _month(text: str) -> str:
    try:
        if month := parse_month(text):
            return month
    except ValueError:
        pass
    raise ValueError(f"`{text}` is not a month. Write it like 2002-10")


Month = Annotated[Label, AfterValidator(_month)]


class Supply(Section):
    """Give one of the two costs, as a number or by carrier. The other is recovered."""

    subscriber_cost: Costs | None = None
    """A month. It is 0 if neither cost is given."""
    unit_cost: Costs | None = None
    """Per `spec.unit` of use."""
    termination: Amount = 0
    """Paid per unit to the carrier that receives a call, above its cost of receiving it."""
    owners: list[list[Label]] = Field(default_factory=list)
    """The carriers of each list have one owner in the data."""
    expectations: Expectations = "passive"
    """Whether people foresee how a change of tariffs moves the sizes of networks."""
    margin: Margins | None = None
    """Profit over bills in the base month, of the industry or of one carrier. It sets `alpha`."""

    @model_validator(mode="after")
    def _one_cost_is_left(self) -> Self:
        if self.subscriber_cost is not None and self.unit_cost is not None:
            raise ValueError("give `subscriber_cost` or `unit_cost`, as the other is recovered")
        return self


class Spec(Section):
    survey_year: int | None = Field(None, ge=1000, le=2999)
    """The year of the spending data, if there are any. `usage` must hold all its months."""
    base_month: Month | None = None
    """The trend is 0 here, and printed tables refer to it. By default June of the survey year,
    or the middle month if there is no survey."""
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
    fit_revenue: bool | None = None
    """Whether the likelihood uses `revenue`. By default it does if there is no survey."""
    supply: Supply | None = None
    """Carriers' costs and conduct. With it, they set new tariffs in every scenario."""


class Estimation(base.Estimation):
    grid: int = Field(96, ge=24, le=20_000)
    """Cells of the taste grid."""
    starts: int = Field(1, ge=1, le=100)
    tolerance: float = Field(1e-3, gt=0, le=0.1)
    """The search stops when steps gain less log-likelihood than this."""
    max_iterations: int = Field(300, ge=0)


class Simulate(Section):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    months: int = Field(62, ge=12, le=1200)
    plans: int = Field(10, ge=1, le=200)
    income_groups: int = Field(11, ge=1, le=100)
    price_sd: float = Field(0.25, ge=0, le=1)
    """Log SD of the fee and price levels that carriers redraw every few months."""
    period: Literal["month", "quarter", "year"] = "month"
    """How often subscribers and volumes are published."""


class TariffEdit(Section):
    carrier: Labels | None = None
    plan: Labels | None = None
    multiply: Amount | None = None
    """Scales the fee, both prices and the deduction."""
    set: dict[AmountName, AmountOrWord] = Field(default_factory=dict)
    """New values, in the units of the plan's row."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.multiply is None and not self.set:
            raise ValueError("give `multiply` or `set`")
        _require_fitting_words(self.set)
        return self


class PlanName(Section):
    carrier: Label
    plan: Label


class NewPlan(PlanName):
    fee: Amount
    price: AmountOrWord | None = None
    """In place of both prices."""
    price_in: AmountOrWord | None = None
    price_off: AmountOrWord | None = None
    allowance_in: AmountOrWord = 0.0
    allowance_off: AmountOrWord = 0.0
    allowance: AmountOrWord = 0.0
    deduction: Amount = 0
    unit: Unit | None = None
    partners: Labels = Field(default_factory=list)

    @model_validator(mode="after")
    def _amounts_have_one_meaning(self) -> Self:
        if self.price is not None and (self.price_in, self.price_off) != (None, None):
            raise ValueError("give `price`, or else `price_in` and `price_off`")
        _require_fitting_words({name: getattr(self, name) for name in WORDS})
        return self


class Hold(Section):
    carrier: Labels = Field(default_factory=list)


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
    merge_owners: list[list[Label]] = Field(default_factory=list)
    """The carriers of each list get one owner."""
    merge: list[list[Label]] = Field(default_factory=list)
    """Joins both owners and networks."""
    months: Annotated[list[Month], Field(min_length=1)] | None = None
    network_feedback: bool = True
    """Whether network sizes follow the new subscribers."""
    equilibrium: bool | None = None
    """Whether carriers set new tariffs. By default they do if there is a `spec.supply`."""
    termination: Amount | None = None
    """The new termination rate."""
    hold: Hold = Field(default_factory=Hold)
    """These carriers do not reprice."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
