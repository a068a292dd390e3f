"""A scenario's `merge`: each list of firms becomes its first firm."""

from collections.abc import Sequence

import numpy as np

from telecli.errors import InputError, listing, suggestion


def merged_firms(firms: np.ndarray, merge: Sequence[Sequence[str]], key: str) -> np.ndarray:
    """The owner of each row after the mergers. `firms` holds labels; `key` is that of `merge`."""
    known, buyer = set(firms), dict[str, str]()
    for group in merge:
        if unknown := [firm for firm in group if firm not in known]:
            hint = suggestion(unknown[0], sorted(known))
            raise InputError(f"there is no firm {listing(unknown)}. {hint}", key=key)
        if len(set(group)) < 2:
            cause = "a merger needs two firms or more. Write a list of lists, as `[[1, 2]]`."
            raise InputError(cause, key=key)
        if repeated := [firm for firm in group if firm in buyer]:
            cause = f"{listing(repeated)} is in two mergers. Put all their firms in one list."
            raise InputError(cause, key=key)
        buyer |= dict.fromkeys(group, group[0])
    return np.array([buyer.get(firm, firm) for firm in firms], dtype=object)
