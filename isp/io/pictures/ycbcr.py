"""Planar YCbCr, as video encoders and hardware take it."""

import numpy as np

from isp.color import LUMA_BT601, Encoding, as_srgb, unit_float
from isp.engine.threads import for_strips
from isp.errors import unknown_name
from isp.inputs import PictureLike, as_picture
from isp.io.pictures.pixels import gray_or_rgb

# How many rows and columns share one colour sample.
SUBSAMPLINGS = {"4:4:4": (1, 1), "4:2:2": (1, 2), "4:2:0": (2, 2)}
# The standards' own rounded weights, which decoders invert.
_LUMA = {"bt601": LUMA_BT601, "bt709": np.array([0.2126, 0.7152, 0.0722])}


def subsampling_name(subsampling: str) -> str:
    """Return 4:4:4, 4:2:2 or 4:2:0, however it was spelled."""
    name = ":".join(str(subsampling).replace(":", ""))
    if name not in SUBSAMPLINGS:
        raise unknown_name("subsampling", str(subsampling), SUBSAMPLINGS)
    return name


def to_ycbcr(
    image: PictureLike,
    *,
    standard: str = "bt601",
    subsampling: str = "4:2:0",
    full_range: bool = False,
    encoding: Encoding = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Convert a picture to uint8 planes of Y, Cb and Cr.

    Parameters
    ----------
    image
        Grey or RGB; uint8, uint16, or float in 0..1.
    standard
        "bt601" or "bt709". Readers of files that do not say, such as Y4M, mostly assume the first.
    subsampling
        "4:4:4", "4:2:2" or "4:2:0". A colour sample is the mean of its pixels and lies at their
        centre; odd sizes round up.
    full_range
        Use 0..255 as JPEG does, instead of video's 16..235 and 16..240.
    encoding
        Of `image`; "linear" has the sRGB curve applied first.
    """
    picture = gray_or_rgb(as_srgb(as_picture(image), encoding))
    down, across = SUBSAMPLINGS[subsampling_name(subsampling)]
    luma = _LUMA.get(standard.lower().replace(".", ""))
    if luma is None:
        raise unknown_name("YCbCr standard", standard, _LUMA)
    floor, luma_span, chroma_span = (0, 255, 255) if full_range else (16, 219, 224)
    differences = (np.eye(3)[[2, 0]] - luma) / (2 * (1 - luma[[2, 0], None]))
    weights = np.vstack([luma_span * luma, chroma_span * differences]).astype(np.float32)
    rows, columns = picture.shape[:2]
    y = np.empty((rows, columns), np.uint8)
    cb, cr = np.empty((2, -(-rows // down), -(-columns // across)), np.uint8)

    def weighted(rgb: np.ndarray, plane: int, offset: int) -> np.ndarray:
        total = sum(weights[plane, color] * rgb[..., color % rgb.shape[2]] for color in range(3))
        return np.asarray(total + np.float32(offset + 0.5)).clip(0, 255)

    def convert(start: int, end: int) -> None:
        rgb = np.atleast_3d(unit_float(picture[start:end]).clip(0, 1))
        y[start:end] = weighted(rgb, 0, floor)
        rgb = np.pad(rgb, ((0, -len(rgb) % down), (0, -columns % across), (0, 0)), "edge")
        cells = [rgb[row::down, column::across] for row in range(down) for column in range(across)]
        mean = np.add.reduce(cells) / np.float32(len(cells))
        place = slice(start // down, start // down + len(mean))
        cb[place], cr[place] = weighted(mean, 1, 128), weighted(mean, 2, 128)

    for_strips(convert, rows, height=32)
    return y, cb, cr
