"""The solver's settings that depend on the size of the industry."""

from typing import NamedTuple

from telecli.models.dynamic_oligopoly.rules import Rules

_SMALL_INDUSTRY = 50  # slots


class Tuning(NamedTuple):
    starts: int  # histories in a round
    sees_more: bool  # policies have the further features of `solver_terms`
    ridge: float  # a factor on the ridges of the policies and of the value
    value_pace: float  # a factor on `damping`, for the value
    side_by_side: bool  # two games play a round at once: quicker if it is short, but more memory


# Among a few firms, each rival matters, and the simulated states vary widely. Among many, the
# features vary little and together, and values swing far with any move in the policies.
_SMALL = Tuning(starts=720, sees_more=True, ridge=0.05, value_pace=2.0, side_by_side=True)
_LARGE = Tuning(starts=64, sees_more=False, ridge=1.0, value_pace=1.0, side_by_side=False)


def tuning_of(rules: Rules) -> Tuning:
    return _SMALL if rules.max_firms * rules.max_devices <= _SMALL_INDUSTRY else _LARGE
