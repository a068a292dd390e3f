"""Synthetic choices: each chooser draws tastes and noise, and takes the best alternative."""

import re
from dataclasses import replace

import numpy as np

from telecli.engines.blocks import ceil_div
from telecli.errors import InputError
from telecli.models.choice_data import calibration, population
from telecli.models.choice_data.choices import NO_STAGE, Choices
from telecli.models.choice_data.utility import Formulas, Regressors
from telecli.models.logit.calibration import calibrated_parameters
from telecli.models.logit.likelihoods.classes import MEMBERSHIP
from telecli.models.logit.likelihoods.preferences import SCALE, Preferences
from telecli.models.logit.spec import Config
from telecli.models.parameters import complete_vector, fixed_truth, named_values
from telecli.resources import require_memory
from telecli.results import Synthetic

_NOTE = (
    "Households and slopes follow Thacker (2016), Tables 2 and 3; the constants match Table 1's "
    "shares; prices and their coefficient are assumed."
)
_MATCHED_OCCASIONS = 75_000


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    settings = config.simulate
    assert settings
    spec = config.spec
    calibrated = (
        settings.calibration or ("none" if config.parameters else "thacker2016")
    ) != "none"
    usual = list(calibration.SHARES)[0 if calibrated or spec.bundle else 1 :]
    named = [] if calibrated else _coefficient_names(config)
    alternatives = population.alternatives_of(spec, settings, named, usual)
    if calibrated:
        population.require_calibrated(alternatives, usual)
    width = sum(len(formula.terms) for formula in Formulas.of(spec).all) + 10
    size = 32.0 * settings.occasions * len(alternatives) * width
    require_memory(size, "this many occasions", "simulate.occasions")
    each = settings.occasions_per_person if spec.panel or spec.cluster else 1
    person = np.arange(settings.occasions) // min(each, settings.occasions)
    given = _survey(config, alternatives, person, rng) if calibrated else {}
    given |= {name: person + 1 for name in (spec.panel, spec.cluster) if name and name not in given}
    if spec.time and spec.time not in given:
        given[spec.time] = rng.integers(1, 6, len(person))
    choices = population.choosers(spec, settings, alternatives, person, given, rng)
    preferences = Preferences.of(spec, choices, population.utility_of(spec, choices))
    truth = named_values(config.parameters, preferences.names, "parameters")
    truth = fixed_truth(config, preferences.names) | truth
    constants = [f"{label}.const" for label in alternatives]
    unknown = np.array(
        [calibrated and c in preferences.names and c not in truth for c in constants]
    )
    if calibrated:
        truth = calibrated_parameters(preferences) | truth
        truth |= dict.fromkeys(np.array(constants)[unknown].tolist(), 0.0)
    parameters = complete_vector(truth, preferences.names, "parameters")
    owner = person if spec.panel else np.arange(len(person))
    utilities = _utilities(preferences, parameters, choices, owner, rng)
    if unknown.any():
        shares = np.array([calibration.SHARES[label] for label in alternatives])
        some = utilities[:, :: ceil_div(len(person), _MATCHED_OCCASIONS)]
        found = calibration.matching_constants(some, shares, preferences.utility.base, unknown)
        truth |= {constants[j]: float(found[j]) for j in np.flatnonzero(unknown)}
        utilities += found[:, None]
    utilities += _noise(preferences, parameters, utilities.shape, rng)
    table = population.as_table(spec, _with_choices(choices, utilities, spec.ranked), rng)
    truth = {name: truth[name] for name in preferences.names}
    return Synthetic({"choices": table}, truth, _NOTE if calibrated else "")


def _coefficient_names(config: Config) -> list[str]:
    """The given parameters as the plain logit would name them, which shows the alternatives."""
    own_terms = ("const", *Formulas.of(config.spec).individual.written)
    names = []
    for name in config.parameters:
        if name.startswith("wtp."):
            alternative, _, term = name.removeprefix("wtp.").partition(".")
            names += [f"{alternative}.{term}"] if term in own_terms else []
        elif not name.startswith((f"{MEMBERSHIP}.", f"{SCALE}.")):
            names.append(re.sub(r"^class\d+\.", "", name) if config.spec.classes else name)
    return names


def _with_choices(choices: Choices, utilities: np.ndarray, ranked: bool) -> Choices:
    utilities = np.where(choices.available, utilities, -np.inf)
    if not ranked:
        return replace(choices, chosen=utilities.argmax(axis=0))
    order = np.argsort(-utilities, axis=0)
    ranking = np.where(np.take_along_axis(choices.available, order, axis=0), order, NO_STAGE)
    return replace(choices, chosen=order[0], ranking=ranking)


def _survey(
    config: Config, alternatives: list[str], person: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    people = calibration.households(int(person.max()) + 1, rng)
    survey = {name: values[person] for name, values in people.items()}
    if config.spec.expenditure:
        return survey
    return calibration.with_prices(survey, survey["year"] - calibration.YEARS[0], alternatives, rng)


def _utilities(
    preferences: Preferences,
    parameters: np.ndarray,
    choices: Choices,
    person: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    utility, regressors = preferences.utility, preferences.utility.regressors(choices)
    with np.errstate(all="ignore"):
        if preferences.classes:
            utilities = _by_class(preferences, parameters, regressors, person, rng)
        else:
            utilities = _by_taste(preferences, parameters, regressors, person, rng)
        utilities *= np.exp(parameters[preferences.scale] @ regressors.more[utility.rows_of(SCALE)])
    if not np.isfinite(utilities).all():
        cause = "utility is undefined on the synthetic data. Check these and `simulate.variables`."
        raise InputError(cause, key="parameters")
    return utilities


def _by_class(
    preferences: Preferences,
    parameters: np.ndarray,
    regressors: Regressors,
    person: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each person joins the class whose index, plus Gumbel noise, is highest."""
    utility, classes = preferences.utility, preferences.classes
    assert classes
    index = parameters[classes.membership] @ regressors.more[utility.rows_of(MEMBERSHIP)]
    noise = rng.gumbel(size=(classes.count, int(person.max()) + 1))[:, person]
    member = (np.pad(index, ((1, 0), (0, 0))) + noise).argmax(axis=0)
    by_class = np.array([utility.values(b, regressors) for b in parameters[classes.coefficients]])
    return by_class[member, :, np.arange(len(person))].T


def _by_taste(
    preferences: Preferences,
    parameters: np.ndarray,
    regressors: Regressors,
    person: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    tastes, common = preferences.tastes, parameters[preferences.common]
    draws = tastes.draws(int(person.max()) + 1, 1, "random", int(rng.integers(2**63)))[:, person, 0]
    coefficients = tastes.coefficients(common, parameters[preferences.spreads], draws)
    drawn = dict(zip(tastes.terms, coefficients, strict=True))
    utilities = preferences.utility.values(parameters, regressors)
    for term, coefficient in drawn.items():
        utilities += (coefficient - common[term]) * regressors.z[term]
    if (money := preferences.price_term) is None:
        return utilities
    a, price = drawn.get(money, common[money]), regressors.z[money]
    worth = utilities - a * price  # w'x, as the other coefficients are in money
    return a * (price - worth)


def _noise(
    preferences: Preferences,
    parameters: np.ndarray,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Gumbel; within a nest, lambda (Gumbel + ln S), with S positive stable by Kanter's method."""
    noise, nests = rng.gumbel(size=shape), preferences.nests
    for members, q in zip(map(list, nests.members), nests.parameter, strict=True):
        if not 0 < (a := parameters[preferences.lambdas][q]) <= 1:
            cause = "choosers can be simulated only for lambda above 0 and up to 1."
            raise InputError(cause, key=f"parameters.{nests.names[q]}")
        if a < 1:
            u, e = np.pi * (1 - rng.random(shape[1])), rng.exponential(size=shape[1])
            shared = a * np.log(np.sin(a * u)) + (1 - a) * np.log(np.sin((1 - a) * u) / e)
            noise[members] = a * noise[members] + shared - np.log(np.sin(u))
    return noise
