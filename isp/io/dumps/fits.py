"""FITS files from astronomy cameras, which astropy decodes."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from isp.cfa import BAYER_ORDERS, Cfa
from isp.io._source import Source
from isp.io.dumps.plausibility import green_diagonal
from isp.io.dumps.stack import Stack
from isp.metadata import Exposure, Shot
from isp.notes import Note

_MOST_EXTENSIONS = 64


@contextmanager
def _image(source: Source) -> Iterator[Any]:
    """Yield the first unit that holds an image."""
    try:
        from astropy.io import fits
    except ImportError:
        raise source.error("FITS needs astropy: pip install 'camtwin[formats]'") from None
    with source.decoding("FITS file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        units = fits.open(source.rewound(), memmap=False, lazy_load_hdus=True)
        try:
            for _, unit in zip(range(_MOST_EXTENSIONS), units, strict=False):
                if unit.is_image and len(unit.shape) >= 2:
                    yield unit
                    return
        finally:
            units.close(closed=False)
    raise source.error("the FITS file holds no image")


def fits_stack(source: Source) -> Stack:
    """Return the frames of a FITS file's first image, the top row first."""
    with _image(source) as unit:
        header, (*outer, rows, columns) = dict(unit.header), unit.shape
        is_compressed = hasattr(unit, "compression_type")
    source.check_size(rows, columns)
    count = math.prod(outer)
    if count < 1:
        raise source.error("the FITS file holds no image")
    if not is_compressed:
        source.require(count * rows * columns * abs(header["BITPIX"]) // 8)
    named = str(header.get("BAYERPAT") or header.get("COLORTYP") or "").strip().lower()
    is_color = outer == [3] and named not in BAYER_ORDERS
    row_order = str(header.get("ROWORDER", "")).strip().upper()
    notes = []

    def read(frame: int) -> np.ndarray:
        with _image(source) as unit:
            index = () if is_color else tuple(map(int, np.unravel_index(frame, outer)))
            samples = np.asarray(unit.section[(*index, ...)])
        samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
        samples = np.moveaxis(samples, 0, -1) if is_color else samples
        # NaN is how FITS marks a pixel without a value.
        samples = (
            np.nan_to_num(samples, posinf=0, neginf=0) if samples.dtype.kind == "f" else samples
        )
        return samples[::-1] if row_order == "BOTTOM-UP" else samples

    if row_order not in ("TOP-DOWN", "BOTTOM-UP"):
        text = "The file has no ROWORDER, so its first row is taken for the top."
        notes.append(Note(text, "assumed", "orientation"))
    fields: dict[str, Any] = {"cfa": "rgb"} if is_color else {}
    if named in BAYER_ORDERS:
        shifts = (int(_number(header, key) or 0) for key in ("YBAYROFF", "XBAYROFF"))
        cfa = Cfa.parse(named).shifted(*(shift % 2 for shift in shifts))
        # Programs disagree on whether the pattern starts at the top row or at the first stored one.
        if row_order == "BOTTOM-UP" and green_diagonal(read(0)) == (cfa.name[0] == "g"):
            cfa = cfa.shifted(1, 0)
        fields["cfa"] = cfa.name
    elif named not in ("", "none", "mono") and not is_color:
        notes.append(Note(f"The file's BAYERPAT '{named[:20]}' is unknown.", "damaged", "cfa"))
    if (black := _number(header, "BLKLEVEL")) is not None and black >= 0:
        fields["black"] = black
    seconds = _number(header, "EXPTIME") or _number(header, "EXPOSURE") or 0
    metadata = {
        "shot": Shot(model=str(header.get("INSTRUME", "")).strip()),
        "exposure": Exposure(seconds=seconds) if seconds > 0 else None,
    }
    return Stack(1 if is_color else count, read, fields, tuple(notes), metadata)


def _number(header: dict[str, Any], key: str) -> float | None:
    value = header.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) < 2**31 else None
