"""What was chosen or ranked, checked against what was on offer."""

from dataclasses import replace

import numpy as np

from telecli.models.choice_data.choices import NO_STAGE, Choices
from telecli.models.choice_data.request import OUTSIDE_ADVICE, Request

_UNAVAILABLE = "the chosen alternative is marked unavailable. Correct one or the other."


def unanswered(request: Request, choices: Choices, marks: np.ndarray) -> np.ndarray:
    """(J, N): the cells that leave an occasion's outcome unknown."""
    has_row = choices.rows > 0
    if not request.spec.is_ranked:
        return np.isnan(marks) & choices.available & has_row
    if choices.outside is not None:  # ranking nothing is to buy nothing
        return np.zeros(marks.shape, bool)
    return np.isnan(marks).all(axis=0) & has_row


def with_outcomes(request: Request, choices: Choices, marks: np.ndarray | None) -> Choices:
    """`marks` are ranks, or 1 for the chosen alternative; None if `chosen` is already set."""
    if marks is not None:
        choices = (_ranked if request.spec.is_ranked else _picked)(request, choices, marks)
    occasions = np.arange(len(choices.chosen))
    refused = np.zeros(choices.available.shape, bool) if marks is None else marks >= 1
    refused[choices.chosen, occasions] = True
    rows = np.where(choices.rows > 0, choices.rows, choices.rows.max(axis=0))
    request.reject(rows[refused & ~choices.available], _UNAVAILABLE, _column(request))
    request.inputs.check()
    return choices


def _column(request: Request) -> str | None:
    return request.spec.choice if request.table.has(request.spec.choice) else None


def _reject_occasions(request: Request, choices: Choices, wrong: np.ndarray, cause: str) -> None:
    rows = choices.rows[:, wrong]
    request.reject(rows[rows > 0], cause, _column(request))


def _picked(request: Request, choices: Choices, marks: np.ndarray) -> Choices:
    picked = marks == 1
    cause = "an occasion needs one chosen row, and these rows' occasions have none or several."
    if choices.outside is not None:  # it needs no row, but one that says 0 is believed
        picked[choices.outside] |= ~picked.any(axis=0) & (choices.rows[choices.outside] == 0)
    elif not picked.any(axis=0).all():
        cause += f" If what they took {OUTSIDE_ADVICE}."
    _reject_occasions(request, choices, picked.sum(axis=0) != 1, cause)
    request.inputs.check()
    return replace(choices, chosen=picked.argmax(axis=0))


def _ranked(request: Request, choices: Choices, ranks: np.ndarray) -> Choices:
    """A ranking is a choice of the best, then of the best among the rest, and so on."""
    if choices.outside is not None:
        ranks = ranks.copy()
        ranks[choices.outside, np.isnan(ranks).all(axis=0)] = 1
    order = np.argsort(ranks, axis=0)  # blanks come last
    ordered = np.take_along_axis(ranks, order, axis=0)
    cause = "two alternatives have the same rank. Break the tie, or blank both if they come last."
    _reject_occasions(request, choices, (np.diff(ordered, axis=0) == 0).any(axis=0), cause)
    n_ranked, n_offered = (~np.isnan(ranks)).sum(axis=0), choices.available.sum(axis=0)
    n_left_out = len(request.table.raw.cells) - len(request.table.cells) if request.spec.long else 0
    if not n_left_out:
        skips = np.nanmax(ranks, axis=0) > n_ranked + (len(ranks) - n_offered)
        cause = (
            "the ranks skip a number while some alternatives have none. Blanks count as worse than "
            "every rank, which these seem not to be. Keep only the ranks that run on from 1."
        )
        _reject_occasions(request, choices, skips & (n_ranked < n_offered), cause)
    request.inputs.check()
    stages = np.maximum(np.minimum(n_ranked, n_offered - 1), 1)  # the last one left is no choice
    taken = np.arange(stages.max())[:, None] < stages
    return replace(
        choices, chosen=order[0], ranking=np.where(taken, order[: stages.max()], NO_STAGE)
    )
