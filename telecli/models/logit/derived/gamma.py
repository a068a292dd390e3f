"""Gentzkow's measure of complementarity and its decomposition: Thacker (2016), section 2.5.

Gamma = V_both - V_a - V_b + V_neither, with random coefficients at their means.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.models.logit.derived.fitted import estimates_table, with_differences
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Table


def gamma_tables(problem: Problem, fit: Fit) -> list[Table]:
    if problem.gamma is None:
        return []
    utility, (labels, cases) = problem.observed.utility, problem.gamma
    signs = np.zeros(len(utility.alternatives))
    signs[list(problem.bundle)] = 1, -1, -1, 1
    size = len(utility.individual.names)
    # A common term drops out where the bundle's value is the sum of its parts', as a price may.
    z, offered = problem.observed.regressors.z, problem.observed.regressors.available
    z = z[..., offered[list(problem.bundle)].all(axis=0)]
    kept = (abs(signs @ z) > 1e-7 * (abs(signs) @ abs(z))).any(axis=1)
    preferences, classes = problem.preferences, problem.preferences.classes

    def by_term(parameters: np.ndarray) -> np.ndarray:
        """(classes or 1, terms): the own terms' part in Gamma, then the common coefficients."""
        means = preferences.mean_utilities(parameters)
        return np.hstack([signs @ utility.own(means), means[:, utility.n_own :]])

    def gamma(parameters: np.ndarray) -> np.ndarray:
        by_class = by_term(parameters) @ np.vstack([cases.x, signs @ cases.z])
        if classes:
            by_class *= classes.probabilities(parameters, cases.more[utility.rows_of(MEMBERSHIP)])
        return by_class.sum(axis=0)

    def parts(parameters: np.ndarray) -> np.ndarray:
        shares = problem.class_shares(parameters) if classes else np.ones(1)
        return (shares @ by_term(parameters))[np.r_[np.ones(size, bool), kept]]

    rows = with_differences(gamma, fit)
    note = "In units of utility. The goods are complements above 0 and substitutes below."
    if preferences.nests.members or preferences.by_person:
        note += " With nests, classes or random tastes, the cross elasticities may say otherwise."
    table = estimates_table("gamma", "Gamma", labels, rows, fit, note)
    relation = np.array(["substitutes", "independent", "complements"])
    frame = table.frame.assign(
        relation=relation[np.sign(np.nan_to_num(rows[:, 0])).astype(int) + 1]
    )
    terms = [*utility.individual.names, *np.array(utility.names[utility.n_own :])[kept]]
    note = "Change in Gamma for one unit of the term."
    if kept.any():
        note += " For a common term the unit is of both - a - b + neither."
    decomposition = estimates_table(
        "gamma_decomposition",
        "Decomposition of Gamma",
        pd.DataFrame({"term": _short(terms)}),
        with_differences(parts, fit),
        fit,
        note,
    )
    return [replace(table, frame=frame), decomposition]


def _short(terms: list[str]) -> list[str]:
    """Without `common.`, unless that is all that tells two apart."""
    short = [str(term).removeprefix("common.") for term in terms]
    return short if len(set(short)) == len(short) else terms
