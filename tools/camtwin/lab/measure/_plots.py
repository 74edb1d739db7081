"""One figure for each kind of result. Matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING

import numpy as np
from skimage.color import lab2xyz

from camtwin.lab.measure._color import ColorError
from camtwin.lab.measure._emva import Emva, PhotonTransfer
from camtwin.lab.measure._flicker import Flicker
from camtwin.lab.measure._mtf import Mtf
from camtwin.lab.measure._noise import Noise
from camtwin.lab.measure._snr import SnrCurve
from camtwin.plots import plot_format
from isp.color import XYZ_TO_SRGB, srgb_encode
from isp.files import PathLike, atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INKS = {"R": "tab:red", "G": "tab:green", "B": "tab:blue", "C": "c", "M": "m", "Y": "y"}


def save_plot(result: Mtf | Emva | ColorError | Noise | SnrCurve | Flicker, path: PathLike) -> None:
    """Draw a measurement into a PNG, SVG, PDF or JPEG file."""
    suffix = plot_format(path)
    figure = draw(result)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=suffix)


def draw(result: Mtf | Emva | PhotonTransfer | ColorError | Noise | SnrCurve | Flicker) -> "Figure":
    """Return a measurement's figure, which belongs to no window."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), dpi=120, layout="constrained")
    match result:
        case Mtf():
            _draw_mtf(figure, result)
        case Emva():
            _draw_emva(figure, result)
        case ColorError():
            _draw_color(figure, result)
        case Noise():
            _draw_noise(figure, result)
        case PhotonTransfer():
            _draw_transfer(figure.subplots(), result)
        case SnrCurve():
            _draw_snr(figure.subplots(), result)
        case Flicker():
            _draw_flicker(figure.subplots(), result)
    return figure


def _draw_snr(axes: "Axes", result: SnrCurve) -> None:
    light = result.signal if result.electrons is None else result.electrons
    axes.semilogx(light, result.snr_db)
    for dip in result.dips:
        place = light[np.abs(result.signal - dip.signal).argmin()], dip.snr_db
        axes.annotate(f"{dip.snr_db:.1f} dB", place, (0, -12), textcoords="offset points")
    unit = "share of white" if result.electrons is None else "electrons"
    axes.set(xlabel=f"light ({unit})", ylabel="temporal SNR (dB)")
    axes.grid(alpha=0.3)


def _draw_flicker(axes: "Axes", result: Flicker) -> None:
    axes.plot(result.levels, ".-", label="lamp")
    axes.plot(result.off_levels, "k:", label="unlit")
    title = f"Modulation {result.modulation_index:.2f}, detection {result.detection_index:.2f}"
    axes.set(title=title, xlabel="frame", ylabel="share of white", ylim=(0, None))
    axes.legend()


def _draw_mtf(figure: "Figure", result: Mtf) -> None:
    axes = figure.subplots()
    for letter, response in result.channels.items() if len(result.channels) > 1 else ():
        axes.plot(result.frequencies, response, color=_INKS.get(letter), lw=0.8, label=letter)
    axes.plot(result.frequencies, result.response, "k", lw=2, label="luminance")
    axes.plot(result.mtf50, 0.5, "ko")
    axes.axvspan(0.5, 1, color="0.93", label="above Nyquist")
    axes.set(xlim=(0, 1), ylim=(0, 1.05 * result.peak), xlabel="cycles/pixel", ylabel="MTF")
    axes.set_title(f"MTF50 {result.mtf50:.3f} cycles/pixel")
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_transfer(axes: "Axes", curve: PhotonTransfer) -> None:
    top = curve.saturation
    axes.plot(curve.signal_dn, curve.variance_dn2, ".", label="measured")
    axes.plot(curve.signal_dn[top], curve.variance_dn2[top], "kx", label="saturation")
    axes.set(title="Photon transfer", xlabel="signal (DN)", ylabel="variance above dark (DN²)")


def _draw_emva(figure: "Figure", result: Emva) -> None:
    figure.set_figwidth(11)
    transfer, ratio = figure.subplots(1, 2)
    curve, top = result.curve, result.curve.saturation
    line = np.array([0, curve.signal_dn[top]])
    _draw_transfer(transfer, curve)
    transfer.plot(line, result.gain_dn_per_e * line, label=f"{result.gain_dn_per_e:.4g} DN/e⁻")

    total = np.maximum(curve.variance_dn2 + curve.dark_variance_dn2, 1e-12)
    photons = np.geomspace(result.threshold_photons, result.saturation_photons)
    electrons = result.quantum_efficiency * photons
    dark = (result.dark_noise_dn / result.gain_dn_per_e) ** 2
    ratio.loglog(curve.photons[: top + 1], (curve.signal_dn / np.sqrt(total))[: top + 1], ".")
    ratio.loglog(photons, electrons / np.sqrt(dark + electrons), label="linear model")
    ratio.loglog(photons, np.sqrt(photons), "k:", label="ideal sensor")
    title = f"Dynamic range {result.dynamic_range_db:.1f} dB"
    ratio.set(title=title, xlabel="photons a pixel", ylabel="SNR")
    for axes in (transfer, ratio):
        axes.grid(alpha=0.3)
        axes.legend()


def _draw_color(figure: "Figure", result: ColorError) -> None:
    from matplotlib.patches import Rectangle

    figure.set_figwidth(11)
    patches, plane = figure.subplots(1, 2, width_ratios=(3, 2))
    seen, wanted = (
        np.clip(srgb_encode(lab2xyz(np.clip(lab, (0, -128, -128), 128)) @ XYZ_TO_SRGB.T), 0, 1)
        for lab in (result.lab, result.reference_lab)
    )
    patches.imshow(seen.reshape(4, 6, 3))
    for index, (y, x) in enumerate(np.ndindex(4, 6)):
        patches.add_patch(Rectangle((x - 0.25, y - 0.25), 0.5, 0.5, color=wanted[index]))
        ink = "k" if result.reference_lab[index, 0] > 55 else "w"
        patches.text(x, y, f"{result.delta_e[index]:.1f}", ha="center", va="center", color=ink)
    patches.set_title(f"Mean ΔE2000 {result.mean_delta_e:.2f} (the reference is inside)")
    patches.set_axis_off()
    plane.plot(*np.stack([result.reference_lab, result.lab]).transpose(2, 0, 1)[1:], "0.5", lw=0.8)
    plane.scatter(*result.reference_lab[:, 1:].T, c=wanted, marker="s", edgecolors="0.3")
    plane.scatter(*result.lab[:, 1:].T, c=seen, edgecolors="0.3")
    plane.set(title="Reference □ and measured ○", xlabel="a*", ylabel="b*", aspect="equal")


def _draw_noise(figure: "Figure", result: Noise) -> None:
    axes = figure.subplots()
    shown = (result.signal > 0) & (result.deviation > 0)
    signal = result.signal[shown]
    axes.plot(np.log2(signal), 20 * np.log10(signal / result.deviation[shown]), "o-")
    title = f"SNR {result.snr_db:.1f} dB at {result.snr_signal:.0%} of white"
    axes.set(title=title, xlabel="stops from white", ylabel=f"SNR of {result.channel} (dB)")
    axes.grid(alpha=0.3)
