"""What a user may correct in a camera file, whose tags can be wrong."""

from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.errors import InputError
from isp.frame import RawFrame
from isp.io.dumps.layout import DumpLayout, flags_of
from isp.io.dumps.levels import black_of
from isp.notes import Note, without_guess

_BY_COLOR = {
    "white_balance": None,
    "color_matrix": None,
    "calibrations": (),
    "noise": None,
    "gain_maps": (),
}


def overridden(frame: RawFrame, dump: DumpLayout) -> RawFrame:
    """Return the frame with the user's pattern and levels; refuse what only a dump can have."""
    stated = {key: value for key, value in dump if value is not None}
    if (stated.get("rows"), stated.get("columns")) == frame.shape:
        del stated["rows"], stated["columns"]
    usable = ("cfa", "black", "white", "frame")
    if refused := flags_of({key: value for key, value in stated.items() if key not in usable}):
        flags = ", ".join(word for word in refused if word.startswith("--"))
        raise InputError(
            f"{flags} cannot apply to a camera file, which describes its own layout; "
            "only --cfa, --black and --white can"
        )
    if dump.cfa is not None:
        frame = _with_pattern(frame, Cfa.parse(dump.cfa))
    changes: dict[str, Any] = {}
    if dump.black is not None:
        changes["black_level"] = black_of(dump.black, frame.cfa)
    if dump.white is not None:
        changes["white_level"] = dump.white
    if not changes:
        return frame
    notes = frame.notes
    for field in changes:
        notes = without_guess(notes, field)
    clip = frame.clip_level if dump.white is None else None
    changed = frame.replace(**changes, notes=notes, clip_level=clip, given=frozenset(changes))
    if frame.noise is None:
        return changed
    # The profile is in shares of the range from black to white, and the noise in DN stays.
    before, after = (
        item.white_level - float(np.mean(item.black_level)) for item in (frame, changed)
    )
    return changed.replace(noise=frame.noise.amplified(before / after))


def _with_pattern(frame: RawFrame, cfa: Cfa) -> RawFrame:
    if bool(cfa.pattern) != bool(frame.cfa.pattern):
        held = "one sample" if frame.cfa.pattern else "every colour"
        raise InputError(f"--cfa {cfa} cannot apply: the file has {held} at each pixel")
    if cfa.colors == frame.cfa.colors:
        return frame.replace(cfa=cfa)
    text = f"The file's colour data is for {frame.cfa.colors}, and is not used with --cfa {cfa}."
    return frame.replace(cfa=cfa, **_BY_COLOR, notes=(*frame.notes, Note(text, "dropped", "cfa")))
