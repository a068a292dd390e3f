"""The config of `durable_goods`."""

from typing import Literal

from pydantic import Field

from telecli.config import base
from telecli.config.base import FormulaText, Labels, ScenarioName, Section
from telecli.config.scenario import ChangeScenario, Where


class Spec(Section):
    usage: FormulaText = "1"
    """ln theta, the household's taste for calls; from `households`."""
    income: FormulaText = "1"
    """h, the marginal utility of money; from `households`."""
    quality: FormulaText
    """psi, what makes a phone both wanted and used; from `phones`."""
    valuation: FormulaText | None = "1"
    """xi, what makes a phone wanted but not used more; from `phones`."""
    call_price: float = Field(gt=0)
    """Money per unit of `usage`."""
    population: float | None = Field(None, gt=0)
    """The households that the sample stands for; by default, itself."""
    price_step: float = Field(50.0, gt=0)
    """The price rise behind `sales_percent_per_step`."""


class Estimation(base.Estimation):
    method: Literal["exact", "sampled"] = "exact"
    alternatives: int = Field(100, ge=1, le=100_000)
    """For `sampled`: bundles drawn per household."""
    passes: int = Field(2, ge=1, le=10)
    """For `sampled`: the first draws evenly, each later one by the fitted probabilities."""
    starts: int = Field(1, ge=1, le=20)
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(1000, ge=0)


class Simulate(Section):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    households: int = Field(1500, ge=50)
    vague_share: float = Field(0.1, ge=0, le=1)
    """The share of households that name groups and not models."""


class Scenario(ChangeScenario):
    merge: list[Labels] = Field(default_factory=list)
    """Lists of firms; each becomes its first."""
    remove: Where = Field(default_factory=dict)
    """The phones that nobody can hold any more."""
    hold: Where = Field(default_factory=dict)
    """The phones whose sellers do not reprice."""
    call_price: float | None = Field(None, ge=0)
    equilibrium: bool = True
    """Whether sale prices that are not set by hand, or held, are chosen again."""


class Config(base.Config):
    spec: Spec
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
