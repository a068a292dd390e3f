"""The shape of the game, which is fixed when kernels compile, and the arrays that they take.

F is `max_firms`, D `max_devices`, I the agents and B a batch of states. B is always the last axis,
so that every operation runs along it in vector registers.
"""

from enum import IntEnum
from functools import reduce
from operator import add
from typing import Any, NamedTuple


class ByKind(NamedTuple):
    """One thing for each kind of decision."""

    release: Any
    entry: Any
    exit: Any
    discontinue: Any

    def of(self, kind: str) -> Any:
        return getattr(self, kind)


class Statistics(NamedTuple):
    """Of the industry in one period."""

    firms: Any
    devices: Any
    releases: Any
    price: Any  # summed over devices
    profit: Any
    surplus: Any
    full_firms: Any  # those at `max_devices`


KINDS = ByKind._fields
PATH_STATISTICS = Statistics._fields
FIRM_TYPES = ("incumbent", "entrant")
CONSTANT, AGE, FIRST_ATTRIBUTE = range(3)  # the columns of demand and of marginal cost
EMPTY = -1.0  # the age of a slot that holds no device
NEGLIGIBLE = 0.005  # the discount at which paths stop by default
FAST_TERMS = 32  # XLA's CPU code for a sum or a maximum of more is many times slower

Term = tuple[str, ...]  # the features that it multiplies


class Stream(IntEnum):
    """Each use of the config's seed has its own random numbers."""

    SECOND_STEP = 1
    PROJECTIONS = 2
    SCENARIO = 3
    SOLVER_STATES = 4
    SOLVER_ROUNDS = 5


class Attribute(NamedTuple):
    name: str
    kind: str  # binary, continuous or categorical
    levels: tuple[str, ...] = ()  # a categorical attribute's values are positions in these
    copied: bool = False  # within a firm

    @property
    def terms(self) -> tuple[str, ...]:
        """Of its transition."""
        if self.kind == "categorical":
            return (*(f"const[{level}]" for level in self.levels[1:]), "median")
        return ("const", "median", "sd") if self.kind == "continuous" else ("const", "median")


class Rules(NamedTuple):
    max_firms: int
    max_devices: int
    release_slots: int
    potential_entrants: int
    attributes: tuple[Attribute, ...]
    policies: ByKind  # of tuples of terms
    log_costs: bool
    ageing_costs: bool
    random: tuple[int, ...] | None  # the columns with random tastes; None in plain logit
    price_steps: int
    recorded_steps: int
    probit: bool = False  # policies are logits, but for those of a game that is solved again


class Devices(NamedTuple):
    """(F, D, B) each. A firm without devices is a free place."""

    age: Any  # or EMPTY
    quality: Any  # mean utility at age 0 and price equal to cost
    cost: Any  # at age 0
    attributes: tuple


class Beliefs(NamedTuple):
    """Demand as firms see it. Columns are the constant, age, then each attribute or its dummies."""

    utility: Any  # (columns, B)
    slope: Any  # (B,): of mean utility, by price
    size: Any  # (B,)
    weights: Any  # (I, B)
    slopes: Any  # (I, B): each agent's whole price slope
    tastes: Any  # (random columns, I, B)


class Residuals(NamedTuple):
    xi: Any  # of mean utility
    omega: Any  # of marginal cost


class Primitives(NamedTuple):
    """What all states share."""

    costs: Any  # (columns,)
    residuals: Residuals  # (launches,) each, for new devices to draw from
    mean_markup: Any
    max_age: Any
    discount: Any
    transitions: tuple  # for each attribute, (incumbent and entrant, terms)
    policies: ByKind  # of coefficients, (terms,)


def total(values: Any) -> Any:
    """The sum over the first axis."""
    starts = range(0, len(values), FAST_TERMS)
    return reduce(add, (values[first : first + FAST_TERMS].sum(axis=0) for first in starts))


def indicator(marked: Any) -> Any:
    """1.0 where `marked`, else 0.0. Kernels count in floats, which keeps to one vector width."""
    return marked.astype(float)
