"""What a ColorChecker shot tells: white balance, the ISP's matrix and the twin's filters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, RegularGridInterpolator
from scipy.optimize import least_squares

from camtwin.lab.calibrate._findings import Findings, rounded
from camtwin.lab.calibrate._flats import Flats
from camtwin.lab.calibrate._matrix import fit_color, fit_matrix, matrix_error, neutral_gains
from camtwin.lab.calibrate._tables import over
from camtwin.lab.measure._chart import Chart, find_chart
from camtwin.lab.measure._reference import MIDDLE_GRAYS, Edition, reference_colors
from isp.color import D65_WHITE, XYZ_TO_SRGB, adaptation, correlated_kelvin
from isp.files import PathLike
from isp.frame import RawFrame
from isp.infrared import subtraction
from isp.orientation import upright
from isp.stages.color_matrix import frame_matrix
from scenes.infrared import FULL_WAVELENGTHS_NM, VISIBLE, extended, light_watts
from scenes.spectra import table, to_xyz
from sensor_sim import Camera
from sensor_sim.sensor.response import WHITE, Response

_KELVINS = np.round(1e6 / np.arange(100, 460, 10), -1).tolist()
_BUMPS = 12
# How far a filter may stray from the typical one, against a 1 % miss on a patch.
_FILTER_FREEDOM = 0.5
_TABLE_KELVINS = (2300.0, 2850.0, 3800.0, 5000.0, 6500.0, 9000.0)
_FITTED = ("white_balance.gains", "color_matrix.matrix")
Fit = tuple[np.ndarray, np.ndarray]


class LitChart(NamedTuple):
    """One shot of the chart, its light if that is known, and what this shot alone tells."""

    chart: Chart
    light: str | float | None
    own: Findings


def record_chart(
    found: Findings,
    frame: RawFrame,
    corners: ArrayLike | None,
    edition: Edition,
    flats: Flats | None,
) -> Chart:
    """Find the chart and fit the ISP's colour; return it as it would be without shading."""
    if "clip_level_dn" in found.values:
        frame = frame.replace(clip_level=found["clip_level_dn"])
    chart = find_chart(frame, corners=corners)
    found.notes += chart.notes
    if flats is not None and flats.fields:
        shading = flats.shading_under(chart.colors[MIDDLE_GRAYS].mean(axis=0))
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
    stated = frame_matrix(frame)
    if frame.cfa.has_infrared:
        colors, stated = colors @ subtraction().T, stated[:, :3]
    gains = neutral_gains(colors, usable, max(frame.cfa.colors.find("G"), 0))
    # The ISP reduces other colours than RGB by the file's matrix; ours then corrects the result.
    reduction = np.eye(3) if frame.cfa.colors in ("RGB", "RGBI") else stated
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


def record_lights_seen(
    found: Findings, camera: Camera, charts: list[LitChart]
) -> list[tuple[Chart, str | float]]:
    """Give each chart its light, and the tuning tables if the lights differ."""
    response = Response(camera.sensor, camera.color)

    def guess(chart: Chart) -> float:
        seen = np.maximum(chart.colors[~chart.clipped], 1e-4).sum(axis=0)
        reflectances = table("color_checker")[~chart.clipped]

        def mismatch(kelvin: float) -> float:
            expected = np.maximum(response.electrons(reflectances, kelvin), 1e-9)
            return float(np.log(seen / expected.sum(axis=0)).std())

        return min(_KELVINS, key=mismatch)

    lights = [item.light or guess(item.chart) for item in charts]
    is_given = all(item.light for item in charts)
    how = "as given" if is_given else "kelvin, as typical filters see the greys"
    found.record("illuminant", lights if len(lights) > 1 else lights[0], "assumed", how)
    fits: dict[float, list[Fit]] = {}
    for item, light in zip(charts, lights, strict=True):
        gains, matrix = (item.own.tuning[key] for key in _FITTED)
        fits.setdefault(_kelvin(light), []).append((gains, matrix))
    if len(fits) > 1:
        _record_tables(found, fits, "the charts")
        errors = [item.own["delta_e_held_out"] for item in charts]
        found.record("delta_e_held_out_by_chart", errors, "measured", "each patch left out in turn")
    return [(item.chart, light) for item, light in zip(charts, lights, strict=True)]


def _kelvin(light: str | float) -> float:
    if isinstance(light, str):
        return round(correlated_kelvin(to_xyz(WHITE, light)), -1)
    return light


def _record_tables(found: Findings, fits: dict[float, list[Fit]], how: str) -> None:
    kelvins = sorted(fits)
    gains, matrices = (
        [np.mean([x[at] for x in fits[k]], axis=0) for k in kelvins] for at in (0, 1)
    )
    found.tuning.pop("white_balance.gains", None)
    found.tuning["color_matrix.matrix"] = over("kelvin", dict(zip(kelvins, matrices, strict=True)))
    found.record("color_matrix_kelvins", kelvins, "measured", how)
    if len(gains[0]) == 3:
        curve = [[k, g / r, g / b] for k, (r, g, b) in zip(kelvins, gains, strict=True)]
        found.tuning["white_balance.curve"] = rounded(curve)
        found.record("white_balance_curve", curve, "measured", f"kelvin, R/G and B/G, by {how}")


def with_sensitivities(found: Findings, camera: Camera, file: PathLike) -> Camera:
    """Give the twin measured curves and, unless charts have, the tuning the colour they imply."""
    # A measurement holds the filter and the crosstalk already.
    settings = {"color.curves": {}, "color.measured_bare": False, "sensor.crosstalk": 0.0}
    camera = camera.updated(settings | {"color.sensitivities": file})
    found.record("filters", "color.sensitivities", "measured", "the sensitivities given")
    if camera.color.layout.colors == "RGB" and "color_matrix.matrix" not in found.tuning:
        response, samples = Response(camera.sensor, camera.color), table("color_checker")
        fits: dict[float, list[Fit]] = {}
        for kelvin in _TABLE_KELVINS:
            gains = np.array(response.white_balance(kelvin))
            to_srgb = XYZ_TO_SRGB @ adaptation(to_xyz(WHITE, kelvin), D65_WHITE)
            seen = response.electrons(samples, kelvin) * gains
            fits[kelvin] = [(gains, fit_matrix(seen, to_xyz(samples, kelvin) @ to_srgb.T)[0])]
        _record_tables(found, fits, "the sensitivities")
    return camera


def record_filters(
    found: Findings, camera: Camera, charts: list[tuple[Chart, str | float]]
) -> None:
    """Bend a camera's spectral curves smoothly until it sees the patches as the real one did."""
    response, nm = Response(camera.sensor, camera.color), FULL_WAVELENGTHS_NM
    typical = np.maximum(response.mixing @ response.efficiency, 0)
    typical[:, VISIBLE] = np.maximum(typical[:, VISIBLE], 0.01 * response.efficiency.max())
    lit, targets = [], []
    for chart, light in charts:
        photons = extended(table("color_checker")[~chart.clipped]) * light_watts(light) * nm
        seen = np.maximum(chart.colors[~chart.clipped], 1e-4)
        # Each shot had its own exposure, which green tells.
        lit.append(photons / (photons @ typical[response.green]).mean())
        targets.append(seen / seen[:, response.green].mean())
    photons = np.vstack(lit)
    knots = np.linspace(400, 700, _BUMPS - 2)
    bumps = BSpline.design_matrix(np.clip(nm, 400, 700), np.pad(knots, 3, "edge"), 3).toarray()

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

    curves, errors = map(np.array, zip(*map(fitted, typical, np.vstack(targets).T), strict=True))
    curves *= camera.sensor.quantum_efficiency / curves.max()
    found.twin["sensor.crosstalk"] = 0.0
    found.twin |= {"color.sensitivities": {}, "color.measured_bare": False}
    end = None if curves[:, VISIBLE.stop :].round(4).any() else VISIBLE.stop
    found.twin["color.curves"] = {
        letter: np.column_stack([nm, curve.round(4)])[:end:2]
        for letter, curve in zip(response.cfa.colors, curves, strict=True)
    }
    how = f"typical curves bent to the chart, within {np.sqrt(np.mean(errors**2)):.1%} RMS"
    found.record("filters", "color.curves", "measured", how)
