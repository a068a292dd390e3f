"""Repeated cross-sections made apart from the package."""

import numpy as np
import pandas as pd

import telecli

LABELS = ["bus", "car", "rail"]
COEFFICIENTS = ["bus.const", "bus.kids", "rail.const", "rail.kids", "common.fare"]
SPEC = {"base": "car", "individual": "1 + kids", "alternative": "fare", "period": "year"}
YEARS = np.array([1990, 1991, 1993, 1994, 1998, 1999, 2000, 2003])
INITIAL, DRIFT, SD = np.array(
    [[0.5, -0.2, -0.5, 0.1, -0.8], [-0.08, 0.0, 0.1, 0.01, -0.03], [0.15, 0.03, 0.2, 0.04, 0.05]]
)
TRUTH = {
    f"{role}.{name}": float(value)
    for role, values in {"initial": INITIAL, "drift": DRIFT, "sd": SD}.items()
    for name, value in zip(COEFFICIENTS, values, strict=True)
}


def fit(table, estimation=None, run=telecli.estimate, out=None, spec=SPEC, **more):
    config = {"model": "time_varying_logit", "spec": spec, "estimation": estimation, **more}
    return run(config, data={"choices": table}, report=False, out=out)


def regressors(table):
    """(rows, alternatives, coefficients)."""
    terms = np.zeros((len(table), 3, 5))
    terms[:, 0, 0], terms[:, 0, 1] = 1, table["kids"]
    terms[:, 2, 2], terms[:, 2, 3] = 1, table["kids"]
    terms[:, :, 4] = table[[f"fare_{label}" for label in LABELS]]
    return terms


def probabilities(table, coefficients):
    """(..., C) to (..., rows, alternatives)."""
    odds = np.exp(np.tensordot(coefficients, regressors(table), (-1, -1)))
    return odds / odds.sum(axis=-1, keepdims=True)


def market(seed=0, per_period=500, years=YEARS):
    """The table, and the path behind it."""
    rng, gaps = np.random.default_rng(seed), np.diff(years, prepend=years[0] - 1)[:, None]
    path = INITIAL + np.cumsum(rng.normal(gaps * DRIFT, np.sqrt(gaps) * SD), axis=0)
    period = np.repeat(np.arange(len(years)), per_period)
    table = pd.DataFrame({"year": years[period], "kids": rng.integers(4, size=len(period))})
    for label in LABELS:
        table[f"fare_{label}"] = rng.integers(1, 4, len(table))
    utility = np.einsum("njc,nc->nj", regressors(table), path[period])
    chosen = np.argmax(utility + rng.gumbel(size=utility.shape), axis=1)
    return table.assign(choice=np.array(LABELS)[chosen]), path
