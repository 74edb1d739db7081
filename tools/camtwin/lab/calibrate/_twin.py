"""The simulator's camera that matches the findings."""

import math
from operator import attrgetter

import numpy as np
from scipy.optimize import least_squares

from camtwin.lab.calibrate._findings import Findings, rounded
from isp.cfa import Cfa
from isp.frame import RawFrame
from isp.metadata import Exposure
from sensor_sim import Camera, factory
from sensor_sim.optics.shading import illumination
from sensor_sim.sensor.response import Response

# Values that are one setting of the twin each. Where none was found, the base camera's stands.
_SETTINGS = {
    "quantum_efficiency": "sensor.quantum_efficiency",
    "nonlinearity": "sensor.nonlinearity",
    "row_noise_e": "noise.row_e",
    "dsnu_e": "noise.dsnu_e",
    "prnu": "noise.prnu",
    "dark_current_e_per_s": "noise.dark_current_e_per_s",
}
_HIGHEST = {"quantum_efficiency": 1.0, "prnu": 0.2}
_PLAIN = {"sensor.pixel_pitch_um": 30, "sensor.photosite_um": 6, "noise.read_e": 3}


def starting_camera(
    found: Findings, base: Camera | None, real: RawFrame | tuple[int, int]
) -> Camera:
    """Return the base camera, or a plain one, with the pixels and lens of a frame, or a size."""
    if isinstance(real, RawFrame):
        frame, shape, cfa = real, real.shape, real.cfa
    else:
        frame, shape, cfa = None, real, base.color.layout if base else Cfa.parse("mono")
    whole = {"readout.binning": 1, "readout.skipping": 1, "readout.window": None}
    camera = (base or Camera().updated(_PLAIN)).updated(whole).resized(shape[1], shape[0])
    if cfa.pattern or len(cfa.colors) == 1:
        color = {"color.method": "mosaic", "color.cfa": cfa.name if cfa.pattern else "mono"}
    else:
        method = camera.color.method
        color = {"color.method": "three_chip" if method == "mosaic" else method}
    keeps_curves = set(cfa.colors) <= set(camera.color.curves or camera.color.sensitivities)
    typical: dict[str, dict] = {"color.curves": {}, "color.sensitivities": {}}
    camera = camera.updated(color | ({} if keeps_curves else typical))
    found.record("size", f"{shape[1]}x{shape[0]}", "file", "columns × rows")
    found.record("cfa", cfa.name, "file" if frame else "assumed", "the colour pattern")
    if base is not None or frame is None:
        return camera
    focal_mm, f_number = frame.shot.focal_length_mm, frame.exposure and frame.exposure.f_number
    if focal_mm and 0.5 <= focal_mm <= 5000:
        found.record("focal_length_mm", focal_mm, "file", "EXIF")
        pitch = camera.sensor.pixel_pitch_um * focal_mm / camera.lens.focal_length_mm
        lens = {"lens.focal_length_mm": focal_mm, "sensor.pixel_pitch_um": max(pitch, 0.5)}
        camera = camera.updated(lens | {"motor.closest_m": max(0.1, focal_mm / 125)})
    if f_number and 0.5 <= f_number <= 2000:
        found.record("f_number", f_number, "file", "EXIF")
        camera = camera.updated({"lens.f_number": f_number})
    return camera


def assume_gain(found: Findings, camera: Camera) -> None:
    """Where nothing measured the gain, let the base camera's full well span the counts."""
    gain = found.span_dn / camera.sensor.full_well_e
    found.record("gain_dn_per_e", gain, "assumed", "needs flat pairs or an EMVA set")


def with_sensor(found: Findings, camera: Camera) -> Camera:
    """Return the camera with the found levels and noise, and record what it had to assume."""
    for name, key in _SETTINGS.items():
        if name not in found.values:
            found.record(name, attrgetter(key)(camera), "assumed", "the base camera's")
    if "read_noise_e" not in found.values:
        read = math.hypot(camera.noise.pixel_e, camera.noise.adc_dn / camera.sensor.dn_per_e)
        found.record("read_noise_e", read, "assumed", "needs dark frames")
    black, white = float(np.mean(found["black_level_dn"])), found["white_level_dn"]
    bits = math.ceil(math.log2(white + 1))
    clip = found["clip_level_dn"] if "clip_level_dn" in found.values else white
    well = (clip - black) / found["gain_dn_per_e"] / (1 - found["nonlinearity"])
    if clip > 0.995 * (2**bits - 1):
        found.record("full_well_e", 1.03 * well, "assumed", "just above where the converter clips")
    elif all(map(found.is_measured, ("clip_level_dn", "gain_dn_per_e"))):
        found.record("full_well_e", well, "measured", "where the counts stop rising")
    else:
        found.record("full_well_e", well, "assumed", "at the white level")
    settings = {key: min(found[name], _HIGHEST.get(name, 1e6)) for name, key in _SETTINGS.items()}
    row = min(found["row_noise_e"], found["read_noise_e"])
    settings |= {
        "sensor.bits": bits,
        "sensor.black_level_dn": black,
        "sensor.gain_dn_per_e": found["gain_dn_per_e"],
        "sensor.full_well_e": found["full_well_e"],
        "noise.shot": True,
        "noise.read_e": math.sqrt(found["read_noise_e"] ** 2 - row**2),
        "noise.row_e": row,
        # The measured figures hold these already.
        "noise.adc_dn": 0.0,
        "noise.correlated_double_sampling": True,
    }
    if found.is_measured("dsnu_e"):
        settings["noise.column_e"] = 0.0
    if found.is_measured("quantum_efficiency"):
        settings["sensor.fill_factor"] = 1.0
    if found.is_measured("dark_current_e_per_s") or "defects.hot_e_per_s" in found.twin:
        settings["noise.reference_celsius"] = camera.noise.temperature_celsius
    return camera.updated(rounded(settings))


def with_shading(
    found: Findings, camera: Camera, gains: np.ndarray, flat: RawFrame, *, free_view: bool
) -> Camera:
    """Fit the lens's vignetting to measured gains, and with `free_view` its angle of view too."""
    camera = camera.updated({"lens.shading_table": None})
    response = Response(camera.sensor, camera.color)
    colors = range(len(response.redness))
    f_number = (flat.exposure and flat.exposure.f_number) or camera.lens.f_numbers[0]
    rows, columns = (
        np.linspace(-0.5, camera.sensor.shape[axis] - 0.5, gains.shape[axis]) for axis in (0, 1)
    )

    def fitted(natural: bool) -> tuple[float, Camera]:
        def varied(values: np.ndarray) -> Camera:
            stops, tint, view = values.tolist()
            pitch = max(camera.sensor.pixel_pitch_um * math.exp(view * free_view), 0.1)
            lens = {"lens.vignetting_stops": stops, "lens.color_shading": tint}
            return camera.updated(
                lens | {"lens.natural_vignetting": natural, "sensor.pixel_pitch_um": pitch}
            )

        def misses(values: np.ndarray) -> np.ndarray:
            trial = varied(values)
            light = [illumination(trial, f_number, response, at, rows, columns) for at in colors]
            return np.append(np.log(np.stack(light, axis=-1) * gains), 0.03 * values[1:])

        limits = ((0, -0.9, -1.5), (6, 0.9, 1))
        # The light is float32, so derivatives need steps well above its rounding.
        best = least_squares(
            lambda shifted: misses(shifted - 10),
            np.array([10.3, 10, 10]),
            bounds=np.add(limits, 10),
            diff_step=1e-4,
        )
        values = np.clip(np.round(best.x - 10, 4), *limits)
        return float(np.abs(np.expm1(best.fun[:-2])).max()), varied(values)

    error, twin = min(map(fitted, (True, False)), key=lambda item: item[0])
    corners = gains[:: len(rows) - 1, :: len(columns) - 1].mean(axis=(0, 1))
    found.record("shading", corners, "measured", "flats; each colour's gain in the corners")
    found.record("twin_shading_error", error, "measured", "the round model's largest miss")
    if error > 0.05:
        found.notes.append(
            f"The twin's round vignetting misses the flats by up to {error:.0%}; "
            "was the light even? The ISP's map follows them."
        )
    return twin


def with_speed(found: Findings, camera: Camera, iso: float | None) -> Camera:
    """Size the light-gathering area so that the twin has the files' ISO speed."""
    if not iso or not 1 <= iso <= 1e7:
        return camera
    pitch = camera.sensor.pixel_pitch_um
    whole = camera.updated({"sensor.photosite_um": None})
    fields = factory.frame_fields(whole, Response(whole.sensor, whole.color), Exposure(seconds=1))
    side = min(max(pitch * math.sqrt(iso / fields["shot"].iso), 0.1), pitch)
    found.record("photosite_um", side, "assumed", f"to match the files' ISO {iso:g}")
    return camera.updated({"sensor.photosite_um": found["photosite_um"]})


def record_assumptions(found: Findings, camera: Camera) -> None:
    """Record what no shot told."""
    defaults = {
        "shading": ("natural fall-off", "needs flats"),
        "defective_pixels": ("as the base camera", "needs darks or flats"),
        "filters": (camera.color.filters, "needs a ColorChecker"),
        "focal_length_mm": (camera.lens.focal_length_mm, "the base camera's"),
        "f_number": (camera.lens.f_number, "the base camera's"),
        "pixel_pitch_um": (camera.sensor.pixel_pitch_um, "from an assumed angle of view"),
        "everything_else": ("as the base camera", "blur, distortion, focus motor, shutter, timing"),
    }
    for name, (value, how) in defaults.items():
        if name not in found.values:
            found.record(name, value, "assumed", how)
