"""The findings that both logits tell."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from telecli.findings import PERCENT, POINTS, Effect, Evidence, Finding, interval_of


def own_elasticity(
    found: Evidence, alternatives: Iterable[str], price: str, when: Mapping[str, Any]
) -> Iterator[Finding]:
    """Of the first of these alternatives that has one: by price, or else by another variable."""
    rows = found.rows("elasticities", when)
    if rows.empty:
        return
    variable = price if price in set(rows["variable"]) else rows["variable"].iloc[0]
    for name in alternatives:
        keys = {**when, "variable": variable, "alternative": name, "wrt": name}
        change = found.number("elasticities", keys, unit=PERCENT, moves="its share")
        if abs(change.value) > 0:
            yield [f"a 1% rise in the `{variable}` of `{name}` ", change, _in_period(when)]
            return


def largest_share(found: Evidence, name: str, when: Mapping[str, Any]) -> Finding:
    keys = {**when, "alternative": name}
    share = found.number("shares", keys, "observed", unit=PERCENT, scale=100)
    return [f"`{name}` is chosen most often{_in_period(when)}, with a share of ", share]


def share_effects(shares: pd.DataFrame, when: str = "") -> list[Effect]:
    """The largest first."""
    effects = []
    for _, row in shares.iterrows():
        amounts = (100 * amount for amount in (row["change"], *interval_of(row, "change")))
        effects.append(Effect(f"the share of `{row['alternative']}`{when}", POINTS, *amounts))
    return sorted(effects, key=lambda effect: -abs(effect.change))


def _in_period(when: Mapping[str, Any]) -> str:
    return f" in {when['period']}" if when else ""
