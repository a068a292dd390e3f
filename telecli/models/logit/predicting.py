"""Scores another table with a fit: `data.predict`, and the `predict` command."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.data.design import Design
from telecli.data.formula import Formula
from telecli.data.inputs import Inputs
from telecli.data.schema import Column
from telecli.data.values import is_text
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.choice_data.choices import Choices
from telecli.models.choice_data.reading import Observed, observed_in, read_choices
from telecli.models.choice_data.request import Known
from telecli.models.choice_data.utility import Utility
from telecli.models.logit.derived.prediction import Demand, posterior
from telecli.models.logit.likelihoods.preferences import Preferences
from telecli.models.logit.people import occasion_labels, people_of
from telecli.models.logit.spec import Config
from telecli.resources import require_memory
from telecli.results import Fit, Outputs, Table, statistics_frame

TABLE = "predict"
CODING = "coding"  # in a fit's state


class Scored(NamedTuple):
    """A table to predict, read as the fit read its own."""

    observed: Observed
    person: np.ndarray
    occasions: np.ndarray  # their labels
    answered: bool  # whether it says what was chosen


def coding_of(observed: Observed) -> np.ndarray:
    """As JSON: all that the fit learnt from its table, apart from the estimates."""
    utility, choices = observed.utility, observed.choices
    coding = {
        "alternatives": utility.alternatives,
        "base": utility.base,
        "wide": list(choices.wide),
        "texts": [name for name in utility.sources if is_text(choices.cells[name])],
        "designs": [
            {"names": design.names, "parts": design.parts, "levels": design.levels}
            for design in utility.designs
        ],
    }
    return np.array(json.dumps(coding))


def read_scored(config: Config, inputs: Inputs, stored: np.ndarray) -> Scored:
    spec, coding = config.spec, json.loads(str(stored))
    known = Known(coding["alternatives"], coding["wide"], coding["texts"])
    people = [Column(spec.panel, "label")] if spec.panel and inputs[TABLE].has(spec.panel) else []
    choices, formulas, answered = read_choices(spec, inputs, TABLE, people, known=known)
    if spec.panel and not people and answered and (spec.random or spec.classes):
        warn(
            f"{inputs[TABLE].raw.source} has no `{spec.panel}`, so its log-likelihood takes each "
            "occasion as a person of its own. The probabilities do not depend on that."
        )
    individual, common, *others = map(_design, formulas.all, coding["designs"])
    others_by_name = dict(zip(formulas.others, others, strict=True))
    utility = Utility(choices.alternatives, coding["base"], individual, common, others_by_name)
    _reject_unseen_levels(inputs, choices, utility)
    _warn_of_group_variables(inputs, choices, utility)
    observed = observed_in(spec, inputs, TABLE, choices, utility)
    person = people_of(spec, inputs, TABLE, observed)
    return Scored(observed, person, occasion_labels(spec, inputs, TABLE, observed), answered)


def predict(config: Config, fit: Fit, inputs: Inputs, fitted: Callable[[], Observed]) -> Outputs:
    """`fitted` reads the estimation data, for a run stored before fits kept their coding."""
    coding = fit.state[CODING] if CODING in fit.state else coding_of(fitted())
    return Outputs(prediction_tables(config, fit, read_scored(config, inputs, coding)))


def prediction_tables(config: Config, fit: Fit, scored: Scored) -> list[Table]:
    observed, options = scored.observed, config.estimation
    choices, weights = observed.choices, observed.weights / observed.weights.sum()
    preferences = Preferences.of(config.spec, choices, observed.utility)
    people = int(scored.person.max()) + 1
    require_memory(32.0 * people * len(preferences.tastes.terms) * options.draws, "the taste draws")
    draws = preferences.tastes.draws(people, options.draws, options.draw_type, config.seed)
    demand = Demand(preferences, fit.estimates, draws, scored.person, with_slopes=False)
    p = demand.probabilities(observed.regressors)
    shown = ((choices.rows > 0) | choices.available).T
    occasion, alternative = np.nonzero(shown)
    by_cell = pd.DataFrame(
        {
            "occasion": scored.occasions[occasion],
            "alternative": np.array(choices.alternatives, object)[alternative],
            "probability": p.T[shown],
        }
    )
    chosen = np.bincount(choices.chosen, weights, len(p)) if scored.answered else np.nan
    shares = pd.DataFrame(
        {"alternative": choices.alternatives, "observed": chosen, "predicted": p @ weights}
    )
    note = "Random tastes and classes are averaged over, with no regard to the person's choices."
    tables = [
        Table(
            "predictions", "Predicted probabilities", by_cell, note if demand.n_points > 1 else ""
        ),
        Table(
            "prediction_shares",
            "Shares in the predicted table",
            shares,
            show=True,
            keys=("alternative",),
            bootstrapped=("predicted",),
        ),
    ]
    return [*tables, _fit_statistics(scored, demand, p)] if scored.answered else tables


def _fit_statistics(scored: Scored, demand: Demand, p: np.ndarray) -> Table:
    observed = scored.observed
    choices, weights = observed.choices, observed.weights
    _, by_person = posterior(demand.log_joint(choices, observed.regressors))
    first = np.unique(scored.person, return_index=True)[1]
    likeliest = p == p.max(axis=0)
    hits = likeliest[choices.chosen, np.arange(len(weights))] / likeliest.sum(axis=0)
    values = {
        "n_obs": weights.sum() if observed.spec.frequency_weights else len(weights),
        "log_likelihood": weights[first] @ by_person,
        "hit_rate": np.average(hits, weights=weights),
    }
    note = "The hit rate is the share of occasions whose likeliest alternative was chosen."
    return Table(
        "prediction_fit", "Fit to the predicted table", statistics_frame(values), note, show=True
    )


def _design(formula: Formula, stored: dict) -> Design:
    parts = tuple(tuple((name, level) for name, level in column) for column in stored["parts"])
    return Design(formula, tuple(stored["names"]), parts, stored["levels"])


def _reject_unseen_levels(inputs: Inputs, choices: Choices, utility: Utility) -> None:
    for design in utility.designs:
        data = choices.filled(design.formula.written)
        for name, labels in design.labels(data).items():
            known = design.levels.get(name)
            if known is None:
                cause = (
                    f"`{name}` held numbers in the fit, and holds text here. Correct the column."
                )
                raise InputError(cause, place=inputs[TABLE].raw.source)
            unseen = ~pd.Series(labels.ravel()).isin(known).to_numpy().reshape(labels.shape)
            if unseen.any():
                rows = (
                    choices.traits.index[unseen]
                    if unseen.ndim == 1
                    else choices.rows[unseen & choices.described]
                )
                found = listing(pd.unique(labels[unseen]), most=4)
                inputs.reject(
                    TABLE,
                    rows,
                    f"`{name}` takes {found}, which the estimation data never do, so no "
                    f"coefficient applies. The fit knows {listing(known)}.",
                )
    inputs.check()


def _warn_of_group_variables(inputs: Inputs, choices: Choices, utility: Utility) -> None:
    definitions = choices.lineage.definitions
    if sums := [n for n in utility.sources if n in definitions and definitions[n].spans_rows]:
        warn(
            f"{listing(sums)} is computed over the rows of {inputs[TABLE].raw.source}, and not "
            "over those of the fit. If it centres a variable, type the fit's mean in its place."
        )


def with_coding(fit: Fit, observed: Observed) -> Fit:
    return replace(fit, state=fit.state | {CODING: coding_of(observed)})
