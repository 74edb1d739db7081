"""Making frames of files that hold counts but little or no description of them."""

from typing import Any

import numpy as np

from isp.cfa import Cfa
from isp.errors import InputError
from isp.frame import RawFrame
from isp.io._source import Source
from isp.io.dumps.arrays import array_stack, buffer_stack
from isp.io.dumps.bare import bare_stack
from isp.io.dumps.depth import likely_depth
from isp.io.dumps.layout import DumpLayout, flags_of, layout_of
from isp.io.dumps.levels import is_believable, levels_of
from isp.io.dumps.plausibility import code_bits, green_diagonal, steps
from isp.io.dumps.stack import Stack
from isp.notes import Note

_LONGEST_PADDING = 512


class CountsFile:
    """An open dump, or a file of NPY, PNM, PNG, TIFF, SER or FITS.

    What the user gives outranks what the file says, which outranks its name.
    """

    def __init__(self, source: Source, container: str | None, given: DumpLayout | None) -> None:
        self._source, self._container = source, container
        self._given = given.stated if given else {}
        self._layout = layout = layout_of(source.name, given)
        self._first_peak: float | None = None
        if container is None:
            self._stack = bare_stack(source, layout)
        elif container == "SER":
            from isp.io.dumps.ser import ser_stack

            self._stack = ser_stack(source, layout)
        elif container == "FITS":
            from isp.io.dumps.fits import fits_stack

            self._stack = fits_stack(source)
        elif layout.cfa is None and container in ("PNG", "TIFF"):
            raise source.error(
                f"this is a {container} picture, not a RAW file; if it holds a mosaic, give its "
                "--cfa"
            )
        else:
            self._stack = array_stack(source, container)
        self.count = self._stack.count

    def frame(self, index: int) -> RawFrame:
        """Read one frame."""
        samples, stack = self._samples(index)
        own = stack.fields
        if "bits" in self._layout.stated:
            own = {key: value for key, value in own.items() if key != "white"}
        named = {
            key: value
            for key, value in self._layout.stated.items()
            if key not in self._given and (key not in own or own[key] == value)
        }
        notes = list(stack.notes)
        for key in ("black", "white"):
            if key in named and not is_believable(key, named[key], samples, self._layout.bits):
                text = (
                    f"The {named.pop(key):g} in the name cannot be the {key} level, and is not "
                    "used."
                )
                notes.append(Note(text, "dropped", f"{key}_level"))
        if self._container is not None and stack is self._stack:
            samples = self._fitted(samples, named, notes)
        layout = DumpLayout(**named | own | self._given)
        try:
            frame = self._finished(samples, layout, stack, notes, index)
        except InputError as error:
            raise self._source.error(str(error)) from None
        if named:
            text = f"Taken from the file's name: {' '.join(flags_of(named))}."
            frame.notes += (Note(text, "named", "layout"),)
        return frame

    def _samples(self, index: int) -> tuple[np.ndarray, Stack]:
        samples = self._stack.read(index)
        samples = samples[..., 0] if samples.shape[2:] == (1,) else samples
        if self._container in (None, "SER", "FITS"):
            return samples, self._stack
        buffer = buffer_stack(self._source, samples, self._layout)
        return (samples, self._stack) if buffer is None else (buffer.read(0), buffer)

    def _fitted(self, samples: np.ndarray, named: dict[str, Any], notes: list[Note]) -> np.ndarray:
        """Hold an array to what is stated of its bytes: a flag is refused, a name overruled."""
        rows, columns = samples.shape[:2]
        stated, source = named | self._given, self._source
        if stated.get("byte_order") and self._container != "SER":
            # The words were read in the order that the file states. "Big" says that they are not.
            samples = samples.byteswap() if stated["byte_order"] == "big" else samples
        wanted = stated.get("columns", columns)
        padding = (columns - wanted) * samples.itemsize
        if (
            self._container == "NPY"
            and stated.get("rows") == rows
            and 0 < padding <= _LONGEST_PADDING
        ):
            text = f"The array's last {columns - wanted} columns are taken for padding."
            notes.append(Note(text, "dropped", "size"))
            samples = samples[:, :wanted]
        actual = {
            "columns": samples.shape[1],
            "rows": rows,
            "packing": "none",
            "stride": columns * samples.itemsize,
            "word_bits": 8 * samples.itemsize,
            "offset": 0,
            "frame_bytes": None,
        }
        wrong = {
            key: stated[key] for key, value in actual.items() if stated.get(key, value) != value
        }
        if wrong.keys() & {"columns", "rows"}:
            wrong |= {key: stated.get(key) for key in ("columns", "rows")}
        if refused := {key: value for key, value in wrong.items() if key in self._given}:
            raise source.error(
                f"{' '.join(flags_of(refused))} cannot apply: this {self._container} file holds "
                f"{columns}x{rows} unpacked samples of type {samples.dtype}"
            )
        if wrong:
            text = f"The name's {' '.join(flags_of(wrong))} does not fit the file, and is not used."
            notes.append(Note(text, "dropped", "layout"))
        for key in wrong:
            named.pop(key, None)
        return samples

    def _finished(
        self, samples: np.ndarray, layout: DumpLayout, stack: Stack, notes: list[Note], index: int
    ) -> RawFrame:
        if samples.ndim == 3 and layout.cfa != "rgb":
            raise InputError(
                "this is a colour picture, not a RAW mosaic; if it holds linear counts, give "
                "--cfa rgb"
            )
        if samples.dtype.kind not in "uif":
            raise InputError(f"a mosaic must hold numbers, not {samples.dtype}")
        if not np.isfinite([samples.min(), samples.max()]).all():
            raise InputError("the mosaic holds NaN or infinity")
        samples = _right_aligned(samples, layout, stack.word_bits or 8 * samples.itemsize)
        peak = float(samples.max())
        if index and layout.bits is None and layout.white is None:
            # A dark frame fits fewer bits than the others of its file.
            if self._first_peak is None:
                self._first_peak = float(self._samples(0)[0].max())
            peak = max(peak, self._first_peak)
        cfa = self._pattern(samples, layout, notes)
        levels = levels_of(samples, layout, cfa, peak, notes)
        given = {f"{key}_level" for key in ("black", "white") if key in self._given}
        given |= {"white_level"} if "knees" in self._given else set()
        return RawFrame(
            samples, cfa, **levels, **stack.metadata, notes=tuple(notes), given=frozenset(given)
        )

    def _pattern(self, samples: np.ndarray, layout: DumpLayout, notes: list[Note]) -> Cfa:
        cfa = Cfa.parse(layout.cfa or ("mono" if self._container == "FITS" else "rggb"))
        if layout.cfa is None:
            text = f"The colour pattern is not stated, so {cfa} is assumed; set it with --cfa."
            notes.append(Note(text, "assumed", "cfa"))
        if cfa.is_bayer and green_diagonal(samples) == (cfa.name[0] == "g"):
            others = " or ".join(sorted(cfa.shifted(*step).name for step in ((0, 1), (1, 0))))
            text = f"The greens do not lie where {cfa} has them; the pattern looks like {others}."
            notes.append(Note(text, "doubtful", "cfa"))
        return cfa


def _right_aligned(samples: np.ndarray, layout: DumpLayout, size: int) -> np.ndarray:
    """Return the samples in their low bits, or refuse values that these bits cannot hold."""
    is_words, bits = samples.dtype.kind == "u" and size > 8, layout.bits
    if layout.alignment == "left":
        if not is_words or bits is None or bits > size:
            raise InputError("--alignment left needs --bits, and samples in unsigned words")
        # Some receivers repeat the top bits in the spare ones, so those alone prove nothing.
        if samples.max() >= 2**bits or not (samples & 2 ** (size - bits) - 1).any():
            return samples >> size - bits
        problem = f"the values are not {bits} bits aligned left: their low bits are in use"
    elif bits is None or samples.max() < 2**bits:
        return samples
    else:
        problem = (
            f"the values reach {samples.max():,.0f}, above the {2**bits - 1:,} that {bits} bits "
            "hold"
        )
    if not is_words or samples.ndim != 2:
        raise InputError(problem)
    raise InputError(f"{problem}. It would fit {_fitting_flags(samples, layout, size)}")


def _fitting_flags(words: np.ndarray, layout: DumpLayout, size: int) -> str:
    """Name the byte order in which neighbours are most alike, and the depth that it shows."""
    other = "little" if layout.byte_order == "big" else "big"
    readings: list[tuple[dict[str, str], np.ndarray]] = [({}, words)]
    readings += [({"byte_order": other}, words.byteswap())] * (size != 24)

    def roughness(reading: tuple[Any, np.ndarray]) -> float:
        return code_bits(steps(reading[1][None, :256].astype(np.int64))[0])

    order, values = min(readings, key=roughness)
    depth = likely_depth(values, size, layout.bits)
    depth.setdefault("alignment", "right" if layout.alignment == "left" else None)
    changed = {key: value for key, value in depth.items() if value != getattr(layout, key)}
    return " ".join(flags_of(order | changed)) or f"--bits {min(size, 24)}"
