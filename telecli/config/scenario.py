"""The words that scenarios share in every model: `change` and `where`."""

from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from telecli.config.base import Label, Labels, Section


class Change(Section):
    """`set` a column, or `multiply` it and then `add` to it."""

    multiply: float | None = None
    add: float | None = None
    set: float | Label | None = Field(None, union_mode="left_to_right")

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        arithmetic = self.multiply is not None or self.add is not None
        if arithmetic == (self.set is not None):
            raise ValueError("give `set`, or else `multiply` and/or `add`")
        return self


class Range(Section):
    """Both ends are included; either may be left out."""

    low: Label | None = Field(None, alias="from")
    high: Label | None = Field(None, alias="to")


def _condition_kind(value: Any) -> str:
    return "<range>" if isinstance(value, dict | Range) else "<values>"


Condition = Annotated[
    Annotated[Range, Tag("<range>")] | Annotated[Labels, Tag("<values>")],
    Discriminator(_condition_kind),
]
Where = dict[str, Condition]


class ChangeScenario(Section):
    change: dict[str, Change] = Field(default_factory=dict)
    """Column: what happens to it."""
    where: Where = Field(default_factory=dict)
    """Limits the changes to rows that meet every condition."""
