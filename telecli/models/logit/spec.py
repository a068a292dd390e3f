"""The config of `logit`."""

from typing import Literal

from pydantic import Field

from telecli.config import base
from telecli.config.base import FormulaText, Label, Labels, ScenarioName, Section
from telecli.config.scenario import ChangeScenario


class Long(Section):
    occasion: Label
    alternative: Label


class ChoiceSpec(Section):
    """How to read a table of choices, and what enters utility."""

    choice: Label = "choice"
    """The chosen label (wide), or whether this row was chosen (long)."""
    long: Long | None = None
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


class Spec(ChoiceSpec):
    cluster: Label | None = None


class Estimation(base.Estimation):
    covariance: Literal["hessian", "opg", "robust"] | None = None
    """By default `hessian`, or `robust` with weights or clusters."""
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(200, ge=0)


class Simulate(Section):
    occasions: int = Field(2000, ge=10)
    alternatives: Labels = Field(["land", "cell", "both"], min_length=2)


class Scenario(ChangeScenario):
    remove: Labels = Field(default_factory=list)
    """Alternatives that leave the choice set."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
