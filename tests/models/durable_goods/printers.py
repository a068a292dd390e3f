"""A market for printers and pages, made by enumeration: shares nothing with the package."""

import numpy as np
import pandas as pd

import telecli
from benchmarks.peers.durable_goods_numpy import Enumeration

SPEC = {
    "usage": "1 + staff",
    "income": "1 + small",
    "quality": "1 + speed",
    "valuation": "1 + famous",
    "call_price": 0.05,
    "population": 10_000,
}
TRUTH = {
    "usage.const": 4.5,
    "usage.staff": 0.3,
    "income.const": 0.01,
    "income.small": 0.005,
    "quality.const": 0.0004,
    "quality.speed": 0.003,
    "valuation.const": -0.35,
    "valuation.famous": 0.12,
    "rho1": 1.0,
    "rho2": -0.3,
    "rho3": 1.8,
    "mu": 1.0,
    "sigma": 0.3,
    "beta": 120.0,
}


def catalogue(rng, size=14):
    position, speed = np.arange(size), rng.random(size)
    phones = pd.DataFrame(
        {
            "phone": [f"P{3 * n}" for n in position],
            "firm": np.array(["acme", "brill", "cog"])[position % 3],
            "segment": np.where(speed > 0.5, "laser", "ink"),
            "rented": 1 * (position >= size - 3),
            "on_market": 1 * (position != 1),
            "group": np.where(position < 4, "low", np.where(position < 9, "mid", "")),
            "speed": speed,
            "famous": 1 * (position % 3 == 0),
        }
    )
    price = (60 + 100 * speed + 80 * rng.random(size)) / (1 + 2 * phones["rented"])
    older = np.where(phones["rented"], price, 1.1 * price + 25)
    return phones.assign(price=price, previous_price=np.where(position == 2, np.nan, older))


def enumeration(households, phones, parameters=TRUTH, call_price=0.05):
    design = {
        "usage": households[["staff"]].assign(const=1),
        "income": households[["small"]].assign(const=1),
        "quality": phones[["speed"]].assign(const=1),
        "valuation": phones[["famous"]].assign(const=1),
    }
    return Enumeration(
        parameters, design, households["recent"], phones["price"], phones["rented"], call_price
    )


def tables(n=1500, seed=0, parameters=TRUTH):
    rng = np.random.default_rng(seed)
    phones = catalogue(rng)
    households = pd.DataFrame(
        {
            "staff": rng.normal(size=n),
            "small": rng.integers(2, size=n),
            "recent": rng.integers(2, size=n),
        }
    )
    model, rows = enumeration(households, phones, parameters), []
    ids = np.append(phones["phone"], "")
    vague = np.append(phones["group"].mask(phones["group"] == "", phones["phone"]), "")
    for household in range(n):
        chance, log_usage, _ = model.household(household)
        bundle = rng.choice(len(chance), p=chance)
        held = rng.permutation([model.first[bundle], model.second[bundle]])
        said = [(vague if rng.random() < 0.2 else ids)[phone] for phone in held]
        rows.append((*said, rng.lognormal(log_usage[bundle], parameters["sigma"])))
    answers = pd.DataFrame(rows, columns=["phone1", "phone2", "usage"])
    return {"households": households.join(answers), "phones": phones}


def expectations(households, phones, **options):
    """Each phone's stock, mean usage and mean surplus."""
    model, stock, usage, surplus = enumeration(households, phones, **options), 0, 0, 0
    for n in range(len(households)):
        chance, log_usage, log_total = model.household(n)
        stock += sum(np.bincount(s, chance, len(phones) + 1) for s in (model.first, model.second))
        usage += chance @ np.exp(log_usage)
        surplus += log_total / (model.values["mu"] * model.h[n])
    return 10_000 * stock[:-1] / len(households), usage / len(households), surplus / len(households)


def config(spec=None, **blocks):
    return {"model": "durable_goods", "spec": SPEC | (spec or {}), **blocks}


def run(data, spec=None, command="estimate", out=None, **blocks):
    return getattr(telecli, command)(config(spec, **blocks), data=data, report=False, out=out)
