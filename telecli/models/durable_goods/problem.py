"""Checks a durable-goods config against its data, and builds the arrays."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from telecli.data.changes import condition_columns
from telecli.data.collinearity import require_full_rank
from telecli.data.design import Design, build_design, require_finite
from telecli.data.formula import Formula, parse_formula
from telecli.data.inputs import Inputs
from telecli.data.lineage import Lineage
from telecli.engines.blocks import in_blocks
from telecli.engines.runtime import block_size
from telecli.errors import InputError, listing
from telecli.messages import warn
from telecli.models.durable_goods import bundles
from telecli.models.durable_goods.economics import Offer, Traits, design_matrices
from telecli.models.durable_goods.likelihood import Listed
from telecli.models.durable_goods.spec import Config, Spec
from telecli.models.fitting import space
from telecli.models.parameters import ParameterSettings
from telecli.resources import require_memory

HOMES = {"usage": "households", "income": "households", "quality": "phones", "valuation": "phones"}
BOUNDED = tuple(map(space.Parameter.positive, ("mu", "sigma", "beta")))
_NOT_REGRESSORS = {"households": ("usage",), "phones": ("price", "previous_price")}


def formulas(spec: Spec, inputs: Inputs | None = None) -> dict[str, Formula]:
    """With `inputs`, each sees through its table's renamed columns and variables."""
    parsed = {block: parse_formula(getattr(spec, block), f"spec.{block}") for block in HOMES}
    return {b: inputs[HOMES[b]].bind(f) for b, f in parsed.items()} if inputs else parsed


@dataclass(frozen=True)
class Utility:
    designs: dict[str, Design]

    @classmethod
    def of(
        cls, spec: Spec, frames: dict[str, pd.DataFrame], inputs: Inputs | None = None
    ) -> "Utility":
        return cls(
            {b: build_design(f, frames[HOMES[b]]) for b, f in formulas(spec, inputs).items()}
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        terms = (f"{block}.{term}" for block, d in self.designs.items() for term in d.names)
        return (*terms, "rho1", "rho2", "rho3", "mu", "sigma", "beta")

    def block(self, name: str) -> np.ndarray:
        return space.block(self.names, name)

    def traits(self, households: pd.DataFrame) -> Traits:
        usage, income = (self.designs[b].matrix(households) for b in ("usage", "income"))
        return Traits(usage, income, households["recent"].to_numpy(float))

    def offer(self, phones: pd.DataFrame, call_price: float) -> Offer:
        quality, valuation = (self.designs[b].matrix(phones) for b in ("quality", "valuation"))
        price, rented = phones["price"].to_numpy(float), phones["rented"].to_numpy() == 1
        return Offer(
            quality, valuation, price, rented, np.ones(len(price), bool), np.float64(call_price)
        )

    def position(self, name: str) -> int:
        return self.names.index(name)

    def reduced(self, theta: np.ndarray) -> np.ndarray:
        """The scale-free parameters that `economics` takes: ln k stands in the place of beta."""
        mu, sigma, beta = (theta[self.position(name)] for name in ("mu", "sigma", "beta"))
        reduced = theta * self._scales(mu, beta)
        reduced[self.position("sigma")] = np.log(sigma)
        reduced[self.position("beta")] = np.log(mu / beta)
        return reduced

    def theta(self, reduced: np.ndarray, mu: float) -> np.ndarray:
        """The user's parameters, on the scale that `mu` sets."""
        sigma, k = (np.exp(reduced[self.position(name)]) for name in ("sigma", "beta"))
        theta = reduced / self._scales(mu, mu / k)
        for name, value in {"mu": mu, "sigma": sigma, "beta": mu / k}.items():
            theta[self.position(name)] = value
        return theta

    def _scales(self, mu: float, beta: float) -> np.ndarray:
        by_mu, by_beta = self._scaled_blocks
        return np.where(by_mu, mu, np.where(by_beta, beta, 1.0))

    @cached_property
    def _scaled_blocks(self) -> tuple[np.ndarray, np.ndarray]:
        return self.block("income") | self.block("valuation"), self.block("quality")


@dataclass(frozen=True)
class Kinds:
    """The distinct households, on which alone choice probabilities depend. Padded to a block."""

    traits: Traits
    of_household: np.ndarray

    @classmethod
    def of(cls, traits: Traits) -> "Kinds":
        rows = pd.DataFrame(np.column_stack(traits))
        kind = rows.groupby(list(rows.columns), sort=False).ngroup().to_numpy()
        first = np.unique(kind, return_index=True)[1]
        first = np.pad(first, (0, bundles.round_size(len(first)) - len(first)), "edge")
        return cls(Traits(*(part[first] for part in traits)), kind)

    def in_blocks(self, n_phones: int) -> Traits:
        size = max(block_size(16 * n_phones, len(self.traits.recent)), 32)
        return Traits(*(in_blocks(part, size) for part in self.traits))

    def weights(self, by_household: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_household, by_household, len(self.traits.recent))


@dataclass(frozen=True)
class Problem:
    config: Config
    households: pd.DataFrame
    phones: pd.DataFrame
    has_last_year: bool
    utility: Utility
    traits: Traits
    kinds: Kinds
    offer: Offer
    answers: Listed
    settings: ParameterSettings  # `fixed` includes mu, and any rho that the data cannot inform

    @property
    def phone_lineage(self) -> Lineage:
        return self.utility.designs["quality"].formula.lineage

    @property
    def population(self) -> float:
        return self.config.spec.population or len(self.households)


def prepare(config: Config, inputs: Inputs) -> Problem:
    frames = _load(config, inputs)
    households, phones = frames["households"], frames["phones"]
    require_memory(200.0 * len(phones) * (len(phones) + len(households)), "these tables", "data")
    answers = _answers(inputs, households, phones)
    utility = Utility.of(config.spec, frames, inputs)
    traits, offer = utility.traits(households), utility.offer(phones, config.spec.call_price)
    matrices = design_matrices(traits, offer)
    for block, table in HOMES.items():
        require_finite(inputs, table, frames[table].index, utility.designs[block], matrices[block])
    inputs.check()
    settings = ParameterSettings.of(config, utility.names)
    settings.check(BOUNDED)
    held = {"mu": 1.0} | _uninformed(traits, offer, settings) | settings.fixed
    settings = settings._replace(fixed=held)
    _check_identified(utility, matrices, settings.free, answers)
    if config.estimation.method == "sampled":
        _check_sampling(config, phones, answers)
    has_last_year = inputs["phones"].has("previous_price")
    if has_last_year and phones["previous_price"].isna().all():
        cause = "`previous_price` is blank throughout. Fill it in, or remove the column."
        inputs.reject_table("phones", cause)
    elif has_last_year:
        _warn_of_unlikely_launches(phones)
    kinds = Kinds.of(traits)
    return Problem(
        config, households, phones, has_last_year, utility, traits, kinds, offer, answers, settings
    )


def _load(config: Config, inputs: Inputs) -> dict[str, pd.DataFrame]:
    columns: dict[str, list] = {"households": [], "phones": []}
    for block, formula in formulas(config.spec, inputs).items():
        columns[HOMES[block]] += formula.columns()
        for name in filter(formula.restates, _NOT_REGRESSORS[HOMES[block]]):
            cause = f"`{name}` has its own place in the model, and cannot be a term. Remove it."
            inputs.reject_key(formula.key, cause)
        if not formula.terms and block != "valuation":
            inputs.reject_key(formula.key, "the formula needs at least one term.")
    conditions = (c for s in config.counterfactuals.values() for c in (s.where, s.remove, s.hold))
    columns["phones"] += condition_columns(conditions, inputs["phones"].names)
    frames = inputs.load(**columns)
    phones = frames["phones"]
    if lost := len(inputs["phones"].raw.cells) - len(phones):
        warn(
            f"The {lost:,} phone(s) left out of the table are in no household's choice set, and "
            "their sellers' markups take no account of them. If they were on offer, keep them."
        )
    cause = "a group's label is also a phone's id, so answers would be ambiguous. Rename the group."
    inputs.reject("phones", phones["group"].isin(phones["phone"]), cause, "group")
    for name in ("firm", "segment"):
        inputs.reject("phones", phones[name] == "all", "`all` names the totals. Rename it.", name)
    no_phone = frames["households"][["phone1", "phone2"]].eq("").all(axis=1)
    inputs.missing("households", no_phone, "phone1")
    frames["households"] = inputs.without_missing("households", frames["households"], no_phone)
    return frames


def _answers(inputs: Inputs, households: pd.DataFrame, phones: pd.DataFrame) -> Listed:
    meaning = phones.groupby("group").indices | phones.groupby("phone").indices
    meaning[""] = np.array([len(phones)])
    for name in ("phone1", "phone2"):
        inputs.require_known("households", households[name], meaning, "phones")
    inputs.check()
    said = list(zip(households["phone1"], households["phone2"], strict=True))
    most = sum(len(meaning[first]) * len(meaning[second]) for first, second in said)
    require_memory(200.0 * most, "the bundles that fit the vague answers", "data.phones")
    fitting = cache(lambda first, second: bundles.pairs_between(meaning[first], meaning[second]))
    return bundles.joined([fitting(*answer) for answer in said])


def _warn_of_unlikely_launches(phones: pd.DataFrame) -> None:
    not_sold = (phones["on_market"] == 0) | (phones["rented"] == 1)
    if len(ids := phones["phone"][not_sold & phones["previous_price"].isna()]):
        warn(
            f"{len(ids)} discontinued or rented phone(s) have no `previous_price`, and count as "
            f"launched this year, which lowers the others' sales and markups: "
            f"{listing(ids, most=3)}. If they were held last year, repeat their `price` there."
        )


def _uninformed(traits: Traits, offer: Offer, settings: ParameterSettings) -> dict[str, float]:
    """A cost factor needs its case to occur, and another case to be measured against."""
    recent, old = traits.recent.any(), not traits.recent.all()
    rented, bought = offer.rented.any(), not offer.rented.all()
    occurs = {"rho1": recent and rented, "rho2": old and bought, "rho3": old and rented}
    informed = [name for name, present in occurs.items() if present]
    if not (recent and bought):  # the usual base case is missing, so the next takes its place
        informed = informed[1:]
    held = {name: 0.0 for name in occurs if name not in informed and name not in settings.fixed}
    if held:
        warn(
            f"{listing(held)} fixed at 0: the cost factors need both rented and bought phones, and "
            "both recent and old equipment."
        )
    return held


def _check_identified(
    utility: Utility, matrices: dict[str, np.ndarray], free: np.ndarray, answers: Listed
) -> None:
    held = np.isin(np.arange(len(matrices["quality"])), [answers.first, answers.second])
    for block, matrix in matrices.items():
        kept, key = free[utility.block(block)], f"spec.{block}"
        terms = np.array(utility.designs[block].names)[kept]
        require_full_rank(matrix[:, kept], list(terms), key)
        if HOMES[block] == "phones" and not (seen := matrix[held][:, kept].any(axis=0)).all():
            raise InputError(
                f"no household holds a phone with {listing(terms[~seen])}, so its coefficient is "
                "not estimable. Remove the term, or hold it in `estimation.fixed`.",
                key=key,
            )
    single = answers.second == len(held)
    if (single.all() or not single.any()) and "valuation.const" in np.array(utility.names)[free]:
        raise InputError(
            f"every household has {'one phone' if single.all() else 'two phones'}, so "
            "`valuation.const` is not estimable. Check `phone2`, or hold it in `estimation.fixed`.",
            key="spec.valuation",
        )


def _check_sampling(config: Config, phones: pd.DataFrame, answers: Listed) -> None:
    count, total = config.estimation.alternatives, len(phones) * (len(phones) + 3) / 2
    vague = np.bincount(answers.household) > 1
    sizes = phones.groupby("group")["phone"].transform("size").where(phones["group"] != "", 1)
    listed = np.minimum(count * np.where(vague, sizes.mean() ** 2, 1), total).sum()
    require_memory(200.0 * listed, "this many alternatives", "estimation.alternatives")
    if count <= 20:
        warn(
            f"With {count} sampled alternatives the estimates are noisy, and the objective "
            "moves with more. `estimation.method: exact` uses every bundle."
        )
