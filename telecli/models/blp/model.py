from telecli.models.blp import bootstrap, estimator, outputs, problem, scenarios, simulator
from telecli.models.contract import Model, Nesting

MODEL = Model(
    prepare=problem.prepare,
    estimate=estimator.estimate,
    evaluate=estimator.evaluate,
    describe=outputs.describe,
    resample=bootstrap.resample,
    derive=outputs.derive,
    check_scenario=scenarios.check_scenario,
    counterfactual=scenarios.counterfactual,
    simulate=simulator.simulate,
    bootstrap_method=bootstrap.method,
    bootstrap_units=bootstrap.units,
    ranges=estimator.ranges,
    for_monte_carlo=simulator.for_monte_carlo,
    nesting=Nesting(same=("spec.cost_form",)),
)
