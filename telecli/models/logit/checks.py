"""What the data cannot identify in a logit, found before any search."""

import numpy as np

from telecli.data.collinearity import require_full_rank
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.choice_data.identification import require_choosers, require_distinct_terms
from telecli.models.choice_data.reading import Observed
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.likelihoods.preferences import SCALE, Nests, Preferences, Tastes
from telecli.models.logit.spec import Config
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

FEW_DRAWS = 100


def check_identification(
    config: Config,
    observed: Observed,
    preferences: Preferences,
    settings: ParameterSettings,
    person: np.ndarray,
) -> None:
    free = settings.free[preferences.coefficients].all(axis=0)
    require_choosers(observed, free)
    require_distinct_terms(observed, free)
    _check_nests(observed, preferences.nests, settings)
    if preferences.tastes.terms:
        _check_tastes(observed, preferences.tastes, settings, person, config.estimation.draws)
        if config.spec.panel is None and not config.spec.ranked:
            _warn_of_too_many_components(observed, preferences.tastes, settings)
    if config.spec.scale:
        _check_scale(observed, preferences, settings)
    if preferences.classes:
        _check_membership(observed, preferences, settings)
    if preferences.price_term is not None:
        _check_price(preferences, settings)


def _check_nests(observed: Observed, nests: Nests, settings: ParameterSettings) -> None:
    for block, key in zip(
        (settings.start, settings.fixed, settings.given),
        ("estimation.start", "estimation.fixed", "parameters"),
        strict=True,
    ):
        for name in (name for name in nests.names if block.get(name, 1.0) <= 0):
            raise InputError("lambda must be above 0.", key=f"{key}.{name}")
    x, z, available, _ = observed.regressors
    coefficients = settings.names[: len(observed.utility.names)]
    scale_is_set = any(settings.fixed.get(name) for name in coefficients)
    for q, name in enumerate(nests.names):
        members = [list(m) for m, p in zip(nests.members, nests.parameter, strict=True) if p == q]
        inside = np.array([available[nest].sum(axis=0) for nest in members])
        unvarying = all((part == part[..., :1]).all() for part in (x, z, available))
        if name in settings.fixed:
            continue
        if not (inside > 1).any():
            cause = "no occasion offers two of the nest's alternatives"
        elif not ((inside > 1) & (inside < available.sum(axis=0))).any() and not scale_is_set:
            cause = "the nest holds every alternative, so lambda only rescales the coefficients"
        elif unvarying and settings.free[: len(coefficients)].sum() >= len(available) - 1:
            cause = "nothing varies between occasions, so the coefficients alone fit the shares"
        else:
            continue
        raise InputError(
            f"`{name}` is not identified: {cause}. Change the nests or the terms, or hold it in "
            "`estimation.fixed`.",
            key="spec.nests",
        )


def _check_tastes(
    observed: Observed, tastes: Tastes, settings: ParameterSettings, person: np.ndarray, draws: int
) -> None:
    largest_panel = np.bincount(person).max() * len(observed.utility.alternatives)
    numbers = 4 * (int(person.max()) + 1) * len(tastes.terms) + 8 * largest_panel
    require_memory(8.0 * numbers * draws, "this many taste draws", "estimation.draws")
    z, names = observed.regressors.z, observed.utility.common.names
    for (m, _), name in zip(tastes.entries, tastes.names, strict=True):
        if name not in settings.fixed and not np.ptp(z[tastes.terms[m]], axis=0).any():
            cause = f"the term is the same for all alternatives, so `{name}` cancels. Remove it."
            raise InputError(cause, key=f"spec.random.{names[tastes.terms[m]]}")
    if draws < FEW_DRAWS:
        warn(
            f"With {draws} taste draws the simulated log-likelihood is biased down, and it and the "
            f"estimates will move with more draws. Raise `estimation.draws` to {FEW_DRAWS} or more."
        )


def _warn_of_too_many_components(
    observed: Observed, tastes: Tastes, settings: ParameterSettings
) -> None:
    """One choice shows only the differences of utility, up to scale."""
    z, available = observed.regressors.z, observed.regressors.available

    def marks_alternatives(term: int) -> bool:
        lowest = z[term].min(axis=1, where=available, initial=np.inf)
        return bool((z[term].max(axis=1, where=available, initial=-np.inf) <= lowest).all())

    markers = [m for m, term in enumerate(tastes.terms) if marks_alternatives(term)]
    spreads = [
        name
        for name, (row, column) in zip(tastes.names, tastes.entries, strict=True)
        if row in markers and column in markers and name not in settings.fixed
    ]
    most = len(available) * (len(available) - 1) // 2 - 1
    if len(spreads) > most:
        warn(
            f"{listing(spreads)} are {len(spreads)} spreads of constants or error components. With "
            f"{len(available)} alternatives and no `spec.panel`, at most {most} are identified, "
            "and simulation noise can hide that. Hold the others at 0 in `estimation.fixed`."
        )


def _check_scale(observed: Observed, preferences: Preferences, settings: ParameterSettings) -> None:
    if not preferences.scale_names:
        raise InputError("the scale has no intercept, so it needs a term.", key="spec.scale")
    free = settings.free[preferences.scale]
    terms = observed.regressors.more[observed.utility.rows_of(SCALE)][free]
    names = list(np.array(preferences.scale_names)[free])
    coefficients = np.array(settings.names)[preferences.coefficients.ravel()]
    if preferences.price_term is not None:
        coefficients = coefficients[[preferences.common.start + preferences.price_term]]
    # A coefficient held away from 0 sets the unit of utility. Otherwise the scale may not.
    if not any(settings.fixed.get(name) for name in coefficients):
        terms, names = (
            np.vstack([np.ones(terms.shape[1]), terms]),
            ["the scale of all utilities", *names],
        )
    require_full_rank(terms[:, observed.weights > 0].T, names, "spec.scale")


def _check_membership(
    observed: Observed, preferences: Preferences, settings: ParameterSettings
) -> None:
    assert preferences.classes
    free = settings.free[preferences.classes.membership].any(axis=0)
    terms = observed.regressors.more[observed.utility.rows_of(MEMBERSHIP)][free]
    names = np.array(observed.utility.others_by_name[MEMBERSHIP].names, object)[free]
    require_full_rank(terms[:, observed.weights > 0].T, list(names), "spec.classes.membership")


def _check_price(preferences: Preferences, settings: ParameterSettings) -> None:
    assert preferences.price_term is not None
    name = preferences.names[preferences.common.start + preferences.price_term]
    blocks = {"estimation.start": settings.start, "estimation.fixed": settings.fixed}
    for key, values in (blocks | {"parameters": settings.given}).items():
        if values.get(name) == 0 and preferences.price_term not in preferences.tastes.terms:
            cause = "in WTP space this multiplies every utility, so it cannot be 0."
            raise InputError(cause, key=f"{key}.{name}")
