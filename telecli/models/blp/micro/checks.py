"""What can be wrong with a survey at any parameters. Every cell counts once here."""

from collections.abc import Sequence

import numpy as np

from telecli.errors import InputError, listing
from telecli.models.blp.micro import cells
from telecli.models.blp.micro.cells import Statistic
from telecli.models.blp.micro.survey import Piece, Survey

_NO_VARIATION = 1e-12  # of a range, relative to its end
_DEPENDENT = 1e-11  # the smallest eigenvalue of the moments' correlation matrix
_OUTSIDE_IS_ZERO = "The outside good's numbers are 0; `given: first.inside` leaves it out."


def check_survey(survey: Survey) -> None:
    pieces, key = list(survey.pieces()), f"spec.micro.{survey.name}"
    totals = _checked_totals(survey, pieces)
    products = sum(survey.influence_products(piece, 1.0, totals)[1] for piece in pieces)
    spread = np.sqrt(np.diag(products))
    correlations = products / np.outer(spread, spread)
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    if eigenvalues[0] < _DEPENDENT:
        involved = np.flatnonzero(abs(eigenvectors[:, 0]) > 1e-4)
        names = listing(survey.moment_names[n] for n in involved)
        raise InputError(
            f"one of the moments {names} follows from the others, as with shares that sum to 1, "
            "so their covariance is singular. Remove one; nothing is lost.",
            key=f"{key}.moments",
        )


def _checked_totals(survey: Survey, pieces: Sequence[Piece]) -> list[np.ndarray]:
    form = survey.form
    summaries, anyone = [_Summary(question) for question in form.questions], False
    for piece in pieces:
        with np.errstate(all="ignore"):
            sample, answers = cells.answers(form, piece.offer, piece.people)
        _require_weights(sample, "sample", form.sample.key)
        anyone |= bool(sample.any())
        for summary, answer in zip(summaries, answers, strict=True):
            summary.add(sample, answer)
    if not anyone:
        cause = "`sample` is 0 for everyone in the survey's markets, so no one is asked."
        raise InputError(cause, key=form.sample.key)
    for summary, value in zip(summaries, survey.values, strict=True):
        summary.check(value)
    return [summary.totals for summary in summaries]


def _require_weights(weights: np.ndarray, name: str, key: str) -> None:
    if not np.isfinite(weights).all():
        cause = f"`{name}` is undefined for some choice. The outside good's numbers are 0."
        raise InputError(cause, key=key)
    if weights.min() < 0:
        cause = f"`{name}` is negative for some choice, but it is a weight. Write a comparison."
        raise InputError(cause, key=key)


class _Summary:
    """The sums and the range of one question's answers, within its group."""

    def __init__(self, question: cells.Question) -> None:
        self.question, self.key = question, question.given.key
        self.totals = np.zeros(1)
        self.lowest = np.full(len(question.about), np.inf)
        self.highest = np.full(len(question.about), -np.inf)

    def add(self, sample: np.ndarray, answer: cells.Answers) -> None:
        _require_weights(answer.given, "given", self.key)
        if not (in_group := answer.given != 0).any():
            return
        about = np.array([values[in_group] for values in answer.about])
        if not np.isfinite(about).all():
            cause = f"the expression is undefined for some choice. {_OUTSIDE_IS_ZERO}"
            raise InputError(cause, key=self.key)
        members = cells.Answers(answer.given[in_group], tuple(about))
        summands = np.array(cells.summands(self.question.statistic, members))
        self.totals = self.totals + summands @ sample[in_group]
        self.lowest = np.minimum(self.lowest, about.min(axis=1))
        self.highest = np.maximum(self.highest, about.max(axis=1))

    def check(self, value: float) -> None:
        if not self.totals.any():
            cause = "the group is empty: no one who is asked meets `given`."
            raise InputError(cause, key=self.key)
        if (self.highest - self.lowest <= _NO_VARIATION * abs(self.highest)).any():
            cause = "everyone in the group gives the same answer, so it says nothing. Remove it."
            raise InputError(cause, key=self.key)
        low, high = self.lowest[0], self.highest[0]
        if self.question.statistic is Statistic.MEAN and not low <= value <= high:
            raise InputError(
                f"the answers run from {low:.4g} to {high:.4g}, so no parameters give a mean of "
                f"{value:g}. Give it in the tables' units, and a share as a fraction.",
                key=f"{self.key}.value",
            )
