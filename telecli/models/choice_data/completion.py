"""From a layout's cells to complete occasions: variables, availability, blanks and traits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from telecli.data.expression import Expression, column_expression
from telecli.data.lineage import Definition, Lineage
from telecli.data.values import FormulaError, differing, is_blank, is_text
from telecli.errors import InputError, listing
from telecli.models.choice_data.choices import Choices, with_columns
from telecli.models.choice_data.outcomes import unanswered, with_outcomes
from telecli.models.choice_data.request import OUTSIDE_ADVICE, Layout, Request
from telecli.models.choice_data.spec import ChoiceSpec
from telecli.models.choice_data.variables import ByAlternative, Declarations, OnCells


def completed(request: Request, layout: Layout) -> Choices:
    choices = with_variables(request.spec, request.variables, layout.choices)
    choices = replace(choices, available=_availability(request, choices))
    incomplete = _incomplete(request, choices, layout.marks)
    marks = layout.marks
    if incomplete.any():
        choices = choices.take(np.flatnonzero(~incomplete))
        marks = None if marks is None else marks[:, ~incomplete]
    if layout.answered:
        choices = with_outcomes(request, choices, marks)
    else:
        choices = replace(choices, chosen=choices.available.argmax(axis=0))
    choices = _with_traits_apart(request, choices)
    return replace(choices, lineage=_lineage(request, choices))


def with_variables(spec: ChoiceSpec, variables: Declarations, choices: Choices) -> Choices:
    definitions = _definitions(spec, variables, choices)
    cells, shape = dict(choices.cells), choices.rows.shape
    traits, varying = {}, dict(choices.varying)
    for name, definition in definitions.items():
        try:
            values = np.asarray(definition.evaluate(cells, checking=True))  # type: ignore[call-arg]
        except FormulaError as error:
            raise InputError(str(error), key=f"spec.variables.{name}") from None
        values = values.astype(object) if is_text(values) else values
        if values.ndim == 2:
            cells[name] = varying[name] = np.broadcast_to(values, shape)
        else:
            cells[name] = traits[name] = np.broadcast_to(values, shape[1])
    traits_frame, lineage = with_columns(choices.traits, traits), Lineage(definitions)
    return replace(choices, traits=traits_frame, varying=varying, lineage=lineage)


def offered(spec: ChoiceSpec, choices: Choices) -> np.ndarray:
    """(J, N). The outside option is on offer unless a cell of its own says that it is not."""
    has_row = choices.rows > 0
    if spec.availability is None:
        return has_row | ~choices.inside
    flags = np.broadcast_to(choices.cells[spec.availability], has_row.shape)
    says_no = flags == 0
    if (given := spec.variables.get(spec.availability)) is not None:
        listed = [choices.position(label, "") for label in given] if isinstance(given, dict) else []
        if choices.outside not in listed:
            says_no = np.zeros(has_row.shape, bool)
    return np.where(choices.inside, flags == 1, ~says_no)


def _definitions(
    spec: ChoiceSpec, variables: Declarations, choices: Choices
) -> dict[str, Definition]:
    if not variables.declared:
        return {}
    rows = (choices.rows > 0) & choices.inside
    return variables.definitions(choices.position, rows, spec.long is not None)


def _availability(request: Request, choices: Choices) -> np.ndarray:
    if (name := request.spec.availability) and name in request.variables:
        flags = np.broadcast_to(choices.cells[name], choices.rows.shape)
        wrong = (choices.rows > 0) & choices.inside & ~is_blank(flags) & (flags != 0) & (flags != 1)
        cause = f"the variable `{name}` says what is on offer, so it must be 0 or 1."
        request.reject(choices.rows[wrong], cause)
        request.inputs.check()
    return offered(request.spec, choices) & ((choices.rows > 0) | ~choices.inside)


def _incomplete(request: Request, choices: Choices, marks: np.ndarray | None) -> np.ndarray:
    """(N,). Under `missing: drop` an occasion goes whole: less a row it would be another choice."""
    spec, has_row = request.spec, choices.rows > 0
    needed = dict.fromkeys((c.name for c in request.traits), choices.described)
    needed |= dict.fromkeys(request.common.written, choices.described)
    if spec.availability:
        needed[spec.availability] = has_row & choices.inside
    incomplete = np.zeros(len(choices.chosen), bool)
    for name, where in needed.items():
        if (blank := is_blank(choices.cells[name])).any() and (blank := blank & where).any():
            _report_blanks(request, choices, name, blank)
            incomplete |= blank.any(axis=0)
    if marks is not None and (blank := unanswered(request, choices, marks)).any():
        request.inputs.missing(request.name, choices.rows[blank], spec.choice)
        incomplete |= blank.any(axis=0)
    if incomplete.any():
        rows = pd.DataFrame(index=np.unique(choices.rows[has_row]))
        request.inputs.without_missing(
            request.name, rows, rows.index.isin(choices.rows[:, incomplete].ravel())
        )
    if not choices.available[:, ~incomplete].any(axis=0).all() and not incomplete.all():
        empty = ~choices.available.any(axis=0) & ~incomplete
        cause = "nothing is on offer in this occasion. Correct its availability."
        request.reject(choices.rows[has_row & empty], cause)
    request.inputs.check()
    return incomplete


def _report_blanks(request: Request, choices: Choices, name: str, blank: np.ndarray) -> None:
    for j in np.flatnonzero(blank.any(axis=1)).tolist():
        label, rows = choices.alternatives[j], choices.rows[j, blank[j]]
        column = _blank_source(choices, name, j, blank[j])
        always = (blank[j] == choices.described[j]).all() and not blank.any(axis=1).all()
        if always and name != request.spec.availability and choices.outside is None:
            cause = (
                f"`{label}` has no `{name}` in any occasion. Fill it in. If it {OUTSIDE_ADVICE}."
            )
            request.reject(rows, cause, column)
        elif name in choices.wide or name in request.variables:
            request.inputs.missing(request.name, rows, column)
        else:
            request.inputs.missing(request.name, choices.rows[blank], column)


def _blank_source(choices: Choices, name: str, j: int, occasions: np.ndarray) -> str:
    """The table's column whose blanks have made a variable blank for alternative j."""
    if name in choices.wide:
        return choices.wide[name][j] or name
    definition: Definition | None = choices.lineage.definitions.get(name)
    if isinstance(definition, ByAlternative):
        definition = definition.parts[j]
    for source in definition.variables if definition else ():
        cells = np.broadcast_to(choices.cells[source], choices.rows.shape)[j]
        if (is_blank(cells) & occasions).any():
            return _blank_source(choices, source, j, occasions)
    return name


def _with_traits_apart(request: Request, choices: Choices) -> Choices:
    """In a long table, what never differs among an occasion's offers describes the occasion."""
    spec, required = request.spec, {column.name for column in request.traits}
    occasions = np.arange(len(choices.chosen))
    own = choices.described[choices.chosen, occasions] | ~choices.described.any(axis=0)
    home = np.where(own, choices.chosen, choices.described.argmax(axis=0)), occasions
    lone = choices.outside is not None and len(choices.alternatives) == 2
    traits, varying = {}, {}
    sources = _sources(request, choices)
    for name, values in choices.varying.items():
        follows_offers = any(source in varying for source in sources.get(name, ()))
        stays = (
            not spec.long
            or name in (spec.availability, spec.long.alternative)
            or isinstance(choices.lineage.definitions.get(name), ByAlternative)
            or follows_offers
        )
        if stays and name not in required:
            varying[name] = values
            continue
        differs = differing(values, values[home]) & choices.described
        if name in required and differs.any():
            cause = (
                f"`{name}` differs within an occasion. A regressor that does belongs in "
                "`spec.alternative`; weights, ids and times must not."
            )
            request.reject(choices.rows[differs], cause, name if request.is_column(name) else None)
        if differs.any():
            varying[name] = values
        else:
            traits[name] = values[home]
    request.inputs.check()
    frame = with_columns(choices.traits, traits)
    if spec.long:
        own_rows = choices.rows[home]
        frame = frame.set_axis(np.where(own_rows > 0, own_rows, choices.rows.max(axis=0)))
    if lone:  # with one thing to buy, its attributes are constant within an occasion too
        written = request.table.lineage.with_sources(request.common.written)
        for name in [name for name in written if name in frame and name not in required]:
            if not spec.long or name not in spec.long.occasion:
                varying[name] = np.broadcast_to(frame[name].to_numpy(), choices.rows.shape)
                frame = frame.drop(columns=name)
    return replace(choices, traits=frame, varying=varying)


def _sources(request: Request, choices: Choices) -> Mapping[str, tuple[str, ...]]:
    """What each variable is built on, row by row."""
    definitions = {**request.table.lineage.definitions, **choices.lineage.definitions}
    return {name: d.variables for name, d in definitions.items() if not d.spans_rows}


def _lineage(request: Request, choices: Choices) -> Lineage:
    """The table's variables, then those whose wide columns have other roles, then the spec's."""
    table, long = request.table.lineage, request.spec.long is not None
    rows = choices.rows > 0
    definitions: dict[str, Definition] = {}
    for name, expression in table.definitions.items():
        assert isinstance(expression, Expression)
        definitions[name] = OnCells(expression, rows, long)
    for name, columns in choices.wide.items():
        if all(column in choices.traits for column in columns if column):
            parts = (OnCells(column_expression(c), rows, long) if c else None for c in columns)
            definitions[name] = ByAlternative(tuple(parts))
    definitions |= _definitions(request.spec, request.variables, choices)
    names = table.names
    for name in (*choices.wide, *request.variables.declared):
        names = names.adding(name, f"{name} (by alternative)")
    return Lineage(definitions, names)


def describe_alternatives(choices: Choices, base: int) -> str:
    codes = {name: code for code, name in choices.codes.items()}
    labels = [f"{a} ({codes[a]})" if a in codes else a for a in choices.alternatives]
    text = f"{listing(labels, most=12)}; the base is `{choices.alternatives[base]}`"
    if choices.outside is not None:
        text += f"; `{choices.alternatives[choices.outside]}` is the option to buy nothing"
    return text
