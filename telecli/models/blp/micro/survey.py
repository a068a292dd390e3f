"""A survey bound to the data: the moments that the model predicts, and their covariance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from telecli.engines.blocks import ceil_div, in_blocks
from telecli.engines.runtime import block_size, current_platform, to_device
from telecli.engines.shards import jit_for_shards, map_on_cores
from telecli.models.blp.economics import Nonlinear
from telecli.models.blp.micro import cells
from telecli.models.blp.micro.cells import Offer, People, Questionnaire
from telecli.models.blp.micro.kernel import survey_totals

_CELLS_PER_PART = 150_000  # enough work to be worth a thread
_MOST_PARTS = 16
_CELLS_IN_NUMPY = 2**16
_COMPLEX_STEP = 1e-100


class Piece(NamedTuple):
    """Some agents of one market."""

    market: int  # among the survey's
    offer: Offer
    people: People


@dataclass(frozen=True)
class Survey:
    name: str
    moment_names: tuple[str, ...]
    values: np.ndarray
    observations: int
    form: Questionnaire
    rows: np.ndarray  # (T, J): the products of the survey's markets
    offers: Offer  # these lead with T too
    people: People

    @property
    def cells_per_agent(self) -> int:
        choices = 1 + self.rows.shape[1]
        return choices**2 if self.form.second_choices else choices

    def totals(
        self, nonlinear: Nonlinear, delta: np.ndarray, jacobian: np.ndarray
    ) -> list[np.ndarray]:
        """As `survey_totals` gives them, from mean utilities with a row per product."""
        kernel = jit_for_shards(survey_totals, ("form",))

        def on_part(part: tuple[np.ndarray, Offer, People]) -> list[np.ndarray]:
            rows, offers, people = part
            found = kernel(self.form, nonlinear, offers, people, delta[rows], jacobian[rows])
            return jax.device_get(found)

        by_part = map_on_cores(on_part, self.parts)
        return [np.sum(totals, axis=0) for totals in zip(*by_part, strict=True)]

    def covariance(
        self, nonlinear: Nonlinear, delta: np.ndarray, totals: Sequence[np.ndarray]
    ) -> np.ndarray:
        """V = E[psi psi'] / observations, under the model's masses."""

        def on_piece(piece: Piece) -> tuple[float, np.ndarray]:
            own_delta = delta[self.rows[piece.market]]
            mass = cells.cell_masses(self.form, nonlinear, piece.offer, piece.people, own_delta)
            return self.influence_products(piece, mass, totals)

        masses, products = zip(*map_on_cores(on_piece, list(self.pieces())), strict=True)
        return sum(masses) * np.sum(products, axis=0) / self.observations

    def influence_products(
        self, piece: Piece, mass: Any, totals: Sequence[np.ndarray]
    ) -> tuple[float, np.ndarray]:
        """The mass that is asked, and the sum over it of the influences' outer product."""
        sample, answers = cells.answers(self.form, piece.offer, piece.people)
        asked = (mass * sample).ravel()
        influences = np.empty((len(answers), len(asked)))
        for n, question in enumerate(self.form.questions):
            influences[n] = cells.influence_of(question.statistic, totals[n], answers[n]).ravel()
        return asked.sum(), (influences * asked) @ influences.T

    def pieces(self) -> Iterator[Piece]:
        size = max(1, _CELLS_IN_NUMPY // self.cells_per_agent)
        n_markets, n_agents = self.people.weights.shape
        for market in range(n_markets):
            offer = _taken(self.offers, market)
            for first in range(0, n_agents, size):
                people = _taken(self.people, (market, slice(first, first + size)))
                yield Piece(market, offer, people)

    @cached_property
    def parts(self) -> list[tuple[np.ndarray, Offer, People]]:
        """The markets in equal parts on the device, with each market's agents in equal chunks."""
        n_markets, n_agents = self.people.weights.shape
        n_parts = 1
        if current_platform() == "cpu":
            work = n_markets * n_agents * self.cells_per_agent
            n_parts = min(_MOST_PARTS, max(1, work // _CELLS_PER_PART))
        markets = in_blocks(np.arange(n_markets), ceil_div(n_markets, n_parts), fill=-1)
        chunk = block_size(8 * self.cells_per_agent, n_agents)
        agents = in_blocks(np.arange(n_agents), chunk, fill=-1)
        parts = []
        for own in markets:  # padding repeats the last market or agent, with no weight
            at = own[:, None, None], agents
            people = _taken(self.people, at)
            real = (own[:, None, None] >= 0) & (agents >= 0)
            people = people._replace(weights=np.where(real, people.weights, 0.0))
            parts.append((self.rows[own], to_device(_taken(self.offers, own)), to_device(people)))
        return parts


def _taken(arrays: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: array[index], arrays)


class Prediction(NamedTuple):
    """The M moments of all surveys, in order."""

    values: np.ndarray  # (M,)
    jacobian: np.ndarray  # (M, theta), with delta moving too
    totals: list[list[np.ndarray]]  # by survey and question


def predict(
    surveys: Sequence[Survey], nonlinear: Nonlinear, delta: np.ndarray, jacobian: np.ndarray
) -> Prediction:
    values, slopes, all_totals = [], [], []
    for survey in surveys:
        found = survey.totals(nonlinear, delta, jacobian)
        all_totals.append([totals[:, 0] for totals in found])
        for question, totals in zip(survey.form.questions, found, strict=True):
            moved = totals[:, :1] + 1j * _COMPLEX_STEP * totals[:, 1:]
            with np.errstate(all="ignore"):  # a group that no one is left in rejects the step
                values.append(cells.statistic_of(question.statistic, totals[:, 0]))
                slopes.append(cells.statistic_of(question.statistic, moved).imag / _COMPLEX_STEP)
    shape = len(values), len(nonlinear.theta)
    return Prediction(np.array(values), np.reshape(slopes, shape), all_totals)


def sampling_covariance(
    surveys: Sequence[Survey], nonlinear: Nonlinear, delta: np.ndarray, prediction: Prediction
) -> np.ndarray:
    """(M, M). Surveys are independent of each other."""
    size = len(prediction.values)
    covariance, first = np.zeros((size, size)), 0
    for survey, totals in zip(surveys, prediction.totals, strict=True):
        own = slice(first, first + len(totals))
        covariance[own, own] = survey.covariance(nonlinear, delta, totals)
        first = own.stop
    return covariance


def observed_values(surveys: Sequence[Survey]) -> np.ndarray:
    return np.array([value for survey in surveys for value in survey.values], float)
