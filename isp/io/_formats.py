"""Which suffix means which kind of file."""

import re
from pathlib import Path

from isp.errors import SettingError
from isp.files import PathLike

CAMERA_SUFFIXES = frozenset({
    ".3fr", ".arq", ".arw", ".bay", ".cap", ".cr2", ".cr3", ".crw", ".cs1", ".dcr", ".dcs", ".dng",
    ".drf", ".erf", ".fff", ".gpr", ".iiq", ".k25", ".kdc", ".mdc", ".mef", ".mos", ".mrw", ".nef",
    ".nrw", ".orf", ".ori", ".pef", ".pxn", ".raf", ".rdc", ".rw2", ".rwl", ".sr2", ".srf", ".srw",
    ".sti", ".x3f",
})  # fmt: skip
DUMP_SUFFIXES = frozenset(
    {".raw", ".bin", ".mipi", ".raw8", ".raw10", ".raw12", ".raw14", ".raw16", ".raw20", ".raw24"}
)
MOSAIC_SUFFIXES = frozenset({".npy", ".pgm", ".png", ".tif", ".tiff"})
ASTRONOMY_SUFFIXES = frozenset({".fit", ".fits", ".fts", ".ser"})
RAW_SUFFIXES = CAMERA_SUFFIXES | DUMP_SUFFIXES | ASTRONOMY_SUFFIXES
PICTURE_SUFFIXES = frozenset({
    ".avif", ".bmp", ".exr", ".gif", ".hdr", ".jfif", ".jp2", ".jpe", ".jpeg", ".jpg", ".npy",
    ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp",
})  # fmt: skip
OUTPUT_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".npy", ".y4m", ".yuv")
_BAYER_WORD = re.compile(
    "(?<![a-z])(s?(rggb|grbg|gbrg|bggr)(?![a-oq-z])|bayer[-_]?(rg|gr|gb|bg)[0-9]"
    "|(mono|y|r)1[024](p|packed|_csi2p)(?![a-z])|mono_pisp)"
)


def is_raw(path: PathLike) -> bool:
    """Whether a file's name says that it holds sensor counts rather than a finished picture.

    That is so for `RAW_SUFFIXES`, and for `MOSAIC_SUFFIXES` when the name has a Bayer order or a
    packed format, as in `wall_12bit_rggb.pgm`, and the file has one plane: a picture developed
    from a dump keeps the dump's name.
    """
    file = Path(path)
    suffix = file.suffix.lower()
    if suffix not in MOSAIC_SUFFIXES or not _BAYER_WORD.search(file.stem.lower()):
        return suffix in RAW_SUFFIXES
    from isp.io._samples import has_one_plane

    return has_one_plane(file)


def check_picture_path(path: PathLike) -> str:
    """Return an output's lower-case suffix, or refuse one that `write_picture` cannot write."""
    suffix = Path(path).suffix.lower()
    if suffix not in OUTPUT_SUFFIXES:
        cause = f"cannot write '{suffix}' pictures" if suffix else "the name has no suffix"
        raise SettingError(f"{path}: {cause}; use one of {', '.join(OUTPUT_SUFFIXES)}")
    return suffix
