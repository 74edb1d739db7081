"""The white balance and the colour matrix that LibRaw would use, in a frame's colour order."""

from typing import Any

import numpy as np
import rawpy

from isp.color import D65_KELVIN, SRGB_TO_XYZ, camera_to_srgb
from isp.io.camera.probe import probe_gains, probe_matrix
from isp.metadata import ColorCalibration


def read_color(
    raw: rawpy.RawPy, legend: str, colors: str, from_tags: dict[str, Any] | None
) -> dict[str, Any]:
    """Return a frame's colour fields. `from_tags` is what a DNG's own tags gave.

    `legend` has a letter for each of LibRaw's four indices. This may overwrite LibRaw's counts.
    """
    order = [legend.index(letter) for letter in colors]
    fields: dict[str, Any] = {}
    # Despite its name, this is XYZ → camera. It is zero for most DNGs.
    response = raw.rgb_xyz_matrix.astype(np.float64)[order]
    has_response = np.isfinite(response).all() and np.linalg.matrix_rank(response) == 3
    matrix = _matrix(raw, order, response if has_response else None, is_dng=from_tags is not None)
    if matrix is not None:
        # Where LibRaw keeps two greens apart, the frame has one.
        members = np.array(list(legend[: matrix.shape[1]]))[:, None] == np.array(list(colors))
        merged = matrix @ members
        if np.isfinite(merged).all() and np.linalg.matrix_rank(merged, 1e-3) == 3:
            fields["color_matrix"] = merged
    # A missing white balance reads 0, 1, 0, 0.
    gains = np.array(raw.camera_whitebalance)[order]
    if ((gains > 1e-5) & (gains < 1e9)).all():
        if from_tags is None and raw.raw_type == rawpy.RawType.Stack:
            # Nikon's and Sony's small RAWs are stored balanced, yet still list their gains.
            left_to_apply = probe_gains(raw)[order]
            applied = gains / np.maximum(left_to_apply, 1e-5)
            response, gains = response * (applied / applied.min())[:, None], left_to_apply
        fields["white_balance"] = gains / gains[max(colors.find("G"), 0)]
    if has_response and not (from_tags and from_tags.get("calibrations")):
        fields["calibrations"] = (ColorCalibration(D65_KELVIN, response),)
    return fields


def _matrix(
    raw: rawpy.RawPy, order: list[int], response: np.ndarray | None, *, is_dng: bool
) -> np.ndarray | None:
    """Return (3, LibRaw's colours), or None if LibRaw leaves the colours as they are."""
    embedded = raw.color_matrix.astype(np.float64)[:, : raw.num_colors]
    if is_dng and embedded[0, 0] > 0.125:
        return embedded
    if response is not None:
        # LibRaw derives its daylight gains from the response exactly when it also uses it.
        to_camera = response @ SRGB_TO_XYZ
        product = np.array(raw.daylight_whitebalance)[order] * to_camera.sum(axis=1)
        if is_dng or np.allclose(product, 1, atol=2e-3):
            matrix = np.zeros_like(embedded)
            matrix[:, order] = camera_to_srgb(to_camera)
            return matrix
    if is_dng:
        return None
    matrix = probe_matrix(raw)
    is_unchanged = np.allclose(matrix, np.eye(*matrix.shape), atol=2e-3)
    return None if is_unchanged else matrix
