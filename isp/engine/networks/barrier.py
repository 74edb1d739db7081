"""A network as a pipeline's work: it corrects a Bayer frame's 2×2 cells, a block at a time."""

from collections.abc import Callable
from itertools import pairwise, product

import numpy as np

from isp.engine.networks.program import Block, Program, Span, round_up
from isp.engine.steps import Barrier, at, clamp, kernel, mirror
from isp.engine.threads import run_workers, thread_count

# A block's greatest size in cells. Larger ones repeat less of their neighbours' work.
_TALLEST, _WIDEST = 448, 512
_LEAST_ROWS = 64


def network_barrier(
    program: Program,
    prepare: Callable[..., None],
    correct: Callable[[np.ndarray, np.ndarray], None],
    shape: tuple[int, int, int],
    red_site: tuple[int, int],
    threads: int | None,
) -> Barrier:
    """Return the work of running a network on a frame of (planes, rows, columns).

    Parameters
    ----------
    prepare
        Takes a block's (planes, rows, columns) pixels, which start with a red one, and then the
        network's inputs, which it fills.
    correct
        Takes those pixels and the network's result, and changes the pixels.
    """
    planes, rows, columns = shape
    # Cells start at a red pixel whatever the order, so the first may lie partly outside.
    red_row, red_column = red_site
    (above, beside), alignment = program.margins, program.alignment
    across = -(-(columns + red_column) // 2)
    # Where columns are cut changes the rounding, so it depends on the frame alone.
    count = 1 if across <= _WIDEST // 2 else round_up(-(-across // _WIDEST), 2)
    width = round_up(-(-across // count), alignment)
    lefts = range(0, across, width)

    def source_rows(first: int, end: int) -> Span:
        reach = 2 * (above + alignment)
        return max(first - reach, 0), min(end + reach, rows)

    def apply(band: np.ndarray, band_top: int, first: int, end: int) -> np.ndarray:
        result = np.empty((planes, end - first, columns), np.float32)
        workers = thread_count(threads)
        strips = _strips((first + red_row) // 2, -(-(end + red_row) // 2), workers // len(lefts))
        places = iter(list(product(strips, lefts)))

        def take_blocks(_: int) -> None:
            strip = None
            for (low, high), left in places:
                top = low // alignment * alignment
                if strip != (low, high):
                    strip, block = (low, high), Block(program, (low - top, high - top), width)
                    pixels = np.empty((planes, 2 * block.shape[0], 2 * block.shape[1]), np.float32)
                y, x = 2 * (top - above) - red_row, 2 * (left - beside) - red_column
                _cut_out(band, band_top, rows, y, x, pixels)
                prepare(pixels, *block.inputs)
                cells = block.run()[low - top + above : high - top + above, beside : beside + width]
                y, x = 2 * low - red_row, 2 * left - red_column
                inner = pixels[:, 2 * (low - top + above) :, 2 * beside :]
                correct(inner, cells)
                _paste(inner[:, : 2 * len(cells), : 2 * width], result, y - first, x)

        run_workers(take_blocks, min(workers, len(strips) * len(lefts)))
        return result

    return Barrier(apply, shape, source_rows, band_factor=2)


def _strips(first: int, end: int, wanted: int) -> list[Span]:
    """Cut rows of cells into equal strips: as many as wanted, if they are then of a good height."""
    count = max(-(-(end - first) // _TALLEST), min(wanted, (end - first) // _LEAST_ROWS))
    return list(pairwise(first + (end - first) * n // count for n in range(count + 1)))


def _paste(pixels: np.ndarray, result: np.ndarray, top: int, left: int) -> None:
    target = result[:, max(top, 0) : top + pixels.shape[1], max(left, 0) : left + pixels.shape[2]]
    target[:] = pixels[:, max(-top, 0) :, max(-left, 0) :][:, : target.shape[1], : target.shape[2]]


@kernel(distinct=True)
def _cut_out(
    band: np.ndarray, band_top: int, rows: int, top: int, left: int, pixels: np.ndarray
) -> None:
    """Copy a block from a band of a frame, which is mirrored beyond its edges."""
    planes, height, width = pixels.shape
    inside = clamp(-left, 0, width)
    outside = clamp(band.shape[2] - left, inside, width)
    for plane in range(planes):
        for y in range(height):
            line = band[plane, clamp(mirror(top + y, rows, 2) - band_top, 0, band.shape[1] - 1)]
            target = pixels[plane, y]
            for x in range(inside, outside):
                target[at(x)] = line[at(left + x)]
            for start, stop in ((0, inside), (outside, width)):
                for x in range(start, stop):
                    target[x] = line[mirror(left + x, len(line), 2)]
