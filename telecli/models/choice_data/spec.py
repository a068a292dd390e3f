"""The config sections that both logits share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from telecli.config.base import FormulaText, Label, Labels, Section
from telecli.config.scenario import ChangeScenario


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


class Scenario(ChangeScenario):
    remove: Labels = Field(default_factory=list)
    """Alternatives that leave the choice set."""
