"""The input tables. Money is in one currency, and use in `spec.unit`.

These schemas list every column that a table may have. `reading` narrows them to those it uses.
"""

from math import inf, nan

from telecli.data.schema import Column, TableSchema
from telecli.models.nonlinear_pricing.units import WORDS

_CARRIER = Column("carrier", "label")
_REGION = Column("region", "label", "Without it there is one region", required=False)
_PERIODS = (
    Column("month", "month", "YYYY-MM. Give this, `quarter` or `year`", required=False),
    Column("quarter", "period", "Such as 2002Q4", required=False),
    Column("year", "period", "A calendar year", required=False),
)
_KEEP_THE_PLAN = "Correct it. Without the row, its subscribers would be put on other plans."
_KEEP_THE_CARRIER = "Correct it. Leave a row out only before a carrier's launch or after its exit."


def _amount(name: str, description: str, blank: float) -> Column:
    return Column(
        name,
        description=description,
        required=False,
        blank=blank,
        at_least=0,
        advice=_KEEP_THE_PLAN,
        words=dict.fromkeys([WORDS[name], "inf"], inf) if name in WORDS else {},
    )


def _one_if_blank(name: str, description: str, at_most: float | None = None) -> Column:
    return Column(name, "number", description, required=False, blank=1.0, above=0, at_most=at_most)


TABLES = (
    TableSchema(
        "plans",
        "A row per plan and spell on sale.",
        (
            _CARRIER,
            Column("plan", "label"),
            Column("start", "month", "First month on sale"),
            Column("end", "month", "Last month on sale; blank: still", required=False, blank=""),
            Column("fee", description="Per month", at_least=0, advice=_KEEP_THE_PLAN),
            _amount("price", "Per unit, or `blocked`. In place of the next two", nan),
            _amount("price_in", "Per unit within the network, or `blocked`", nan),
            _amount("price_off", "Per unit to other networks, or `blocked`", nan),
            _amount("allowance_in", "Free use within the network, or `unlimited`", 0.0),
            _amount("allowance_off", "Free use to other networks, or `unlimited`", 0.0),
            _amount("allowance", "Free use of either kind, or `unlimited`", 0.0),
            _amount("deduction", "Money taken off the charges for use", 0.0),
            Column("unit", "label", "Of this row's prices and allowances", False, blank=""),
            Column("partners", "label", "In-network carriers, with `;`", required=False, blank=""),
        ),
        if_missing="Fill it in: without the row, the plan's subscribers would be put on others.",
    ),
    TableSchema(
        "usage",
        "A row per carrier and period in which it operates.",
        (
            *_PERIODS,
            _CARRIER,
            Column("subscribers", "number", "The period's mean", above=0, advice=_KEEP_THE_CARRIER),
            Column("volume", "number", "The period's total use", above=0, advice=_KEEP_THE_CARRIER),
            Column(
                "revenue",
                description="The period's total of subscribers' bills",
                required=False,
                blank=nan,
                above=0,
                advice="Correct it, or leave the cell blank if it is not known.",
            ),
        ),
        if_missing="Fill it in: without the row, its subscribers would count as having no carrier.",
    ),
    TableSchema(
        "market",
        "A row per period.",
        (
            *_PERIODS,
            Column("population", above=0, advice="Correct it."),
            Column(
                "other_receivers",
                description="Lines of other networks; 0 without the column",
                required=False,
                at_least=0,
                advice="Correct it.",
            ),
            _one_if_blank("residential_share", "Multiplies the numbers of `usage`", at_most=1),
            _one_if_blank("price_index", "Divides the money amounts of plans, and revenue"),
        ),
        if_missing="Fill it in, or remove the row if `usage` does not have its period.",
    ),
    TableSchema(
        "coverage",
        "A row per carrier and region that it serves. Without it, every carrier serves everyone.",
        (
            _CARRIER,
            Column("region", "label"),
            Column(
                "share",
                description="The region's share of all people, if there is no survey",
                required=False,
                above=0,
                at_most=1,
                advice="Give a fraction.",
            ),
        ),
        key=("carrier", "region"),
        required=False,
        if_missing="Fill it in: without the row, the carrier would lose the region.",
    ),
    TableSchema(
        "income_groups",
        "A row per income group and region. Give this table, `survey` or neither.",
        (
            Column("group", "label"),
            _REGION,
            Column("share", "number", "Of all people; sums to 1", at_least=0, advice="Correct it."),
            Column("income"),
            Column(
                "spend_mean",
                description="Yearly telecom spending per person",
                above=0,
                advice="Correct it, or join the group with its neighbour.",
            ),
            Column(
                "spend_variance",
                description="Its variance, non-users included",
                above=0,
                advice="Correct it, or join the group with its neighbour.",
            ),
        ),
        key=("group", "region"),
        required=False,
        if_missing="Fill it in: without the row, its people would be lost.",
    ),
    TableSchema(
        "survey",
        "A row per household. Give this table, `income_groups` or neither.",
        (
            _REGION,
            Column("income", above=0, advice="Groups are formed on log income; remove the row."),
            Column("spend", description="Yearly spending on all telecom services", at_least=0),
            _one_if_blank("size", "People in the household"),
            _one_if_blank("weight", "Sampling weight"),
        ),
        required=False,
    ),
    TableSchema(
        "churn",
        "A row per carrier and month. It is only set beside the prediction.",
        (
            Column("month", "month", "YYYY-MM"),
            _CARRIER,
            Column("churn", at_least=0, at_most=1, advice="Give a fraction."),
        ),
        key=("month", "carrier"),
        required=False,
    ),
)
