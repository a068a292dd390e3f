"""Finds the columns that hold a variable by alternative in a wide table. Nothing is guessed."""

from collections.abc import Collection, Mapping

from telecli.data.inputs import InputTable
from telecli.data.names import plain_name
from telecli.errors import InputError, listing
from telecli.labels import as_label
from telecli.messages import warn
from telecli.models.choice_data.request import Request

_MARKS = ("_", ".", " ")
BySuffix = dict[str, str]  # the end of a column's name: the column


def suffixed_columns(table: InputTable, variable: str, labels: Collection[str] | None) -> BySuffix:
    """VARIABLE_ALT and VARIABLE.ALT, or failing those VARIABLEALT.

    Empty unless some suffix is among the plain `labels`: `income` beside `income_band` is a trait.
    """
    size = len(variable)
    found: BySuffix = {}
    rests = {
        name[size:]: name
        for name in table.current_names
        if plain_name(name[:size]) == plain_name(variable) and name[size:]
    }
    for rest, name in rests.items():
        if rest[1:] and rest[0] in _MARKS:
            suffix = as_label(rest[1:])
            if suffix in found and (labels is None or plain_name(suffix) in labels):
                raise InputError(
                    f"both `{found[suffix]}` and `{name}` could hold the `{variable}` of "
                    f"`{suffix}`. Give one of them another name under the table's `columns`.",
                    place=table.raw.source,
                )
            found[suffix] = name
    if labels is None:
        return found or {rest: name for rest, name in rests.items() if rest.isdigit()}
    if not any(plain_name(suffix) in labels for suffix in found) and not table.has(variable):
        found = {r: name for r, name in rests.items() if r.isdigit() or plain_name(r) in labels}
    return found if any(plain_name(suffix) in labels for suffix in found) else {}


def wide_variables(request: Request, labels: Collection[str]) -> dict[str, BySuffix]:
    """The requested variables that are read from a column for each alternative."""
    table, known = request.table, request.known
    names = [column.name for column in (*request.other_columns, *request.condition_columns)]
    found = {name: suffixed_columns(table, name, labels) for name in names}
    if known:
        return {name: found[name] for name in names if name in known.wide}
    flags = [column.name for column in request.flags]
    found = {name: columns for name, columns in found.items() if columns or name in flags}
    doubled = [name for name in found if table.has(name) and name not in flags]
    forced = _cannot_be_traits(request, found, doubled)
    for name in doubled:
        if name not in forced:
            _warn_of_other_reading(request, name, found.pop(name))
    _check_spare_columns(request, found, labels)
    return found


def unchosen_alternatives(
    found: Collection[BySuffix], labels: Collection[str], taken: Collection[str]
) -> list[str]:
    """Suffixes that every variable has. `price_cap_land` is another variable, not one of these."""
    endings = tuple(mark + label for mark in _MARKS for label in labels)
    return [
        suffix
        for suffix, name in next(iter(found), {}).items()
        if all(suffix in columns for columns in found)
        and plain_name(suffix) not in labels
        and not plain_name(suffix).endswith(endings)
        and plain_name(name) not in taken
    ]


def _terms(request: Request) -> list[set[str]]:
    """For each common term, the variables and columns that it rests on."""
    terms = []
    for term in request.common.terms:
        written = [name for factor in term for name in factor.variables]
        sources = request.variables.needed_for(written)
        keyed = {name for name, given in sources.declared.items() if isinstance(given, dict)}
        plain = {name for name in written if name not in request.variables}
        terms.append(plain | keyed | {column.name for column in sources.columns(keyed=False)})
    return terms


def _may_be_trait(request: Request, name: str, wide: Collection[str]) -> bool:
    """Whether every term that uses it would still differ by alternative."""
    return all(
        any(other in wide or not request.is_column(other) for other in term - {name})
        for term in _terms(request)
        if name in term
    )


def _cannot_be_traits(
    request: Request, found: Mapping[str, BySuffix], doubled: list[str]
) -> set[str]:
    """Of the names that are also a column's, those whose term would cancel with that column."""
    forced = {name for name in doubled if not _may_be_trait(request, name, found)}
    certain = {*found} - {*doubled} | forced
    open_ = [name for name in doubled if name not in forced]
    as_traits = [column.name for column in request.traits if column.name in forced]
    for name in [*as_traits, *(n for n in open_ if not _may_be_trait(request, n, certain))]:
        raise InputError(
            f"`{name}` could be the column `{name}`, or the columns "
            f"{listing(found[name].values())} by alternative. {_how_to_say(name, found[name])}",
            key="spec.alternative",
        )
    return forced


def _warn_of_other_reading(request: Request, name: str, columns: BySuffix) -> None:
    if name not in request.conditions:
        warn(
            f"`{name}` is read from the column of that name, and not by alternative from "
            f"{listing(columns.values(), most=4)}. {_how_to_say(name, columns)}"
        )


def _how_to_say(name: str, columns: BySuffix) -> str:
    suffix, column = next(iter(columns.items()))
    return (
        "To use those, define a variable with another name, as in `spec.variables: "
        f"{{own_{name}: {{{suffix}: {column}, ...}}}}`."
    )


def _check_spare_columns(
    request: Request, found: Mapping[str, BySuffix], labels: Collection[str]
) -> None:
    """`age1` to `age5` beside three alternatives are bands of age, not one age for each."""
    for name, columns in found.items():
        others = [other for variable, other in found.items() if variable != name]
        spare = [
            column
            for suffix, column in columns.items()
            if suffix.isdigit() and suffix not in labels and not all(suffix in o for o in others)
        ]
        in_a_term = any(name in term for term in _terms(request))
        if spare and in_a_term and _may_be_trait(request, name, found):
            raise InputError(
                f"there is no column `{name}`. The columns {listing(columns.values())} could hold "
                f"it by alternative, but no alternative goes with {listing(spare)}, so they may "
                f"mean something else. Name the column that you mean. {_how_to_say(name, columns)}",
                key="spec.alternative",
            )
