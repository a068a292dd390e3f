"""A survey's cells in one market: their masses, and what each would answer.

A cell is an agent with a first choice, (I, 1 + J), or with a second choice too, (I, 1 + J, 1 + J).
Choice 0 is the outside good. `xp` is `jax.numpy` in the search's kernel, and otherwise NumPy.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from telecli.models.blp import economics
from telecli.models.blp.micro.expressions import FIRST, Numeric, subject_of

_NEVER_ZERO = 1e-100  # in a denominator; its square, in a derivative, does not underflow


class Statistic(Enum):
    MEAN = auto()
    COVARIANCE = auto()
    CORRELATION = auto()


SUMMANDS = {Statistic.MEAN: 2, Statistic.COVARIANCE: 4, Statistic.CORRELATION: 6}


@dataclass(frozen=True)
class Question:
    statistic: Statistic
    given: Numeric
    about: tuple[Numeric, ...]  # x, and y for a covariance or correlation


@dataclass(frozen=True)
class Questionnaire:
    sample: Numeric
    questions: tuple[Question, ...]
    second_choices: bool

    @property
    def separable(self) -> bool:
        """Whether each expression is about the agent alone or about one choice alone."""
        asked = [numeric for q in self.questions for numeric in (q.given, *q.about)]
        subjects = (set(map(subject_of, n.expression.variables)) for n in (self.sample, *asked))
        return all(len(own) <= 1 for own in subjects)


class Offer(NamedTuple):
    present: Any  # (J,)
    x: Any  # (J, K): the random terms
    nests: Any  # (J, H)
    columns: dict[str, Any]  # (1 + J,) each, named first.COLUMN or second.COLUMN


class People(NamedTuple):
    weights: Any  # (I,)
    traits: Any  # (I, P)
    columns: dict[str, Any]  # (I,) each


class Answers(NamedTuple):
    """To one question. Outside its group all are 0, even where an expression is undefined."""

    given: Any
    about: tuple[Any, ...]


def cell_masses(
    form: Questionnaire,
    nonlinear: economics.Nonlinear,
    offer: Offer,
    people: People,
    delta: Any,
    xp: Any = np,
) -> Any:
    """w_i P_ij, or with second choices w_i (P_ik without j - P_ik), for the cells with k not j."""
    utility = delta + nonlinear.tastes(people.traits, xp) @ offer.x.T
    choice = economics.choose(utility, offer.present, offer.nests, nonlinear.rho, xp)
    first = _with_outside(choice, xp)
    if not form.second_choices:
        return people.weights[:, None] * first
    if not offer.nests.shape[-1]:  # the difference is then P_ij P_ik / (1 - P_ij)
        others = first @ (1 - xp.eye(first.shape[-1]))  # 1 - P_ij, without its rounding
        odds = people.weights[:, None] * first / (others + _NEVER_ZERO)
        return odds[:, :, None] * first[:, None, :]
    left = offer.present & ~xp.eye(len(offer.present), dtype=bool)  # row j lacks product j
    without_product = economics.choose(utility[None], left, offer.nests, nonlinear.rho, xp)
    inside = choice.probabilities.sum(axis=-1, keepdims=True)
    without_outside = first / (inside + _NEVER_ZERO)  # the outside good is a nest of its own
    without = xp.concatenate([without_outside[None], _with_outside(without_product, xp)])
    return people.weights[:, None, None] * (without.swapaxes(0, 1) - first[:, None, :])


def _with_outside(choice: economics.Choice, xp: Any) -> Any:
    return xp.concatenate([xp.exp(-choice.log_sum)[..., None], choice.probabilities], axis=-1)


def answers(
    form: Questionnaire, offer: Offer, people: People, xp: Any = np
) -> tuple[Any, list[Answers]]:
    """Each cell's chance of being asked, which is 0 where no cell exists, and its answers."""
    offered = xp.concatenate([xp.ones(1, bool), offer.present])
    if form.second_choices:
        of_agent, of_first = np.s_[:, None, None], np.s_[:, None]
        offered = offered[:, None] & offered & ~xp.eye(len(offered), dtype=bool)
    else:
        of_agent, of_first = np.s_[:, None], np.s_[:]  # type: ignore[assignment]
    columns = {name: values[of_agent] for name, values in people.columns.items()}
    for name, values in offer.columns.items():
        columns[name] = values[of_first] if subject_of(name) == FIRST else values
    sample = xp.where((people.weights != 0)[of_agent] & offered, form.sample.on(columns, xp), 0.0)
    asked, found = sample != 0, []
    for question in form.questions:
        given = xp.where(asked, question.given.on(columns, xp), 0.0)
        about = tuple(xp.where(given != 0, x.on(columns, xp), 0.0) for x in question.about)
        found.append(Answers(given, about))
    return sample, found


def summands(statistic: Statistic, answer: Answers) -> list[Any]:
    """What is summed over the cells: g and g x; then g y and g x y; then g x x and g y y."""
    g = answer.given
    if statistic is Statistic.MEAN:
        return [g, g * answer.about[0]]
    x, y = answer.about
    if statistic is Statistic.COVARIANCE:
        return [g, g * x, g * y, g * x * y]
    return [g, g * x, g * y, g * x * y, g * x * x, g * y * y]


def statistic_of(statistic: Statistic, totals: np.ndarray) -> Any:
    """From the sums of `summands`, which may be complex and have further axes."""
    means = totals[1:] / totals[0]
    if statistic is Statistic.MEAN:
        return means[0]
    x, y, xy, *squares = means
    if statistic is Statistic.COVARIANCE:
        return xy - x * y
    xx, yy = squares
    return (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y))


def influence_of(statistic: Statistic, totals: np.ndarray, answer: Answers) -> np.ndarray:
    """Each cell's pull on the statistic, per unit of mass: g (x - m) / sum g for a mean."""
    size, means = totals[0], totals[1:] / totals[0]
    value, share = statistic_of(statistic, totals), answer.given / size
    if statistic is Statistic.MEAN:
        return share * (answer.about[0] - value)
    mean_x, mean_y, _, *squares = means
    x, y = answer.about[0] - mean_x, answer.about[1] - mean_y
    if statistic is Statistic.COVARIANCE:
        return share * (x * y - value)
    xx, yy = squares
    x, y = x / np.sqrt(xx - mean_x**2), y / np.sqrt(yy - mean_y**2)
    return share * (x * y - value * (x * x + y * y) / 2)
