"""Sizes past which an input is refused, before anything is allocated for it."""

from isp.errors import InputError

MAX_PIXELS = 500_000_000
MAX_FILE_BYTES = 4 * 2**30
MAX_TEXT_BYTES = 64 * 2**20


def check_size(rows: int, columns: int, name: str, *, limit: int = MAX_PIXELS) -> None:
    """Refuse a picture size that is empty or past the limit."""
    if rows < 1 or columns < 1:
        raise InputError(f"{name}: a size of {columns}x{rows} holds no pixels")
    if rows * columns > limit:
        raise InputError(
            f"{name}: {columns}x{rows} is {_megapixels(rows * columns)} megapixels, "
            f"above the limit of {_megapixels(limit)}"
        )


def _megapixels(pixels: int) -> str:
    return f"{pixels / 1e6:,.0f}" if pixels >= 10**7 else f"{pixels / 1e6:.2g}"
