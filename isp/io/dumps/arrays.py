"""Counts saved as NPY, TIFF, PGM or PNG: one frame, a stack of them, or a camera's raw buffer."""

import io
import math
from dataclasses import replace
from functools import partial

import numpy as np

from isp.io._samples import npy_header, page_samples, png_samples, pnm_samples, tiff_page
from isp.io._source import Source
from isp.io.dumps.advice import advice
from isp.io.dumps.bare import bare_stack
from isp.io.dumps.extents import picture_columns
from isp.io.dumps.guessing import allows
from isp.io.dumps.layout import DumpLayout
from isp.io.dumps.packing import STORAGES, Storage
from isp.io.dumps.placement import Placement
from isp.io.dumps.plausibility import FEWEST_BYTES, cost_of, is_clearly_better
from isp.io.dumps.stack import Stack
from isp.notes import Note

_MOST_PLANES = 4
# An array whose last axis is shorter than this has its frames there, as MATLAB keeps them.
_NARROWEST = 16
_BYTES = Storage("none", 8)


def array_stack(source: Source, container: str) -> Stack:
    """Return the frames of an NPY, TIFF, PNM or PNG file."""
    if container == "NPY":
        return _npy_stack(source)
    if container == "TIFF":
        return _tiff_stack(source)
    source.check_length()
    samples, largest = pnm_samples(source) if container == "PNM" else (png_samples(source), None)
    return Stack(1, lambda _: samples, _levels(largest))


def _levels(largest: int | None) -> dict[str, int]:
    # A container of 8 or 16 bits says nothing of how many the sensor filled.
    return {"white": largest} if largest is not None and 255 != largest < 65535 else {}


def _npy_stack(source: Source) -> Stack:
    shape, is_fortran, dtype = npy_header(source)
    start = source.file.tell()
    if dtype.kind not in "uif":
        raise source.error(f"a mosaic must hold numbers, not {dtype}")
    has_planes = len(shape) > 2 and shape[-1] <= _MOST_PLANES
    if len(shape) - has_planes not in (2, 3) or min(shape) < 1:
        raise source.error(f"the array must be (rows, columns) or frames of those, not {shape}")
    source.require(start + math.prod(shape) * dtype.itemsize)
    if len(shape) - has_planes == 2:
        axis, count, frame_shape = None, 1, shape
    else:
        axis = 2 if len(shape) == 3 and shape[2] < min(_NARROWEST, shape[0]) else 0
        count, frame_shape = shape[axis], shape[:axis] + shape[axis + 1 :]
    source.check_size(*frame_shape[:2])
    is_apart = axis is None or axis == (2 if is_fortran else 0)

    def values(offset: int, lengths: tuple[int, ...]) -> np.ndarray:
        flat = source.array(offset, math.prod(lengths) * dtype.itemsize).view(dtype)
        return flat.reshape(lengths, order="F" if is_fortran else "C")

    def read(frame: int) -> np.ndarray:
        if is_apart:
            samples = values(start + frame * math.prod(frame_shape) * dtype.itemsize, frame_shape)
        else:
            source.check_length()
            samples = values(start, shape).take(frame, axis)
        return samples.astype(dtype.newbyteorder("="), copy=False)

    return Stack(count, read)


def _tiff_stack(source: Source) -> Stack:
    import tifffile

    with source.decoding("file"), tifffile.TiffFile(source.rewound(), name="file.tif") as tiff:
        first, count = tiff.pages.first, len(tiff.pages)
        largest = 2**first.bitspersample - 1 if first.sampleformat == 1 else None
        # Past 4 GiB, ImageJ describes only the first frame, and the others follow its pixels.
        stated = int((tiff.imagej_metadata or {}).get("images", 1)) if count == 1 else 1
        if stated > 1 and first.is_contiguous and len(first.shape) == 2 and first.dtype:
            source.check_size(*first.shape)
            word = np.dtype(tiff.byteorder + first.dtype.char)
            source.require(first.dataoffsets[0] + stated * first.nbytes)
            return Stack(
                stated, partial(_plain_frame, source, first.dataoffsets[0], first.shape, word)
            )
        # A thumbnail is no frame. Opening every page would take long, so only the last is tried.
        if count > 1 and tiff.pages[-1].shape != first.shape:
            count -= 1

    def read(frame: int) -> np.ndarray:
        with source.decoding("file"), tifffile.TiffFile(source.rewound(), name="file.tif") as tiff:
            offset = tiff.pages[frame].offset
        with tiff_page(source, offset) as page:
            return page_samples(page)

    return Stack(count, read, _levels(largest))


def _plain_frame(
    source: Source, start: int, shape: tuple[int, ...], word: np.dtype, frame: int
) -> np.ndarray:
    length = math.prod(shape) * word.itemsize
    words = source.array(start + frame * length, length).view(word).reshape(shape)
    return words.astype(word.newbyteorder("="), copy=False)


def buffer_stack(source: Source, samples: np.ndarray, layout: DumpLayout) -> Stack | None:
    """Read a (rows, stride) array of bytes as the camera's buffer that it is, or return None.

    picamera2 gives its RAW frames like this, whatever their format.
    """
    if samples.dtype != np.uint8 or samples.ndim != 2:
        return None
    rows, stride = samples.shape
    buffer = Source(io.BytesIO(samples.tobytes()), source.name, samples.size, source.max_pixels)
    whole = Placement(_BYTES, stride, rows, stride)
    fitting = [
        storage
        for storage in STORAGES
        if allows(layout, storage) and storage.row_bytes(layout.columns or 1) <= stride
    ]
    is_described = layout.packing not in (None, "none") or layout.word_bits not in (None, 8)
    is_described |= (layout.bits or 8) > 8 and (layout.columns or stride) < stride
    bands = whole.bands(buffer)
    costs = {storage: cost_of(bands, storage) for storage in STORAGES}
    best = min(STORAGES, key=costs.__getitem__)
    is_hidden = samples.size >= FEWEST_BYTES and not layout.force
    is_hidden = is_hidden and is_clearly_better(costs[best], cost_of(bands, _BYTES, lenient=True))
    if not (is_described or is_hidden):
        return None
    if layout.stride not in (None, stride):
        raise source.error(f"its rows have {stride:,} bytes, not the --stride {layout.stride}")
    if layout.rows not in (None, rows):
        raise source.error(f"it has {rows:,} rows, not the {layout.rows:,} that are stated")
    if not is_described and (layout.bits is None or best not in fitting):
        place = replace(whole, storage=best, columns=best.columns_in(stride))
        place = replace(place, columns=picture_columns(buffer, place))
        found = advice(buffer, [place], layout.updated({"stride": None}))
        raise source.error(f"this is a camera's buffer of bytes, not a mosaic of 8 bits. {found}")
    storage = best if is_hidden and best in fitting else next(iter(fitting), None)
    changes = {"rows": rows, "stride": stride, "offset": None}
    notes = []
    if storage is not None and layout.packing is None:
        changes |= storage.fields
        text = f"The buffer's packing is not stated; --packing {storage.packing} fits."
        notes += [Note(text, "assumed", "packing")] * (storage.packing != "none")
    if layout.columns is None:
        storage = storage or _BYTES
        place = replace(whole, storage=storage, columns=max(storage.columns_in(stride), 1))
        changes["columns"] = (
            picture_columns(buffer, place) if stride >= _NARROWEST else place.columns
        )
        text = (
            f"The width is not stated; {changes['columns']} pixels fill the rows. Set it with "
            "--size."
        )
        notes.append(Note(text, "assumed", "size"))
    stack = bare_stack(buffer, layout.updated(changes))
    return replace(stack, notes=(*notes, *stack.notes))
