"""The report's plots, as SVG."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from camtwin.lab.evaluate._exhibits import featured
from camtwin.lab.evaluate._ranking import grouped, succeeded
from camtwin.lab.evaluate._results import Results
from camtwin.lab.evaluate._task import Curves, Task

_COLORS = (
    *("#1f63c6", "#e0701a", "#1a9468", "#c9374c", "#8558c8"),
    *("#1b9fb8", "#b08a00", "#d160a8", "#7a5a44"),
)
OTHER_COLOR = "#8a93a0"
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": "#1d2530",
    "svg.hashsalt": "camtwin",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#aab2bd",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceff3",
    "xtick.color": "#5b6675",
    "ytick.color": "#5b6675",
}
_LONGEST_LABEL = 34
_MOST_POINTS = 30


def colors_of(results: Results) -> dict[str, str]:
    """Give a colour to as many algorithms as can be told apart."""
    return dict(zip(featured(results, len(_COLORS)), _COLORS, strict=False))


def quality_against_time(task: Task, results: Results) -> str:
    """Plot the ranking metric, with its interval, against time."""
    metric, colors, names = task.metrics[0], colors_of(results), featured(results, _MOST_POINTS)
    shown = [standing for standing in results.ranking if standing.algorithm in names]
    times = [(standing.time or 0.0) * task.time.scale for standing in shown]
    with _axes(task.time.title, metric.title) as axes:
        spent = [time for time in times if time > 0]
        if spent and max(spent) > 8 * min(spent):
            _use_log_x(axes, max(spent) / min(spent))
            # What does nothing takes no time, and stands at the left edge.
            times = [time or min(spent) / 2 for time in times]
        points = []
        for standing, time in zip(shown, times, strict=True):
            score, color = standing.scores[metric.key], colors.get(standing.algorithm, OTHER_COLOR)
            if score.low is not None and score.high is not None:
                limits = (score.low * metric.scale, score.high * metric.scale)
                axes.plot((time, time), limits, color=color, alpha=0.3, linewidth=1.2)
            points.append((time, score.value * metric.scale))
            axes.plot(*points[-1], "o", color=color, markersize=6, zorder=3)
        axes.margins(x=0.12, y=0.06)
        _label_points(axes, points, [_shortened(standing.algorithm) for standing in shown])
        return _address(axes)


def curves_plot(curves: Curves, results: Results) -> str | None:
    """Plot the task's own curves, unless none has two points."""
    records, colors = grouped(succeeded(results.trials), "algorithm"), colors_of(results)
    lines = {name: curves.line(records[name]) for name in featured(results, _MOST_POINTS)}
    if all(len(x) < 2 for x, _ in lines.values()):
        return None
    with _axes(curves.x_label, curves.y_label) as axes:
        drawn = {}
        for place, (name, (x, y)) in enumerate(lines.items()):
            marker = "o" if len(x) < 8 or len(set(x)) == 1 else None
            color, width = (colors[name], 1.6) if name in colors else (OTHER_COLOR, 0.7)
            style: Any = {"marker": marker, "markersize": 4, "zorder": 3 - place / 100}
            (drawn[name],) = axes.plot(x, y, color=color, linewidth=width, **style)
        if curves.log_x:
            _use_log_x(axes)
        elif x.dtype.kind == "i":
            axes.locator_params("x", integer=True)
        handles, labels = [drawn[name] for name in colors], list(map(_shortened, colors))
        columns = 2 if max(map(len, labels)) > 24 else 3
        layout: Any = {"loc": "outside lower center", "ncols": columns}
        axes.figure.legend(handles, labels, frameon=False, fontsize=8, **layout)
        return _address(axes)


@contextmanager
def _axes(x_label: str, y_label: str) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in another script has boxes in a plot, and is right in every table.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        figure = Figure(figsize=(5.8, 4.3), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure.add_subplot(xlabel=x_label, ylabel=y_label)


def _use_log_x(axes: Axes, ratio: float = 1.0) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 300 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _shortened(name: str) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    return name if len(name) <= _LONGEST_LABEL else f"{name[:12]}…{name[13 - _LONGEST_LABEL :]}"


def _label_points(axes: Axes, points: Sequence[tuple[float, float]], names: Sequence[str]) -> None:
    """Put each name at the nearest place where it covers no point and no other name."""
    axes.figure.canvas.draw()
    frame = axes.get_window_extent()
    taken = [Bbox([place - 5, place + 5]) for place in axes.transData.transform(points)]
    rises = (0, 7, -7, 14, -14, 22, -22, 31, -31, 41, -41, 52, -52)
    places = [(side * (6 + abs(rise) / 4), rise) for rise in rises for side in (1, -1)]
    for point, name in zip(points, names, strict=True):
        label = axes.annotate(name, point, (0, 0), textcoords="offset points", va="center", size=8)
        label.set_in_layout(False)
        for across, rise in (*places, places[0]):
            label.set(position=(across, rise), ha="left" if across > 0 else "right")
            box = label.get_window_extent()
            is_inside = frame.contains(box.x0, box.y0) and frame.contains(box.x1, box.y1)
            if is_inside and not box.count_overlaps(taken):
                break
        taken.append(box)
        if rise:
            line = {"arrowstyle": "-", "color": "#aab2bd", "linewidth": 0.6, "shrinkA": 0}
            axes.annotate("", point, (across, rise), textcoords="offset points", arrowprops=line)


def _address(axes: Axes) -> str:
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})  # type: ignore[union-attr]
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
