"""Finds the coefficients that the choices cannot tell apart."""

from contextlib import suppress
from functools import partial

import numpy as np

from telecli.data.collinearity import require_full_rank, triangular_factor
from telecli.errors import InputError, listing
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.utility import Regressors, Utility
from telecli.resources import map_on_threads

_PART = 2**16  # occasions at a time, so that a large table is never copied


def require_choosers(observed: Observed, free: np.ndarray) -> None:
    utility, choices = observed.utility, observed.choices
    counts = observed.weights if observed.spec.frequency_weights else observed.weights > 0
    choosers = np.zeros(len(choices.alternatives))
    for _, picked, made in choices.stages():
        choosers += np.bincount(picked[made], counts[made], len(choosers))
    if observed.spec.frequency_weights:  # counts may be scaled down, as in thousands
        choosers = np.maximum(choosers, np.bincount(choices.chosen, counts > 0, len(choosers)))
    own_free = free[: utility.n_own].reshape(len(utility.others), -1)
    # The base has no coefficients, but the others' common level is measured against it.
    needed = np.insert(own_free.sum(axis=1), utility.base, own_free.all(axis=0).sum())
    for j in np.flatnonzero(choosers < needed):
        raise InputError(
            f"`{choices.alternatives[j]}` has {choosers[j]:.0f} chooser(s) and {needed[j]} "
            f"coefficient(s) of its own ({listing(utility.individual.names)}), which are not "
            "estimable. Use fewer `individual` terms, hold them in `estimation.fixed`, or list "
            "only the other alternatives in `spec.alternatives`, "
            "and leave its rows out with `keep`.",
            key="spec.individual",
        )


def require_distinct_terms(observed: Observed, free: np.ndarray) -> None:
    """`free` marks the utility's coefficients that are estimated."""
    utility, regressors = observed.utility, observed.regressors
    if not observed.weights.all():
        regressors = regressors.take(observed.weights > 0)
    factor, names = difference_factor(utility, regressors), np.array(utility.names, object)
    common = slice(utility.n_own, None)
    for name in names[common][free[common] & ~factor[:, common].any(axis=0)]:
        raise InputError(
            f"`{name.removeprefix('common.')}` is the same for all of a chooser's alternatives, so "
            "with one coefficient it cancels. Move it to `spec.individual`, which gives it one "
            "per alternative, or multiply it by a variable that varies by alternative.",
            key="spec.alternative",
        )
    if free[: utility.n_own].all():
        require_full_rank(regressors.x.T, utility.individual.names, "spec.individual")
    require_full_rank(factor[:, free], list(names[free]), "spec")


def difference_factor(utility: Utility, regressors: Regressors) -> np.ndarray:
    """A small matrix with the null space of the utility differences within choice sets."""
    starts = range(0, regressors.available.shape[1], _PART)
    parts = [regressors.take(slice(start, start + _PART)) for start in starts]
    factors = map_on_threads(partial(_factor_of_part, utility), parts)
    return factors[0] if len(factors) == 1 else triangular_factor(np.vstack(factors))


def _factor_of_part(utility: Utility, regressors: Regressors) -> np.ndarray:
    x, z, available, _ = regressors
    size, first = len(x), available.argmax(axis=0)
    pieces = [np.zeros((1, len(utility.names)))]
    for reference in np.unique(first):
        for j in range(reference + 1, len(available)):
            if (offered := (first == reference) & available[j]).any():
                columns = np.vstack([x, z[:, j] - z[:, reference]])
                triangle = _triangle(columns if offered.all() else columns[:, offered])
                own = np.zeros((len(triangle), len(available), size))
                own[:, j], own[:, reference] = triangle[:, :size], -triangle[:, :size]
                flat = own[:, utility.others].reshape(len(triangle), -1)
                pieces.append(np.hstack([flat, triangle[:, size:]]))
        if len(pieces) > 1000:
            pieces = [triangular_factor(np.vstack(pieces))]
    return np.vstack(pieces)


def _triangle(columns: np.ndarray) -> np.ndarray:
    """Cholesky's factor is far quicker than QR's, and as good when nothing is near collinear."""
    gram = columns @ columns.T
    with suppress(np.linalg.LinAlgError):
        triangle = np.linalg.cholesky(gram).T
        if (np.diag(triangle) ** 2 > 1e-8 * np.diag(gram)).all():
            return triangle
    return triangular_factor(columns.T)
