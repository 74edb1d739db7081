"""Every effect by name, with the settings that remove it and those that show it."""

from pathlib import Path
from typing import Any, NamedTuple

_COMA = Path(__file__).with_name("cameras") / "coma.npz"


class Effect(NamedTuple):
    """What an effect is. It is on unless all of `off` holds; `on` is a strength that shows."""

    summary: str
    off: dict[str, Any]
    on: dict[str, Any]


def _one(summary: str, key: str, off: Any, on: Any) -> Effect:
    return Effect(summary, {key: off}, {key: on})


EFFECTS = {
    "defocus": _one("Blur by depth", "lens.defocus", False, True),
    "diffraction": _one("Blur by the aperture's size", "lens.diffraction", False, True),
    "blades": _one("A polygonal iris", "lens.blades", 0, 6),
    "breathing": _one("The image grows with close focus", "lens.breathing", 0, 1),
    "vignetting": Effect(
        "Dark corners",
        {"lens.natural_vignetting": False, "lens.vignetting_stops": 0, "lens.shading_table": None},
        {"lens.natural_vignetting": True, "lens.vignetting_stops": 1},
    ),
    "color_shading": _one("Tinted corners", "lens.color_shading", 0, 0.25),
    "distortion": Effect(
        "Straight lines bend",
        {"lens.distortion": 0, "lens.intrinsics": None},
        {"lens.distortion": -0.08},
    ),
    "lateral_color": _one("Colour fringes towards the corners", "lens.lateral_color", 0, 0.005),
    "longitudinal_color": _one("Colours focus apart", "lens.longitudinal_color_um", 0, 200),
    "spherical_aberration": _one("A glow at wide apertures", "lens.spherical_waves", 0, 20),
    "astigmatism": _one("Radial and tangential lines focus apart", "lens.astigmatism_um", 0, 600),
    "field_curvature": _one("The corners focus elsewhere", "lens.field_curvature_um", 0, 400),
    "cats_eye": _one("Blurred lights narrow towards the corners", "lens.cats_eye", 0, 0.45),
    "psf_grid": _one("Blur from a file of point spreads", "lens.psf_grid", None, _COMA),
    "soft_corners": _one("Blur towards the corners", "lens.corner_blur_um", 0, 60),
    "flare": _one("A veil around bright parts", "lens.flare", 0, 0.08),
    "anti_aliasing": _one("A filter that splits each ray in four", "sensor.anti_aliasing", 0, 1),
    "motion_blur": _one("What moves blurs", "readout.motion_blur", False, True),
    "motor_lag": Effect(
        "The lens takes time, and rings",
        {"motor.travel_seconds": 0, "motor.settle_seconds": 0},
        {"motor.travel_seconds": 0.15, "motor.settle_seconds": 0.01},
    ),
    "backlash": _one("The motor loses steps on reversing", "motor.backlash_steps", 0, 8),
    "fill_factor": _one("Part of each pixel is blind", "sensor.fill_factor", 1, 0.4),
    "crosstalk": _one("Charge strays to neighbours", "sensor.crosstalk", 0, 0.06),
    "green_imbalance": _one("The two greens differ", "sensor.green_imbalance", 0, 0.05),
    "shot_noise": _one("Photons arrive at random", "noise.shot", False, True),
    "read_noise": Effect(
        "Amplifier and converter noise",
        {"noise.read_e": 0, "noise.adc_dn": 0}
        | {"hdr.high_gain_read_e": None, "hdr.small_read_e": None},
        {"noise.read_e": 8},
    ),
    "reset_noise": _one("kTC noise", "noise.correlated_double_sampling", True, False),
    "dark_current": Effect(
        "Charge without light",
        {"noise.dark_current_e_per_s": 0},
        {"noise.dark_current_e_per_s": 100, "noise.dark_current_spread": 0.5},
    ),
    "prnu": _one("Pixels differ in sensitivity", "noise.prnu", 0, 0.02),
    "dsnu": _one("Pixels differ in offset", "noise.dsnu_e", 0, 5),
    "row_noise": _one("Rows flicker", "noise.row_e", 0, 3),
    "column_noise": _one("Columns differ in offset", "noise.column_e", 0, 3),
    "nonlinearity": _one("The response flattens near full well", "sensor.nonlinearity", 0, 0.1),
    "defects": Effect(
        "Hot, dead and stuck pixels, clusters and columns",
        {
            f"defects.{key}": 0
            for key in ("hot_ppm", "dead_ppm", "stuck_ppm", "clusters", "columns")
        },
        {f"defects.{key}_ppm": 200 for key in ("hot", "dead", "stuck")}
        | {"defects.clusters": 4, "defects.columns": 1},
    ),
    "dust": _one("Shadows of specks on the cover glass", "defects.dust", 0, 12),
    "smear": Effect(
        "Light falls on a CCD's moving charge",
        {"ccd.mechanical_shutter": True},
        {"ccd.mechanical_shutter": False},
    ),
    "blooming": _one("Full pixels spill along their column", "ccd.anti_blooming", 1, 0),
    "transfer_loss": _one("Charge trails behind", "ccd.transfer_loss", 0, 5e-4),
    "tap_mismatch": Effect(
        "Amplifiers differ in gain and offset",
        {"ccd.taps": 1},
        {"ccd.taps": 2, "ccd.tap_gain_mismatch": 0.04, "ccd.tap_offset_dn": 8},
    ),
    "rolling_shutter": Effect(
        "Rows expose one after another",
        {"readout.shutter": "global"},
        {"readout.shutter": "rolling", "ccd.architecture": None},
    ),
}
