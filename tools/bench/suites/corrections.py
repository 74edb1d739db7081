"""Each correction stage against the simulator's matching artefact.

The error is the RMS difference from the same shot without the artefact, as linear values just
after the stage. Random noise is off unless it is the artefact, since no correction can know it.
"""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import scenes
from bench.timing import Figure
from isp import Exposure, Pipeline, RawFrame
from isp.pipeline.configuration import make_entry
from sensor_sim import Camera, SimulatedCamera

_LINEAR_STAGES = ("optics", "deblur")
Calibration = Callable[[SimulatedCamera, Exposure, Path], Mapping[str, Any]]


@dataclass(frozen=True)
class Case:
    """An artefact, as camera settings, and the stage that answers it."""

    stage: str
    artefact: Mapping[str, Any]
    settings: Mapping[str, Any] | Calibration = field(default_factory=dict)
    camera: str = "full_frame"
    scene: str = "astronaut"
    common: Mapping[str, Any] = field(default_factory=dict)
    """Camera settings that the clean shot has too."""
    seconds: float | None = None


def _shot_of(device: SimulatedCamera, scene: scenes.Scene, exposure: Exposure) -> RawFrame:
    return SimulatedCamera(device.camera, scene).shoot(exposure)


def _dark_frames(key: str) -> Calibration:
    def take(device: SimulatedCamera, exposure: Exposure, folder: Path) -> dict[str, Any]:
        np.save(
            folder / "dark.npy", _shot_of(device, scenes.load("flat", lux=1e-6), exposure).counts
        )
        return {key: [folder / "dark.npy"]} | ({"detect": False} if key == "dark_frames" else {})

    return take


def _defect_map(device: SimulatedCamera, _: Exposure, folder: Path) -> dict[str, Any]:
    np.save(folder / "defects.npy", device.truth().defects)
    return {"map": folder / "defects.npy", "detect": False}


def _flat_field(device: SimulatedCamera, exposure: Exposure, folder: Path) -> dict[str, Any]:
    flat = _shot_of(device, scenes.load("flat"), exposure)
    signal, colors = flat.normalized(), flat.cfa.color_map(flat.shape)
    levels = np.array([np.median(signal[colors == color]) for color in range(3)])
    np.save(folder / "flat.npy", levels[colors] / signal)
    return {"map": folder / "flat.npy"}


def _response(device: SimulatedCamera, exposure: Exposure, _: Path) -> dict[str, Any]:
    """Fit the polynomial from a flat field at a series of exposure times."""
    shares = np.array([0.2, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4])
    shots = (exposure.updated({"seconds": exposure.seconds * share}) for share in shares)
    levels = np.array(
        [_shot_of(device, scenes.load("flat"), shot).normalized()[0, 1] for shot in shots]
    )
    usable = levels < 0.85
    terms = np.linalg.lstsq(levels[usable, None] ** [1, 2, 3], shares[usable])[0]
    return {"polynomial": (terms[1:] / terms[0]).tolist()}


def _lens_blur(key: str) -> Calibration:
    """Find the blur on another scene, as one would on a chart, against a perfect lens."""

    def search(device: SimulatedCamera, exposure: Exposure, _: Path) -> dict[str, Any]:
        chart = scenes.load("cat").at_distance(float(np.median(device.truth().depth_m)))
        perfect = device.camera.switched("longitudinal_color", False).switched(
            "soft_corners", False
        )
        truth = _after("deblur", None, SimulatedCamera(perfect, chart).shoot(exposure))
        frame, best = _shot_of(device, chart, exposure), np.zeros(3 if key == "sigma" else ())
        for changes in (np.arange(0, 1.2, 0.08), np.arange(-0.07, 0.08, 0.01)):
            trials = [{key: np.abs(best + change).tolist()} for change in changes]
            squares = [(_after("deblur", trial, frame) - truth) ** 2 for trial in trials]
            errors = np.array(
                [square.sum((0, 1) if best.ndim else None, float) for square in squares]
            )
            best = np.abs(best + changes[errors.argmin(axis=0)])
        return {key: best.tolist()}

    return search


_LENS_DATA = {"readout.lens_data": True}
_SOFT = {"sensor.anti_aliasing": 1.0, "lens.diffraction": True, "lens.f_number": 16}
_POINT_DEFECTS = {"defects.hot_ppm": 300, "defects.hot_e_per_s": 3e6, "defects.stuck_ppm": 300}
_ALL_DEFECTS = _POINT_DEFECTS | {
    "defects.dead_ppm": 300,
    "defects.clusters": 4,
    "defects.columns": 1,
}
_TAPS = {"ccd.tap_gain_mismatch": 0.04, "ccd.tap_offset_dn": 20}
_DARK = {"noise.dark_current_e_per_s": 300, "noise.dark_current_spread": 0.5, "noise.dsnu_e": 20}

CASES = {
    "non-linearity": Case(
        "linearize",
        {"sensor.nonlinearity": 0.1},
        _response,
        common={"sensor.gain_dn_per_e": 0.3, "sensor.full_well_e": 50_000},
    ),
    "dark level, by masked pixels": Case(
        "levels",
        {"noise.dark_current_e_per_s": 1000, "noise.dark_current_spread": 0},
        {"masked": "level"},
        seconds=1,
    ),
    "row noise, by masked pixels": Case("levels", {"noise.row_e": 100}, {"masked": "rows"}),
    "dark pattern, by a dark frame": Case("dark_frame", _DARK, _dark_frames("files"), seconds=1),
    "two taps": Case("channel_matching", _TAPS | {"ccd.taps": 2}, {"taps": 2}, "interline_ccd"),
    "four taps": Case(
        "channel_matching",
        _TAPS | {"ccd.taps": 4},
        {"taps": 4, "layout": "halves"},
        "interline_ccd",
    ),
    "smear": Case("smear", {"ccd.mechanical_shutter": False}, {}, "interline_ccd", seconds=2e-4),
    "defects, by a map": Case("defects", _ALL_DEFECTS, _defect_map, common=_SOFT),
    "hot pixels, by a dark frame": Case(
        "defects", _POINT_DEFECTS, _dark_frames("dark_frames"), common=_SOFT
    ),
    "hot and stuck pixels, on the fly": Case("defects", _POINT_DEFECTS, common=_SOFT),
    "columns, on the fly": Case(
        "defects", {"defects.columns": 3}, {"detect_columns": True}, common=_SOFT
    ),
    "green imbalance": Case("green_equalization", {"sensor.green_imbalance": 0.05}),
    "shading, by the DNG's gain maps": Case(
        "shading", {"lens.vignetting_stops": 1.5, "lens.color_shading": 0.25}, common=_LENS_DATA
    ),
    "PRNU and dust, by a flat field": Case(
        "shading", {"noise.prnu": 0.02, "defects.dust": 8}, _flat_field
    ),
    "distortion, by the DNG's warp": Case(
        "optics", {"lens.distortion": -0.06}, common=_LENS_DATA | _SOFT
    ),
    "lateral colour, by the DNG's warp": Case(
        "optics",
        {"lens.lateral_color": 0.008},
        common=_LENS_DATA | _SOFT | {"color.method": "three_chip"},
    ),
    "longitudinal colour": Case(
        "deblur",
        {"lens.longitudinal_color_um": 200},
        _lens_blur("sigma"),
        common={"lens.defocus": True, "color.method": "three_chip"},
    ),
    "soft corners": Case(
        "deblur",
        {"lens.corner_blur_um": 35},
        _lens_blur("corner_sigma"),
        common={"color.method": "three_chip"},
    ),
}


def _after(stage: str, settings: Mapping[str, Any] | None, frame: RawFrame) -> np.ndarray:
    """Return the frame after the stage; without settings, after only what must go with it."""
    order: dict[str, dict[str, Any]] = {"linearize": {}, "levels": {"clip_point": "nominal"}}
    if stage in _LINEAR_STAGES:
        order["demosaic"] = {}
    if settings is not None:
        order[stage] = order.get(stage, {}) | dict(settings)
    entries = [make_entry(name, values) for name, values in ({**order, "demosaic": {}}).items()]
    return next(Pipeline(entries).taps(frame, [list(order)[-1]])).data[8:-8, 8:-8]


def score(case: Case) -> tuple[float, float]:
    """Return the share of the error that is removed, and the RMS harm to a clean frame."""
    clean_camera = (
        Camera.load(case.camera)
        .resized(960, 640)
        .only()
        .updated({"readout.lens_data": False, **case.common})
    )
    scene = scenes.load(case.scene)
    exposure = SimulatedCamera(clean_camera, scene).ideal_exposure()
    if case.seconds:
        scene = scene.updated({"lux": scene.lux * exposure.seconds * exposure.gain / case.seconds})
        exposure = exposure.updated({"seconds": case.seconds, "gain": 1})
    frames, settings = [], []
    with tempfile.TemporaryDirectory() as temporary:
        for index, camera in enumerate((clean_camera, clean_camera.updated(case.artefact))):
            device = SimulatedCamera(camera, scene)
            frames.append(device.shoot(exposure))
            (folder := Path(temporary, str(index))).mkdir()
            calibrate = case.settings
            settings.append(
                calibrate(device, exposure, folder) if callable(calibrate) else calibrate
            )
        truth, flawed = (_after(case.stage, None, frame) for frame in frames)
        untouched, corrected = (
            _after(case.stage, *pair) for pair in zip(settings, frames, strict=True)
        )

    def error(image: np.ndarray) -> float:
        return float(np.sqrt(np.mean((image - truth) ** 2)))

    return 1 - error(corrected) / error(flawed), error(untouched)


def run() -> Iterator[Figure]:
    """Score every case."""
    for name, case in CASES.items():
        removed, harm = score(case)
        yield Figure(f"{name}: error removed", 100 * removed, "%", at_least=90)
        yield Figure(f"{name}: change to a clean frame", 100 * harm, "% of white", at_most=0.1)
