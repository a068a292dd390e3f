"""Cuts a table that is too wide into parts, each of which repeats the columns of labels."""

from collections.abc import Sequence


def column_parts(widths: Sequence[float], numeric: Sequence[bool], room: float) -> list[list[int]]:
    """The columns of each part. A part has at least one beside the labels, however wide."""
    n_labels = numeric.index(True) if any(numeric) else len(numeric)
    labels = list(range(max(n_labels, 1)))
    parts = [labels.copy()]
    for column in range(len(labels), len(widths)):
        is_full = sum(widths[n] for n in [*parts[-1], column]) > room
        if is_full and len(parts[-1]) > len(labels):
            parts.append(labels.copy())
        parts[-1].append(column)
    return parts
