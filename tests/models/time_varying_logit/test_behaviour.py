"""Tables, scenarios, bad input and failures."""

import logging
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import telecli
from telecli import InputError, NotConvergedError
from telecli.engines import metropolis
from telecli.models.time_varying_logit import (
    economics,
    estimator,
    filtering,
    outputs,
    particle_mcmc,
    random_walk,
    scenarios,
    surrogate,
)
from tests.models.time_varying_logit import markets
from tests.models.time_varying_logit.markets import SPEC, TRUTH, fit
from tests.support import CONFIGS, assert_lowers_for_cuda, column, compilations, problem_of

TABLE, _ = markets.market()
LAST = TABLE[TABLE["year"] == 2003]
QUICK = {"draws": 1000, "warmup": 1000}
SCENARIOS = {
    "nothing": {},
    "dearer": {
        "change": {"fare_bus": {"add": 1}},
        "where": {"kids": 0},
        "hold": {"common.fare": 1990},
    },
    "outlook": {"horizon": 4},
    "more_kids": {"change": {"kids": {"add": 2}}},
    "more_kids_once": {"change": {"kids": {"add": 2}}, "where": {"year": 2003}},
}


@pytest.fixture(scope="module")
def study():
    config = {"model": "time_varying_logit", "spec": SPEC, "counterfactuals": SCENARIOS}
    # As few draws as the tables use, so that sums over all of them are exact.
    problem = problem_of(config | {"estimation": {"draws": 500}}, choices=TABLE)
    return problem, estimator.estimate(problem)


def scenario(study, name):
    return {table.name: table.frame for table in scenarios.counterfactual(*study, name).tables}


def shares(table, coefficients):
    return markets.probabilities(table, coefficients).mean(axis=-2)


def test_a_change_in_one_period_moves_the_median_household_there_alone(study):
    always, once = (scenario(study, n)["median_household"] for n in ("more_kids", "more_kids_once"))
    expected = always["utility_after"].where(always["period"] == 2003, always["utility_before"])
    assert_allclose(once["utility_after"], expected)
    assert (once["utility_after"] != once["utility_before"]).sum() == 2


def test_months_written_as_whole_numbers_are_warned_of(caplog):
    table = TABLE.assign(year=np.array([200211, 200212, 200301])[TABLE["year"] % 3])
    with caplog.at_level(logging.WARNING):
        problem_of({"model": "time_varying_logit", "spec": SPEC}, choices=table)
    assert "each new year is a long gap" in caplog.text


def test_shares_and_elasticities_are_weighted_posterior_means(study):
    paths, weights = study[1].state["paths"], study[1].state["weights"]
    tables = {t.name: t.frame.query("period == 2003") for t in outputs.derive(*study)}
    before = shares(LAST, paths[:, -1])
    assert_allclose(tables["shares"]["predicted"], weights @ before)
    assert tables["shares"]["n"].tolist() == LAST["choice"].value_counts()[markets.LABELS].tolist()
    after = shares(LAST.assign(fare_rail=LAST["fare_rail"] * (1 + 1e-6)), paths[:, -1])
    ours = tables["elasticities"].query("wrt == 'rail'")
    assert_allclose(ours["estimate"], weights @ np.log(after / before) * 1e6, rtol=1e-5)
    assert_allclose(tables["coefficient_paths"]["mean"], weights @ paths[:, -1])


def test_changes_and_held_coefficients(study):
    paths, weights = study[1].state["paths"], study[1].state["weights"]
    assert not scenario(study, "nothing")["shares"][["change", "ci_low", "ci_high"]].any(axis=None)
    held = np.column_stack([paths[:, -1, :4], paths[:, 0, 4]])
    dearer = LAST.assign(fare_bus=LAST["fare_bus"] + (LAST["kids"] == 0))
    change = shares(dearer, held) - shares(LAST, paths[:, -1])
    tables = {
        name: frame.query("period == 2003") for name, frame in scenario(study, "dearer").items()
    }
    assert_allclose(tables["shares"]["change"], weights @ change)
    assert_allclose(weights @ (change < tables["shares"]["ci_low"].to_numpy()), 0.025, atol=0.005)
    median = dearer.drop(columns="choice").quantile([0.5], interpolation="lower")
    median["kids"] = TABLE["kids"].quantile(0.5, interpolation="lower")
    utility = markets.regressors(median)[0] @ (weights @ held)
    assert_allclose(tables["median_household"]["utility_after"], utility - utility[1], atol=1e-12)
    assert_allclose(tables["median_household"]["probability"], weights @ shares(median, held))


def test_a_forecast_walks_each_draw_on(study):
    state, tables = study[1].state, scenario(study, "outlook")
    average = partial(np.average, axis=0, weights=state["weights"])
    _, drift, sd = np.split(state["parameters"], 3, axis=1)
    centre = state["paths"][:, -1] + 4 * drift
    deviation = np.sqrt(average((centre - average(centre)) ** 2 + 4 * sd**2))
    last = tables["coefficient_paths"].query("period == 2007")
    assert (abs(last["mean"] - average(centre)) < 4 * deviation / np.sqrt(500)).all()
    assert_allclose(last["sd"], deviation, rtol=0.2)  # four errors, for heavy tails
    assert tables["shares"]["period"].unique().tolist() == [2004, 2005, 2006, 2007]
    assert_allclose(tables["shares"]["before"][:3], average(shares(LAST, state["paths"][:, -1])))


@pytest.mark.parametrize(("precision", "limit"), [("float64", 1e-12), ("float32", 1e-6)])
def test_both_layouts_of_the_likelihood_agree(study, precision, limit):
    cells, draws = study[0].cells, study[1].state["paths"][:32, 1]
    wide = jax.jit(economics.cell_by_cell, static_argnums=3)(cells, 1, draws, precision)
    blocked = jax.jit(economics.log_likelihood, static_argnums=3)(cells, 1, draws, 16)
    assert_allclose(wide, blocked, rtol=limit)


def test_draws_and_a_second_fit_compile_nothing(study):
    problem, fitted = study
    with compilations() as names:
        drawn = estimator.resample(problem, fitted, np.random.default_rng(0))
        outputs.derive(problem, drawn)
        scenarios.counterfactual(problem, drawn, "outlook")
        again = estimator.estimate(problem)
    assert not names
    assert (drawn.estimates == fitted.state["parameters"]).all(axis=1).any()
    assert again.estimates.tolist() == fitted.estimates.tolist()


def test_kernels_lower_for_cuda(study):
    problem, fitted = study
    mode, paths, size = surrogate.posterior_mode(problem), fitted.state["paths"][:2], len(TRUTH)
    assert_lowers_for_cuda(economics.expansion, problem.cells, paths[0])
    assert_lowers_for_cuda(economics.path_log_likelihoods, problem.cells, paths)
    batch = paths[:, 0], np.zeros((2, 10, 5)), np.arange(2)
    assert_lowers_for_cuda(random_walk.draw_paths, mode.expansion, mode.walk, *batch)
    evidence, vector = filtering.Evidence.of(problem, mode), fitted.estimates
    data = particle_mcmc.Joint(evidence, vector, np.arange(size), vector, (1.5, 40.0, 0.0))
    chain = metropolis.Chain.at(vector, np.eye(size), paths[0].shape)
    noise = metropolis.draw_noise(metropolis.Plan("adaptive", 1), size, [0])
    student = metropolis.Student.fitted(fitted.state["parameters"])
    for kind, sampler in (("guided", "adaptive"), ("bootstrap", "scam")):
        target = particle_mcmc.Posterior(filtering.Filter(kind))
        kernel = partial(metropolis.advance, target=target, sampler=sampler)
        assert_lowers_for_cuda(kernel, chain, noise, np.array(1), student, data)


def test_constant_coefficients_give_the_ordinary_logit():
    fixed = {name: 0.0 for name in TRUTH if not name.startswith("initial")}
    result = fit(TABLE, QUICK | {"fixed": fixed})
    config = {"model": "logit", "spec": {k: v for k, v in SPEC.items() if k != "period"}}
    logit = telecli.estimate(config, data={"choices": TABLE}, out="logit", report=False)
    errors = column(logit, "std_error").to_numpy()
    assert result.converged
    assert_allclose((column(result)[:5] - column(logit).to_numpy()) / errors, 0, atol=0.15)
    assert_allclose(column(result, "std_error")[:5], errors, rtol=0.1)
    assert column(result, "std_error")[5:].isna().all()
    evidence = result.tables["model_comparison"]["log_marginal_likelihood"]
    assert evidence[0] == pytest.approx(evidence[1], abs=0.02)
    assert fit(TABLE, QUICK | {"fixed": TRUTH}).parameters == TRUTH


def test_survey_weights_are_rescaled_and_counts_are_not():
    def evaluated(table, **spec):
        return fit(table, QUICK, telecli.evaluate, spec=SPEC | spec, parameters=TRUTH)

    usual, survey = evaluated(TABLE), evaluated(TABLE.assign(w=5000), weight="w")
    assert survey.objective == pytest.approx(usual.objective, abs=1e-6)
    assert "pseudo-posterior" in " ".join(survey.record["notes"])
    counted = evaluated(TABLE.value_counts().reset_index(), weight="count", frequency_weights=True)
    assert counted.objective == pytest.approx(usual.objective, abs=1e-6)


def test_periods_with_no_weight_are_like_gaps():
    table = TABLE.assign(w=~TABLE["year"].isin([1990, 1994]))
    spec = SPEC | {"weight": "w", "frequency_weights": True}
    result = fit(table, QUICK, telecli.evaluate, spec=spec, parameters=TRUTH)
    empty = result.tables["filter"].query("period in (1990, 1994)")
    assert_allclose(empty[["log_likelihood", "ess"]], [[0, 64]] * 2, atol=1e-9)
    first_only = TABLE.assign(w=TABLE["year"] != 1990).query("year != 1994")
    gap = fit(first_only, QUICK, telecli.evaluate, spec=spec, parameters=TRUTH)
    assert result.objective == pytest.approx(gap.objective, abs=0.1)


def test_quarters_are_periods():
    quarters = TABLE["year"].map(lambda n: f"{n // 4 + 1500}Q{n % 4 + 1}")
    more = {"parameters": TRUTH, "counterfactuals": {"outlook": {"horizon": 1}}}
    result = fit(TABLE.assign(year=quarters), QUICK, telecli.evaluate, **more)
    assert result.objective == fit(TABLE, QUICK, telecli.evaluate, out="years", **more).objective
    forecast = fit(TABLE.assign(year=quarters), QUICK, telecli.counterfactual, **more)
    assert set(forecast.tables["outlook/shares"]["period"]) == {"2001Q1"}


def test_a_price_that_is_constant_within_periods_is_named():
    rng = np.random.default_rng(0)
    fares = {f"fare_{label}": np.repeat(rng.uniform(1, 3, 8), 500) for label in markets.LABELS}
    config = {"model": "time_varying_logit", "spec": SPEC}
    (warning,) = telecli.validate(config, data={"choices": TABLE.assign(**fares)}).warnings
    assert "`common.fare` is not identified within any period" in warning
    assert "`bus.const`, `rail.const`" in warning
    assert not telecli.validate(config, data={"choices": TABLE}).warnings


@pytest.mark.parametrize(
    ("estimation", "message"),
    [({"draws": 64}, "have not mixed"), (QUICK | {"max_iterations": 1}, "max_iterations")],
)
def test_unfinished_fits_exit_3(estimation, message, cli, tmp_path):
    TABLE.to_csv("choices.csv", index=False)
    config = {"model": "time_varying_logit", "data": {"choices": "choices.csv"}, "spec": SPEC}
    (tmp_path / "short.yaml").write_text(yaml.safe_dump(config | {"estimation": estimation}))
    assert cli("estimate", "short.yaml", "--no-report").exit_code == 3
    assert message in telecli.load_run("results/short").record["failure"]


def test_a_surprising_period_collapses_the_plain_filter_and_is_named():
    table = TABLE.assign(
        choice=TABLE["choice"].mask((TABLE["year"] == 1994) & (TABLE.index % 9 > 0), "bus")
    )
    plain = QUICK | {"method": "particle", "filter": "bootstrap", "particles": 1000}
    result = fit(table, plain, telecli.evaluate, parameters=TRUTH)
    assert result.tables["filter"].set_index("period")["ess"].idxmin() == 1994
    assert "collapses in period `1994`" in " ".join(result.warnings)


def test_a_period_in_which_no_particle_is_defined_is_named(study):
    problem, fitted = study
    huge = np.where(np.arange(15) == 5, 2e307, fitted.estimates)  # the drift of a constant
    plain, mode = filtering.Filter("bootstrap", 1000), surrogate.posterior_mode(problem)
    with pytest.raises(NotConvergedError, match="in period 1990"):
        filtering.assess(problem, plain, huge, mode, 2)


@pytest.mark.validation
def test_the_papers_method_tells_its_run_time_and_its_noise(caplog):
    smaller = {"simulate.per_period": 2000, "estimation.particles": 30, "estimation.draws": 40}
    smaller["simulate.periods"] = 4
    with caplog.at_level(logging.INFO, "telecli"):
        config = CONFIGS / "thacker2016_particle_filter.yaml"
        result = telecli.estimate(config, overrides=smaller, report=False)
    assert "Expected run time" in caplog.text
    assert "the chain sticks" in " ".join(result.warnings)
    assert not result.converged


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"spec": SPEC | {"period": "choice"}}, "whole numbers"),
        ({"spec": SPEC | {"individual": "1 + kids + I(2*kids)"}}, "collinear"),
        ({"spec": SPEC | {"frequency_weights": True}}, "column of counts"),
        ({"estimation": {"fixed": {"sd.bus.kids": -1}}}, "0 or more"),
        ({"estimation": {"start": {"sd.bus.kid": 1}}}, "Did you mean `sd.bus.kids`"),
        ({"estimation": {"particles": 100}}, "method: particle"),
        ({"estimation": {"method": "particle", "precision": "float32"}}, "filter: bootstrap"),
        ({"estimation": {"draws": 10**8}}, "GB of memory"),
        ({"estimation": {"method": "particle", "particles": 10**7, "chains": 64}}, "GB of memory"),
        ({"counterfactuals": {"s": {"hold": {"common.fare": 1992}}}}, "no period `1992`"),
        ({"counterfactuals": {"s": {"hold": {"common.far": 1990}}}}, "Did you mean `common.fare`"),
    ],
)
def test_bad_input(config, message):
    with pytest.raises(InputError, match=message):
        problem_of({"model": "time_varying_logit", "spec": SPEC} | config, choices=TABLE)


def test_two_periods_are_too_few():
    with pytest.raises(InputError, match="at least 3 periods"):
        problem_of({"model": "time_varying_logit", "spec": SPEC}, choices=TABLE.head(1000))


def test_an_empty_simulate_block_gives_the_papers_shares_whatever_the_base():
    table = telecli.simulate_data({"model": "time_varying_logit", "simulate": {}}).tables["choices"]
    shares = pd.crosstab(table["period"], table["choice"], normalize="index")
    assert_allclose(shares.loc[2002], [0.4800, 0.0269, 0.4931], atol=0.016)  # four errors


def test_simulated_paths_follow_the_walk_across_gaps():
    parameters = {"initial.b.const": -1.0, "drift.b.const": 0.25, "sd.b.const": 0.0}
    simulate = {"periods": [5, 6, 12], "per_period": 20_000}
    config = {"model": "time_varying_logit", "spec": {"base": "a"}, "simulate": simulate}
    table = telecli.simulate_data(config | {"parameters": parameters}).tables["choices"]
    counts = pd.crosstab(table["period"], table["choice"])
    assert_allclose(np.log(counts["b"] / counts["a"]), [-0.75, -0.5, 1.0], atol=0.065)  # 4 errors
