"""Changes to covariates, to utility and to how households coordinate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.config.scenario import Change
from telecli.data.changes import (
    changed_columns,
    column_meant,
    matching_rows,
    require_one_change_each,
)
from telecli.errors import InputError, suggestion
from telecli.labels import sorted_labels
from telecli.messages import warn
from telecli.models.household_game import effects
from telecli.models.household_game.economics import Regions
from telecli.models.household_game.households import Pair, Variables
from telecli.models.household_game.problem import Problem, Regressors
from telecli.results import Fit, Outputs, Table


class ChangedGame(NamedTuple):
    regressors: Regressors
    members: np.ndarray  # (N, 2): whom the scenario reaches
    households: np.ndarray  # (N,): those with a member that meets `where`


def changed_game(problem: Problem, name: str) -> ChangedGame:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    variables, shape = dict(problem.households.variables), problem.households.members.shape
    people = pd.DataFrame(
        {
            column: np.broadcast_to(values, shape).ravel()
            for column, values in variables.items()
            if scenario.where
        },
        index=range(2 * shape[0]),
    )
    members = matching_rows(
        people, scenario.where, f"{key}.where", problem.households.lineage
    ).reshape(shape)
    households = members[:, 0] | members[:, 1]
    if scenario.member is not None:
        members = members & _named_member(problem, scenario.member, f"{key}.member")
    variables |= _changed(problem, scenario.change, members, households, f"{key}.change")
    regressors = problem.utility.regressors(variables) if scenario.change else problem.regressors
    if not all(np.isfinite(part).all() for part in regressors):
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    return ChangedGame(regressors, members, households)


def _changed(
    problem: Problem,
    changes: dict[str, Change],
    members: np.ndarray,
    households: np.ndarray,
    key: str,
) -> Variables:
    """A wide table's member column changes through its two halves, which may have other roles."""
    variables, lineage = problem.households.variables, problem.households.lineage
    designs = (problem.utility.direct, problem.utility.interaction)
    used = [name for design in designs for name in design.formula.variables if name != "member"]
    pairs = {name: d.variables for name, d in lineage.definitions.items() if isinstance(d, Pair)}
    member_of = {half: j for halves in pairs.values() for j, half in enumerate(halves)}
    meant = {given: column_meant(used, given, key, lineage) for given in changes}
    require_one_change_each(meant, key)

    def reached(name: str) -> np.ndarray:
        if name in member_of:
            return members[:, [member_of[name]]]
        return members if variables[name].shape[1] == 2 else households[:, None]

    by_column = {
        c: changes[given] for given, name in meant.items() for c in pairs.get(name, [name])
    }
    return changed_columns(variables, by_column, reached, key, lineage)


def _named_member(problem: Problem, label: str, key: str) -> np.ndarray:
    """By label; or by position, where 1 and 2 are no labels or only one person's id."""
    labels = problem.households.members
    named = labels == label
    if label in ("1", "2") and named.sum() <= 1:
        return np.array([[label == "1", label == "2"]])
    if named.any():
        if named.sum() < len(labels):
            warn(f"Only {named.sum():,} of {len(labels):,} households have a member `{label}`.")
        return named
    hint = suggestion(label, sorted_labels(set(labels.ravel())))
    raise InputError(f"there is no member `{label}`. {hint}", key=key)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    scenario, changed = problem.config.counterfactuals[name], changed_game(problem, name)
    shares, rho = effects.household_shares(problem, fit), fit.parameters["rho"]
    chance = np.repeat(fit.state["selection"], len(shares))
    regions = effects.regions_at(*problem.regressors.effects(fit.estimates), rho)
    before = _summary(regions, _counts(regions, chance), shares)

    a, g = changed.regressors.effects(fit.estimates)
    a = a + np.where(changed.members, scenario.direct_shift, 0.0)
    g = g + np.where(changed.households, scenario.interaction_shift, 0.0)
    regions = effects.regions_at(a, g, rho)
    if scenario.selection is not None:
        chance = np.where(changed.households, scenario.selection, chance)
    counts = _counts(regions, chance)
    after = _summary(regions, counts, shares)

    summary = pd.DataFrame({"before": before, "after": after}).rename_axis("statistic")
    summary = summary.assign(change=summary["after"] - summary["before"]).reset_index()
    if summary["change"].isna().any():
        warn(
            "The fit gives no selection chance, so whatever depends on it is blank; `rate_never` "
            "and `rate_always` bound the rate. Set `selection` in the scenario, or under "
            "`parameters` for `evaluate`."
        )
    households = pd.DataFrame(counts, columns=["p0", "p1", "p2"])
    households.insert(0, "household", problem.households.ids)
    return Outputs(
        [
            Table(
                "summary",
                "Subscription",
                summary,
                "Rates are subscribers per member; shares are of households, by their count.",
                show=True,
                keys=("statistic",),
                bootstrapped=("before", "after", "change"),
            ),
            Table("households", "Probabilities of 0, 1 and 2 subscribers", households),
        ]
    )


def _counts(regions: Regions, chance: np.ndarray) -> np.ndarray:
    coordinated = np.where(regions.multiple > 0, chance * regions.multiple, 0)
    return regions.counts(coordinated)


def _summary(regions: Regions, counts: np.ndarray, shares: np.ndarray) -> pd.Series:
    by_count = shares @ counts
    return pd.Series(
        {
            "rate": by_count[1] / 2 + by_count[2],
            **effects.rate_bounds(regions, shares),
            **{f"share_{count}": share for count, share in enumerate(by_count)},
            "multiple": shares @ regions.multiple,
        }
    )
