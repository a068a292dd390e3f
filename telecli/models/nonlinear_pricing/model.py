from telecli.models.contract import Model, Nesting
from telecli.models.nonlinear_pricing import estimator, outputs, problem, scenarios, simulator
from telecli.models.nonlinear_pricing.parameters import DERIVED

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
    bootstrap_units=estimator.bootstrap_units,
    computed_tables=("usage", "income_groups"),
    ranges=problem.ranges,
    nesting=Nesting(
        same=(
            "spec.survey_year",
            "spec.base_month",
            "spec.base_carrier",
            "spec.unit",
            "spec.income_groups",
            "spec.fit_revenue",
            "spec.supply",
        ),
        derived=DERIVED,
    ),
)
