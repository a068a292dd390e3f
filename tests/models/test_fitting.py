"""The shared way to fit a likelihood, on models whose answers have closed forms."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from telecli import InputError
from telecli.engines.covariance import central_differences, hessian_by_differences
from telecli.messages import collect_warnings
from telecli.models.fitting.errors import ErrorKind, carried_back, covariance, flat_parameters
from telecli.models.fitting.fit import fitted, unfitted
from telecli.models.fitting.intervals import with_intervals
from telecli.models.fitting.maximise import (
    Round,
    Schedule,
    Stop,
    best_of,
    maximise,
    outer_product,
    warn_if_reached_once,
)
from telecli.models.fitting.space import Parameter, ParameterSpace, Transform, check_ranges

PARAMETERS = [
    Parameter("slope"),
    Parameter.positive("variance"),
    Parameter.correlation("rho"),
    Parameter("chance", 0.0, 1.0),
    Parameter("spread", 0.0, transform=Transform.SQUARE),
]


class End(NamedTuple):
    value: float
    converged: bool


def test_the_space_inverts_and_differentiates_its_map():
    values, free = np.array([-3.0, 2.0, 0.6, 0.3, 0.4]), np.array([True, True, True, False, True])
    space = ParameterSpace(PARAMETERS, values, free, np.diag([10.0, 1, 1, 1]))
    u = space.to_search(values)
    assert_allclose(u, [-30, np.log(2), np.arctanh(0.6), 0.16])
    assert space.unpack(space.from_search(u)) == pytest.approx(space.unpack(values))
    assert_allclose(space.jacobian(u), central_differences(space.from_search, u, 1e-6), atol=1e-8)
    assert list(space.free_names[space.on_bound(u * [1, 1, 9, 1])]) == ["rho"]


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("variance", 0, "above 0"), ("rho", -1, "strictly between"), ("chance", 1.1, "at most 1")],
)
def test_values_out_of_range_are_refused(name, value, words):
    check_ranges(PARAMETERS, {"chance": 1.0, "spread": 0.0}, "parameters")
    with pytest.raises(InputError, match=f"parameters.{name}.*{words}"):
        check_ranges(PARAMETERS, {name: value}, "parameters")


@pytest.mark.parametrize("stop", Stop)
def test_a_normal_sample_gets_its_textbook_estimates_and_errors(stop):
    y = np.random.default_rng(0).normal(3, 2, 500)
    parameters = [Parameter("mean"), Parameter.positive("variance")]
    space = ParameterSpace(parameters, np.array([0.0, 1.0]), np.ones(2, bool))

    def terms_and_scores(u):
        mean, variance = space.from_search(u)
        z = (y - mean) / variance
        terms = -(np.log(variance) + z * (y - mean)) / 2
        return terms, np.column_stack([z, (z**2 - 1 / variance) / 2]) @ space.jacobian(u)

    def objective(u):
        return tuple(-part.sum(axis=0) for part in terms_and_scores(u))

    def search(max_iterations):
        return maximise(
            objective,
            space.to_search(space.held),
            lambda u: outer_product(terms_and_scores(u)[1]),
            Schedule([Round(2), Round(50)], stop),
            tolerance=1e-12,
            max_iterations=max_iterations,
        )

    assert not search(3).converged
    optimum = search(200)
    assert optimum.converged
    assert_allclose(space.from_search(optimum.x), [y.mean(), y.var()], rtol=1e-6)
    hessian, scores = (
        hessian_by_differences(objective, optimum.x, 1e-5),
        terms_and_scores(optimum.x)[1],
    )
    expected = {
        ErrorKind.HESSIAN: [y.var(), 2 * y.var() ** 2],
        ErrorKind.SANDWICH: [y.var(), np.var((y - y.mean()) ** 2)],
    }
    for kind, variances in expected.items():
        ours = carried_back(covariance(kind, hessian, scores), space.jacobian(optimum.x))
        assert_allclose(np.diag(ours) * len(y), variances, rtol=1e-5)


def test_flat_parameters_are_named():
    information = np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 1]])
    assert flat_parameters(information, "abc") == ["b", "c"]
    assert flat_parameters(np.eye(3), "abc") == []


def test_the_best_converged_start_wins_and_doubts_are_told():
    ends = [End(5.0, True), End(np.nan, False), End(3.0, True), End(3.0 - 1e-9, True)]
    with collect_warnings() as warnings:
        assert best_of(ends) is ends[2]
        warn_if_reached_once(ends, ends[2])
        assert best_of([End(2.0, False), End(1.0, False)]).value == 1
        assert not warnings
        assert best_of([*ends, End(1.0, False)]) is ends[2]
        warn_if_reached_once(ends[:3], ends[2])
    assert ["did not converge" in warnings[0], "Only one of 3" in warnings[1]] == [True, True]


def test_intervals_stay_in_range_and_the_notes_say_how():
    names, estimates = [p.name for p in PARAMETERS], np.array([0.0, 1.0, 0.0, 0.9, 0.1])
    bare = unfitted(names, estimates, 0.0, n_obs=9, n_free=5)
    fit = with_intervals(fitted(bare, np.eye(5) * 0.36, ErrorKind.HESSIAN), PARAMETERS)
    half = 1.959964 * 0.6
    expected = [
        [-half, half],
        np.exp([-half, half]),
        np.tanh([-half, half]),
        [0, 1],
        [0, np.sqrt(0.01 + 0.2 * half)],
    ]
    assert_allclose(fit.table()[["ci_low", "ci_high"]], expected, rtol=1e-6)
    assert [name for name in names if f"`{name}`" in " ".join(fit.notes)] == names[1:]
    assert not with_intervals(bare, PARAMETERS).notes
