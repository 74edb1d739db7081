"""A recording's timeline, and temporal denoising at 100 %."""

import tempfile
from pathlib import Path

import numpy as np

from bench.suites.video import dim_clip
from camtwin.cli.commands.record import record
from isp import Pipeline
from isp.io import write_picture


def draw(docs: Path) -> None:
    """Write the pictures."""
    noisy, denoised, _ = dim_clip("moving")
    develop = Pipeline.preset("realtime").process
    crops = [develop(frame).image[40:400, 150:620] for frame in (noisy, denoised)]
    write_picture(docs / "images" / "temporal.jpg", np.hstack(crops), quality=90)
    with tempfile.TemporaryDirectory() as folder:
        record(output=Path(folder, "clip.mp4"), timeline=docs / "images" / "timeline.png")
