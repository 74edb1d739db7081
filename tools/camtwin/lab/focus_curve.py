"""One focus search beside the whole curve and the truth, as a record, a picture or text."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from camtwin.plots import plot_format
from isp.control import Firmware, FirmwareSettings, FocalStack, FocusReport, FocusSettings
from isp.control.focus.autofocus import autofocus, measure_focus
from isp.control.focus.scores import CurveScores, score_curve
from isp.files import PathLike, atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sensor_sim import SimulatedCamera

_TEXT_ROWS, _TEXT_COLUMNS = 10, 64
_SWEEP_FRAMES = 41


@dataclass(frozen=True)
class FocusStudy:
    """A search's report, and what the firmware could not know."""

    report: FocusReport
    unit: str
    file: str | None = None
    """The chosen frame of a stack."""
    true_position: float | None = None
    error: float | None = None
    """From the glass to the windows' median distance, in depths of focus."""
    curve: tuple[tuple[float, float], ...] = ()
    """Position and sharpness over the lens's whole range."""
    scores: CurveScores | None = None


def study_stack(stack: FocalStack, settings: FocusSettings, *, sweep: bool = True) -> FocusStudy:
    """Search a recorded stack; with `sweep`, then measure every frame."""
    report = autofocus(stack, settings)
    index = round(report.position)
    item = stack.items[index]
    name = item.name if isinstance(item, Path) else None
    study = FocusStudy(replace(report, position=index), "frames", name)
    if not sweep:
        return study
    values = [measure_focus(stack.frame(index), settings) for index in range(len(stack.items))]
    return replace(study, curve=tuple(enumerate(values)), scores=score_curve(values))


def study_scene(
    device: "SimulatedCamera", settings: FirmwareSettings, *, sweep: bool = True
) -> FocusStudy:
    """Meter and focus a simulated camera; with `sweep`, then step through the lens's range."""
    Firmware(device, settings.updated({"focus.mode": "manual"})).settle()
    report = autofocus(device, settings.focus)
    frame, truth, limits = device.capture(), device.truth(), device.capabilities.focus
    assert limits is not None and report.depth_of_focus is not None
    inside = np.zeros(frame.shape, bool)
    for window in settings.focus.windows:
        inside[window.box(frame.shape).slices] = True
    true_position = float(np.median(truth.sharp_at[inside]))
    error = (truth.lens_position - true_position) / report.depth_of_focus
    study = FocusStudy(report, "dioptres", None, true_position, error)
    if not sweep:
        return study
    places = np.linspace(limits.minimum, limits.maximum, _SWEEP_FRAMES)
    # One frame lies on the truth, so that the curve shows the peak's full height.
    true_index = int(np.abs(places - true_position).argmin())
    places[true_index] = min(true_position, limits.maximum)
    values = [measure_focus(device.shoot(frame.exposure, at), settings.focus) for at in places]
    curve = tuple(zip(places.tolist(), values, strict=True))
    return replace(study, curve=curve, scores=score_curve(values, true_index))


def save_plot(study: FocusStudy, path: PathLike) -> None:
    """Draw a study in the format that the file's suffix names."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), dpi=120, layout="constrained")
    axes = figure.subplots()
    draw_curve(axes, study)
    axes.legend(frameon=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=plot_format(path))


def draw_curve(axes: "Axes", study: FocusStudy) -> None:
    """Plot sharpness over position, with the search's frames numbered in order."""
    report, curve, true_position = study.report, study.curve, study.true_position
    peak = max(abs(value) for _, value in (*curve, *report.path)) or 1.0
    (places, values), (path_places, path_values) = (
        (np.array(points) / (1, peak)).T for points in (curve, report.path)
    )
    if true_position is not None and report.depth_of_focus:
        ends = true_position - report.depth_of_focus, true_position + report.depth_of_focus
        axes.axvspan(*ends, color="#2a9d8f", alpha=0.18, linewidth=0, label="in focus")
    axes.plot(places, values, color="#555555", linewidth=1.5, label="curve")
    axes.plot(path_places, path_values, "o:", color="#d1495b", markersize=5, label="path")
    points = np.column_stack([path_places, path_values])
    scaled = points / (np.ptp(places) or 1.0, 1.0)
    for index, point in enumerate(points):
        # Where frames crowd, only the last of them is numbered.
        if (np.hypot(*(scaled[index + 1 :] - scaled[index]).T) > 0.04).all():
            offset = (5, 3) if point[0] >= report.position else (-13, 3)
            axes.annotate(str(index + 1), tuple(point), offset, textcoords="offset points", size=8)
    axes.margins(y=0.08)
    axes.axvline(report.position, color="#d1495b", linewidth=1, label="answer")
    axes.set(xlabel=f"lens position ({study.unit})", ylabel="relative sharpness")
    axes.spines[["top", "right"]].set_visible(False)


def curve_as_text(study: FocusStudy) -> list[str]:
    """Chart the curve in dots, with the search's frames as 1 to 9 and then a, b, c."""
    report, curve, unit = study.report, study.curve, study.unit
    places, values = np.array(curve).T
    everything = [value for _, value in (*curve, *report.path)]
    low, extent = min(*everything, 0.0), (np.ptp([*everything, 0.0]) or 1.0)
    grid = np.full((_TEXT_ROWS, _TEXT_COLUMNS), " ")

    def mark(place: float, value: float, symbol: str) -> None:
        column = np.interp(place, places[[0, -1]], [0, _TEXT_COLUMNS - 1])
        grid[round((1 - (value - low) / extent) * (_TEXT_ROWS - 1)), round(column)] = symbol

    for place in np.linspace(places[0], places[-1], _TEXT_COLUMNS):
        mark(place, float(np.interp(place, places, values)), ".")
    symbols = "123456789abcdefghijklmnopqrstuvwxyz".ljust(len(report.path), "*")
    for point, symbol in zip(report.path, symbols, strict=False):
        mark(*point, symbol)
    scale = f" {places[0]:<8.3g}{unit:^{_TEXT_COLUMNS - 16}}{places[-1]:>8.3g}"
    return [*("|" + "".join(row).rstrip() for row in grid), "+" + "-" * _TEXT_COLUMNS, scale]
