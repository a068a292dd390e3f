"""From a table of choices in any layout to checked regressors and weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from telecli.config.scenario import ChangeScenario
from telecli.data.design import Design, require_finite
from telecli.data.expression import Expression
from telecli.data.inputs import Inputs, InputTable
from telecli.data.names import plain_name
from telecli.data.schema import Column
from telecli.data.usage import with_value_labels
from telecli.errors import InputError
from telecli.models.choice_data.choices import ALT, TABLE, Choices
from telecli.models.choice_data.completion import completed, describe_alternatives
from telecli.models.choice_data.long import read_long
from telecli.models.choice_data.request import OUTSIDE_ADVICE, Known, Request
from telecli.models.choice_data.spec import ChoiceSpec
from telecli.models.choice_data.spending import read_spending
from telecli.models.choice_data.utility import Formulas, Regressors, Utility
from telecli.models.choice_data.variables import Declarations
from telecli.models.choice_data.wide import read_wide
from telecli.resources import require_memory


@dataclass(frozen=True)
class Observed:
    spec: ChoiceSpec
    choices: Choices
    utility: Utility
    regressors: Regressors
    weights: np.ndarray  # (N,), as given

    def part(self, rows: slice) -> "Observed":
        """Some occasions. No variable may sum over rows."""
        choices, regressors = self.choices.take(rows), self.regressors.take(rows)
        return replace(self, choices=choices, regressors=regressors, weights=self.weights[rows])


class Read(NamedTuple):
    choices: Choices
    formulas: Formulas  # which see through the table's names and variables
    answered: bool  # whether the table says what was chosen


def read_observed(
    spec: ChoiceSpec, inputs: Inputs, more: Sequence[Column], scenarios: Iterable[ChangeScenario]
) -> Observed:
    """`more` are the model's other columns, which describe the occasion."""
    conditions = [name for scenario in scenarios for name in scenario.where]
    choices, formulas, _ = read_choices(spec, inputs, TABLE, more, conditions)
    utility = Utility.of(spec, choices, formulas)
    if not utility.names or len(set(utility.names)) < len(utility.names):
        cause = "the model has no terms, or an alternative called `common`. Add some, or rename it."
        raise InputError(cause, key="spec")
    inputs.bind(TABLE, "(alternatives)", describe_alternatives(choices, utility.base))
    return observed_in(spec, inputs, TABLE, choices, utility)


def read_choices(
    spec: ChoiceSpec,
    inputs: Inputs,
    table: str,
    more: Sequence[Column],
    conditions: Sequence[str] = (),
    known: Known | None = None,
) -> Read:
    """With `known`, the table is one to predict: it takes a fit's alternatives."""
    formulas, variables = _on_table(spec, inputs[table])
    traits = [Column(spec.weight, at_least=0)] if spec.weight else []
    if (
        known
        and spec.weight
        and spec.weight not in variables
        and not inputs[table].has(spec.weight)
    ):
        traits = []
    # A column's first mention types it, and the formulas need their numbers.
    shared = [c for c in formulas.common.columns() if any(c.name == other.name for other in more)]
    traits += [*formulas.trait_columns(), *shared, *more]
    used = [
        *(c.name for c in traits),
        *formulas.common.written,
        *conditions,
        spec.availability or "",
    ]
    variables = variables.needed_for(used)
    request = Request(spec, inputs, table, traits, formulas.common, conditions, variables, known)
    if any(
        column.name == ALT and not request.is_column(ALT) and ALT not in variables
        for column in traits
    ):
        cause = "`alt` is the alternative's name, so it belongs in `spec.alternative`."
        raise InputError(cause, key="spec.individual")
    read = read_spending if spec.expenditure else read_long if spec.long else read_wide
    layout = read(request)
    choices = completed(request, layout)
    for name in variables.declared:
        inputs.bind(table, name, variables.in_words(name))
    return Read(choices, formulas.following(choices.lineage), layout.answered)


def observed_in(
    spec: ChoiceSpec, inputs: Inputs, table: str, choices: Choices, utility: Utility
) -> Observed:
    count, size = len(choices.chosen), len(utility.names)
    cells = count * len(utility.individual.names)
    cells += len(utility.common.names) * choices.available.size
    require_memory(20.0 * cells + 96.0 * size**2, "this many parameters", "spec")
    regressors = utility.regressors(choices)
    if not regressors.finite():
        _reject_undefined(inputs, table, choices, utility, regressors)
    choices = _sharing_terms(choices, utility, regressors)
    weights = np.broadcast_to(1.0, count)
    if spec.weight and spec.weight in choices.traits:
        weights = choices.traits[spec.weight].to_numpy(float)
        cause = "the weight must be a finite number, and at least 0."
        inputs.reject(table, choices.traits.index[~((weights >= 0) & np.isfinite(weights))], cause)
    if not weights.any():
        inputs.reject_table(table, f"every weight in `{spec.weight}` is 0. Check the column.")
    inputs.check()
    return Observed(spec, choices, utility, regressors, weights)


def _sharing_terms(choices: Choices, utility: Utility, regressors: Regressors) -> Choices:
    """A variable that is a term as it stands is held once, which halves a large table."""
    if not choices.described.all():
        return choices
    varying = _same_as_terms(utility.common, regressors.z, choices.varying)
    traits = _same_as_terms(utility.individual, regressors.x, choices.traits)
    columns = {n: pd.Series(term, choices.traits.index, copy=False) for n, term in traits.items()}
    return replace(
        choices, varying={**choices.varying, **varying}, traits=choices.traits.assign(**columns)
    )


def _same_as_terms(design: Design, terms: np.ndarray, variables: Any) -> dict[str, np.ndarray]:
    """For those of the variables that are terms, those terms."""
    columns, same = {factor.name: factor.column for factor in design.factors}, {}
    for term, parts in zip(terms, design.parts, strict=True):
        match parts:
            case [(factor, None)] if (name := columns[factor]) and name in variables:
                if variables[name].dtype == term.dtype:
                    same[name] = term
    return same


def _reject_undefined(
    inputs: Inputs, table: str, choices: Choices, utility: Utility, regressors: Regressors
) -> None:
    rows, z, described = choices.traits.index, regressors.z, choices.described
    require_finite(inputs, table, rows, utility.individual, regressors.x.T)
    for name, design in utility.others_by_name.items():
        require_finite(inputs, table, rows, design, regressors.more[utility.rows_of(name)].T)
    require_finite(inputs, table, choices.rows[described], utility.common, z[:, described].T)
    never = (~np.isfinite(z).all(axis=0) | ~described).all(axis=1) & described.any(axis=1)
    if never.sum() == 1 and choices.outside is None and inputs.faults:
        label, last = choices.alternatives[never.argmax()], inputs.faults[-1]
        inputs.faults[-1] = replace(last, message=f"{last.message} If `{label}` {OUTSIDE_ADVICE}.")


def _on_table(spec: ChoiceSpec, table: InputTable) -> tuple[Formulas, Declarations]:
    """The formulas and `spec.variables`, with one spelling for each column."""
    for name in spec.variables:
        if name in table.names:
            cause = f"the table already has a column `{name}`. Give the variable another name."
            raise InputError(cause, key=f"spec.variables.{name}")
    spellings: dict[str, str] = {}

    def spelling(name: str) -> str:
        if name in spec.variables:
            return name
        if table.has(name):
            return table.spelling(name)
        return spellings.setdefault(plain_name(name), name)

    def on_table(expression: Expression) -> Expression:
        expression = expression.renamed(spelling)
        columns = [name for name in expression.variables if name not in spec.variables]
        return with_value_labels(expression, table.prepared.value_labels(columns))

    formulas = Formulas.of(spec).renamed(spelling)
    return formulas, Declarations.of(spec.variables).mapped(on_table)
