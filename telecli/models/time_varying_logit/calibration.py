"""Paths and parameters that describe Thacker (2016), Table 10, less those with no telephone.

The chapter's published coefficients cannot give its shares, so they are not used.
"""

import numpy as np

ALTERNATIVES = ("land", "cell", "both")
# Percent of households in 1994 to 2012.
SHARES = {
    "land": "95.72 92.18 88.45 84.85 82.23 78.56 73.37 60.72 49.31 47.74 46.04 41.69 38.61 32.23 "
    "29.93 27.31 23.76 22.88 19.89",
    "cell": "0.05 0.09 0.14 0.12 0.22 0.25 0.49 1.07 2.69 4.71 6.80 9.24 12.28 16.38 19.96 23.84 "
    "28.51 33.12 36.29",
    "both": "3.40 6.95 10.14 13.69 16.42 19.99 24.99 37.58 48.00 47.55 47.15 49.05 49.09 51.26 "
    "49.74 48.59 47.45 43.68 43.49",
}
# In the first and last year; assumed, around the estimates of the paper's chapter II.
SLOPES = {
    "cell.age": (-0.11, -0.07),
    "cell.size": (-0.25, -0.18),
    "both.age": (-0.025, -0.015),
    "both.size": (0.05, 0.15),
    "common.price": (-0.02, -0.05),
}
# initial, drift and sd: near the posterior means on data that follow those shares and slopes.
PARAMETERS = {
    "cell.const": (-3.2, 0.42, 0.42),
    "cell.age": (-0.11, 0.0022, 0.002),
    "cell.size": (-0.25, 0.003, 0.016),
    "both.const": (-1.8, 0.28, 0.34),
    "both.age": (-0.026, 0.0006, 0.0006),
    "both.size": (0.04, 0.006, 0.01),
    "common.price": (-0.018, -0.0018, 0.0016),
}


def shares_at(progress: np.ndarray, alternative: str) -> np.ndarray:
    """`progress` runs from 0 in 1994 to 1 in 2012."""
    shares = np.array(SHARES[alternative].split(), float)
    return np.interp(progress, np.linspace(0, 1, len(shares)), shares)
