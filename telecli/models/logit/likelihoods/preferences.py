"""What a logit adds to the systematic utility: random tastes, or nests."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from telecli.data.design import Design
from telecli.data.names import plain_name
from telecli.engines.draws import DrawType, uniform_draws
from telecli.errors import InputError, listing, suggestion
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.utility import Utility
from telecli.models.logit.likelihoods.classes import LatentClasses
from telecli.models.logit.spec import Spec

LOGNORMAL_SIGNS = {"lognormal": 1.0, "negative_lognormal": -1.0}
BOUNDED = ("uniform", "triangular")
SCALE = "scale"


class Tastes(NamedTuple):
    """M random coefficients: eta = location + spread @ draw, or plus or minus exp(eta)."""

    terms: tuple[int, ...] = ()  # among the common terms, in formula order
    kinds: tuple[str, ...] = ()
    entries: tuple[tuple[int, int], ...] = ()  # the spread matrix's parameters
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, spec: Spec, design: Design) -> "Tastes":
        """A key that names one dummy overrides a key for its whole term."""
        meant = {name: term_positions(name, design, f"spec.random.{name}") for name in spec.random}
        widest_first = sorted(meant, key=lambda name: -len(meant[name]))
        given = {term: spec.random[name] for name in widest_first for term in meant[name]}
        terms = design.names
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


def term_positions(name: str, design: Design, key: str) -> list[int]:
    """A categorical term has one for each dummy. A leading `common.` or `wtp.` does not matter."""
    found = design.positions(name) or design.positions(
        name.removeprefix("common.").removeprefix("wtp.")
    )
    if not found:
        hint = suggestion(name, design.names)
        raise InputError(f"`spec.alternative` has no term `{name}`. {hint}", key=key)
    return found


def term_position(name: str, design: Design, key: str) -> int:
    first, *others = term_positions(name, design, key)
    if others:
        raise InputError(f"`{name}` is a set of dummies. Name a term that is one number.", key=key)
    return first


def _price_term(spec: Spec, utility: Utility, tastes: Tastes) -> int:
    """Of WTP space, in which the price must enter alone."""
    design, name = utility.common, spec.price or "price"
    alike = [term for term in design.names if plain_name(term) == plain_name(name)]
    same = [term for term in design.names if design.formula.lineage.same(term, name)]
    if not (design.positions(name.removeprefix("common.")) or alike or same):
        raise InputError(
            f"WTP space needs the price as a term of its own in `spec.alternative`, and there is "
            f"no term `{name}`. Name that term in `spec.price`. {suggestion(name, design.names)}",
            key="spec.space",
        )
    found = name if design.positions(name.removeprefix("common.")) else (same or alike)[0]
    term = term_position(found, design, "spec.price")
    factors = [f for f in design.factors if any(f.name == part for part, _ in design.parts[term])]
    prices = [variable for factor in factors for variable in factor.variables]
    holding = np.all([design.uses(variable) for variable in prices], axis=0)
    if others := [design.names[k] for k in np.flatnonzero(holding) if k != term]:
        raise InputError(
            f"in WTP space the price must enter alone, but {listing(others)} holds it too. Remove "
            "that, or let `spec.scale` carry the differences between people.",
            key="spec.space",
        )
    if term in tastes.terms and tastes.kinds[tastes.terms.index(term)] != "negative_lognormal":
        cause = "in WTP space a random price coefficient must be `negative_lognormal`."
        raise InputError(cause, key=f"spec.random.{found}")
    return term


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
    """The parameters are the own coefficients, the common ones, spreads or lambdas, then scale.

    With classes, `LatentClasses` says where all but the scale's stand.
    """

    utility: Utility
    tastes: Tastes
    nests: Nests
    classes: LatentClasses | None = None
    price_term: int | None = None  # in WTP space, the price among the common terms
    scale_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, spec: Spec, choices: Choices, utility: Utility) -> "Preferences":
        tastes = Tastes.of(spec, utility.common)
        scale = utility.others_by_name[SCALE].names if spec.scale else ()
        return cls(
            utility,
            tastes,
            Nests.of(spec, choices),
            LatentClasses.of(spec.classes, utility) if spec.classes else None,
            _price_term(spec, utility, tastes) if spec.space == "wtp" else None,
            tuple(f"{SCALE}.{term}" for term in scale),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        if self.classes:
            return (*self.classes.names, *self.scale_names)
        names = list(self.utility.names)
        if self.price_term is not None:
            price = names[self.common.start + self.price_term]
            names = [n if n == price else f"wtp.{n.removeprefix('common.')}" for n in names]
        return (*names, *self.tastes.names, *self.nests.names, *self.scale_names)

    @property
    def plain(self) -> bool:
        """Whether the log-likelihood is concave, with a Hessian in closed form."""
        mixed = self.tastes.terms or self.classes
        return not (mixed or self.nests.members or self.scale_names) and self.price_term is None

    @property
    def by_person(self) -> bool:
        """Whether a person's occasions share something unseen, and so have one likelihood."""
        return bool(self.tastes.terms or self.classes)

    @cached_property
    def common(self) -> slice:
        return slice(self.utility.n_own, len(self.utility.names))

    @cached_property
    def spreads(self) -> slice:
        return slice(self.common.stop, self.common.stop + len(self.tastes.names))

    @cached_property
    def lambdas(self) -> slice:
        return slice(self.spreads.stop, self.spreads.stop + len(self.nests.names))

    @cached_property
    def scale(self) -> slice:
        return slice(len(self.names) - len(self.scale_names), len(self.names))

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(classes, or 1): where the utility's coefficients stand among the parameters."""
        return self.classes.coefficients if self.classes else np.arange(self.common.stop)[None]

    def means(self, parameters: np.ndarray) -> np.ndarray:
        """The coefficients, with each random one at its mean. In WTP space they are in money."""
        common = self.tastes.means(parameters[self.common], parameters[self.spreads])
        return np.concatenate([parameters[: self.utility.n_own], common])

    def mean_utilities(self, parameters: np.ndarray) -> np.ndarray:
        """(classes, or 1, coefficients): the mean coefficients in units of utility."""
        if self.classes:
            return parameters[self.coefficients]
        if self.price_term is None:
            return self.means(parameters)[None]
        # E[f(eta) exp(eta_m)] = E[exp(eta_m)] E[f(eta + Cov(eta, eta_m))] for normal eta.
        shifted, price = parameters.copy(), self.common.start + self.price_term
        if self.price_term in self.tastes.terms:
            covariance = self.tastes.covariance(parameters[self.spreads])
            m = self.tastes.terms.index(self.price_term)
            shifted[self.common][list(self.tastes.terms)] += covariance[m]
        in_money = self.means(shifted)
        in_money[price] = -1.0
        return (-self.means(parameters)[price] * in_money)[None]
