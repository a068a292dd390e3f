"""The config of `connection_demand`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from telecli.config import base
from telecli.config.base import FormulaText, ScenarioName, Section
from telecli.config.scenario import ChangeScenario, Where


class Spec(Section):
    volume: FormulaText | None = None
    """What shifts the taste for volume. Start with `0 +` to leave out the constant."""
    users: Literal["separate", "pooled"] = "separate"
    beliefs: Literal["marginal", "conditional"] = "marginal"
    """Whether a user's forecast of the online shock ignores, or uses, the ex ante one."""
    min_convenience: float = Field(1.0, gt=0)
    """Idle seconds below which the idle time counts as censored."""


class Estimation(base.Estimation):
    method: Literal["ml", "msm"] = "ml"
    moments: Literal["shares", "levels"] = "shares"
    """For `msm`: residuals of volume's spending share, or of volume and idle time themselves."""
    draws: int = Field(0, ge=0, le=10_000)
    """For `msm`: simulation draws per connection; 0 integrates by quadrature."""
    nodes: int = Field(65, ge=17, le=2001)
    """Points of the grid over the ex ante shock."""
    starts: int = Field(1, ge=1, le=100)
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(300, ge=0)

    @model_validator(mode="after")
    def _only_for_moments(self) -> Self:
        if self.method == "ml" and (self.draws or self.moments != "shares"):
            raise ValueError(
                "`moments` and `draws` belong to `method: msm`. Set it, or remove them"
            )
        return self


class Simulate(Section):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    users: int = Field(7, ge=1)
    connections: int = Field(600, ge=20)
    """Of each user, in the weeks with prices."""
    weeks: int = Field(8, ge=1, le=10_000)
    """With prices; a free week comes first."""


class Scenario(ChangeScenario):
    remove: Where = Field(default_factory=dict)
    """Options that meet these conditions leave the menus, as in `{bandwidth: [8, 32]}`."""


class Config(base.Config):
    spec: Spec = Field(default_factory=Spec)
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
