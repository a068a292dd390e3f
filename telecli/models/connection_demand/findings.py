"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import PERCENT, Effect, Evidence, Finding, percent_effect
from telecli.labels import as_label
from telecli.models.connection_demand.problem import Problem


def findings(problem: Problem, found: Evidence) -> Iterator[Finding]:
    """The sentences are about the user with the most connections, of those whose fit converged."""
    users = found.rows("users")
    user = users[users["converged"]].nlargest(1, "n_obs")["user"].tolist()[0]
    who = f"for user `{user}`, " if len(users) > 1 else ""
    shares = found.rows("fit", {"user": user})
    for bandwidth in shares.nlargest(1, "share_observed")["bandwidth"].tolist():
        speed = as_label(bandwidth)
        rise = f"{who}a 1% rise in the time price of {speed} kbit/s, the most used bandwidth, "
        keys = {"user": user, "bandwidth": bandwidth}
        outcomes = {f"share_{speed}": "its share", "volume": "the volume of a connection"}
        share, volume = (
            found.number(
                "elasticities", keys | {"quantity": name}, "elasticity", unit=PERCENT, moves=outcome
            )
            for name, outcome in outcomes.items()
        )
        yield [rise, share, " and ", volume]
    ending = "" if len(found.rows("estimates", {"parameter": "rho"})) else f"[{user}]"
    yield from _covariate(problem, found, who, ending)
    known, learnt = (found.parameter(name + ending) for name in ("var_ex_ante", "var_online"))
    opening = f"{who}the taste for volume that is known before connecting has a variance of "
    if not problem.conditional:  # there, a second value of the first variance fits equally well
        yield [opening, known, ", and what is learnt online one of ", learnt]
    dear = found.number(
        "users", {"user": user}, "suboptimal_share", unit=PERCENT, scale=100, observed=True
    )
    yield [who, dear, " of connections would have been cheaper at another bandwidth"]


def _covariate(problem: Problem, found: Evidence, who: str, ending: str) -> Iterator[Finding]:
    terms = {f"volume.{t}{ending}": t for t in problem.design.lone_names() if t != "const"}
    for name in found.surest_parameter(terms):
        step = "against the first level" if "[T." in name else "per unit"
        effect = found.parameter(name, moves="the log of the taste for volume")
        yield [f"{who}`{terms[name]}` ", effect, f" {step}"]


def effects(problem: object, found: Evidence) -> Iterator[Effect]:
    overall = found.rows("overall").set_index("statistic")
    yield percent_effect("volume", *overall.loc["volume", ["before", "after"]])
    yield percent_effect("time online", *overall.loc["duration", ["before", "after"]])
    yield Effect("welfare", f"{found.money} per connection", overall["change"]["welfare"])
