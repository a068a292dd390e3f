"""Records what was taken for the price and the shares, and what instruments what."""

from collections.abc import Sequence

from telecli.data.inputs import Inputs
from telecli.errors import listing
from telecli.models.blp.gmm.sample import Equation
from telecli.models.blp.inputs.equations import exogenous_terms
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.spec import Config


def record_bindings(
    config: Config, demand: Demand, equations: Sequence[Equation], inputs: Inputs
) -> None:
    rows = {"(price)": _price(demand, inputs), "(shares)": _shares(config, inputs)}
    if demand.nests.size:
        rows["(nests)"] = inputs["products"].origin(config.spec.nests or "nesting_ids")
    if config.uses_instruments:
        for equation in equations:
            rows[f"(instrumented in {equation.side})"] = _instrumented(config, demand, equation)
    else:
        how = "calibration" if config.estimation.calibrate else "least squares"
        rows["(instrumented in demand)"] = f"nothing: {how} uses no instruments"
    for name, source in rows.items():
        inputs.bind("products", name, source)


def _price(demand: Demand, inputs: Inputs) -> str:
    if not demand.priced:
        return "none: no term uses `prices`"
    terms = dict.fromkeys(name for design in demand.price_designs for name in design.names)
    return f"{inputs['products'].origin('prices')}, in the terms {listing(terms)}"


def _shares(config: Config, inputs: Inputs) -> str:
    table = inputs["products"]
    sales = table.origin("shares" if table.has("shares") else "quantity")
    if config.spec.inside_shares:
        return f"{sales}, rescaled to sum to 1 - `outside_share`"
    return sales if table.has("shares") else f"{sales} over {table.origin('market_size')}"


def _instrumented(config: Config, demand: Demand, equation: Equation) -> str:
    in_demand, spec = equation.side == "demand", config.spec
    terms = {
        f"`{name}`": None
        for design in ((demand.linear, demand.random) if in_demand else (demand.costs,))
        for name, own in zip(design.names, exogenous_terms(design, spec.endogenous), strict=True)
        if not own
    }
    if in_demand and demand.nests.size:
        terms["the share within the nest"] = None
    if in_demand and demand.random.names:
        terms["the spread of tastes"] = None
    instruments = [listing(equation.given, most=30)] if equation.given else []
    if spec.instruments.build:
        instruments.append(f"the `{spec.instruments.build}` instruments")
    if spec.instruments.optimal:
        instruments.append("then optimal instruments")
    by = " and ".join(instruments) or "no excluded instrument"
    return f"{', '.join(terms) or 'no term'}, by {by}"
