"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator
from itertools import islice

from telecli.findings import PERCENT, Effect, Evidence, Finding
from telecli.models.choice_data.findings import elasticities, largest_share, share_effects
from telecli.models.time_varying_logit.problem import Problem

_ROUNDING = 1e-12  # of a share
_ALL_BUT_CERTAIN = 0.999


def findings(problem: Problem, found: Evidence) -> Iterator[Finding]:
    last = {"period": found.rows("shares")["period"].tolist()[-1]}
    shares = found.rows("shares", last).sort_values("observed", ascending=False, kind="stable")
    yield from islice(elasticities(found, shares["alternative"], "price", last), 1)
    estimates = found.rows("estimates")
    for row in found.surest(estimates[estimates["parameter"].str.startswith("drift.")]):
        coefficient = f"the coefficient `{row.parameter.removeprefix('drift.')}`"
        yield ["each period ", found.parameter(row.parameter, moves=coefficient), " on average"]
    keys, column = {"model": "time_varying"}, "posterior_probability"
    chance = found.number("model_comparison", keys, column, unit=PERCENT, scale=100)
    amount = "over 99.9%" if chance.value > _ALL_BUT_CERTAIN else chance
    yield ["drifting coefficients have a probability of ", amount, " against simpler models"]
    yield largest_share(found, shares["alternative"].iloc[0], last)


def effects(problem: Problem, found: Evidence) -> list[Effect]:
    """In the last period that the scenario reaches."""
    shares = found.rows("shares")
    reached = shares[shares["change"].abs() > _ROUNDING]
    last = (reached if len(reached) else shares)["period"].tolist()[-1]
    return share_effects(found.rows("shares", {"period": last}), f" in {last}")
