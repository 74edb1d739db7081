"""Camera files, unpacked by LibRaw. It only unpacks: every pixel is developed by our stages."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO, cast

import numpy as np
import rawpy

from isp.cfa import COLOR_LETTERS, Cfa, repeat_tile
from isp.engine.threads import on_new_thread
from isp.errors import InputError, SettingError
from isp.frame import RawFrame
from isp.io._assemble import assemble, cfa_of
from isp.io._source import Source
from isp.io.camera.color import read_color
from isp.io.camera.containers import container_of, declared_length
from isp.io.camera.masked import measured_margins
from isp.io.camera.probe import probe_black, probe_size
from isp.io.camera.stderr import quiet_decoders
from isp.io.dng.metadata import clipped_crop, read_metadata, read_opcodes
from isp.io.dng.structure import Dng
from isp.io.tiff.exif import exposure_of, read_shot
from isp.metadata import Box
from isp.notes import Note

# LibRaw's flip is a mask (1 mirrors columns, 2 rows, then 4 transposes), not an EXIF value.
_ORIENTATION_OF_FLIP = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7, 90: 6, 180: 3, 270: 8}
# Every pattern that LibRaw knows repeats within this many pixels.
_LONGEST_PERIOD = 48
_PADDING = bytes(range(1, 255)) * 512


class UnknownToLibRawError(InputError):
    """LibRaw does not recognise the file; another reader still may."""


def read_with_libraw(source: Source, dng: Dng | None, notes: list[str]) -> RawFrame:
    """Return the frame of any file that LibRaw unpacks."""
    # OpenMP keeps a team of threads for each thread that has used it. A forked child inherits the
    # team's record without its threads, and would wait for them for ever. A new thread has none.
    return on_new_thread(lambda: _read(source, dng, notes))


def _read(source: Source, dng: Dng | None, notes: list[str]) -> RawFrame:
    with _opened(source) as raw:
        source.check_size(raw.sizes.height, raw.sizes.width)
        source.check_size(raw.sizes.raw_height * 2 // 3, raw.sizes.raw_width)
        raw.unpack()
        _check_complete(source, raw, notes)
        try:
            return _frame(source, raw, dng, notes)
        except SettingError as error:
            raise source.error(f"cannot use the sensor's colour pattern: {error}") from None


def unpack_with_libraw(dng: Dng) -> np.ndarray | None:
    """Return a DNG's whole stored image, linearised, or None if LibRaw finds another or none."""
    try:
        with _opened(dng.source) as raw:
            if (raw.sizes.raw_height, raw.sizes.raw_width) != dng.shape:
                return None
            stored = np.atleast_3d(raw.raw_image)
            planes = min(raw.num_colors, stored.shape[2])
            if (*stored.shape[:2], planes) != (*dng.shape, dng.samples):
                return None
            return (stored[..., :3] if dng.samples == 3 else stored[..., 0]).copy()
    except UnknownToLibRawError:
        return None


def is_known_by_content(source: Source) -> bool:
    """Whether LibRaw recognises a file by more than its length, which any dump may share."""
    try:
        with _opened(source, _PADDING[:7]):
            return True
    except InputError:
        return False


@contextmanager
def _opened(source: Source, padding: bytes = b"") -> Iterator[rawpy.RawPy]:
    file = io.BytesIO(source.rewound().read() + padding) if padding else source.rewound()
    try:
        with quiet_decoders(), rawpy.RawPy() as raw:
            raw.open_buffer(cast(BinaryIO, file))
            yield raw
    except (rawpy.LibRawError, NotImplementedError, RuntimeError, OSError) as error:
        source.require(declared_length(source))
        raise _refusal(source, error) from None


def _refusal(source: Source, error: Exception) -> InputError:
    container = container_of(source)
    if isinstance(error, rawpy.LibRawTooBigError | rawpy.LibRawUnsufficientMemoryError):
        return source.error("the picture is too large for LibRaw to unpack")
    if container == "JPEG":
        return source.error("this is a finished JPEG picture, not a RAW file")
    if container is None:
        return UnknownToLibRawError(f"{source.name}: this is not a RAW file of any known format")
    if isinstance(error, rawpy.LibRawFileUnsupportedError):
        version = ".".join(map(str, rawpy.libraw_version))
        return UnknownToLibRawError(
            f"{source.name}: LibRaw {version} finds no RAW data in this {container} file: it is "
            "truncated or damaged, or its camera or compression is not supported"
        )
    return source.error("the file is truncated or damaged: its pixels cannot be unpacked")


def _check_complete(source: Source, raw: rawpy.RawPy, notes: list[str]) -> None:
    """Refuse a file whose counts LibRaw has silently made up."""
    length = declared_length(source)
    if length <= source.size:
        return
    # Some cameras overstate their lengths. The counts are whole if more bytes change nothing.
    with _opened(source, _PADDING) as padded:
        if not np.array_equal(raw.raw_image, padded.raw_image):
            source.require(length)
    text = "The file is shorter than it says, but all of its RAW data is there."
    notes.append(Note(text, "damaged", "file"))


def _frame(source: Source, raw: rawpy.RawPy, dng: Dng | None, notes: list[str]) -> RawFrame:
    sizes, stored = raw.sizes, raw.raw_image
    visible = Box(sizes.top_margin, sizes.left_margin, *raw.raw_image_visible.shape[:2])
    # Index 3 is a fourth colour, or the second green. Kodak's teal is our emerald.
    legend = raw.color_desc.decode(errors="replace").replace("T", "E").ljust(4, "G")
    legend = "WWWW" if raw.num_colors == 1 else legend[:3] + legend[3 if raw.num_colors > 3 else 1]
    counts, cfa, black, tile = _counts(raw, legend)
    white = float(raw.white_level)
    is_turned = (
        stored.ndim == 2
        and sizes.height == sizes.width - 1
        and visible[2:] != (sizes.height, sizes.width)
    )
    metadata: dict[str, Any] = {}
    if dng is not None:
        opcodes = read_opcodes(dng, notes)
        if opcodes.tone_maps or opcodes.gain_maps or opcodes.warp:
            text = "The file's opcodes are not applied, since its pixels lie on a staggered grid."
            notes.append(Note(text, "dropped", "opcodes"))
        if dng.cfa.colors == cfa.colors:
            metadata = read_metadata(dng, opcodes, notes)
        metadata |= dict.fromkeys(("crop", "gain_maps", "warp"))
    else:
        top, left = sizes.crop_top_margin - visible.top, sizes.crop_left_margin - visible.left
        crop = Box(top, left, sizes.crop_height, sizes.crop_width)
        metadata["crop"] = clipped_crop(crop, visible[2:])
        if stored.ndim == 2 and not is_turned:
            metadata |= measured_margins(stored, visible, cfa, black, white)
    metadata |= _shot(source, raw)
    metadata["orientation"] = _ORIENTATION_OF_FLIP.get(sizes.flip % 360, 1)
    metadata["pixel_aspect"] = sizes.pixel_aspect
    # A camera's stated limit may be for another bit depth than this file's. For a DNG, LibRaw
    # gives the LinearResponseLimit here, which is no clip level.
    limits = raw.camera_white_level_per_channel
    if dng is None and limits and (white + np.max(black)) / 2 < min(limits) < white:
        metadata["clip_level"] = float(min(limits))
    # From here on, LibRaw's own copy of the counts may be overwritten.
    if is_turned:
        counts, cfa, black = _turned_upright(raw, legend, tile, notes)
        metadata |= dict.fromkeys(("crop", "masked_rows", "masked_columns"))
    elif container_of(source) == "IIQ":
        hidden = max(probe_black(raw) - float(np.mean(black)), 0.0)
        black, white = black + hidden, white + hidden
    if len(cfa.colors) > 1:
        metadata |= read_color(raw, legend, cfa.colors, metadata if dng else None)
    return assemble(source, counts, cfa, black, white, notes, **metadata)


def _counts(raw: rawpy.RawPy, legend: str) -> tuple[np.ndarray, Cfa, Any, np.ndarray]:
    """Return a copy of the visible counts, their pattern and black level, and LibRaw's indices."""
    view, black = raw.raw_image_visible, np.array(raw.black_level_per_channel, np.float64)
    if raw.num_colors == 1:
        return (
            np.atleast_3d(view)[..., 0].copy(),
            Cfa.parse("mono"),
            black[0],
            np.zeros((1, 1), int),
        )
    if view.ndim == 3:
        planes = legend[: min(raw.num_colors, view.shape[2])]
        cfa = Cfa("".join(letter for letter in COLOR_LETTERS if letter in planes), ())
        first, last = (
            [find(letter) for letter in cfa.colors] for find in (planes.find, planes.rfind)
        )
        counts = np.take(view, first, axis=2)
        if first != last:
            # Pixel-shift files keep their two greens apart.
            counts = ((counts.astype(np.uint32) + np.take(view, last, axis=2)) // 2).astype(
                np.uint16
            )
        return counts, cfa, (black[first] + black[last]) / 2, np.zeros((1, 1), int)
    # Black levels are listed by colour, and raw_pattern starts at the whole sensor's origin.
    top, left, span = raw.sizes.top_margin, raw.sizes.left_margin, range(_LONGEST_PERIOD)
    tile = np.array([[raw.raw_color(top + y, left + x) for x in span] for y in span]) % 4
    cfa = cfa_of(np.array(list(legend))[tile])
    rows, columns = np.lcm(cfa.period, 2)
    return view.copy(), cfa, black[tile[:rows, :columns]], tile


def _turned_upright(
    raw: rawpy.RawPy, legend: str, tile: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, Cfa, float]:
    from isp.io.camera.superccd import upright_planes

    sizes, levels = raw.sizes, np.array(raw.black_level_per_channel, np.float32)
    lines = raw.raw_image[sizes.top_margin :, sizes.left_margin :]
    black = float(levels.max())
    levelled = lines + repeat_tile((black - levels)[tile], lines.shape)
    colors = np.array(["RGB".index(letter) for letter in legend], np.int8)[tile]
    planes = upright_planes(levelled, colors, sizes.width, probe_size(raw))
    text = "This Super CCD's grid stands at 45°, so it was interpolated while reading."
    notes.append(Note(text, "changed", "cfa"))
    return np.rint(planes).clip(0, 65535).astype(np.uint16), Cfa.parse("rgb"), black


def _shot(source: Source, raw: rawpy.RawPy) -> dict[str, Any]:
    """Return the EXIF, with what LibRaw has found in the maker's own records where it is silent."""
    shot, exposure = read_shot(source)
    try:
        other = raw.other
    except (ValueError, OverflowError, OSError):
        return {"shot": shot, "exposure": exposure}

    def sound(number: float) -> float | None:
        return float(f"{number:.6g}") if 1e-9 < number < 1e9 else None

    shot = replace(
        shot,
        lens=shot.lens or raw.lens.model.strip(),
        iso=shot.iso or sound(other.iso_speed),
        focal_length_mm=shot.focal_length_mm or sound(other.focal_length),
        taken=shot.taken or (other.timestamp if other.timestamp.year > 1970 else None),
    )
    if exposure is not None:
        exposure = exposure_of(exposure.seconds, shot.iso, exposure.f_number)
    elif shot.exif is None:
        exposure = exposure_of(sound(other.shutter_speed), shot.iso, sound(other.aperture))
    return {"shot": shot, "exposure": exposure}
