"""Synthetic choosers for any spec, and their choices written in the spec's layout."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from telecli.errors import InputError, listing
from telecli.labels import is_number, sorted_labels
from telecli.models.choice_data import calibration
from telecli.models.choice_data.choices import Choices, group_numbers
from telecli.models.choice_data.spec import ChoiceSpec, Population, Variable
from telecli.models.choice_data.spending import PRICE, holdings
from telecli.models.choice_data.utility import formulas

_GENERIC = Variable(lognormal=(0.0, 0.5))
_LEVELS = Variable(values=["a", "b", "c"])
_AVAILABLE = 0.8


def alternatives_of(
    spec: ChoiceSpec, settings: Population, coefficients: Sequence[str], usual: Sequence[str]
) -> list[str]:
    """`coefficients` are the names that the config gives values for."""
    if spec.expenditure:
        return list(holdings(spec.expenditure))
    named = {name.split(".")[0] for name in coefficients} - {"common", "sd", "chol", "lambda"}
    named |= {spec.base} if named and spec.base else set()
    implied = usual if not named or (named < set(usual) and not spec.base) else named
    labels = sorted_labels(settings.alternatives or spec.alternatives or implied)
    if len(labels) < 2:
        raise InputError("list two or more different ones.", key="simulate.alternatives")
    return labels


def require_calibrated(alternatives: Sequence[str], known: Sequence[str]) -> None:
    if not set(alternatives) <= set(known):
        raise InputError(
            f"the calibration has only the alternatives {listing(known)}. For others, give the "
            "true values under `parameters`.",
            key="simulate",
        )


def drawn(variable: Variable, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if labels := variable.values:
        numbers = all(map(is_number, labels))
        return rng.choice(pd.to_numeric(labels) if numbers else np.array(labels, object), shape)
    if variable.uniform:
        return rng.uniform(min(variable.uniform), max(variable.uniform), shape)
    mean, deviation = variable.normal or variable.lognormal or (0.0, 1.0)
    values = rng.normal(mean, deviation, shape)
    with np.errstate(over="ignore"):
        return values if variable.normal else np.exp(values)


def choosers(
    spec: ChoiceSpec,
    settings: Population,
    alternatives: Sequence[str],
    person: np.ndarray,
    given: Mapping[str, np.ndarray],
    rng: np.random.Generator,
) -> Choices:
    """`given` holds ready variables, by occasion or as (J, N). Traits are drawn per person."""
    individual, common = formulas(spec)
    shape, people, ready = (len(alternatives), len(person)), person.max() + 1, dict(given)
    kinds = {c.name: c.kind for formula in (common, individual) for c in formula.columns()}
    usual = {name: _LEVELS if kind == "category" else _GENERIC for name, kind in kinds.items()}
    if spec.weight:
        usual[spec.weight] = Variable(values=["0.5", "0.75", "1", "1.25", "1.5"])
    if records := spec.expenditure:
        usual |= dict.fromkeys(set(records.by) - set(usual), Variable(values=["1", "2", "3"]))
        usual[records.size] = Variable(values=["1", "1", "2", "2", "3", "4"])
        usual.pop(PRICE, None)
    if spec.long:
        ready[spec.long.alternative] = np.broadcast_to(
            np.array(alternatives, object)[:, None], shape
        )
    for name in sorted({*usual, *settings.variables} - (set(ready) - set(settings.variables))):
        varies = name in common.variables and name not in individual.variables and not records
        variable = settings.variables.get(name) or usual[name]
        ready[name] = (
            drawn(variable, shape, rng) if varies else drawn(variable, people, rng)[person]
        )
    traits = pd.DataFrame({k: v for k, v in ready.items() if v.ndim == 1}, range(len(person)))
    varying = {name: values for name, values in ready.items() if values.ndim == 2}
    if spec.expenditure:
        varying[PRICE] = _line_prices(spec, traits, rng)
    choices = Choices.imagined(alternatives, traits, varying)
    if spec.availability:  # any two are always on offer
        order = rng.random(shape).argsort(axis=0)
        choices.available[:] = (order < 2) | (rng.random(shape) < _AVAILABLE)
    return choices


def _line_prices(spec: ChoiceSpec, traits: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Each size pays within a tenth of its cell's base, so that lines can be told from bills."""
    records = spec.expenditure
    assert records
    cell, size = group_numbers(traits, records.by), traits[records.size].to_numpy()
    if size.dtype.kind != "i" or size.min() < 1:
        cause = "household sizes must be whole numbers from 1. List them under `values`."
        raise InputError(cause, key=f"simulate.variables.{records.size}")
    prices = calibration.service_prices(cell, np.zeros_like(cell), rng)
    if records.price == "per_line":
        group = group_numbers(traits, [*records.by, records.size])
        prices *= np.where(size > 1, rng.uniform(0.9, 1.1, (2, group.max() + 1))[:, group], 1.0)
    return np.array(list(holdings(records).values())) @ prices.round(2)


def as_table(spec: ChoiceSpec, choices: Choices, rng: np.random.Generator) -> pd.DataFrame:
    if spec.expenditure:
        return _spending(spec, choices, rng)
    labels, varying = np.array(choices.alternatives, object), dict(choices.varying)
    if spec.availability:
        varying[spec.availability] = choices.available.astype(int)
    if not spec.long:
        cells = {f"{v}_{a}": varying[v][j] for v in varying for j, a in enumerate(labels)}
        return choices.traits.assign(**{spec.choice: labels[choices.chosen]}, **cells)
    varying[spec.choice] = (np.arange(len(labels))[:, None] == choices.chosen).astype(int)
    traits = _with_ids(choices.traits, spec.long.occasion)
    rows = traits.loc[traits.index.repeat(len(labels))].reset_index(drop=True)
    return rows.assign(**{name: values.T.ravel() for name, values in varying.items()})


def _with_ids(traits: pd.DataFrame, key: Sequence[str]) -> pd.DataFrame:
    return traits.assign(**{name: traits.index + 1 for name in key if name not in traits})


def _spending(spec: ChoiceSpec, choices: Choices, rng: np.random.Generator) -> pd.DataFrame:
    records = spec.expenditure
    assert records
    held = np.array(list(holdings(records).values()))[choices.chosen].T
    most_lines = np.minimum(choices.traits[records.size].to_numpy(), 3)
    spent: dict[str, np.ndarray] = {}
    for (good, sources), bought in zip(records.goods.items(), held, strict=True):
        price = choices.varying[PRICE][choices.alternatives.index(good)]
        bill = (bought * price * rng.integers(1, most_lines + 1)).round(2)
        spent |= {source: bill * (source == sources[0]) for source in sources}
    if not (records.code and records.amount):
        return choices.traits.assign(**spent)
    traits = _with_ids(choices.traits, records.occasion)
    items = [traits.assign(**{records.code: c, records.amount: bill}) for c, bill in spent.items()]
    return pd.concat(items).sort_index(kind="stable").reset_index(drop=True)
