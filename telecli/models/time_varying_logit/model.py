from telecli.models.contract import Model
from telecli.models.time_varying_logit import estimator, outputs, problem, scenarios, simulator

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
    for_monte_carlo=simulator.with_drawn_paths,
)
