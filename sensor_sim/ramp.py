"""The bare sensor under even light of every strength that it can tell apart."""

import math

import numpy as np

from isp.frame import RawFrame
from isp.metadata import Exposure
from sensor_sim.body import Body
from sensor_sim.camera import Camera, CameraLike
from sensor_sim.sensor.hdr import HdrChip

_PIXELS = 4096
_STEPS_PER_STOP = 12
_FEWEST_ELECTRONS = 0.25


def light_ramp(
    camera: CameraLike, exposure: Exposure, seed: int = 0
) -> tuple[np.ndarray, list[RawFrame]]:
    """Return the mean electrons of each row, and two monochrome frames of that light.

    The first row is dark, and then the light rises by twelfths of a stop until past white. Of a
    split pixel, the electrons are the large diode's, as if it never filled. Defects are mapped
    out, and nothing is binned.
    """
    bench = {"readout.binning": 1, "readout.window": None, "ccd.mechanical_shutter": True}
    camera = Camera.load(camera).switched("defects", False).updated(bench)
    body = Body(camera)
    stops = math.log2(1.2 * body.headroom / body.white_per_e(exposure.gain) / _FEWEST_ELECTRONS)
    steps = np.arange(max(math.ceil(stops * _STEPS_PER_STOP), 2))
    electrons = _FEWEST_ELECTRONS * 2 ** (steps / _STEPS_PER_STOP) * (steps > 0)
    patch = {"sensor.rows": len(steps), "sensor.columns": _PIXELS, "ccd.anti_blooming": 1}
    body = Body(camera.updated(patch | {"ccd.transfer_loss": 0, "ccd.taps": 1}))
    light = np.ones(body.camera.shape, np.float32), electrons / exposure.seconds
    fields, chip, random = body.fields(exposure), body.chips[0], np.random.default_rng(seed)
    kept = ("black_level", "white_level", "clip_level", "linearization", "exposure")
    frames = []
    for _ in range(2):
        if isinstance(chip, HdrChip):
            counts = chip.read_all(lambda *_: light, exposure, random)
        else:
            counts = chip.read(*light, exposure, random)
        levels = {key: fields[key] for key in kept if key in fields}
        frames.append(RawFrame(counts.picture, "mono", **levels))
    return electrons, frames
