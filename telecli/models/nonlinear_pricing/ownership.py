"""Which carriers belong together, and the concentration that follows."""

from collections.abc import Iterable, Sequence

import numpy as np


def joined(carriers: Sequence[str], groups: Iterable[Sequence[str]]) -> np.ndarray:
    """(K, K): whether two carriers are one. Groups that share a carrier are one group."""
    together = np.eye(len(carriers), dtype=bool)
    for group in groups:
        members = together[np.isin(carriers, group)].any(axis=0)
        together |= np.outer(members, members)
    return together


def hhi(amounts: np.ndarray, same_owner: np.ndarray | None = None) -> np.ndarray:
    """The owners' squared shares of (..., K) amounts, from 0 to 10,000. NaN in an empty market."""
    total = amounts.sum(axis=-1, keepdims=True)
    shares = amounts / np.where(total > 0, total, np.nan)
    owners_shares = shares if same_owner is None else shares @ same_owner
    return 1e4 * np.sum(shares * owners_shares, axis=-1)
