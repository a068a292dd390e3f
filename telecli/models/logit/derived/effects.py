"""Average marginal effects and elasticities of the aggregate shares.

Each is the difference that a move of the data makes to the shares. The same difference in the
shares' Jacobian gives its standard error.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial, reduce
from itertools import product

import numpy as np
import pandas as pd

from telecli.data.values import is_blank
from telecli.engines.ahead import compiling_ahead
from telecli.engines.blocks import ceil_div
from telecli.engines.shards import map_on_cores
from telecli.errors import InputError
from telecli.messages import progress, warn
from telecli.models.choice_data.descriptives import MOST_WITH_ERRORS, has_elasticity, is_dummy
from telecli.models.choice_data.moves import Move, raised, set_to, unmoved
from telecli.models.choice_data.reading import Observed
from telecli.models.logit.derived.fitted import demand_of, estimates_table
from telecli.models.logit.derived.plain_totals import PlainTotals
from telecli.models.logit.derived.prediction import Demand
from telecli.models.logit.problem import Problem
from telecli.results import Fit, Table

_STEP = 1e-7  # of a variable's standard deviation, or of its value for an elasticity
_TOTAL_DRAWS, _FEWEST_DRAWS = 30_000, 8
MOST_ALTERNATIVES = 100  # the table has J squared rows
_FEWEST_TO_COMPILE = 200_000  # occasions; below this, compiling takes longer than it saves
_PART = 2**17  # occasions that are moved at once, so that a large table is never copied
MakeMove = Callable[[Observed], Move]
MOST_LEVELS = 100  # of a text column that enters only through others, as an id may


def _totals(observed: Observed, demand: Demand, move: Move) -> np.ndarray:
    """Sums over these occasions, with their weights as given."""

    def of_block(rows: slice) -> np.ndarray:
        at = observed.regressors.take(rows)
        choosing = demand.choosing(rows, move.applied(at, rows))
        return demand.totals(choosing, observed.weights[rows])

    return reduce(np.add, map(of_block, demand.blocks()))


def _spans_rows(problem: Problem) -> bool:
    return any(d.spans_rows for d in problem.observed.choices.lineage.definitions.values())


def _suits_kernel(problem: Problem) -> bool:
    is_large = len(problem.observed.weights) > _FEWEST_TO_COMPILE
    return is_large and problem.preferences.plain and not _spans_rows(problem)


def compiling_effects(problem: Problem, fit: Fit) -> AbstractContextManager[None]:
    """Lets a spare core compile what a large table's `Effects` will need, beside the block."""
    if not _suits_kernel(problem):
        return nullcontext()
    compiled, first = PlainTotals(demand_of(problem, fit), _PART), problem.observed.part(slice(1))
    return compiling_ahead(lambda: list(compiled.after_each(first, [unmoved(first)])))


class Effects:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        each = max(_FEWEST_DRAWS, ceil_div(_TOTAL_DRAWS, problem.n_people))
        self.demand = demand_of(problem, fit, most_draws=each)
        self.variables = [
            name for name in problem.observed.utility.variables if self._can_move(name)
        ]
        self._unmoved: dict[bool, np.ndarray] = {}  # with slopes, and without

    def tables(self) -> list[Table]:
        return [table for table in (self._marginal_effects(), self._elasticities()) if table]

    def _can_move(self, name: str) -> bool:
        choices = self.problem.observed.choices
        if _spans_rows(self.problem):
            try:
                choices.moved(name, choices.cells[name])
            except InputError as error:
                warn(f"`{name}` has no marginal effect or elasticity, since {error}")
                return False
        return True

    def _run(self, label: str, demand: Demand, moves: Sequence[MakeMove]) -> list[np.ndarray]:
        """The totals at the data, then after each move."""
        if demand.with_slopes in self._unmoved:
            return [self._unmoved[demand.with_slopes], *self._after_each(label, demand, moves)]
        totals = self._after_each(label, demand, [unmoved, *moves])
        self._unmoved[demand.with_slopes] = totals[0]
        return totals

    def _after_each(
        self, label: str, demand: Demand, moves: Sequence[MakeMove]
    ) -> list[np.ndarray]:
        observed = self.problem.observed
        count = len(observed.weights)
        compiled = PlainTotals(demand, _PART) if _suits_kernel(self.problem) else None
        if compiled:  # a part is sent to the device once, so one task makes all of its moves
            size, batches = compiled.size, [list(moves)]
        else:
            size = count if _spans_rows(self.problem) else _PART
            batches = [[move] for move in moves]
        parts = [slice(start, start + size) for start in range(0, count, size)]
        with progress(label, len(batches) * len(parts)) as advance:

            def totals(task: tuple[slice, list[MakeMove]]) -> list[np.ndarray]:
                rows, batch = task
                part = observed.part(rows) if len(parts) > 1 else observed
                made = (make_move(part) for make_move in batch)
                with np.errstate(all="ignore"):
                    if compiled:
                        result = list(compiled.after_each(part, made))
                    else:
                        own = demand._replace(person=demand.person[rows])
                        result = [_totals(part, own, move) for move in made]
                advance(1)
                return result

            sums = np.concatenate(map_on_cores(totals, list(product(parts, batches))))
        return list(
            sums.reshape(len(parts), len(moves), *sums.shape[1:]).sum(axis=0)
            / observed.weights.sum()
        )

    def _contrasts(self, moves: list) -> Iterator[tuple[str, int, int, float]]:
        """Adds to `moves`, and yields a name with its `after`, `before` and divisor."""
        observed = self.problem.observed

        def added(move: Callable[..., Move], variable: str, value: object) -> int:
            moves.append(lambda part: move(part, variable, value))
            return len(moves)

        for name in (name for name in self.variables if name not in observed.choices.varying):
            values = observed.choices.cells[name]
            levels: list | None = observed.utility.levels(name)
            values = values if levels else values[~is_blank(values)]
            if not levels and values.dtype == object:
                levels = sorted(set(values))
                if len(levels) > MOST_LEVELS or not levels:
                    continue
            if levels:
                reference = added(set_to, name, levels[0])
                for level in levels[1:]:
                    yield f"{name}[T.{level}]", added(set_to, name, level), reference, 1.0
            elif is_dummy(values):
                yield name, added(set_to, name, 1), added(set_to, name, 0), 1.0
            else:
                step = _STEP * (values.std() or 1.0)
                yield name, added(raised, name, step), 0, step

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
        labels = observed.utility.alternatives
        names = [name for name in self.variables if has_elasticity(observed, name)]
        if not names:
            return None
        if len(labels) > MOST_ALTERNATIVES:
            warn(f"Elasticities are left out above {MOST_ALTERNATIVES} alternatives.")
            return None
        # Each row of `sets` adds up alternatives: one alone, or those that hold a good.
        sets = dict(zip(labels, np.eye(len(labels)), strict=True))
        goods = {f"total_{labels[j]}": j for j in problem.bundle[1:3]}
        sets |= {
            total: sets[labels[j]] + sets[labels[problem.bundle[3]]] for total, j in goods.items()
        }
        moved = {
            (name, wrt): j
            for name in names
            for wrt, j in [*zip(labels, range(len(labels)), strict=True), *goods.items()]
            if j != observed.choices.outside
            if wrt not in goods or (problem.money and name == problem.money.name)
        }

        def move(name: str, wrt: str, j: int, part: Observed) -> Move:
            return raised(
                part, name, _STEP * sets[wrt][:, None] * part.choices.filled([name])[name][j]
            )

        with_errors = self.demand.with_slopes and len(labels) <= MOST_WITH_ERRORS
        moves = [partial(move, *key, j) for key, j in moved.items()]
        demand = self.demand._replace(with_slopes=with_errors)
        before, *after = np.array(list(sets.values())) @ self._run("Elasticities", demand, moves)
        with np.errstate(all="ignore"):  # an alternative that is never on offer has no elasticity
            rows = (np.array(after) - before) / (_STEP * before[:, :1])
            rows[..., 1:] -= rows[..., :1] * before[:, 1:] / before[:, :1]
        keys = [(name, label, wrt) for name, wrt in moved for label in sets]
        note = "Percent change in the share of `alternative` when `wrt`'s variable rises by 1%."
        if goods:
            note += " A `total_` adds the bundle to a good; its price rises in both."
        if self.demand.with_slopes and not with_errors:
            note += " Run `bootstrap` for standard errors."
        frame = pd.DataFrame(keys, columns=["variable", "alternative", "wrt"])
        return estimates_table(
            "elasticities", "Elasticities", frame, np.vstack(list(rows)), self.fit, note
        )
