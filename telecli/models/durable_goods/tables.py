"""The input tables. Covariates are whatever the formulas name."""

from math import nan

from telecli.data.schema import Column, TableSchema

TABLES = (
    TableSchema(
        "households",
        "A row per household, with the columns of `spec.usage` and `spec.income`.",
        (
            Column("phone1", "label", "A phone's id, or its group", blank=""),
            Column("phone2", "label", "Likewise; blank for one phone", required=False, blank=""),
            Column(
                "usage",
                "number",
                "Call units a year",
                above=0,
                advice="The model takes its log, so leave out households that make no calls.",
            ),
            Column("recent", "boolean", "Whether the equipment is under a year old"),
        ),
    ),
    TableSchema(
        "phones",
        "A row per model, with the columns of `spec.quality` and `spec.valuation`.",
        (
            Column("phone", "label", "The model's id"),
            Column("firm", "label", "Who sells it or rents it out"),
            Column("segment", "label", "Its kind, for the tables"),
            Column("price", "number", "The sale price, or the yearly fee if rented", above=0),
            Column("rented", "boolean", "By default 0", required=False, blank=0),
            Column("on_market", "boolean", "0 if discontinued", required=False, blank=1),
            Column(
                "previous_price",
                "number",
                "Last year's price; blank if launched this year",
                required=False,
                blank=nan,
                above=0,
            ),
            Column("group", "label", "What a vague answer calls it", required=False, blank=""),
        ),
        key=("phone",),
        if_missing="Fill it in, or remove the term. A dropped phone would leave the market.",
    ),
)
