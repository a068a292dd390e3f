"""The config of evidence other than shares: surveys, and the targets of a calibration."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from telecli.config.base import FormulaText, Label, Labels, Section
from telecli.config.scenario import Where


class SurveyMoment(Section):
    """Expressions are over agent.COLUMN, first.COLUMN and second.COLUMN."""

    mean: FormulaText | None = None
    covariance: list[FormulaText] | None = Field(None, min_length=2, max_length=2)
    correlation: list[FormulaText] | None = Field(None, min_length=2, max_length=2)
    given: FormulaText = "1"
    """The group of respondents, or a weight on each."""
    value: float
    """What the survey found."""

    @model_validator(mode="after")
    def _one_statistic(self) -> Self:
        if [self.mean, self.covariance, self.correlation].count(None) != 2:
            raise ValueError("give one of `mean`, `covariance` and `correlation`")
        if self.correlation and abs(self.value) > 1:
            raise ValueError("a correlation lies between -1 and 1")
        return self


class Survey(Section):
    observations: int = Field(ge=1)
    """The number of respondents, over all the survey's markets."""
    markets: Labels | None = Field(None, min_length=1)
    """By default all."""
    sample: FormulaText = "1"
    """The relative chance of being asked."""
    moments: dict[Label, SurveyMoment] = Field(min_length=1)


def _destination_kind(value: Any) -> str:
    return "<rows>" if isinstance(value, dict) else "<outside>"


Destination = Annotated[
    Annotated[Where, Tag("<rows>")] | Annotated[Literal["outside"], Tag("<outside>")],
    Discriminator(_destination_kind),
]


class Target(Section):
    margin: float | None = None
    """Profit over revenue, as a fraction."""
    elasticity: float | None = None
    """Of the rows' total sales, when all their prices rise by one percent."""
    diversion: float | None = None
    """The fraction of the sales so lost that goes to `to`."""
    where: Where = Field(default_factory=dict)
    """By default every row."""
    to: Destination | None = None

    @field_validator("margin", "diversion")
    @classmethod
    def _is_a_fraction(cls, value: float | None) -> float | None:
        if value is not None and 1 < value <= 100:
            raise ValueError(f"give a fraction: write {value:g}% as {value / 100:g}")
        if value is not None and not 0 < value <= 1:
            raise ValueError("no demand system gives this. Give a fraction between 0 and 1")
        return value

    @field_validator("elasticity")
    @classmethod
    def _is_negative(cls, value: float | None) -> float | None:
        if value is not None and value >= 0:
            raise ValueError("sales fall when prices rise, so give a negative elasticity")
        return value

    @model_validator(mode="after")
    def _one_statistic(self) -> Self:
        if [self.margin, self.elasticity, self.diversion].count(None) != 2:
            raise ValueError("give one of `margin`, `elasticity` and `diversion`")
        if (self.diversion is None) != (self.to is None):
            raise ValueError("`diversion` and `to` go together, as in `to: outside`")
        return self
