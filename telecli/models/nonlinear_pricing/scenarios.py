"""Counterfactual markets: Huang (2007), section 7, and with `spec.supply` carriers that reprice."""

from dataclasses import replace

import numpy as np

from telecli.engines.ahead import compiling_ahead
from telecli.errors import listing
from telecli.messages import is_muted, warn
from telecli.models.nonlinear_pricing.compiling import Placeholders
from telecli.models.nonlinear_pricing.equilibrium import Calibration
from telecli.models.nonlinear_pricing.ownership import hhi
from telecli.models.nonlinear_pricing.plan_edits import Edits, apply_scenario
from telecli.models.nonlinear_pricing.plan_sheet import has_network_terms, tariff_arrays
from telecli.models.nonlinear_pricing.problem import Problem
from telecli.models.nonlinear_pricing.scenario_keys import reprices
from telecli.models.nonlinear_pricing.scenario_tables import Comparison, scenario_outputs
from telecli.models.nonlinear_pricing.spec import Expectations
from telecli.models.nonlinear_pricing.supply.repricing import Contest, Repricing
from telecli.results import Fit, Outputs

__all__ = ["check_scenario", "counterfactual", "hhi"]

NO_CHANGE = 1e-4  # a change in surplus, as a share of it, that is too small to have a direction
check_scenario = apply_scenario


def counterfactual(problem: Problem, fit: Fit, name: str) -> Outputs:
    edits, observed = apply_scenario(problem, name), Calibration.of(problem, fit)
    tariffs = tariff_arrays(
        edits.offers,
        problem.months,
        problem.carriers,
        problem.price_index,
        problem.config.spec.unit,
        least_plans=observed.market.tariffs.fee.shape[-1],
    )
    recognisable = edits.scenario.recognisable_carriers
    changed = replace(observed.with_tariffs(tariffs), recognisable=recognisable)
    _warn_of_edits(problem, edits)
    contest = Contest(problem, edits, observed, changed)
    comparison = _repriced(contest) if reprices(problem, edits.scenario) else _as_edited(contest)
    return scenario_outputs(problem, edits, comparison)


def _as_edited(contest: Contest) -> Comparison:
    """Tariffs change only as the scenario says."""
    problem, observed, changed = contest.problem, contest.observed, contest.changed
    months, wanted = np.array(problem.months), np.isin(problem.months, contest.edits.months)
    sizes, settled = observed.market.subscribers, np.ones(len(months), bool)
    best = observed.plans_chosen(sizes)
    before = observed.at(sizes, best)
    if contest.edits.scenario.network_feedback:
        with compiling_ahead(*Placeholders(changed).for_scenario()):
            sizes, settled = changed.fulfilled_sizes()
        if not is_muted():  # a bootstrap draw would work this out for nobody
            _warn_if_unstable(contest.edits.name, months[wanted], observed.feedback(best)[wanted])
        _warn_if_outgrown(contest, sizes)
    failure = ""
    if len(unsettled := months[wanted & ~settled]):
        failure = (
            f"Network sizes did not settle in {listing(unsettled)}. Leave those months out with "
            "`months`, or see the effect at the observed sizes with `network_feedback: false`."
        )
    profits = contest.at_fixed_tariffs(sizes) if problem.config.spec.supply else None
    return Comparison(before, changed.at(sizes), settled, failure, profits)


def _repriced(contest: Contest) -> Comparison:
    problem, supply = contest.problem, contest.problem.config.spec.supply
    assert supply is not None
    before = contest.observed.observed()

    def compare(repricing: Repricing) -> Comparison:
        tariffs = contest.changed.market.tariffs.multiplied(repricing.multiplier)
        after = contest.changed.with_tariffs(tariffs).at(repricing.sizes)
        solved = ~np.isin(problem.months, list(repricing.faults))
        return Comparison(before, after.blank_unless(solved), solved, repricing.failure, repricing)

    repricing = contest.reprice(supply.expectations)
    _warn_if_outgrown(contest, repricing.sizes)
    main = compare(repricing)
    if not _expectations_can_differ(problem, contest.edits):
        return main
    kind: Expectations = "responsive" if supply.expectations == "passive" else "passive"
    other = compare(contest.reprice(kind))
    change = other.after.consumer_surplus - before.consumer_surplus
    if other.failure:
        warn(f"`{contest.edits.name}` is left blank under {kind} expectations. {other.failure}")
    _warn_if_opposed(contest, main, change, kind)
    return main._replace(other_expectations=(kind, change))


def _expectations_can_differ(problem: Problem, edits: Edits) -> bool:
    """Without in-network terms, the sizes of networks matter to nobody's choice."""
    return any(
        has_network_terms(offers[offers["month"].isin(edits.months)]).any()
        for offers in (problem.offers, edits.offers)
    )


def _warn_if_opposed(contest: Contest, main: Comparison, other: np.ndarray, kind: str) -> None:
    months, level = np.array(contest.problem.months), main.before.consumer_surplus
    ours, theirs = main.after.consumer_surplus / level - 1, other / level
    clear = np.minimum(abs(ours), abs(theirs)) > NO_CHANGE
    opposed = np.flatnonzero(np.isin(months, contest.edits.months) & clear & (ours * theirs < 0))
    if len(opposed):
        first = opposed[0]
        warn(
            f"Expectations decide the sign in `{contest.edits.name}`: in {months[first]} consumer "
            f"surplus changes by {ours[first]:+.1%}, but by {theirs[first]:+.1%} if they are "
            f"{kind}. Report both."
        )


def _warn_of_edits(problem: Problem, edits: Edits) -> None:
    scenario = edits.scenario
    if edits.still_discounting:
        warn(
            f"In `{edits.name}` an `allowance_in` remains for {listing(edits.still_discounting)}. "
            "Write `unlimited` where it stands for free in-network calls. To ban the others too, "
            "add `change: {allowance_in: {set: 0}}`."
        )
    merges = scenario.merge or scenario.merge_owners or scenario.merge_networks
    if merges and problem.config.spec.supply is None:
        warn(
            f"Without `spec.supply` tariffs stay as they are, so the merger in `{edits.name}` "
            "raises no price, and flatters consumer surplus. Add it to let carriers reprice."
        )


def _warn_if_unstable(name: str, months: np.ndarray, feedback: np.ndarray) -> None:
    radius = abs(np.linalg.eigvals(np.nan_to_num(feedback))).max(axis=1)
    if (radius >= 1).any():
        warn(
            f"Network effects make the market unstable in {listing(months[radius >= 1], 4)} "
            f"(spectral radius up to {radius.max():.2f}), so `{name}` may tip it to a distant "
            "equilibrium. Compare with `network_feedback: false`."
        )


def _warn_if_outgrown(contest: Contest, sizes: np.ndarray) -> None:
    market = contest.changed.market
    largest = np.einsum("tkpj,tj->tkp", market.tariffs.in_network, sizes).max(axis=(1, 2))
    if (largest > market.receivers)[np.isin(contest.problem.months, contest.edits.months)].any():
        name = contest.edits.name
        warn(f"In `{name}` a network outgrows the total of receivers, and is held to it.")
