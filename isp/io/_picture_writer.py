"""Writing finished pictures."""

import io

import numpy as np

from isp.color import unit_float
from isp.files import PathLike, write_file
from isp.io._formats import check_picture_path
from isp.metadata import Exposure, Shot


def write_picture(
    path: PathLike,
    image: np.ndarray,
    *,
    quality: int = 92,
    subsampling: str = "4:2:0",
    shot: Shot | None = None,
    exposure: Exposure | None = None,
) -> None:
    """Write an sRGB picture atomically, in the format that its suffix names."""
    write_file(
        path,
        encode_picture(
            image,
            check_picture_path(path),
            quality=quality,
            subsampling=subsampling,
            shot=shot,
            exposure=exposure,
        ),
    )


def encode_picture(
    image: np.ndarray,
    suffix: str,
    *,
    quality: int = 92,
    subsampling: str = "4:2:0",
    shot: Shot | None = None,
    exposure: Exposure | None = None,
) -> bytes:
    """Return the bytes that `write_picture` would write to a file with this suffix."""
    import imagecodecs

    suffix = check_picture_path("picture." + suffix.lstrip("."))
    image = np.ascontiguousarray(image)
    if suffix == ".npy":
        np.save(buffer := io.BytesIO(), image)
        return buffer.getvalue()
    if suffix in (".tif", ".tiff"):
        return imagecodecs.tiff_encode(image)
    if image.dtype != np.uint8 and (suffix, image.dtype) != (".png", np.uint16):
        image = (unit_float(image).clip(0, 1) * 255 + 0.5).astype(np.uint8)
    if suffix == ".png":
        return imagecodecs.png_encode(image)
    return imagecodecs.jpeg8_encode(image, quality, subsampling=subsampling.replace(":", ""))
