"""OpenCV calibrations, under the names that its samples and common scripts give the values."""

import math
from typing import Any

import numpy as np

from camtwin.importing._lens import Fields, calibrated_lens, imported_lens, model_named
from camtwin.importing._result import Entry, Imported
from isp.errors import InputError
from isp.projection import Model
from sensor_sim import Camera

KIND = "an OpenCV calibration"
_MATRIX = ("camera_matrix", "intrinsic_matrix", "intrinsics", "intrinsic", "K", "mtx", "M1", "K1")
_DISTORTION = (
    "distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "dist_coefs",
    "distortion", "D", "dist", "D1",
)  # fmt: skip


def recognizes(document: dict[str, Any]) -> bool:
    """Tell whether the file has a camera matrix or distortion coefficients."""
    return Fields(document).key(*_MATRIX, *_DISTORTION[:5]) is not None


def read(document: dict[str, Any], name: str, base: Camera | None) -> Imported:
    """Read the lens. Of a stereo pair, this is the first."""
    fields = Fields(document)
    matrix, terms = fields.numbers(*_MATRIX, count=9), fields.numbers(*_DISTORTION)
    if matrix is None:
        raise InputError("it has no camera_matrix")
    if terms is None:
        raise InputError("it has no distortion_coefficients; for a lens without any, give []")
    if (size := fields.size()) is not None:
        entries = [Entry("size", "measured", f"{size[0]}x{size[1]}")]
    else:
        size = (max(2, 2 * round(matrix[2] / 2) * 2), max(2, 2 * round(matrix[5] / 2) * 2))
        detail = "twice the principal point; add image_width and image_height to the file"
        entries = [Entry("size", "assumed", f"{size[0]}x{size[1]}, {detail}")]
    model: Model = "brown"
    if named := fields.text("distortion_model", "model"):
        model = model_named(named)
    elif flag := fields.text("fisheye_model", "fisheye"):
        model = "brown" if flag in ("0", "false") else "fisheye"
    elif terms.size == 4:
        model = _likelier_model(terms, math.hypot(*size) / 2 / max(matrix[0], 1e-9))
        detail = "four coefficients fit two models; add fisheye_model: 1 or 0 to the file"
        entries.append(Entry("model", "assumed", f"{model}: {detail}"))
    lens, known = calibrated_lens(matrix, terms, model, size)
    return imported_lens(KIND, lens, [*entries, *known, *fields.unused()], name, base)


def _likelier_model(terms: np.ndarray, corner_radius: float) -> Model:
    # Tangential terms are tiny, and Brown's model needs a strong barrel to describe a wide lens.
    is_wide = corner_radius > 0.9 and terms[0] > -0.15 and terms.any()
    return "fisheye" if is_wide or np.abs(terms[2:]).max() > 0.01 else "brown"
