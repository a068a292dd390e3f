"""The forward simulation against plain Python, and the reductions between its variants."""

from functools import cache
from statistics import NormalDist, median

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import telecli
from telecli.models.dynamic_oligopoly import attributes, estimator, projections
from telecli.models.dynamic_oligopoly.costs import COSTS
from telecli.models.dynamic_oligopoly.economics import logit_markups
from telecli.models.dynamic_oligopoly.forward import simulate_paths
from telecli.models.dynamic_oligopoly.mixed_prices import Listing
from telecli.models.dynamic_oligopoly.paths import (
    Paths,
    draw_seeds,
    firm_values,
    kernel_arguments,
)
from telecli.models.dynamic_oligopoly.rules import Attribute
from telecli.models.dynamic_oligopoly.world import build_world
from telecli.runs.stored import read_fit
from tests.models.dynamic_oligopoly.cases import rich
from tests.support import assert_lowers_for_cuda, column, compilations, problem_of

THETA = np.array([60, 50, 300, 50, 200, 100, 20, 50.0])


def test_logit_markups_solve_the_pricing_conditions_at_any_scale():
    rng = np.random.default_rng(0)
    attraction = np.exp(rng.uniform(-10, 15, (4, 5000))) * (rng.random((4, 5000)) < 0.7)
    markups, discount = logit_markups(attraction, np)
    shares = attraction * discount / (1 + (attraction * discount).sum(axis=0))
    assert_allclose(markups * (1 - shares), 1, atol=1e-8)


@pytest.mark.parametrize("kind", ["binary", "continuous", "categorical"])
def test_medians_and_modes_are_numpys(kind):
    rng = np.random.default_rng(0)
    values = rng.integers(2 if kind == "binary" else 3, size=(3, 4, 200)) * 1.0
    values += (kind == "continuous") * rng.normal(size=values.shape).round(1)
    present = rng.random(values.shape) < 0.3
    attribute = Attribute("x", kind, ("a", "b", "c") * (kind == "categorical"))
    found = np.asarray(jax.jit(attributes.typical, static_argnums=0)(attribute, values, present))
    for firm, b in np.ndindex(found.shape):
        pool = values[firm, :, b][present[firm, :, b]]
        pool = pool if len(pool) else values[..., b][present[..., b]]
        if kind == "categorical":
            assert found[firm, b] == (np.bincount(pool.astype(int)).argmax() if len(pool) else -1)
        else:
            assert found[firm, b] == pytest.approx(np.median(pool) if len(pool) else 0)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return telecli.simulate_data(rich(), out=tmp_path_factory.mktemp("data")).tables


@pytest.fixture(scope="module")
def result(data, tmp_path_factory):
    return telecli.estimate(rich(), data=data, out=tmp_path_factory.mktemp("run"), report=False)


@pytest.mark.validation
def test_a_run_with_everything_recovers_its_first_step(result):
    assert result.record["converged"]
    truth = {"release.devices": -0.3, "entry.const": -1} | rich()["parameters"]
    estimates, errors = column(result), column(result, "std_error")
    for name, value in truth.items():
        assert abs(estimates[name] - value) < 4 * errors[name], name
    assert np.isfinite(estimates).all() and errors[list(COSTS)].isna().all()
    assert list(result.tables["expanding_window"]["window_end"].unique()) == [
        *map(str, range(12, 17))
    ]
    assert "meaningless" in (result.folder / "tables/dynamic_costs.md").read_text()


def world_of(data, changes=None, learnt=None, **blocks):
    config = rich(**blocks)
    config["parameters"] = {}
    problem = problem_of(config, **data)
    known = rich()["parameters"] | (changes or {})
    values = np.array([known.get(name, 0.0) for name in problem.layout.names])
    demand = values[problem.layout.demand]
    windows = learnt and np.tile(demand, (len(problem.static.windows), 1))
    return problem, build_world(problem, demand, windows).with_estimates(problem, values)


def values_of(world, paths=3):
    seeds = draw_seeds(np.random.default_rng(0), 4, paths)
    return firm_values(world, [Paths.of([12, 13, 30, 45], 0, seeds)], 20, "")[0]


def test_zero_sigmas_give_the_logits_values(data):
    mixed = world_of(data, {"sigma.screen": 0})[1]
    plain = world_of(data, spec={"random": None})[1]
    assert_allclose(values_of(mixed), values_of(plain), rtol=1e-7)
    assert not np.allclose(values_of(world_of(data)[1]), values_of(plain), rtol=1e-2)


def test_equal_beliefs_in_every_window_give_the_values_without_learning(data):
    learning, knowing = world_of(data, learnt=True)[1], world_of(data, spec={"learning": "none"})[1]
    assert_allclose(values_of(learning), values_of(knowing), rtol=1e-10)
    assert not learning.usable[:11].any() and knowing.usable.all()


@pytest.mark.validation
def test_zero_residuals_give_the_values_of_planning_without_them(data):
    """Shares and prices are replaced by the model's own, so that every residual is 0."""
    spec = {"random": None, "learning": "none"}
    problem, planned = world_of(data, spec=spec | {"residuals": "zero"})
    rows, seen = problem.panel.rows, planned.observe()
    products, at = data["products"].copy(), rows >= 0
    markups = np.broadcast_to(100 / (1 - seen.features["own_share"][..., None]), rows.shape)
    products.loc[rows[at], "shares"] = seen.features["share"][at]
    products["prices"] = np.exp(5.3 + 0.1 * products["screen"] - 0.03 * products["age"])
    products.loc[rows[at], "prices"] += markups[at]
    persistent = world_of(data | {"products": products}, spec=spec)[1]
    assert_allclose(values_of(persistent), values_of(planned), rtol=1e-7)
    assert not np.allclose(values_of(world_of(data, spec=spec)[1]), values_of(planned), rtol=1e-3)


@pytest.mark.validation
def test_simulated_profits_are_blps_with_all_agents_and_near_them_with_few(data, result):
    assert 0 < result.tables["fit"].set_index("statistic")["value"]["profit_error"] < 0.05
    exact, fit = (
        {"simulation_agents": 30, "price_steps": 60},
        read_fit(result.folder, result.record),
    )
    for room in ({}, {"max_firms": 25, "max_devices": 20}):  # the second takes a short list
        problem = problem_of(rich(estimation=exact, spec=room), **data)
        assert projections.profit_error(problem, fit) < 1e-9


def test_a_full_list_holds_every_device_once():
    present = np.random.default_rng(0).random((7, 5, 16)) < 0.4
    values = np.arange(1.0, present.size + 1).reshape(present.shape)
    listing = Listing.of(present, present.sum(axis=(0, 1)).max())
    listed = np.asarray(listing.listed(jax.numpy.asarray(values)))
    for path, row in enumerate(listed):
        assert row[row > 0].tolist() == values[..., path][present[..., path]].tolist()
        assert listing.firm[path][row > 0].tolist() == np.nonzero(present[..., path])[0].tolist()
    assert_allclose(listing.in_slots(listed, present.shape), values * present, rtol=0)


def test_draws_compile_nothing_and_the_kernel_lowers_for_cuda(data, result):
    problem, fit = (
        problem_of(rich(), **data),
        read_fit(result.folder, result.record),
    )
    draws = [estimator.resample(problem, fit, np.random.default_rng(0))]
    with compilations() as compiled:
        draws += [estimator.resample(problem, fit, np.random.default_rng(n)) for n in (1, 0)]
    assert compiled == []
    assert_allclose(draws[0].estimates, draws[2].estimates, rtol=0)
    assert not np.allclose(draws[0].estimates[:8], draws[1].estimates[:8])
    world = estimator.fitted_world(problem, fit)
    arguments = kernel_arguments(
        world, Paths.of(12, 0, draw_seeds(np.random.default_rng(0), 1, 16))
    )
    assert_lowers_for_cuda(
        lambda *a: simulate_paths(world.rules, *a), world.primitives, *arguments, 5
    )


def static_outcome(firms):
    """Each firm's profit and its devices' shares, by iterating best replies."""
    powers = [
        np.array(
            [
                np.exp(1 + 0.5 * x + k - 0.3 * age - 0.01 * np.exp(5.3 + 0.1 * x - 0.03 * age))
                for x, k, age in line
            ]
        )
        for line in firms
    ]
    attraction, markups = np.array([p.sum() for p in powers]), np.ones(len(firms))
    for _ in range(12):
        scale = np.exp(-markups) / (1 + attraction @ np.exp(-markups))
        markups = 1 / (1 - attraction * scale)
    return 1000 * markups * attraction * scale, [p * s for p, s in zip(powers, scale, strict=True)]


def realised_value(firms, rng, horizon):
    """One history of the first firm, in which every decision is taken on a drawn normal shock."""
    quantile, value = cache(NormalDist().inv_cdf), 0.0

    def gain(log_odds, sd):
        """The shock's payoff if the decision is taken, else None."""
        shock = rng.normal()
        return sd * shock if shock > -quantile(expit(log_odds)) else None

    def new_device(peers):
        return 1 + 0.5 * (median(x for x, *_ in peers) if peers else 0) + 0.7 * rng.normal(), 0, 0

    for step in range(horizon):
        (profits, shares), following = static_outcome(firms), []
        for n, line in enumerate(firms):
            paid = profits[n] - THETA[6] * len(line)
            if (scrap := gain(-2 - 3 * shares[n].sum(), THETA[5])) is not None:
                if n == 0:
                    return value + 0.8**step * (paid + THETA[4] + scrap)
                continue
            releases = [gain(0.5 - 0.3 * len(line), THETA[1]) for _ in range(min(2, 5 - len(line)))]
            kept = [new_device(line) for shock in releases if shock is not None]
            paid += sum(shock - THETA[0] for shock in releases if shock is not None)
            for rank, k in enumerate(np.argsort(shares[n])):
                best = rank == len(line) - 1
                drop = gain(-0.5 + 0.2 * line[k][2] - best, THETA[7]) if kept or not best else None
                kept += [(*line[k][:2], line[k][2] + 1)] * (drop is None)
                paid += drop or 0
            following.append(kept)
            value += 0.8**step * paid * (n == 0)
        everything = [device for line in firms for device in line]
        entrants = rng.binomial(min(3, 7 - len(firms)), expit(-1))
        firms = following + [[new_device(everything)] for _ in range(entrants)]
    return value


def test_firm_value_is_the_mean_of_histories_with_drawn_shocks(data):
    changes = {"exit.own_share": -3, "discontinue.const": -0.5, "discontinue.age": 0.2}
    changes |= {"discontinue.best": -1, "linear.ios": 0}
    changes |= {"linear.C(form)[T.b]": 0, "linear.C(form)[T.c]": 0}
    spec = {"random": None, "residuals": "zero", "max_age": 100}
    problem, world = world_of(data, changes, spec=spec)
    rows, rng = problem.panel.rows[12], np.random.default_rng(0)
    lines = (problem.products.iloc[line[line >= 0]] for line in rows if line[0] >= 0)
    firms = [[(row.screen, 0, row.age) for row in line.itertuples()] for line in lines]
    histories = [realised_value(firms, rng, 25) for _ in range(2500)]
    values = firm_values(world, [Paths.of(12, 0, draw_seeds(rng, 1, 2000))], 25, "")[0]
    ours = values @ np.r_[1, THETA]
    error = np.hypot(np.std(histories) / 50, ours.std() / np.sqrt(len(ours)))
    assert ours.mean() == pytest.approx(np.mean(histories), abs=3 * error)
    assert (values.mean(axis=0)[2::2] * THETA[1::2])[[0, 2, 3]].min() > 6 * error
