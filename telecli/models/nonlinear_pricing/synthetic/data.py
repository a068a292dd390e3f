"""A made-up market for mobile data: four carriers, each with an unlimited plan on top."""

import numpy as np
import pandas as pd

from telecli.data.dates import month_label
from telecli.models.nonlinear_pricing.spec import Simulate
from telecli.models.nonlinear_pricing.synthetic.design import Design, rungs, spells

SUBSCRIBERS = {"Aster": 15e6, "Boreal": 12e6, "Cirrus": 9e6, "Dune": 6e6}
BLOCKS_USE = "Dune"  # the others sell more gigabytes beyond the allowance


def _plans(
    sizes: Simulate, months: np.ndarray, gigabytes: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Fees from about 10 to 30, for allowances that start near 3 GB."""
    rung, menus = rungs(sizes.plans), []
    for _, carrier, start, end in spells(SUBSCRIBERS, months, rng):
        fee_level, price_level, allowance_level = rng.lognormal(0, sizes.price_sd, 3)
        allowance = np.maximum(np.round(3 * 30**rung * allowance_level), 1) / gigabytes
        price = "blocked" if carrier == BLOCKS_USE else round(2 * price_level, 2) * gigabytes
        menu = {
            "carrier": carrier,
            "plan": [f"P{n + 1}" for n in range(sizes.plans)],
            "start": month_label(start),
            "end": month_label(end),
            "fee": np.round(10 * 3**rung * fee_level, 2),
            "price": [None if top else price for top in rung == 1],
            "allowance": pd.Series(allowance, dtype=object).mask(rung == 1, "unlimited"),
        }
        menus.append(pd.DataFrame(menu).astype({"price": object}))
    return pd.concat(menus, ignore_index=True)


DESIGN = Design(
    note="They describe a made-up market for mobile data.",
    unit="GB",
    base_month="2024-06",
    subscribers=SUBSCRIBERS,
    growth=lambda since_base: 1 + 0.1 * np.tanh(since_base / 60),
    widest_walk=0.15,
    qualities={"Aster": 0.0, "Boreal": -0.05, "Cirrus": -0.1, "Dune": -0.15},
    regions={"all": 1.0},
    regional={},
    income_tilt=[0.0],
    median_income=30_000,
    totals={"population": 55e6},
    taste_mean=1.9,
    taste_slope=0.2,
    taste_sd=0.7,
    truth={
        "alpha": 0.12,
        "b": 4.0,
        "lambda": 0.6,
        "sigma_eps": 0.5,
        "c_theta": 0.8,
        "gamma_1": 0.01,
        "sigma_eta": 0.05,
        "rho_eta": 0.2,
        "sigma_revenue": 0.02,
    },
    plans=_plans,
)
