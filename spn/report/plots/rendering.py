"""Charts drawn by Matplotlib. The same charts give the same bytes."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter, NullLocator

from spn.errors import shorten
from spn.report.plots.charts import Bars, Chart, Lines, Scale
from spn.report.terminal import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do the same in black and white.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
_MARKERS, _DASHES = "osD^v", ("-", "--", ":")
_MOST_CURVES = len(_COLOURS) * len(_DASHES)
_MOST_MARKERS, _MOST_ROWS = 25, 40
_FLAT = 1e-11
_INK, _FAINT = "#1f2933", "#66717e"
_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "spn",
    "pdf.fonttype": 42,
    "font.size": 9,
    "text.color": _INK,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": _INK,
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.constrained_layout.h_pad": 0.09,
    "figure.constrained_layout.w_pad": 0.09,
    "grid.color": "#e4e7eb",
    "xtick.color": _FAINT,
    "ytick.color": _FAINT,
    "xtick.labelcolor": _INK,
    "ytick.labelcolor": _INK,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}
_UNDATED: dict[str, dict[str, None]] = {
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
    "png": {},
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def render(charts: Sequence[Chart], form: str, caption: str = "", size: tuple[float, float] | None = None) -> bytes:
    """One picture, as "png", "svg" or "pdf", with a panel for each chart. `size` is in inches."""
    columns = min(2, len(charts))
    heights = [max(map(_height, charts[at : at + columns])) for at in range(0, len(charts), columns)]
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        size = size or (7.2 if columns == 1 else 11, sum(heights) + (0.25 if caption else 0))
        figure = Figure(size, layout="constrained")
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights, wspace=0.05, hspace=0.06)
        for at, chart in enumerate(charts):
            axes = figure.add_subplot(grid[divmod(at, columns)])
            axes.set_title(_plain(chart.title, 56))
            axes.set_xlabel(_plain(chart.x_label, 70))
            if isinstance(chart, Lines):
                _draw_lines(axes, chart)
            else:
                _draw_bars(axes, chart)
        if caption:
            figure.supxlabel(_plain(caption, 120), x=0.01, ha="left", fontsize=8, color=_FAINT)
        picture = io.BytesIO()
        figure.savefig(picture, format=form, dpi=150, metadata=_UNDATED[form])
    return picture.getvalue()


def _height(chart: Chart) -> float:
    if isinstance(chart, Lines):
        return max(3.5, 1 + 0.19 * min(len(chart.curves), _MOST_CURVES))
    return min(20, 1.2 + min(len(chart.rows), _MOST_ROWS) * (0.12 + 0.16 * len(chart.series)))


def _draw_lines(axes: Axes, chart: Lines) -> None:
    scale = chart.y_scale
    axes.set_xscale(chart.x_scale)
    axes.set_yscale(scale, **{} if scale == "linear" else {"nonpositive": "clip"})
    low, high = min(chart.heights), max(chart.heights)
    # A bound of 1 lies infinitely far up a logit axis.
    ceiling = 1 - max((1 - high) / 100, 1e-16) if scale == "logit" else math.inf
    keys: list[tuple[Artist, str]] = []
    for at, (label, marks) in enumerate(list(chart.curves.items())[:_MOST_CURVES]):
        x, y, lower, upper = np.array([(mark.x, mark.y, mark.lower, mark.upper) for mark in marks]).T
        colour = _COLOURS[at % len(_COLOURS)]
        marker = _MARKERS[at % len(_MARKERS)] if len(marks) <= _MOST_MARKERS else ""
        style: Any = {"color": colour, "linestyle": _DASHES[at // len(_COLOURS)], "marker": marker, "markersize": 3.5}
        for each in (lower, upper) if np.isnan(y).all() else (y,):
            shown = np.where(each > 0, each, np.nan) if scale == "log" else each
            (line,) = axes.plot(x, shown, linewidth=1.6 if each is y else 1, **style)
        if chart.band:
            axes.fill_between(x, lower, np.minimum(upper, ceiling), color=colour, alpha=0.18, linewidth=0)
        if label:
            keys.append((line, label))
    if chart.band:
        keys.append((Patch(color=_FAINT if keys else _COLOURS[0], alpha=0.25, linewidth=0), chart.band))
    for level in (level for level in chart.levels or () if high / 50 <= level <= 2 * high):
        axes.axhline(level, color=_FAINT, linewidth=1, linestyle="--")
    left_out = [
        ("zeros", scale == "log" and any(mark.y == 0 or mark.upper == 0 for mark in chart.marks)),
        ("points without a finite value", any(math.isnan(m.y) and math.isnan(m.upper) for m in chart.marks)),
        (f"{len(chart.curves) - _MOST_CURVES} more curves", len(chart.curves) > _MOST_CURVES),
    ]
    if missing := [what for what, is_so in left_out if is_so]:
        axes.set_xlabel(f"{axes.get_xlabel()}\n(not shown: {', '.join(missing)})")
    if scale == "logit":
        axes.set_ylim(max(0.5, 1 - 2 * (1 - low)), 1 - (1 - high) / 2)
    elif high - low < _FLAT * abs(high) and not chart.band:
        # Rounding must not be blown up into a trend.
        axes.set_ylim(low - abs(low) / 20, high + abs(high) / 20)
    axes.set_ylabel(_plain(chart.y_label))
    axes.grid()
    _set_ticks(axes.xaxis, chart.x_scale)
    _set_ticks(axes.yaxis, scale)
    if chart.x_scale == "linear" and all(float(mark.x).is_integer() for mark in chart.marks):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _legend(axes, keys, outside=len(keys) > 4)


def _draw_bars(axes: Axes, chart: Bars) -> None:
    rows, scale, thickness = chart.rows[:_MOST_ROWS], chart.x_scale, 0.76 / len(chart.series)
    axes.set_xscale(scale)
    keys: list[tuple[Artist, str]] = []
    for at, (label, bars) in enumerate(chart.series.items()):
        colour = _COLOURS[at % len(_COLOURS)]
        for y, bar in ((y + (at + 0.5) * thickness - 0.38, bars[row]) for y, row in enumerate(rows) if row in bars):
            words: Any = {"textcoords": "offset points", "va": "center", "fontsize": 8}
            if scale == "log" and bar.value == 0:
                axes.annotate(bar.text, (0, y), (4, 0), xycoords=("axes fraction", "data"), color=colour, **words)
                continue
            # A bar on a log axis would have a length that means nothing.
            if scale == "log":
                axes.plot(bar.value, y, _MARKERS[at % len(_MARKERS)], color=colour, markersize=6.5)
            else:
                is_lone_fall = bar.value < 0 and len(chart.series) == 1
                axes.barh(y, bar.value, thickness * 0.9, color=_COLOURS[1] if is_lone_fall else colour)
            side = -1 if bar.value < 0 else 1
            axes.annotate(bar.text, (bar.value, y), (6 * side, 0), ha="left" if side > 0 else "right", **words)
        dot = Line2D([], [], color=colour, marker=_MARKERS[at % len(_MARKERS)], linestyle="")
        if len(chart.series) > 1:
            keys.append((dot if scale == "log" else Patch(color=colour), label))
    if chart.signed:
        ends = [0, *(bar.value for bars in chart.series.values() for bar in bars.values())]
        room = 0.2 * (max(ends) - min(ends))
        axes.set_xlim(min(ends) - room, max(ends) + room)
        axes.axvline(0, color=_FAINT, linewidth=0.8)
    else:
        axes.margins(x=0.16)
    for y in range(0, len(rows), 2):
        axes.axhspan(y - 0.5, y + 0.5, color="#f4f6f8", linewidth=0, zorder=0)
    if len(chart.rows) > len(rows):
        axes.set_xlabel(f"{axes.get_xlabel()}\n(not shown: {len(chart.rows) - len(rows)} more rows)")
    axes.set_yticks(range(len(rows)), [_plain(row, 36) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    _set_ticks(axes.xaxis, scale)
    _legend(axes, keys, outside=True)


def _legend(axes: Axes, keys: Sequence[tuple[Artist, str]], outside: bool) -> None:
    if keys:
        where: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {"loc": "best"}
        # Matplotlib would drop a label that starts with an underscore, so the texts are set afterwards.
        legend = axes.legend([handle for handle, _ in keys], ["label"] * len(keys), **where)
        for text, (_, label) in zip(legend.get_texts(), keys, strict=True):
            text.set_text(_plain(label))


def _set_ticks(axis: Axis, scale: Scale) -> None:
    """Matplotlib writes powers of ten as mathtext, which is switched off."""
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(NullFormatter())
    if scale == "linear":
        # Each tick has its full value: a factor or an offset at the end of the axis is easily missed.
        decimals = 4 - math.floor(math.log10(high - low))
        axis.set_major_formatter(FuncFormatter(lambda value, _: _number(round(float(value), decimals))))
    elif scale == "log":
        is_plain = low > 1e-4 and high < 1e6
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if is_plain else _power(value)))
    else:
        axis.set_major_locator(FixedLocator([1 - 10.0**-nines for nines in range(1, 16)]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.15g}"))
        axis.set_minor_locator(NullLocator())


def _number(value: float) -> str:
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        return f"{value + 0.0:.14g}".replace("-", "−")
    return _power(value)


def _power(value: float) -> str:
    mantissa, exponent = f"{value:.12e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".").replace("-", "−")
    return (f"{mantissa}×" if mantissa != "1" else "") + "10" + str(int(exponent)).translate(_RAISED)


def _plain(text: str, length: int = 44) -> str:
    return shorten(printable(" ".join(text.split())), length)
