"""Synthetic coefficients that resemble Thacker (2016), Table 3."""

import numpy as np

from telecli.models.choice_data.calibration import (
    LAMBDA,
    PRICE_COEFFICIENT,
    PRICE_DISPERSION,
    SLOPE_COLUMNS,
    SLOPES,
)
from telecli.models.logit.likelihoods.preferences import LOGNORMAL_SIGNS, Preferences


def calibrated_parameters(preferences: Preferences) -> dict[str, float]:
    """Those that the calibration has a value for, except the constants."""
    utility, tastes = preferences.utility, preferences.tastes
    values = dict.fromkeys(preferences.nests.names, LAMBDA)
    for term in utility.individual.names:
        if slopes := SLOPES.get(":".join(sorted(term.split(":")))):
            against_land = {"land": 0.0, **dict(zip(SLOPE_COLUMNS, slopes, strict=True))}
            base = against_land[utility.alternatives[utility.base]]
            values |= {f"{label}.{term}": slope - base for label, slope in against_land.items()}
    kinds = dict(zip((utility.common.names[t] for t in tastes.terms), tastes.kinds, strict=True))
    if kinds.get("price") not in LOGNORMAL_SIGNS:
        values |= {
            "common.price": PRICE_COEFFICIENT,
            "sd.price": -PRICE_DISPERSION * PRICE_COEFFICIENT,
        }
    elif kinds["price"] == "negative_lognormal":
        values |= {"common.price": float(np.log(-PRICE_COEFFICIENT)), "sd.price": PRICE_DISPERSION}
    return {name: value for name, value in values.items() if name in preferences.names}
