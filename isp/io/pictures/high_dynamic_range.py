"""Radiance and OpenEXR pictures, which hold linear light."""

import io
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np

from isp.files import PathLike
from isp.io._source import Source, open_source
from isp.io.camera.stderr import quiet_decoders
from isp.limits import MAX_PIXELS

RADIANCE_MARK, EXR_MARK = b"#?", b"\x76\x2f\x31\x01"
_RADIANCE_SIZE = re.compile(rb"\n\r?\n([-+][XY]) +(\d{1,9}) +([-+][XY]) +(\d{1,9})\r?\n")
# Normal.Z and Vector.Z are no depths.
_DEPTH_CHANNEL = re.compile(r"^z$|(^|\.)depth(\.[zvry])?$", re.IGNORECASE)
_VECTOR_CHANNELS = re.compile(r"(^|\.)Vector\.[ZW]$")
_SRGB_CHROMATICITIES = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
_LOST_PART = re.compile(r"Warning: Exception raised reading pixel data for (.*)\n?")
_printing = threading.Lock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_printing.acquire,
        after_in_parent=_printing.release,
        after_in_child=_printing.release,
    )

ChannelReader = Callable[[list[str]], list[np.ndarray]]


def radiance_samples(source: Source) -> np.ndarray:
    """Return a Radiance file's (rows, columns, 3) floats."""
    import imagecodecs

    head = source.peek(0, 1 << 16)
    size = _RADIANCE_SIZE.search(head)
    if size is None:
        raise source.error("the Radiance header is damaged: it states no size")
    if b"32-bit_rle_xyze" in head[: size.start()]:
        raise source.error("cannot read Radiance's XYZE; save it as RGBE")
    source.check_size(int(size[2]), int(size[4]))
    # The decoder knows only the plainest header.
    header = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % (int(size[2]), int(size[4]))
    with source.decoding("Radiance picture"), quiet_decoders():
        samples = imagecodecs.rgbe_decode(header + source.peek(size.end(), source.size))
    if size[1].endswith(b"X"):
        samples = samples.transpose(1, 0, 2)
    axes = {size[1], size[3]}
    return samples[:: 1 if b"-Y" in axes else -1, :: 1 if b"+X" in axes else -1]


def exr_samples(source: Source) -> np.ndarray:
    """Return the picture's grey or sRGB floats, and after them any premultiplied alpha."""
    with _exr(source) as (header, names, read_channels):
        planes = read_channels(_picture_channels(source, names))
        samples = np.stack(planes, axis=-1).astype(np.float32)
        # Half floats overflow in the sun, and renderers leave the odd NaN.
        brightest = samples.max(initial=0, where=np.isfinite(samples))
        np.nan_to_num(samples, copy=False, posinf=brightest, neginf=0)
        if len(planes) >= 3 and "chromaticities" in header:
            samples[..., :3] = samples[..., :3] @ _to_srgb(header["chromaticities"]).T
    return samples[..., 0] if len(planes) == 1 else samples


def has_exr_depth(path: PathLike) -> bool:
    """Tell whether a file is an EXR picture with a depth channel."""
    return _pass_of(path, _DEPTH_CHANNEL, read=False) is not None


def exr_depth(path: PathLike) -> np.ndarray:
    """Return an EXR's depth channel, or else its grey or RGB values, with their infinities."""
    planes = _pass_of(path, _DEPTH_CHANNEL)
    if planes:
        return planes[0]
    with open_source(path, None, MAX_PIXELS) as source, _exr(source) as (_, names, read_channels):
        return np.stack(read_channels(_picture_channels(source, names)), axis=-1)


def has_exr_flow(path: PathLike) -> bool:
    """Tell whether a file is an EXR picture with motion vectors."""
    return _pass_of(path, _VECTOR_CHANNELS, read=False) is not None


def exr_flow(path: PathLike) -> np.ndarray | None:
    """Return the (rows, columns, 2) pixels to the next frame, from Blender's Vector pass."""
    planes = _pass_of(path, _VECTOR_CHANNELS)
    # W and Z lead from the next frame to this one, upwards and to the right.
    return np.stack([-planes[1], planes[0]], axis=-1) if planes and len(planes) > 1 else None


def _pass_of(path: PathLike, pattern: re.Pattern[str], *, read: bool = True) -> list[Any] | None:
    """Return the channels of such a name in the order of their names, if it is an EXR with any."""
    with open_source(path, None, MAX_PIXELS, any_length=True) as source:
        if source.peek(0, 4) != EXR_MARK:
            return None
        with _exr(source) as (_, names, read_channels):
            found = sorted(filter(pattern.search, names))
            return (read_channels(found) if read else []) if found else None


@contextmanager
def _exr(source: Source) -> Iterator[tuple[dict[str, Any], list[str], ChannelReader]]:
    """Yield the first part's header, the channels' names, and a function that reads some.

    Renderers may write each pass as a part of its own, so all parts of the first's size count.
    """
    try:
        import OpenEXR
    except ImportError:
        raise source.error("EXR needs OpenEXR: pip install 'camtwin[formats]'") from None
    with source.decoding("EXR picture"), quiet_decoders():
        described = OpenEXR.File(source.rewound(), header_only=True)
        headers = [dict(part.header) for part in described.parts]
        owners: dict[str, int] = {}
        for part, header in enumerate(headers):
            (left, top), (right, bottom) = (corner.tolist() for corner in header["dataWindow"])
            source.check_size(bottom - top + 1, right - left + 1)
            if np.array_equal(header["dataWindow"], headers[0]["dataWindow"]):
                owners = {channel.name: part for channel in header["channels"]} | owners

        def read_channels(names: list[str]) -> list[np.ndarray]:
            with _every_part():
                file = OpenEXR.File(source.rewound(), separate_channels=True)
            return [file.channels(owners[name])[name].pixels for name in names]

        yield headers[0], list(owners), read_channels


@contextmanager
def _every_part() -> Iterator[None]:
    """Raise for a damaged part, which OpenEXR leaves out with a warning on standard output."""
    printed = io.StringIO()
    with _printing:
        try:
            with redirect_stdout(printed):
                yield
        finally:
            if others := _LOST_PART.sub("", printed.getvalue()):
                sys.stdout.write(others)
    if lost := _LOST_PART.search(printed.getvalue()):
        raise ValueError(lost[1])


def _picture_channels(source: Source, names: list[str]) -> list[str]:
    # Renderers name each pass, as in "ViewLayer.Combined.R".
    layers = sorted((name[:-1] for name in names if name[-2:] in ("R", ".R")), key=len)
    layers.sort(key=lambda layer: bool(layer) and "combined" not in layer.lower())
    for layer in layers:
        if {f"{layer}G", f"{layer}B"} <= set(names):
            return [layer + color for color in "RGBA" if layer + color in names]
    if len(names) == 1 or set(names) == {"Y", "A"}:
        return sorted(names, reverse=True)
    raise source.error(
        f"it has no R, G and B channels, only {', '.join(names[:8])}; save it as RGB"
    )


def _to_srgb(chromaticities: Any) -> np.ndarray:
    """Return the matrix from other primaries to sRGB's, which keeps white white."""
    if np.allclose(chromaticities, _SRGB_CHROMATICITIES, atol=1e-3):
        return np.eye(3)
    import colour

    points = np.reshape(chromaticities, (4, 2))
    space = colour.RGB_Colourspace("file", points[:3], points[3])
    return colour.matrix_RGB_to_RGB(space, colour.RGB_COLOURSPACES["sRGB"], "Bradford")
