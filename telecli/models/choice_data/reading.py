"""From a table of choices in any layout to checked regressors and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from telecli.data.design import require_finite
from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.errors import InputError
from telecli.models.choice_data.choices import TABLE, Choices
from telecli.models.choice_data.layouts import read_long, read_wide
from telecli.models.choice_data.spec import ChoiceSpec
from telecli.models.choice_data.spending import read_spending
from telecli.models.choice_data.utility import Regressors, Utility, formulas
from telecli.resources import require_memory


@dataclass(frozen=True)
class Observed:
    choices: Choices
    utility: Utility
    regressors: Regressors
    weights: np.ndarray  # (N,), as given


def read_observed(spec: ChoiceSpec, inputs: Inputs, more: Sequence[Column]) -> Observed:
    """`more` are the model's other columns. Those that allow no blanks describe the occasion."""
    individual, common = formulas(spec)
    traits = [Column(spec.weight, at_least=0)] if spec.weight else []
    # A column's first mention types it, and the formulas need their numbers.
    shared = [
        c for c in common.columns() if any(c.name == o.name and o.blank is None for o in more)
    ]
    traits += [*individual.columns(), *shared, *more]
    read = read_spending if spec.expenditure else read_long if spec.long else read_wide
    choices = _filled(read(spec, inputs, traits, common))
    utility, count = Utility.of(spec, choices), len(choices.chosen)
    if not utility.names or len(set(utility.names)) < len(utility.names):
        cause = "the model has no terms, or an alternative called `common`. Add some, or rename it."
        raise InputError(cause, key="spec")
    size = len(utility.names)
    cells = len(utility.common.names) * choices.available.size
    require_memory(24.0 * (count * size + cells + 4 * size**2), "this many parameters", "spec")
    x, z, available = regressors = utility.regressors(choices)
    if not (np.isfinite(x).all() and np.isfinite(z).all()):
        require_finite(inputs, TABLE, choices.traits.index, utility.individual, x.T)
        require_finite(inputs, TABLE, choices.rows[available], utility.common, z[:, available].T)
    weights = choices.traits[spec.weight].to_numpy(float) if spec.weight else np.ones(count)
    if not weights.any():
        inputs.reject_table(TABLE, f"every weight in `{spec.weight}` is 0. Check the column.")
    inputs.check()
    return Observed(choices, utility, regressors, weights)


def _filled(choices: Choices) -> Choices:
    """An unavailable alternative takes the chosen one's values, which every formula accepts."""
    chosen = choices.chosen, np.arange(len(choices.chosen))
    varying = {
        name: np.where(choices.available, values, values[chosen])
        for name, values in choices.varying.items()
    }
    return replace(choices, varying=varying)
