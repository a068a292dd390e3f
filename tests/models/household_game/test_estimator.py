import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import ndtr

import telecli
from benchmarks.peers.household_game_scipy import log_likelihood
from telecli.models.household_game.model import MODEL
from tests.models.household_game.games import TRUTH, config, long_tables, played, run, wide_table
from tests.support import CONFIGS, column, compilations, problem_of

TWO_STEP = {"selection": "nonparametric"}
TABLE = wide_table()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return run(TABLE, out=tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize("observed", ["count", "individual"])
def test_recovers_a_game_played_by_other_code(observed):
    result = run(wide_table(12_000), {"observed": observed}, estimation={"starts": 1})
    error = column(result) - np.array([*TRUTH.values()])
    assert (abs(error) < 3.5 * column(result, "std_error")).all()
    assert column(result, "std_error").max() < 0.1


def test_two_step_objective_is_equations_8_and_9_with_weights():
    table = TABLE.assign(weight=np.random.default_rng(1).uniform(1, 9, len(TABLE)))
    weights, count = table.weight / table.weight.mean(), table.subscribes_1 + table.subscribes_2
    columns = table[["wealth", "skill_1", "wealth", "skill_2", "near"]].to_numpy()
    columns = columns / np.sqrt(np.diag(np.cov(columns.T, aweights=weights, ddof=0)))
    bandwidth = (4 / (6 * len(table))) ** (1 / 8)
    kernel = np.exp(-cdist(columns, columns, "sqeuclidean") / 8 / bandwidth**2 / 2)
    first_step = kernel @ (weights * (count == 0)) / (kernel @ weights)
    result = run(table, TWO_STEP)
    b = column(result).to_numpy()
    a = b[0] + b[1] * table[["wealth"]].to_numpy() + b[2] * table[["skill_1", "skill_2"]].to_numpy()
    terms = log_likelihood(a, b[3] + b[4] * table.near.to_numpy(), b[5], count, first_step)
    assert result.objective == pytest.approx(weights @ terms, abs=1e-6)
    again = run(table, TWO_STEP, "evaluate", parameters=result.parameters)
    assert again.objective == pytest.approx(result.objective, abs=1e-9)


def test_long_shuffled_tables_give_the_same_fit(fitted):
    tables = {k: t.sample(frac=1, random_state=0) for k, t in long_tables(TABLE).items()}
    result = run(tables)
    assert_allclose(column(result), column(fitted), atol=1e-4)
    targeting = result.tables["targeting"].set_index(["household", "member"])
    expected = fitted.tables["targeting"].set_index(["household", "member"])
    assert_allclose(targeting.loc[expected.index], expected, atol=1e-4)


def test_units_only_rescale_a_coefficient(fitted):
    result = run(TABLE.assign(wealth=TABLE.wealth * 1e6))
    assert result.objective == pytest.approx(fitted.objective, abs=1e-6)
    for name in ("estimate", "std_error"):
        expected = column(fitted, name)["direct.wealth"]
        assert column(result, name)["direct.wealth"] * 1e6 == pytest.approx(expected, rel=1e-4)


def test_cooperative_is_a_chance_fixed_at_one():
    fixed = run(TABLE, estimation={"fixed": {"selection": 1}})
    assert_allclose(column(run(TABLE, {"selection": "cooperative"})), column(fixed)[:-1], atol=1e-4)


def test_fixing_some_or_all_parameters(fitted):
    some = run(TABLE, estimation={"fixed": {"direct.wealth": fitted.parameters["direct.wealth"]}})
    assert_allclose(column(some), column(fitted), atol=1e-4)
    assert column(some, "std_error").isna().sum() == 1
    every = run(TABLE, estimation={"fixed": fitted.parameters})
    assert every.objective == pytest.approx(fitted.objective)
    rest = {name: value for name, value in TRUTH.items() if name != "selection"}
    assert run(TABLE, TWO_STEP, estimation={"fixed": rest}).parameters == rest


def test_report_tests_nested_runs(fitted):
    smaller = run(TABLE, {"interaction": "1"}, out="smaller")
    tests = telecli.report([smaller.folder, fitted.folder]).tables["tests"]
    assert tests["statistic"][0] == pytest.approx(2 * (fitted.objective - smaller.objective))


def test_a_wild_start_does_no_harm(fitted):
    result = run(TABLE, estimation={"start": {"direct.const": 400}})
    assert result.objective == pytest.approx(fitted.objective, abs=1e-6)
    assert not run(TABLE, estimation={"start": {"direct.const": 400}, "starts": 1}).converged


@pytest.mark.parametrize("spec", [{}, TWO_STEP])
def test_failed_searches_say_why(spec):
    capped = run(TABLE, spec, estimation={"max_iterations": 2})
    assert "estimation.max_iterations" in capped.record["failure"]
    sure = TABLE.subscribes_1 * TABLE.subscribes_2 * (TABLE.index < 100)
    separated = run(TABLE.assign(sure=sure), spec | {"direct": "1 + wealth + skill + sure"})
    assert "`direct.sure`" in separated.record["failure"]


def test_rivals_leave_the_chance_blank():
    rivals = TABLE[TABLE.near == 0]
    scenarios = {"allied": {"interaction_shift": 2}}
    result = run(rivals, {"interaction": "1"}, counterfactuals=scenarios)
    assert result.converged
    assert np.isnan(result.parameters["selection"])
    assert "is blank" in result.warnings[0]
    changed = run(rivals, {"interaction": "1"}, "counterfactual", counterfactuals=scenarios)
    after = changed.tables["allied/summary"].set_index("statistic")["after"]
    assert np.isnan(after["rate"])
    assert after["rate_never"] < after["rate_always"]


def test_an_impossible_outcome_is_reported():
    table = TABLE.copy()
    table.loc[3, ["wealth", "subscribes_1", "subscribes_2"]] = 80, 0, 0
    assert "`h21`" in run(table, command="evaluate", parameters=TRUTH).warnings[0]


def test_bootstrap_spread_is_near_the_standard_errors(fitted):
    result = telecli.bootstrap(
        config(), data={"households": TABLE}, draws=50, jobs=1, out=fitted.folder, report=False
    )
    ratio = column(result, "std_error") / column(fitted, "std_error")
    assert ratio.between(0.65, 1.4).all()  # the SD of 50 draws is itself uncertain by 10%
    rates = result.tables["equilibria"].set_index("statistic")["std_error"]
    observed = (TABLE.subscribes_1 + TABLE.subscribes_2) / 2
    assert rates["rate_observed"] == pytest.approx(observed.sem(), rel=0.35)
    assert result.tables["effect_density"]["draws"].min() == 50


def test_a_draw_redoes_the_kernel_and_compiles_nothing():
    problem = problem_of(config(TWO_STEP), households=TABLE)
    fit = MODEL.estimate(problem)
    with compilations() as compiled:
        draw = MODEL.resample(problem, fit, np.random.default_rng(0))
        MODEL.derive(problem, draw)
    assert compiled == []
    assert abs(draw.state["first_step"] - fit.state["first_step"]).mean() > 0.005


def test_scenario_matches_games_played_out():
    offer = {"direct_shift": 0.7, "member": 2, "change": {"wealth": {"add": -1}}}
    offer |= {"interaction_shift": 0.4, "selection": 0.9, "where": {"near": [1]}}
    blocks = {"parameters": TRUTH, "counterfactuals": {"offer": offer, "nothing": {}}}
    run(TABLE, command="evaluate", **blocks)
    tables = run(TABLE, command="counterfactual", **blocks).tables
    assert (tables["nothing/summary"]["change"] == 0).all()
    many = TABLE.loc[TABLE.index.repeat(200)]
    near, skill = many.near.to_numpy(), many[["skill_1", "skill_2"]].to_numpy()
    a = -0.6 + 0.5 * (many.wealth.to_numpy() - near)[:, None] + 1.4 * skill
    a[:, 1] += 0.7 * near
    y = played(a, -0.5 + 2.2 * near, 0.3, 0.9, np.random.default_rng(0))
    after = tables["offer/summary"].set_index("statistic")["after"]
    expected = [y.mean(), *np.bincount(y.sum(axis=1)) / len(y)]
    found = after[["rate", "share_0", "share_1", "share_2"]]
    assert_allclose(found, expected, atol=4 * np.sqrt(0.25 / len(y)))


def test_tables_follow_their_definitions():
    tables = run(TABLE, command="evaluate", parameters=TRUTH).tables
    a = -0.6 + 0.5 * TABLE[["wealth"]].to_numpy() + 1.4 * TABLE[["skill_1", "skill_2"]].to_numpy()
    effect = ndtr(a - 0.5 + 1.8 * TABLE[["near"]].to_numpy()) - ndtr(a)
    expected = [effect.mean(), effect.std(), TABLE.near.mean()]
    assert_allclose(tables["intra_household"]["value"], expected)
    assert_allclose(tables["targeting"]["multiplier"], 1 + effect[:, ::-1].ravel())
    marginal = tables["marginal_effects"].set_index("parameter")["effect"]
    assert marginal["interaction.near"] == pytest.approx((ndtr(a + 1.3) - ndtr(a - 0.5)).mean())
    grid, density = tables["effect_density"].to_numpy().T
    assert np.trapezoid(density * grid, grid) == pytest.approx(effect.mean(), abs=0.005)
    rates = ((TABLE.subscribes_1 + TABLE.subscribes_2) / 2).groupby(TABLE.near).mean()
    assert_allclose(tables["penetration"]["rate"], rates)


def test_two_steps_warn_of_bias_where_multiple_equilibria_are_common():
    strong = {"parameters.interaction.const": 8, "simulate.households": len(TABLE)}
    result = telecli.estimate(CONFIGS / "huang2013_montecarlo.yaml", overrides=strong, report=False)
    assert "two-step estimator is biased" in result.warnings[0]


def test_shipped_calibration_is_near_the_papers_figures():
    config = CONFIGS / "huang2013.yaml"
    assert telecli.estimate(config, report=False).converged
    tables = telecli.evaluate(config, report=False).tables
    assert_allclose(tables["intra_household"]["value"], [0.1305, 0.0673, 0.9949], atol=0.005)
    assert tables["equilibria"]["value"][0] == pytest.approx(0.018, abs=0.002)  # printed: 0.0168


def test_a_rare_count_is_warned_of(fitted):
    both = TABLE.eval("subscribes_1 + subscribes_2 == 2")
    table = TABLE[~both | (both.cumsum() <= 30)]
    assert any("Only 30 households have 2" in text for text in run(table).warnings)
    assert not fitted.warnings
