"""Least squares on a constant, some features, and their squares and products."""

import numpy as np

from telecli.models.dynamic_oligopoly.rules import Term
from telecli.models.dynamic_oligopoly.terms import INTERCEPT

_COLLINEAR = 1e-10  # an eigenvalue below this share of the largest counts as 0


def is_linear(terms: tuple[Term, ...]) -> np.ndarray:
    return np.array([len(term) <= 1 for term in terms])


def orthonormal(squares: np.ndarray) -> np.ndarray:
    """From x'x, the directions, without collinear ones, in which x has orthonormal columns."""
    sizes = np.sqrt(np.diag(squares))
    sizes = np.where(sizes > 0, sizes, 1.0)
    variances, directions = np.linalg.eigh(squares / np.outer(sizes, sizes))
    kept = variances > _COLLINEAR * variances.max()
    return directions[:, kept] / np.sqrt(variances[kept]) / sizes[:, None]


def solve_normal(squares: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The c of x'x c = x'y, with nothing in the directions that are collinear."""
    basis = orthonormal(squares)
    return basis @ (basis.T @ products)


def ridge(
    terms: tuple[Term, ...], squares: np.ndarray, on_slopes: float, on_curvature: float
) -> np.ndarray:
    """The R for which c'Rc sums squared coefficients, were the features centred and scaled.

    Their means and SDs come from `squares`, which is x'x.
    """
    moments = squares / squares[terms.index(INTERCEPT), terms.index(INTERCEPT)]
    column = {term[0]: n for n, term in enumerate(terms) if len(term) == 1}
    mean = {name: moments[terms.index(INTERCEPT), n] for name, n in column.items()}
    sd = {name: np.sqrt(max(moments[n, n] - mean[name] ** 2, 0)) for name, n in column.items()}
    standard = np.zeros(squares.shape)
    for n, term in enumerate(terms):
        if len(term) == 1:
            standard[n, n] = sd[term[0]]
        elif len(term) == 2:
            one, other = term
            standard[n, n] = sd[one] * sd[other]
            standard[column[one], n] += sd[one] * mean[other]
            standard[column[other], n] += sd[other] * mean[one]
    weights = np.array([on_curvature if len(term) == 2 else on_slopes for term in terms])
    return (standard.T * weights) @ standard
