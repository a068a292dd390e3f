from telecli.models.contract import Model
from telecli.models.dynamic_oligopoly import estimator, outputs, problem, scenarios, simulator

MODEL = Model(
    prepare=problem.prepare,
    estimate=estimator.estimate,
    evaluate=estimator.evaluate,
    describe=outputs.describe,
    resample=estimator.resample,
    derive=outputs.derive,
    check_scenario=scenarios.check_scenario,
    counterfactual=scenarios.counterfactual,
    simulate=simulator.simulate,
    bootstrap_method=estimator.bootstrap_method,
    ranges=estimator.ranges,
    centred_intervals=True,
)
