"""Colour accuracy and white balance, from a picture of a ColorChecker."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from skimage.color import deltaE_ciede2000

from camtwin.lab.measure._chart import Chart, find_chart
from camtwin.lab.measure._measurement import Measurement
from camtwin.lab.measure._pictures import linear_to_lab
from camtwin.lab.measure._reference import MIDDLE_GRAYS, Edition, reference_colors
from isp.color import LUMA_BT709, Encoding
from isp.errors import InputError
from isp.frame import RawFrame
from isp.inputs import PictureLike, as_frame_or_picture


@dataclass(frozen=True, eq=False, repr=False)
class ColorError(Measurement):
    """How a picture's ColorChecker differs from the real one."""

    mean_delta_e: float
    max_delta_e: float
    white_balance_degrees: float
    """The mean angle in linear RGB between the four middle greys and their references."""
    white_balance_delta_e: float
    """Their mean ΔE2000 at equal lightness."""
    exposure_stops: float
    """How much brighter those greys are than their reflectance."""
    saturation: float
    """The coloured patches' mean chroma over the reference's."""
    delta_e: np.ndarray
    """(24,) ΔE2000 of each patch."""
    lab: np.ndarray
    reference_lab: np.ndarray
    chart: Chart


def color_error(
    image: PictureLike,
    *,
    encoding: Encoding = None,
    corners: ArrayLike | None = None,
    edition: Edition = "classic",
    match_exposure: bool = True,
) -> ColorError:
    """Find the ColorChecker in a developed picture, and compare its patches with their references.

    The references are BabelColor's average measurements, or the maker's values for the 2014
    edition, adapted to D65. A tone curve counts as colour error.

    Parameters
    ----------
    corners
        As for `find_chart`.
    edition
        "2014" for a chart made since November 2014, when the pigments changed.
    match_exposure
        Scale the light so that the middle greys are as bright as their references, so that
        exposure does not count as a colour error.
    """
    if isinstance(picture := as_frame_or_picture(image), RawFrame):
        raise InputError("colour is measured on a developed picture; process the RAW frame first")
    if picture.shape[2:] != (3,):
        raise InputError("the picture is grey, so it has no colours to measure")
    reference = reference_colors(edition)
    chart = find_chart(picture, encoding=encoding, corners=corners)
    grays, true_grays = chart.colors[MIDDLE_GRAYS], reference[MIDDLE_GRAYS]
    exposure = max(float(np.sum(grays @ LUMA_BT709) / np.sum(true_grays @ LUMA_BT709)), 1e-9)
    lab = linear_to_lab(chart.colors / (exposure if match_exposure else 1))
    wanted = linear_to_lab(reference)
    errors = deltaE_ciede2000(wanted, lab)

    sines = np.linalg.norm(np.cross(grays, true_grays), axis=1)
    angles = np.degrees(np.arctan2(sines, np.sum(grays * true_grays, axis=1)))
    level = np.column_stack([wanted[:, 0], lab[:, 1:]])
    chroma, true_chroma = (np.hypot(*values[:18, 1:].T).mean() for values in (lab, wanted))
    return ColorError(
        mean_delta_e=float(errors.mean()),
        max_delta_e=float(errors.max()),
        white_balance_degrees=float(angles.mean()),
        white_balance_delta_e=float(deltaE_ciede2000(wanted, level)[MIDDLE_GRAYS].mean()),
        exposure_stops=math.log2(exposure),
        saturation=float(chroma / true_chroma),
        delta_e=errors,
        lab=lab,
        reference_lab=wanted,
        chart=chart,
    )
