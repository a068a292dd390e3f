"""The gain from a decision: the firm's value if it is taken, less its value if it is not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from telecli.models.dynamic_oligopoly.costs import W_COLUMNS
from telecli.models.dynamic_oligopoly.paths import Paths
from telecli.models.dynamic_oligopoly.period import HOLDS_BACK, RELEASES

_SCRAPPED = np.where(np.array(W_COLUMNS) == "scrap_value.mean", 1.0, 0.0)  # W of a firm that exits
_OUTSIDE = np.zeros(len(W_COLUMNS))  # W of an entrant that stays out


class Branches(NamedTuple):
    """Both sides of some decisions. A side with no future is a known W, and needs no paths."""

    taken: Paths | np.ndarray
    refused: Paths | np.ndarray

    @classmethod
    def of(
        cls, kind: str, state: np.ndarray, place: np.ndarray, slot: np.ndarray, seeds: np.ndarray
    ) -> "Branches":
        """Both sides meet the same shocks. `seeds` is (decisions, paths)."""

        def staying(**orders: object) -> Paths:
            return Paths.of(state, place, seeds, stay=True, **orders)

        if kind == "entry":
            return cls(staying(), _OUTSIDE)
        if kind == "exit":
            return cls(_SCRAPPED, staying())
        if kind == "release":
            return cls(staying(release=RELEASES), staying(release=HOLDS_BACK))
        return cls(staying(device=slot, drop=True), staying(device=slot, drop=False))


def gains_of(
    branches: dict[str, Branches],
    simulate: Callable[[list[Paths]], list[np.ndarray]],
    from_known: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> dict[str, np.ndarray]:
    """By kind. `simulate` gives the worth of each group of paths, all in one run.

    That is W (paths, 9), or whatever else `from_known` makes of a known W.
    """
    sides = [side for pair in branches.values() for side in pair]
    simulated = iter(simulate([side for side in sides if isinstance(side, Paths)]))

    def worth(side: Paths | np.ndarray) -> np.ndarray:
        return next(simulated) if isinstance(side, Paths) else from_known(side)

    return {kind: worth(pair.taken) - worth(pair.refused) for kind, pair in branches.items()}
