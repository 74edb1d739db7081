"""A grid of measured point spreads across the field: its file, and the blur that it gives."""

import math
import zipfile
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import fft

from isp.errors import InputError
from isp.files import check_format, check_input
from sensor_sim.optics.defocus import convolve
from sensor_sim.optics.field import blend_nodes, node_shares
from sensor_sim.optics.psf_fit import fit_psf, frequencies, mixed

FORMAT = 1
_COLORS_M = np.array([610e-9, 540e-9, 460e-9])
_MOST_BYTES = 256 << 20
_MOST_NODES, _WIDEST_CELLS = 33, 256


@dataclass(frozen=True, eq=False)
class PsfGrid:
    """(grid rows, grid columns, 1 or 3 colours, rows, columns) spreads, each of which sums to 1."""

    file: Path
    psfs: np.ndarray
    pitch_m: float

    @staticmethod
    def load(path: Path) -> "PsfGrid":
        """Read an .npz file, or return what was read while it has not changed."""
        status = check_input(path, limit=_MOST_BYTES).stat()
        return _read(path.absolute(), status.st_mtime_ns, status.st_size)

    def blur(self, plane: np.ndarray, wavelength_m: float, cell_m: float) -> np.ndarray:
        """Return a plane that covers the whole sensor, as the lens spreads it."""
        psfs, planes = _on_cells(self, self._color(wavelength_m), cell_m), plane[None]
        return blend_nodes(
            planes.shape,
            self.psfs.shape[:2],
            lambda row, column, box: convolve(planes, psfs[row][column], box),
        )[0]

    def at(
        self, shape: tuple[int, int], pixel: tuple[int, int], wavelength_m: float, cell_m: float
    ) -> np.ndarray:
        """Return the spread at one pixel of a sensor of this shape."""
        psfs = _on_cells(self, self._color(wavelength_m), cell_m)
        down, across = (
            node_shares(shape[axis], self.psfs.shape[axis])[:, pixel[axis]] for axis in (0, 1)
        )
        nodes = np.argwhere(np.outer(down, across))
        return mixed([(down[row] * across[column], psfs[row][column]) for row, column in nodes])

    def _color(self, wavelength_m: float) -> int:
        return int(np.abs(_COLORS_M[: self.psfs.shape[2]] - wavelength_m).argmin())


@lru_cache(maxsize=4)
def _read(file: Path, *_version: int) -> PsfGrid:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MOST_BYTES:
                raise InputError(f"{file}: its arrays take more than {_MOST_BYTES >> 20} MiB")
        with np.load(file) as archive:
            stored = {key: np.asarray(archive[key]) for key in archive}
    except InputError:
        raise
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file}: not an .npz file as numpy.savez writes it: {error}") from None
    check_format({"format": stored.pop("format", np.array(1)).tolist()}, str(file), FORMAT)
    if stored.keys() != {"psfs", "pitch_um"}:
        raise InputError(f"{file}: it must hold `psfs` and `pitch_um`, not {sorted(stored)}")
    psfs, pitch_um = stored["psfs"], stored["pitch_um"]
    if pitch_um.size != 1 or pitch_um.dtype.kind not in "iuf" or not 0 < pitch_um.item() < math.inf:
        raise InputError(f"{file}: pitch_um must be one number above 0")
    shape = psfs.shape
    psfs = psfs[:, :, None] if psfs.ndim == 4 else psfs
    if psfs.ndim != 5 or psfs.shape[2] not in (1, 3) or not psfs.size:
        raise InputError(
            f"{file}: psfs must be (grid rows, grid columns, rows, columns), or have red, green "
            f"and blue as a third axis, not {shape}"
        )
    if max(shape[:2]) > _MOST_NODES:
        raise InputError(f"{file}: the grid may have {_MOST_NODES} nodes each way, not {shape[:2]}")
    if psfs.dtype.kind not in "iuf" or not np.isfinite(psfs).all():
        raise InputError(f"{file}: psfs must hold finite real numbers")
    totals = psfs.sum(axis=(3, 4), keepdims=True, dtype=float)
    if totals.min() <= 0:
        row, column = np.argwhere(totals <= 0)[0, :2]
        raise InputError(f"{file}: the spread in grid row {row}, column {column} holds no light")
    return PsfGrid(file, psfs / totals, pitch_um.item() * 1e-6)


@lru_cache(maxsize=12)
def _on_cells(grid: PsfGrid, color: int, cell_m: float) -> list[list[np.ndarray]]:
    """Return one colour's spreads on cells of this size, with their transfer functions kept."""
    step, shape = grid.pitch_m / cell_m, grid.psfs.shape[3:]
    reach = math.ceil(max(shape) * step / 2)
    if reach > _WIDEST_CELLS:
        raise InputError(
            f"{grid.file}: its spreads reach {reach} cells of {cell_m * 1e6:g} µm, and the limit "
            f"is {_WIDEST_CELLS}; crop them, or check pitch_um"
        )
    waves, lit = [], np.ones((2 * reach + 1,) * 2, bool)
    size = 2 * fft.next_fast_len(reach + 8)
    for cycles, count in zip(map(np.ravel, frequencies(size)), shape, strict=True):
        places = (np.arange(count) - (count - 1) / 2) * step
        # A sample that is wider than a cell spreads its light over its whole width.
        width = np.sinc(cycles * max(step, 1)) / np.sinc(cycles)
        waves.append(width[:, None] * np.exp(-2j * np.pi * np.outer(cycles, places)))
    return [
        [fit_psf(waves[0] @ psf @ waves[1].T, 1.0, lit) for psf in row]
        for row in grid.psfs[:, :, color]
    ]
