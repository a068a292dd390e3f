"""What a model asks of an input table. Imports nothing heavy, so `telecli models` stays quick."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Kind = Literal[
    "number",  # float64; yes/no and TRUE/FALSE count as 1 and 0
    "integer",  # whole numbers: int64, or float64 when blanks stay NaN
    "boolean",  # 0 or 1, as int64 or float64 likewise
    "label",  # text, with `1.0` read as `1`
    "month",  # text, as YYYY-MM
    "period",  # a label; months become YYYY-MM and quarters YYYYQn
    "timestamp",  # datetime64
    "variable",  # for formulas: numbers if the column holds numbers, else labels
    "category",  # for `C(x)`: like `variable`, but numbers and text may mix
]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind = "number"
    description: str = ""
    required: bool = True  # False: the table may lack it
    blank: Any = None  # what a blank cell means (NaN or "" keeps it blank); None: it is missing
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None
    advice: str = ""  # what to do about a value out of range
    words: Mapping[str, float] = field(
        default_factory=dict, hash=False
    )  # in lower case: the number
    finite: bool = True  # False: the caller checks for a variable's undefined values itself
    may_be_id: bool = False  # digits that a number would not keep apart stay text
    variable: str = ""  # the variable that it holds a part of; its columns are typed alike


@dataclass(frozen=True)
class TableSchema:
    name: str
    description: str
    columns: tuple[Column, ...] = ()
    key: tuple[str, ...] = ()  # no two rows may agree on all of these
    required: bool = True
    like: str = ""  # the table whose preparation it shares, unless it has its own
    if_missing: str = "Fill it in, or give the table `missing: drop`."  # advice for a blank cell


_FRICTIONLESS_TYPES = {
    "number": "number",
    "integer": "integer",
    "boolean": "boolean",
    "month": "yearmonth",
    "timestamp": "datetime",
    "label": "string",
    "period": "string",
}


def frictionless_schema(table: TableSchema) -> dict[str, Any]:
    """The table as a Frictionless Table Schema, describing a clean file."""
    fields = []
    for column in table.columns:
        constraints = {
            "required": (column.required and column.blank is None) or None,
            "minimum": column.above if column.at_least is None else column.at_least,
            "maximum": column.below if column.at_most is None else column.at_most,
        }
        fields.append(
            {
                "name": column.name,
                "type": _FRICTIONLESS_TYPES.get(column.kind, "any"),
                "description": column.description + ("" if column.required else " (optional)"),
                "constraints": {k: v for k, v in constraints.items() if v is not None},
            }
        )
    schema = {"name": table.name, "description": table.description, "fieldsMatch": "partial"}
    return schema | {"fields": fields} | ({"primaryKey": list(table.key)} if table.key else {})
