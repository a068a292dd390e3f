"""Gives every term unit size, so that one step length and one tolerance suit any data."""

from typing import NamedTuple

import numpy as np

from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS, SCALE, Preferences


class Traits(NamedTuple):
    """Standardises some terms of the chooser: (terms - centre) / sizes."""

    centre: np.ndarray
    sizes: np.ndarray
    to_user: np.ndarray  # maps their coefficients to those of the original terms

    def applied(self, terms: np.ndarray) -> np.ndarray:
        """`terms` is (..., terms, occasions)."""
        return (terms - self.centre[:, None]) / self.sizes[:, None]


class Standardised(NamedTuple):
    x: Traits
    z_divisors: np.ndarray  # (L,), of each common term measured from the base alternative
    scale: Traits
    membership: Traits
    to_standard: (
        np.ndarray
    )  # from the user's P parameters to the kernel's, which repeat shared ones
    units: np.ndarray  # (P,): one standardised unit of each parameter, in the user's units


def standardised(preferences: Preferences, regressors: Regressors) -> Standardised:
    utility, tastes = preferences.utility, preferences.tastes
    own = _traits(regressors.x, centred=utility.individual.names[:1] == ("const",))
    z = regressors.z
    squares = [sum(_squared_distance(row, term[utility.base]) for row in term) for term in z]
    z_sizes = np.sqrt(np.array(squares, float) / (z.shape[1] * z.shape[2]))
    z_sizes[z_sizes == 0] = 1.0
    logged = np.zeros(len(z), bool)  # for these, the term's unit only shifts the log's location
    logged[list(tastes.terms)] = [kind in LOGNORMAL_SIGNS for kind in tastes.kinds]
    divisors = np.where(logged, 1.0, z_sizes)
    units = 1 / divisors
    if (price := preferences.price_term) is not None:
        own, divisors, units = _in_money(own, z_sizes, logged, price)
    spreads = [units[tastes.terms[m]] for m, _ in tastes.entries]
    to_user = _block_diagonal(
        [own.to_user] * len(utility.others) + [np.diag(units)],
    )
    scale = membership = _traits(regressors.more[:0], centred=False)
    blocks = [to_user, np.diag(spreads), np.eye(len(preferences.nests.names))]
    places = np.arange(len(preferences.names))
    if classes := preferences.classes:
        centred = utility.others_by_name[MEMBERSHIP].names[:1] == ("const",)
        membership = _traits(regressors.more[utility.rows_of(MEMBERSHIP)], centred)
        blocks = [to_user] * classes.count + [membership.to_user] * (classes.count - 1)
        places = np.r_[
            classes.coefficients.ravel(), classes.membership.ravel(), places[preferences.scale]
        ]
    if preferences.scale_names:
        scale = _traits(regressors.more[utility.rows_of(SCALE)], centred=False)
        blocks.append(scale.to_user)
    to_user = _block_diagonal(blocks)
    to_standard = np.linalg.inv(to_user) @ np.eye(len(preferences.names))[places]
    user_units = np.empty(len(preferences.names))
    user_units[places] = np.diag(to_user)
    return Standardised(own, divisors, scale, membership, to_standard, user_units)


def _squared_distance(first: np.ndarray, second: np.ndarray | float) -> float:
    difference = first - second
    return float(difference @ difference)


def _traits(terms: np.ndarray, centred: bool) -> Traits:
    """`centred` needs the constant to come first, as it takes up the other terms' means."""
    centre = np.zeros(len(terms))
    if centred:
        centre[1:] = terms[1:].mean(axis=1)
    sizes = np.sqrt(np.array(list(map(_squared_distance, terms, centre))) / terms.shape[1])
    sizes[sizes == 0] = 1.0
    to_user = np.diag(1 / sizes)
    to_user[:1] -= centre / sizes
    return Traits(centre, sizes, to_user)


def _in_money(
    own: Traits, z_sizes: np.ndarray, logged: np.ndarray, price: int
) -> tuple[Traits, np.ndarray, np.ndarray]:
    """In V = a (price - w'x), a standardised w is in units of the price's size.

    Returns the own terms, what divides each common term, and each common coefficient's unit.
    """
    money = z_sizes[price]
    divisor = 1.0 if logged[price] else money  # of the price, and so of the whole bracket
    divisors = np.where(logged, divisor, z_sizes * divisor / money)
    units = np.where(logged, 1.0, money / z_sizes)
    divisors[price], units[price] = divisor, 1 / divisor
    return Traits(own.centre, own.sizes * divisor / money, own.to_user * money), divisors, units


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    """SciPy's would cost a small fit more to import than its search takes."""
    matrix, start = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        matrix[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return matrix
