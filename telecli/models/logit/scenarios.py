"""Changes to variables and to the choice set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.data.changes import changed_values, matching_rows
from telecli.errors import InputError, suggestion
from telecli.models.logit.choices import Choices
from telecli.models.logit.prediction import predict
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Outputs, Table


def changed_choices(problem: Problem, name: str) -> Choices:
    scenario, key = problem.config.counterfactuals[name], f"counterfactuals.{name}"
    choices = problem.choices
    rows = matching_rows(choices.traits, scenario.where, f"{key}.where")
    traits, varying = choices.traits.copy(), {k: v.copy() for k, v in choices.varying.items()}
    used = {
        *problem.utility.individual.formula.variables,
        *problem.utility.common.formula.variables,
    }
    cells = {
        f"{v}{mark}{alt}": (v, j)
        for mark in "._"
        for v in varying
        for j, alt in enumerate(choices.alternatives)
    }
    for column, change in scenario.change.items():
        where = f"{key}.change.{column}"
        if column not in used and column not in cells:
            hint = suggestion(column, [*used, *(cell for cell in cells if "." not in cell)])
            raise InputError(f"the model uses no variable `{column}`. {hint}", key=where)
        if column in traits:
            values = traits[column].to_numpy()
            traits[column] = np.where(rows, changed_values(values, change, where), values)
        variable, j = cells.get(column, (column, None))
        if variable in varying:
            values = varying[variable]
            mask = rows[:, None] & (True if j is None else np.arange(values.shape[1]) == j)
            varying[variable] = np.where(mask, changed_values(values, change, where), values)
    available = choices.available.copy()
    for label in scenario.remove:
        if label not in choices.alternatives:
            hint = suggestion(label, choices.alternatives)
            raise InputError(f"there is no alternative `{label}`. {hint}", key=f"{key}.remove")
        available[rows, choices.alternatives.index(label)] = False
    if stranded := int((~available.any(axis=1)).sum()):
        cause = f"{stranded:,} occasion(s) would have nothing left to choose. Remove less."
        raise InputError(cause, key=f"{key}.remove")
    return replace(choices, traits=traits, varying=varying, available=available)


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    utility, weights = problem.utility, problem.weights / problem.weights.sum()
    changed = changed_choices(problem, name)
    before = predict(utility, fit.estimates, problem.x, problem.z, problem.choices.available)
    after = predict(utility, fit.estimates, *utility.regressors(changed), changed.available)
    if not np.isfinite(after.log_sum).all():
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"counterfactuals.{name}.change")
    shares = pd.DataFrame(
        {
            "alternative": utility.alternatives,
            "before": weights @ before.probabilities,
            "after": weights @ after.probabilities,
        }
    )
    shares["change"] = shares["after"] - shares["before"]
    table = Table(
        "shares",
        "Shares",
        shares,
        show=True,
        keys=("alternative",),
        bootstrapped=("after", "change"),
    )
    return Outputs([table])
