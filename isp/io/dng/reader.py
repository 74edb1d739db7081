"""Making a frame of a DNG's pixels and tags: ours, and anyone's by the specification."""

from dataclasses import replace
from typing import Any

import numpy as np

from isp.color import SRGB_TO_XYZ, camera_to_srgb
from isp.frame import RawFrame
from isp.io._assemble import assemble
from isp.io.camera.masked import stated_margins
from isp.io.dng.companded import to_codes
from isp.io.dng.levels import black_tile, frame_black, rescaled, without_line_levels
from isp.io.dng.metadata import daylight_calibration, read_metadata, read_opcodes
from isp.io.dng.pixels import linearized_counts, stored_counts
from isp.io.dng.structure import Dng
from isp.io.dng.two_colors import pick_colors
from isp.io.tiff.exif import read_shot
from isp.notes import Note


def read_own_dng(dng: Dng, record: dict[str, Any], notes: list[str]) -> RawFrame:
    """Return the frame that `write_dng` was given."""
    dng = replace(dng, known_order=record["order"])
    stored, active = stored_counts(dng, notes), dng.active
    metadata = read_metadata(dng, read_opcodes(dng, notes), notes)
    if len(record["cfa"].colors) < len(dng.order):
        metadata |= pick_colors(metadata, [0, 1])
        stored = stored[..., :2] if stored.ndim == 3 else stored
    metadata |= record["fields"]
    if (table := record["companding"]) is not None:
        stored, metadata["linearization"] = to_codes(stored, table), table
    rows, columns = active.slices
    above, beside = record["margins"]
    if above:
        metadata["masked_rows"] = stored[active.top - above : active.top, columns].copy()
    if beside:
        metadata["masked_columns"] = stored[rows, active.left - beside : active.left].copy()
    shot, exposure = read_shot(dng.source)
    metadata["shot"] = replace(shot, **record["shot"])
    if exposure is not None and record["gain"]:
        metadata["exposure"] = exposure.updated({"gain": record["gain"]})
    levels = record["black_level"], record["white_level"]
    return assemble(dng.source, stored[rows, columns], record["cfa"], *levels, notes, **metadata)


def read_dng(dng: Dng, notes: list[str]) -> RawFrame:
    """Return the frame of anyone's DNG, by the specification."""
    stored, black = without_line_levels(
        dng, linearized_counts(dng, notes), black_tile(dng, notes), notes
    )
    opcodes = read_opcodes(dng, notes)
    metadata = read_metadata(dng, opcodes, notes)
    metadata["shot"], metadata["exposure"] = read_shot(dng.source)
    if daylight := daylight_calibration(dng):
        metadata["color_matrix"] = camera_to_srgb(daylight.xyz_to_camera @ SRGB_TO_XYZ)
    counts, whites = stored[dng.active.slices], dng.whites
    level: Any = frame_black(black, whites)
    white = float(whites.max())
    if level is not None and not opcodes.tone_maps:
        level = level[dng.order] if level.ndim == 1 else level
        metadata |= stated_margins(dng, _in_order(dng, stored), dng.active, dng.cfa, level)
    elif (whites - black > 1e-3).all():
        counts, level, white = rescaled(counts, black, whites, opcodes.tone_maps)
    else:
        text = "The file's black level is not below its white, so 0 is used and no curve applied."
        notes.append(Note(text, "assumed", "black_level"))
        level = 0.0
    if dng.is_float and (peak := float(counts.max())) > white > 0:
        # Merged exposures run past their white level. As in LibRaw, none of that is clipped.
        if metadata["baseline_stops"] is not None:
            metadata["baseline_stops"] += float(np.log2(peak / white))
        white = peak
    return assemble(dng.source, _in_order(dng, counts), dng.cfa, level, white, notes, **metadata)


def _in_order(dng: Dng, counts: np.ndarray) -> np.ndarray:
    """Put the file's planes in the order of the frame's colours."""
    is_in_order = counts.ndim == 2 or dng.order == list(range(counts.shape[2]))
    return counts if is_in_order else counts[..., dng.order]
