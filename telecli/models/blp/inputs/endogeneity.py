"""Whether `spec.endogenous` names the price. A price without instruments gives a plausible bias."""

import re
from collections.abc import Sequence
from itertools import product

from telecli.data.formula import Formula
from telecli.data.inputs import Inputs
from telecli.data.lineage import Lineage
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


def price_sources(lineage: Lineage) -> list[str]:
    """If `prices` is a variable, such as `price / income`, its columns that are a price too."""
    if lineage.definition("prices") is None:
        return []
    origins = lineage.origins(["prices"])
    return list(origins if len(origins) == 1 else filter(looks_like_a_price, origins))


def check_price_sources(formulas: Formulas, instruments: Sequence[Formula], inputs: Inputs) -> None:
    """A term built on the price's source would be exogenous, and stay put as firms reprice."""
    lineage = inputs["products"].lineage
    for formula in (formulas.linear, formulas.random):
        for name in formula.written:
            if lineage.spans_rows(name, "prices"):
                cause = (
                    f"`{name}` depends on the prices of other rows, and a product's utility may "
                    "depend on its own price alone. Remove the term."
                )
                inputs.reject_key(formula.key, cause)
    for formula in (formulas.linear, formulas.random, formulas.costs, *instruments):
        for name, source in product(formula.written, price_sources(lineage)):
            beside = lineage.is_built_on(name, source) and not lineage.is_built_on(name, "prices")
            if beside and not (formula in instruments and lineage.spans_rows(name, source)):
                inputs.reject_key(
                    formula.key,
                    f"`prices` is made from `{source}`, and `{name}` reads `{source}` directly, so "
                    "it would count as exogenous and not follow new prices. Build it on `prices`.",
                )


def check_endogenous(
    endogenous: Sequence[str], formulas: Formulas, idle_instruments: Sequence[str], inputs: Inputs
) -> None:
    """`idle_instruments` are the excluded ones, if no taste or `rho` needs them."""
    in_demand = dict.fromkeys([*formulas.linear.written, *formulas.random.written])
    terms, lineage = (formulas.linear, formulas.random, formulas.costs), inputs["products"].lineage
    known = dict.fromkeys(name for formula in terms for name in formula.variables)
    for name in endogenous:
        if name != "prices" and not any(formula.uses(name) for formula in terms):
            cause = f"no term uses `{name}`. {suggestion(name, known)}"
            inputs.reject_key("spec.endogenous", cause)
    if list(endogenous) != DEFAULT_ENDOGENOUS:
        return
    if formulas.priced:
        others = [name for name in in_demand if _PRICE_INSIDE.search(name.casefold())]
        if others := [name for name in others if not lineage.is_built_on(name, "prices")]:
            warn(
                f"{listing(others)} is taken as exogenous, and stays put when `prices` move. If "
                "it is made from the price, write it as a term, such as `log(prices)`, or build it "
                "on `prices` under the table's `variables`."
            )
        return
    none = "If nothing is endogenous, say `spec.endogenous: []`."
    if suspects := list(filter(looks_like_a_price, in_demand)):
        inputs.reject_key(
            "spec.endogenous",
            f"no term uses `prices`, so {listing(suspects)} would get no instrument. If "
            f"`{suspects[0]}` is the price, give the table `columns: {{prices: {suspects[0]}}}`. "
            f"Otherwise list what is endogenous here. {none}",
        )
    elif idle_instruments:
        inputs.reject_key(
            "spec.endogenous",
            f"no term uses `prices`, so the instruments {listing(idle_instruments, most=3)} have "
            "nothing to do. Give the table `columns: {prices: THEIR_NAME}`, "
            f"or list what is endogenous here. {none}",
        )
    else:
        warn(f"No term uses `prices`, so every term is taken as exogenous. {none}")
