from telecli.data.inputs import Inputs
from telecli.models.contract import Model
from telecli.models.dynamic_oligopoly import estimator, outputs, scenarios, simulator
from telecli.models.dynamic_oligopoly.checks import check_game
from telecli.models.dynamic_oligopoly.problem import Problem, build_problem
from telecli.models.dynamic_oligopoly.spec import Config


def prepare(config: Config, inputs: Inputs) -> Problem:
    problem = build_problem(config, inputs)
    check_game(problem, inputs)
    return problem


MODEL = Model(
    prepare=prepare,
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
