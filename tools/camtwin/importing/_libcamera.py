"""Raspberry Pi's libcamera tuning files, as a tuning for the ISP and a twin."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from camtwin.importing._libcamera_file import FULL_SCALE, TuningFile
from camtwin.importing._libcamera_twin import make_twin
from camtwin.importing._result import Entry, Imported
from isp import Pipeline
from sensor_sim import Camera

KIND = "a Raspberry Pi tuning file"
# What libcamera takes the light for when it balances by grey world.
_GRAY_WORLD_KELVIN = 4500.0
_HIGHEST_GAIN = 64
_LEFT_OUT = {
    "rpi.lux": "it depends on the lens and on what else the calibration shots showed",
    "rpi.agc": "metering and exposure are the firmware's, which has its own settings",
    "rpi.geq": "green_equalization measures the imbalance in each frame",
    "rpi.sharpen": "its numbers are for the Pi's own filter; sharpen keeps its settings",
    "rpi.cac": "optics measures colour fringes in each frame",
    **dict.fromkeys(
        ("rpi.sdn", "rpi.denoise"), "its numbers are for the Pi's own filters; rpi.noise is used"
    ),
}


def recognizes(document: dict[str, Any]) -> bool:
    """Tell whether this is meant to be a libcamera tuning."""
    is_flat = any(key.startswith("rpi.") for key in document)
    return is_flat or "algorithms" in document or {"version", "target"} <= document.keys()


def read(document: dict[str, Any], name: str, base: Camera | None) -> Imported:
    """Make the tuning and the twin. The file's name tells the sensor, unless there is a `base`."""
    file = TuningFile.of(document)
    camera, entries = make_twin(file, name, base)
    settings: dict[str, Any] = {}
    side_files: dict[str, np.ndarray] = {}
    is_color = len(camera.color.layout.colors) > 1
    if file.black_level is not None:
        levels = file.black_level.by_color
        is_even = len(set(levels)) == 1 or not is_color
        settings["levels.black_16_bit"] = levels[1] if is_even else levels
    if file.noise is not None:
        settings |= _noise(file, camera)
    if is_color:
        settings |= _color(file, entries)
    if file.alsc is not None and not file.alsc.is_empty:
        kelvins = _kelvins(file, (item.ct for item in file.alsc.color_tables if is_color))
        for kelvin in kelvins:
            gains = file.alsc.gains(kelvin, file.alsc.luminance_strength)
            side_files[f"shading_{kelvin:g}k.npy"] = gains if is_color else gains[..., 1]
        settings["shading.map"] = _over_kelvin(kelvins, list(side_files))
        settings["shading.max_gain"] = max(8.0, *(float(x.max()) for x in side_files.values()))
        detail = (
            f"{len(kelvins)} map(s), at a luminance strength of {file.alsc.luminance_strength:g}"
        )
        entries.append(Entry("shading correction", "measured", f"rpi.alsc: {detail}"))
        entries.append(Entry("adaptive shading", "left out", "the maps do not adapt to the scene"))
    if file.contrast is not None and file.contrast.gamma_curve:
        points = np.reshape(file.contrast.gamma_curve, (-1, 2))
        # That curve holds the Pi's whole look.
        settings |= {"tone.enabled": False, "local_tone.enabled": False}
        settings["gamma.points"] = (points / max(points.max(), FULL_SCALE - 1)).tolist()
        entries.append(
            Entry("tone curve", "measured", "rpi.contrast, without its adaptive stretch")
        )
    else:
        entries.append(Entry("tone curve", "assumed", "the photo preset's"))
    if file.dpc is not None:
        settings["defects.enabled"] = file.dpc.strength > 0
        entries.append(Entry("defect correction", "measured", "rpi.dpc, as on or off"))
    for block in file.unused:
        shown = "".join(letter if letter.isprintable() else " " for letter in block[:40])
        entries.append(Entry(shown, "left out", _LEFT_OUT.get(block, "off, or of no use here")))
    entries.sort(key=lambda entry: ("measured", "assumed", "left out").index(entry.status))
    tuning = Pipeline.preset("photo").updated(settings)
    return Imported(f"{KIND} for {file.target}", camera, tuning, tuple(entries), side_files)


def _noise(file: TuningFile, camera: Camera) -> dict[str, Any]:
    """The variance grows in proportion to the gain, so two points of a table give it exactly."""
    assert file.noise is not None
    span = FULL_SCALE * (1 - camera.sensor.black_level_dn / 2**camera.sensor.bits)
    terms = {
        "shot": file.noise_slope**2 / span,
        "read": (file.noise.reference_constant / span) ** 2,
    }
    gains = [1, min(_HIGHEST_GAIN, 1 / max(terms.values()) - 1)]
    # A constant of 0 means that it was lost in the fit, so the frame's own estimate is better.
    return {
        f"denoise.{key}": {"gain": gains, "values": [term * gain for gain in gains]}
        for key, term in terms.items()
        if term
    }


def _color(file: TuningFile, entries: list[Entry]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if _is_gray_world(file):
        settings["white_balance.method"] = "gray_world"
        detail = f"rpi.awb: grey world, with the tables read at {_GRAY_WORLD_KELVIN:g} K"
        entries.append(Entry("white balance", "measured", detail))
    elif len(curve := file.curve):
        settings["white_balance.curve"] = curve.round(5).tolist()
        detail = f"rpi.awb: a curve from {curve[0, 0]:g} to {curve[-1, 0]:g} K"
        entries.append(Entry("white balance", "measured", detail))
        entries.append(Entry("white balance priors", "left out", "the estimator has its own"))
    else:
        entries.append(
            Entry("white balance", "assumed", "the frame's, or a typical sensor's curve")
        )
    if file.ccm is None:
        entries.append(Entry("colour matrices", "assumed", "the frame's own"))
        return settings
    kelvins = _kelvins(file, (max(item.ct, 1) for item in file.ccm.ccms))
    matrices = [file.ccm.at(kelvin).round(6).tolist() for kelvin in kelvins]
    entries.append(Entry("colour matrices", "measured", f"rpi.ccm: {len(matrices)}"))
    return settings | {"color_matrix.matrix": _over_kelvin(kelvins, matrices)}


def _is_gray_world(file: TuningFile) -> bool:
    return file.awb is not None and not file.awb.bayes


def _kelvins(file: TuningFile, stated: Iterable[float]) -> list[float]:
    rounded = sorted({round(kelvin, 1) for kelvin in stated})
    return rounded if rounded and not _is_gray_world(file) else [_GRAY_WORLD_KELVIN]


def _over_kelvin(kelvins: list[float], values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else {"kelvin": kelvins, "values": values}
