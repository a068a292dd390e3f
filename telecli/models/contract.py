"""What a model gives the workflows. With these functions it has every command."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from telecli.config.base import Config
from telecli.data.inputs import Inputs
from telecli.results import Fit, Outputs, Synthetic, Table

ConfigT = TypeVar("ConfigT", bound=Config)
ProblemT = TypeVar("ProblemT")


@dataclass(frozen=True)
class Model(Generic[ConfigT, ProblemT]):
    prepare: Callable[[ConfigT, Inputs], ProblemT]
    """Check config against data, identification included, and build arrays. Fits nothing."""

    estimate: Callable[[ProblemT], Fit]

    evaluate: Callable[[ProblemT], Fit]
    """The fit at the config's `parameters`, with no search."""

    describe: Callable[[ProblemT, Fit], Outputs]
    """The model's own tables and figures."""

    resample: Callable[[ProblemT, Fit, np.random.Generator], Fit]
    """One bootstrap draw. It depends on its arguments alone, and needs no covariance."""

    derive: Callable[[ProblemT, Fit], Sequence[Table]]
    """The tables whose `bootstrapped` columns get intervals. It runs on every draw."""

    check_scenario: Callable[[ProblemT, str], object]
    """Raise InputError if the named scenario cannot apply to these data. Needs no fit."""

    counterfactual: Callable[[ProblemT, Fit, str], Outputs]

    simulate: Callable[[ConfigT, np.random.Generator], Synthetic]

    bootstrap_method: Callable[[ProblemT], str]
    """What a draw redraws, and what the intervals leave out."""

    centred_intervals: bool = False
    """Shift percentile intervals to the estimate, and report the draws' bias beside them."""
