"""When a dump's size or values do not fit its layout: naming the layouts that would."""

import numpy as np

from isp.errors import InputError
from isp.io._source import Source
from isp.io.dumps.layout import DumpLayout
from isp.io.dumps.packing import MIPI_GROUPS, row_bytes

_COMMON_SIZES = (
    (320, 240), (640, 400), (640, 480), (752, 480), (768, 512), (800, 600), (1024, 768),
    (1280, 720), (1280, 800), (1280, 960), (1280, 1024), (1296, 972), (1332, 990), (1440, 1080),
    (1456, 1088), (1536, 864), (1600, 1200), (1640, 1232), (1920, 1080), (1920, 1200),
    (1920, 1280), (2028, 1080), (2028, 1520), (2048, 1536), (2304, 1296), (2448, 2048),
    (2560, 1440), (2592, 1536), (2592, 1944), (2688, 1520), (3264, 2448), (3280, 2464),
    (3840, 2160), (4000, 3000), (4032, 3024), (4056, 3040), (4096, 2160), (4096, 3072),
    (4208, 3120), (4608, 2592), (4656, 3496), (5472, 3648), (6000, 4000), (8000, 6000),
)  # fmt: skip
_FORMS = ((8, False), (10, True), (12, True), (14, True), (16, False))
_LONGEST_PADDING = 512
_MOST_SUGGESTIONS = 6


def _flags(bits: int, is_packed: bool) -> str:
    if is_packed:
        return f"--bits {bits} --packing mipi"
    return f"--bits {bits} --packing none" if bits != 16 else "--bits 10 to 16 --packing none"


def common_sizes(length: int) -> list[str]:
    """Return the flags of every usual sensor mode that fills exactly this many bytes."""
    found = []
    for columns, rows in _COMMON_SIZES:
        for bits, is_packed in _FORMS:
            tight = row_bytes(columns, bits, is_packed=is_packed)
            strides = {tight + -tight % multiple for multiple in (1, 16, 32, 64)}
            if length % rows == 0 and (stride := length // rows) in strides:
                padding = f" --stride {stride}" if stride != tight else ""
                found.append(f"--size {columns}x{rows} {_flags(bits, is_packed)}{padding}")
    return found


def _advice(layouts: list[str], otherwise: str) -> str:
    listed = "; or ".join(list(dict.fromkeys(layouts))[:_MOST_SUGGESTIONS])
    return f"It would fit {listed}" if listed else otherwise


def no_size_error(source: Source) -> InputError:
    """Return the error for a file that has neither a header nor a stated size."""
    return source.error(
        "this is no camera RAW file. If it is a sensor dump, give --size, --bits and --cfa, or "
        f"name it like x_1920x1080_12bit_bggr.raw. It has {source.size:,} bytes. "
        + _advice(common_sizes(source.size), "No usual sensor size fills that")
    )


def size_error(source: Source, layout: DumpLayout, tight: int) -> InputError:
    """Return the error for a dump whose rows of `tight` bytes do not fill it."""
    columns, rows, length = layout.columns or 1, layout.rows or 1, source.size
    stride, bits = layout.stride or tight, layout.bits or 16
    is_packed = layout.packing == "mipi"
    own = [(bits, False), *([(bits, True)] if bits in MIPI_GROUPS else [])]
    layouts = []
    for form in dict.fromkeys([*own, *(form for form in _FORMS if form[0] != 16 or bits == 8)]):
        needed = row_bytes(columns, form[0], is_packed=form[1])
        padding = length // rows - needed
        if length % rows == 0 and 0 <= padding < (
            _LONGEST_PADDING if form in own else 1 + -needed % 64
        ):
            must_say = padding or layout.stride
            layouts.append(_flags(*form) + (f" --stride {length // rows}" if must_say else ""))
    if length % stride == 0:
        layouts.append(f"--size {columns}x{length // stride}")
    frames, extra = divmod(length, stride * rows)
    if frames == 0:
        otherwise = "The file may be truncated"
    else:
        otherwise = f"It may have a header or trailer of {length - stride * rows:,} bytes"
    several = f"It may hold {frames} frames. " if frames > 1 and not extra else ""
    form_name = f"{bits}-bit {'MIPI' if is_packed else 'unpacked'}" if layout.bits else "16-bit"
    return source.error(
        f"the size is wrong: {columns}x{rows} {form_name} pixels in rows of {stride:,} bytes need "
        f"{stride * rows:,} bytes, but the file has {length:,}. {several}"
        + _advice(layouts + common_sizes(length), otherwise)
    )


def values_error(source: Source, words: np.ndarray, layout: DumpLayout, problem: str) -> InputError:
    """Return the error for 16-bit words, as the layout reads them, that cannot be its samples."""
    bits = layout.bits or 16
    other_order = "little" if layout.byte_order == "big" else "big"
    readings = [("", words), (f"--byte-order {other_order} ", words.byteswap())]
    layouts = []
    # The true order is the one in which neighbours are alike.
    for order, values in sorted(readings, key=lambda reading: roughness(reading[1])):
        used = int(np.bitwise_or.reduce(values, axis=None))
        if used < 2**bits:
            layouts.append(order + ("--alignment right" if layout.alignment == "left" else ""))
        elif used % 2 ** (16 - bits) == 0:
            layouts.append(f"{order}--alignment left")
        elif not layouts:
            layouts.append(f"{order}--bits {used.bit_length()}")
    return source.error(f"{problem}. " + _advice([item.strip() for item in layouts if item], ""))


def roughness(samples: np.ndarray) -> float:
    """Return the mean step between pixels of one colour, relative to the samples' spread."""
    part = samples[:: max(1, len(samples) // 64)].astype(np.float32)
    steps = np.abs(part[:, 2:] - part[:, :-2])
    return float(steps.mean() / max(float(part.std()), 1e-3)) if steps.size else 0.0
