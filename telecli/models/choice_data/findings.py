"""The findings that both logits tell."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from telecli.findings import PERCENT, POINTS, Effect, Evidence, Finding, interval_of


def elasticities(
    found: Evidence, alternatives: Iterable[str], price: str, when: Mapping[str, Any]
) -> Iterator[Finding]:
    """The own and the largest cross elasticity, of the first of these alternatives that has one.

    They are by price, or else by another variable.
    """
    rows = found.rows("elasticities", when)
    if rows.empty:
        return
    alternatives = list(alternatives)
    variable = price if price in set(rows["variable"]) else rows["variable"].iloc[0]
    for name in alternatives:
        keys = {**when, "variable": variable, "wrt": name}
        own = found.number(
            "elasticities", keys | {"alternative": name}, unit=PERCENT, moves="its share"
        )
        if abs(own.value) > 0:
            rise = f"a 1% rise in the `{variable}` of `{name}`{_in_period(when)} "
            yield [rise, own]
            others = found.rows("elasticities", keys)
            others = others[others["alternative"].isin(set(alternatives) - {name})]
            for rival in others.loc[others["estimate"].abs().nlargest(1).index, "alternative"]:
                keys, share = keys | {"alternative": rival}, f"the share of `{rival}`"
                cross = found.number("elasticities", keys, unit=PERCENT, moves=share)
                ending = ", the largest response of any rival" if len(others) > 1 else ""
                yield [rise, cross, ending]
            return


def largest_share(found: Evidence, name: str, when: Mapping[str, Any]) -> Finding:
    keys = {**when, "alternative": name}
    share = found.number("shares", keys, "observed", unit=PERCENT, scale=100, observed=True)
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
