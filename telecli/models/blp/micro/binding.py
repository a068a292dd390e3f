"""From `spec.micro` to surveys on the data's markets."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telecli.errors import InputError, suggestion
from telecli.models.blp import evidence
from telecli.models.blp.micro.cells import Offer, People, Question, Questionnaire, Statistic
from telecli.models.blp.micro.checks import check_survey
from telecli.models.blp.micro.expressions import (
    AGENT,
    INSIDE,
    SECOND,
    Variables,
    column_of,
    parse,
    subject_of,
)
from telecli.models.blp.micro.survey import Survey
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.spec import Spec
from telecli.resources import require_memory


def surveyed_columns(spec: Spec) -> tuple[list[str], list[str]]:
    """The columns that surveys read: of the products, and of the agents."""
    names = dict.fromkeys(
        name for text, key in _expressions(spec) for name in parse(text, key).variables
    )
    of_products = [column_of(name) for name in names if subject_of(name) != AGENT]
    of_agents = [column_of(name) for name in names if subject_of(name) == AGENT]
    return [name for name in of_products if name != INSIDE], of_agents


def _expressions(spec: Spec) -> Iterator[tuple[str, str]]:
    for name, survey in spec.micro.items():
        yield survey.sample, f"spec.micro.{name}.sample"
        for own, moment in survey.moments.items():
            for text in (moment.given, *_statistic(moment)[1]):
                yield text, f"spec.micro.{name}.moments.{own}"


def _statistic(moment: evidence.SurveyMoment) -> tuple[Statistic, list[str]]:
    if moment.covariance:
        return Statistic.COVARIANCE, moment.covariance
    if moment.correlation:
        return Statistic.CORRELATION, moment.correlation
    return Statistic.MEAN, [str(moment.mean)]


def bind_surveys(spec: Spec, demand: Demand, agents: pd.DataFrame | None) -> tuple[Survey, ...]:
    return tuple(_bind(name, survey, demand, agents) for name, survey in spec.micro.items())


def _bind(name: str, given: evidence.Survey, demand: Demand, agents: pd.DataFrame | None) -> Survey:
    key, variables = f"spec.micro.{name}", Variables(demand.products, agents)
    sample, questions = variables.bind(given.sample, f"{key}.sample"), []
    for own, moment in given.moments.items():
        (statistic, texts), place = _statistic(moment), f"{key}.moments.{own}"
        about = tuple(variables.bind(text, place) for text in texts)
        questions.append(Question(statistic, variables.bind(moment.given, place), about))
    second_choices = SECOND in map(subject_of, variables.columns)
    markets = _markets(given.markets, demand, f"{key}.markets")
    rows, offers = _offers(demand, markets, variables)
    survey = Survey(
        name,
        tuple(given.moments),
        np.array([moment.value for moment in given.moments.values()]),
        given.observations,
        Questionnaire(sample, tuple(questions), second_choices),
        rows,
        offers,
        _people(demand, markets, variables),
    )
    depth = len(demand.layout.names) + 6 * len(questions)
    require_memory(32.0 * survey.cells_per_agent * depth, "these pairs of choices", key)
    check_survey(survey)
    return survey


def _markets(labels: list[str] | None, demand: Demand, key: str) -> np.ndarray:
    for label in labels or ():
        if label not in demand.markets:
            cause = f"there is no market `{label}`. {suggestion(label, demand.markets)}"
            raise InputError(cause, key=key)
    return np.flatnonzero(pd.Index(demand.markets).isin(labels or demand.markets))


def _offers(demand: Demand, markets: np.ndarray, variables: Variables) -> tuple[np.ndarray, Offer]:
    present = demand.padding.mask[markets]
    width = present.sum(axis=1).max()
    present = present[:, :width]
    rows = demand.padding.pad(np.arange(len(demand.products)))[markets, :width]
    columns = {}
    for name, values in variables.columns.items():
        if subject_of(name) != AGENT:
            outside = np.full(len(markets), np.nan if name in variables.codes else 0.0)
            columns[name] = np.column_stack([outside, values[rows]])
    nests = np.where(present[..., None], demand.nests[rows], 0.0)
    return rows, Offer(present, demand.x2[rows], nests, columns)


def _people(demand: Demand, markets: np.ndarray, variables: Variables) -> People:
    agents = demand.agents
    columns = {
        name: values[agents.source[markets]]
        for name, values in variables.columns.items()
        if subject_of(name) == AGENT
    }
    return People(agents.weights[markets], agents.traits[markets], columns)
