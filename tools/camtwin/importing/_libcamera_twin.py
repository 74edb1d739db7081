"""The simulated camera that a Raspberry Pi tuning file describes."""

import re
from typing import Any

import numpy as np

from camtwin.importing._libcamera_file import FULL_SCALE, TuningFile
from camtwin.importing._result import Entry
from sensor_sim import Camera

_SENSORS = ("imx219", "imx296", "imx477", "imx708")
_STAND_IN = "imx219"
_SHADING_KELVIN = 5000.0
_PATCH_LEVEL = 0.18


def make_twin(file: TuningFile, name: str, base: Camera | None) -> tuple[Camera, list[Entry]]:
    """Return the twin, and what was measured or assumed of it."""
    known = next((sensor for sensor in _SENSORS if sensor in name.lower()), None)
    camera = base or Camera.load(known or _STAND_IN)
    origin = camera.name
    if base is None and known is None:
        origin += ", as the file's name tells no known sensor (choose with --camera)"
    unstated = "size, pitch, bits, quantum efficiency, read noise, lens, timing"
    entries = [Entry(unstated, "assumed", f"as {origin}")]
    camera = camera.updated({"name": name, "summary": ""})
    if _is_monochrome(file, name):
        camera = _monochrome(camera)
        entries.append(Entry("monochrome", "assumed", "by the file's name, or its lack of colour"))
    for part in (_black_level, _noise, _shading, _spectra, _motor):
        settings, entry = part(file, camera)
        camera = camera.updated(settings)
        entries.append(entry)
    if "noir" in name.lower():
        camera = camera.updated({"color.infrared_cut_nm": None, "color.near_infrared": True})
        entries.append(Entry("no infrared filter", "assumed", "by the file's name"))
    return camera, entries


Part = tuple[dict[str, Any], Entry]


def _is_monochrome(file: TuningFile, name: str) -> bool:
    if re.search("mono|ov9281|ov7251", name.lower()):
        return True
    tables = file.alsc.color_tables if file.alsc else []
    is_plain = bool(tables) and all(len(set(item.table)) == 1 for item in tables)
    return is_plain and file.awb is None and file.ccm is None


def _monochrome(camera: Camera) -> Camera:
    if len(camera.color.layout.colors) == 1:
        return camera
    plain = {"color.curves": {}, "color.sensitivities": {}, "color.measured_bare": False}
    return camera.updated(plain | {"color.method": "mosaic", "color.cfa": "mono"})


def _black_level(file: TuningFile, camera: Camera) -> Part:
    if file.black_level is None:
        return {}, Entry(
            "black level", "assumed", "the base camera's; the tuning takes the frame's"
        )
    level = file.black_level.by_color[1] * 2**camera.sensor.bits / FULL_SCALE
    detail = f"rpi.black_level: {level:g} at {camera.sensor.bits} bits"
    return {"sensor.black_level_dn": level}, Entry("black level", "measured", detail)


def _noise(file: TuningFile, camera: Camera) -> Part:
    if file.noise is None:
        return {}, Entry("noise", "assumed", "the base camera's; the tuning estimates it")
    sensor, noise = camera.sensor, camera.noise
    step, span_dn = FULL_SCALE / 2**sensor.bits, sensor.white_level - sensor.black_level_dn
    # The slope was fitted to all the noise in a chart's patches, of which shot noise is a part.
    total, level = file.noise_slope**2 / step, _PATCH_LEVEL * span_dn
    floor = (noise.pixel_e * total) ** 2 + noise.adc_dn**2 + 1 / 12
    gain = max(total - noise.prnu**2 * level - floor / level, total / 2)
    read_e = max(noise.read_e, file.noise.reference_constant / step / gain)
    well = float(np.clip(1.03 * span_dn / gain / (1 - sensor.nonlinearity), 10, 1e7))
    settings = {
        "sensor.gain_dn_per_e": float(f"{gain:.4g}"),
        "sensor.full_well_e": round(well),
        "noise.read_e": round(read_e, 3),
    }
    margin = ", less PiSP's margin of 1.4" if file.target == "pisp" else ""
    detail = f"rpi.noise{margin}: {gain:.3g} DN/e-, so {span_dn / gain:,.0f} e- at white"
    return settings, Entry("noise", "measured", detail)


def _shading(file: TuningFile, camera: Camera) -> Part:
    if file.alsc is None or file.alsc.is_empty:
        return {}, Entry(
            "lens shading", "assumed", "the base camera's; the tuning takes the frame's"
        )
    gains = file.alsc.gains(_SHADING_KELVIN, 1.0)
    gains = gains if camera.color.layout.colors == "RGB" else gains[..., 1:2]
    table = (gains / _center(gains)).astype(float).round(4).clip(0.02, 64).tolist()
    detail = f"rpi.alsc at {_SHADING_KELVIN:g} K, for every light"
    return {"lens.shading_table": table}, Entry("lens shading", "measured", detail)


def _center(gains: np.ndarray) -> np.ndarray:
    return gains[len(gains) // 2, gains.shape[1] // 2]


def _spectra(file: TuningFile, camera: Camera) -> Part:
    from camtwin.importing._spectral_fit import fit_sensitivities

    curve = file.curve
    if camera.color.layout.colors != "RGB" or not len(curve):
        return {}, Entry("spectral curves", "assumed", "typical ones, or the base camera's")
    if file.alsc is not None:
        # The file's greys are those after colour shading, and the twin's are the centre's own.
        for row in curve:
            red, green, blue = _center(file.alsc.gains(row[0], 0.0))
            row[1:] *= green / red, green / blue
    kelvins = [item.ct for item in file.ccm.ccms if 1000 <= item.ct <= 25000] if file.ccm else []
    matrices = {kelvin: file.ccm.at(kelvin) for kelvin in kelvins if file.ccm}
    settings, miss = fit_sensitivities(curve, matrices)
    sources = "rpi.awb and rpi.ccm" if matrices else "rpi.awb"
    detail = f"typical dyes bent to {sources}; grey is within {miss:.1%} of the curve"
    return settings, Entry("spectral curves", "measured", detail)


def _motor(file: TuningFile, camera: Camera) -> Part:
    if file.af is None or not file.af.map or file.af.map[-2] <= 0:
        return {}, Entry("focus", "assumed", "the base camera's")
    nearest, codes = file.af.map[-2], abs(file.af.map[-1] - file.af.map[1])
    # The simulator's thin lens cannot focus within a few focal lengths.
    closest_m = max(round(1 / nearest, 4), 4 * camera.lens.focal_length_m)
    settings = {
        "motor.fixed_focus_m": None,
        "motor.closest_m": closest_m,
        "motor.steps": max(round(codes), 1),
    }
    return settings, Entry("focus", "measured", f"rpi.af: {codes:g} steps to {closest_m:g} m")
