"""Draws figure descriptions with matplotlib, without a screen and without global state."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas
from matplotlib.layout_engine import ConstrainedLayoutEngine

from telecli.reporting.display import plain_text
from telecli.reporting.fonts import families_for
from telecli.reporting.sentences import with_interval
from telecli.results import Figure, Panel, Series

# Okabe and Ito's palette, which colour-blind readers can tell apart, and four more.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"),
    *("#882255", "#999933", "#332288", "#44AA99"),
)
MOST_LEGEND_ENTRIES = 14
MOST_PANELS = 24
_DPI = 130
_SAVING: Any = {"png": {"pil_kwargs": {"compress_level": 3}}}  # twice as fast as the default
_MILLION = 1e6
_CHARACTERS_PER_INCH = 11
_STYLE: Any = {
    "text.parse_math": False,  # a label with dollar signs is still a label
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}
logging.getLogger("matplotlib").setLevel(logging.ERROR)  # notes on its font cache


def render(
    figure: Figure, formats: Sequence[str], *, synthetic: bool
) -> tuple[dict[str, bytes], str]:
    """The files by format, and the characters that no font could draw."""
    families, undrawn = families_for(_characters(figure))
    with mpl.rc_context(_STYLE | {"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = _draw(figure, synthetic)
        _lay_out_once(canvas)
        files = {}
        for suffix in formats:
            buffer = io.BytesIO()
            canvas.savefig(buffer, format=suffix, dpi=_DPI, **_SAVING.get(suffix, {}))
            files[suffix] = buffer.getvalue()
    return files, undrawn


def _lay_out_once(canvas: Canvas) -> None:
    """Left to `savefig`, each file would be drawn twice, the first time only to be measured."""
    FigureCanvasAgg(canvas)
    ConstrainedLayoutEngine(hspace=0.07, wspace=0.04).execute(canvas)


def _characters(figure: Figure) -> frozenset[str]:
    texts = [figure.title]
    for panel in figure.panels:
        texts += [panel.title, panel.x_label, panel.y_label]
        for series in panel.series:
            x = np.asarray(series.x)
            texts += [series.label, *(map(str, x) if x.dtype.kind in "OUT" else ())]
    return frozenset(plain_text("".join(texts)))


def _draw(figure: Figure, synthetic: bool) -> Canvas:
    panels = figure.panels[:MOST_PANELS]
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    height = 0.8 + 0.32 * len(panels[0].series[0].x) if panels[0].sideways else 2.6
    size = (6.0, max(3.6, height)) if columns == 1 else (9.6, 0.7 + height * rows)
    canvas = Canvas(figsize=size, dpi=_DPI)
    colours: dict[Any, str] = {}
    legend: dict[str, Any] = {}
    for position, panel in enumerate(panels, start=1):
        axes = canvas.add_subplot(rows, columns, position)
        if panel.sideways:
            _draw_sideways(axes, panel, is_named=(position - 1) % columns == 0)
        else:
            legend |= _draw_panel(axes, panel, colours, columns)
    characters = round(_CHARACTERS_PER_INCH * size[0])
    if 0 < len(legend) <= MOST_LEGEND_ENTRIES:
        across = max(1, min(len(legend), characters // (max(map(len, legend)) + 6)))
        # Passed explicitly, since matplotlib would skip labels that start with an underscore.
        canvas.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=across)
    title = figure.title
    if len(figure.panels) > MOST_PANELS:
        title += f" (first {MOST_PANELS} panels)"
    if synthetic:
        title += " (synthetic data)"
    canvas.suptitle(_wrap(title, characters), fontsize=11)
    return canvas


def _wrap(text: str, width: int) -> str:
    return textwrap.fill(plain_text(text), width, max_lines=3)


def _draw_panel(axes: Any, panel: Panel, colours: dict[Any, str], columns: int) -> dict[str, Any]:
    xs = [np.asarray(series.x) for series in panel.series]
    ticks = list(dict.fromkeys(str(v) for x in xs if x.dtype.kind in "OUT" for v in x))
    if ticks and not any(series.kind == "bars" for series in panel.series) and _are_times(ticks):
        ticks.sort()
    place = {label: position for position, label in enumerate(ticks)}
    n_bars, bars_drawn = sum(series.kind == "bars" for series in panel.series), 0
    legend = {}
    for series, x in zip(panel.series, xs, strict=True):
        x = np.array([place[str(v)] for v in x]) if ticks else x.astype(float)
        owner = series.label if series.colour is None else series.colour
        colour = colours.setdefault(owner, COLOURS[len(colours) % len(COLOURS)])
        width = 0.8 / max(n_bars, 1)
        if series.kind == "bars":
            x = x - 0.4 + width * (bars_drawn + 0.5)
            bars_drawn += 1
        handle = _draw_series(axes, series, x, colour, width)
        if series.label:
            legend[plain_text(series.label)[:40]] = handle
    if ticks:
        _label_ticks(axes, ticks, 70 if columns == 1 else 96 // columns)
        if all(series.kind in ("bars", "points") for series in panel.series):
            axes.set_xlim(-0.6, len(ticks) - 0.4)
    elif xs and all((x % 1 == 0).all() for x in xs):
        axes.locator_params(axis="x", integer=True, nbins=12 // columns + 1)
    if panel.reference is not None:
        axes.axhline(panel.reference, color="#555555", linewidth=0.8)
    if panel.log_y:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    for axis in (axes.xaxis, axes.yaxis):
        if abs(axis.get_view_interval()).max() >= _MILLION and not panel.log_y:
            axis.get_major_locator().set_params(nbins=5)
            axis.set_major_formatter(
                lambda value, _: f"{value / _MILLION:,.6g} million" if value else "0"
            )
    wide, tall = (64, 44) if columns == 1 else (34, 34)  # characters
    axes.set(title=_wrap(panel.title, wide), xlabel=_wrap(panel.x_label, wide))
    axes.set_ylabel(_wrap(panel.y_label, tall))
    return legend


def _draw_sideways(axes: Any, panel: Panel, *, is_named: bool) -> None:
    """The panels of a figure share their bars' names, so only the first of a row shows them."""
    (bars,) = panel.series
    values, places = np.asarray(bars.y, float), np.arange(len(bars.x))
    colours = [COLOURS[place % len(COLOURS)] for place in places]
    axes.barh(places, values, 0.62, color=colours, alpha=0.8)
    low, high = np.asarray(bars.bands[0], float)
    axes.hlines(places, low, high, color="#222222", linewidth=1.2, zorder=3)
    lowest, highest = np.fmin(np.minimum(values, 0), low), np.fmax(np.maximum(values, 0), high)
    for place in places[np.isfinite(values)]:
        text, _ = with_interval(values[place], low[place], high[place])
        end = (highest[place], place)
        axes.annotate(text, end, (3, 0), textcoords="offset points", va="center", fontsize=8.5)
    left, right = np.nanmin(lowest), np.nanmax(highest)
    reach = (right - left) or 1.0
    axes.set(xlim=(left - 0.04 * reach, right + 0.36 * reach), ylim=(len(places) - 0.5, -0.5))
    axes.axvline(0.0, color="#555555", linewidth=0.8)
    axes.set_xticks([])
    axes.set_yticks(places, [plain_text(name)[:24] if is_named else "" for name in bars.x])
    axes.tick_params(length=0)
    axes.grid(visible=False)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.set_title(f"{_wrap(panel.title, 36)}\n{_wrap(panel.y_label, 40)}", loc="left")


def _are_times(labels: list[str]) -> bool:
    return all(label[:4].isdigit() and label[4:5] in ("-", "Q") for label in labels)


def _draw_series(axes: Any, series: Series, x: np.ndarray, colour: str, width: float) -> Any:
    y = np.asarray(series.y, float)
    for band in series.bands:
        low, high = (np.asarray(edge, float) for edge in band)
        if series.kind in ("bars", "points"):
            axes.vlines(
                x, low, high, color="#333333" if series.kind == "bars" else colour, zorder=3
            )
        else:
            axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    if series.kind == "bars":
        return axes.bar(x, y, width, color=colour)
    if series.kind == "points" or len(x) == 1:
        size, opacity = (2, 0.5) if len(x) > 200 else (4, 1.0)
        return axes.plot(x, y, "o", color=colour, ms=size, alpha=opacity)[0]
    style = {"linestyle": "--" if series.kind == "dashed" else "-", "linewidth": 1.4}
    drawstyle = "steps-post" if series.kind == "step" else "default"
    return axes.plot(x, y, color=colour, drawstyle=drawstyle, **style)[0]


def _label_ticks(axes: Any, ticks: list[str], characters: int) -> None:
    labels = [plain_text(tick)[:24] for tick in ticks]
    fitting = max(1, characters // (max(map(len, labels)) + 2))
    # Times can be skipped, since the reader fills them in; names are slanted to fit instead.
    are_counted = all(map(str.isdecimal, ticks)) and ticks == sorted(ticks, key=int)
    slanted = len(labels) > fitting and not (_are_times(ticks) or are_counted)
    every = math.ceil(len(labels) / (characters // 2 if slanted else fitting))
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(range(0, len(labels), every), labels[::every], **slant)
    axes.grid(axis="x", visible=False)
