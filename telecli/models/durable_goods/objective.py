"""The likelihood over the free scale-free parameters, its starting values and its search."""

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.blocks import ceil_div, in_blocks
from telecli.engines.covariance import hessian_by_differences
from telecli.engines.runtime import to_device
from telecli.engines.search import Optimum
from telecli.engines.shards import jit_for_shards, map_on_cores, shard_count
from telecli.messages import Advance
from telecli.models.durable_goods import bundles, economics, likelihood
from telecli.models.durable_goods.likelihood import Listed
from telecli.models.durable_goods.problem import Problem
from telecli.models.fitting.maximise import Round, Schedule, Stop, maximise, outer_product
from telecli.models.fitting.space import Parameter, ParameterSpace

SERIES_LENGTHS = (96, 192, 384, 768, 1536)
_BUNDLES_PER_BLOCK = 4_096
# Only fresh curvature is trusted to say that the search is over, or stuck.
SCHEDULE = Schedule([Round(n, ridge=0.0, relative_ridge=1e-10) for n in (15, 30, 60)], Stop.NO_STEP)


def series_length(
    problem: Problem, reduced: np.ndarray, offer: economics.Offer, growth: float = 1.0
) -> int:
    """Enough terms to pass the series' mean by ten standard deviations; 0 if none would be."""
    with np.errstate(all="ignore"):
        index = economics.indices(reduced, problem.kinds.traits, offer, np)
        log_largest, _ = economics.largest_exponent(index, offer, np)
        mean = growth * np.exp(log_largest.max())
    return next((n for n in SERIES_LENGTHS if mean + 10 * np.sqrt(mean) < n), 0)


class Objective:
    """Minus the log-likelihood over v, the free entries of `reduced`; the rest are as in `held`.

    With `drawn` bundles, and the corrections of the answers, it is the sampled likelihood.
    """

    def __init__(
        self,
        problem: Problem,
        held: np.ndarray,
        weights: np.ndarray,
        drawn: tuple[Listed, np.ndarray] | None = None,
    ) -> None:
        self.problem, self.held, self.weights, self.drawn = problem, held, weights, drawn
        self.free, self._longest = problem.settings.free, SERIES_LENGTHS[-1]
        self._held_quality = problem.utility.block("quality") & ~self.free
        self._log_k = problem.utility.position("beta")
        unbounded = [Parameter(name) for name in problem.utility.names]
        self.space = ParameterSpace(unbounded, problem.utility.reduced(held), self.free)
        log_usage = np.log(problem.households["usage"].to_numpy())
        sample = likelihood.Sample(problem.traits, problem.offer, log_usage, problem.answers)
        if drawn is None:
            kinds = problem.kinds.in_blocks(len(problem.phones)), problem.kinds.of_household
            sample = sample._replace(answers=bundles.padded(sample.answers))
            self._data = to_device((sample, *kinds))
        else:
            listed, _ = drawn
            self._data = to_device(_shards(sample, listed))

    def reduced(self, v: np.ndarray) -> np.ndarray:
        reduced = self.space.from_search(v)
        if self._held_quality.any():  # it is psi that is held, and beta psi moves with beta
            with np.errstate(all="ignore"):
                beta_ratio = np.exp((self.space.held - reduced)[self._log_k])
                reduced[self._held_quality] *= beta_ratio
        return reduced

    def theta(self, v: np.ndarray) -> np.ndarray:
        utility = self.problem.utility
        theta = utility.theta(self.reduced(v), mu=self.held[utility.position("mu")])
        return np.where(self.free, theta, self.held)

    def stay_near(self, v: np.ndarray) -> None:
        """Reject points that need a far longer series than v, rather than compile for them."""
        needed = series_length(self.problem, self.reduced(v), self.problem.offer, growth=1.5)
        self._longest = needed or SERIES_LENGTHS[-1]

    def terms_and_scores(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reduced = self.reduced(v)
        rows = self._rows(reduced)
        return rows[:, 0], self._free_scores(rows[:, 1:], reduced)

    def _rows(self, reduced: np.ndarray) -> np.ndarray:
        """(N, 1 + P): each household's log-likelihood, then its scores by `reduced`."""
        if self.drawn is not None:
            _, correction = self.drawn
            kernel = jit_for_shards(likelihood.sampled)
            parts = map_on_cores(lambda shard: kernel(reduced, *shard), self._data)
            rows = np.concatenate(parts)[: len(self.weights)]
            rows[:, 0] += correction
            return rows
        terms = series_length(self.problem, reduced, self.problem.offer)
        if 0 < terms <= self._longest:
            return np.asarray(likelihood.exact(reduced, *self._data, terms=terms))
        return np.full((len(self.weights), 1 + len(reduced)), np.nan)

    def _free_scores(self, scores: np.ndarray, reduced: np.ndarray) -> np.ndarray:
        scores, held = scores.copy(), self._held_quality
        with np.errstate(all="ignore"):
            scores[..., self._log_k] -= scores[..., held] @ reduced[held]
        return scores[..., self.free]

    def __call__(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        reduced = self.reduced(v)
        rows = self._rows(reduced)
        with np.errstate(all="ignore"):
            totals = -self.weights @ rows
        return totals[0], self._free_scores(totals[1:], reduced)

    def outer_product(self, v: np.ndarray) -> np.ndarray:
        """Without the scores that overflow. It only guides the search."""
        _, scores = self.terms_and_scores(v)
        return outer_product(np.where(abs(scores) < 1e100, scores, 0), self.weights)

    def hessian(self, v: np.ndarray) -> np.ndarray:
        _, scores = self.terms_and_scores(v)
        steps = 1e-3 / np.maximum(np.linalg.norm(scores, axis=0), 1e-3)
        return hessian_by_differences(self, v, steps)


def _shards(sample: likelihood.Sample, drawn: Listed) -> list[tuple[likelihood.Sample, Listed]]:
    """Equal runs of households, one for each thread to take."""
    size = ceil_div(len(sample.log_usage), shard_count(len(drawn.offset) // _BUNDLES_PER_BLOCK))
    columns = [in_blocks(column, size) for column in (sample.log_usage, *sample.traits)]
    lists = bundles.in_parts(sample.answers, size), bundles.in_parts(drawn, size)
    return [
        (likelihood.Sample(economics.Traits(*traits), sample.offer, log_usage, answers), listed)
        for answers, listed, log_usage, *traits in zip(*lists, *columns, strict=True)
    ]


def search(objective: Objective, start: np.ndarray, name: str, advance: Advance) -> Optimum:
    """The outer product of the scores whitens the parameters, whose sizes differ a millionfold."""

    def begin_round(v: np.ndarray) -> np.ndarray:
        objective.stay_near(v)
        return objective.outer_product(v)

    options = objective.problem.config.estimation
    return maximise(
        resumable(name, objective),
        start,
        begin_round,
        SCHEDULE,
        tolerance=options.tolerance,
        max_iterations=options.max_iterations,
        advance=advance,
    )


def default_start(problem: Problem, usage_weight: float = 1.0) -> np.ndarray:
    """`reduced` from a regression of log usage. The mean price and mean usage each weigh 1."""
    traits, offer, answers = problem.traits, problem.offer, problem.answers
    usage = problem.households["usage"].to_numpy()
    with_nil = np.pad(offer.quality, [(0, 1), (0, 0)])
    attributes = np.zeros((len(usage), with_nil.shape[1]))
    np.add.at(attributes, answers.household, with_nil[answers.first] + with_nil[answers.second])
    design = np.hstack([traits.usage, attributes / np.bincount(answers.household)[:, None]])
    slopes, k = _regression(design, np.log(usage)), usage_weight / usage.mean()
    sigma = max(np.std(np.log(usage) - design @ slopes), 0.01)
    money = _regression(traits.income, np.full(len(usage), 1 / offer.price.mean()))
    level, quality = np.split(slopes, [traits.usage.shape[1]])
    level = level + _regression(traits.usage, traits.income @ money * offer.call_price / k)
    start = economics.Reduced(
        usage=level,
        income=money,
        quality=quality,
        valuation=np.zeros(offer.valuation.shape[1]),
        rho1=0.0,
        rho2=0.0,
        rho3=0.0,
        mu=1.0,
        log_sigma=np.log(sigma),
        log_k=np.log(k),
    )
    return np.hstack(start)


def _regression(design: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    size = np.maximum(abs(design).max(axis=0), 1e-300)
    return np.linalg.lstsq(design / size, outcome, rcond=1e-9)[0] / size
