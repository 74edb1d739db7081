"""What OpenCV's and ROS's files share: a camera matrix and distortion coefficients."""

import math
import re
from typing import Any

import numpy as np

from camtwin.importing._result import STATUSES, Entry, Imported
from isp import Pipeline
from isp.errors import InputError, unknown_name
from isp.projection import Intrinsics, Model
from sensor_sim import Camera

_PLAIN_SENSOR = {"sensor.pixel_pitch_um": 3.0, "sensor.full_well_e": 10_000, "noise.read_e": 3}
_MODELS: dict[str, Model] = {
    "plumb_bob": "brown",
    "brown": "brown",
    "radtan": "brown",
    "pinhole": "brown",
    "rational_polynomial": "rational",
    "rational": "rational",
    "equidistant": "fisheye",
    "fisheye": "fisheye",
}
_COUNTS = {"brown": (4, 5), "rational": (8, 12, 14), "fisheye": (4,)}


class Fields:
    """A file's values under any of their usual names. It knows which were never asked for."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        self._keys = {re.sub(r"[\W_]", "", key).lower(): key for key in document}
        self._used: set[str] = set()

    def key(self, *names: str) -> str | None:
        """Return the file's spelling of the first of these names that it has."""
        found = (self._keys.get(name.replace("_", "").lower()) for name in names)
        return next((key for key in found if key is not None), None)

    def text(self, *names: str) -> str:
        """Return a value as lower-case text, which is empty if there is none."""
        if (key := self.key(*names)) is None:
            return ""
        self._used.add(key)
        value = self._document[key]
        return "" if value is None else str(value).strip().lower()[:60]

    def numbers(self, *names: str, count: int | None = None) -> np.ndarray | None:
        """Return a number, a list or a matrix as a flat array."""
        if (key := self.key(*names)) is None:
            return None
        self._used.add(key)
        stored = self._document[key]
        matrix = stored if isinstance(stored, dict) else {"data": stored}
        try:
            values = np.array(matrix["data"], np.float64).ravel()
            stated = int(matrix["rows"]) * int(matrix.get("cols", 1)) if "rows" in matrix else None
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"{key} must be numbers, not {repr(stored)[:60]}") from None
        if not np.isfinite(values).all():
            raise InputError(f"{key} holds a value that is missing, NaN or infinite")
        # ROS's own calibrator has written five columns over eight coefficients.
        if stated is not None and values.size < stated:
            raise InputError(f"{key} states {stated} numbers, but holds {values.size}")
        if count is not None and values.size != count:
            raise InputError(f"{key} must hold {count} numbers, not {values.size}")
        return values

    def size(self) -> tuple[int, int] | None:
        """Return the calibrated picture's (columns, rows), if the file states them."""
        width = self.numbers("image_width", "width", count=1)
        height = self.numbers("image_height", "height", count=1)
        if (width is None) != (height is None):
            raise InputError("it states only one of the image's width and height")
        if width is None or height is None:
            size = self.numbers("image_size", "camera_resolution", "resolution", "dim", count=2)
        else:
            size = np.append(width, height)
        if size is not None and ((size % 1).any() or size.min() < 2):
            raise InputError(f"the image size {size[0]:g}x{size[1]:g} is not whole pixels from 2")
        return None if size is None else (int(size[0]), int(size[1]))

    def unused(self) -> list[Entry]:
        """List what no reader asked for."""
        keys = [key for key in self._document if key not in self._used]
        return [Entry(key[:40], "left out", "not part of the lens's model") for key in keys]


def model_named(name: str) -> Model:
    """Return the model that a file means by this name."""
    if name not in _MODELS:
        raise unknown_name("distortion model", name, _MODELS)
    return _MODELS[name]


def calibrated_lens(
    matrix: np.ndarray, terms: np.ndarray, model: Model, size: tuple[int, int]
) -> tuple[Intrinsics, list[Entry]]:
    """Check a calibration's nine matrix entries and its coefficients, and account for them."""
    fx, skew, cx, zero, fy, cy, *last = matrix.tolist()
    if not matrix.any():
        raise InputError("the camera matrix is all zeros: this camera has not been calibrated")
    if not np.allclose([zero, *last], (0, 0, 0, 1), atol=1e-6) or min(fx, fy) <= 0:
        raise InputError(
            "the camera matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row, with fx and fy "
            f"above 0, not {[float(f'{value:.5g}') for value in matrix]}"
        )
    if model == "brown" and terms.size in _COUNTS["rational"]:
        model = "rational"
    if model == "fisheye" and not terms[4:].any():
        terms = terms[:4]
    if terms.size not in (0, *_COUNTS[model]):
        counts = " or ".join(map(str, _COUNTS[model]))
        raise InputError(
            f"the {model} model has {counts} distortion coefficients, not {terms.size}"
        )
    # OpenCV's projection uses the skew only in its fisheye model.
    lens = Intrinsics(
        model=model, columns=size[0], rows=size[1], fx=fx, fy=fy, cx=cx, cy=cy,
        skew=skew if model == "fisheye" else 0.0, coefficients=terms[:8].tolist(),
    )  # fmt: skip
    down, across = lens.field_of_view_degrees()
    listed = ", ".join(f"{term:.4g}" for term in lens.coefficients) or "none"
    entries = [
        Entry("focal length", "measured", f"{fx:.6g} by {fy:.6g} pixels"),
        Entry("principal point", "measured", f"{cx:.6g}, {cy:.6g}"),
        Entry("distortion", "measured", f"{model}: {listed}"),
        Entry("field of view", "measured", f"{across:.1f}° across, {down:.1f}° down"),
    ]
    if terms[8:].any():
        detail = "coefficients 9 to 14 are not modelled, so points will land elsewhere"
        entries.append(Entry("thin prism and tilt", "left out", detail))
    if skew != lens.skew:
        entries.append(Entry("skew", "left out", "as in OpenCV's own projection"))
    corners = [(x, y) for x in (0, size[0] - 1) for y in (0, size[1] - 1)]
    if np.isnan(lens.unproject(corners)).any():
        angle = 2 * math.degrees(math.acos(lens.unproject((1e12, cy), clamp=True)[2]))
        detail = f"{angle:.0f}°, where the model ends; the corners beyond it are black"
        entries.append(Entry("image circle", "assumed", detail))
    return lens, entries


def imported_lens(
    kind: str, lens: Intrinsics, entries: list[Entry], name: str, base: Camera | None
) -> Imported:
    """Put a calibrated lens on a camera, and make the tuning that undistorts its frames."""
    if base is None:
        size = {"sensor.columns": lens.columns, "sensor.rows": lens.rows}
        camera, source = Camera().updated(_PLAIN_SENSOR | size), "a plain Bayer camera's"
    else:
        whole = base.updated({"readout.window": None, "readout.binning": 1, "readout.skipping": 1})
        camera, source = whole.resized(lens.columns, lens.rows), f"{base.name}'s"
    pitch_um = camera.sensor.pixel_pitch_um
    focal_mm = float(f"{lens.fx * pitch_um / 1000:.6g}")
    if focal_mm < 0.1:
        raise InputError(f"a focal length of {lens.fx:g} is too short; it must be in pixels")
    camera = camera.updated(
        {
            "name": name,
            "summary": f"The lens of {kind}, at {lens.columns}×{lens.rows}",
            "lens.focal_length_mm": focal_mm,
            "lens.distortion": 0,
            "lens.breathing": 0,
            "lens.intrinsics": lens,
            "motor.closest_m": max(camera.motor.closest_m, focal_mm / 250),
        }
    )
    entries = [
        *entries,
        Entry("pixel pitch", "assumed", f"{pitch_um:.4g} µm, so the lens is {focal_mm:.3g} mm"),
        Entry("aperture, focus and shading", "assumed", f"{source}, at f/{camera.lens.f_number:g}"),
        Entry("colour, noise and timing", "assumed", source),
    ]
    entries.sort(key=lambda entry: STATUSES.index(entry.status))
    tuning = Pipeline.preset("photo").updated({"optics.intrinsics": lens})
    return Imported(kind, camera, tuning, tuple(entries))
