"""The config of `household_game`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from telecli.config import base
from telecli.config.base import FormulaText, Label, Labels, ScenarioName, Section
from telecli.config.scenario import ChangeScenario


class Spec(Section):
    direct: FormulaText
    """A member's own reasons to subscribe, from household and member columns."""
    interaction: FormulaText | None = "1"
    """What the other's subscribing adds: household columns, `mean(x)` and `absdiff(x)`."""
    selection: Literal["nonparametric", "cooperative", "constant"] = "nonparametric"
    """How a household picks when "none" and "both" are equilibria."""
    observed: Literal["count", "individual"] = "count"
    """Whether the likelihood uses the number of subscribers, or who they are."""
    members: Labels | None = Field(None, min_length=2, max_length=2)
    """The suffixes of member columns in a wide table; by default 1 and 2."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.observed == "individual" and self.selection == "nonparametric":
            raise ValueError(
                "the two-step estimator works on counts. With `observed: individual`, set "
                "`selection` to `constant` or `cooperative`"
            )
        if self.members and self.members[0] == self.members[1]:
            raise ValueError("`members` needs two different labels")
        return self


def _one_message(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValueError:
        raise ValueError("give `scott`, or a number from 0.001 to 1000") from None


Bandwidth = Annotated[
    Literal["scott"] | Annotated[float, Field(ge=1e-3, le=1e3)], WrapValidator(_one_message)
]


class Estimation(base.Estimation):
    bandwidth: Bandwidth = "scott"
    """Of the first step's kernel, in standard deviations."""
    leave_one_out: bool = False
    """Whether the kernel leaves out a household's own outcome."""
    starts: int = Field(3, ge=1, le=100)
    tolerance: float = Field(1e-8, gt=0, le=1e-2)
    max_iterations: int = Field(1000, ge=0)


class Simulate(Section):
    spec: Spec | None = None
    """The model that draws the data; by default the one that is fitted."""
    households: int = Field(3489, ge=20)
    covariates: Literal["taiwan", "normal"] = "taiwan"
    """`taiwan` imitates the paper's survey; `normal` is its Monte Carlo design (h, z and x)."""


class Scenario(ChangeScenario):
    selection: float | None = Field(None, ge=0, le=1)
    """The chance that "both" is played when "none" is an equilibrium too."""
    direct_shift: float = 0.0
    """Added to the direct effect, in utility units."""
    interaction_shift: float = 0.0
    """Added to the intra-household effect, in utility units."""
    member: Label | None = None
    """Limits `direct_shift` and changes of member columns to this member."""


class Config(base.Config):
    spec: Spec
    estimation: Estimation = Field(default_factory=Estimation)
    simulate: Simulate | None = None
    counterfactuals: dict[ScenarioName, Scenario] = Field(default_factory=dict)
