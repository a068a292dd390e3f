"""A synthetic market and survey, after appendix 4 and Table 1 of Foncel and Ivaldi (1999)."""

from typing import Any

import numpy as np
import pandas as pd

from telecli.errors import InputError, listing
from telecli.models.durable_goods import bundles, economics
from telecli.models.durable_goods.problem import BOUNDED, HOMES, Utility, formulas
from telecli.models.durable_goods.spec import Config
from telecli.models.fitting.space import check_ranges
from telecli.models.parameters import complete_vector, named_values
from telecli.resources import require_memory
from telecli.results import Synthetic

_TABLE_1 = {
    "usage": {"const": 6.9106, "urba1": 0.1946, "urba2": 0.1540, "urba3": 0.0821, "numb": 0.0259}
    | {"ses1": 0.2095, "ses2": 0.1828, "ses3": 0.0974, "minit": 0.2436},
    "income": {"const": 0.0022, "inc1": 0.0025, "inc2": 0.0021, "inc3": 0.0021, "inc4": 0.0017},
    "quality": {"ob": 0.0017, "tb": 0.0017, "cd": 0.0021, "aw": 0.0021, "mem": 0.00002}
    | {"ampl": 0.0001, "scre": 0.0001, "nmd": 0.0002, "vol": 0.0001},
    # The constant is ours: it gives the paper's 1.55 phones per household.
    "valuation": {"const": -1.23, "france_telecom": 0.2568, "philips": 0.1410, "alcatel": 0.0592}
    | {"matra": 0.1811, "rented": 0.6387, "new": -0.3570},
}
CALIBRATION = {
    **{f"{block}.{term}": v for block, terms in _TABLE_1.items() for term, v in terms.items()},
    **{"rho1": 2.2947, "rho2": 0.2546, "rho3": 3.1976, "mu": 0.815, "sigma": 0.539, "beta": 470.94},
}
PRICES = {
    "ob": (265.4, 28.55),
    "tb": (445.67, 131.17),
    "aw": (1401.0, 77.89),
    "cd": (1329.0, 113.74),
}
MODELS_ON_SALE = {  # by segment, in the order of PRICES
    "alcatel": (6, 12, 3, 4),
    "comoc": (1, 12, 0, 0),
    "dialatron": (2, 0, 0, 0),
    "france_telecom": (1, 11, 1, 2),
    "hpf": (2, 4, 0, 0),
    "matra": (5, 9, 3, 6),
    "modulophone": (3, 13, 1, 1),
    "philips": (6, 6, 7, 7),
    "radialva": (0, 2, 0, 0),
    "tefal": (2, 2, 0, 0),
}
RENTAL_FEES = (100.0, 150.0, 200.0, 260.0, 320.0)
NEW, DISCONTINUED = 12, 18
NOTE = "The market imitates France in 1992 (Foncel and Ivaldi 1999); money is in francs."


def simulate(config: Config, rng: np.random.Generator) -> Synthetic:
    assert config.simulate
    size = config.simulate.households
    require_memory(32_000.0 * size, "this many households", "simulate.households")
    phones = _phones(rng)
    frames = {"households": _households(size, rng), "phones": phones}
    for block, formula in formulas(config.spec).items():
        known = frames[HOMES[block]]
        if unknown := [name for name in formula.variables if name not in known]:
            cause = f"`simulate` makes no {listing(unknown)}. It makes {listing(known, most=30)}."
            raise InputError(cause, key=formula.key)
    utility = Utility.of(config.spec, frames)
    given = named_values(config.parameters, utility.names, "parameters")
    check_ranges(BOUNDED, given, "parameters")
    check_ranges(BOUNDED, config.estimation.fixed, "estimation.fixed")
    mu = config.estimation.fixed.get("mu", 1.0)
    values = {"mu": mu} | (given or CALIBRATION)
    reduced = utility.reduced(complete_vector(values, utility.names, "parameters"))
    traits = utility.traits(frames["households"])
    offer = utility.offer(phones, config.spec.call_price)
    with np.errstate(all="ignore"):
        index = economics.indices(reduced, traits, offer, np)
        log_largest, _ = economics.largest_exponent(index, offer, np)
        computable = log_largest.max() < np.log(1000)
    if not (computable and np.isfinite(index.appeal).all()):
        cause = "utility is undefined or huge on the synthetic data. Check the terms and values."
        raise InputError(cause, key="parameters")

    chances = bundles.bundle_probabilities(reduced, traits, offer)
    chosen = [bundles.draw(own, 1, rng).item() for own in chances]
    held = np.array(bundles.every_bundle(len(phones)))[:, chosen]
    log_usage = index.log_usage + np.append(index.quality, 0.0)[held].sum(axis=0)
    vague = rng.random(size) < config.simulate.vague_share
    first, second = np.where(vague, *(np.append(phones[c], "")[held] for c in ("group", "phone")))
    usage = np.exp(log_usage + values["sigma"] * rng.standard_normal(size))
    answers = pd.DataFrame({"phone1": first, "phone2": second, "usage": usage})
    frames["households"] = pd.concat([answers, frames["households"]], axis=1)
    truth = dict(zip(utility.names, map(float, utility.theta(reduced, mu)), strict=True))
    return Synthetic(frames, truth, NOTE)


def _dummy(condition: Any) -> Any:
    return condition.astype(int)


def _households(size: int, rng: np.random.Generator) -> pd.DataFrame:
    columns = {"recent": _dummy(rng.random(size) < 0.2)}
    for name, chances in (
        ("inc", (0.293, 0.407, 0.196, 0.104)),
        ("urba", (0.169, 0.265, 0.333, 0.233)),
        ("ses", (0.116, 0.179, 0.397, 0.308)),
    ):
        level = rng.choice(4, size, p=chances)
        columns |= {f"{name}{n + 1}": _dummy(level == n) for n in range(4)}
    columns |= {"numb": 1 + rng.poisson(1.978, size), "minit": _dummy(rng.random(size) < 0.251)}
    return pd.DataFrame(columns)


def _phones(rng: np.random.Generator) -> pd.DataFrame:
    on_sale = [
        (firm, segment)
        for firm, counts in MODELS_ON_SALE.items()
        for segment, count in zip(PRICES, counts, strict=True)
        for _ in range(count)
    ]
    simple = [(firm, segment) for firm, segment in on_sale if segment in ("ob", "tb")]
    old = [simple[n] for n in rng.choice(len(simple), DISCONTINUED, replace=False)]
    rentals = [("france_telecom", "tb")] * len(RENTAL_FEES)
    phones = pd.DataFrame([*on_sale, *old, *rentals], columns=["firm", "segment"])
    size = len(phones)
    position = np.arange(size)
    selling, rented = position < len(on_sale), position >= size - len(rentals)
    new = np.isin(position, rng.choice(len(on_sale), NEW, replace=False))
    price = np.maximum(
        rng.normal(*np.transpose([PRICES[s] for s in phones["segment"]])), 150
    ).round()
    price[rented] = RENTAL_FEES
    group = (phones["firm"] + "_" + phones["segment"]).mask(rented, "rental")
    phones.insert(0, "phone", group + "_" + (group.groupby(group).cumcount() + 1).astype(str))

    def some(share: float) -> np.ndarray:
        return _dummy(rng.permutation(size) < round(share * size))

    brands = ("france_telecom", "philips", "alcatel", "matra")
    return phones.assign(
        price=price,
        rented=_dummy(rented),
        on_market=_dummy(selling | rented),
        previous_price=np.where(new, np.nan, np.where(selling, (1.1 * price + 60).round(), price)),
        group=group,
        **{segment: _dummy(phones["segment"] == segment) for segment in PRICES},
        mem=some(0.11) * rng.choice([3, 5, 10], size),
        **{"ampl": some(0.397), "scre": some(0.037), "nmd": some(0.199), "vol": some(0.067)},
        **{brand: _dummy((phones["firm"] == brand) & ~rented) for brand in brands},
        new=_dummy(new),
    )
