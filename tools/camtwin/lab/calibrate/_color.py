"""What a ColorChecker shot tells: white balance, the ISP's matrix and the twin's filters."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, RegularGridInterpolator
from scipy.optimize import least_squares

from camtwin.lab.calibrate._findings import Findings
from camtwin.lab.calibrate._matrix import fit_color, matrix_error, neutral_gains
from camtwin.lab.measure._chart import Chart, find_chart
from camtwin.lab.measure._reference import Edition, reference_colors
from isp.frame import RawFrame
from isp.orientation import upright
from isp.stages.color_matrix import frame_matrix
from scenes.spectra import WAVELENGTHS_NM, illuminant_watts, table
from sensor_sim import Camera
from sensor_sim.sensor.response import Response

_KELVINS = np.round(1e6 / np.arange(100, 460, 10), -1).tolist()
_BUMPS = 12
# How far a filter may stray from the typical one, against a 1 % miss on a patch.
_FILTER_FREEDOM = 0.5


def record_chart(
    found: Findings,
    frame: RawFrame,
    corners: ArrayLike | None,
    edition: Edition,
    shading: np.ndarray | None,
) -> Chart:
    """Find the chart and fit the ISP's colour; return it as it would be without shading."""
    if "clip_level_dn" in found.values:
        frame = frame.replace(clip_level=found["clip_level_dn"])
    chart = find_chart(frame, corners=corners)
    found.notes += chart.notes
    if shading is not None:
        gains = upright(shading, frame.orientation)
        shape = frame.shape[::-1] if frame.orientation > 4 else frame.shape
        grid = [np.linspace(-0.5, shape[axis] - 0.5, gains.shape[axis]) for axis in (0, 1)]
        at = RegularGridInterpolator(grid, gains, bounds_error=False, fill_value=None)
        chart = replace(chart, colors=chart.colors * at(chart.outlines.mean(axis=1)[:, ::-1]))
    if len(frame.cfa.colors) < 3:
        found.notes.append("The sensor has too few colours for a matrix.")
    else:
        _record_matrix(found, chart, frame, edition)
    return chart


def _record_matrix(found: Findings, chart: Chart, frame: RawFrame, edition: Edition) -> None:
    colors, usable = chart.colors, ~chart.clipped
    reference = reference_colors(edition)
    gains = neutral_gains(colors, usable, max(frame.cfa.colors.find("G"), 0))
    stated = frame_matrix(frame)
    # The ISP reduces other colours than RGB by the file's matrix; ours then corrects the result.
    reduction = np.eye(3) if frame.cfa.colors == "RGB" else stated
    fit = fit_color(colors * gains @ reduction.T, reference, usable)
    found.record("white_balance", gains, "measured", "the chart's middle greys")
    found.record("color_matrix", fit.matrix @ reduction, "measured", "least ΔE2000 on the chart")
    found.record("delta_e", fit.delta_e, "measured", "mean ΔE2000 of the fitted matrix")
    found.record(
        "delta_e_held_out", fit.held_out_delta_e, "measured", "each patch left out in turn"
    )
    if frame.color_matrix is not None or frame.calibrations:
        error = matrix_error(stated, colors[usable] * gains, reference[usable])
        found.record("delta_e_file_matrix", error, "measured", "the file's own matrix")
    found.tuning |= {"white_balance.gains": gains, "color_matrix.matrix": fit.matrix}
    if fit.held_out_delta_e > 5:
        found.notes.append("The matrix fits poorly: check the black level, glare and uneven light.")


def record_filters(
    found: Findings,
    camera: Camera,
    chart: Chart,
    illuminant: str | float | None,
) -> None:
    """Bend a camera's spectral curves smoothly until it sees the patches as the real one did."""
    response = Response(camera.sensor, camera.color)
    reflectances = table("color_checker")[~chart.clipped]
    seen = np.maximum(chart.colors[~chart.clipped], 1e-4)
    if illuminant is None:

        def mismatch(kelvin: float) -> float:
            expected = np.maximum(response.electrons(reflectances, kelvin), 1e-9)
            return float(np.log(seen.sum(axis=0) / expected.sum(axis=0)).std())

        illuminant = min(_KELVINS, key=mismatch)
        found.record(
            "illuminant", illuminant, "assumed", "kelvin, as typical filters see the greys"
        )
    else:
        found.record("illuminant", illuminant, "assumed", "as given")
    typical = np.maximum(response.mixing @ response.efficiency, 0.01 * response.efficiency.max())
    photons = reflectances * illuminant_watts(illuminant) * WAVELENGTHS_NM
    knots = np.linspace(400, 700, _BUMPS - 2)
    bumps = BSpline.design_matrix(
        np.clip(WAVELENGTHS_NM, 400, 700), np.pad(knots, 3, "edge"), 3
    ).toarray()

    def fitted(curve: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curve = curve * target.sum() / (photons @ curve).sum()

        def misses(values: np.ndarray) -> np.ndarray:
            # The last value is the shot's flare, which is no property of the filter.
            expected = photons @ (curve * np.exp(bumps @ values[:-1])) + values[-1] * target.mean()
            errors = (expected - target) / (target + 0.1 * target.mean())
            return np.append(errors / 0.01, (values[:-1] - values[:-1].mean()) / _FILTER_FREEDOM)

        limits = np.append(np.full(_BUMPS, 4), 0.1)
        best = least_squares(misses, np.zeros(_BUMPS + 1), bounds=(-limits, limits))
        return curve * np.exp(bumps @ best.x[:-1]), 0.01 * best.fun[: len(target)]

    curves, errors = map(np.array, zip(*map(fitted, typical, seen.T), strict=True))
    curves *= camera.sensor.quantum_efficiency / curves.max()
    found.twin["sensor.crosstalk"] = 0.0
    found.twin["color.curves"] = {
        letter: np.column_stack([WAVELENGTHS_NM, curve.round(4)])[::2]
        for letter, curve in zip(response.cfa.colors, curves, strict=True)
    }
    how = f"typical curves bent to the chart, within {np.sqrt(np.mean(errors**2)):.1%} RMS"
    found.record("filters", "color.curves", "measured", how)
