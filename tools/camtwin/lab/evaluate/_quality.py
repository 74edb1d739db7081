"""A whole ISP's picture quality: against a scene's truth, and on the lab's charts."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

import scenes
from camtwin.lab import measure
from camtwin.lab.captures import Capture
from camtwin.lab.evaluate._developers import RIM, Developer
from camtwin.lab.evaluate._task import Metric, Record
from isp.color import LUMA_BT709, srgb_decode, srgb_encode
from isp.errors import InputError
from isp.metadata import Box

CHART_METRICS = (
    Metric("color", "Colour", "ΔE2000", digits=1, is_of_scenes=False),
    Metric("mtf50", "Sharpness", "cycles/pixel", True, is_of_scenes=False),
    Metric("texture", "Texture", "%", True, digits=0, scale=100, is_of_scenes=False),
    Metric("snr_db", "SNR", "dB", True, digits=1, is_of_scenes=False),
)
# In cycles a pixel. The first ring is the reference for the others.
_TEXTURE_RINGS = np.array([0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35])
_TONE_QUANTILES = np.linspace(0.01, 0.99, 25)
# Half a patch of the `color_checker` scene, over the distance between two.
_HALF_PATCH = 0.425


def true_picture(capture: Capture) -> np.ndarray:
    """Return the sharp, noise-free scene in sRGB, as bright as the frame."""
    is_gray = len(capture.frame.cfa.colors) == 1
    truth = capture.truth
    light = truth.camera_image.repeat(3, axis=2) if is_gray else truth.image
    return srgb_encode(np.clip(light * 2 ** (capture.frame.baseline_stops or 0), 0, 1))


def with_tones_of(truth: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Undo an ISP's exposure and tone curve, which are taste, by one rising curve for all colours.

    The curve matches the histograms of blurred copies, so it gives no credit for noise or blur.
    """
    own, wanted = (
        np.quantile(ndimage.gaussian_filter(one @ LUMA_BT709, 2)[::2, ::2], _TONE_QUANTILES)
        for one in (image, truth)
    )
    # Beyond the tones that were seen, it runs to black, and goes on in proportion.
    top = wanted[-1] / max(own[-1], 1e-6)
    mapped = np.interp(image, [0, *own, 1 + 1e-6], [0, *wanted, top])
    return np.clip(mapped, 0, 1).astype(np.float32)


def texture(image: np.ndarray, truth: np.ndarray) -> float:
    """Return the share of fine contrast that is kept, from the cross spectrum with the truth.

    Noise does not correlate with the truth, so it cannot pass for texture. Nor can sharpening of
    some frequencies make up for the loss of others, since none counts for more than 1.
    """
    planes = [srgb_decode(one[RIM:-RIM, RIM:-RIM]) @ LUMA_BT709 for one in (image, truth)]
    rows, columns = planes[0].shape
    window = np.outer(np.hanning(rows), np.hanning(columns))
    own, wanted = (fft.rfft2((plane - plane.mean()) * window).ravel() for plane in planes)
    radius = np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns)).ravel()
    shared, power = (
        np.histogram(radius, _TEXTURE_RINGS, weights=(one * wanted.conj()).real)[0]
        for one in (own, wanted)
    )
    response = shared / power
    if not response[0] > 0.02 * planes[0].mean() / planes[1].mean():
        return 0.0
    return float(np.clip(response[1:] / response[0], 0, 1).mean())


def measure_charts(developer: Developer, shoot: Callable[[str], Capture]) -> tuple[Record, list]:
    """Return the chart metrics, of which any that cannot be measured is None, and notes."""

    def developed(chart: str) -> tuple[np.ndarray, np.ndarray]:
        capture = shoot(chart)
        truth = true_picture(capture)
        return developer.develop(capture.frame, truth).image, truth

    patches, edge = developed("color_checker")[0], developed("slanted_edge")[0]
    leaves, true_leaves = developed("dead_leaves:seed=1")
    corners, (rows, columns) = _corners(patches.shape), edge.shape[:2]
    middle = Box(rows // 4, 3 * columns // 8, rows // 2, columns // 4)
    notes: list[str] = []

    def sharpness() -> float:
        found = measure.mtf(edge, encoding="srgb", roi=middle)
        notes.extend(f"on the slanted edge: {note}" for note in found.notes if "clipped" in note)
        return found.mtf50

    measurements = (
        lambda: measure.color_error(patches, encoding="srgb", corners=corners).mean_delta_e,
        sharpness,
        lambda: texture(leaves, true_leaves),
        lambda: measure.noise(patches, encoding="srgb", corners=corners).snr_db,
    )
    scores: Record = {}
    for metric, measurement in zip(CHART_METRICS, measurements, strict=True):
        try:
            value, cause = measurement(), "it has no finite value"
        except InputError as error:
            value, cause = math.nan, str(error)
        scores[metric.key] = value if math.isfinite(value) else None
        if scores[metric.key] is None:
            notes.append(f"{metric.label} could not be measured: {cause}")
    return scores, notes


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    """Return x and y of the chart's outer corners, which noise might hide from a search."""
    centers = scenes.patch_centers(shape)[:, ::-1]
    outwards = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    return centers[[0, 5, 23, 18]] + outwards * _HALF_PATCH * (centers[1, 0] - centers[0, 0])
