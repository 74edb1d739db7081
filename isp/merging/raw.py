"""Merging RAW frames. They move in whole CFA cells, so the result is still a mosaic."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from isp.control.cells import cells_of
from isp.control.program import sensitivity
from isp.control.statistics import CLIPPED_LEVEL
from isp.errors import InputError
from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.linearization import linear_frame
from isp.merging.align import align
from isp.metadata import NoiseProfile

_NEIGHBORHOOD = 5


class _Layer(NamedTuple):
    cells: np.ndarray
    """(rows, columns, samples), with the least exposed frame's white at 1."""
    ceiling: float
    """The level at which this frame clips."""
    scale: float
    noise: NoiseProfile | None


def average_burst(frames: Sequence[FrameLike]) -> RawFrame:
    """Align equally exposed frames with the first and average them, leaving out what moved."""
    frames = _checked(frames)
    return _merge(frames, np.ones(len(frames)), 0)


def merge_hdr(frames: Sequence[FrameLike], stops: Sequence[float] | None = None) -> RawFrame:
    """Merge a bracket into one linear frame with the highlights of its least exposed member.

    Frames are aligned with the middle exposure, whose brightness `baseline_stops` restores.
    `stops` gives each frame's relative exposure, where the frames do not state their own.
    """
    frames = _checked(frames)
    if stops is None:
        if not all(frame.exposure for frame in frames):
            raise InputError("these frames do not state their exposures, so give their `stops`")
        stops = [np.log2(sensitivity(frame.exposure)) for frame in frames if frame.exposure]
    if len(stops) != len(frames) or not np.ptp(stops) <= 16:
        raise InputError("a bracket needs one exposure for each frame, within 16 stops in all")
    middle = int(np.argsort(stops, kind="stable")[(len(frames) - 1) // 2])
    return _merge(frames, 2.0 ** (np.min(stops) - np.asarray(stops)), middle)


def _checked(given: Sequence[FrameLike]) -> list[RawFrame]:
    frames = [as_frame(frame) for frame in given]
    if not frames:
        raise InputError("there are no frames to merge")
    for index, frame in enumerate(frames):
        if (frame.shape, frame.cfa) != (frames[0].shape, frames[0].cfa):
            raise InputError(f"frame {index} is {frame!r}, but the first is {frames[0]!r}")
    return frames


def _layer(frame: RawFrame, scale: float) -> _Layer:
    frame = linear_frame(frame)
    height, width = cells_of(frame.cfa)[:2]
    values = frame.normalized().reshape(frame.shape[0], -1) * np.float32(scale)
    values = np.pad(values, [(0, -len(values) % height), (0, -values.shape[1] % width)], "edge")
    grid = (len(values) // height, values.shape[1] // width)
    cells = values.reshape(grid[0], height, grid[1], width).swapaxes(1, 2).reshape(*grid, -1)
    return _Layer(cells, scale * _clip_level(frame) * CLIPPED_LEVEL, scale, frame.noise)


def _clip_level(frame: RawFrame) -> float:
    black = float(np.mean(frame.black_level))
    return min(((frame.clip_level or np.inf) - black) / (frame.white_level - black), 1.0)


def _merge(frames: Sequence[RawFrame], scales: np.ndarray, chosen: int) -> RawFrame:
    frame = frames[chosen]
    reference = _layer(frame, float(scales[chosen]))
    total = np.zeros_like(reference.cells)
    weights = np.zeros(total.shape[:2], np.float32)
    for index, scale in enumerate(scales.tolist()):
        layer = reference if index == chosen else _layer(frames[index], scale)
        cells, agreement = (layer.cells, 1.0) if index == chosen else _match(reference, layer)
        # Whole cells drop out together, since one clipped colour would tint the rest.
        headroom = ((1 - cells.max(axis=2) / layer.ceiling) * 8).clip(0, 1)
        # Photon noise makes a frame worth as much as the light in it. Where every frame is
        # clipped or differs, the small rest picks the least exposed.
        weight = headroom * agreement * (reference.scale / scale) + 1e-5 * scale**4
        total += cells * weight[..., None]
        weights += weight
    height, width = cells_of(frame.cfa)[:2]
    merged = (total / weights[..., None]).reshape(*weights.shape, height, width).swapaxes(1, 2)
    merged = merged.reshape(len(weights) * height, -1)[: frame.shape[0], : frame.counts[0].size]
    worth, scale = max(float(np.median(weights)), 1.0), reference.scale
    noise = frame.noise and NoiseProfile(
        tuple(shot * scale / worth for shot in frame.noise.shot),
        tuple(read * scale**2 / worth for read in frame.noise.read),
    )
    baseline = frame.baseline_stops
    if baseline is not None:
        baseline = min(baseline - float(np.log2(scale)), 16.0)
    return frame.replace(
        counts=merged.reshape(frame.counts.shape),
        black_level=0.0,
        white_level=1.0,
        clip_level=frame.clip_level and _clip_level(frame),
        noise=noise,
        baseline_stops=baseline,
        linearization=None,
        masked_rows=None,
        masked_columns=None,
        phase=None,
    )


def _match(reference: _Layer, layer: _Layer) -> tuple[np.ndarray, np.ndarray]:
    """Return a layer's aligned cells, and from 0 to 1 how well each agrees with the reference."""
    ceiling = min(reference.ceiling, layer.ceiling)
    first, second = (np.minimum(item.cells, ceiling).mean(axis=2) for item in (reference, layer))
    index = align(first, second)
    difference = ndimage.uniform_filter((second[index] - first) ** 2, _NEIGHBORHOOD)
    level = np.maximum(ndimage.uniform_filter(first, _NEIGHBORHOOD), 0)
    # Stated exposures are a little off, which is no motion.
    slack = (0.0 if layer.scale == reference.scale else 0.05) * level
    expected = _expected_difference(reference, layer, level, difference) + slack**2 + 1e-14
    return layer.cells[index], (2 - difference / (2 * expected)).clip(0, 1)


def _expected_difference(
    reference: _Layer, layer: _Layer, level: np.ndarray, difference: np.ndarray
) -> np.ndarray:
    """Return the squared difference that noise alone gives: by profile, or as most places show."""
    if reference.noise and layer.noise:
        shot = max(reference.noise.shot) * reference.scale + max(layer.noise.shot) * layer.scale
        read = max(reference.noise.read) * reference.scale**2
        read += max(layer.noise.read) * layer.scale**2
        return (shot * level + read) / layer.cells.shape[2]
    some = slice(None, None, 1 + level.size // 100_000)
    levels, differences = level.ravel()[some], difference.ravel()[some]
    groups = np.array_split(levels.argsort(), min(8, levels.size))
    typical = [1.3 * np.quantile(differences[group], 0.25) for group in groups]
    # Noise never falls as the level rises, so a group that is mostly motion takes a brighter one's.
    typical = np.minimum.accumulate(typical[::-1])[::-1].tolist()
    return np.interp(level, [levels[group].mean() for group in groups], typical).astype(np.float32)
