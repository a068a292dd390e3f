"""Finds the sets of regressors that the data cannot tell apart."""

from collections.abc import Sequence

import numpy as np

from telecli.errors import InputError, listing

# Rounding to seven digits in a file leaves an exact sum about this far from exact.
RELATIVE_RESIDUAL = 1e-7
_WELL_APART = 1e-6  # the least eigenvalue of the columns' cosines


def column_norms(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", matrix, matrix)))


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition: a small matrix with the same column dependencies."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def orthonormal_basis(matrix: np.ndarray) -> np.ndarray:
    """Q of the QR decomposition, up to signs, for independent columns."""
    gram = matrix.T @ matrix
    scale = np.sqrt(np.diag(gram))
    if gram.size == 0 or np.linalg.eigvalsh(gram / np.outer(scale, scale))[0] < _WELL_APART:
        return np.asarray(np.linalg.qr(matrix)[0])
    # Cholesky's factor is several times faster, and taking it twice restores the lost digits.
    nearly = matrix @ _inverse_root(gram)
    return np.asarray(nearly @ _inverse_root(nearly.T @ nearly))


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(gram))[:, None]
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram / (scale * scale.T)).T) / scale)


def collinear_sets(matrix: np.ndarray, scale: np.ndarray | None = None) -> list[list[int]]:
    """Each set is a column, last, with the earlier ones that it is a combination of.

    After demeaning, pass the columns' former norms as `scale`, so that what is left of an
    absorbed column counts as zero. A set of one is a column of zeros.
    """
    scale = column_norms(matrix) if scale is None else scale
    scale = np.where(scale > 0, scale, 1.0)
    gram = (matrix.T @ matrix) / np.outer(scale, scale)
    if gram.size == 0 or np.linalg.eigvalsh(gram)[0] > 1e-11:
        return []
    triangle = triangular_factor(matrix / scale)  # slower, but keeps twice the digits
    kept: list[int] = []
    sets = []
    for n, column in enumerate(triangle.T):
        weights = np.linalg.lstsq(triangle[:, kept], column)[0]
        if np.linalg.norm(column - triangle[:, kept] @ weights) > RELATIVE_RESIDUAL:
            kept.append(n)
        else:
            sets.append([*(k for k, w in zip(kept, weights, strict=True) if abs(w) > 1e-5), n])
    return sets


def require_full_rank(
    matrix: np.ndarray, names: Sequence[str], key: str, scale: np.ndarray | None = None
) -> None:
    causes = [
        f"the terms {listing((names[n] for n in found), most=20)} are collinear: one is a multiple "
        "or a sum of the others. Remove one."
        if len(found) > 1
        else f"the term `{names[found[0]]}` has no variation to estimate it from. Remove it."
        for found in collinear_sets(matrix, scale)
    ]
    if causes:
        raise InputError(" Also, ".join(causes[:5]), key=key)
