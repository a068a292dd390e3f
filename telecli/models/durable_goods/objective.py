"""The likelihood over the free scale-free parameters, its starting values and its search."""

import numpy as np

from telecli.checkpoints import resumable
from telecli.engines.blocks import in_blocks
from telecli.engines.covariance import central_differences
from telecli.engines.runtime import to_device
from telecli.engines.search import Optimum, bfgs
from telecli.engines.shards import jit_for_shards, map_on_cores, shard_count
from telecli.messages import Advance
from telecli.models.durable_goods import bundles, economics, likelihood
from telecli.models.durable_goods.likelihood import Listed
from telecli.models.durable_goods.problem import Problem

SERIES_LENGTHS = (96, 192, 384, 768, 1536)
_BUNDLES_PER_BLOCK = 4_096
ROUNDS = (15, 30, 60)  # BFGS steps before the curvature is renewed; the last repeats


def series_length(
    problem: Problem, reduced: np.ndarray, offer: economics.Offer, growth: float = 1.0
) -> int:
    """Enough terms to pass the series' mean by ten standard deviations; 0 if none would be."""
    with np.errstate(all="ignore"):
        index = economics.indices(reduced, problem.kinds.traits, offer, np)
        mean = growth * np.exp(economics.largest_exponent(index, offer, np)[0].max())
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
        self._held_reduced = problem.utility.reduced(held)
        log_usage = np.log(problem.households["usage"].to_numpy())
        sample = likelihood.Sample(problem.traits, problem.offer, log_usage, problem.answers)
        if drawn is None:
            kinds = problem.kinds.in_blocks(len(problem.phones)), problem.kinds.of_household
            sample = sample._replace(answers=bundles.padded(sample.answers))
            self._data = to_device((sample, *kinds))
        else:
            self._data = to_device(_shards(sample, drawn[0]))

    def reduced(self, v: np.ndarray) -> np.ndarray:
        reduced = self._held_reduced.copy()
        reduced[self.free] = v
        if self._held_quality.any():  # it is psi that is held, and beta psi moves with beta
            with np.errstate(all="ignore"):
                reduced[self._held_quality] *= np.exp(self._held_reduced[-1] - reduced[-1])
        return reduced

    def theta(self, v: np.ndarray) -> np.ndarray:
        theta = self.problem.utility.theta(self.reduced(v), self.held[-3])
        return np.where(self.free, theta, self.held)

    def stay_near(self, v: np.ndarray) -> None:
        """Reject points that need a far longer series than v, rather than compile for them."""
        needed = series_length(self.problem, self.reduced(v), self.problem.offer, growth=1.5)
        self._longest = needed or SERIES_LENGTHS[-1]

    def terms_and_scores(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self._rows(reduced := self.reduced(v))
        return rows[:, 0], self._free_scores(rows[:, 1:], reduced)

    def _rows(self, reduced: np.ndarray) -> np.ndarray:
        if self.drawn is not None:
            kernel = jit_for_shards(likelihood.sampled)
            parts = map_on_cores(lambda shard: kernel(reduced, *shard), self._data)
            rows = np.concatenate(parts)[: len(self.weights)]
            rows[:, 0] += self.drawn[1]
        elif (
            0 < (terms := series_length(self.problem, reduced, self.problem.offer)) <= self._longest
        ):
            rows = np.asarray(likelihood.exact(reduced, *self._data, terms=terms))
        else:
            rows = np.full((len(self.weights), 1 + len(reduced)), np.nan)
        return rows

    def _free_scores(self, scores: np.ndarray, reduced: np.ndarray) -> np.ndarray:
        scores = scores.copy()
        with np.errstate(all="ignore"):
            scores[..., -1] -= scores[..., self._held_quality] @ reduced[self._held_quality]
        return scores[..., self.free]

    def __call__(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        rows = self._rows(reduced := self.reduced(v))
        with np.errstate(all="ignore"):
            totals = -self.weights @ rows
        return totals[0], self._free_scores(totals[1:], reduced)

    def inverse_outer_product(self, v: np.ndarray) -> np.ndarray:
        """Kept finite where the scores are collinear. It only guides the search."""
        scores = self.terms_and_scores(v)[1] * np.sqrt(self.weights)[:, None]
        scores = np.where(abs(scores) < 1e100, scores, 0)
        size = np.linalg.norm(scores, axis=0)
        scores /= (size := np.where(size > 0, size, 1.0))
        return np.linalg.inv(scores.T @ scores + 1e-10 * np.eye(len(v))) / np.outer(size, size)

    def hessian(self, v: np.ndarray) -> np.ndarray:
        size = np.linalg.norm(self.terms_and_scores(v)[1], axis=0)
        return central_differences(lambda at: self(at)[1], v, 1e-3 / np.maximum(size, 1e-3))


def _shards(sample: likelihood.Sample, drawn: Listed) -> list[tuple[likelihood.Sample, Listed]]:
    """Equal runs of households, one for each thread to take."""
    size = -(-len(sample.log_usage) // shard_count(len(drawn.offset) // _BUNDLES_PER_BLOCK))
    columns = [in_blocks(column, size) for column in (sample.log_usage, *sample.traits)]
    lists = bundles.in_parts(sample.answers, size), bundles.in_parts(drawn, size)
    return [
        (likelihood.Sample(economics.Traits(*traits), sample.offer, log_usage, answers), listed)
        for answers, listed, log_usage, *traits in zip(*lists, *columns, strict=True)
    ]


def search(objective: Objective, start: np.ndarray, name: str, advance: Advance) -> Optimum:
    """BFGS from the outer product of the scores, which whitens the parameters."""
    options, evaluate = objective.problem.config.estimation, resumable(name, objective)
    v, iterations, rounds = start, 0, iter(ROUNDS)
    while True:
        objective.stay_near(v)
        optimum = bfgs(
            evaluate,
            v,
            objective.inverse_outer_product(v),
            tolerance=options.tolerance,
            max_iterations=min(next(rounds, ROUNDS[-1]), options.max_iterations - iterations),
        )
        v, iterations = optimum.x, iterations + optimum.iterations
        advance(optimum.iterations)
        # Only fresh curvature is trusted to say that the search is over, or stuck.
        if not optimum.iterations:
            return optimum._replace(iterations=iterations)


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
    rest = [*np.zeros(offer.valuation.shape[1] + 3), 1.0, np.log(sigma), np.log(k)]
    return np.concatenate([level, money, quality, rest])


def _regression(design: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    size = np.maximum(abs(design).max(axis=0), 1e-300)
    return np.linalg.lstsq(design / size, outcome, rcond=1e-9)[0] / size
