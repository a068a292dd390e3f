"""The input tables. Covariates are whatever the formulas name."""

from telecli.data.schema import Column, TableSchema

TABLES = (
    TableSchema(
        "households",
        "A row per household, with its covariates. Without `members`, member columns go here "
        "as NAME_1 and NAME_2.",
        (
            Column("household", "label", "Id; needed with `members`", required=False),
            Column(
                "subscribers",
                "integer",
                "How many members subscribe; needed without `subscribes`",
                required=False,
                at_least=0,
            ),
            Column("weight", "number", "Sampling weight", required=False, above=0),
        ),
        key=("household",),
    ),
    TableSchema(
        "members",
        "A row per member, with their covariates.",
        (
            Column("household", "label", "The household's id"),
            Column("member", "label", "Id; the lower one is the first member"),
            Column("subscribes", "boolean", "Whether this member subscribes", required=False),
        ),
        key=("household", "member"),
        required=False,
    ),
)
