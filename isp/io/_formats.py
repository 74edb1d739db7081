"""Which suffix means which kind of file."""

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
    {".raw", ".bin", ".mipi", ".raw8", ".raw10", ".raw12", ".raw14", ".raw16"}
)
RAW_SUFFIXES = CAMERA_SUFFIXES | DUMP_SUFFIXES
PICTURE_SUFFIXES = frozenset({
    ".avif", ".bmp", ".gif", ".jfif", ".jp2", ".jpe", ".jpeg", ".jpg", ".npy", ".pgm", ".png",
    ".pnm", ".ppm", ".tif", ".tiff", ".webp",
})  # fmt: skip
OUTPUT_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".npy", ".y4m", ".yuv")


def is_raw(path: PathLike) -> bool:
    """Whether a file's name says that it holds sensor counts rather than a finished picture."""
    return Path(path).suffix.lower() in RAW_SUFFIXES


def check_picture_path(path: PathLike) -> str:
    """Return an output's lower-case suffix, or refuse one that `write_picture` cannot write."""
    suffix = Path(path).suffix.lower()
    if suffix not in OUTPUT_SUFFIXES:
        cause = f"cannot write '{suffix}' pictures" if suffix else "the name has no suffix"
        raise SettingError(f"{path}: {cause}; use one of {', '.join(OUTPUT_SUFFIXES)}")
    return suffix
