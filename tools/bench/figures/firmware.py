"""The paths that four searches take over one focus curve."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import scenes
from camtwin.lab.focus_curve import draw_curve, study_scene
from isp.control import FirmwareSettings
from isp.files import atomic_path
from sensor_sim import Camera, SimulatedCamera

SEARCHES = ("default", "hill_climbing", "fibonacci", "libcamera")


def draw(docs: Path) -> None:
    camera = Camera.load().resized(600).updated({"sensor.dual_pixel": False})
    scene = scenes.load("astronaut", distance_m=0.7)
    figure = Figure(figsize=(9, 5.4), dpi=100, layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    curve: tuple[tuple[float, float], ...] = ()
    for axes, search in zip(panels, SEARCHES, strict=True):
        settings = FirmwareSettings().updated({"focus.search": search})
        study = study_scene(SimulatedCamera(camera, scene, focus=0.2), settings, sweep=not curve)
        curve = curve or study.curve
        draw_curve(axes, replace(study, curve=curve))
        axes.set_title(f"{search}: {study.report.frames} captures", fontsize=11)
        axes.label_outer()
    panels[0].legend(frameon=False)
    with atomic_path(docs / "images/focus-searches.png") as temporary:
        figure.savefig(temporary, format="png")
