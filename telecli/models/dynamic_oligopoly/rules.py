"""The shape of the game, which is fixed when kernels compile, and the arrays that they take.

F is `max_firms`, D `max_devices`, I the agents and B a batch of states. B is always the last axis,
so that every operation runs along it in vector registers.
"""

from typing import Any, NamedTuple

KINDS = ("release", "entry", "exit", "discontinue")
COSTS = tuple(
    f"{name}.{moment}"
    for name in ("release_cost", "entry_cost", "scrap_value", "fixed_cost")  # one for each kind
    for moment in ("mean", "sd")
)
PATH_STATISTICS = ("firms", "devices", "releases", "price", "profit", "surplus", "full_firms")
FIRM_TYPES = ("incumbent", "entrant")

Term = tuple[str, ...]  # the features that it multiplies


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
        return ("const", "median", "sd")[: 3 if self.kind == "continuous" else 2]


class Rules(NamedTuple):
    max_firms: int
    max_devices: int
    release_slots: int
    potential_entrants: int
    attributes: tuple[Attribute, ...]
    policies: tuple[tuple[Term, ...], ...]  # in the order of KINDS
    log_costs: bool
    ageing_costs: bool
    random: tuple[int, ...] | None  # the columns with random tastes; None in plain logit
    price_steps: int
    recorded_steps: int


class Devices(NamedTuple):
    """(F, D, B) each. A firm without devices is a free place."""

    age: Any  # -1 in an empty slot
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


class Primitives(NamedTuple):
    """What all states share."""

    costs: Any  # (columns,)
    residuals: Any  # (2, launches): xi and the cost residual
    mean_markup: Any
    max_age: Any
    discount: Any
    transitions: tuple  # for each attribute, (incumbent and entrant, terms)
    policies: tuple  # for each kind, (terms,)


def total(values: Any) -> Any:
    """The sum over the first axis. XLA's CPU code for more than 32 terms is many times slower."""
    parts = [values[first : first + 32].sum(axis=0) for first in range(0, len(values), 32)]
    return sum(parts[1:], parts[0])
