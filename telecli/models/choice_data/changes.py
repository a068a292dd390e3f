"""Applies a scenario's changes to the variables and to the choice set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.config.scenario import Change, Where
from telecli.data.changes import (
    at_key,
    changed_values,
    column_meant,
    matching_rows,
    require_one_change_each,
    warn_of_other_roles,
)
from telecli.data.values import differing, is_blank, is_text
from telecli.errors import InputError
from telecli.messages import warn
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.completion import offered
from telecli.models.choice_data.descriptives import is_dummy
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.request import OUTSIDE_ADVICE
from telecli.models.choice_data.spec import Scenario
from telecli.models.choice_data.utility import Regressors


def changed_choices(observed: Observed, scenario: Scenario, key: str) -> Choices:
    before, flag = observed.choices, observed.spec.availability
    cells = _selected_cells(before, scenario.where, f"{key}.where")
    flags = before.lineage.with_sources([flag] if flag else [])
    known = [name for name in (*observed.utility.sources, *flags) if name in before.cells]
    meant = {name: before.locate(name, known, f"{key}.change.{name}") for name in scenario.change}
    require_one_change_each(meant, f"{key}.change")
    order = before.lineage.sources_first(dict.fromkeys(variable for variable, _ in meant.values()))
    choices = before
    for name in sorted(meant, key=lambda name: order.index(meant[name][0])):
        place = f"{key}.change.{name}"
        choices = _with_change(choices, *meant[name], scenario.change[name], cells, place)
    available = before.available.copy()
    if flag and differing(choices.cells[flag], before.cells[flag]).any():
        available = _new_offers(observed, choices, f"{key}.change")
    for j in (before.position(label, f"{key}.remove") for label in scenario.remove):
        available[j] &= ~cells[j]
    if stranded := int((~available.any(axis=0)).sum()):
        cause = f"{stranded:,} occasion(s) would have nothing left to choose. Remove less."
        raise InputError(cause, key=f"{key}.remove" if scenario.remove else f"{key}.change")
    _warn_of_charged_opt_outs(observed, choices, key)
    return replace(choices, available=available)


def checked_regressors(observed: Observed, changed: Choices, key: str) -> Regressors:
    # An occasion that keeps only its outside option still lends its cells to the formulas.
    lending = changed.available | (observed.choices.available & ~changed.described.any())
    regressors = observed.utility.regressors(replace(changed, available=lending))
    z = np.where(changed.available, regressors.z, observed.regressors.z)
    regressors = regressors._replace(z=z, available=changed.available)
    if not regressors.finite():
        cause = "a term is undefined after the change, as with the log of 0. Change it by less."
        raise InputError(cause, key=f"{key}.change")
    return regressors


def changed_traits(observed: Observed, changed: Choices) -> list[str]:
    """Those of the choosers' own traits in the model that a scenario has moved."""
    before = observed.choices
    names = [name for name in observed.utility.variables if name in before.traits]
    return [name for name in names if differing(changed.cells[name], before.cells[name]).any()]


def _with_change(
    choices: Choices, variable: str, j: int | None, change: Change, cells: np.ndarray, key: str
) -> Choices:
    values = choices.cells[variable]
    if values.ndim == 1:
        reached = (cells & choices.available).any(axis=0)
    elif j is None:
        reached = cells & choices.inside
    elif j == choices.outside and choices.wide.get(variable, [None] * (j + 1))[j] is None:
        cause = f"`{choices.alternatives[j]}` is the outside option, which has no `{variable}`."
        raise InputError(f"{cause} Change the other alternatives instead.", key=key)
    else:
        reached = cells & (np.arange(len(cells)) == j)[:, None]
    columns = choices.wide.get(variable, [variable] * len(cells))
    if j is not None or values.ndim == 1:
        warn_of_other_roles(columns[j or 0] or variable, choices.lineage, key)
    with at_key(key):
        new = np.where(reached, changed_values(values, change, key), values)
        return choices.moved(variable, new)[0]


def _new_offers(observed: Observed, changed: Choices, key: str) -> np.ndarray:
    """The choice sets after their variable has changed. What is newly on offer needs values."""
    before, flag = observed.choices, observed.spec.availability or ""
    flags = np.broadcast_to(changed.cells[flag], before.available.shape)
    if not (is_blank(flags) | (flags == 0) | (flags == 1)).all():
        raise InputError(f"`{flag}` says what is on offer, so it can only be 0 or 1.", key=key)
    moved = differing(flags, before.cells[flag])
    available = np.where(moved, offered(observed.spec, changed), before.available)
    added = available & ~before.available & before.inside
    for name in observed.utility.common.formula.written:
        cells = np.broadcast_to(changed.cells[name], added.shape)
        for j in np.flatnonzero(added.any(axis=1)).tolist():
            label, values = before.alternatives[j], cells[j, added[j]]
            if blanks := int(is_blank(values).sum()):
                raise InputError(
                    f"`{label}` would be on offer in {blanks:,} occasion(s) where it has no "
                    f"`{name}`. Give it one, with `{name}_{label}: {{set: ...}}` here or in the "
                    "table, or limit the scenario with `where`.",
                    key=key,
                )
            if name in before.varying and not is_text(values):
                unchanged = values[values == before.varying[name][j, added[j]]]
                _warn_of_placeholders(before, name, j, unchanged, key)
    return available


def _warn_of_placeholders(before: Choices, name: str, j: int, values: np.ndarray, key: str) -> None:
    """Tables often hold 0 or 999 for what was not on offer."""
    seen = before.varying[name][j, before.available[j]]
    if (
        seen.size
        and values.size
        and np.ptp(values) == 0
        and not seen.min() <= values[0] <= seen.max()
    ):
        warn(
            f"`{key}` offers `{before.alternatives[j]}` with a `{name}` of {values[0]:g} "
            f"throughout, but where it was on offer that runs from {seen.min():g} to "
            f"{seen.max():g}. If the value only stands for no offer, set a real one in the "
            "scenario."
        )


def _warn_of_charged_opt_outs(observed: Observed, changed: Choices, key: str) -> None:
    before = observed.choices
    if before.outside is not None:
        return
    for name in observed.utility.variables:
        old, new = before.varying.get(name), changed.varying.get(name)
        if old is None or new is None or new is old or is_text(old):
            continue
        counted = before.available
        always_zero = ((old == 0) | ~counted).all(axis=1) & ((new != 0) & counted).any(axis=1)
        if always_zero.any() and not is_dummy(old[counted]):
            for label in np.array(before.alternatives)[always_zero]:
                warn(
                    f"`{key}` changes the `{name}` of `{label}`, which is 0 throughout the data. "
                    f"If `{label}` {OUTSIDE_ADVICE}: scenarios then leave it alone."
                )


def _selected_cells(choices: Choices, where: Where, key: str) -> np.ndarray:
    """(J, N). A condition on a column that varies within occasions picks alternatives."""
    shape, lineage = choices.available.shape, choices.lineage
    names = [column_meant(choices.cells, name, key, lineage) for name in where]
    if not any(name in choices.varying for name in names):
        return np.broadcast_to(matching_rows(choices.traits, where, key, lineage), shape)
    columns = {name: np.broadcast_to(choices.cells[name], shape).ravel() for name in names}
    return matching_rows(pd.DataFrame(columns), where, key, lineage).reshape(shape)
