"""The faults of real focus hardware, as trials draw them."""

from collections.abc import Collection
from operator import attrgetter
from typing import Any, Literal, get_args

from camtwin.lab.trials.conditions import Draw
from isp.errors import unknown_name
from sensor_sim import Camera

Hardware = Literal["prompt", "delay", "open_loop", "delay_open_loop", "mix"]
# To either side, as a share of the lens's range. A random position passes one time in twelve.
TOLERANCE_SHARE = 1 / 24


def with_hardware(
    camera: Camera, hardware: Hardware, draw: Draw, keep: Collection[str] = ()
) -> tuple[Camera, str]:
    """Return the camera with one kind of focus hardware, and that kind; "mix" draws it.

    Every kind blurs as it travels, is off its lens model and drops frames. Faults that the camera
    has already, and the settings in `keep`, stay as they are.
    """
    kinds = get_args(Hardware)
    if hardware not in kinds:
        raise unknown_name("focus hardware", hardware, kinds)
    kind = draw.choice(kinds[:-1], None if hardware == "mix" else hardware)
    span, sag = camera.motor.range_dioptres, draw.uniform(-1, 1)
    faults: dict[str, Any] = {
        "motor.travel_blur": True,
        "motor.tolerance": 0.08,
        "readout.dropped_frames": 0.03,
    }
    if "delay" in kind:
        faults["motor.delay_frames"] = 1
    if "open_loop" in kind:
        faults["motor.open_loop"] = True
        faults["motor.sag_dioptres"] = 0.03 * span * sag
        faults["motor.hysteresis_dioptres"] = 0.015 * span
    faults = {key: value for key, value in faults.items() if not attrgetter(key)(camera)}
    settings = faults | _cropped(camera)
    return camera.updated({key: settings[key] for key in settings.keys() - set(keep)}), kind


def _cropped(camera: Camera) -> dict[str, Any]:
    """Read a smaller part of the sensor with as many pixels, until the tolerance shows in them.

    A small frame of the whole sensor has such large pixels that much of the range looks sharp.
    """
    lens, sensor = camera.lens, camera.sensor
    blur_m = lens.focal_length_m**2 / lens.f_number * TOLERANCE_SHARE * camera.motor.range_dioptres
    pitch_um = sensor.pixel_pitch_um * min(blur_m / camera.circle_of_confusion_m, 1)
    return {"sensor.pixel_pitch_um": max(pitch_um, sensor.photosite_um or sensor.pixel_pitch_um)}
