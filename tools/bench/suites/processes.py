"""Whole processes: start-up, the first run's compilation, and peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import isp
from bench import first_release
from bench.frames import busy_frame
from bench.timing import Figure, race

_PEER = """
import rawpy
from PIL import Image
with rawpy.imread("big.dng") as raw:
    Image.fromarray(raw.postprocess(use_camera_wb=True)).save("peer.jpg", quality=92)
"""
# VmHWM, because getrusage would count what the parent process held when it forked.
_MEMORY = """
import re, sys, numpy, isp
from isp.metadata import Warp
warp = Warp(((1, -0.03, 0, 0, 0, 0),))
frame = isp.RawFrame(numpy.load("counts.npy"), "rggb", 2048, 16383, warp=warp)
image = isp.Pipeline.preset(sys.argv[1]).process(frame).image
peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print((peak - frame.counts.nbytes - image.nbytes) / 1e6)
"""
_DEVELOP_FILM = """
import re, sys
from camtwin.cli import main
try:
    main(["develop", sys.argv[1], "-o", sys.argv[1][:-4], "--preset", "realtime", "--black", "2048",
          "--set", "scale.longest_side=320"])
except SystemExit as end:
    assert not end.code
print(1024e-6 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""


def _write_film(folder: str, frames: int) -> str:
    """Write a dump of 12 MP frames. All but the first are holes, which take no room on the disk."""
    counts, name = busy_frame(3000, 4000).counts, f"film{frames}_4000x3000_14bit_rggb.raw"
    counts.tofile(Path(folder, name))
    os.truncate(Path(folder, name), frames * counts.nbytes)
    return name


def run() -> Iterator[Figure]:
    """Measure each in a new interpreter."""
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: str, **variables: str) -> str:
            command, environment = [sys.executable, *arguments], os.environ | variables
            return subprocess.check_output(
                command, cwd=folder, env=environment, text=True, stderr=subprocess.DEVNULL
            )

        camtwin = partial(python, "-m", "camtwin")
        with first_release.checkout() as first:

            def first_shoot(root: Path) -> None:
                empty = tempfile.mkdtemp(dir=folder)
                camtwin("shoot", **first_release.environment(root) | {"CAMTWIN_CACHE_DIR": empty})

            roots = {"before": first, "today": first_release.TODAY}
            cold = race({name: partial(first_shoot, root) for name, root in roots.items()}, 3)
        yield Figure("the first shoot, which compiles", cold["today"], "s")
        ratio = cold["today"] / cold["before"]
        yield Figure("that over the first release's", ratio, "×", at_most=0.6)
        everything = {"CAMTWIN_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        started = time.perf_counter()
        camtwin("compile", **everything)
        yield Figure("camtwin compile, from nothing", time.perf_counter() - started, "s")
        isp.io.write_dng(Path(folder, "big.dng"), busy_frame(4000, 6000))
        rivals = {
            "camtwin --help": partial(camtwin, "--help"),
            "camtwin shoot": partial(camtwin, "shoot"),
            "camtwin develop, 24 MP": partial(camtwin, "develop", "big.dng", "-o", "big.jpg"),
            "rawpy and Pillow, 24 MP": partial(python, "-c", _PEER),
        }
        seconds = race(rivals, 5)
        yield from (Figure(name, value, "s") for name, value in seconds.items())
        ratio = seconds["rawpy and Pillow, 24 MP"] / seconds["camtwin develop, 24 MP"]
        yield Figure("develop over rawpy and Pillow", ratio, "×", at_least=1)
        for size, shape in (("24 MP", (4000, 6000)), ("100 MP", (8200, 12196))):
            np.save(Path(folder, "counts.npy"), busy_frame(*shape).counts)
            for preset in ("realtime", "photo"):
                python("-c", _MEMORY, preset)
                beyond = float(python("-c", _MEMORY, preset))
                yield Figure(
                    f"{preset}, {size}: memory beyond input and output", beyond, "MB", at_most=300
                )
        short, long = (
            float(python("-c", _DEVELOP_FILM, _write_film(folder, frames)).split()[-1])
            for frames in (10, 420)
        )
        yield Figure("developing a dump of 10 GB: peak memory", long, "MB")
        yield Figure("that over a dump of ten frames", long / short, "×", at_most=1.2)
