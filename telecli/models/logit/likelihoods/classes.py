"""Latent classes: each has its own coefficients, and people belong to one by a logit."""

from dataclasses import dataclass

import numpy as np

from telecli.errors import InputError, suggestion
from telecli.models.choice_data.utility import Utility
from telecli.models.logit.spec import Classes

MEMBERSHIP = "membership"


@dataclass(frozen=True)
class LatentClasses:
    """C classes. The parameters are each class's own, then the shared ones, then membership."""

    names: tuple[str, ...]
    coefficients: np.ndarray  # (C, utility's coefficients): where each stands among the parameters
    membership: np.ndarray  # (C - 1, membership's terms): likewise. Class 1 is the base

    @classmethod
    def of(cls, settings: Classes, utility: Utility) -> "LatentClasses":
        shared = {p for n, name in enumerate(settings.shared) for p in _meant(name, utility, n)}
        if len(shared) == len(utility.names) and settings.count > 1:
            cause = "every coefficient is shared, so the classes cannot differ. Share fewer."
            raise InputError(cause, key="spec.classes.shared")
        numbers = range(1, settings.count + 1)
        by_class = [
            [name if p in shared else f"class{c}.{name}" for p, name in enumerate(utility.names)]
            for c in numbers
        ]
        terms = utility.others_by_name[MEMBERSHIP].names
        joining = [[f"{MEMBERSHIP}.class{c}.{term}" for term in terms] for c in numbers[1:]]
        own = [name for names in by_class for p, name in enumerate(names) if p not in shared]
        names = (*own, *(utility.names[p] for p in sorted(shared)), *sum(joining, []))  # noqa: RUF017
        place = {name: position for position, name in enumerate(names)}

        def places(rows: list[list[str]], width: int) -> np.ndarray:
            return np.array([[place[name] for name in row] for row in rows], int).reshape(
                len(rows), width
            )

        return cls(names, places(by_class, len(utility.names)), places(joining, len(terms)))

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @property
    def shared(self) -> np.ndarray:
        """Marks the utility's coefficients that all classes have in common."""
        return (self.coefficients == self.coefficients[0]).all(axis=0) & (self.count > 1)

    def probabilities(self, parameters: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """pi_c = exp(m'g_c) / sum_d exp(m'g_d), as (C, N), from the membership terms m (M, N)."""
        index = np.vstack([np.zeros(terms.shape[1]), parameters[self.membership] @ terms])
        odds = np.exp(index - index.max(axis=0))
        return odds / odds.sum(axis=0)

    def reordered(self, parameters: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The same model, with class `order[c]` as class c and the new first as the base."""
        joining = np.vstack([np.zeros(self.membership.shape[1]), parameters[self.membership]])[
            order
        ]
        new = parameters.copy()
        new[self.coefficients] = parameters[self.coefficients[order]]
        new[self.membership] = joining[1:] - joining[0]
        return new


def _meant(name: str, utility: Utility, number: int) -> list[int]:
    """A parameter by its name, or all those of a term, such as `const` or `C(brand)`."""
    wanted = "".join(name.split())
    exact = [p for p, known in enumerate(utility.names) if "".join(known.split()) == wanted]
    own = utility.individual.positions(wanted)
    size = len(utility.individual.names)
    of_term = [j * size + k for j in range(len(utility.others)) for k in own]
    of_term += [utility.n_own + k for k in utility.common.positions(wanted.removeprefix("common."))]
    if not exact and not of_term:
        cause = f"the model has no parameter or term `{name}`. {suggestion(name, utility.names)}"
        raise InputError(cause, key=f"spec.classes.shared.{number}")
    return exact or of_term
