"""Reads pairs of members from two tables, or from one wide table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from telecli.data.inputs import Inputs
from telecli.data.lineage import Definition, Lineage
from telecli.data.names import Entry, Names
from telecli.data.schema import Column
from telecli.errors import InputError, suggestion
from telecli.labels import is_number, sorted_labels
from telecli.messages import warn
from telecli.models.household_game.spec import Spec

Variables = dict[str, np.ndarray]  # household columns are (N, 1), member columns (N, 2)


@dataclass(frozen=True)
class Pair:
    """A member column of a wide table, as the two columns that hold it."""

    variables: tuple[str, ...]
    spans_rows: bool = False

    def evaluate(self, columns: Any) -> np.ndarray:
        return np.hstack([columns[half] for half in self.variables])


@dataclass(frozen=True)
class Households:
    ids: np.ndarray  # (N,)
    members: np.ndarray  # (N, 2) labels
    variables: Variables
    subscribers: np.ndarray  # (N,) 0, 1 or 2
    subscribes: np.ndarray | None  # (N, 2)
    weights: np.ndarray  # (N,), with mean 1
    rows: dict[str, np.ndarray]  # by table, the file's row of each member (N, 2)
    lineage: Lineage  # of `variables`, from both tables


def member_labels(spec: Spec) -> list[str]:
    return spec.members or ["1", "2"]


def member_variable(labels: np.ndarray) -> np.ndarray:
    """`member` as formulas see it: numbers if every label is one."""
    return labels.astype(float) if all(map(is_number, set(labels.ravel()))) else labels


def column_names(spec: Spec, inputs: Inputs) -> list[str]:
    """Every variable that a formula or a condition may name."""
    names = inputs["households"].names
    if "members" in inputs:
        return [*names, *inputs["members"].names]
    suffix = f"_{member_labels(spec)[0]}".casefold()
    return [*names, *(name[: -len(suffix)] for name in names if name.casefold().endswith(suffix))]


def spelling(inputs: Inputs, name: str) -> str:
    """The one name under which the formulas use a column of either table."""
    tables = (table for table in inputs.tables.values() if table.has(name))
    return next((table.spelling(name) for table in tables), name)


def read_households(spec: Spec, inputs: Inputs, columns: Sequence[Column]) -> Households:
    wanted = {c.name: c for c in reversed(columns) if c.name != "member"}
    read = _read_long if "members" in inputs else _read_wide
    frame, own, rows = read(spec, inputs, list(reversed(wanted.values())))
    members, subscribes = own.pop("member"), own.pop("subscribes", None)
    halves = {} if "members" in inputs else {name: _halves(spec, name) for name in own}
    lineage = _lineage(inputs, halves)
    variables = {
        name: own[name] if name in own else frame[name].to_numpy()[:, None]
        for name in lineage.with_sources(reversed(wanted))
        if name in own or name in frame
    }
    if subscribes is None and spec.observed == "individual":
        cause = "individual choices need a member column `subscribes`. Add it, or use `count`."
        raise InputError(cause, key="spec.observed")
    weights = frame["weight"].to_numpy(float) if "weight" in frame else np.ones(len(frame))
    return Households(
        ids=np.asarray(frame.get("household", frame.index)),
        members=members,
        variables=variables | {"member": member_variable(members)},
        subscribers=_subscribers(inputs, frame, subscribes),
        subscribes=subscribes,
        weights=weights / weights.mean(),
        rows={"households": np.repeat(frame.index.to_numpy()[:, None], 2, axis=1), **rows},
        lineage=lineage,
    )


def _halves(spec: Spec, name: str) -> tuple[str, ...]:
    return tuple(f"{name}_{label}" for label in member_labels(spec))


def _lineage(inputs: Inputs, halves: dict[str, tuple[str, ...]]) -> Lineage:
    """A name in both tables is the members' column."""
    definitions: dict[str, Definition] = {}
    entries: dict[str, Entry] = {}
    for table_name, table in inputs.tables.items():
        definitions |= table.lineage.definitions
        entries |= {
            n: Entry(n, f"{table_name}: {header}") for n, header in table.lineage.names.entries
        }
    definitions |= {name: Pair(columns) for name, columns in halves.items()}
    return Lineage(definitions, Names(tuple(entries.values())))


def _read_long(
    spec: Spec, inputs: Inputs, columns: list[Column]
) -> tuple[pd.DataFrame, Variables, dict[str, np.ndarray]]:
    if spec.members:
        cause = "this key names the columns of a wide table. Remove it, or the `members` table."
        raise InputError(cause, key="spec.members")
    shared = [c for c in columns if inputs["households"].has(c.name)]
    own = [c for c in columns if inputs["members"].has(c.name)]
    _reject_unknown(spec, inputs, [c for c in columns if c not in shared and c not in own])
    frames = inputs.load(households=[Column("household", "label"), *shared], members=own)
    frame, members = frames["households"], frames["members"]
    if inputs["households"].options.missing != "drop":
        ids = [*frame["household"], *inputs["households"].left_out(Column("household", "label"))]
        inputs.require_known("members", members["household"], ids, "households")
    paired = frame["household"].map(members["household"].value_counts()) == 2
    if (table := inputs["members"]).options.missing == "drop":  # three less one is not a pair
        listed = table.read(Column("household", "label")).value_counts()
        paired &= frame["household"].map(listed) == 2
    if not paired.any():
        inputs.reject_table("members", "no household has exactly two rows here. Check the ids.")
    inputs.check()
    if left_out := int((~paired).sum()):
        warn(f"Left out {left_out:,} of {len(frame):,} households without exactly two members.")
    frame = frame[paired]
    place = pd.Index(frame["household"]).get_indexer(members["household"])
    rank = pd.Index(sorted_labels(members["member"].unique())).get_indexer(members["member"])
    members = members.iloc[np.lexsort((rank, place))[(place < 0).sum() :]]
    pairs = {name: members[name].to_numpy().reshape(-1, 2) for name in members}
    used = inputs["households"].lineage.with_sources(c.name for c in shared)
    for name in (name for name in used if name in pairs and name != "household"):
        if not pd.DataFrame(pairs.pop(name)).eq(frame[name].to_numpy(), axis=0).all(axis=None):
            _reject_ambiguous(inputs, name)
    return frame, pairs, {"members": members.index.to_numpy().reshape(-1, 2)}


def _read_wide(
    spec: Spec, inputs: Inputs, columns: list[Column]
) -> tuple[pd.DataFrame, Variables, dict[str, np.ndarray]]:
    table, labels = inputs["households"], member_labels(spec)
    own = [
        column
        for column in (Column("subscribes", "boolean"), *columns)
        if any(table.has(f"{column.name}_{label}") for label in labels)
    ]
    # A lone `kids_1` beside `kids` is another variable, not half of a member column.
    own = [
        c for c in own if not table.has(c.name) or all(table.has(f"{c.name}_{j}") for j in labels)
    ]
    shared = [c for c in columns if table.has(c.name)]
    _reject_unknown(spec, inputs, [c for c in columns if c not in shared and c not in own])
    for name in (c.name for c in shared if c in own):
        _reject_ambiguous(inputs, name)
    halves = [replace(c, name=half, variable=c.name) for c in own for half in _halves(spec, c.name)]
    # A half that a formula also names by itself takes its pair's type, and may not be blank.
    required = {c.name for c in shared if c.blank is None}
    halves = [replace(half, blank=None) if half.name in required else half for half in halves]
    frame = inputs.load(households=[*halves, *shared])["households"]
    pairs = {c.name: frame[list(_halves(spec, c.name))].to_numpy() for c in own}
    return frame, pairs | {"member": np.tile(np.array(labels, object), (len(frame), 1))}, {}


def _reject_unknown(spec: Spec, inputs: Inputs, columns: list[Column]) -> None:
    for column in columns:
        name, (first, second) = column.name, member_labels(spec)
        places = (
            f"in {inputs['members'].raw.source}"
            if "members" in inputs
            else f"a pair `{name}_{first}`, `{name}_{second}` (see `spec.members`)"
        )
        hint = suggestion(name, column_names(spec, inputs))
        inputs.reject_table("households", f"there is no column `{name}`, nor {places}. {hint}")


def _reject_ambiguous(inputs: Inputs, name: str) -> None:
    cause = f"`{name}` is both a household column and a member column. Rename one of them."
    inputs.reject_table("households", cause)


def _subscribers(inputs: Inputs, frame: pd.DataFrame, subscribes: np.ndarray | None) -> np.ndarray:
    if "subscribers" not in frame:
        if subscribes is not None:
            return subscribes.sum(axis=1)
        raise InputError(
            "there is no column `subscribers`, and no member column `subscribes`. If the count has "
            "another name, give the table `columns: {subscribers: THEIR_NAME}`.",
            place=inputs["households"].raw.source,
        )
    if above := int((frame["subscribers"] > 2).sum()):
        warn(f"{above:,} household(s) report more than 2 `subscribers`, which counts as 2.")
    count = frame["subscribers"].clip(upper=2).astype(int)
    if subscribes is not None:
        cause = "the count is not the sum of the members' `subscribes`. Correct one of them."
        inputs.reject("households", count != subscribes.sum(axis=1), cause, "subscribers")
    return count.to_numpy()
