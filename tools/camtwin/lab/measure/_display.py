"""Each measurement's figures with their units, for its repr and for notebooks."""

import io

import numpy as np

from camtwin.lab.measure._chart import Chart
from camtwin.lab.measure._color import ColorError
from camtwin.lab.measure._emva import Emva, PhotonTransfer
from camtwin.lab.measure._flicker import Flicker
from camtwin.lab.measure._measurement import Measurement
from camtwin.lab.measure._mtf import Mtf
from camtwin.lab.measure._noise import Noise
from camtwin.lab.measure._plots import draw
from camtwin.lab.measure._reference import PATCH_NAMES
from camtwin.lab.measure._snr import SnrCurve
from isp import notebook
from isp.color import srgb_encode
from isp.notebook import quantity

_PLOT_DPI = 72
_SWATCH_PIXELS = 48


def line(result: Measurement) -> str:
    """Return the kind of result and its first two figures."""
    figures = ", ".join(f"{label}: {value}" for label, value in facts(result)[:2])
    return f"<{type(result).__name__} {figures}>"


def html(result: Measurement) -> str:
    """Return the plot, all figures and the notes."""
    picture: np.ndarray | bytes | None = None
    if isinstance(result, Chart):
        picture = _swatches(result)
    elif isinstance(result, Mtf | Emva | ColorError | Noise | PhotonTransfer | SnrCurve | Flicker):
        # Black ink needs its white paper in a dark theme too.
        draw(result).savefig(buffer := io.BytesIO(), format="png", dpi=_PLOT_DPI, transparent=False)
        picture = buffer.getvalue()
    notes = result.chart.notes if isinstance(result, ColorError) else getattr(result, "notes", ())
    return notebook.html(type(result).__name__, picture, facts(result), notes)


def facts(result: Measurement) -> list[tuple[str, str | None]]:
    """Return labels and figures, the most telling first."""
    match result:
        case Mtf(roi=roi):
            return [
                ("MTF50", quantity(result.mtf50, "cycles/pixel", ".3f")),
                ("MTF10", quantity(result.mtf10, "cycles/pixel", ".3f")),
                ("At Nyquist", quantity(result.at_nyquist, form=".3f")),
                ("Peak", quantity(result.peak, form=".2f")),
                ("Rise, 10–90%", quantity(result.rise_pixels, "pixels", ".2f")),
                ("Edge", f"{result.degrees:.1f}° from {result.direction}"),
                ("Region", f"{notebook.size(roi[2:])} from row {roi.top}, column {roi.left}"),
            ]
        case Noise():
            return [
                (f"SNR at {result.snr_signal:.0%} of white", quantity(result.snr_db, "dB", ".1f")),
                ("Dynamic range", quantity(result.dynamic_range_db, "dB", ".1f")),
                ("Shot variance", quantity(result.shot, "× signal (white is 1)", ".3g")),
                ("Read variance", quantity(result.read, "(white is 1)", ".3g")),
                ("Channel", result.channel),
                ("Method", result.method),
            ]
        case SnrCurve():
            dip = "to {0.snr_db:.1f} dB, by {0.depth_db:.1f} dB, at {0.signal:.3g} of white"
            linear = None if result.electrons is None else result.linear_range_db
            return [
                ("Dynamic range", quantity(result.dynamic_range_db, "dB", ".1f")),
                ("Highest SNR", quantity(result.snr_db.max(), "dB", ".1f")),
                ("Linear within 5%", quantity(linear, "dB", ".1f")),
                *((f"Dip {at}", dip.format(item)) for at, item in enumerate(result.dips, 1)),
            ]
        case Flicker():
            return [
                ("Modulation index", f"{result.modulation_index:.3f}"),
                ("Detection index", f"{result.detection_index:.3f}"),
                ("Mitigation probability", f"{result.mitigation_probability:.3f}"),
                ("Frames", str(len(result.levels))),
                ("Exposure", quantity(result.seconds and 1000 * result.seconds, "ms", ".3g")),
            ]
        case ColorError():
            worst = PATCH_NAMES[int(result.delta_e.argmax())]
            cast = f"{result.white_balance_degrees:.2f}°, {result.white_balance_delta_e:.2f} ΔE2000"
            return [
                ("Mean", quantity(result.mean_delta_e, "ΔE2000", ".2f")),
                ("Worst", f"{result.max_delta_e:.2f} ΔE2000 ({worst})"),
                ("White balance error", cast),
                ("Exposure", quantity(result.exposure_stops, "stops", "+.2f")),
                ("Saturation", f"{result.saturation:.0%} of the reference"),
            ]
        case Chart():
            return [
                ("Patches", f"{len(result.colors)} ({result.clipped.sum()} clipped)"),
                ("Centre", "x {:.0f}, y {:.0f}".format(*result.corners.mean(axis=0))),
                ("Corners (x, y)", ", ".join(f"({x:.0f}, {y:.0f})" for x, y in result.corners)),
            ]
        case Emva():
            errors = 100 * result.linearity_error_min, 100 * result.linearity_error_max
            return [
                ("System gain", quantity(result.gain_dn_per_e, "DN/e⁻")),
                ("Dynamic range", quantity(result.dynamic_range_db, "dB", ".1f")),
                ("Quantum efficiency", quantity(result.quantum_efficiency, form=".1%")),
                ("Read noise", quantity(result.read_noise_e, "e⁻", ".3g")),
                ("Black level", quantity(result.black_level_dn, "DN")),
                ("Saturation", quantity(result.saturation_e, "e⁻")),
                ("Threshold", quantity(result.threshold_photons, "photons", ".3g")),
                ("Highest SNR", quantity(result.snr_max_db, "dB", ".1f")),
                ("Linearity error", " to ".join(str(quantity(x, "%", "+.2f")) for x in errors)),
                ("Dark current", quantity(result.dark_current_e_per_s, "e⁻/s", ".3g")),
                ("DSNU", quantity(result.dsnu_e, "e⁻", ".3g")),
                ("PRNU", quantity(result.prnu, form=".2%")),
                ("Images", f"{notebook.size(result.shape)}, {result.bits} bits"),
            ]
        case PhotonTransfer(saturation=top):
            return [
                ("Levels", str(len(result.photons))),
                ("Saturation", quantity(result.signal_dn[top], "DN")),
                ("Light at saturation", quantity(result.photons[top], "photons")),
            ]
    raise TypeError(f"no figures are listed for {type(result).__name__}")


def _swatches(chart: Chart) -> np.ndarray:
    """Lay the patches out as on the chart: in grey, unless they have three colours."""
    colors = chart.colors if chart.colors.shape[1] == 3 else chart.colors.mean(axis=1)
    patches = srgb_encode(colors).reshape(4, 6, -1)
    return patches.repeat(_SWATCH_PIXELS, axis=0).repeat(_SWATCH_PIXELS, axis=1)
