"""A white-balance estimator that is trained for one camera, and its file.

It is fast Fourier colour constancy. A change of light shifts a histogram of log chroma, so a
convolution of a frame's histograms with learned filters scores every light at once.
"""

import io
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from isp.control.locus import log_chroma
from isp.control.statistics import Statistics
from isp.errors import InputError
from isp.files import PathLike, check_format, check_input

FORMAT = 1
BINS, BIN_WIDTH = 64, 1 / 32
HISTOGRAMS = 6
# Each flat bin's log chroma along both axes, from the centre.
_BIN_PLACES = (np.indices((BINS, BINS)).reshape(2, -1).T - BINS // 2) * BIN_WIDTH
_KIND = "camtwin white balance"
_LARGEST_FILE_BYTES = 4 << 20


@dataclass(frozen=True, eq=False)
class ChromaPlane:
    """The two directions of log chroma in which a camera's lights differ most."""

    center: np.ndarray
    """(colours,) log chroma of the middle bin."""
    axes: np.ndarray
    """(2, colours), orthonormal."""

    def place(self, levels: np.ndarray) -> np.ndarray:
        """Return (..., 2) coordinates of (..., colours) positive levels."""
        return (log_chroma(levels) - self.center) @ self.axes.T

    def light(self, place: np.ndarray) -> np.ndarray:
        """Return the levels at (..., 2) coordinates."""
        return np.exp(self.center + place @ self.axes)

    def histograms(self, zones: np.ndarray, clipped: np.ndarray) -> np.ndarray:
        """Return (6, BINS, BINS) histograms: of zones, steps and texture, all and the strong."""
        is_usable = (clipped == 0) & (zones.min(axis=2) > 0)
        levels = zones[is_usable].astype(float)
        steps = np.concatenate(
            [
                np.diff(zones, axis=0)[is_usable[1:] & is_usable[:-1]],
                np.diff(zones, axis=1)[is_usable[:, 1:] & is_usable[:, :-1]],
            ]
        ).astype(float)
        # Only a step that goes the same way in every colour has a colour.
        steps = np.abs(steps[(steps > 0).all(axis=1) | (steps < 0).all(axis=1)])
        features = ((levels, (0, 3)), (steps, (0, 1)), (_texture(zones, is_usable), (0, 2)))
        return np.concatenate([self._counted(*feature) for feature in features])

    def _counted(self, levels: np.ndarray, powers: tuple[float, ...]) -> np.ndarray:
        if not len(levels):
            return np.zeros((len(powers), BINS, BINS))
        bins, shares = spread(self.place(levels))
        brightness = np.log(levels).mean(axis=1)
        weights = (np.exp(power * (brightness - brightness.max())) for power in powers)
        counts = [np.bincount(bins.ravel(), (shares * of).ravel(), BINS**2) for of in weights]
        # The root lets a colour count less than in step with its area.
        return np.sqrt([count / count.sum() for count in counts]).reshape(-1, BINS, BINS)


def _texture(zones: np.ndarray, is_usable: np.ndarray) -> np.ndarray:
    """Return how far zones differ from their eight neighbours, colour by colour."""
    rows, columns = (max(length - 2, 0) for length in is_usable.shape)
    views = [np.s_[y : y + rows, x : x + columns] for y, x in np.ndindex(3, 3)]
    total = np.sum([np.abs(zones[view] - zones[views[4]]) for view in views], axis=0, dtype=float)
    return total[np.all([is_usable[view] for view in views], axis=0) & (total > 0).all(axis=2)]


def spread(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Share (n, 2) places among their (4, n) nearest flat bins, which wrap round at the edges."""
    exact = places.T / BIN_WIDTH + BINS // 2
    low = np.floor(exact).astype(int)
    rows, columns = np.stack([low, low + 1], axis=1) % BINS
    down, across = np.stack([1 - (exact - low), exact - low], axis=1)
    bins, shares = rows[:, None] * BINS + columns, down[:, None] * across
    return bins.reshape(4, -1), shares.reshape(4, -1)


def _best_place(scores: np.ndarray) -> np.ndarray:
    """Return the place with the least expected error under (BINS, BINS) log odds.

    That is their geometric median, by Weiszfeld's method. A mean would fall between two candidates.
    """
    odds = np.exp(scores - scores.max()).ravel()
    place = odds @ _BIN_PLACES / odds.sum()
    for _ in range(6):
        weights = odds / np.sqrt(((_BIN_PLACES - place) ** 2).sum(axis=1) + 0.4 * BIN_WIDTH**2)
        place = weights @ _BIN_PLACES / weights.sum()
    return place


@dataclass(frozen=True, eq=False)
class LearnedModel:
    """What `camtwin calibrate --lights` learns of a camera."""

    colors: str
    plane: ChromaPlane
    filters: np.ndarray
    """(6, BINS, BINS), one for each histogram."""
    bias: np.ndarray
    """(BINS, BINS) log odds of each light, whatever the frame shows."""

    @cached_property
    def _spectra(self) -> np.ndarray:
        return np.fft.rfft2(self.filters)

    def estimate(self, statistics: Statistics) -> np.ndarray:
        """Return the light's colour, or zeros for a frame that is wholly black or clipped."""
        histograms = self.plane.histograms(statistics.zones, statistics.clipped)
        if not histograms.any():
            return np.zeros(len(self.colors))
        scores = np.fft.irfft2((np.fft.rfft2(histograms) * self._spectra).sum(axis=0)) + self.bias
        return self.plane.light(_best_place(scores))

    def to_bytes(self) -> bytes:
        """Return the content of an NPZ file."""
        np.savez(
            buffer := io.BytesIO(),
            kind=_KIND,
            format=FORMAT,
            colors=self.colors,
            center=self.plane.center,
            axes=self.plane.axes,
            filters=self.filters.astype(np.float32),
            bias=self.bias.astype(np.float32),
            allow_pickle=False,
        )
        return buffer.getvalue()


def load_model(path: PathLike) -> LearnedModel:
    """Read a model, once for each version of its file."""
    file = check_input(path, limit=_LARGEST_FILE_BYTES)
    status = file.stat()
    return _load(file, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=4)
def _load(file: Path, _: tuple[int, ...]) -> LearnedModel:
    arrays = _read_arrays(file)
    if str(arrays.get("kind")) != _KIND or "format" not in arrays:
        raise InputError(f"{file}: not a white-balance model from `camtwin calibrate --lights`")
    check_format({"format": arrays["format"].tolist()}, str(file), FORMAT)
    colors = str(arrays.get("colors", ""))
    if not (colors.isalpha() and len(colors) >= 3):
        raise InputError(f"{file}: the model is damaged: it does not name its colours")
    # The bounds are far above what training gives, and keep every estimate finite.
    wanted = {
        "center": ((len(colors),), 20),
        "axes": ((2, len(colors)), 2),
        "filters": ((HISTOGRAMS, BINS, BINS), 1e6),
        "bias": ((BINS, BINS), 1e6),
    }
    for name, (shape, bound) in wanted.items():
        array = arrays.get(name, np.zeros(0))
        if array.dtype.kind != "f" or array.shape != shape or not (np.abs(array) < bound).all():
            raise InputError(
                f"{file}: the model is damaged: '{name}' must be {shape} numbers within ±{bound:g}"
            )
    center, axes, filters, bias = (arrays[name].astype(float) for name in wanted)
    return LearnedModel(colors, ChromaPlane(center, axes), filters, bias)


def _read_arrays(file: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(item.file_size for item in archive.infolist()) > _LARGEST_FILE_BYTES:
                raise ValueError("it is too large to be a white-balance model")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(ValueError, MemoryError, OverflowError),
    ) as error:
        raise InputError(f"{file}: not a complete NPZ file of plain arrays ({error})") from None
