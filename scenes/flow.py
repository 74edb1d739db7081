"""Motion vectors: how far each pixel moves until the next frame, as (rows, columns, 2) x and y."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from isp.color import unit_float
from isp.errors import InputError
from isp.files import check_input
from isp.io.pictures.high_dynamic_range import exr_flow

FLOW_SUFFIXES = (".exr", ".flo", ".npy")
_FLO_MARK = b"PIEH"
# Middlebury's files mark an unknown vector by 1e9 or more.
_LONGEST = 1e6
_ESTIMATE_SIDE = 320
_RADIUS = 5
_SMALLEST_SIDE = 16
# The square of a gradient, in shares of white a pixel, below which a flat area counts as still.
_FLAT = 2e-6
# After a cut, no flow explains the next frame to within this share of its contrast.
_CUT_ERROR = 0.5


def read_flow(path: Path) -> np.ndarray:
    """Read a Middlebury .flo file, an NPY array or an EXR's vectors. Unknown ones become 0."""
    suffix = check_input(path).suffix.lower()
    try:
        if suffix == ".exr":
            flow = exr_flow(path)
        elif suffix == ".npy":
            flow = np.load(path, mmap_mode="r")
        else:
            data = path.read_bytes()
            if not data.startswith(_FLO_MARK):
                raise ValueError("it does not start with PIEH")
            columns, rows = np.frombuffer(data, "<i4", 2, 4).tolist()
            flow = np.frombuffer(data, "<f4", offset=12).reshape(rows, columns, 2)
    except InputError:
        raise
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: the motion vectors are damaged: {error}") from None
    if not isinstance(flow, np.ndarray) or flow.shape[2:] != (2,) or flow.dtype.kind not in "if":
        raise InputError(f"{path}: it holds no motion vectors of the shape (rows, columns, 2)")
    flow = flow.astype(np.float32)
    return np.where(np.abs(flow) < _LONGEST, flow, 0)


def estimate_flow(picture: np.ndarray, following: np.ndarray) -> np.ndarray | None:
    """Estimate the flow by Lucas and Kanade's method, on small copies. A cut gives None."""
    from skimage.registration import optical_flow_ilk

    rows, columns = picture.shape[:2]
    scale = min(1, _ESTIMATE_SIDE / max(rows, columns))
    size = round(columns * scale), round(rows * scale)
    if min(size) < _SMALLEST_SIDE:
        return None
    first, second = (_resized(_gray(one), size) for one in (picture, following))
    if np.array_equal(first, second):
        return np.zeros((rows, columns, 2), np.float32)
    # A change of exposure is no movement.
    second = second * (first.mean() / max(second.mean(), 1e-9))
    flow = optical_flow_ilk(first, second, radius=_RADIUS, num_warp=4)
    found = ndimage.map_coordinates(second, np.indices(first.shape) + flow, order=1, mode="nearest")
    error = np.abs(found - first)
    if error.mean() > _CUT_ERROR * np.abs(first - first.mean()).mean():
        return None
    # Vectors are worth most on texture, and nothing where standing still explains as much.
    moved, still = (ndimage.uniform_filter(e, _RADIUS) for e in (error, np.abs(second - first)))
    weights = np.square(np.gradient(first)).sum(axis=0)
    total = ndimage.gaussian_filter(weights, _RADIUS / 2) + _FLAT
    weights *= moved < still
    down, across = (ndimage.gaussian_filter(weights * part, _RADIUS / 2) / total for part in flow)
    return np.stack([_resized(part / scale, (columns, rows)) for part in (across, down)], axis=-1)


def _gray(picture: np.ndarray) -> np.ndarray:
    gray = np.atleast_3d(unit_float(picture)).mean(axis=2)
    if picture.dtype.kind != "f":
        return gray
    # Linear light would let the lamps decide.
    gray = np.nan_to_num(gray).clip(0)
    return np.sqrt(gray / (gray + 4 * gray.mean() + 1e-12))


def _resized(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    picture = Image.fromarray(np.ascontiguousarray(plane, np.float32))
    return np.asarray(picture.resize(size, Image.Resampling.BILINEAR))
