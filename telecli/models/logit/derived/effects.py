"""Average marginal effects and elasticities of the aggregate shares.

Each is the difference that a move of the data makes to the shares. The same difference in the
shares' Jacobian gives its standard error.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from telecli.engines.shards import map_on_cores
from telecli.messages import inform, progress
from telecli.models.choice_data.descriptives import MOST_WITH_ERRORS, has_elasticity, is_dummy
from telecli.models.choice_data.utility import Regressors, columns_using, terms_first
from telecli.models.logit.derived.fitted import demand_of, estimates_table
from telecli.models.logit.derived.prediction import Demand
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Table

_STEP = 1e-7  # of a variable's standard deviation, or of its value for an elasticity
_TOTAL_DRAWS, _FEWEST_DRAWS = 30_000, 8
MOST_ALTERNATIVES = 100  # the table has J squared rows


class Move(NamedTuple):
    """What is added to some columns of x and of z."""

    x_columns: np.ndarray
    x: np.ndarray  # (columns, N)
    z_columns: np.ndarray
    z: np.ndarray  # (columns, J, N)


def _totals(problem: Problem, demand: Demand, make_move: Callable[[], Move] | None) -> np.ndarray:
    observed, move = problem.observed, make_move and make_move()
    weights = observed.weights / observed.weights.sum()

    def of_block(rows: slice) -> np.ndarray:
        x, z, available = observed.regressors.take(rows)
        if move:
            x, z = x.copy(), z.copy()
            x[move.x_columns] += move.x[:, rows]
            z[move.z_columns] += move.z[..., rows]
        return demand.totals(demand.choosing(rows, Regressors(x, z, available)), weights[rows])

    return reduce(np.add, map(of_block, demand.blocks()))


def _move(problem: Problem, variable: str, *, to: object = None, by: object = None) -> Move:
    """The variable set `to` a value, or raised `by` a little, along the exact derivative."""
    utility, (x, z, _) = problem.observed.utility, problem.observed.regressors
    values, parts = dict(problem.observed.choices.variables), []
    if to is not None:
        values[variable] = np.full(x.shape[1], to, values[variable].dtype)
    for design, now, shape in (
        (utility.individual, x, x.shape[1:]),
        (utility.common, z, z.shape[1:]),
    ):
        columns, part = columns_using(design, variable)
        if not len(columns):
            change = np.zeros((0, *shape))
        elif to is not None:
            change = terms_first(part.matrix(values, shape=shape)) - now[columns]
        elif part.names == (variable,):
            change = np.broadcast_to(by, (1, *shape))  # type: ignore[call-overload]
        else:
            change = terms_first(part.derivative(values, variable, shape)) * by
        parts += [columns, change]
    return Move(*parts)


class Effects:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        each = max(_FEWEST_DRAWS, -(-_TOTAL_DRAWS // problem.n_people))
        self.demand = demand_of(problem, fit, most_draws=each)

    def tables(self) -> list[Table]:
        return [table for table in (self._marginal_effects(), self._elasticities()) if table]

    def _run(self, label: str, demand: Demand, moves: list) -> list[np.ndarray]:
        """The totals at the data, then after each move."""
        with progress(label, len(moves) + 1) as advance:

            def totals(move: Callable[[], Move] | None) -> np.ndarray:
                with np.errstate(all="ignore"):
                    result = _totals(self.problem, demand, move)
                advance(1)
                return result

            return map_on_cores(totals, [None, *moves])

    def _contrasts(self, moves: list) -> Iterator[tuple[str, int, int, float]]:
        """Adds to `moves`, and yields a name with its `after`, `before` and divisor."""
        observed = self.problem.observed

        def added(variable: str, **how: object) -> int:
            moves.append(partial(_move, self.problem, variable, **how))
            return len(moves)

        for name in (n for n in observed.utility.variables if n not in observed.choices.varying):
            values = observed.choices.traits[name].to_numpy()
            levels: list | None = observed.utility.levels(name)
            if levels or values.dtype == object:
                levels = levels or sorted(set(values))
                reference = added(name, to=levels[0])
                for level in levels[1:]:
                    yield f"{name}[T.{level}]", added(name, to=level), reference, 1.0
            elif is_dummy(values):
                yield name, added(name, to=1), added(name, to=0), 1.0
            else:
                step = _STEP * (values.std() or 1.0)
                yield name, added(name, by=step), 0, step

    def _marginal_effects(self) -> Table | None:
        moves: list = []
        if not (contrasts := list(self._contrasts(moves))):
            return None
        totals = self._run("Marginal effects", self.demand, moves)
        # A variable that enters only through thresholds has no slope, which is not "no effect".
        effects = {n: (totals[a] - totals[b]) / step for n, a, b, step in contrasts}
        effects = {name: effect for name, effect in effects.items() if effect.any()}
        if not effects:
            return None
        index = [list(effects), self.problem.observed.utility.alternatives]
        keys = pd.MultiIndex.from_product(index, names=["variable", "alternative"])
        note = (
            "Change in probability (0.01 is one percentage point) for one unit of the variable, "
            "averaged over occasions. Dummies go from 0 to 1, and levels from the first."
        )
        rows = np.vstack(list(effects.values()))
        frame = keys.to_frame(index=False)
        return estimates_table(
            "marginal_effects", "Average marginal effects", frame, rows, self.fit, note
        )

    def _elasticities(self) -> Table | None:
        problem, observed = self.problem, self.problem.observed
        labels, varying = observed.utility.alternatives, observed.choices.varying
        names = [name for name in observed.utility.variables if has_elasticity(observed, name)]
        if not names:
            return None
        if len(labels) > MOST_ALTERNATIVES:
            inform(f"Elasticities are left out above {MOST_ALTERNATIVES} alternatives.")
            return None
        # Each row of `sets` adds up alternatives: one alone, or those that hold a good.
        sets = dict(zip(labels, np.eye(len(labels)), strict=True))
        goods = {f"total_{labels[j]}": j for j in problem.bundle[1:3]}
        sets |= {
            total: sets[labels[j]] + sets[labels[problem.bundle[3]]] for total, j in goods.items()
        }
        raised = {
            (name, wrt): j
            for name in names
            for wrt, j in [*zip(labels, range(len(labels)), strict=True), *goods.items()]
            if wrt not in goods or (problem.money and name == problem.money.name)
        }

        def move(name: str, wrt: str, j: int) -> Move:
            return _move(problem, name, by=_STEP * sets[wrt][:, None] * varying[name][j])

        with_errors = self.demand.with_slopes and len(labels) <= MOST_WITH_ERRORS
        moves = [partial(move, *key, j) for key, j in raised.items()]
        demand = self.demand._replace(with_slopes=with_errors)
        before, *after = np.array(list(sets.values())) @ self._run("Elasticities", demand, moves)
        with np.errstate(all="ignore"):  # an alternative that is never on offer has no elasticity
            rows = (np.array(after) - before) / (_STEP * before[:, :1])
            rows[..., 1:] -= rows[..., :1] * before[:, 1:] / before[:, :1]
        keys = [(name, label, wrt) for name, wrt in raised for label in sets]
        note = "Percent change in the share of `alternative` when `wrt`'s variable rises by 1%."
        note += " A `total_` adds the bundle to a good; its price rises in both." * bool(goods)
        note += " Run `bootstrap` for standard errors." * (self.demand.with_slopes > with_errors)
        frame = pd.DataFrame(keys, columns=["variable", "alternative", "wrt"])
        return estimates_table(
            "elasticities", "Elasticities", frame, np.vstack(list(rows)), self.fit, note
        )
