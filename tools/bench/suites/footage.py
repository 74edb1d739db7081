"""Memory over long footage, and how closely labels follow the lens and the shutter."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage import data

from bench.rendered_boxes import GEOMETRIES, box_errors, bright_and_brief
from bench.timing import Figure
from camtwin.recording import ClipWriter

FRAMES, FEW_FRAMES = 5000, 500
BOXES = 20
# The peak that a parent is told of includes its own memory, so the child reads its own.
_MEASURED_COMMAND = """
import atexit
from camtwin.cli import main
atexit.register(lambda: print(open("/proc/self/status").read()))
main()
"""


def run() -> Iterator[Figure]:
    """Yield the error of moved boxes, and the memory of a long clip."""
    yield from boxes()
    yield from memory()


def boxes() -> Iterator[Figure]:
    for geometry in GEOMETRIES:
        augment, random, errors = bright_and_brief(geometry), np.random.default_rng(0), []
        # A fisheye's frame shows only the middle of a picture.
        margin = 110 if geometry == "fisheye" else 30
        for index in range(BOXES):
            size = random.integers(40, 160, 2)
            corner = random.integers(margin, np.array([640, 480]) - margin - size)
            box = [*corner.tolist(), *(corner + size).tolist()]
            errors.append(box_errors(augment, (480, 640), box, index, is_round=index % 2 == 1))
        moved, unmoved = np.max(errors, axis=0).tolist()
        yield Figure(f"{geometry}: worst side of {BOXES} moved boxes", moved, "px", at_most=1)
        yield Figure(f"{geometry}: of the same boxes, not moved", unmoved, "px")


def memory() -> Iterator[Figure]:
    if sys.platform != "linux":
        return
    with tempfile.TemporaryDirectory() as folder:
        clips = [_pan(Path(folder, f"{count}.mp4"), count) for count in (2, FEW_FRAMES, FRAMES)]
        for command, options in (("record", ("--camera", "phone")), ("apply", ("canny",))):
            # The first run may compile, which takes memory of its own.
            _, few, many = (
                _peak_megabytes(command, str(clip), *options, "-o", f"{folder}/out.mp4")
                for clip in clips
            )
            yield Figure(f"{command}: peak memory, {FEW_FRAMES} frames of 96×64", few, "MB")
            yield Figure(f"{command}: more for {FRAMES:,} frames", many - few, "MB", at_most=15)


def _pan(path: Path, frames: int) -> Path:
    photograph = data.astronaut()
    with ClipWriter(path) as clip:
        for index in range(frames):
            left = abs(index % 400 - 200) * 2
            clip.write(photograph[100:164, left : left + 96])
    return path


def _peak_megabytes(*arguments: str) -> float:
    command = [sys.executable, "-c", _MEASURED_COMMAND, *arguments]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return int(printed.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
