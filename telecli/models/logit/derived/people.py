"""What each person's own choices say about their tastes, and the sizes of the classes."""

import numpy as np
import pandas as pd

from telecli.models.logit.derived.fitted import demand_of, estimates_table, with_differences
from telecli.models.logit.derived.prediction import posterior
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Table


def class_shares(problem: Problem, fit: Fit) -> Table | None:
    if (classes := problem.preferences.classes) is None:
        return None
    rows = with_differences(problem.class_shares, fit)
    keys = pd.DataFrame({"class": np.arange(1, classes.count + 1)})
    note = "The mean over people of their chance to belong to the class, before their choices."
    return estimates_table("classes", "Shares of the classes", keys, rows, fit, note, share=True)


def by_person(problem: Problem, fit: Fit) -> Table | None:
    """By Bayes' rule, each class or taste draw is weighted by the likelihood of the choices."""
    preferences, observed = problem.preferences, problem.observed
    if not preferences.classes and not preferences.tastes.terms:
        return None
    given_choices, _ = posterior(
        demand_of(problem, fit).log_joint(observed.choices, observed.regressors)
    )
    table = _class_probabilities if preferences.classes else _individual_coefficients
    return table(problem, fit, given_choices)


def _class_probabilities(problem: Problem, fit: Fit, given_choices: np.ndarray) -> Table:
    classes = problem.preferences.classes
    assert classes
    terms = problem.terms_of(MEMBERSHIP)[:, problem.first_occasions]
    frame = pd.DataFrame(
        {
            "person": np.repeat(problem.person_labels, classes.count),
            "class": np.tile(np.arange(1, classes.count + 1), problem.n_people),
            "prior": classes.probabilities(fit.estimates, terms).T.ravel(),
            "posterior": given_choices.ravel(),
        }
    )
    note = "Each person's chance to belong to the class, before and after their choices are seen."
    return Table("class_probabilities", "Classes by person", frame, note)


def _individual_coefficients(problem: Problem, fit: Fit, given_choices: np.ndarray) -> Table:
    preferences, tastes = problem.preferences, problem.preferences.tastes
    common, spreads = fit.estimates[preferences.common], fit.estimates[preferences.spreads]
    means, deviations = [], []
    for drawn in tastes.coefficients(common, spreads, problem.draws):
        mean = np.einsum("sr,sr->s", given_choices, drawn)
        means.append(mean)
        deviations.append(np.sqrt(np.sum(given_choices * (drawn - mean[:, None]) ** 2, axis=1)))
    terms = [preferences.utility.common.names[term] for term in tastes.terms]
    frame = pd.DataFrame(
        {
            "person": np.repeat(problem.person_labels, len(terms)),
            "term": np.tile(np.array(terms, object), problem.n_people),
            "mean": np.transpose(means).ravel(),
            "sd": np.transpose(deviations).ravel(),
        }
    )
    note = "The mean and SD of each random coefficient, given the person's own choices."
    if preferences.price_term is not None:
        note += " All but the price's are in money."
    return Table("individual_coefficients", "Coefficients by person", frame, note)
