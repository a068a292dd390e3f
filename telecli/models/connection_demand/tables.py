"""The input tables. Covariates are whatever `spec.volume` names."""

from math import nan

from telecli.data.schema import Column, TableSchema

_OPTION = (
    Column("user", "label", "The user's id"),
    Column("period", "label", "The period in which a menu of prices holds"),
    Column("bandwidth", "number", "kbit/s", above=0),
)

TABLES = (
    TableSchema(
        "connections",
        "A row per connection, with its covariates.",
        (
            *_OPTION,
            Column("volume", "number", "kbit, in and out together", at_least=0),
            Column("duration", "number", "Seconds", at_least=0),
            Column(
                "convenience",
                "number",
                "Idle seconds; by default duration - volume / bandwidth",
                required=False,
                blank=nan,
            ),
            Column("start", "timestamp", "Supplies `workday` and `workhour`", required=False),
        ),
    ),
    TableSchema(
        "prices",
        "A row per option on a user's menu in a period, all in one currency.",
        (
            *_OPTION,
            Column("price_per_minute", "number", "The price of connected time", at_least=0),
            Column(
                "price_per_mb",
                "number",
                "The price of 8,000 kbit; by default 0",
                required=False,
                blank=0.0,
                at_least=0,
            ),
        ),
        key=("user", "period", "bandwidth"),
        if_missing="Fill it in, or give the table `missing: drop`, which drops the whole menu.",
    ),
)
