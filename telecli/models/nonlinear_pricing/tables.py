"""The input tables. Money is in one currency, and time in `spec.unit`."""

from telecli.data.schema import Column, TableSchema

_CARRIER, _MONTH = Column("carrier", "label"), Column("month", "month", "YYYY-MM")
_REGION = Column("region", "label")


def _zero_if_blank(name: str, description: str) -> Column:
    return Column(name, description=description, required=False, blank=0.0, at_least=0)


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
            Column("fee", description="Per month", at_least=0),
            Column("price_in", description="Per unit of time, within the network", at_least=0),
            Column("price_off", description="Per unit of time, to other networks", at_least=0),
            _zero_if_blank("allowance_in", "Free time within the network"),
            _zero_if_blank("allowance_off", "Free time to other networks"),
            _zero_if_blank("allowance", "Free time that both kinds of call share"),
            _zero_if_blank("deduction", "Money taken off the call charges"),
            Column("unit", "label", "`second` or `minute`, for this row", required=False, blank=""),
            Column("partners", "label", "In-network carriers, with `;`", required=False, blank=""),
        ),
    ),
    TableSchema(
        "usage",
        "A row per carrier and month in which it operates.",
        (
            _MONTH,
            _CARRIER,
            Column("subscribers", above=0, advice="Leave out months before a carrier's launch."),
            Column("volume", description="All outgoing time", above=0),
        ),
        key=("month", "carrier"),
    ),
    TableSchema(
        "market",
        "A row per month.",
        (
            _MONTH,
            Column("population", above=0),
            Column("other_receivers", description="Lines of other networks", at_least=0),
            _one_if_blank("residential_share", "Multiplies subscribers and volume", at_most=1),
            _one_if_blank("price_index", "Divides the money amounts of plans"),
        ),
        key=("month",),
    ),
    TableSchema(
        "coverage",
        "A row per carrier and region that it serves.",
        (_CARRIER, _REGION),
        key=("carrier", "region"),
    ),
    TableSchema(
        "income_groups",
        "A row per income group and region. Give this table or `survey`.",
        (
            Column("group", "label"),
            _REGION,
            Column("share", description="Of all people; the column sums to 1", at_least=0),
            Column("income"),
            Column("spend_mean", description="Yearly telecom spending per person", above=0),
            Column("spend_variance", description="Its variance, non-users included", above=0),
        ),
        key=("group", "region"),
        required=False,
    ),
    TableSchema(
        "survey",
        "A row per household. Give this table or `income_groups`.",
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
        (_MONTH, _CARRIER, Column("churn", at_least=0, at_most=1, advice="Give a fraction.")),
        key=("month", "carrier"),
        required=False,
    ),
)
