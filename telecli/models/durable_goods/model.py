from telecli.models.contract import Model, Nesting
from telecli.models.durable_goods import estimator, outputs, problem, scenarios, simulator

MODEL = Model(
    prepare=problem.prepare,
    estimate=estimator.estimate,
    evaluate=estimator.evaluate,
    describe=outputs.describe,
    resample=estimator.resample,
    derive=outputs.derive,
    check_scenario=scenarios.changed_market,
    counterfactual=scenarios.counterfactual,
    simulate=simulator.simulate,
    bootstrap_method=estimator.bootstrap_method,
    bootstrap_units=estimator.bootstrap_units,
    ranges=lambda _: problem.BOUNDED,
    nesting=Nesting(same=("spec.call_price", "estimation.method")),
)
