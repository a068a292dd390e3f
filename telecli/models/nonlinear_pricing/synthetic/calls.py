"""A market for calls, calibrated to the figures that Huang (2007) prints for Taiwan."""

import numpy as np
import pandas as pd

from telecli.data.dates import month_label
from telecli.models.nonlinear_pricing.spec import Simulate
from telecli.models.nonlinear_pricing.synthetic.design import Design, rungs, spells
from telecli.models.nonlinear_pricing.units import ALLOWANCES

SUBSCRIBERS = {  # Table 8
    "CHT": 3.325e6,
    "TCC": 2.796e6,
    "FET": 1.927e6,
    "KGT": 1.694e6,
    "TAT": 0.795e6,
    "MBT": 0.326e6,
}
TABLE_5 = {
    "alpha": 0.0072109,
    "b": 538.6,
    "lambda": 0.5525,
    "sigma_eps": 0.5448,
    "c_theta": 0.8682,
    "gamma_1": -0.0006856,
    "gamma_2": 0.0002937,
    "eta.2000": 0.2486,
    "eta.2001": 0.0696,
    "eta.2003": -0.1087,
    "eta.2004": 0.0125,
    "eta.2005": 0.1350,
    "sigma_eta": 0.1247,
    "rho_eta": -0.0245,
}
_FORMS = np.array(["own allowances", "shared allowance", "deduction"])  # of free calls


def _growth(since_base: np.ndarray) -> np.ndarray:
    """55% of the base month's subscribers, 29 months before it."""
    return np.maximum(1.08 - 0.08 * np.exp(-0.065 * since_base), 0.3)


def _plans(
    sizes: Simulate, months: np.ndarray, seconds: float, rng: np.random.Generator
) -> pd.DataFrame:
    """A ladder of plans per carrier. Free calls worth more than the fee would bunch callers."""
    rung, menus = rungs(sizes.plans), []
    for position, carrier, start, end in spells(SUBSCRIBERS, months, rng):
        form = _FORMS[(np.arange(sizes.plans) + position) % len(_FORMS)]
        fee_level, price_level = rng.lognormal(0, sizes.price_sd, 2)
        fee, price_off = 60 * 15**rung * fee_level, 0.18 * 0.5**rung * price_level * seconds
        price_in = price_off * rng.uniform(0.4, 0.7)
        # Deductions are the more generous form, so that discounts matter as in Table 8.
        free = fee * (rng.uniform(0.5, 0.7) + np.where(form == "deduction", 0.3, 0.0))
        menu = {
            "carrier": carrier,
            "plan": [f"P{n + 1}" for n in range(sizes.plans)],
            "start": month_label(start),
            "end": month_label(end),
            "fee": fee.round(),
            "price_in": price_in.round(4),
            "price_off": price_off.round(4),
            "allowance_in": np.where(form == "own allowances", 0.1 * free / price_in, 0.0),
            "allowance_off": np.where(form == "own allowances", 0.9 * free / price_off, 0.0),
            "allowance": np.where(form == "shared allowance", free / price_off, 0.0),
            "deduction": np.where(form == "deduction", free, 0.0),
        }
        menus.append(pd.DataFrame(menu))
    return pd.concat(menus, ignore_index=True).round(dict.fromkeys([*ALLOWANCES, "deduction"], 0))


DESIGN = Design(
    note="They are calibrated to Huang (2007), Tables 5 and 8.",
    unit="second",
    base_month="2002-10",
    subscribers=SUBSCRIBERS,
    growth=_growth,
    widest_walk=0.5,
    qualities={
        "CHT": 0.0,
        "TCC": -0.0274,
        "FET": 0.0198,
        "KGT": -0.2249,
        "TAT": -0.3457,
        "MBT": -0.3242,
    },
    regions={"North": 0.45, "Central": 0.25, "South": 0.30},
    regional={"TAT": ["South"], "MBT": ["Central"]},
    income_tilt=[0.3, -0.15, -0.15],
    median_income=950_000,
    totals={"population": 22.496e6, "other_receivers": 11.41e6},
    taste_mean=-8.15,
    taste_slope=0.092,
    taste_sd=0.272,
    truth=TABLE_5 | {"sigma_revenue": 0.03},
    plans=_plans,
)
