"""The marginal utility of money, which turns utility into willingness to pay and surplus."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.utility import columns_using, terms_first
from telecli.models.logit.likelihoods.preferences import (
    BOUNDED,
    LOGNORMAL_SIGNS,
    Preferences,
    term_position,
)
from telecli.models.logit.spec import Spec


class Money(NamedTuple):
    """A unit of price costs `slopes` @ coefficients[terms] of utility."""

    name: str
    terms: np.ndarray  # the common terms that hold the price
    slopes: np.ndarray | None  # (terms, N); None if they differ between an occasion's alternatives

    @classmethod
    def of(cls, spec: Spec, observed: Observed) -> "Money | None":
        design, choices = observed.utility.common, observed.choices
        name = spec.price or "price"
        if name not in design.formula.variables or name not in choices.varying:
            if spec.price is None:
                return None
            term = term_position(name, design.names, "spec.price")
            return cls(design.names[term], np.array([term]), np.ones((1, len(choices.chosen))))
        terms, part = columns_using(design, name)
        if part.names == (name,):
            return cls(name, terms, np.ones((1, len(choices.chosen))))
        values = choices.variables
        slopes = terms_first(part.derivative(values, name, choices.available.shape))
        same = (
            np.allclose(slopes, slopes[:, :1], rtol=1e-9, atol=0) and slopes.any(axis=(1, 2)).all()
        )
        return cls(name, terms, slopes[:, 0] if same else None)

    @property
    def nonlinear_note(self) -> str:
        return (
            f"Utility is not linear in `{self.name}` with one slope for all alternatives, so there "
            "is no willingness to pay or surplus in money. For them in units of one term, name "
            "that term in `spec.price`."
        )

    def has_moments(self, preferences: Preferences, parameters: np.ndarray) -> bool:
        """Whether ratios to the price coefficient have means: it must keep away from 0."""
        assert self.slopes is not None
        tastes, common = preferences.tastes, parameters[preferences.common]
        spread = parameters[preferences.shape][: len(tastes.entries)]
        low, high = common.copy(), common.copy()
        deviations = np.sqrt(np.diag(tastes.covariance(spread)))
        for m, (term, kind) in enumerate(zip(tastes.terms, tastes.kinds, strict=True)):
            if kind in LOGNORMAL_SIGNS:
                low[term], high[term] = sorted(LOGNORMAL_SIGNS[kind] * np.array([1e-100, 1e100]))
            elif deviations[m]:
                reach = abs(spread[tastes.entries.index((m, m))]) if kind in BOUNDED else 1e100
                low[term], high[term] = common[term] - reach, common[term] + reach
        ends = self.slopes * np.array([low, high])[:, self.terms, None]
        return bool(((ends.max(axis=0).sum(axis=0) < 0) | (ends.min(axis=0).sum(axis=0) > 0)).all())

    def marginal_utility(
        self, preferences: Preferences, common: np.ndarray, tastes: list, slopes: np.ndarray
    ) -> np.ndarray:
        """(B, R) or (B, 1), from the random coefficients' draws and (terms, B) slopes."""
        drawn = dict(zip(preferences.tastes.terms, tastes, strict=True))
        pairs = zip(self.terms, slopes, strict=True)
        return -reduce(np.add, (slope[:, None] * drawn.get(t, common[t]) for t, slope in pairs))
