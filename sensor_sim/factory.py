"""What a camera's maker knows of it and records with each frame. Nothing here sees the scene."""

import math
from typing import Any

import numpy as np

from isp.control.device import Capabilities, FocusRange, LensModel
from isp.metadata import Exposure, GainMap, NoiseProfile, Shot, Warp
from sensor_sim.camera import Camera
from sensor_sim.optics.shading import illumination, is_shareable, shading_table
from sensor_sim.sensor.chip import Chain
from sensor_sim.sensor.hdr import Combiner
from sensor_sim.sensor.registers import time_limits
from sensor_sim.sensor.response import Response
from sensor_sim.sharing import shared

_GAIN_MAP_POINTS = (17, 25)
_MOST_POINTS = 129
# ISO 12232's speed is this over the lux-seconds that saturate the sensor.
_SATURATION_SPEED = 78.0


def capabilities(camera: Camera) -> Capabilities:
    """Return the limits that firmware is told."""
    lens, motor, sensor, readout = camera.lens, camera.motor, camera.sensor, camera.readout
    focus = None
    if lens.pinhole_um is None and motor.fixed_focus_m is None:
        pitch_m = sensor.pitch_m * readout.reduction
        model = LensModel(lens.focal_length_m, pitch_m, camera.circle_of_confusion_m)
        backlash = motor.backlash_steps * motor.step_dioptres
        focus = FocusRange(0.0, motor.range_dioptres, motor.step_dioptres, backlash, model)
    gain_delay = readout.gain_delay_frames
    return Capabilities(
        seconds=time_limits(readout),
        gain=(1.0, sensor.max_analog_gain * sensor.max_digital_gain),
        f_number=lens.f_numbers,
        focus=focus,
        exposure_delay_frames=readout.exposure_delay_frames,
        gain_delay_frames=readout.exposure_delay_frames if gain_delay is None else gain_delay,
        line_seconds=readout.exposure_line_us and readout.exposure_line_us * 1e-6,
        frame_seconds=camera.frame_seconds * (3 if camera.color.method == "sequential" else 1),
        headroom_stops=math.log2(Combiner(camera).headroom) if camera.hdr.is_on else None,
        split_pixel=camera.hdr.small_diode > 0,
    )


def frame_fields(camera: Camera, response: Response, exposure: Exposure) -> dict[str, Any]:
    """Return a frame's metadata at these settings, as `RawFrame` takes it."""
    chain = Chain.at(camera, exposure.gain)
    window, lens_data = camera.window, camera.readout.lens_data
    daylight_e = response.white("D55").max() * camera.readout.binning**2
    full = (chain.saturation_dn - chain.black_dn) / (chain.white_dn - chain.black_dn)
    speed = _SATURATION_SPEED * daylight_e * chain.white_per_e / full
    if camera.sensor.base_iso is not None:
        speed = camera.sensor.base_iso * exposure.gain
    shot = Shot(
        make="camtwin",
        model=camera.name,
        lens=f"{camera.lens.focal_length_mm:g} mm f/{camera.lens.f_numbers[0]:.3g}",
        iso=max(1, round(speed)),
        focal_length_mm=camera.lens.focal_length_mm,
    )
    f_number = exposure.f_number or camera.lens.f_numbers[0]
    # A little below full well, because read noise scatters the counts of full pixels.
    clip_dn = chain.black_dn + 0.99 * (chain.saturation_dn - chain.black_dn)
    return {
        "cfa": response.cfa.shifted(window.top, window.left),
        "black_level": chain.black_dn,
        "white_level": chain.white_dn,
        "clip_level": clip_dn if chain.saturation_dn < chain.white_dn else None,
        "calibrations": response.calibrations,
        "noise": _noise_profile(camera, chain, exposure.seconds, len(response.cfa.colors)),
        "exposure": exposure,
        "baseline_stops": 0.0,
        "gain_maps": _gain_maps(camera, response, f_number) if lens_data else (),
        "warp": _warp(camera, response) if lens_data else None,
        "intrinsics": camera.intrinsics() if lens_data and camera.lens.intrinsics else None,
        "shot": shot,
    }


def hdr_fields(camera: Camera, combiner: Combiner, exposure: Exposure) -> dict[str, Any]:
    """Return what an HDR sensor's frame states in place of some of `frame_fields`."""
    black, span, colors = combiner.black_dn, combiner.range_dn, len(camera.color.layout.colors)
    steps = []
    for level, (reading, chain, scale, _), width in combiner.segments(exposure.gain):
        own = _noise_profile(reading.camera, chain, exposure.seconds * reading.duration, 1)
        share = scale * (chain.white_dn - black) / span
        # Counts that pass one to a code are not rounded again.
        rounding = 0.0 if scale == width == 1 else (width / span) ** 2 / 12
        terms = own.shot[0] * share, own.read[0] * share**2 + rounding
        steps.append((level / span, (terms[0],) * colors, (terms[1],) * colors))
    full_dn = combiner.ranges(exposure.gain)[-1].full_dn
    return {
        "white_level": black + span,
        "clip_level": black + 0.99 * full_dn if full_dn < span - 1 else None,
        "linearization": combiner.linearization,
        "noise": NoiseProfile(*steps[0][1:], tuple(steps[1:])),
        "baseline_stops": min(math.log2(combiner.headroom), 16.0),
    }


def _noise_profile(camera: Camera, chain: Chain, seconds: float, colors: int) -> NoiseProfile:
    noise = camera.noise
    dark_e = noise.dark_current_e_per_s * noise.dark_factor * seconds
    pixel_e2 = noise.dsnu_e**2 + noise.shot * dark_e + (noise.dark_current_spread * dark_e) ** 2
    charge_e2 = (pixel_e2 + noise.row_e**2 + noise.column_e**2) * camera.readout.binning**2
    read_e2 = charge_e2 + (chain.noise_dn**2 + 1 / 12) / chain.dn_per_e**2
    step = chain.white_per_e
    return NoiseProfile((step * noise.shot,) * colors, (read_e2 * step**2,) * colors)


@shared(is_shareable)
def _gain_maps(camera: Camera, response: Response, f_number: float) -> tuple[GainMap, ...]:
    window = camera.window
    # As many nodes as a measured table has, so that a whole frame's maps hold it exactly.
    table = shading_table(camera, response)
    points = _GAIN_MAP_POINTS if table is None else np.clip(table.shape[:2], 2, _MOST_POINTS)
    if table is not None and window[2:] != camera.sensor.shape:
        points = np.maximum(points, _GAIN_MAP_POINTS)
    rows = window.top - 0.5 + np.linspace(0, window.rows, points[0])
    columns = window.left - 0.5 + np.linspace(0, window.columns, points[1])
    colors = range(len(response.redness))
    light = [illumination(camera, f_number, response, color, rows, columns) for color in colors]
    white = response.electrons(np.ones(1), "D65")
    mixed = np.einsum("dc,c,cyx->yxd", response.mixing, white, light)
    gains = (response.mixing @ white / mixed).astype(np.float32)
    if np.abs(gains - 1).max() < 1e-4:
        return ()
    place = ((0.0, 0.0), (1 / (len(rows) - 1), 1 / (len(columns) - 1)))
    cfa = response.cfa.shifted(window.top, window.left)
    if cfa.period != (2, 2):
        return (GainMap(gains, *place),)
    return tuple(
        GainMap(gains[..., [cfa.pattern[down][across]]], *place, (down, across), (2, 2))
        for down, across in np.ndindex(2, 2)
    )


def _warp(camera: Camera, response: Response) -> Warp | None:
    lens, sensor, window = camera.lens, camera.sensor, camera.window
    redness = response.redness if lens.lateral_color and response.cfa.colors == "RGB" else [0.0]
    if not lens.distortion and len(redness) == 1:
        return None
    down, across = sensor.rows / 2 - window.top, sensor.columns / 2 - window.left
    farthest = math.hypot(max(down, window.rows - down), max(across, window.columns - across))
    distortion = lens.distortion * (2 * farthest / math.hypot(*sensor.shape)) ** 2
    scales = [1 + lens.lateral_color * float(value) for value in redness]
    coefficients = tuple((scale, scale * distortion, 0.0, 0.0, 0.0, 0.0) for scale in scales)
    return Warp(coefficients, (down / window.rows, across / window.columns))
