"""Applies a scenario's changes to the variables and to the choice set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.config.scenario import Where
from telecli.data.changes import changed_values, matching_rows
from telecli.data.inputs import plain_name
from telecli.errors import InputError
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.spec import Scenario
from telecli.models.choice_data.utility import Regressors


def changed_choices(observed: Observed, scenario: Scenario, key: str) -> Choices:
    choices = observed.choices
    cells = _selected_cells(choices, scenario.where, f"{key}.where")
    traits, varying = choices.traits.copy(), dict(choices.varying)
    for name, change in scenario.change.items():
        place = f"{key}.change.{name}"
        variable, j = choices.locate(name, observed.utility.variables, place)
        if variable in traits and j is None:
            values = traits[variable].to_numpy()
            changed = changed_values(values, change, place)
            traits[variable] = np.where(cells.any(axis=0), changed, values)
        if (values := varying.get(variable)) is not None:
            mask = cells & choices.available
            mask = mask if j is None else mask & (np.arange(len(mask)) == j)[:, None]
            varying[variable] = np.where(mask, changed_values(values, change, place), values)
    available = choices.available.copy()
    for j in (choices.position(label, f"{key}.remove") for label in scenario.remove):
        available[j] &= ~cells[j]
    if stranded := int((~available.any(axis=0)).sum()):
        cause = f"{stranded:,} occasion(s) would have nothing left to choose. Remove less."
        raise InputError(cause, key=f"{key}.remove")
    return replace(choices, traits=traits, varying=varying, available=available)


def checked_regressors(observed: Observed, changed: Choices, key: str) -> Regressors:
    x, z, available = observed.utility.regressors(changed)
    z = np.where(available, z, observed.regressors.z)
    if not (np.isfinite(x).all() and np.isfinite(z).all()):
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    return Regressors(x, z, available)


def _selected_cells(choices: Choices, where: Where, key: str) -> np.ndarray:
    """(J, N). A condition on a column that varies within occasions picks alternatives."""
    shape, named = choices.available.shape, set(map(plain_name, where))
    if not named & set(map(plain_name, choices.varying)):
        return np.broadcast_to(matching_rows(choices.traits, where, key), shape)
    offered = {
        name: np.broadcast_to(values, shape)[choices.available]
        for name, values in choices.variables.items()
    }
    cells = np.zeros(shape, bool)
    cells[choices.available] = matching_rows(pd.DataFrame(offered), where, key)
    return cells
