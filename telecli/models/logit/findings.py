"""What a fit and a scenario found, for the report's first lines."""

from collections.abc import Iterator

from telecli.findings import PERCENT, POINTS, Effect, Evidence, Finding, interval_of
from telecli.labels import as_label
from telecli.models.choice_data.findings import elasticities, largest_share, share_effects
from telecli.models.logit.derived.valuation import dislikes_paying
from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS
from telecli.models.logit.problem import Problem
from telecli.models.logit.spec import Spec


def findings(problem: Problem, found: Evidence) -> Iterator[Finding]:
    shares = found.rows("shares").sort_values("observed", ascending=False, kind="stable")
    responses = list(elasticities(found, shares["alternative"], _price_variable(problem), {}))
    traits = list(_marginal_effects(found))
    yield from responses[:1]
    yield from _worth(problem, found)
    yield from traits[:1]
    yield from _largest_class(found)
    yield from _gamma(found)
    yield from responses[1:]
    yield largest_share(found, shares["alternative"].iloc[0], {})
    yield from traits[1:]


def meanings(spec: Spec) -> dict[str, str]:
    prefix = "wtp" if spec.space == "wtp" else "common"
    found: dict[str, str] = {}
    for written, kind in spec.random.items():
        if kind in LOGNORMAL_SIGNS:
            term = "".join(written.split())
            size = "dislike of" if LOGNORMAL_SIGNS[kind] < 0 else "taste for"
            # The second ending is that of a categorical term's dummies.
            for name in (term, term + "[{level}]"):
                mean = f"mean over people of the log of their {size} {name}"
                found |= {f"common.{name}": mean, f"{prefix}.{name}": mean}
                found[f"sd.{name}"] = f"standard deviation of the log of the {size} {name}"
    return found


def effects(problem: Problem, found: Evidence) -> Iterator[Effect]:
    first, *others = share_effects(found.rows("shares"))
    yield first
    for _, row in found.rows("welfare").iterrows():
        unit, change = f"{_money(problem)} per choice", row["surplus_change"]
        yield Effect("consumer surplus", unit, change, *interval_of(row, "surplus_change"))
    yield from others


def _marginal_effects(found: Evidence) -> Iterator[Finding]:
    """The two that are the most standard errors from 0, of different traits if there are two."""
    rows = found.rows("marginal_effects")
    surest = found.surest(rows, len(rows))
    by_trait = {row.variable: row for row in reversed(surest)}
    for row in sorted(surest, key=lambda row: row is not by_trait[row.variable])[:2]:
        keys = {"variable": row.variable, "alternative": row.alternative}
        chance = f"the chance of choosing `{row.alternative}`"
        effect = found.number("marginal_effects", keys, unit=POINTS, scale=100, moves=chance)
        if "[T." in row.variable:
            yield [f"`{row.variable}`, against the first level, ", effect, " on average"]
        else:  # a slope, which need not hold over a whole unit
            yield [f"`{row.variable}` ", effect, " per unit, on average"]


def _step_in(term: str) -> str:
    if "[T." in term:
        return f"`{term}`, against the level that has no coefficient,"
    return f"one more unit of `{term}`"


def _price_variable(problem: Problem) -> str:
    """Elasticities go by variable, while `spec.price` may name a term such as `log(cost)`."""
    if problem.money is None:
        return ""
    design = problem.observed.utility.common
    priced = [v for v in design.formula.written if design.uses(v)[problem.money.terms].all()]
    return priced[0] if len(priced) == 1 else problem.money.name


def _money(problem: Problem) -> str:
    """A term such as `log(price)` is not in the currency."""
    name = problem.money.name if problem.money else ""
    currency = problem.config.report.currency
    return currency if currency and name.isidentifier() else f"units of `{name}`"


def _worth(problem: Problem, found: Evidence) -> Iterator[Finding]:
    rows = found.rows("willingness_to_pay")
    if rows.empty or problem.money is None:
        return
    parameters = found.rows("estimates")["estimate"].to_numpy()
    is_meaningful = dislikes_paying(problem, parameters)
    features = rows[rows["term"].isin(problem.observed.utility.common.lone_names())]
    if problem.preferences.classes:
        features = features[is_meaningful[features["class"].to_numpy() - 1]]
    elif not is_meaningful.all():
        return
    to_whom = ""
    if random := problem.preferences.tastes.terms:
        price_is_random = any(term in random for term in problem.money.terms)
        is_median = price_is_random and not problem.money.has_moments(
            problem.preferences, parameters
        )
        to_whom = " to the median chooser" if is_median else " on average over choosers"
    for row in found.surest(features, 2):
        keys = rows.loc[row.Index].filter(["class", "term"]).to_dict()
        amount = found.number("willingness_to_pay", keys, unit=_money(problem))
        whose = f" to class {keys['class']}" if "class" in keys else to_whom
        yield [f"{_step_in(row.term)} is worth ", amount, whose]


def _largest_class(found: Evidence) -> Iterator[Finding]:
    if len(classes := found.rows("classes")):
        largest = classes.nlargest(1, "estimate").to_dict("records")[0]["class"]
        share = found.number("classes", {"class": largest}, unit=PERCENT, scale=100)
        yield [f"class {largest} is the largest of {len(classes)}, with ", share, " of choosers"]


def _gamma(found: Evidence) -> Iterator[Finding]:
    for _, row in found.rows("gamma").tail(1).iterrows():
        keys = row[["profile", "time"]].dropna().to_dict()
        when = f" in {as_label(keys['time'])}" if keys.get("time") else ""
        gamma = found.number("gamma", keys)
        opening = f"for the profile `{keys['profile']}`{when}, Gamma is "
        side, relation = ("above", "complements") if gamma.value > 0 else ("below", "substitutes")
        yield [opening, gamma, f", and {side} 0 the two goods are {relation}"]
