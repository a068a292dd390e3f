"""Whether the data and settings can identify the game, judged before anything is fitted."""

from telecli.data.inputs import Inputs
from telecli.messages import warn
from telecli.models.dynamic_oligopoly.costs import COSTS, MEAN_OF, SD_OF
from telecli.models.dynamic_oligopoly.events import (
    AT_OBSERVED_RATES,
    Count,
    count_events,
    warn_of_few_events,
)
from telecli.models.dynamic_oligopoly.problem import Problem
from telecli.models.dynamic_oligopoly.terms import INTERCEPT, LISTED_KINDS
from telecli.resources import require_memory

_BYTES_PER_PATH = 1000
_LONGEST_HORIZON = 10_000


def check_game(problem: Problem, inputs: Inputs) -> None:
    counts = count_events(problem.panel, ~problem.panel.final & (problem.window >= 0))
    for kind in problem.config.spec.chosen_kinds:
        _check_kind(problem, kind, counts[kind], inputs)
    _check_observed_rates(problem, inputs)
    _check_sds(problem, inputs)
    _check_work(problem, inputs)
    inputs.check()
    for kind in LISTED_KINDS:
        events, opportunities = counts[kind]
        inputs.bind("products", f"({kind} events)", f"{events:,} in {opportunities:,} decisions")
        warn_of_few_events(problem.config.spec, kind, events)
    _warn_of_settings(problem)


def _check_kind(problem: Problem, kind: str, count: Count, inputs: Inputs) -> None:
    if not 0 < count.events < count.opportunities:
        cause = (
            f"the `{kind}` decision is {'always' if count.events else 'never'} taken, so the data "
            "say nothing about its cost. Use a longer panel, or start `spec.learning` earlier."
        )
        way_round = f" Or {AT_OBSERVED_RATES}" if kind in ("entry", "exit") else ""
        inputs.reject_table("products", cause + way_round)
    fixed = {MEAN_OF[kind], SD_OF[kind]} & set(problem.settings.fixed)
    if problem.rules.policies.of(kind) == (INTERCEPT,) and not fixed:
        inputs.reject_key(
            f"spec.policies.{kind}",
            f"with just an intercept, `{SD_OF[kind]}` is undefined: only profit that varies over "
            "states identifies it. Add a feature, or fix that SD at a value known from elsewhere.",
        )


def _check_observed_rates(problem: Problem, inputs: Inputs) -> None:
    spec, fixed = problem.config.spec, problem.settings.fixed
    if spec.observed_rates and problem.config.estimation.method == "bbl":
        cause = "`bbl` needs all four policies. Use `corrected` or `moments`."
        inputs.reject_key("spec.observed_rates", cause)
    if set(spec.observed_rates) == {"exit"} and MEAN_OF["exit"] not in fixed:
        inputs.reject_key(
            "spec.observed_rates",
            "an entrant counts on the scrap value, which exits at a constant rate do not reveal. "
            "Add `entry` here, or fix `scrap_value.mean` at a value known from elsewhere.",
        )
    for kind in spec.observed_rates:
        if SD_OF[kind] in fixed:
            cause = f"`{kind}` is kept at its observed rate, and so has no shock. Remove this."
            inputs.reject_key(f"estimation.fixed.{SD_OF[kind]}", cause)
        if not isinstance(spec.policies, str) and getattr(spec.policies, kind) is not None:
            cause = f"`{kind}` is kept at its observed rate. Remove it there, or this formula."
            inputs.reject_key(f"spec.policies.{kind}", cause)


def _check_sds(problem: Problem, inputs: Inputs) -> None:
    settings = problem.settings
    for key, given in (("estimation.fixed", settings.fixed), ("parameters", settings.given)):
        for name, value in given.items():
            if name.endswith(".sd") and (value <= 0 if name in COSTS else value < 0):
                inputs.reject_key(f"{key}.{name}", "a standard deviation must be above 0.")


def _check_work(problem: Problem, inputs: Inputs) -> None:
    options = problem.config.estimation
    pairs = min(options.decisions, problem.panel.rows.size) * options.paths
    if options.method == "bbl":
        pairs = max(pairs, options.inequalities * options.inequality_paths)
    work = 2.0 * pairs * _BYTES_PER_PATH
    require_memory(work, "this many decisions and paths", "estimation.paths")
    if problem.horizon > _LONGEST_HORIZON:
        cause = (
            f"this needs paths of {problem.horizon:,} periods. Check that it is per period, or use "
            "longer periods. A shorter `estimation.horizon` would understate firm values."
        )
        inputs.reject_key("spec.discount", cause)


def _warn_of_settings(problem: Problem) -> None:
    config, ages = problem.config, problem.products["age"].to_numpy()[problem.panel.launched]
    if (ages > 0).any():
        warn(f"{(ages > 0).sum():,} new products have an `age` above 0. Simulated ones start at 0.")
    left = config.spec.discount**problem.horizon
    if left > 0.05:
        warn(f"Paths stop while the discount factor is {left:.2f}, which understates firm values.")
    if config.spec.policies == "paper":
        warn(
            "The paper's policies do not see quality, and are too stiff: on a game with known "
            "costs they miss some by a factor of two or more. Prefer `linear` or `quadratic`."
        )
    if config.estimation.method == "bbl":
        warn(
            "The inequality distance does not recover the costs of a game in which they are "
            "known. The table `methods` sets the moment estimates beside it."
        )
