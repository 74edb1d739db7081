"""The lab against outside references: sfrmat3, the EMVA reference code, LibRaw, known cameras."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rawpy

import isp
import scenes
import sensor_sim
from bench.data import DATA
from bench.timing import Figure
from camtwin.lab import measure
from camtwin.lab.calibrate import calibrate
from camtwin.lab.calibrate._matrix import matrix_error
from camtwin.lab.measure._reference import reference_colors
from isp.color import SRGB_TO_XYZ, camera_to_srgb
from isp.io import read_picture, write_dng
from isp.metadata import Exposure
from sensor_sim import Camera


def run() -> Iterator[Figure]:
    """Yield the errors of the measurements and of calibration."""
    edge = measure.mtf(read_picture(DATA / "iq/sfr/h_edge.tif"))
    table = np.loadtxt(DATA / "iq/sfr/h_edge_sfrmat3_result.tsv", comments="%")
    frequencies, *_, luminance = table[table[:, 0] <= 0.5].T
    difference = np.abs(np.interp(frequencies, edge.frequencies, edge.response) - luminance).max()
    yield Figure("MTF50 of the real edge", edge.mtf50, "cy/px", 0.98 * 0.198, 1.02 * 0.198)
    yield Figure("its curve against sfrmat3's, up to Nyquist", difference, "", at_most=0.02)

    real_set = DATA / "iq/emva1288_ccd12"
    ours, theirs = (
        measure.emva(real_set),
        json.loads((real_set / "reference_results.json").read_text()),
    )
    for name, value, key, unit in (
        ("gain", ours.gain_dn_per_e, "K", "DN/e-"),
        ("quantum efficiency", 100 * ours.quantum_efficiency, "QE", "%"),
        ("dynamic range", ours.dynamic_range_db, "DR_dB", "dB"),
    ):
        yield Figure(f"real EMVA set: {name}", value, unit, 0.98 * theirs[key], 1.02 * theirs[key])
    with tempfile.TemporaryDirectory() as folder:
        error = twin_transfer_error(real_set, Path(folder))
    yield Figure("its twin's photon transfer, worst point", 100 * error, "%", at_most=5)

    for name in ("phone", "full_frame", "machine_vision", "interline_ccd"):
        camera = Camera.load(name).resized(640)
        with tempfile.TemporaryDirectory() as folder:
            write_shots(camera, Path(folder))
            result = calibrate(darks=Path(folder, "darks"), flats=Path(folder, "flats"))
        for what, error in recovery_errors(camera, result.camera, result.shading).items():
            yield Figure(f"{name} from its DNGs: error of {what}", 100 * error, "%", at_most=5)

    fitted, libraw = held_out_errors(DATA / "raw/canon_g2_colorchecker.crw")
    yield Figure("Canon G2 chart: LibRaw's matrix", libraw, "ΔE2000")
    yield Figure(
        "Canon G2 chart: fitted matrix, patches left out", fitted, "ΔE2000", at_most=libraw
    )


def write_shots(camera: Camera, folder: Path) -> None:
    """Write four darks, three flat pairs and a chart as DNG files."""
    device = sensor_sim.SimulatedCamera(camera, scenes.load("flat", lux=5000))
    gray = device.ideal_exposure().seconds
    for number, share in enumerate((0.5, 0.5, 1.5, 1.5, 3, 3)):
        write_dng(folder / f"flats/{number}.dng", device.shoot(Exposure(seconds=share * gray)))
    device.scene = scenes.load("color_checker", lux=5000)
    write_dng(folder / "chart.dng", device.shoot(Exposure(seconds=0.8 * gray)))
    device.scene = scenes.load("flat", lux=0)
    for number in range(4):
        write_dng(folder / f"darks/{number}.dng", device.shoot(Exposure(seconds=gray)))


def recovery_errors(camera: Camera, twin: Camera, shading: np.ndarray | None) -> dict[str, float]:
    """Return the relative errors of a twin, and the worst of a shading map and of the twin's."""
    true, found = sensor_sim.configured_emva(camera), sensor_sim.configured_emva(twin)
    light = _illumination(camera, np.asarray(shading).shape[:2])
    return {
        "gain": abs(found["gain_dn_per_e"] / true["gain_dn_per_e"] - 1),
        "read noise": abs(found["read_noise_e"] / true["read_noise_e"] - 1),
        "shading map": np.abs(light * shading - 1).max(),
        "the twin's shading": np.abs(_illumination(twin, light.shape[:2]) / light - 1).max(),
    }


def _illumination(camera: Camera, points: tuple[int, ...]) -> np.ndarray:
    """Return a noise-free flat field on a grid from corner to corner, 1 in the centre."""
    device = sensor_sim.SimulatedCamera(camera, scenes.load("flat"))
    device.shoot()
    image = np.atleast_3d(device.truth().camera_image)
    down, across = (
        np.linspace(0, image.shape[i] - 1, points[i]).round().astype(int) for i in (0, 1)
    )
    return image[down[:, None], across] / image[image.shape[0] // 2, image.shape[1] // 2]


def twin_transfer_error(descriptor: Path, scratch: Path) -> float:
    """Return the worst miss, below saturation, of a twin's temporal variance at equal signal."""
    real = measure.emva(descriptor).curve
    twin = measure.emva(sensor_sim.write_emva_set(calibrate(emva=descriptor).camera, scratch)).curve
    (real_signal, real_variance), twins = (
        np.array([x.signal_dn, x.variance_dn2 + x.dark_variance_dn2])[:, : x.saturation + 1]
        for x in (real, twin)
    )
    return float(np.abs(np.interp(real_signal, *twins) / real_variance - 1).max())


def held_out_errors(raw_file: Path) -> tuple[float, float]:
    """Return mean ΔE2000 of our matrix with each patch left out in turn, and of LibRaw's.

    LibRaw's gets the same white balance, and the exposure that suits it best on all patches.
    """
    values = calibrate(chart=raw_file).values
    balanced = measure.find_chart(isp.read_raw(raw_file)).colors * values["white_balance"].value
    with rawpy.imread(str(raw_file)) as raw:
        libraw = camera_to_srgb(raw.rgb_xyz_matrix[:3] @ SRGB_TO_XYZ)
    return values["delta_e_held_out"].value, matrix_error(libraw, balanced, reference_colors())
