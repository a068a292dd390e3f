"""Games solved again: against their exact equilibria where those are known, and at full size."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import telecli
from telecli.models.dynamic_oligopoly.comparison import Side, followed_future, solved_future
from telecli.models.dynamic_oligopoly.estimator import fitted_world
from telecli.models.dynamic_oligopoly.lasting.replies import first_guess
from telecli.models.dynamic_oligopoly.paths import draw_seeds
from telecli.models.dynamic_oligopoly.projections import standard_error
from telecli.models.dynamic_oligopoly.rules import KINDS
from telecli.models.dynamic_oligopoly.simulator import exact_game
from telecli.models.dynamic_oligopoly.world import select
from telecli.workflows.study import Study
from tests.models.dynamic_oligopoly.cases import lasting, reference, rich
from tests.models.dynamic_oligopoly.exact_paths import changed_game, compared, exact_values
from tests.support import CONFIGS

pytestmark = pytest.mark.validation
SHIPPED = CONFIGS / "thacker2016_oligopoly.yaml"
FULL_SIZE = CONFIGS / "thacker2016_oligopoly_full_size.yaml"
GAMES = {
    "example": reference(),
    "impatient": reference(spec={"discount": 0.8}),
    "shipped": yaml.safe_load(SHIPPED.read_text()),  # with a discount factor of 0.975
}
CHANGES = [
    ("example", {"entry_cost.mean": 0.8}),
    ("example", {"release_cost.mean": 1.3}),
    ("example", {"market_size": 1.2}),
    ("example", {"entry_cost.mean": 1.5}),
    ("example", {"release_cost.mean": 0.5}),
    ("example", {"fixed_cost.mean": 2}),
    ("example", {"fixed_cost.mean": 0.5}),
    ("example", {"scrap_value.mean": 1.3}),
    ("example", {"scrap_value.mean": 0.5}),
    ("example", {"market_size": 0.5}),
    ("example", {"market_size": 2}),
    ("example", {"release_cost.sd": 2, "entry_cost.sd": 2}),
    ("example", {"scrap_value.sd": 0.5, "fixed_cost.sd": 0.5}),
    ("example", {"market_size": 1.3, "release_cost.mean": 1.5, "entry_cost.mean": 0.9}),
    ("impatient", {"entry_cost.mean": 0.8, "fixed_cost.mean": 1.3}),
    ("shipped", {"release_cost.mean": 1.3}),
    ("shipped", {"fixed_cost.mean": 2}),
    ("shipped", {"entry_cost.mean": 1.1}),
]


def tables_of(study, name):
    """Of a scenario at the true costs, with fitted policies."""
    with study.running("cpu"):
        fit = study.model.evaluate(study.problem)
        outputs = study.model.counterfactual(study.problem, fit, name)
    return outputs.failure, {table.name: table.frame for table in outputs.tables}


def small_game(name, scenario):
    no_second_step = {"estimation": {"decisions": 10, "paths": 2}}  # the costs are given
    return Study.open(GAMES[name] | no_second_step | {"counterfactuals": {"x": scenario}})


@pytest.mark.parametrize(("name", "factors"), CHANGES, ids=str)
def test_a_lasting_change_is_the_exact_games(name, factors):
    study = small_game(name, lasting(factors, paths=8192))
    failure, tables = tables_of(study, "x")
    assert not failure
    start = study.simulated().tables["products"].query("market_ids == '19'")
    game = exact_game(study.config, study.config.parameters)
    found = compared(tables["path"], game, factors, start)
    value_errors = tables["values"]["value_after"] / exact_values(
        changed_game(game, factors), start
    )
    print(f"\n{name} {factors}\n{found.round(2).to_string()}\n{value_errors.round(3).tolist()}")
    assert (found[["used", "level used"]] < 1).all(axis=None)
    assert_allclose(value_errors, 1, rtol=0.05)


def test_the_shipped_game_does_not_settle_undamped():
    failure, _ = tables_of(small_game("shipped", lasting({}, damping=1)), "x")
    assert "smaller `damping`" in failure


def test_one_history_values_every_firm_as_its_own_paths_do():
    """Under any policies the two ways have one mean. This game has every option of the model."""
    study = Study.open(rich())
    fit = study.model.estimate(study.problem)
    world, state = fitted_world(study.problem, fit), 13
    world = first_guess(world, KINDS, np.random.default_rng(0))
    start = world.at_states(*select((world.beliefs, world.devices), np.array([state])))
    side = Side(start, fit.estimates[study.problem.layout.costs])
    seeds = draw_seeds(np.random.default_rng(0), 1, 8192)
    firms = np.count_nonzero(study.problem.panel.devices[state])
    own, shared = (way(side, seeds, 5, firms, 40) for way in (followed_future, solved_future))
    gaps = shared.values - own.values
    print(f"\n{own.values.mean(axis=1)}\n{gaps.mean(axis=1)}\n{standard_error(gaps, 1)}")
    assert firms > 1 and (abs(gaps.mean(axis=1)) < 4 * standard_error(gaps, 1)).all()
    assert_allclose(shared.record, own.record, rtol=1e-9)


def test_lasting_changes_run_with_learning_residuals_and_random_coefficients():
    """No exact answer exists here. A far dearer release must still mean fewer devices."""
    scenario = {"from": 14, "periods": 12, "paths": 512}
    scenario["lasting"] = {"change": {"release_cost.mean": {"add": 60}}, "decisions": 500}
    config = rich() | {"counterfactuals": {"x": scenario}}
    result = telecli.counterfactual(config, report=False)
    print(result.tables["x/long_run"].round(2), *result.record["warnings"], sep="\n")
    assert result.record["converged"]
    assert result.tables["x/long_run"].set_index("statistic")["change"]["devices"] < 0


def test_a_lasting_change_settles_at_the_papers_size():
    result = telecli.counterfactual(FULL_SIZE, report=False)
    long_run = result.tables["dearer_releases/long_run"].set_index("statistic")
    print(long_run.round(2), *result.record["warnings"], sep="\n")
    assert result.record["converged"]
    assert long_run["change"]["devices"] < 0 and long_run["change"]["surplus"] < 0
