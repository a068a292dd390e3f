"""The exact solver, and the estimator as the solved game judges it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import telecli
from telecli.models.dynamic_oligopoly import second_step
from telecli.models.dynamic_oligopoly.correction import corrected
from telecli.models.dynamic_oligopoly.costs import COSTS, W_COLUMNS
from telecli.models.dynamic_oligopoly.equilibrium import solve
from telecli.models.dynamic_oligopoly.simulator import REFERENCE, exact_game
from telecli.workflows.study import Study
from tests.models.dynamic_oligopoly.cases import large_sample, reference
from tests.support import column

TRUTH = pd.Series(REFERENCE)[list(COSTS)]
OLD_PREMIUM, MIXED = ((1, 1),), ((1, 0), (0, 1))


@pytest.fixture(scope="module")
def game():
    return exact_game(Study.open(reference()).config, REFERENCE)


def test_the_solution_has_the_reference_values(game):
    solved = solve(game)
    alone, mixed = map(solved.portfolios.index, (OLD_PREMIUM, MIXED))
    monopolist, entrant, rivalled = solved.state[
        [alone, 0, mixed], [0, alone, alone], [0, 0, alone]
    ]
    assert_allclose(solved.value[[monopolist, rivalled]], [2191.55, 1956.575], rtol=1e-5)
    assert_allclose(solved.chances[monopolist, :3], [0.00435, 0.87495, 0.01425], atol=1e-5)
    assert_allclose(solved.chances[entrant, 0], 0.52778, atol=1e-5)
    assert_allclose(solved.chances[rivalled, [0, 1, 3]], [0.08060, 0.16306, 0.81563], atol=1e-5)


def test_an_overhead_and_a_resale_value_only_move_the_four_means(game):
    b, overhead, resale = game.discount, 25, 40
    capitalised = b * overhead / (1 - b)
    moves = [-resale, 0, capitalised, 0, capitalised, 0, resale * (1 - b) / b, 0]
    with_both = solve(replace(game, overhead=overhead, resale=resale))
    moved = solve(replace(game, theta=tuple(np.add(game.theta, moves))))
    assert_allclose(with_both.chances, moved.chances, atol=1e-7)
    assert abs(with_both.chances - solve(game).chances).max() > 0.01


@pytest.fixture(scope="module")
def recovered(tmp_path_factory):
    """The result, and the simulated gains behind it."""
    kept, original = [], second_step.sample_gains
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(second_step, "sample_gains", lambda *a: kept.append(original(*a)) or kept[0])
        result = telecli.estimate(large_sample(), out=tmp_path_factory.mktemp("run"), report=False)
    return result, kept[0]


def test_means_come_back_within_15_percent_and_sds_within_25(recovered):
    errors = abs(column(recovered[0])[TRUTH.index] / TRUTH - 1)
    assert recovered[0].record["converged"]
    assert (errors[::2] < 0.15).all() and (errors[1::2] < 0.25).all()


def test_the_gains_from_choosing_on_the_shock_matter(recovered):
    without = np.r_[1, np.tile([1, 0], 4)]
    sampled = [kind._replace(gains=kind.gains * without) for kind in recovered[1]]
    theta = dict(zip(COSTS, second_step.by_moments(sampled, np.full(8, np.nan)).theta, strict=True))
    assert theta["entry_cost.mean"] < 0.6 * TRUTH["entry_cost.mean"]


def test_the_simulated_industry_tracks_the_observed_one(recovered):
    table = recovered[0].tables["industry_fit"]
    # Means over 2,000 industries have errors of about 1%.
    assert_allclose(table["mean"], table["observed"], rtol=0.05)
    rates = recovered[0].tables["decisions"]
    assert_allclose(rates["implied_rate"], rates["fitted_rate"], atol=0.02)


def test_firm_values_are_the_solvers(game, recovered):
    result, solved = recovered[0], solve(game)
    products = Study.open(large_sample()).simulated().tables["products"]
    products = products[
        products["period"] == products.groupby("industry_ids")["period"].transform("max")
    ]
    place = {tuple(sorted(held)): n for n, held in enumerate(solved.portfolios)}
    lines, exact = {}, {}
    for row in products.itertuples():
        line = lines.setdefault(row.market_ids, {}).setdefault(row.firm_ids, [])
        line.append((row.premium, row.age))
    for firms in lines.values():
        held = [place[tuple(sorted(line))] for line in firms.values()] + [0] * (3 - len(firms))
        for n, firm in enumerate(firms):
            exact[str(firm)] = solved.value[solved.state[*held[n:], *held[:n]]]
    values = result.tables["firm_values"]
    slope, level = np.polyfit(values["firm_ids"].map(exact), values["value"], 1)
    # Values inherit the error that is allowed in the means.
    assert slope == pytest.approx(1, abs=0.15)
    assert abs(level) < 0.15 * TRUTH["scrap_value.mean"]


@pytest.mark.parametrize("stands_for", [20.0, 0.2])
def test_with_one_kind_the_correction_is_the_slope_with_errors_in_a_regressor(stands_for):
    """Gain = SD z - mean. With few decisions, the limit of 40% binds."""
    rng, terms = np.random.default_rng(0), 10
    x = np.column_stack([np.ones(60), rng.normal(size=(60, terms - 1))])
    z, profit = x @ rng.normal(0, 0.1, terms) + 0.8 * x[:, 1], 64 * x[:, 1] - 90
    gains = np.zeros((60, 2, len(W_COLUMNS)))
    gains[..., W_COLUMNS.index("fixed_cost.mean")] = 1
    gains[..., W_COLUMNS.index("profit")] = profit[:, None]
    sampled = [second_step.Sampled("discontinue", x, ndtr(z), z > 0, gains, stands_for)]
    fixed, sd = np.full(len(COSTS), np.nan), COSTS.index("fixed_cost.sd")
    costs = corrected(sampled, fixed, second_step.by_moments(sampled, fixed))

    weights = stands_for * np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))
    centred = z - np.average(z, weights=weights)
    spread = weights @ centred**2
    left = max(spread - (terms - 2), 0.6 * spread)
    slope = weights @ (centred * profit) / left
    assert costs.theta[sd] == pytest.approx(slope)
    assert costs.covariance[sd, sd] == pytest.approx(slope**2 * spread / left**2)


def test_corrected_prints_errors_and_shows_both_methods():
    config = reference(estimation={"method": "corrected", "decisions": 300, "paths": 4})
    result = telecli.estimate(config, report=False)
    costs = result.tables["dynamic_costs"].set_index("parameter")
    assert (costs["std_error"] > 0).all() and "approximate" in result.record["error_kind"]
    assert costs["std_error"]["entry_minus_scrap"] < costs["std_error"]["entry_cost.mean"]
    assert list(result.tables["methods"]) == ["parameter", "corrected", "moments"]
