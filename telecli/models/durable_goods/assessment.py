"""Tables that help to judge a fit: its pseudo R-squared, and what its implied costs look like."""

import numpy as np
import pandas as pd

from telecli.data.collinearity import collinear_sets
from telecli.engines.covariance import sandwich
from telecli.errors import listing
from telecli.messages import warn
from telecli.models.durable_goods.market import Market, for_rent, for_sale
from telecli.models.durable_goods.problem import Problem
from telecli.models.durable_goods.second_order import curvatures
from telecli.models.fitting.fit import ObjectiveKind
from telecli.results import Fit, Table, interval_columns, statistics_frame


def fit_statistics(problem: Problem, fit: Fit) -> Table:
    """Section 4.3. The null has `sigma` at 1 and all else at 0: bundles are equally likely."""
    count = len(problem.phones)
    chance = np.bincount(problem.answers.household) / (count * (count + 3) / 2)
    log_usage = np.log(problem.households["usage"].to_numpy(float))
    null = np.sum(np.log(chance) - (np.log(2 * np.pi) + log_usage**2) / 2)
    own = fit.objective if fit.objective_kind == ObjectiveKind.LOG_LIKELIHOOD else np.nan
    values = {"log_likelihood": own, "null_log_likelihood": null, "pseudo_r2": 1 - own / null}
    note = (
        "The null expects a log usage of 0, so the pseudo R-squared depends on the unit of "
        "`usage`. It is blank for a fit on sampled bundles."
    )
    return Table("fit", "Fit", statistics_frame(values), note)


def cost_regression(problem: Problem, market: Market) -> Table | None:
    """Marginal costs of the phones on sale, on a constant and the terms of `spec.quality`."""
    cost = problem.offer.price - market.markup
    rows = for_sale(problem.phones) & np.isfinite(cost)
    names = [*problem.utility.designs["quality"].names, "const"]
    terms = np.column_stack([problem.offer.quality, np.ones(len(cost))])[rows]
    if rows.sum() <= len(names):
        return None
    # The constant is last, so it is what goes where the terms already hold one.
    repeated = {found[-1] for found in collinear_sets(terms)}
    kept = [n for n in range(len(names)) if n not in repeated]
    terms = terms[:, kept]
    coefficients = np.linalg.lstsq(terms, cost[rows])[0]
    scores = terms * (cost[rows] - terms @ coefficients)[:, None]
    errors = np.sqrt(np.diag(sandwich(np.linalg.inv(terms.T @ terms), scores)))
    frame = pd.DataFrame(
        {"term": [names[n] for n in kept], **interval_columns(coefficients, errors)}
    )
    note = (
        f"Least squares over the {rows.sum()} phones on sale, with negative costs kept. The errors "
        "are White's, and take demand as known; the bootstrap's show the error in demand alone."
    )
    if unvaried := [names[n] for n in repeated if names[n] != "const"]:
        note += f" Among those phones {listing(unvaried)} cannot be told from the other terms."
    title = "Marginal cost by feature"
    return Table("cost_regression", title, frame, note, keys=("term",), bootstrapped=("estimate",))


def second_order(problem: Problem, market: Market) -> Table | None:
    if not problem.has_last_year:
        return None
    phones, rows = problem.phones, []
    for terms, among in (("sale", for_sale(phones)), ("rent", for_rent(phones))):
        firms = phones["firm"].to_numpy()
        found = curvatures(market.demand, problem.offer, market.markup, firms, among, among)
        rows += [(firm, terms, value, value < 0) for firm, value in found.items()]
    frame = pd.DataFrame(rows, columns=["firm", "terms", "curvature", "is_maximum"])
    if len(doubtful := frame["firm"][frame["curvature"] >= 0].unique()):
        warn(
            f"At the implied costs, the observed prices of {listing(doubtful)} are no maximum of "
            "profit, so those markups describe no equilibrium. See the `second_order` table."
        )
    note = "Prices are a local maximum of the firm's profit where the curvature is below 0."
    return Table("second_order", "Second-order conditions", frame, note)
