"""Instruments made from the characteristics of a market's other products."""

import numpy as np

from telecli.engines.blocks import Padding


def build_instruments(
    kind: str, x: np.ndarray, padding: Padding, firms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sums over the firm's other products, and over its rivals', for each column of x.

    `blp` sums the characteristic (Berry, Levinsohn and Pakes 1995). `differentiation` counts the
    products within one standard deviation of the differences, and `quadratic` sums the squared
    differences (Gandhi and Houde 2019).
    """
    rows, sizes = padding.pad(np.arange(len(x))), padding.mask.sum(axis=1)
    markets = [rows[t, :size] for t, size in enumerate(sizes)]
    squares = sum(2 * len(at) ** 2 * x[at].var(axis=0) for at in markets)
    reach = np.sqrt(squares / max(1, (sizes * (sizes - 1)).sum()))
    own, rival = np.zeros_like(x), np.zeros_like(x)
    for at in markets:
        same = firms[at, None] == firms[at]
        gaps = x[at] - x[at, None]
        if kind == "blp":
            terms = np.broadcast_to(x[at], gaps.shape)
        elif kind == "quadratic":
            terms = gaps**2
        else:
            terms = (abs(gaps) < reach).astype(float)
        siblings = same & ~np.eye(len(at), dtype=bool)
        own[at] = np.einsum("jk,jkc->jc", siblings.astype(float), terms)
        rival[at] = np.einsum("jk,jkc->jc", (~same).astype(float), terms)
    return own, rival
