"""Synthetic choices: each chooser draws Gumbel noise and takes the best alternative."""

import numpy as np
import pandas as pd

from telecli.data.formula import parse_formula
from telecli.labels import sorted_labels
from telecli.models.logit.choices import Choices
from telecli.models.logit.problem import Utility
from telecli.models.logit.spec import Config
from telecli.models.parameters import complete_vector, named_values
from telecli.resources import require_memory
from telecli.results import Synthetic


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    assert config.simulate
    spec, size = config.spec, config.simulate.occasions
    alternatives = tuple(sorted_labels(config.simulate.alternatives))
    shape = (size, len(alternatives))
    require_memory(200.0 * size * len(alternatives), "this many occasions", "simulate.occasions")
    own = parse_formula(spec.individual, "spec.individual").variables
    common = parse_formula(spec.alternative, "spec.alternative", intercept=False).variables
    traits = pd.DataFrame({name: rng.lognormal(0, 0.5, size) for name in own}, index=range(size))
    varying = {name: rng.lognormal(0, 0.5, shape) for name in common if name not in own}
    choices = Choices(
        alternatives,
        traits,
        varying,
        np.ones(shape, bool),
        np.zeros(size, int),
        np.zeros(shape, int),
    )
    utility = Utility.of(spec, choices)
    truth = named_values(config.parameters, utility.names, "parameters")
    values = utility.values(
        complete_vector(truth, utility.names, "parameters"), *utility.regressors(choices)
    )
    chosen = np.array(alternatives)[(values + rng.gumbel(size=shape)).argmax(axis=1)]
    wide = {
        f"{name}_{alt}": cells[:, j]
        for name, cells in varying.items()
        for j, alt in enumerate(alternatives)
    }
    return Synthetic({"choices": traits.assign(**{spec.choice: chosen}, **wide)}, truth)
