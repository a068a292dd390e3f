"""What a model gives the workflows. With these functions it has every command."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from telecli.config.base import Config
from telecli.data.inputs import Inputs
from telecli.findings import Doubt, Effect, Evidence, Finding
from telecli.models.fitting.space import Parameter
from telecli.models.resampling import Units
from telecli.results import Fit, Outputs, Synthetic, Table

ConfigT = TypeVar("ConfigT", bound=Config)
ProblemT = TypeVar("ProblemT")


@dataclass(frozen=True)
class Nesting:
    """When `telecli report` may test one run of a model against another."""

    same: tuple[str, ...] = ()
    """Dotted config keys that must agree, since they change what the objective or a name means."""

    derived: tuple[str, ...] = ()
    """Rows of the estimates that are functions of the others."""

    off: Callable[[str], float] = lambda name: 0.0
    """The value at which a parameter drops out of the model."""

    caveat: Callable[[dict[str, Any], Collection[str]], str] = lambda config, tested: ""
    """Why the likelihood ratio is not chi-squared, given a run's config and the tested names."""


class Findings(Protocol):
    """A model's `findings.py`, which picks from its tables what the report opens with."""

    def findings(self, problem: Any, found: Evidence) -> Iterable[Finding | Doubt]:
        """Sentences about a fit, the most important first, and what weakens them all."""

    def effects(self, problem: Any, found: Evidence) -> Iterable[Effect]:
        """What a solved scenario changes, the most important first."""

    # It may also have `meanings(spec)`: those of parameters whose meaning the spec decides.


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

    bootstrap_units: Callable[[ProblemT], Units | None] = lambda problem: None
    """What a draw resamples, so that too few are refused. None if draws are simulated."""

    ranges: Callable[[ProblemT], Sequence[Parameter]] = lambda problem: ()
    """The rows of the estimates that have bounds. Every interval is kept inside them."""

    centred_intervals: bool = False
    """Shift percentile intervals to the estimate, and report the draws' bias beside them."""

    computed_tables: tuple[str, ...] = ()
    """Synthetic tables whose last digits follow the processor and JAX, and whose other digits do
    not. A stored run knows them by the settings that drew them, and other tables by their hash."""

    for_monte_carlo: Callable[[ConfigT], ConfigT] = lambda config: config
    """What replications simulate from, where the data for `estimate` have no true parameters."""

    predict: Callable[[ConfigT, Fit, Inputs, Callable[[], ProblemT]], Outputs] | None = None
    """Scores the input table `predict` with a stored fit. None if the model cannot.

    The last argument prepares the estimation data, for a run too old to have kept what is needed.
    """

    nesting: Nesting | None = None
    """None if its runs cannot be tested against each other."""
