"""A firm's value as a quadratic in its features, which stands for what follows a short path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from telecli.models.dynamic_oligopoly.lasting.play import Earnings, Played, play
from telecli.models.dynamic_oligopoly.lasting.quadratics import is_linear, orthonormal, ridge
from telecli.models.dynamic_oligopoly.paths import Paths, by_group, joined
from telecli.models.dynamic_oligopoly.period import FOLLOWED
from telecli.models.dynamic_oligopoly.rules import indicator
from telecli.models.dynamic_oligopoly.terms import (
    INTERCEPT,
    VALUE_FEATURES,
    quadratic_terms,
    term_matrix,
)
from telecli.models.dynamic_oligopoly.world import World

_TERMS = quadratic_terms(VALUE_FEATURES)
_CONSTANT = _TERMS.index(INTERCEPT)
_PASSES = 4
_RIDGE = 3e-4  # on curvature, per firm and period
_MEMORY = 0.9  # near 1, a firm's value rests on its own later payoffs and less on the quadratic


class Equations(NamedTuple):
    """Those of the c for which x . c is a firm's value: system c = payoffs."""

    squares: np.ndarray  # x'x
    system: np.ndarray
    ends: np.ndarray  # the part of `system` that the histories' last states make
    payoffs: np.ndarray

    def towards(self, newer: "Equations", share: float) -> "Equations":
        pairs = zip(self, newer, strict=True)
        return Equations(*(old + share * (new - old) for old, new in pairs))

    def solution(self, ridge_factor: float) -> np.ndarray:
        """From the linear fit, by a few passes that take the last states' values as given.

        Solving at once is unsafe. No payoff tells the value of a rare state in which a history
        ends, and the quadratic can make it so large that the system is all but singular.
        """
        linear, value = is_linear(_TERMS), np.zeros(len(_TERMS))
        block = np.ix_(linear, linear)
        value[linear] = _inverse(self.system[block], self.squares[block]) @ self.payoffs[linear]
        count = self.squares[_CONSTANT, _CONSTANT]
        penalty = ridge(_TERMS, self.squares, 0.0, ridge_factor * _RIDGE * count)
        inverse = _inverse(self.system - self.ends + penalty, self.squares)
        for _ in range(_PASSES):
            value = inverse @ (self.payoffs - self.ends @ value)
        return value


def _inverse(system: np.ndarray, squares: np.ndarray) -> np.ndarray:
    basis = orthonormal(squares)
    return basis @ np.linalg.pinv(basis.T @ system @ basis) @ basis.T


def value_equations(history: list[Played], discount: float) -> Equations:
    """Least-squares temporal differences (Boyan 2002), over every firm and period.

        sum h (x - discount * x_next)' c = sum h payoff,      h = x + 0.9 discount h_before

    x holds a firm's terms now, and x_next a period later, or 0 if it has left. With x in the place
    of h, errors of the quadratic would add up over all the periods that a firm expects to live.
    """
    x_next = _terms(history[0].next_features)
    h_carried, by_period = np.zeros(x_next.shape), []
    for period in history[1:]:
        x, x_next = x_next, _terms(period.next_features)
        h, carries = x + _MEMORY * h_carried, discount * indicator(period.stays.ravel())
        by_period.append((x @ x.T, h @ (x - carries * x_next).T, h @ period.payoff.ravel()))
        h_carried = carries * h
    squares, system, payoffs = (np.sum(parts, axis=0) for parts in zip(*by_period, strict=True))
    return Equations(squares, system, -h_carried @ x_next.T, payoffs)


def _terms(features: np.ndarray) -> np.ndarray:
    """(VALUE_FEATURES, ...) to (terms, n), with zeros for a free place."""
    named = dict(zip(VALUE_FEATURES, features.reshape(len(features), -1), strict=True))
    return term_matrix(_TERMS, named).T * indicator(named["devices"] > 0)


def looking_ahead(
    world: World, theta: np.ndarray, groups: list[Paths], steps: int, values: np.ndarray
) -> list[np.ndarray]:
    """The followed firm's payoffs in `steps` periods, plus the value of what follows.

    `values` (n, terms) holds n fits of that value, and each group's result is (paths, n).
    """

    def keep(periods: Iterator[Played]) -> tuple[np.ndarray, ...]:
        earned = Earnings()
        for period in periods:
            earned = earned.after(period, world.primitives.discount)
        features = period.next_features[:, FOLLOWED].copy()
        return earned.total[FOLLOWED], earned.weight[FOLLOWED], features

    total, weight, features = play(world, theta, joined(groups), steps, keep)
    return by_group((total + weight * (values @ _terms(features))).T, groups)
