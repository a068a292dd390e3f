from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from telecli.engines.covariance import central_differences
from telecli.models.durable_goods import bundles, economics, likelihood
from telecli.models.durable_goods.estimator import _drawn
from telecli.models.durable_goods.objective import Objective, series_length
from tests.models.durable_goods.printers import TRUTH, config, enumeration, run, tables
from tests.support import assert_lowers_for_cuda, problem_of

DATA = tables(200)


def enumerated(parameters):
    households, phones = DATA.values()
    model = enumeration(households, phones, parameters)
    ids, groups = np.append(phones.phone, ""), np.append(phones.group.replace("", "none"), "")

    def fits(label, side):
        return (ids[side] == label) | (groups[side] == label)

    answers = [
        (fits(a, model.first) & fits(b, model.second))
        | (fits(b, model.first) & fits(a, model.second))
        for a, b in zip(households.phone1, households.phone2, strict=True)
    ]
    return model.log_likelihood(households.usage, answers)


@pytest.mark.parametrize(
    "changes", [{}, {"quality.speed": -0.004, "mu": 0.6}, {"usage.const": 7.5, "sigma": 2}]
)
def test_series_equals_enumeration(changes):
    result = run(DATA, command="evaluate", parameters=TRUTH | changes)
    assert result.objective == pytest.approx(enumerated(TRUTH | changes), abs=1e-8)


def test_a_large_utility_of_usage_lengthens_the_series():
    problem = problem_of(config(), **DATA)
    reduced = problem.utility.reduced(np.array([*(TRUTH | {"usage.const": 7.5}).values()]))
    assert series_length(problem, reduced, problem.offer) > 96


def test_the_scale_changes_nothing():
    scaled = {
        k: v / 3 for k, v in TRUTH.items() if k.startswith(("income", "quality", "valuation"))
    }
    scaled = TRUTH | scaled | {"mu": 3.0, "beta": 360.0}
    first, second = (run(DATA, command="evaluate", parameters=p) for p in (TRUTH, scaled))
    assert second.objective == pytest.approx(first.objective, abs=1e-8)
    assert_allclose(second.tables["products"]["markup"], first.tables["products"]["markup"], 1e-9)


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_scores_match_differences(method):
    settings = config(estimation={"method": method, "fixed": {"quality.speed": 0.003}})
    problem, theta = problem_of(settings, **DATA), np.array([*TRUTH.values()])
    objective = Objective(problem, theta, np.ones(200), _drawn(problem, 0, None))
    v = problem.utility.reduced(theta)[objective.free] * 1.05
    slopes = central_differences(lambda at: objective.terms_and_scores(at)[0], v, 1e-5 * abs(v))
    assert_allclose(objective.terms_and_scores(v)[1], slopes, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("classes", [np.arange(9), np.array([0, 0, 1, 2, 0, 1, 2, 3, 4])])
def test_correction_is_bayes_rule_over_every_possible_draw(classes):
    """Three phones make nine bundles; the second partition puts the first two in one group."""
    rng = np.random.default_rng(0)
    truth, pi = rng.dirichlet(np.ones(9), 2)
    joint, claimed = {}, {}
    for chosen, drawn in product(range(9), product(range(9), repeat=3)):
        key = tuple(sorted(classes[[chosen, *drawn]]))
        joint.setdefault(key, np.zeros(9))[chosen] += truth[chosen] * pi[list(drawn)].prod()
        members, offset = bundles.corrected_set(classes, pi, chosen, np.array(drawn))
        claimed[key] = np.bincount(members, truth[members] * np.exp(offset), 9)
    for key, chances in joint.items():
        assert_allclose(claimed[key] / claimed[key].sum(), chances / chances.sum(), atol=1e-12)


def test_shards_of_households_give_the_whole_samples_terms_and_scores(monkeypatch):
    problem = problem_of(config() | {"parameters": TRUTH}, **DATA)
    theta, (first, second) = problem.settings.to_evaluate(), bundles.every_bundle(14)
    pairs = [np.array([first, second])[:, n % 7 :] for n in range(200)]
    arguments = problem, theta, np.ones(200), (bundles.joined(pairs), np.zeros(200))
    v, whole = problem.utility.reduced(theta)[problem.settings.free], Objective(*arguments)
    monkeypatch.setattr("telecli.models.durable_goods.objective.shard_count", lambda _: 16)
    for cut, uncut in zip(
        Objective(*arguments).terms_and_scores(v), whole.terms_and_scores(v), strict=True
    ):
        assert np.isfinite(uncut).all()
        assert_allclose(cut, uncut, rtol=1e-10, atol=1e-12)


def test_kernels_lower_for_cuda():
    problem = problem_of(config(), **DATA)
    reduced, kinds, ones = np.zeros(len(TRUTH)), problem.kinds.in_blocks(14), np.ones(200)
    sample = likelihood.Sample(problem.traits, problem.offer, ones, problem.answers)
    exact = partial(likelihood.exact, terms=96)
    assert_lowers_for_cuda(exact, reduced, sample, kinds, problem.kinds.of_household)
    assert_lowers_for_cuda(likelihood.sampled, reduced, sample, problem.answers)
    assert_lowers_for_cuda(partial(economics.holdings, terms=96), reduced, kinds, problem.offer)
    assert_lowers_for_cuda(economics.pair_sums, reduced, problem.traits, problem.offer, ones, ones)
