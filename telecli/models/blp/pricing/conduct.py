"""Who sets each price, and how much they care for each rival's profit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from telecli.engines.bertrand import ownership_matrix
from telecli.errors import InputError, suggestion
from telecli.models.blp.spec import ProfitWeights


@dataclass(frozen=True)
class Conduct:
    owners: np.ndarray  # (N,): labels
    weights: ProfitWeights = 0.0

    @cached_property
    def firms(self) -> np.ndarray:
        """(N,): the owners, numbered from 0."""
        return pd.factorize(self.owners)[0]

    def weight(self, firm: np.ndarray, other: np.ndarray) -> np.ndarray:
        """What numbered firms put on the profit of others: 1 on their own."""
        if not isinstance(self.weights, dict):
            return np.where(firm == other, 1.0, self.weights)
        place, table = self._weight_table
        return np.where(firm == other, 1.0, table[place[firm], place[other]])

    def matrix(self, rows: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
        """O[j, k], the weight of row j's firm on row k's. It is not symmetric."""
        firms = self.firms[rows]
        if not self.weights:
            return ownership_matrix(firms, present)
        weights = self.weight(firms[..., :, None], firms[..., None, :])
        if present is None:
            return weights
        return np.where(present[..., :, None] & present[..., None, :], weights, 0.0)

    @cached_property
    def _weight_table(self) -> tuple[np.ndarray, np.ndarray]:
        """Each firm's place in a table of the named firms. The last place is for all others."""
        pairs = _pairs(self.weights)
        named = pd.Index(list({firm: None for pair in pairs for firm in pair}), dtype=object)
        table = np.zeros((len(named) + 1, len(named) + 1))
        for (firm, other), weight in pairs.items():
            table[named.get_loc(firm), named.get_loc(other)] = weight
        return named.get_indexer(pd.unique(self.owners)), table


def checked_conduct(owners: np.ndarray, weights: ProfitWeights, key: str) -> Conduct:
    known = sorted(set(owners)) if weights else []
    for (firm, other), weight in _pairs(weights).items():
        for name in (firm, other):
            if name not in known:
                cause = f"there is no firm `{name}`. {suggestion(name, known)}"
                raise InputError(cause, key=f"{key}.{firm}")
        if firm == other and weight != 1:
            cause = "a firm's weight on its own profit is 1. Divide its other weights by this one."
            raise InputError(cause, key=f"{key}.{firm}.{other}")
    return Conduct(owners, weights)


def inherited_weights(
    weights: ProfitWeights, merge: Sequence[Sequence[str]], key: str
) -> ProfitWeights:
    """The spec's weights after mergers. Nothing says what a stake in one party then becomes."""
    if not isinstance(weights, dict):
        return weights
    buyer = {firm: group[0] for group in merge for firm in group}
    kept: dict[str, dict[str, float]] = {}
    for (firm, other), weight in _pairs(weights).items():
        if weight == 0 or buyer.get(firm, firm) == buyer.get(other, other):
            continue
        if firm in buyer or other in buyer:
            raise InputError(
                f"`spec.profit_weights` ties firm `{firm}` to firm `{other}`, and this merger "
                "takes in one of them. Give the scenario its own `profit_weights`, naming each "
                "merged firm by the first of its list, or `profit_weights: 0` to end all ties.",
                key=key,
            )
        kept.setdefault(firm, {})[other] = weight
    return kept


def _pairs(weights: ProfitWeights) -> dict[tuple[str, str], float]:
    if not isinstance(weights, dict):
        return {}
    return {(firm, other): w for firm, row in weights.items() for other, w in row.items()}
