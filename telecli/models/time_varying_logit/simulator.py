"""Synthetic repeated cross-sections."""

from dataclasses import replace

import numpy as np

from telecli.errors import InputError
from telecli.models.choice_data import population
from telecli.models.choice_data.calibration import households, matching_constants, with_prices
from telecli.models.choice_data.utility import Formulas, Regressors, Utility
from telecli.models.choice_data.variables import Declarations
from telecli.models.parameters import ParameterSettings, complete_vector
from telecli.models.time_varying_logit import calibration
from telecli.models.time_varying_logit.problem import ROLES, parameter_names, require_valid_sds
from telecli.models.time_varying_logit.random_walk import Roles
from telecli.models.time_varying_logit.spec import Config, Simulate
from telecli.resources import require_memory
from telecli.results import Synthetic

_MATCHED = "Yearly shares match Thacker (2016), Table 10; the slopes and prices are assumed."


def with_drawn_paths(config: Config) -> Config:
    """A matched path has no true `initial`, `drift` and `sd` for a Monte Carlo to recover."""
    settings = config.simulate and config.simulate.model_copy(update={"paths": "drawn"})
    return config.model_copy(update={"simulate": settings})


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    settings, spec = config.simulate, config.spec
    assert settings
    times, calibrated = _times(settings), _is_calibrated(config)
    named = [] if calibrated else [name.partition(".")[2] for name in config.parameters]
    alternatives = population.alternatives_of(spec, settings, named, calibration.ALTERNATIVES)
    if calibrated:
        population.require_calibrated(alternatives, calibration.ALTERNATIVES)
    count, width = (
        len(times) * settings.per_period,
        sum(len(f.terms) for f in Formulas.of(spec).all) + 10,
    )
    require_memory(32.0 * count * len(alternatives) * width, "this many choices", "simulate")
    period, given = np.repeat(np.arange(len(times)), settings.per_period), {}
    if calibrated:
        given = with_prices(households(count, rng), period, alternatives, rng)
        wanted = {
            "region",
            *(name for formula in Formulas.of(spec).all for name in formula.variables),
        }
        wanted |= {column.name for column in Declarations.of(spec.variables).columns()}
        given = {name: values for name, values in given.items() if name in wanted}
    given = {**given, spec.period: times[period]}
    choices = population.choosers(spec, settings, alternatives, np.arange(count), given, rng)
    utility = population.utility_of(spec, choices)
    regressors = utility.regressors(choices)
    parts = [
        regressors.take(slice(n, n + settings.per_period))
        for n in range(0, count, settings.per_period)
    ]
    matched = (settings.paths or ("drawn" if config.parameters else "matched")) == "matched"
    if matched and not calibrated:
        raise InputError(
            "matched paths need the calibration's households.", key="simulate.calibration"
        )
    truth = {} if matched else _truth(config, utility, calibrated)
    path = _matched(utility, times, parts) if matched else _drawn(truth, times, rng)
    values = np.hstack([utility.values(b, part) for b, part in zip(path, parts, strict=True)])
    if not np.isfinite(values).all():
        cause = "utility is undefined on the synthetic data. Check these and `simulate.variables`."
        raise InputError(cause, key="parameters")
    noisy = np.where(choices.available, values + rng.gumbel(size=values.shape), -np.inf)
    table = population.as_table(spec, replace(choices, chosen=noisy.argmax(axis=0)), rng)
    return Synthetic({"choices": table}, truth, _MATCHED if matched else "")


def _times(settings: Simulate) -> np.ndarray:
    if isinstance(settings.periods, int):
        return settings.first_period + np.arange(settings.periods)
    return np.unique(settings.periods)


def _is_calibrated(config: Config) -> bool:
    """Parameters of the calibration's own terms are in its units: years, members and dollars."""
    assert config.simulate
    given = {name.partition(".")[2] for name in config.parameters}
    usual = not given or given == set(calibration.PARAMETERS) or config.simulate.paths == "matched"
    return config.simulate.calibration == "thacker2016" if config.simulate.calibration else usual


def _truth(config: Config, utility: Utility, calibrated: bool) -> dict[str, float]:
    names = parameter_names(utility.names)
    settings = ParameterSettings.of(config, names)
    require_valid_sds(settings)
    usual = {
        f"{role}.{name}": value
        for name, values in calibration.PARAMETERS.items()
        for role, value in zip(ROLES, values, strict=True)
        if calibrated
    }
    values = complete_vector(usual | settings.fixed | settings.given, names, "parameters")
    return dict(zip(names, values.tolist(), strict=True))


def _drawn(truth: dict[str, float], times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    initial, drift, sd = Roles.of(np.array(list(truth.values())))
    gaps = np.diff(times, prepend=times[0] - 1)[:, None]
    steps = rng.normal(gaps * drift, np.sqrt(gaps) * sd)
    return initial + np.cumsum(steps, axis=0)


def _matched(utility: Utility, times: np.ndarray, parts: list[Regressors]) -> np.ndarray:
    """Slopes move in a line, and each period's constants give its shares."""
    labels, progress = utility.alternatives, (times - times[0]) / np.ptp(times)
    own, common = utility.individual.names, utility.common.names
    if "const" not in own or not (
        set(own) <= {"const", "age", "size"} and set(common) <= {"price"}
    ):
        raise InputError(
            "the matched paths need constants, and no terms but `age`, `size` and `price`. For "
            "another model, give `parameters` and draw the paths from them.",
            key="simulate",
        )

    def slopes(name: str) -> np.ndarray:
        return np.array(calibration.SLOPES.get(name, (0.0, 0.0)))

    base = labels[utility.base]
    first, last = np.transpose(
        [slopes(f"{labels[j]}.{t}") - slopes(f"{base}.{t}") for j in utility.others for t in own]
        + [slopes(f"common.{term}") for term in common]
    )
    path = first + progress[:, None] * (last - first)
    shares = np.column_stack([calibration.shares_at(progress, label) for label in labels])
    constants = [utility.names.index(f"{labels[j]}.const") for j in utility.others]
    for b, part, target in zip(path, parts, shares, strict=True):
        matching = matching_constants(utility.values(b, part), target, utility.base)
        b[constants] = matching[utility.others]
    return path
