"""The config sections that both logits share."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config.base import FormulaText, Label, Labels, Section, one_or_keyed
from telecli.config.scenario import ChangeScenario

Alternatives = Annotated[
    Annotated[Labels, Tag("<one>")] | Annotated[dict[Label, Label], Tag("<keyed>")],
    Discriminator(one_or_keyed),
]
OneOrByAlternative = Annotated[
    Annotated[FormulaText, Tag("<one>")]
    | Annotated[dict[Label, FormulaText], Field(min_length=1), Tag("<keyed>")],
    Discriminator(one_or_keyed),
]


class OtherFormula(NamedTuple):
    """A formula of the chooser's traits that a model has beside utility."""

    text: str
    key: str
    intercept: bool


class Long(Section):
    occasion: Labels = Field(min_length=1)
    """The column, or columns, that identify an occasion."""
    alternative: Label | None = None
    """The column that names the alternative. Without it an occasion's rows count from 1."""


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
    alternatives: Alternatives | None = None
    """A list, or code: name. By default the chosen labels, and those that wide columns name."""
    outside: Label | None = None
    """The option to buy nothing. It has no attributes, and scenarios leave it alone."""
    base: Label | None = None
    """By default the outside option, or else the first label in sorted order."""
    variables: dict[str, OneOrByAlternative] = Field(default_factory=dict)
    """Name: its expression, or one for each alternative, with 0 for those not listed."""
    individual: FormulaText = "1"
    """Terms with a coefficient for each alternative but the base."""
    alternative: FormulaText | None = None
    """Terms that vary over alternatives, with one coefficient each."""
    availability: Label | None = None
    weight: Label | None = None
    frequency_weights: bool = False
    """Takes `weight` as the number of choosers that each occasion stands for."""

    @property
    def codes(self) -> dict[str, str]:
        """The table's code: the alternative's name."""
        return self.alternatives if isinstance(self.alternatives, dict) else {}

    @property
    def names(self) -> list[str]:
        """The alternatives that the config lists, if it does."""
        return list(self.codes.values()) or list(self.alternatives or ())

    @property
    def is_ranked(self) -> bool:
        return False

    @property
    def other_formulas(self) -> dict[str, OtherFormula]:
        return {}

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.expenditure and (self.long or self.availability or self.choice != "choice"):
            raise ValueError(
                "`expenditure` makes the choices and their alternatives. Remove it, or else "
                "`choice`, `long` and `availability`"
            )
        if self.expenditure:
            made = ["none", *self.expenditure.goods, "both"]
            if self.codes or not set(self.names) <= set(made) or self.outside not in (None, "none"):
                raise ValueError(
                    f"with `expenditure`, `alternatives` is a list from {', '.join(made)}, and "
                    "`outside` can only be `none`"
                )
            if self.outside and self.names and self.outside not in self.names:
                raise ValueError("`alternatives` leaves out `none`, so it cannot be `outside`")
        if len(set(self.codes.values())) < len(self.codes):
            raise ValueError("two codes in `alternatives` have one name. Give each its own")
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
