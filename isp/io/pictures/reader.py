"""Reading finished pictures as users save them."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from isp.errors import InputError
from isp.io._samples import npy_samples, page_samples, png_samples, pnm_samples, tiff_page
from isp.io._source import Readable, Source, open_source
from isp.io.camera.containers import container_of, first_directory
from isp.io.camera.stderr import quiet_decoders
from isp.io.pictures.high_dynamic_range import (
    EXR_MARK,
    RADIANCE_MARK,
    exr_samples,
    radiance_samples,
)
from isp.io.pictures.icc import to_srgb
from isp.io.pictures.pixels import as_picture
from isp.io.tiff.tags import PHOTOMETRIC_CFA, PHOTOMETRIC_GRAY, PHOTOMETRIC_RGB, Tag
from isp.limits import MAX_PIXELS
from isp.orientation import upright

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

_PILLOW_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "TIFF", "WEBP", "AVIF", "JPEG2000")
_CAMERA_CONTAINERS = ("CR2", "CR3", "CRW", "IIQ", "MRW", "ORF", "RAF", "RW2", "X3F")
_WHITE_IS_ZERO = 0
_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA = 1, 2


def read_picture(
    source: Readable, *, name: str | None = None, max_pixels: int = MAX_PIXELS
) -> np.ndarray:
    """Read a picture, whatever its suffix says, turned upright and converted to sRGB.

    Palettes are expanded, CMYK and ICC profiles converted, and transparency is laid over white.
    Of several pages or frames, the first is read. The arguments are those of `read_raw`.

    It reads JPEG, PNG, TIFF, WebP, AVIF, JPEG 2000, BMP, GIF, PGM, PPM, NPY, Radiance HDR and, with
    the extra `formats`, OpenEXR. Odd depths, such as a PGM up to 4095, are stretched to fill their
    type; `read_raw` with `DumpLayout(cfa="mono")` gives the stored counts.

    Returns
    -------
    (rows, columns) for grey, else (rows, columns, 3); uint8, uint16 or float32, as in the file.
    Radiance and EXR files give linear floats.
    """
    with open_source(source, name, max_pixels) as file:
        container = container_of(file)
        if container in _CAMERA_CONTAINERS or _is_raw_tiff(file):
            raise file.error("this is a RAW file, not a picture; develop it first")
        if container == "NPY":
            return _finished(file, npy_samples(file))
        if container == "PNM":
            return _finished(file, _full_range(*pnm_samples(file)))
        if file.peek(0, 2) == RADIANCE_MARK:
            return _finished(file, radiance_samples(file))
        if file.peek(0, 4) == EXR_MARK:
            return _finished(file, exr_samples(file), is_premultiplied=True)
        picture = _read_tiff(file) if container == "TIFF" else None
        return _read_with_pillow(file) if picture is None else picture


def _is_raw_tiff(source: Source) -> bool:
    root = first_directory(source)
    return root is not None and any(
        Tag.DNG_VERSION in image or image.integer(Tag.PHOTOMETRIC) == PHOTOMETRIC_CFA
        for image in root.walk()
    )


def _read_tiff(source: Source) -> np.ndarray | None:
    """Read a grey or RGB TIFF of any depth; Pillow knows the other colour models better."""
    with tiff_page(source) as page:
        if page.photometric not in (_WHITE_IS_ZERO, PHOTOMETRIC_GRAY, PHOTOMETRIC_RGB):
            return None
        samples = page_samples(page)
        if samples.dtype.kind == "u" and page.bitspersample < 16:
            samples = _full_range(samples, 2**page.bitspersample - 1)
        if page.photometric == _WHITE_IS_ZERO and samples.dtype.kind in "bu":
            samples = ~samples
        alpha = page.extrasamples[0] if page.extrasamples else None
        # Scientific tools often save three colours as grey with two further samples.
        is_color = page.photometric == PHOTOMETRIC_RGB or page.samplesperpixel == 3
        has_alpha = alpha in (_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA)
        if samples.ndim == 3:
            samples = samples[..., : (3 if is_color else 1) + has_alpha]
        return _finished(
            source,
            samples,
            page.tags.valueof(Tag.ICC_PROFILE),
            page.tags.valueof(Tag.ORIENTATION, 1),
            is_premultiplied=alpha == _PREMULTIPLIED_ALPHA,
        )


def _read_with_pillow(source: Source) -> np.ndarray:
    with source.decoding("picture"), quiet_decoders(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        image = _open_with_pillow(source)
        source.check_size(image.height, image.width)
        image.load()
        profile, orientation = image.info.get("icc_profile"), 1
        # A damaged EXIF block is no reason to refuse the picture.
        with suppress(Exception):
            orientation = image.getexif().get(Tag.ORIENTATION, 1)
        if image.format == "PNG" and source.peek(24, 1) == b"\x10":
            samples = png_samples(source)
        elif image.mode == "CMYK":
            converted = to_srgb(np.asarray(image), profile)
            samples = np.array(image.convert("RGB")) if converted is None else converted
        elif image.mode in ("I", "F") or image.mode.startswith("I;16"):
            samples = np.array(image)
        else:
            is_gray = image.mode in ("1", "L", "LA") or _has_gray_palette(image)
            mode = ("L" if is_gray else "RGB") + ("A" if image.has_transparency_data else "")
            samples = np.array(image if image.mode == mode else image.convert(mode))
    return _finished(source, samples, profile, orientation)


def _has_gray_palette(image: "ImageFile") -> bool:
    return (
        image.mode == "P"
        and not np.ptp(np.reshape(image.getpalette() or [], (-1, 3)), axis=1).any()
    )


def _open_with_pillow(source: Source) -> "ImageFile":
    # Image.open has a size limit of its own, which can only be changed for the whole process,
    # and would also hand PostScript to Ghostscript.
    from PIL import Image

    head = source.peek(0, 16)
    for load_plugins in (Image.preinit, Image.init):
        load_plugins()
        for name in filter(Image.OPEN.__contains__, _PILLOW_FORMATS):
            factory, accepts = Image.OPEN[name]
            if accepts is not None and accepts(head) is True:
                return factory(source.rewound(), "")
    if head[4:12] in (b"ftypheic", b"ftypheix", b"ftypmif1"):
        raise source.error("cannot read HEIC pictures; export it as JPEG, PNG or TIFF")
    raise source.error("this is not a picture in a known format, such as JPEG, PNG or TIFF")


def _full_range(samples: np.ndarray, largest: int) -> np.ndarray:
    """Stretch samples of an odd depth, so that their type's largest value is white."""
    top = np.iinfo(samples.dtype).max
    if largest == top:
        return samples
    table = np.rint(np.linspace(0, top, largest + 1)).astype(samples.dtype)
    return np.take(table, samples, mode="clip")


def _finished(
    source: Source,
    samples: np.ndarray,
    profile: object = None,
    orientation: object = 1,
    *,
    is_premultiplied: bool = False,
) -> np.ndarray:
    try:
        image = as_picture(samples)
    except InputError as error:
        raise source.error(str(error)) from None
    alpha = None
    if image.shape[2:] in ((2,), (4,)):
        image, alpha = image[..., 0] if image.shape[2] == 2 else image[..., :3], image[..., -1]
    converted = to_srgb(image, profile if isinstance(profile, bytes) else None)
    image = image if converted is None else converted
    if alpha is not None:
        image = _over_white(image, alpha, is_premultiplied)
    return np.ascontiguousarray(upright(image, orientation))


def _over_white(image: np.ndarray, alpha: np.ndarray, is_premultiplied: bool) -> np.ndarray:
    is_float = image.dtype.kind == "f"
    white = np.float32(1 if is_float else np.iinfo(image.dtype).max)
    if alpha.min() >= white:
        return image
    cover = (alpha / white).clip(0, 1).reshape(*alpha.shape, *[1] * (image.ndim - 2))
    mixed = (image if is_premultiplied else image * cover) + white * (1 - cover)
    return mixed if is_float else np.rint(mixed).clip(0, white).astype(image.dtype)
