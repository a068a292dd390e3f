"""One month of a merger in which carriers reprice, with its checks, and the shipped data merger."""

from benchmarks.harness import ROOT, Row, time_cold, time_function, time_telecli
from telecli.messages import collect_warnings
from telecli.models.nonlinear_pricing import estimator, scenarios
from telecli.workflows.study import Study

CALLS, DATA = ROOT / "configs/huang2007.yaml", ROOT / "configs/mobile_data_merger.yaml"
SUPPLY = ["spec.supply={termination: 0.0333}", "counterfactuals={merger: {merge: [[TCC, FET]]}}"]


def run(scratch):
    for label, study in (
        ("calls, both expectations", Study.open(CALLS, SUPPLY)),
        ("data", Study.open(DATA)),
    ):
        problem = study.problem
        fit = estimator.evaluate(problem)

        def merge(problem=problem, fit=fit):
            with collect_warnings(muted=True):
                assert not scenarios.counterfactual(problem, fit, "merger").failure

        yield Row(f"Repricing a month of {label}", time_function(merge), target="2 s")
    options = [word for setting in SUPPLY for word in ("--set", setting)]
    options += ["--out", scratch / "calls", "--no-report"]
    time_cold("evaluate", CALLS, *options)
    whole = time_cold("simulate", "counterfactual", CALLS, *options)
    yield Row("Repricing a month of calls, whole command, cold", whole, target="1,500 MB")
    cold, warm = time_telecli("estimate", DATA)
    yield Row("Mobile data fit with costs and report, cold", cold)
    yield Row("Mobile data fit with costs and report, warm", warm)
