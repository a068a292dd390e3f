"""What a move of one variable does to the regressors, through everything that is built on it."""

from typing import Any, NamedTuple

import numpy as np

from telecli.data.design import COMPLEX_STEP
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.utility import Regressors, columns_naming


class Shift(NamedTuple):
    columns: np.ndarray
    change: np.ndarray  # (columns, N), or (columns, J, N) for z


class Move(NamedTuple):
    """What is added to some columns of x, of z and of the other formulas' terms."""

    x: Shift
    z: Shift
    more: Shift

    def applied(self, at: Regressors, rows: slice) -> Regressors:
        """`at` holds these rows alone."""

        def shifted(values: np.ndarray, shift: Shift) -> np.ndarray:
            if not len(shift.columns):
                return values
            values = values.copy()
            values[shift.columns] += shift.change[..., rows]
            return values

        x, z = shifted(at.x, self.x), shifted(at.z, self.z)
        return Regressors(x, z, at.available, shifted(at.more, self.more))


def unmoved(observed: Observed) -> Move:
    x, z, _, more = observed.regressors
    return Move(*(Shift(np.zeros(0, int), terms[:0]) for terms in (x, z, more)))


def set_to(observed: Observed, name: str, value: Any) -> Move:
    """A trait set to one value for everybody."""
    # If its terms name nothing else, they take the same new values on every occasion.
    typical = observed.part(slice(1)) if _stands_alone(observed, name) else observed
    old = typical.choices.cells[name]
    new = _moved_terms(typical, name, np.full(old.shape, value, old.dtype))
    now = observed.regressors
    pairs = zip(new, (now.x, now.z, now.more), strict=True)
    return Move(*(Shift(columns, terms - before[columns]) for (columns, terms), before in pairs))


def _stands_alone(observed: Observed, name: str) -> bool:
    if observed.choices.lineage.definitions:
        return False
    for design in observed.utility.designs:
        _, part = columns_naming(design, [name])
        used = {factor for parts in part.parts for factor, _ in parts}
        if any(set(f.variables) - {name} for f in design.factors if f.name in used):
            return False
    return not _has_other_name(observed, name)


def _has_other_name(observed: Observed, name: str) -> bool:
    choices = observed.choices
    return any(other != name and choices.lineage.same(other, name) for other in choices.cells)


def raised(observed: Observed, name: str, by: float | np.ndarray) -> Move:
    """A variable raised a little, along the exact derivative (complex step)."""
    if (plain := _own_term_alone(observed, name, by)) is not None:
        return plain
    new = _moved_terms(observed, name, observed.choices.cells[name] + 1j * COMPLEX_STEP * by)
    return Move(*(Shift(columns, terms.imag / COMPLEX_STEP) for columns, terms in new))


def _moved_terms(observed: Observed, name: str, values: np.ndarray) -> Move:
    """The new values of the columns that the move reaches."""
    utility, shape = observed.utility, observed.choices.available.shape
    choices, names = observed.choices.moved(name, values)
    shifts, dtype = [], complex if np.iscomplexobj(values) else float
    for design in utility.designs:
        columns, part = columns_naming(design, names)
        size = shape if design is utility.common else shape[1:]
        if len(columns):
            terms = part.terms_first(choices.filled(design.formula.written), size, dtype)
        else:
            terms = np.zeros((0, *size))
        shifts.append(Shift(columns, terms))
    x, z, *others = shifts
    if choices.outside is not None:
        z.change[:, choices.outside] = 0.0
    starts = [utility.rows_of(other).start for other in utility.others_by_name]
    columns = np.concatenate(
        [x.columns[:0], *(s.columns + n for s, n in zip(others, starts, strict=True))]
    )
    return Move(x, z, Shift(columns, np.vstack([x.change[:0], *(s.change for s in others)])))


def _own_term_alone(observed: Observed, name: str, by: float | np.ndarray) -> Move | None:
    """The usual case needs no arithmetic, nor any copy of a large table."""
    utility, choices = observed.utility, observed.choices
    if choices.lineage.definitions or choices.outside is not None or utility.others_by_name:
        return None
    if _has_other_name(observed, name):
        return None
    shape, shifts = choices.available.shape, []
    for design, size in ((utility.individual, shape[1:]), (utility.common, shape)):
        columns, part = columns_naming(design, [name])
        if len(columns) and part.names != (name,):
            return None
        shifts.append(
            Shift(columns, np.broadcast_to(by if len(columns) else 0.0, (len(columns), *size)))
        )
    x, z = shifts
    return Move(x, z, Shift(np.zeros(0, int), np.zeros((0, shape[1]))))
