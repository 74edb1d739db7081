"""Sensor dumps: bare samples, and mosaics saved as PGM, TIFF, PNG or NPY."""

import re

import numpy as np

from isp.cfa import Cfa
from isp.errors import InputError
from isp.frame import RawFrame
from isp.io._samples import npy_samples, page_samples, png_samples, pnm_samples, tiff_page
from isp.io._source import Source
from isp.io.camera.containers import container_of
from isp.io.dumps.advice import no_size_error, roughness, size_error, values_error
from isp.io.dumps.layout import DumpLayout
from isp.io.dumps.packing import MIPI_GROUPS, row_bytes, unpack_mipi
from isp.io.dumps.pedestal import estimate_pedestal


def is_filled_by(source: Source, layout: DumpLayout) -> bool:
    """Whether a file is exactly as long as a dump of this size, at any depth and packing."""
    if layout.rows is None or layout.columns is None:
        return False
    forms = (row_bytes(layout.columns, bits, is_packed=True) for bits in (8, *MIPI_GROUPS, 16))
    return source.size / layout.rows in (layout.stride, *forms)


def read_dump(source: Source, layout: DumpLayout) -> RawFrame:
    """Return the frame of a file that holds nothing but samples."""
    rows, columns = layout.rows, layout.columns
    if rows is None or columns is None:
        raise no_size_error(source)
    source.check_size(rows, columns)
    layout = _completed(source, layout, rows, columns)
    bits, is_packed = layout.bits or 16, layout.packing == "mipi" and layout.bits != 8
    if is_packed and layout.bits not in MIPI_GROUPS:
        raise source.error("MIPI packing needs --bits 10, 12 or 14")
    if layout.cfa == "rgb":
        raise source.error("a dump has one sample a pixel, so its --cfa cannot be rgb")
    # Eight bits in a 16-bit word are rare, and have to be asked for by describing the word.
    describes_word = layout.alignment or layout.byte_order
    is_wide = describes_word and (layout.stride or source.size // rows) >= 2 * columns
    tight = row_bytes(columns, 16 if bits == 8 and is_wide else bits, is_packed=is_packed)
    stride = layout.stride or tight
    # Some drivers leave out the last row's padding.
    if stride < tight or not stride * (rows - 1) + tight <= source.size <= stride * rows:
        if stride < tight and source.size == stride * rows:
            layout = layout.updated({"stride": None})
        raise size_error(source, layout, tight)
    data = source.array(0, source.size)
    lines = np.lib.stride_tricks.as_strided(data, (rows, tight), (stride, 1))
    if is_packed:
        samples = unpack_mipi(lines, columns, bits)
    elif tight == columns:
        samples = lines
    else:
        words = np.ascontiguousarray(lines).view(">u2" if layout.byte_order == "big" else "<u2")
        samples = words.astype(np.uint16, copy=False)
    notes = []
    is_worded = not is_packed and tight != columns
    if is_worded and bits == 16 and roughness(samples.byteswap()) < roughness(samples) / 3:
        other = "little" if layout.byte_order == "big" else "big"
        notes.append(f"The samples look like noise, but would not with --byte-order {other}.")
    return _frame(
        source, samples, layout if is_worded else layout.updated({"alignment": None}), notes
    )


def _completed(source: Source, layout: DumpLayout, rows: int, columns: int) -> DumpLayout:
    """Fill in the depth and packing where they are not stated and the length leaves no doubt."""

    def fills(bits: int, is_packed: bool) -> bool:
        return source.size == rows * row_bytes(columns, bits, is_packed=is_packed)

    if layout.bits is None and layout.packing == "mipi":
        return layout.updated({"bits": next((n for n in MIPI_GROUPS if fills(n, True)), None)})
    if layout.bits is None and fills(8, False):
        return layout.updated({"bits": 8})
    # "RAW10" names the packed format, but people also use it for ten bits in a word.
    if layout.packing is None and re.search(r"raw1[024](?![0-9])[^/\\]*$", source.name.lower()):
        bits = layout.bits or 16
        stride = layout.stride or source.size // rows
        is_tight = row_bytes(columns, bits, is_packed=True) <= stride < 2 * columns
        return layout.updated({"packing": "mipi" if is_tight else "none"})
    return layout


def read_mosaic(source: Source, layout: DumpLayout) -> RawFrame:
    """Return the frame of a mosaic that was saved in a picture's or an array's format."""
    container, largest = container_of(source), None
    if layout.cfa is None and container in ("PNG", "TIFF"):
        raise source.error(
            f"this is a {container} picture, not a RAW file; if it holds a mosaic, give its --cfa"
        )
    if container == "NPY":
        samples = npy_samples(source)
    elif container == "PNM":
        samples, largest = pnm_samples(source)
    elif container == "PNG":
        samples = png_samples(source)
    else:
        with tiff_page(source) as page:
            samples = page_samples(page)
            largest = 2**page.bitspersample - 1 if samples.dtype.kind == "u" else None
    samples = samples[..., 0] if samples.shape[2:] == (1,) else samples
    if samples.ndim == 3 and layout.cfa != "rgb":
        raise source.error(
            "this is a colour picture, not a RAW mosaic; if it holds linear counts, give --cfa rgb"
        )
    if samples.dtype.kind not in "uif":
        raise source.error(f"a mosaic must hold numbers, not {samples.dtype}")
    # A container of 16 bits says nothing of how many the sensor filled.
    if largest is not None and largest < 65535 and layout.bits is None and layout.white is None:
        layout = layout.updated({"white": largest})
    return _frame(source, samples, layout, [])


def _frame(source: Source, samples: np.ndarray, layout: DumpLayout, notes: list[str]) -> RawFrame:
    if not np.isfinite(peak := float(samples.max())) or not np.isfinite(samples.min()):
        raise source.error("the mosaic holds NaN or infinity")
    bits = layout.bits
    if bits is not None:
        samples = _right_aligned(source, samples, layout, bits, peak)
    white = layout.white or (2.0**bits - 1 if bits else _likely_white(samples, peak, notes))
    if layout.cfa is None:
        notes.append("The colour pattern is not stated, so rggb is assumed; set it with --cfa.")
    cfa, black = Cfa.parse(layout.cfa or "rggb"), layout.black
    if black is None and samples.ndim == 2 and (black := estimate_pedestal(samples, cfa, white)):
        notes.append(
            f"The black level is not stated; the shadows put it at {black:g}. Set it with --black."
        )
    elif black is None:
        notes.append("The black level is not stated, so 0 is used; set it with --black.")
    try:
        return RawFrame(samples, cfa, black or 0.0, white, notes=tuple(notes))
    except InputError as error:
        raise source.error(str(error)) from None


def _right_aligned(
    source: Source, samples: np.ndarray, layout: DumpLayout, bits: int, peak: float
) -> np.ndarray:
    """Return the samples in their low bits, or refuse values that these bits cannot hold."""
    is_words = samples.dtype == np.uint16
    if layout.alignment == "left" and is_words:
        # Some receivers repeat the top bits in the spare ones, so those alone prove nothing.
        if peak < 2**bits and (samples & (2 ** (16 - bits) - 1)).any():
            problem = f"the values are not {bits} bits aligned left: their low bits are in use"
            raise values_error(source, samples, layout, problem)
        return samples >> 16 - bits
    if peak >= 2**bits:
        problem = f"the values reach {peak:,.0f}, above the {2**bits - 1:,} that {bits} bits hold"
        raise values_error(source, samples, layout, problem) if is_words else source.error(problem)
    return samples


def _likely_white(samples: np.ndarray, peak: float, notes: list[str]) -> float:
    if samples.dtype == np.uint8:
        return 255.0
    if samples.dtype.kind == "f" and peak <= 4:
        return 1.0
    bits = next(bits for bits in range(10, 1100, 2) if peak < 2**bits)
    notes.append(f"The bit depth is not stated; the values fit {bits} bits. Set it with --bits.")
    return 2.0 ** min(bits, 32) - 1
