"""The Raspberry Pi twins against Raspberry Pi's own tuning tool, and against a real frame."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import isp
import scenes
from bench.data import DATA
from bench.timing import Figure
from camtwin.importing import import_file
from isp.io import write_dng
from isp.metadata import Exposure
from sensor_sim import Camera, SimulatedCamera

SENSORS = ("imx219", "imx296", "imx477", "imx708")
_CELLS = 32
_ROWS = 576
_CHART_KELVINS = (2850, 3600, 4600, 5900, 7600)
_FLAT_KELVINS = (3000, 5000)


def run() -> Iterator[Figure]:
    """Yield the errors of the Raspberry Pi twins."""
    real = isp.read_raw(DATA / "raw/rpi_imx296_rpicam.dng")
    twins = {"shipped": Camera.load("imx296")}
    for target in ("vc4", "pisp"):
        imported = import_file(DATA / f"libcamera/{target}/imx296.json")
        twins[f"from {target}"] = imported.camera
        assert imported.tuning is not None
        miss = np.abs(matrix_at(imported.tuning, 4950) - real.color_matrix).max()
        yield Figure(
            f"imx296 from {target}: matrix at 4950 K, worst entry", miss, "", at_most=0.005
        )
    for name, twin in twins.items():
        ratios = noise_ratios(twin, real)
        worst = 100 * ratios[np.abs(ratios - 1).argmax()] - 100
        yield Figure(f"imx296 {name}: noise over the real frame's, worst", worst, "%", -10, 10)
    for sensor in SENSORS:
        imported = import_file(DATA / f"libcamera/pisp/{sensor}.json")
        for name, twin in {"shipped": Camera.load(sensor), "from pisp": imported.camera}.items():
            for what, error in recovery_errors(twin).items():
                yield Figure(f"rpi-ctt, {sensor} {name}: {what}", 100 * error, "%", at_most=5)


def matrix_at(tuning: isp.Pipeline, kelvin: float) -> np.ndarray:
    """Return the matrix that a tuning applies under the balance that its curve has for a light."""
    curve = np.array(dict(next(x for x in tuning.stages if x.name == "white_balance"))["curve"])
    red, blue = (np.interp(kelvin, curve[:, 0], curve[:, column]) for column in (1, 2))
    colors = np.random.default_rng(0).uniform(0.1, 0.2, (8, 8, 3)).astype(np.float32)
    frame = isp.RawFrame(colors, "rgb", 0, 1, white_balance=(1 / red, 1, 1 / blue))
    wanted = ("white_balance", "demosaic", "color_matrix")
    pipeline = isp.Pipeline(stage for stage in tuning.stages if stage.name in wanted)
    before, after = (tap.data.reshape(-1, 3) for tap in pipeline.taps(frame, wanted[1:]))
    return np.linalg.lstsq(before, after)[0].T


def noise_ratios(twin: Camera, real: isp.RawFrame) -> np.ndarray:
    """Return a twin's noise over a real, defocused frame's, in each fifth of its green levels."""

    def levels_and_noise(frame: isp.RawFrame) -> tuple[np.ndarray, np.ndarray]:
        green = frame.counts[0::2, 1::2] - np.mean(frame.black_level)
        # Second differences each way leave nothing of a smooth picture, and 36 times the variance.
        detail = np.diff(np.diff(green, 2, axis=0), 2, axis=1) / 6
        rows, columns = (length // 8 * 8 for length in detail.shape)
        shape = (rows // 8, 8, columns // 8, 8)
        level, power = (x[:rows, :columns].reshape(shape).mean((1, 3)) for x in (green, detail**2))
        return level.ravel(), np.sqrt(power).ravel()

    levels, noise = levels_and_noise(real)
    part = twin.updated({"sensor.columns": 384, "sensor.rows": 384, "lens.shading_table": None})
    device = SimulatedCamera(part, scenes.load("flat", lux=100))
    exposure = Exposure(seconds=0.01)
    per_lux = levels_and_noise(device.shoot(exposure))[0].mean() / 100
    ratios = []
    for fifth in np.array_split(np.argsort(levels), 5):
        device.scene = scenes.load("flat", lux=np.median(levels[fifth]) / per_lux)
        ours = levels_and_noise(device.shoot(exposure))[1]
        ratios.append(np.median(ours) / np.median(noise[fifth]))
    return np.array(ratios)


def recovery_errors(twin: Camera) -> dict[str, float]:
    """Run rpi-ctt on a twin's DNGs, and return its worst relative misses of the twin's truth."""
    # With this many pixels, the tool's cells are all of one size.
    columns = 2 * _CELLS * round(_ROWS * twin.sensor.columns / twin.sensor.rows / (2 * _CELLS))
    device = SimulatedCamera(twin.resized(columns, _ROWS), "flat")
    fields, grays = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for kelvin in _FLAT_KELVINS:
            device.scene = scenes.load("flat", illuminant=kelvin, lux=3000)
            exposure = Exposure(seconds=2 * device.ideal_exposure().seconds)
            write_dng(Path(folder, f"alsc_{kelvin}k_0.dng"), device.shoot(exposure))
            cells = device.truth().camera_image.reshape(_CELLS, _ROWS // _CELLS, _CELLS, -1, 3)
            fields[kelvin] = cells.mean(axis=(1, 3))
        chart = scenes.load("color_checker", lux=3000)
        for kelvin in _CHART_KELVINS:
            device.scene = chart.updated({"illuminant": kelvin})
            exposure = Exposure(seconds=0.8 * device.ideal_exposure().seconds)
            write_dng(Path(folder, f"chart_{kelvin}k_3000l.dng"), device.shoot(exposure))
            grays[kelvin] = 1 / np.array(device.truth().white_balance)[::2]
        command = [sys.executable, "-m", "ctt", "-i", folder, "-o", folder, "-t", "pisp"]
        subprocess.run([*command, "--name", "twin"], check=True, capture_output=True)
        stored = json.loads(Path(folder, "twin_pisp.json").read_text())
    blocks = {name: block for item in stored["algorithms"] for name, block in item.items()}
    shading = blocks["rpi.alsc"]

    def misses(found: list[float], true: np.ndarray) -> np.ndarray:
        return np.abs(np.reshape(found, true.shape) / (true / true.min()) - 1)

    field = fields[_FLAT_KELVINS[-1]]
    tables = [misses(shading["luminance_lut"], 1 / field[..., 1])]
    for key, color in (("calibrations_Cr", 0), ("calibrations_Cb", 2)):
        ratios = {kelvin: own[..., 1] / own[..., color] for kelvin, own in fields.items()}
        tables += [misses(item["table"], ratios[item["ct"]]) for item in shading[key]]
    # The tool's greys are those after its colour tables, whose least gain is 1.
    ratios_of_field = field[..., [1]] / field[..., ::2]
    at_center = ratios_of_field[_CELLS // 2, _CELLS // 2] / ratios_of_field.min(axis=(0, 1))
    curve = {row[0]: row[1:] for row in np.reshape(blocks["rpi.awb"]["ct_curve"], (-1, 3))}
    lost = np.full(2, np.inf)
    gray_misses = [curve.get(kelvin, lost) / (at_center * grays[kelvin]) - 1 for kelvin in grays]
    return {
        "temperature curve": np.abs(gray_misses).max(),
        "shading": np.max(tables),
    }
