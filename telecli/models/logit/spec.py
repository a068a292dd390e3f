"""The config of `logit`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config import base
from telecli.config.base import FormulaText, Label, Labels, ScenarioName, Section
from telecli.models.choice_data.spec import ChoiceSpec, OtherFormula, Population, Scenario

Distribution = Literal["normal", "lognormal", "negative_lognormal", "uniform", "triangular"]


_EXCLUSIVE = (
    ("nests", "random"),
    ("classes", "random"),
    ("classes", "nests"),
    ("classes", "space: wtp"),
    ("ranked", "nests"),
    ("ranked", "expenditure"),
)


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


class Classes(Section):
    """Latent classes: segments that differ in their coefficients."""

    count: int = Field(ge=1, le=50)
    membership: FormulaText = "1"
    """The traits that predict a person's class."""
    shared: Labels = Field(default_factory=list)
    """Parameters, or terms, that all classes have in common."""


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
    classes: Classes | None = None
    space: Literal["preference", "wtp"] = "preference"
    """With `wtp`, every coefficient but the price's is in money."""
    scale: FormulaText | None = None
    """Terms of the log of a factor that multiplies all utilities. It has no intercept."""
    ranked: bool = False
    """`choice` holds ranks, 1 being the best."""
    price: Label | None = None
    """What turns utility into money; by default `price`, if the model has it."""
    bundle: Bundle | None = None
    """Turns on Gamma. `expenditure` implies it."""
    time: Label | None = None
    """Turns on shares over time."""
    profiles: Profiles | None = None

    @property
    def is_ranked(self) -> bool:
        return self.ranked

    @property
    def other_formulas(self) -> dict[str, OtherFormula]:
        formulas = {}
        if self.classes:
            formulas["membership"] = OtherFormula(
                self.classes.membership, "spec.classes.membership", True
            )
        if self.scale:
            formulas["scale"] = OtherFormula(self.scale, "spec.scale", intercept=False)
        return formulas

    @model_validator(mode="after")
    def _one_structure(self) -> Self:
        given = {
            "nests": self.nests,
            "random": self.random,
            "classes": self.classes,
            "space: wtp": self.space == "wtp",
            "ranked": self.ranked,
            "expenditure": self.expenditure,
        }
        for first, second in _EXCLUSIVE:
            if given[first] and given[second]:
                raise ValueError(f"`{first}` and `{second}` cannot be combined. Remove one")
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
    """How many searches. By default 20 with classes, 5 for a panel mixed logit, else 1."""
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(500, ge=0)


class Simulate(Population):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    occasions: int = Field(2000, ge=10)
    occasions_per_person: int = Field(4, ge=1)
    """With `spec.panel` or `spec.cluster`."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
