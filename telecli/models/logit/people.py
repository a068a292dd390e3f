"""Who made each choice, and which choices belong together."""

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.models.choice_data.choices import numbered
from telecli.models.choice_data.reading import Observed
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.spec import Spec


def people_of(spec: Spec, inputs: Inputs, table: str, observed: Observed) -> np.ndarray:
    """Each occasion's person, numbered from 0 in the order of the ids."""
    traits, utility = observed.choices.traits, observed.utility
    if spec.panel is None or spec.panel not in traits:
        return np.arange(len(traits))
    person = numbered(traits[spec.panel])[0]
    first = np.unique(person, return_index=True)[1][person]

    def require_constant(values: np.ndarray, name: str | None, what: str) -> None:
        cause = f"{what} differs within a `{spec.panel}` of the panel. Give each one value."
        column = name if name and inputs[table].has(name) else None
        inputs.reject(table, traits.index[values != values[first]], cause, column)

    require_constant(observed.weights, spec.weight, "the value")
    if spec.cluster and spec.cluster in traits:
        require_constant(numbered(traits[spec.cluster])[0], spec.cluster, "the value")
    if spec.classes:
        terms = observed.regressors.more[utility.rows_of(MEMBERSHIP)]
        for name, values in zip(utility.others_by_name[MEMBERSHIP].names, terms, strict=True):
            require_constant(
                values, None, f"a person has one class, but the term `{name}` of its membership"
            )
    inputs.check()
    return person


def occasion_labels(spec: Spec, inputs: Inputs, table: str, observed: Observed) -> np.ndarray:
    """A long table's own ids. In a wide one, the row's place among the file's data rows, from 1."""
    traits = observed.choices.traits
    key = spec.long.occasion if spec.long else spec.expenditure.occasion if spec.expenditure else []
    if not key:
        return inputs[table].data_rows(traits.index)
    parts = [
        pd.Series(np.array(labels, object)[codes])
        for codes, labels in (numbered(traits[name]) for name in key)
    ]
    return parts[0].str.cat(parts[1:], sep="_").to_numpy() if parts[1:] else parts[0].to_numpy()
