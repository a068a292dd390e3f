"""Matches the parameter values in a config to a model's parameter names."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from telecli.config.base import Config
from telecli.errors import Fault, InputError, listing, suggestion
from telecli.models.fitting.space import Parameter, check_ranges


def named_values(given: Mapping[str, float], names: Iterable[str], key: str) -> dict[str, float]:
    """`given` under the model's own spelling of each name; spaces in a name do not matter."""
    names = list(names)
    found = _spelt(given, names)
    if unknown := [name for name in given if found[name] is None]:
        raise InputError(
            Fault(f"the model has no such parameter. {suggestion(name, names)}", f"{key}.{name}")
            for name in unknown
        )
    return {str(found[name]): float(value) for name, value in given.items()}


def given_to_fit(config: Config, names: Sequence[str]) -> Mapping[str, float]:
    """The config's `parameters`, less those that only `simulate.spec` has."""
    return _among(config.parameters, names) if config.fits_another_spec else config.parameters


def fixed_truth(config: Config, names: Sequence[str]) -> dict[str, float]:
    """For a simulator: the fixed values, less those that only the fitted spec has."""
    fixed = config.estimation.fixed
    own = _among(fixed, names) if getattr(config.simulate, "spec", None) else fixed
    return named_values(own, names, "estimation.fixed")


def _among(given: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    return {name: given[name] for name, found in _spelt(given, names).items() if found}


def _spelt(given: Iterable[str], names: Sequence[str]) -> dict[str, str | None]:
    spelling = {"".join(name.split()): name for name in names} | {name: name for name in names}
    return {
        name: spelling.get(name, spelling.get("".join(name.replace("^", "**").split())))
        for name in given
    }


def complete_vector(values: Mapping[str, float], names: Sequence[str], key: str) -> np.ndarray:
    if missing := [name for name in names if name not in values]:
        raise InputError(f"no value is given for {listing(missing)}. Add them.", key=key)
    return np.array([values[name] for name in names], float)


class ParameterSettings(NamedTuple):
    """A config's `estimation.start`, `estimation.fixed` and `parameters`, with names checked."""

    names: tuple[str, ...]
    start: dict[str, float]
    fixed: dict[str, float]
    given: dict[str, float]

    @classmethod
    def of(
        cls, config: Config, names: Sequence[str], also_given: Sequence[str] = ()
    ) -> "ParameterSettings":
        """`also_given` may appear under `parameters` alone: derived values, a simulator's own."""
        known = [*names, *also_given]
        return cls(
            tuple(names),
            named_values(config.estimation.start, names, "estimation.start"),
            named_values(config.estimation.fixed, names, "estimation.fixed"),
            named_values(given_to_fit(config, known), known, "parameters"),
        )

    def check(self, parameters: Sequence[Parameter]) -> None:
        """Refuse any value outside its parameter's range."""
        check_ranges(parameters, self.start, "estimation.start")
        check_ranges(parameters, self.fixed, "estimation.fixed")
        check_ranges(parameters, self.given, "parameters")

    @property
    def free(self) -> np.ndarray:
        return np.array([name not in self.fixed for name in self.names], bool)

    def starting_from(self, defaults: np.ndarray) -> np.ndarray:
        chosen = self.start | self.fixed
        return np.array(
            [chosen.get(n, d) for n, d in zip(self.names, defaults, strict=True)], float
        )

    def to_evaluate(self) -> np.ndarray:
        return complete_vector(self.fixed | self.given, self.names, "parameters")
