"""Every output of a calibrated run says so, since each may be read alone."""

from dataclasses import replace

import numpy as np

from telecli.messages import warn
from telecli.results import Fit, Outputs

CAVEAT = "The parameters are calibrated, not estimated, so there are no standard errors."


def mark_calibrated(fit: Fit) -> Fit:
    warn(CAVEAT)
    return replace(
        fit,
        error_kind="none, as the parameters are calibrated",
        state=fit.state | {"calibrated": np.array(True)},
    )


def with_caveat(fit: Fit, outputs: Outputs) -> Outputs:
    if "calibrated" not in fit.state:
        return outputs
    warn(CAVEAT)
    tables = [replace(table, note=f"{CAVEAT} {table.note}".strip()) for table in outputs.tables]
    figures = [
        replace(figure, title=f"{figure.title} (calibrated, no standard errors)")
        for figure in outputs.figures
    ]
    return replace(outputs, tables=tables, figures=figures, caveat=CAVEAT)
