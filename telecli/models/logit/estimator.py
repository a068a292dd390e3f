"""Maximum likelihood by Newton's method on centred and scaled regressors."""

from dataclasses import replace

import numpy as np

from telecli.engines import covariance as cov
from telecli.engines.blocks import from_blocks, in_blocks
from telecli.engines.runtime import block_size, to_device
from telecli.engines.search import Optimum, failure_text, newton
from telecli.errors import listing
from telecli.models.logit import economics
from telecli.models.logit.problem import Problem
from telecli.models.resampling import resampling_counts
from telecli.results import Fit

# At a true optimum the next Newton step is about 1e-4 standard errors. Where a coefficient
# diverges, the gradient vanishes too, but every step still moves utility by about 1.
DIVERGING_STEP = 0.05


class Likelihood:
    """The objective over whitened free parameters u: coefficients = anchor + basis u."""

    def __init__(self, problem: Problem, weights: np.ndarray, anchor: np.ndarray) -> None:
        self.problem, self.anchor, utility = problem, anchor, problem.utility
        x, z, to_user = _standardised(problem)
        self.origin = np.linalg.solve(to_user, anchor)
        self._directions = np.linalg.qr(np.linalg.inv(to_user)[:, problem.settings.free])[0]
        self.basis = to_user @ self._directions * problem.settings.free[:, None]
        order = [utility.base, *utility.others]
        chosen = np.argsort(order)[problem.choices.chosen]
        rows = (x, z[:, order], problem.choices.available[:, order], chosen)
        size = block_size(8 * (len(anchor) + z[0].size + len(order)), len(x))
        self._sample = to_device(economics.Sample(*(in_blocks(part, size) for part in rows)))  # type: ignore[arg-type]
        # With weights of mean 1, the tolerance means the same whatever their unit.
        self.weight_unit = problem.weights.mean()
        self.weights = weights / self.weight_unit
        self._blocked_weights = to_device(in_blocks(self.weights, size, fill=0))

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        at, directions = self.origin + self._directions @ u, self._directions
        terms = economics.negative_log_likelihood(at, self._sample, self._blocked_weights)
        value, gradient, hessian = map(np.asarray, terms)
        return float(value), gradient @ directions, directions.T @ hessian @ directions

    def scores(self, u: np.ndarray) -> np.ndarray:
        blocks = economics.scores(self.origin + self._directions @ u, self._sample)
        return from_blocks(blocks, len(self.weights)) @ self._directions


def _standardised(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and z of unit size, and the matrix that maps their coefficients to the user's."""
    x, z, terms = problem.x, problem.z - problem.z[:, :1], problem.utility.individual.names
    centre = (
        np.where(np.array(terms) == "const", 0.0, x.mean(axis=0)) * ("const" in terms)
        if terms
        else 0.0
    )
    x_scale, z_scale = (
        np.where((size := np.sqrt(np.mean(part**2, axis=0))) > 0, size, 1.0)
        for part in (x - centre, z.reshape(z.shape[0] * z.shape[1], z.shape[2]))
    )
    own = np.diag(1 / x_scale)
    own[:1] -= centre / x_scale
    to_user = np.diag(
        np.concatenate([np.zeros(len(problem.utility.others) * len(terms)), 1 / z_scale])
    )
    split = len(to_user) - len(z_scale)
    to_user[:split, :split] = np.kron(np.eye(len(problem.utility.others)), own)
    return (x - centre) / x_scale, z / z_scale, to_user


def estimate(problem: Problem) -> Fit:
    start = problem.settings.starting_from(np.zeros(len(problem.utility.names)))
    likelihood = Likelihood(problem, problem.weights, start)
    optimum = _search(likelihood)
    fit = _fit(likelihood, optimum.x, optimum.value, _failure(likelihood, optimum))
    return _with_errors(fit, likelihood, optimum) if fit.converged else fit


def evaluate(problem: Problem) -> Fit:
    likelihood = Likelihood(problem, problem.weights, problem.settings.to_evaluate())
    here = np.zeros(problem.settings.free.sum())
    fit = _fit(likelihood, here, likelihood(here)[0], "")
    return replace(fit, error_kind="none, as nothing was estimated")


def resample(problem: Problem, fit: Fit, rng: np.random.Generator) -> Fit:
    unit = np.arange(len(problem.x)) if problem.cluster is None else problem.cluster
    weights = problem.weights * resampling_counts(unit, rng)
    likelihood = Likelihood(problem, weights, fit.estimates)
    optimum = _search(likelihood)
    return _fit(likelihood, optimum.x, optimum.value, _failure(likelihood, optimum))


def bootstrap_method(problem: Problem) -> str:
    cluster = problem.config.spec.cluster
    return f"Resamples {f'clusters (`{cluster}`)' if cluster else 'occasions'} with replacement."


def _search(likelihood: Likelihood) -> Optimum:
    options = likelihood.problem.config.estimation
    start = np.zeros(likelihood.basis.shape[1])
    reach = max(10.0, *abs(likelihood.origin))
    return newton(
        likelihood,
        start,
        tolerance=options.tolerance,
        max_iterations=options.max_iterations,
        max_step=reach,
    )


def _fit(likelihood: Likelihood, u: np.ndarray, value: float, failure: str) -> Fit:
    names = likelihood.problem.utility.names
    return Fit(
        names=names,
        estimates=likelihood.anchor + likelihood.basis @ u,
        covariance=np.full((len(names), len(names)), np.nan),
        objective=-value * likelihood.weight_unit,
        n_obs=len(likelihood.weights),
        n_free=len(u),
        error_kind="none, as the search did not converge",
        failure=failure,
    )


def _failure(likelihood: Likelihood, optimum: Optimum) -> str:
    if not optimum.converged or not len(optimum.x):
        return failure_text(optimum)
    step = -cov.inverse_information(optimum.curvature) @ optimum.gradient
    if abs(step).max() < DIVERGING_STEP:
        return ""
    step = np.linalg.eigh(optimum.curvature)[1][:, 0] if np.isnan(step).any() else step
    problem = likelihood.problem
    spread = np.concatenate(
        [
            np.tile(problem.x.std(axis=0), len(problem.utility.others)),
            problem.z.std(axis=1).mean(axis=0),
        ]
    )
    pull = abs(likelihood.basis @ step) * np.where(spread > 0, spread, 1e-3)
    names = np.array(problem.utility.names)[pull > 0.2 * pull.max()]
    return (
        f"Separation: {listing(names)} predict(s) some choices perfectly, so the likelihood rises "
        "without end as they grow. Drop the term, merge its categories, or hold it in "
        "`estimation.fixed`."
    )


def _with_errors(fit: Fit, likelihood: Likelihood, optimum: Optimum) -> Fit:
    problem, weights = likelihood.problem, likelihood.weights
    spec = problem.config.spec
    kind = problem.config.estimation.covariance or (
        "robust" if spec.weight or spec.cluster else "hessian"
    )
    bread = cov.inverse_information(optimum.curvature)
    if kind == "hessian":
        covariance, label = bread / likelihood.weight_unit, "inverse Hessian"
    elif kind == "opg":
        scores = likelihood.scores(optimum.x) * np.sqrt(problem.weights)[:, None]
        covariance, label = cov.inverse_information(scores.T @ scores), "outer product of scores"
    else:
        units = len(weights) if problem.cluster is None else int(problem.cluster.max()) + 1
        scores = likelihood.scores(optimum.x) * weights[:, None]
        covariance = cov.sandwich(bread, scores, problem.cluster) * units / (units - 1)
        label = (
            f"clustered by {spec.cluster} ({units:,} clusters)"
            if spec.cluster
            else "robust (sandwich)"
        )
    free = problem.settings.free
    covariance = (likelihood.basis @ covariance @ likelihood.basis.T)[np.ix_(free, free)]
    return replace(fit, covariance=cov.with_fixed(covariance, free), error_kind=label)
