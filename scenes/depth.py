"""Depth maps: reading users' files, filling holes, and resampling without inventing surfaces."""

import math
import re
from numbers import Real
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from isp.engine.threads import for_strips
from isp.errors import InputError, SettingError
from isp.files import PathLike, check_input
from isp.io.pictures.high_dynamic_range import EXR_MARK, exr_depth
from isp.limits import check_size
from scenes.view import View

# Neighbours whose distances differ by more than this share lie on different surfaces.
EDGE_RATIO = 0.04
DEPTH_SUFFIXES = (".exr", ".npy", ".pfm", ".pgm", ".png", ".tif", ".tiff")
_CARLA_REACH_M = 1000
_PFM_HEADER = re.compile(rb"P([fF])\s+(\d{1,9})\s+(\d{1,9})\s+(-?)[\d.eE+-]+\r?\s")


def check_depth(depth_m: object, name: str = "depth_m") -> None:
    """Refuse anything but a distance, or a 2-D map of distances, above zero."""
    if isinstance(depth_m, np.ndarray):
        if depth_m.ndim != 2 or not depth_m.size or not depth_m.min() > 0:
            raise InputError(f"{name} must be a 2-D map of metres above 0, without NaN")
    elif isinstance(depth_m, bool) or not isinstance(depth_m, Real) or not float(depth_m) > 0:
        raise SettingError(f"{name} must be metres above 0, not {depth_m!r}")


def read_depth(
    path: PathLike,
    *,
    unit_m: float | None = None,
    disparity_m: float | None = None,
    range_m: tuple[float, float] | None = None,
    carla: bool = False,
) -> np.ndarray:
    """Read a PNG, TIFF, EXR, NPY or PFM map as float32 metres, with its holes filled.

    Without an option, floats are metres and integers of 16 bits or more are millimetres.
    An infinite distance is sky. A disparity of zero is a hole.

    Parameters
    ----------
    unit_m
        The metres that a value of 1 stands for.
    disparity_m
        Read disparity: metres = `disparity_m` / value. It is baseline × focal length in pixels.
    range_m
        Read relative inverse depth, as depth networks give it: the largest value lies at the
        first distance and the smallest at the second. Zero is then a value, not a hole.
    carla
        Read CARLA's PNG, whose three colours are one number. Its largest is sky.
    """
    if sum(option is not None for option in (unit_m, disparity_m, range_m)) + carla > 1:
        raise SettingError(
            "give only one of depth_unit_m, depth_disparity_m, depth_range_m and depth_carla"
        )
    stored = _read_map(check_input(path), carla)
    with np.errstate(all="ignore"):
        values = stored.astype(np.float32)
        if range_m is not None:
            values = _from_relative(values, range_m)
        elif disparity_m is not None:
            values = np.where(values > 0, np.float32(disparity_m) / values, 0)
        elif unit_m is None and stored.itemsize == 1:
            raise InputError(
                f"{path}: an 8-bit depth map has no usual unit; set scene.depth_range_m=[near,far] "
                "if brighter is nearer, or scene.depth_disparity_m or scene.depth_unit_m"
            )
        else:
            values *= unit_m or (1.0 if stored.dtype.kind == "f" else 0.001)
    return fill_holes(values, str(path))


def _from_relative(values: np.ndarray, range_m: tuple[float, float]) -> np.ndarray:
    known = np.isfinite(values)
    if not known.any():
        return values
    lowest, highest = values[known].min(), values[known].max()
    nearness = (values - lowest) / (highest - lowest or 1)
    return 1 / (nearness / min(range_m) + (1 - nearness) / max(range_m))


def _read_map(path: Path, carla: bool) -> np.ndarray:
    try:
        values = _decode(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each decoder has its own errors for a damaged file.
        raise InputError(
            f"{path}: not a readable PNG, TIFF, EXR, NPY or PFM map: {error}"
        ) from None
    if carla:
        if values.dtype != np.uint8 or values.shape[2:] not in ((3,), (4,)):
            raise InputError(f"{path}: CARLA's depth map is an 8-bit colour picture; this is not")
        shares = values[..., :3] @ np.array([1, 256, 65536]) / (2**24 - 1)
        values = np.where(shares < 1, _CARLA_REACH_M * shares, np.inf)
    if values.ndim == 3 and values.shape[0] == 1:
        values = values[0]
    if values.ndim == 3 and values.shape[2] <= 4:
        planes = values[..., : 3 if values.shape[2] >= 3 else 1]
        if not np.array_equal(planes.min(axis=2), planes.max(axis=2), equal_nan=True):
            raise InputError(
                f"{path}: this is a colour picture; a depth map has one value a pixel"
                " (for CARLA's, set scene.depth_carla=true)"
            )
        values = values[..., 0]
    if values.ndim != 2 or values.dtype.kind not in "uif":
        raise InputError(f"{path}: a depth map is 2-D numbers, not {values.dtype} {values.shape}")
    check_size(values.shape[0], values.shape[1], str(path))
    return values


def _decode(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"\x93NUMPY"):
        return np.load(path, mmap_mode="r")
    if header := _PFM_HEADER.match(start):
        shape = (int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1)
        kind = "<f4" if header[4] else ">f4"
        return np.memmap(path, kind, "r", header.end(), shape)[::-1]
    if start.startswith(EXR_MARK):
        return exr_depth(path)
    if start[:2] in (b"II", b"MM"):
        import tifffile

        with tifffile.TiffFile(path) as tiff:
            check_size(1, math.prod(tiff.pages[0].shape), str(path))
            return tiff.pages[0].asarray()
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB") if picture.mode in ("P", "1") else picture)


def fill_holes(depth_m: np.ndarray, name: str = "depth") -> np.ndarray:
    """Give zero, negative and NaN values the nearest measured distance. Infinity is sky."""
    holes = ~(depth_m > 0)
    if holes.all():
        raise InputError(f"{name}: the depth map holds no distance above 0")
    if not holes.any():
        return np.array(depth_m, np.float32)
    nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
    return depth_m[tuple(nearest)].astype(np.float32)


def fit_dioptres(depth_m: np.ndarray, view: View, *, grown: bool = False) -> np.ndarray:
    """Resample 1 / depth to a view. A cell on an outline takes one side's depth, never a mixture.

    `grown` gives the pixels on an outline, whose colours are mixed, to the nearer surface.
    """
    dioptres = (1 / depth_m).astype(np.float32)
    scale = view.magnification(dioptres.shape)
    if grown:
        dioptres = ndimage.maximum_filter(dioptres, 1 + 2 * max(1, round(1 / scale)))
    if scale <= 1:
        return view.fit(dioptres, "nearest")
    near, far = (
        ndimage.maximum_filter(dioptres, 3).ravel(),
        ndimage.minimum_filter(dioptres, 3).ravel(),
    )
    # Smoothing first turns the map's staircase outlines into curves.
    smooth = view.fit(ndimage.gaussian_filter(dioptres, 0.7), "bilinear")
    rows, columns = view.nearest(dioptres.shape)

    def sharpen_outlines(first: int, end: int) -> None:
        cells, strip = rows[first:end, None] * dioptres.shape[1] + columns, smooth[first:end]
        most, least = near.take(cells), far.take(cells)
        np.clip(strip, least, most, out=strip)
        edge = most - least > EDGE_RATIO * most
        most, least = most[edge], least[edge]
        halfway = least + (0.35 if grown else 0.5) * (most - least)
        strip[edge] = np.where(strip[edge] > halfway, most, least)

    for_strips(sharpen_outlines, view.rows)
    return smooth
