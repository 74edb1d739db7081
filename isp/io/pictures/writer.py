"""Writing finished pictures."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isp.color import Encoding, as_srgb
from isp.errors import InputError, OutputError, SettingError
from isp.files import PathLike
from isp.io._formats import check_picture_path
from isp.io._source import Parts, write_parts
from isp.io.pictures.icc import srgb_profile
from isp.io.pictures.pixels import as_bytes, gray_or_rgb
from isp.io.pictures.ycbcr import subsampling_name, to_ycbcr
from isp.io.tiff.directories import Kind, Value, image_fields, tiff_parts
from isp.io.tiff.exif import exif_fields
from isp.io.tiff.tags import PHOTOMETRIC_GRAY, PHOTOMETRIC_RGB, Tag
from isp.metadata import Exposure, Shot

_PNG_HEADER_BYTES = 33
# Above this many values, a PNG is packed for speed: on photographs it is hardly larger.
_LARGE_PNG = 2**20
_Y4M_SAMPLINGS = {"4:4:4": "444", "4:2:2": "422", "4:2:0": "420jpeg"}


def write_picture(
    path: PathLike,
    image: ArrayLike,
    *,
    quality: int = 92,
    subsampling: str = "4:2:0",
    standard: str = "bt601",
    shot: Shot | None = None,
    exposure: Exposure | None = None,
    encoding: Encoding = None,
) -> None:
    """Write an upright sRGB picture atomically, in the format that the path's suffix names.

    The same arguments always give the same bytes.

    JPEG, PNG and uncompressed TIFF carry an sRGB profile. Their EXIF is the source's, including its
    GPS position and serial numbers, but with orientation 1 and without the maker note.

    Parameters
    ----------
    image
        (rows, columns) or (rows, columns, 3); uint8, uint16, or float in 0..1. TIFF and NPY keep
        the type, and PNG keeps uint16. Otherwise it is rounded to 8 bits.
    quality
        For JPEG, 1 to 100.
    subsampling
        For JPEG, Y4M and YUV: "4:4:4", "4:2:2" or "4:2:0".
    standard
        For Y4M and YUV: "bt601" or "bt709", in video's limited range.
    shot, exposure
        A frame's, to become the EXIF of a JPEG, PNG or TIFF.
    encoding
        Of `image`; "linear" has the sRGB curve applied first.
    """
    suffix = check_picture_path(path)
    try:
        image = as_srgb(np.asarray(image), encoding)
        parts = _parts(image, suffix, quality, subsampling, standard, shot, exposure)
    except (InputError, OutputError) as error:
        raise type(error)(f"{path}: {error}") from None
    write_parts(path, parts)


def encode_picture(
    image: ArrayLike,
    suffix: str,
    *,
    quality: int = 92,
    subsampling: str = "4:2:0",
    standard: str = "bt601",
    shot: Shot | None = None,
    exposure: Exposure | None = None,
    encoding: Encoding = None,
) -> bytes:
    """Return the bytes that `write_picture` would write to a file with this suffix."""
    suffix = check_picture_path("picture." + suffix.lstrip("."))
    image = as_srgb(np.asarray(image), encoding)
    return b"".join(_parts(image, suffix, quality, subsampling, standard, shot, exposure))


def _parts(
    image: ArrayLike,
    suffix: str,
    quality: int,
    subsampling: str,
    standard: str,
    shot: Shot | None,
    exposure: Exposure | None,
) -> Parts:
    if not 1 <= quality <= 100:
        raise SettingError(f"quality must be 1 to 100, not {quality}")
    subsampling = subsampling_name(subsampling)
    if suffix == ".npy":
        return _npy_parts(np.asarray(image))
    picture = gray_or_rgb(image)
    if suffix in (".y4m", ".yuv"):
        planes = to_ycbcr(picture, standard=standard, subsampling=subsampling)
        header = (
            f"YUV4MPEG2 W{picture.shape[1]} H{picture.shape[0]} F25:1 Ip A1:1 "
            f"C{_Y4M_SAMPLINGS[subsampling]} XCOLORRANGE=LIMITED\nFRAME\n"
        )
        return [header.encode() if suffix == ".y4m" else b"", *(p.ravel().data for p in planes)]
    fields, profile = _picture_fields(shot, exposure), srgb_profile(is_gray=picture.ndim == 2)
    if suffix in (".tif", ".tiff"):
        fields |= image_fields(picture, PHOTOMETRIC_RGB if picture.ndim == 3 else PHOTOMETRIC_GRAY)
        return tiff_parts(fields | {Tag.ICC_PROFILE: Value.of(Kind.UNDEFINED, profile)})
    fields[Tag.YCBCR_POSITIONING] = Value.of(Kind.SHORT, 1)
    fields[Tag.EXIF] |= {
        Tag.COMPONENTS: Value.of(Kind.UNDEFINED, b"\1\2\3\0"),
        Tag.PIXEL_WIDTH: Value.of(Kind.LONG, picture.shape[1]),
        Tag.PIXEL_HEIGHT: Value.of(Kind.LONG, picture.shape[0]),
    }
    exif = b"".join(tiff_parts(fields))
    if suffix == ".png":
        return _png_parts(picture, exif, profile)
    from isp.io.pictures.jpeg import jpeg_parts

    return jpeg_parts(picture, int(quality), subsampling, exif, profile)


def _picture_fields(shot: Shot | None, exposure: Exposure | None) -> dict[int, Any]:
    inches, srgb = 2, 1
    fields = exif_fields(shot, exposure)
    fields |= {
        Tag.ORIENTATION: Value.of(Kind.SHORT, 1),
        Tag.X_RESOLUTION: Value.of(Kind.RATIONAL, 72),
        Tag.Y_RESOLUTION: Value.of(Kind.RATIONAL, 72),
        Tag.RESOLUTION_UNIT: Value.of(Kind.SHORT, inches),
    }
    fields[Tag.EXIF] |= {
        Tag.FLASHPIX_VERSION: Value.of(Kind.UNDEFINED, b"0100"),
        Tag.COLOR_SPACE: Value.of(Kind.SHORT, srgb),
    }
    return fields


def _npy_parts(array: np.ndarray) -> Parts:
    if array.dtype.kind not in "buifc":
        raise InputError(f"a picture must hold numbers, not {array.dtype}")
    array, header = np.ascontiguousarray(array), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(array))
    return [header.getvalue(), array.reshape(-1).view(np.uint8).data]


def _png_parts(picture: np.ndarray, exif: bytes, profile: bytes) -> Parts:
    import imagecodecs

    values = np.ascontiguousarray(picture) if picture.dtype == np.uint16 else as_bytes(picture)
    png = imagecodecs.PNG
    quick = {"level": 1, "strategy": png.STRATEGY.RLE, "filter": png.FILTER.PAETH}
    data = memoryview(imagecodecs.png_encode(values, **quick if values.size > _LARGE_PNG else {}))
    chunks = (b"iCCP" + b"sRGB\0\0" + zlib.compress(profile), b"eXIf" + exif)
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return [data[:_PNG_HEADER_BYTES], *framed, data[_PNG_HEADER_BYTES:]]
