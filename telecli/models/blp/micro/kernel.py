"""The jitted sums behind a survey's moments, with their derivatives."""

from functools import partial
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from telecli.models.blp.economics import Nonlinear
from telecli.models.blp.micro import cells
from telecli.models.blp.micro.cells import Offer, People, Questionnaire
from telecli.models.blp.micro.expressions import Numeric


class _Market(NamedTuple):
    nonlinear: Nonlinear
    offer: Offer
    delta: Array  # (J,)
    jacobian: Array  # (J, theta)


def survey_totals(
    form: Questionnaire,
    nonlinear: Nonlinear,
    offers: Offer,
    people: People,
    delta: Array,
    jacobian: Array,
) -> list[Array]:
    """For each question, the sums of mass * sample * summand over all cells, (summands, 1 + theta).

    The first column holds the sums and the others their derivatives, in which delta (T, J) moves
    with theta at `jacobian` (T, J, theta). `offers` lead with T markets, and `people` with
    (T, chunks), so that few cells are in memory at once.
    """

    def in_market(arrays: tuple[Offer, People, Array, Array]) -> list[Array]:
        offer, chunks, own_delta, by_theta = arrays
        market = _Market(nonlinear, offer, own_delta, by_theta)
        by_chunk = jax.lax.map(partial(_chunk_totals, form, market), chunks)
        return [totals.sum(axis=0) for totals in by_chunk]

    by_market = jax.lax.map(in_market, (offers, people, delta, jacobian))
    return [totals.sum(axis=0) for totals in by_market]


def _chunk_totals(form: Questionnaire, market: _Market, people: People) -> list[Array]:
    plain = not form.second_choices and not market.offer.nests.shape[1]
    if plain and form.separable:
        totals = _in_closed_form(form, market, people)
    else:
        totals = _differentiated(form, market, people)
    counts = [cells.SUMMANDS[question.statistic] for question in form.questions]
    return jnp.split(totals, list(accumulate(counts[:-1])))


def _stacked(form: Questionnaire, sample: Array, answers: list[cells.Answers]) -> Array:
    """(Q, cells): every question's summands, times the chance of being asked."""
    pairs = zip(form.questions, answers, strict=True)
    summands = [
        one for question, answer in pairs for one in cells.summands(question.statistic, answer)
    ]
    return jnp.stack([(sample * summand).ravel() for summand in summands])


def _differentiated(form: Questionnaire, market: _Market, people: People) -> Array:
    def masses(move: Array) -> tuple[Array, Array]:
        nonlinear, delta = market.nonlinear.moved(move), market.delta + market.jacobian @ move
        mass = cells.cell_masses(form, nonlinear, market.offer, people, delta, jnp).ravel()
        return mass, mass

    slopes, mass = jax.jacfwd(masses, has_aux=True)(jnp.zeros_like(market.nonlinear.theta))
    summands = _stacked(form, *cells.answers(form, market.offer, people, jnp))
    return jnp.column_stack([summands @ mass, summands @ slopes])


def _in_closed_form(form: Questionnaire, market: _Market, people: People) -> Array:
    """For first choices without nests, when each summand is a_i b_j. Matrix products then suffice:

    total = sum_ij w_i a_i b_j P_ij,   dP_ij = P_ij (du_ij - sum_k P_ik du_ik),
    du_ij = d delta_j + d tastes_i . x_j
    """
    nonlinear, offer = market.nonlinear, market.offer
    a = _stacked(form, *_factors(form, people.columns, len(people.weights))) * people.weights
    b = _stacked(form, *_factors(form, offer.columns, 1 + len(offer.present), constants=False))
    unweighted = people._replace(weights=jnp.ones_like(people.weights))
    chosen = cells.cell_masses(form, nonlinear, offer, unweighted, market.delta, jnp)
    # The outside good's utility never moves.
    x, by_theta = (jnp.pad(rows, ((1, 0), (0, 0))) for rows in (offer.x, market.jacobian))
    traits = nonlinear.taste_slopes(people.traits, jnp)
    mean_move = chosen @ by_theta + traits * (chosen @ x @ nonlinear.selector.T)  # (I, P)
    by_agent = a * (b @ chosen.T)  # (Q, I)
    of_terms = jnp.einsum("ij,jqk->iqk", chosen, b.T[..., None] * x[:, None])
    through_delta = (b * (a @ chosen)) @ by_theta
    through_tastes = (a.T[..., None] * (of_terms @ nonlinear.selector.T) * traits[:, None]).sum(0)
    slopes = through_delta + through_tastes - by_agent @ mean_move
    return jnp.column_stack([by_agent.sum(axis=1), slopes])


def _factors(
    form: Questionnaire, columns: dict[str, Array], size: int, *, constants: bool = True
) -> tuple[Array, list[cells.Answers]]:
    """The expressions that are about these columns, with 1 in place of the others."""

    def factor(numeric: Numeric) -> Array:
        variables = numeric.expression.variables
        if not (variables[0] in columns if variables else constants):
            return jnp.ones(size)
        values = jnp.broadcast_to(numeric.on(columns, jnp), size)
        return jnp.where(jnp.isfinite(values), values, 0.0)  # undefined only where no one counts

    answers = [cells.Answers(factor(q.given), tuple(map(factor, q.about))) for q in form.questions]
    return factor(form.sample), answers
