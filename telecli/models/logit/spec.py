"""The config of `logit`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config import base
from telecli.config.base import FormulaText, Label, Labels, ScenarioName, Section
from telecli.config.scenario import ChangeScenario

Distribution = Literal["normal", "lognormal", "negative_lognormal", "uniform", "triangular"]


class Long(Section):
    occasion: Labels = Field(min_length=1)
    """The column, or columns, that identify an occasion."""
    alternative: Label


class Expenditure(Section):
    """Builds the choice among two goods, and their prices, from what households spent."""

    goods: dict[Label, Labels] = Field(min_length=2, max_length=2)
    """Each good: the columns of its spending, or with `code` its codes."""
    size: Label
    """The column that counts a household's members."""
    by: Labels = Field(default_factory=list)
    """Prices are found for each combination of these columns."""
    price: Literal["single", "per_line"] = "per_line"
    occasion: Labels = Field(default_factory=list)
    """For itemised records: the columns that identify an occasion."""
    code: Label | None = None
    amount: Label | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({bool(self.occasion), bool(self.code), bool(self.amount)}) > 1:
            raise ValueError("itemised records need all of `occasion`, `code` and `amount`")
        if {"none", "both"} & set(self.goods):
            raise ValueError("`none` and `both` name the other alternatives. Rename the good")
        sources = [source for sources in self.goods.values() for source in sources]
        if not all(self.goods.values()) or len(set(sources)) < len(sources):
            raise ValueError("give each good its own columns or codes")
        return self


class ChoiceSpec(Section):
    """How to read a table of choices, and what enters utility."""

    choice: Label = "choice"
    """The chosen label (wide), or whether this row was chosen (long)."""
    long: Long | None = None
    expenditure: Expenditure | None = None
    alternatives: Labels | None = None
    """By default the chosen labels, and those that the VARIABLE_ALTERNATIVE columns name."""
    base: Label | None = None
    """By default the first label in sorted order."""
    individual: FormulaText = "1"
    """Terms with a coefficient for each alternative but the base."""
    alternative: FormulaText | None = None
    """Terms that vary over alternatives, with one coefficient each."""
    availability: Label | None = None
    weight: Label | None = None

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        replaced = self.long or self.availability or self.alternatives or self.choice != "choice"
        if self.expenditure and replaced:
            raise ValueError(
                "`expenditure` makes the choices and their alternatives. Remove it, or else "
                "`choice`, `long`, `alternatives` and `availability`"
            )
        return self


class Bundle(Section):
    """The alternatives that hold neither good, one of them, or both."""

    neither: Label
    a: Label
    b: Label
    both: Label


class Sweep(Section):
    """Evenly spaced values of a variable, both ends included."""

    low: float = Field(alias="from")
    high: float = Field(alias="to")
    step: float | None = Field(None, gt=0)
    """By default 1 between whole numbers 5 to 100 apart, else a fortieth of the range."""
    at: dict[str, Labels] = Field(default_factory=dict)
    """Repeats the sweep at these values of other variables."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if not self.low < self.high or (self.step and (self.high - self.low) / self.step > 1000):
            raise ValueError("`to` must lie above `from`, by at most 1,000 steps")
        return self


def _sweep_kind(value: Any) -> str:
    return "<range>" if isinstance(value, dict | Sweep) else "<values>"


Over = Annotated[
    Annotated[Sweep, Tag("<range>")] | Annotated[Labels, Field(min_length=1), Tag("<values>")],
    Discriminator(_sweep_kind),
]


class Profiles(Section):
    groups: dict[Label, dict[str, Label]] = Field(default_factory=dict)
    """Name: its variables' values, `p25` being a percentile. Others stay at their means."""
    over: dict[str, Over] = Field(default_factory=dict)
    """Variable: the values along which each group is followed."""


class Spec(ChoiceSpec):
    random: dict[str, Distribution] = Field(default_factory=dict)
    """Terms of `alternative` whose coefficients vary over people."""
    correlated: bool = False
    """Gives the normal and lognormal coefficients a Cholesky factor."""
    panel: Label | None = None
    """A person, whose tastes hold over all their occasions."""
    cluster: Label | None = None
    nests: dict[Label, Labels] = Field(default_factory=dict)
    """Name: its alternatives. Those not listed stand alone."""
    shared_lambda: bool = False
    price: Label | None = None
    """What turns utility into money; by default `price`, if the model has it."""
    bundle: Bundle | None = None
    """Turns on Gamma. `expenditure` implies it."""
    time: Label | None = None
    """Turns on shares over time."""
    profiles: Profiles | None = None

    @model_validator(mode="after")
    def _one_structure(self) -> Self:
        if self.nests and self.random:
            raise ValueError("`nests` and `random` cannot be combined. Remove one")
        if self.correlated and not self.random:
            raise ValueError("`correlated` needs `random` terms")
        if self.shared_lambda and not self.nests:
            raise ValueError("`shared_lambda` needs `nests`")
        return self


class Estimation(base.Estimation):
    covariance: Literal["hessian", "opg", "robust"] | None = None
    """By default `hessian`, or `robust` with weights or clusters."""
    draws: int = Field(500, ge=1, le=1_000_000)
    """Taste draws for each person."""
    draw_type: Literal["halton", "sobol", "random"] = "halton"
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(500, ge=0)


class Variable(Section):
    """How a synthetic variable is drawn. Give one key."""

    normal: tuple[float, Annotated[float, Field(ge=0)]] | None = None
    """Mean and standard deviation."""
    lognormal: tuple[float, Annotated[float, Field(ge=0)]] | None = None
    """Mean and standard deviation of the log."""
    uniform: tuple[float, float] | None = None
    values: Labels | None = Field(None, min_length=1)
    """Equally likely numbers or labels."""

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if sum(map(bool, (self.normal, self.lognormal, self.uniform, self.values))) != 1:
            raise ValueError("give one of `normal`, `lognormal`, `uniform` and `values`")
        return self


class Population(Section):
    alternatives: Labels | None = Field(None, min_length=2, max_length=2000)
    """By default those that `spec` or the parameters' names show."""
    variables: dict[str, Variable] = Field(default_factory=dict)
    """Variables not listed are the calibration's, or else lognormal."""
    calibration: Literal["thacker2016", "none"] | None = None
    """Households, and parameters not given. By default `thacker2016` when none is given."""


class Simulate(Population):
    occasions: int = Field(2000, ge=10)
    occasions_per_person: int = Field(4, ge=1)
    """With `spec.panel` or `spec.cluster`."""


class Scenario(ChangeScenario):
    remove: Labels = Field(default_factory=list)
    """Alternatives that leave the choice set."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
