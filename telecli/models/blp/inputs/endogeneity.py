"""Whether `spec.endogenous` names the price. A price without instruments gives a plausible bias."""

import re
from collections.abc import Sequence

from telecli.data.inputs import Inputs
from telecli.errors import listing, suggestion
from telecli.messages import warn
from telecli.models.blp.inputs.layout import Formulas
from telecli.models.blp.spec import DEFAULT_ENDOGENOUS

_PRICE_INSIDE = re.compile(r"price|prix|preis|precio|prezzo|prijs|tarif")
_PRICE_WORD = re.compile(r"(ln?|log)?(p|pr|prc|pris|fees?|fares?|costs?|charges?|arpu|msrp)\d*")


def looks_like_a_price(name: str) -> bool:
    name = name.casefold()
    words = re.split(r"[\W_]+", name)
    return bool(_PRICE_INSIDE.search(name)) or any(map(_PRICE_WORD.fullmatch, words))


def check_endogenous(
    endogenous: Sequence[str], formulas: Formulas, idle_instruments: Sequence[str], inputs: Inputs
) -> None:
    """`idle_instruments` are the excluded ones, if no taste or `rho` needs them."""
    in_demand = dict.fromkeys([*formulas.linear.variables, *formulas.random.variables])
    known = in_demand | dict.fromkeys(formulas.costs.variables)
    for name in endogenous:
        if name != "prices" and name not in known:
            cause = f"no term uses `{name}`. {suggestion(name, known)}"
            inputs.reject_key("spec.endogenous", cause)
    if list(endogenous) != DEFAULT_ENDOGENOUS:
        return
    if formulas.priced:
        others = [name for name in in_demand if _PRICE_INSIDE.search(name.casefold())]
        if others := [name for name in others if name != "prices"]:
            warn(
                f"{listing(others)} is taken as exogenous, and stays put when `prices` move. If "
                "it is made from the price, write it as a term, such as `log(prices)`."
            )
        return
    none = "If nothing is endogenous, say `spec.endogenous: []`."
    if suspects := list(filter(looks_like_a_price, in_demand)):
        inputs.reject_key(
            "spec.endogenous",
            f"no term uses `prices`, so {listing(suspects)} would get no instrument. If "
            f"`{suspects[0]}` is the price, give the table `columns: {{prices: {suspects[0]}}}` "
            f"and write `prices` in the formulas. Otherwise list what is endogenous here. {none}",
        )
    elif idle_instruments:
        inputs.reject_key(
            "spec.endogenous",
            f"no term uses `prices`, so the instruments {listing(idle_instruments, most=3)} have "
            "nothing to do. Give the table `columns: {prices: THEIR_NAME}` and write `prices` in "
            f"the formulas, or list what is endogenous here. {none}",
        )
    else:
        warn(f"No term uses `prices`, so every term is taken as exogenous. {none}")
