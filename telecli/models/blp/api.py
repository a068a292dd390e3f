"""What other models may use of `blp`, beside its light `spec` and `tables`."""

from telecli.models.blp.estimator import estimate, evaluate, ranges
from telecli.models.blp.findings import effects as price_effects
from telecli.models.blp.findings import instrument_doubts, meanings
from telecli.models.blp.gmm.costs import cost_outcome, implied_costs, undefined_costs
from telecli.models.blp.gmm.inversion import Inversion
from telecli.models.blp.inputs.layout import Formulas
from telecli.models.blp.inputs.periods import Window, time_order
from telecli.models.blp.inputs.reading import Loaded, as_labels, checked, read
from telecli.models.blp.outputs import describe
from telecli.models.blp.pricing.demand import Demand, bind_demand
from telecli.models.blp.pricing.equilibrium import solve_prices
from telecli.models.blp.pricing.plan import plan_scenario
from telecli.models.blp.problem import Problem, build_problem
from telecli.models.blp.scenarios import run_scenario
from telecli.models.blp.simulator import draw_agents, with_outcomes

__all__ = [
    "Demand",
    "Formulas",
    "Inversion",
    "Loaded",
    "Problem",
    "Window",
    "as_labels",
    "bind_demand",
    "build_problem",
    "checked",
    "cost_outcome",
    "describe",
    "draw_agents",
    "estimate",
    "evaluate",
    "implied_costs",
    "instrument_doubts",
    "meanings",
    "plan_scenario",
    "price_effects",
    "ranges",
    "read",
    "run_scenario",
    "solve_prices",
    "time_order",
    "undefined_costs",
    "with_outcomes",
]
