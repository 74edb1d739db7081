"""The README's photograph, and the picture of a frame on its way."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import isp
import scenes
import sensor_sim

_SHOWN = ("input", "white_balance", "demosaic", "color_matrix", "tone", "sharpen")


def draw(docs: Path) -> None:
    """Draw both."""
    photo, scene, camera = isp.Pipeline.preset("photo"), scenes.load(), sensor_sim.Camera.load()
    frame = isp.control.Firmware(sensor_sim.SimulatedCamera(camera, scene)).photograph().frame
    isp.io.write_picture(docs / "images/photo.jpg", photo.process(frame).image, quality=88)
    panels = []
    for tap in photo.taps(frame, _SHOWN):
        panel = Image.fromarray(tap.picture()[255:355, 690:840]).resize(
            (300, 200), Image.Resampling.NEAREST
        )
        ImageDraw.Draw(panel).text(
            (6, 4), tap.name, "white", font_size=15, stroke_width=2, stroke_fill="black"
        )
        panels.append(np.asarray(panel))
    sheet = np.vstack([np.hstack(panels[:3]), np.hstack(panels[3:])])
    isp.io.write_picture(docs / "images/taps.jpg", sheet, quality=90, subsampling="4:4:4")
