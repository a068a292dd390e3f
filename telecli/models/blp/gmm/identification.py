"""Whether the moments can identify the parameters, as far as that shows before a search."""

from collections.abc import Sequence

import numpy as np

from telecli.data.collinearity import collinear_sets, column_norms, require_full_rank
from telecli.errors import Fault, InputError, listing
from telecli.models.blp.gmm.absorption import absorb
from telecli.models.blp.gmm.sample import Equation, Sample
from telecli.models.blp.pricing.demand import Demand
from telecli.models.blp.spec import Config


def too_few_instruments(equations: Sequence[Equation], sample: Sample) -> Fault | None:
    shortage, demand = sample.shortage(), equations[0]
    needed = sample.dropped[demand.parameters] & ~demand.exogenous
    if not shortage and needed.any() and not demand.excluded.size:
        shortage = "an endogenous term has no instrument."
    if not shortage:
        return None
    return Fault(
        f"the model is not identified: {shortage} Add demand_instruments columns, have some built "
        "(`build: differentiation`), or fix parameters. With margins or elasticities in place of "
        "instruments, use `estimation.calibrate`.",
        "spec.instruments",
    )


def check_identification(
    config: Config, demand: Demand, equations: Sequence[Equation], free: np.ndarray, sample: Sample
) -> None:
    check_regressors(demand, equations, free, sample.rows)
    for part in sample.equations:
        estimated = np.flatnonzero(sample.free[part.parameters])
        x, names = part.x[:, estimated], demand.layout.names[part.parameters]
        sizes = np.linalg.norm(x, axis=0) * np.sqrt(len(x))
        for members in collinear_sets(part.z.T @ x, sizes):
            terms = listing(names[estimated[n]] for n in members)
            cause = f"the instruments say nothing about {terms}. Add one that moves it."
            raise InputError(cause, key="spec.instruments")
    if sample.cluster is not None:
        clusters = len(np.unique(sample.cluster))
        reweighted = config.estimation.steps == 2 or config.initial_update
        needed = sample.n_instruments if reweighted else 1
        if clusters <= needed:
            advice = "Use a column with more clusters"
            if clusters > 1 and not config.initial_update:
                advice = "Use `estimation.steps: 1`, whose weight matrix needs none"
            raise InputError(
                f"there are {clusters} cluster(s), and more than {needed} are needed. {advice}.",
                key="spec.cluster",
            )


def check_regressors(
    demand: Demand, equations: Sequence[Equation], free: np.ndarray, rows: np.ndarray
) -> None:
    """The terms with free coefficients are not collinear, and nor are the instruments."""
    for equation, design in zip(equations, (demand.linear, demand.costs), strict=False):
        own, width = free[equation.parameters], equation.x.shape[1]
        raw = equation.columns(rows)[:, : width + len(equation.given)]
        columns = absorb(raw, [group[rows] for group in equation.effects])
        sizes, labels = column_norms(raw), np.array([*design.names, *equation.given])
        checks = {
            design.formula.key: np.flatnonzero(own),
            f"spec.instruments.{equation.side}": np.r_[
                np.flatnonzero(equation.exogenous & own), width : len(labels)
            ],
        }
        for key, among in checks.items():
            try:
                require_full_rank(columns[:, among], list(labels[among]), key, sizes[among])
            except InputError as error:
                after = "with the effects of `spec.absorb` taken out, " if equation.effects else ""
                raise InputError(after + error.faults[0].message, key=key) from None
