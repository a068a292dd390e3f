from telecli.models.connection_demand import estimator, outputs, problem, scenarios, simulator
from telecli.models.contract import Model, Nesting

MODEL = Model(
    prepare=problem.prepare,
    estimate=estimator.estimate,
    evaluate=estimator.evaluate,
    describe=outputs.describe,
    resample=estimator.resample,
    derive=outputs.derive,
    check_scenario=scenarios.changed_occasions,
    counterfactual=scenarios.counterfactual,
    simulate=simulator.simulate,
    bootstrap_method=estimator.bootstrap_method,
    bootstrap_units=estimator.bootstrap_units,
    ranges=problem.ranges,
    nesting=Nesting(
        same=("spec.users", "spec.beliefs", "spec.min_convenience", "estimation.method")
    ),
)
