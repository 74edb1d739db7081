"""A dump's black and white levels, and the curve that undoes its companding."""

from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.errors import InputError
from isp.io.dumps.depth import fitting_bits
from isp.io.dumps.layout import DumpLayout
from isp.io.dumps.pedestal import estimate_pedestal
from isp.notes import Note


def black_of(black: float | tuple[float, ...], cfa: Cfa) -> Any:
    """Return a stated black level as `RawFrame` takes it."""
    if not isinstance(black, tuple) or len(black) in (1, len(cfa.colors)):
        return black
    if len(black) != 4 or not cfa.is_bayer:
        also = ", or R,Gr,Gb,B" if cfa.is_bayer else ""
        raise InputError(f"--black needs one level, one for each of {cfa.colors}{also}")
    red_row, red_column = divmod(cfa.name.index("r"), 2)
    return np.roll(np.reshape(black, (2, 2)), (red_row, red_column), axis=(0, 1))


def is_believable(key: str, level: float, samples: np.ndarray, bits: int | None) -> bool:
    """Tell whether a number after "black" or "white" in a name can be that level.

    People also name shots of a black or a white target so, and number them.
    """
    sample = samples[:: len(samples) // 256 | 1]
    if key == "black":
        return bool(level < 2 ** (bits or 32) / 4 and np.mean(sample < 0.8 * level - 2) < 0.2)
    return bool(level >= 2 ** (bits or 0) / 4 and np.mean(sample > 1.1 * level) < 0.001)


def levels_of(
    samples: np.ndarray, layout: DumpLayout, cfa: Cfa, peak: float, notes: list[Note]
) -> dict[str, Any]:
    """Return a frame's `black_level`, `white_level` and perhaps its `linearization`."""
    white = layout.white or (2.0**layout.bits - 1 if layout.bits else None)
    if white is None and layout.knees is None:
        white = _likely_white(samples, peak, notes)
    if layout.black is not None:
        black = black_of(layout.black, cfa)
    else:
        black = _likely_black(samples, cfa, white or 2.0 ** fitting_bits(peak), notes)
    if layout.knees is None:
        return {"black_level": black, "white_level": white}
    linear, codes = np.transpose(layout.knees)
    pedestal = float(np.mean(black))
    if samples.dtype.kind != "u" or peak > 65535:
        raise InputError("--knees needs whole counts of up to 16 bits")
    if np.mean(samples[::7] > 1.02 * (codes[-1] + pedestal) + 2) > 0.01:
        raise InputError(
            f"the codes reach {peak:,.0f}, beyond the last knee's {codes[-1]:g} above a black "
            f"level of {pedestal:g}; check --knees and --black"
        )
    above = np.arange(int(max(codes[-1] + pedestal, peak)) + 1) - pedestal
    # Noise reaches below black, where the first piece runs on.
    below = np.minimum(above, 0) * linear[1] / codes[1]
    table = np.maximum(np.interp(above, codes, linear) + below + pedestal, 0)
    top = table[min(int(layout.white), table.size - 1)] if layout.white else table[-1]
    return {"black_level": black, "white_level": top, "linearization": table}


def _likely_black(samples: np.ndarray, cfa: Cfa, white: float, notes: list[Note]) -> float:
    black = estimate_pedestal(samples, cfa, white) if samples.ndim == 2 else None
    if black:
        text = (
            f"The black level is not stated; the shadows put it at {black:g}. Set it with --black."
        )
    else:
        text = "The black level is not stated, so 0 is used; set it with --black."
    notes.append(Note(text, "assumed", "black_level"))
    return black or 0.0


def _likely_white(samples: np.ndarray, peak: float, notes: list[Note]) -> float:
    if samples.dtype == np.uint8:
        return 255.0
    if samples.dtype.kind == "f" and peak <= 4:
        return 1.0
    bits = fitting_bits(peak)
    text = f"The bit depth is not stated; the values fit {bits} bits. Set it with --bits."
    notes.append(Note(text, "assumed", "white_level"))
    return 2.0**bits - 1
