"""Synthetic choosers for any spec, and their choices written in the spec's layout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.errors import InputError, listing
from telecli.labels import is_number, sorted_labels
from telecli.models.choice_data import calibration
from telecli.models.choice_data.choices import ALT, NO_STAGE, Choices, group_numbers
from telecli.models.choice_data.completion import offered, with_variables
from telecli.models.choice_data.spec import ChoiceSpec, Population, Variable
from telecli.models.choice_data.spending import PRICE, holdings
from telecli.models.choice_data.utility import Formulas, Utility
from telecli.models.choice_data.variables import Declarations

_GENERIC = Variable(lognormal=(0.0, 0.5))
_LEVELS = Variable(values=["a", "b", "c"])
_WEIGHTS = Variable(values=["0.5", "0.75", "1", "1.25", "1.5"])
_COUNTS = Variable(values=["1"])  # each synthetic chooser makes a choice of their own
_AVAILABLE = 0.8


def alternatives_of(
    spec: ChoiceSpec, settings: Population, coefficients: Sequence[str], usual: Sequence[str]
) -> list[str]:
    """`coefficients` are the names that the config gives values for."""
    if spec.expenditure:
        return list(holdings(spec))
    named = {name.split(".")[0] for name in coefficients} - {"common", "sd", "chol", "lambda"}
    named |= {spec.base} if named and spec.base else set()
    implied = usual if not named or (named < set(usual) and not spec.base) else named
    if spec.long and not spec.long.alternative and not all(map(str.isdigit, implied)):
        implied = ["1", "2", "3"]  # the rows of an occasion are numbered
    outside = [spec.codes.get(spec.outside, spec.outside)] if spec.outside else []
    labels = sorted_labels([*(settings.alternatives or spec.names or implied), *outside])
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
    formulas, shape = Formulas.of(spec), (len(alternatives), len(person))
    people, ready = person.max() + 1, dict(given)
    roles = [*(name for formula in formulas.all for name in formula.written), spec.weight or ""]
    variables = Declarations.of(spec.variables).needed_for([*roles, spec.availability or ""])
    columns = [*variables.columns(), *formulas.common.columns(), *formulas.trait_columns()]
    usual = {c.name: _LEVELS if c.kind in ("category", "label") else _GENERIC for c in columns}
    for column in variables.needed_for([spec.availability or ""]).columns():
        usual.setdefault(column.name, _GENERIC)
        if column.name not in {c.name for c in variables.needed_for(roles).columns()}:
            usual[column.name] = Variable(values=["1"])
    traits_only = _with_sources(variables, [column.name for column in formulas.trait_columns()])
    by_occasion = {column.name for column in variables.columns(keyed=True)} - traits_only
    by_cell = _with_sources(variables, formulas.common.written) - traits_only - by_occasion
    if spec.weight:
        usual[spec.weight] = _COUNTS if spec.frequency_weights else _WEIGHTS
    if records := spec.expenditure:
        usual |= dict.fromkeys(set(records.by) - set(usual), Variable(values=["1", "2", "3"]))
        usual[records.size] = Variable(values=["1", "1", "2", "2", "3", "4"])
        usual.pop(PRICE, None)
    labels = np.broadcast_to(np.array(alternatives, object)[:, None], shape)
    if spec.long and spec.long.alternative:
        ready[spec.long.alternative] = labels
    if ALT in usual and ALT not in settings.variables:
        ready[ALT] = labels
    ready = {name: values for name, values in ready.items() if name not in variables}
    to_draw = {*usual, *settings.variables} - (set(ready) - set(settings.variables))
    for name in sorted(to_draw - set(variables.declared)):
        variable = settings.variables.get(name) or usual[name]
        if name in by_cell and not records:
            ready[name] = drawn(variable, shape, rng)
        elif name in by_occasion:
            ready[name] = drawn(variable, len(person), rng)
        else:
            ready[name] = drawn(variable, people, rng)[person]
    traits = pd.DataFrame({k: v for k, v in ready.items() if v.ndim == 1}, range(len(person)))
    varying = {name: values for name, values in ready.items() if values.ndim == 2}
    if spec.expenditure:
        varying[PRICE] = _line_prices(spec, traits, rng)
    choices = replace(Choices.imagined(alternatives, traits, varying), codes=spec.codes)
    if spec.outside:
        choices = replace(choices, outside=choices.position(spec.outside, "spec.outside"))
    choices = with_variables(spec, variables, choices)
    if spec.availability in variables.declared:
        return replace(choices, available=offered(spec, choices))
    if spec.availability:  # any two are always on offer
        order = rng.random(shape).argsort(axis=0)
        choices = replace(choices, available=(order < 2) | (rng.random(shape) < _AVAILABLE))
    return choices


def utility_of(spec: ChoiceSpec, choices: Choices) -> Utility:
    return Utility.of(spec, choices, Formulas.of(spec).following(choices.lineage))


def _with_sources(variables: Declarations, names: Sequence[str]) -> set[str]:
    return {*names, *(column.name for column in variables.needed_for(names).columns())}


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
    return np.array(list(holdings(spec).values())) @ prices.round(2)


def as_table(spec: ChoiceSpec, choices: Choices, rng: np.random.Generator) -> pd.DataFrame:
    """With the columns that `spec.variables` are built on, and not those variables."""
    computed = list(choices.lineage.definitions)
    traits = choices.traits.drop(columns=computed, errors="ignore")
    if spec.expenditure:
        return _spending(spec, replace(choices, traits=traits), rng)
    labels = np.array(choices.alternatives, object)
    implied = [*computed, *([] if spec.long and spec.long.alternative == ALT else [ALT])]
    varying = {name: values for name, values in choices.varying.items() if name not in implied}
    if spec.availability and spec.availability not in computed:
        varying[spec.availability] = choices.available.astype(int)
    if choices.ranking is not None:
        varying[spec.choice] = _ranks(choices.ranking, len(labels))
    elif spec.long:
        varying[spec.choice] = (np.arange(len(labels))[:, None] == choices.chosen).astype(int)
    else:
        traits = traits.assign(**{spec.choice: labels[choices.chosen]})
    if not spec.long:
        cells = {f"{v}_{a}": varying[v][j] for v in varying for j, a in enumerate(labels)}
        return traits.assign(**cells)
    traits = _with_ids(traits, spec.long.occasion)
    rows = traits.loc[traits.index.repeat(len(labels))].reset_index(drop=True)
    rows = rows.assign(**{name: values.T.ravel() for name, values in varying.items()})
    if spec.long.alternative is None and choices.outside is not None:  # it would get a number
        return rows[np.tile(choices.inside.ravel(), len(traits))]
    return rows


def _ranks(ranking: np.ndarray, count: int) -> np.ndarray:
    """(J, N), blank where an alternative has no rank."""
    ranks = np.full((count, ranking.shape[1]), np.nan)
    for rank, picked in enumerate(ranking, start=1):
        made = picked != NO_STAGE
        ranks[picked[made], np.flatnonzero(made)] = rank
    return ranks


def _with_ids(traits: pd.DataFrame, key: Sequence[str]) -> pd.DataFrame:
    return traits.assign(**{name: traits.index + 1 for name in key if name not in traits})


def _spending(spec: ChoiceSpec, choices: Choices, rng: np.random.Generator) -> pd.DataFrame:
    records = spec.expenditure
    assert records
    held = np.array(list(holdings(spec).values()))[choices.chosen].T
    most_lines = np.minimum(choices.traits[records.size].to_numpy(), 3)
    spent: dict[str, np.ndarray] = {}
    if missing := [good for good in records.goods if good not in choices.alternatives]:
        cause = (
            f"spending can be simulated only if {listing(missing)} can be bought alone. List it."
        )
        raise InputError(cause, key="spec.alternatives")
    prices = dict(zip(choices.alternatives, choices.varying[PRICE], strict=True))
    for (good, sources), bought in zip(records.goods.items(), held, strict=True):
        price = prices[good]
        bill = (bought * price * rng.integers(1, most_lines + 1)).round(2)
        spent |= {source: bill * (source == sources[0]) for source in sources}
    if not (records.code and records.amount):
        return choices.traits.assign(**spent)
    traits = _with_ids(choices.traits, records.occasion)
    items = [traits.assign(**{records.code: c, records.amount: bill}) for c, bill in spent.items()]
    return pd.concat(items).sort_index(kind="stable").reset_index(drop=True)
