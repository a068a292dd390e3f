"""What a logit adds to the systematic utility: random tastes, or nests."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from telecli.engines.draws import DrawType, uniform_draws
from telecli.errors import InputError, listing, suggestion
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.utility import Utility
from telecli.models.logit.spec import Spec

LOGNORMAL_SIGNS = {"lognormal": 1.0, "negative_lognormal": -1.0}
BOUNDED = ("uniform", "triangular")


class Tastes(NamedTuple):
    """M random coefficients: eta = location + spread @ draw, or plus or minus exp(eta)."""

    terms: tuple[int, ...] = ()  # among the common terms, in formula order
    kinds: tuple[str, ...] = ()
    entries: tuple[tuple[int, int], ...] = ()  # the spread matrix's parameters
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, spec: Spec, terms: tuple[str, ...]) -> "Tastes":
        given = {term_position(t, terms, f"spec.random.{t}"): k for t, k in spec.random.items()}
        order = sorted(given)
        linked = [m for m, t in enumerate(order) if spec.correlated and given[t] not in BOUNDED]
        entries = {}
        for m, term in enumerate(order):
            if m not in linked:
                entries[m, m] = f"sd.{terms[term]}"
                continue
            for k in linked[: linked.index(m) + 1]:
                entries[m, k] = f"chol.{terms[term]}.{terms[order[k]]}"
        if spec.correlated and not linked:
            cause = "only normal and lognormal coefficients can be correlated. Remove this key."
            raise InputError(cause, key="spec.correlated")
        kinds = tuple(given[term] for term in order)
        return cls(tuple(order), kinds, tuple(entries), tuple(entries.values()))

    @property
    def diagonal_names(self) -> list[str]:
        """The spreads proper, whose sign means nothing."""
        named = zip(self.names, self.entries, strict=True)
        return [name for name, (row, column) in named if row == column]

    def draws(self, people: int, each: int, kind: DrawType = "halton", seed: int = 0) -> np.ndarray:
        """(M, people, each). People take consecutive blocks of the sequence."""
        if not self.terms:
            return np.zeros((0, people, 1))
        from scipy.special import ndtri

        uniform = uniform_draws(kind, people * each, len(self.terms), seed).T
        draws = np.empty(uniform.shape)
        for m, (u, distribution) in enumerate(zip(uniform, self.kinds, strict=True)):
            if distribution == "uniform":
                draws[m] = 2 * u - 1
            elif distribution == "triangular":
                draws[m] = np.sign(u - 0.5) * (1 - np.sqrt(2 * np.minimum(u, 1 - u)))
            else:
                ndtri(u, out=draws[m])
        return draws.reshape(len(draws), people, each)

    def coefficients(self, common: Any, spread: Any, draws: Any, xp: Any = np) -> list[Any]:
        """Each random coefficient at every draw. `xp` is NumPy, or `jax.numpy` under jit."""
        eta = [common[term] for term in self.terms]
        for q, (m, k) in enumerate(self.entries):
            eta[m] = eta[m] + spread[q] * draws[k]
        return [
            LOGNORMAL_SIGNS[kind] * xp.exp(value) if kind in LOGNORMAL_SIGNS else value
            for kind, value in zip(self.kinds, eta, strict=True)
        ]

    def chain(self, by_coefficient: list[Any], coefficients: list[Any]) -> list[Any]:
        """Derivatives by the coefficients, as derivatives by eta."""
        parts = zip(by_coefficient, coefficients, self.kinds, strict=True)
        return [slope * value if kind in LOGNORMAL_SIGNS else slope for slope, value, kind in parts]

    def covariance(self, spread: np.ndarray) -> np.ndarray:
        """Of eta."""
        factor = np.zeros((len(self.terms),) * 2)
        for entry, value in zip(self.entries, spread, strict=True):
            factor[entry] = value
        variances = [{"uniform": 1 / 3, "triangular": 1 / 6}.get(kind, 1.0) for kind in self.kinds]
        return (factor * variances) @ factor.T

    def means(self, common: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The common coefficients, with each random one at its mean."""
        means, variances = common.copy(), np.diag(self.covariance(spread))
        for term, kind, variance in zip(self.terms, self.kinds, variances, strict=True):
            if kind in LOGNORMAL_SIGNS:
                means[term] = LOGNORMAL_SIGNS[kind] * np.exp(common[term] + variance / 2)
        return means


def term_position(name: str, terms: tuple[str, ...], key: str) -> int:
    """Spaces do not matter, nor does a leading `common.`."""
    wanted = "".join(name.split())
    for position, term in enumerate(terms):
        if "".join(term.split()) in (wanted, wanted.removeprefix("common.")):
            return position
    raise InputError(f"`spec.alternative` has no term `{name}`. {suggestion(name, terms)}", key=key)


class Nests(NamedTuple):
    members: tuple[tuple[int, ...], ...] = ()
    parameter: tuple[int, ...] = ()  # each nest's place among the lambdas
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, spec: Spec, choices: Choices) -> "Nests":
        listed = [label for labels in spec.nests.values() for label in labels]
        if twice := sorted({label for label in listed if listed.count(label) > 1}):
            cause = f"{listing(twice)} is listed more than once. An alternative has one nest."
            raise InputError(cause, key="spec.nests")
        members = {
            name: tuple(choices.position(label, f"spec.nests.{name}") for label in labels)
            for name, labels in spec.nests.items()
        }
        # A nest of one is an alternative that stands alone: lambda cancels from its probability.
        members = {name: nest for name, nest in members.items() if len(nest) > 1}
        if spec.nests and not members:
            raise InputError("no nest has two alternatives. Add some.", key="spec.nests")
        if spec.shared_lambda:
            return cls(tuple(members.values()), (0,) * len(members), ("lambda",))
        names = tuple(f"lambda.{name}" for name in members)
        return cls(tuple(members.values()), tuple(range(len(members))), names)


@dataclass(frozen=True)
class Preferences:
    """The parameters are the own coefficients, the common ones, then spreads or lambdas."""

    utility: Utility
    tastes: Tastes
    nests: Nests

    @classmethod
    def of(cls, spec: Spec, choices: Choices, utility: Utility) -> "Preferences":
        return cls(utility, Tastes.of(spec, utility.common.names), Nests.of(spec, choices))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.utility.names, *self.tastes.names, *self.nests.names)

    @property
    def plain(self) -> bool:
        return not self.tastes.terms and not self.nests.members

    @cached_property
    def common(self) -> slice:
        return slice(self.utility.n_own, len(self.utility.names))

    @cached_property
    def shape(self) -> slice:
        return slice(self.common.stop, len(self.names))

    @cached_property
    def spreads(self) -> slice:
        return slice(self.common.stop, self.common.stop + len(self.tastes.names))

    def means(self, parameters: np.ndarray) -> np.ndarray:
        """The utility's coefficients, with each random one at its mean."""
        common = self.tastes.means(parameters[self.common], parameters[self.spreads])
        return np.concatenate([parameters[: self.utility.n_own], common])
