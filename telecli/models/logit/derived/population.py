"""How tastes differ over people: at R points, which are draws of random tastes or else classes.

Both kinds give the utilities of B occasions at each point, and the chain rule back to the
parameters. Everything else in the tables is the same for both.
"""

from typing import Protocol

import numpy as np

from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.likelihoods.preferences import Preferences


class Population(Protocol):
    mass: np.ndarray  # (B, R), or (1, R) if the same for all: each point's probability

    def values(self, at: Regressors) -> np.ndarray:
        """Utility before any scale, (J, B, R)."""

    def chain(self, by_value: np.ndarray, at: Regressors) -> np.ndarray:
        """From (F, J, B, R) derivatives of F totals by `values(at)`, to (F, P)."""

    def chain_mass(self, by_mass: np.ndarray) -> np.ndarray | float:
        """Likewise, from (F, B, R) derivatives by `mass`."""


def population_of(
    preferences: Preferences, parameters: np.ndarray, at: Regressors, draws: np.ndarray
) -> Population:
    if preferences.classes:
        return Segments(preferences, parameters, at)
    return Draws(preferences, parameters, draws)


def _by_coefficients(preferences: Preferences, by_value: np.ndarray, at: Regressors) -> np.ndarray:
    """From (F, J, B) derivatives by V = x'b + z'a, to (F, coefficients)."""
    count, cells = len(by_value), by_value[0].size
    own = by_value.reshape(-1, at.x.shape[1]) @ at.x.T
    own = own.reshape(count, by_value.shape[1], len(at.x))[:, preferences.utility.others]
    common = by_value.reshape(count, cells) @ at.z.reshape(len(at.z), cells).T
    return np.hstack([own.reshape(count, -1), common])


class Draws:
    """Random coefficients at (M, B, R) draws. With none, R is 1.

    In WTP space the values are -a (w'x - price), so that -a multiplies a utility in money.
    """

    def __init__(self, preferences: Preferences, parameters: np.ndarray, draws: np.ndarray) -> None:
        self.preferences, self.draws = preferences, draws
        self.mass = np.full((1, draws.shape[2]), 1 / draws.shape[2])
        tastes, price = preferences.tastes, preferences.price_term
        common = parameters[preferences.common]
        self.tastes = tastes.coefficients(common, parameters[preferences.spreads], draws)
        self._random = dict(zip(tastes.terms, self.tastes, strict=True))
        self._fixed = parameters.copy()
        self._fixed[preferences.common][list(tastes.terms)] = 0.0
        self._per_money = None
        if price is not None:
            self._per_money = -self._random.pop(price, common[price])
            self._fixed[preferences.common][price] = -1.0

    def values(self, at: Regressors) -> np.ndarray:
        linear = self._linear(at)
        return linear if self._per_money is None else linear * self._per_money

    def _linear(self, at: Regressors) -> np.ndarray:
        values = self.preferences.utility.values(self._fixed, at)[..., None]
        if not self._random:
            return values
        z = at.z[list(self._random)].transpose(2, 1, 0)
        return values + (z @ np.stack(list(self._random.values()), axis=1)).transpose(1, 0, 2)

    def chain(self, by_value: np.ndarray, at: Regressors) -> np.ndarray:
        preferences, tastes = self.preferences, self.preferences.tastes
        price, by_linear = preferences.price_term, by_value
        if self._per_money is not None:
            by_linear = by_value * self._per_money
        summed = by_linear.sum(axis=-1) if by_linear.shape[-1] > 1 else by_linear[..., 0]
        jacobian = np.zeros((len(by_value), len(preferences.names)))
        jacobian[:, : preferences.common.stop] = _by_coefficients(preferences, summed, at)
        by_taste = np.zeros((0, *by_value[:, 0].shape))
        if tastes.terms:  # (M, F, B, R)
            by_taste = at.z[list(tastes.terms)].transpose(2, 0, 1) @ by_linear.transpose(0, 2, 1, 3)
            by_taste = by_taste.transpose(2, 0, 1, 3)
        if price is not None:
            by_price = -np.sum(by_value * self._linear(at), axis=1)
            jacobian[:, preferences.common.start + price] = by_price.sum(axis=(1, 2))
            if price in tastes.terms:
                by_taste[tastes.terms.index(price)] = by_price
        by_eta = tastes.chain(list(by_taste), self.tastes)
        for term, slope in zip(tastes.terms, by_eta, strict=True):
            jacobian[:, preferences.common.start + term] = slope.sum(axis=(1, 2))
        for q, (m, k) in enumerate(tastes.entries, start=preferences.spreads.start):
            jacobian[:, q] = np.einsum("fbr,br->f", by_eta[m], self.draws[k])
        return jacobian

    def chain_mass(self, by_mass: np.ndarray) -> float:
        return 0.0


class Segments:
    """Latent classes, each with the chance that the occasion's chooser belongs to it."""

    def __init__(self, preferences: Preferences, parameters: np.ndarray, at: Regressors) -> None:
        assert preferences.classes
        self.preferences, self.classes, self.parameters = (
            preferences,
            preferences.classes,
            parameters,
        )
        self._terms = at.more[preferences.utility.rows_of(MEMBERSHIP)]
        self.mass = self.classes.probabilities(parameters, self._terms).T

    def values(self, at: Regressors) -> np.ndarray:
        by_class = self.parameters[self.classes.coefficients]
        return np.stack([self.preferences.utility.values(b, at) for b in by_class], axis=-1)

    def chain(self, by_value: np.ndarray, at: Regressors) -> np.ndarray:
        jacobian = np.zeros((len(by_value), len(self.parameters)))
        for c, places in enumerate(self.classes.coefficients):
            jacobian[:, places] += _by_coefficients(self.preferences, by_value[..., c], at)
        return jacobian

    def chain_mass(self, by_mass: np.ndarray) -> np.ndarray:
        """d pi_c / d index_d = pi_c (1[c = d] - pi_d)."""
        by_index = self.mass * (by_mass - np.sum(by_mass * self.mass, axis=-1, keepdims=True))
        jacobian = np.zeros((len(by_mass), len(self.parameters)))
        jacobian[:, self.classes.membership] = np.einsum(
            "fbc,mb->fcm", by_index[..., 1:], self._terms
        )
        return jacobian
