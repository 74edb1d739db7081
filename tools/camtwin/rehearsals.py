"""Small jobs that make kernels compile before they are needed.

`python -m camtwin.rehearsals PRESET [firmware]` is the process that helps a command's first run.
"""

import contextlib
import gc
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import isp
from isp import CamtwinError, Pipeline, RawFrame
from isp.control import estimate_white_balance
from isp.metadata import GainMap, NoiseProfile

PRESETS = ("photo", "realtime", "best", "neutral")
_SIDE = 96
_PATTERNS = ("rggb", "xtrans", "quad", "mono", "rgb", "rgbir")
# Settings that bring in a kernel which no preset uses.
_SETTINGS: tuple[dict[str, Any], ...] = (
    {"denoise.method": "median"},
    {"deblur.sigma": (1.0, 1.0, 1.0)},
    {"defects.detect_columns": True},
    {"green_equalization.enabled": True},
    {"linearize.polynomial": (0.0, 1.0, 0.01)},
    {"smear.ratio": 0.01},
    {"optics.distortion": (0.05,)},
    {"scale.factor": 0.5},
    {"color.saturation": 1.2},
    {"demosaic.bits": 8},
    {"tone.fade": False, "gamma.fast": False},
    {"gamma.points": ((0.0, 0.0), (0.5, 0.6), (1.0, 1.0))},
    {"highlights.keep_hue": False, "white_balance.clip_black": True},
    {"orient.orientation": 6},
)


def _picture(*colors: int) -> np.ndarray:
    """Return blocks of many colours with some noise, and some of them clipped."""
    random = np.random.default_rng(0)
    blocks = (
        random.uniform(0.05, 1.1, (_SIDE // 12, _SIDE // 12, *colors)).repeat(12, 0).repeat(12, 1)
    )
    return (blocks + random.normal(0, 0.01, blocks.shape)).clip(0, 1).astype(np.float32)


def _frame(pattern: str = "rggb", *, described: bool = True) -> RawFrame:
    """Return a frame as a camera describes it, or bare counts, for which the ISP estimates."""
    counts = 64 + 4031 * (_picture(3) if pattern == "rgb" else _picture())
    frame = RawFrame(counts.astype(np.uint16), pattern, 64, 4095)
    if not described:
        return frame
    colors = len(frame.cfa.colors)
    return frame.replace(
        white_balance=(2.0, 1.0, 1.5, 1.0)[:colors],
        noise=NoiseProfile((1e-4,) * colors, (1e-6,) * colors),
        gain_maps=(GainMap(np.full((2, 2, 1), 1.1, np.float32), (0.0, 0.0), (1.0, 1.0)),),
    )


def _pattern(pattern: str, preset: str) -> None:
    pipeline = Pipeline.preset(preset)
    for described in (True, False):
        frame = _frame(pattern, described=described)
        for dtype in ("uint8", "uint16", "float32"):
            pipeline.process(frame, dtype=dtype)
    pipeline.process(frame.replace(counts=frame.counts.astype(np.float32) + 0.5))
    pipeline.process(frame.replace(linearization=np.arange(4096) * 0.9))


def _stages() -> None:
    from isp.stages.demosaic.method import DEMOSAICERS

    methods = [{"demosaic.method": name} for name in DEMOSAICERS.names()]
    photo, realtime = map(Pipeline.preset, ("photo", "realtime"))
    in_realtime = {stage.name for stage in realtime.stages}
    for settings in (*_SETTINGS, *methods):
        photo.updated(settings).process(_frame())
        if all(path.partition(".")[0] in in_realtime for path in settings):
            realtime.updated(settings).process(_frame())
    Pipeline([*photo.stages, "ycbcr"]).process(_frame())


def _merging() -> None:
    from isp import merging

    frames = [_frame().replace(exposure=isp.Exposure(seconds=0.01))] * 3
    merging.average_burst(frames)
    merging.merge_hdr(frames)
    denoiser = merging.TemporalDenoiser()
    for frame in frames:
        denoiser.process(frame)


def _vision() -> None:
    from isp.vision import OPERATIONS, run_operations

    for name in OPERATIONS.names():
        for image in (_picture(), _picture(3), _picture() > 0.5):
            # Each takes only some kinds of picture, and a few need files or have no kernel.
            with contextlib.suppress(CamtwinError):
                run_operations(image[:48, :48], [(name, {})])


def _simulator() -> None:
    import camtwin
    import scenes
    from sensor_sim import Camera

    for name in Camera.names():
        for preset in ("photo", "realtime"):
            camtwin.shoot("moving", name, size=(_SIDE, _SIDE), preset=preset)
    fisheye = {
        "model": "fisheye",
        "columns": _SIDE,
        "rows": _SIDE,
        "fx": 50,
        "fy": 50,
        "cx": 48,
        "cy": 48,
    }
    settings = {"camera.lens.intrinsics": fisheye, "optics.undistort": True}
    camtwin.shoot(
        scenes.from_panorama(_picture(3)[: _SIDE // 2]), size=(_SIDE, _SIDE), settings=settings
    )
    for dtype in (np.uint8, np.uint16):
        camtwin.Augment("phone")((255 * _picture(3)).astype(dtype))
    camtwin.shoot(size=(_SIDE, _SIDE))


REHEARSALS: dict[str, Callable[[], None]] = {
    "the simulator and the firmware": _simulator,
    **{
        f"{preset} on {pattern}": partial(_pattern, pattern, preset)
        for pattern in _PATTERNS
        for preset in PRESETS
    },
    "the other stages": _stages,
    "merging": _merging,
    "vision": _vision,
}


def rehearse(name: str) -> None:
    """Run one of `REHEARSALS`."""
    REHEARSALS[name]()


if __name__ == "__main__":
    # The compiler makes millions of objects, and searching them for cycles is slow.
    gc.set_threshold(50_000, 50)
    if "firmware" in sys.argv[2:]:
        estimate_white_balance(_frame())
    Pipeline.preset(sys.argv[1]).process(_frame())
