"""The stage reference, the README's photograph, and the picture of a frame on its way."""

import inspect
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import isp
import scenes
import sensor_sim
from camtwin.cli.commands.listing import parameter_rows
from isp.files import write_file
from isp.pipeline import STAGES, Stage
from isp.pipeline.configuration import PRESETS

_HEAD = """# Stages

Generated from the stages' own models by `python -m bench --draw stages`, in the order of the
`photo` preset. `camtwin list stages NAME` prints the same. Every stage also has `enabled`, and
`bits`, which clips its output to 0..1 and rounds it to that depth. A stage with nothing to do for
a frame, such as `smear` without masked rows, costs nothing.
"""
_SHOWN = ("input", "white_balance", "demosaic", "color_matrix", "tone", "sharpen")


def stage_reference() -> str:
    """Return docs/stages.md."""
    presets = {name: [stage.name for stage in isp.Pipeline.preset(name).stages] for name in PRESETS}
    entries = {entry["name"]: entry for entry in STAGES.describe()}
    lines = [_HEAD]
    for name in dict.fromkeys([*presets["photo"], *entries]):
        stage = STAGES.get(name)
        users = (
            ", ".join(f"`{preset}`" for preset in PRESETS if name in presets[preset]) or "no preset"
        )
        lines += [f"## {name}\n", f"{inspect.cleandoc(stage.__doc__ or '')}\n"]
        lines.append(f"Takes: {' or '.join(stage.takes)}. In: {users}.\n")
        if rows := [
            row for row in parameter_rows(entries[name]) if row[0] not in Stage.model_fields
        ]:
            lines.append("| parameter | default | values | meaning |\n|---|---|---|---|")
            lines += [
                f"| `{key}` | `{default}` | {values} | {text} |"
                for key, default, values, text in rows
            ]
            lines.append("")
    return "\n".join(lines)


def draw(docs: Path) -> None:
    """Write all three."""
    write_file(docs / "stages.md", stage_reference())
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
