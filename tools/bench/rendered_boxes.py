"""How far Augment's boxes lie from the objects that its developed pictures show."""

from typing import Any

import numpy as np
from skimage import measure

import camtwin
from isp.color import srgb_decode

_FISHEYE = {
    "model": "fisheye",
    "columns": 160,
    "rows": 120,
    "fx": 110,
    "fy": 110,
    "cx": 82,
    "cy": 57,
}
GEOMETRIES: dict[str, dict[str, Any]] = {
    "barrel": {"camera.lens.distortion": -0.12},
    "pincushion": {"camera.lens.distortion": 0.12},
    "rolling shutter and shake": {
        "camera.lens.distortion": -0.1,
        "scene.velocity": (0.4, -1.5),
        "scene.shake_degrees": 0.3,
    },
    "fisheye": {"camera.lens.distortion": 0, "camera.lens.intrinsics": _FISHEYE},
}


def bright_and_brief(geometry: str, **options: Any) -> camtwin.Augment:
    """Return conditions in which neither noise nor motion blur hides an object's outline."""
    settings = GEOMETRIES[geometry]
    return camtwin.Augment("phone", lux=20_000, compensation=-1, settings=settings, **options)


def rendered_box(image: np.ndarray) -> np.ndarray:
    """Return the box of the largest bright shape, along the level halfway to its ground."""
    light = srgb_decode(image / 255).mean(axis=2)
    ground = np.median(light)
    level = (ground + np.median(light[light > 2 * ground])) / 2
    # A rim of ground closes the outlines that leave the frame.
    outline = max(measure.find_contours(np.pad(light, 1, constant_values=ground), level), key=len)
    return np.concatenate([outline.min(axis=0)[::-1], outline.max(axis=0)[::-1]]) - 0.5


def box_errors(
    augment: camtwin.Augment, shape: tuple[int, int], box: list[int], index: int, *, is_round: bool
) -> tuple[float, float]:
    """Return the worst side's error in pixels, of the moved box and of the box as it was given.

    The object is a rectangle, or an ellipse that comes with its mask.
    """
    left, top, right, bottom = box
    y, x = np.indices(shape) + 0.5
    across, down = (2 * x - left - right) / (right - left), (2 * y - top - bottom) / (bottom - top)
    mask = (np.hypot(across, down) if is_round else np.maximum(abs(across), abs(down))) < 1
    picture = np.where(mask, 190, 90).astype(np.uint8)
    out = augment(picture, index, boxes=[box], mask=mask if is_round else None)
    assert out.boxes is not None
    seen = rendered_box(out.image)
    return float(np.abs(out.boxes[0] - seen).max()), float(np.abs(box - seen).max())
