"""The marginal utility of money, which turns utility into willingness to pay and surplus."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from telecli.data.names import plain_name
from telecli.models.choice_data.moves import raised
from telecli.models.choice_data.reading import Observed
from telecli.models.choice_data.utility import Regressors
from telecli.models.logit.likelihoods.preferences import (
    BOUNDED,
    LOGNORMAL_SIGNS,
    Preferences,
    term_position,
)
from telecli.models.logit.spec import Spec

NO_PRICE = (
    "none, as no variable of `spec.alternative` is called `price`. There is therefore no "
    "willingness to pay, and no surplus in scenarios. For them, name the price in `spec.price`"
)


class Money(NamedTuple):
    """A unit of price costs `slopes` @ coefficients[terms] of utility."""

    name: str
    terms: np.ndarray  # the common terms that hold the price
    slopes: np.ndarray | None  # (terms, N); None if they differ between an occasion's alternatives

    @classmethod
    def of(cls, spec: Spec, observed: Observed, preferences: Preferences) -> "Money | None":
        design, choices = observed.utility.common, observed.choices
        name, term = _price_variable(spec.price or "price", observed), preferences.price_term
        if term is None and name is None and spec.price is not None:
            term = term_position(spec.price, design, "spec.price")
        if term is not None:
            return cls(
                design.names[term], np.array([term]), np.broadcast_to(1.0, (1, len(choices.chosen)))
            )
        if name is None:
            return None
        if design.spanning_rows(name):
            return cls(name, np.flatnonzero(design.uses(name)), None)
        move = raised(observed, name, 1.0)
        terms, slopes = move.z
        first = slopes[:, choices.inside.argmax()]
        others = (slopes[:, j] for j in np.flatnonzero(choices.inside))
        is_plain = [design.names[term] for term in terms] == [name]
        same = is_plain or all(np.allclose(other, first, rtol=1e-9, atol=0) for other in others)
        in_utility_alone = not len(move.x.columns) and not len(move.more.columns)
        linear = same and in_utility_alone and first.any(axis=1).all()
        return cls(name, terms, first if linear else None)

    @property
    def nonlinear_note(self) -> str:
        return (
            f"Utility is not linear in `{self.name}` with one slope for all alternatives, so there "
            "is no willingness to pay or surplus in money. For them in units of one term, name "
            "that term in `spec.price`."
        )

    def one_unit(self, at: Regressors, rows: slice) -> Regressors:
        """Terms whose utility is that of paying one unit more. `at` holds these rows alone."""
        assert self.slopes is not None
        z = np.zeros(at.z.shape)
        z[self.terms] = self.slopes[:, None, rows]
        return at._replace(x=np.zeros(at.x.shape), z=z)

    def has_moments(self, preferences: Preferences, parameters: np.ndarray) -> bool:
        """Whether ratios to the price coefficient have means: it must keep away from 0."""
        assert self.slopes is not None
        tastes, common = preferences.tastes, parameters[preferences.common]
        spread = parameters[preferences.spreads]
        low, high = common.copy(), common.copy()
        deviations = np.sqrt(np.diag(tastes.covariance(spread)))
        for m, (term, kind) in enumerate(zip(tastes.terms, tastes.kinds, strict=True)):
            if kind in LOGNORMAL_SIGNS:
                low[term], high[term] = sorted(LOGNORMAL_SIGNS[kind] * np.array([1e-100, 1e100]))
            elif deviations[m]:
                reach = abs(spread[tastes.entries.index((m, m))]) if kind in BOUNDED else 1e100
                low[term], high[term] = common[term] - reach, common[term] + reach
        slopes = self.slopes
        if len(slopes) == 1 and slopes.min() * slopes.max() > 0:  # one occasion stands for all
            slopes = slopes[:, :1]
        ends = slopes * np.array([low, high])[:, self.terms, None]
        return bool(((ends.max(axis=0).sum(axis=0) < 0) | (ends.min(axis=0).sum(axis=0) > 0)).all())

    def marginal_utility(
        self, preferences: Preferences, common: np.ndarray, tastes: list, slopes: np.ndarray
    ) -> np.ndarray:
        """(B, R) or (B, 1), from the random coefficients' draws and (terms, B) slopes."""
        drawn = dict(zip(preferences.tastes.terms, tastes, strict=True))
        pairs = zip(self.terms, slopes, strict=True)
        return -reduce(np.add, (slope[:, None] * drawn.get(t, common[t]) for t, slope in pairs))


def _price_variable(name: str, observed: Observed) -> str | None:
    """The variable of the common terms that goes by this name, in any letter case."""
    choices = observed.choices
    priced = [
        variable
        for variable in observed.utility.common.formula.variables
        if variable in choices.varying or choices.outside is not None
    ]
    same = [variable for variable in priced if choices.lineage.same(variable, name)]
    alike = [variable for variable in priced if plain_name(variable) == plain_name(name)]
    return name if name in priced else next(iter(same or alike), None)
