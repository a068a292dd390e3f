"""The config of `logit`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config import base
from telecli.config.base import Label, Labels, ScenarioName, Section
from telecli.models.choice_data.spec import ChoiceSpec, Population, Scenario

Distribution = Literal["normal", "lognormal", "negative_lognormal", "uniform", "triangular"]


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
    starts: int | None = Field(None, ge=1, le=1000)
    """Searches from different starting values; by default 5 for a panel mixed logit, else 1."""
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(500, ge=0)


class Simulate(Population):
    occasions: int = Field(2000, ge=10)
    occasions_per_person: int = Field(4, ge=1)
    """With `spec.panel` or `spec.cluster`."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
