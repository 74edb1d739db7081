"""What happens to charge between collection and the amplifier."""

import numpy as np

from isp.engine.jit import kernel


def share_with_neighbors(rate: np.ndarray, share: float) -> np.ndarray:
    """Give each of a pixel's four neighbours this share of its charge."""
    # Reflecting keeps the colours of a 2×2 pattern in step beyond the edge.
    padded = np.pad(rate, 1, "reflect")
    mixed = padded[:-2, 1:-1] + padded[2:, 1:-1]
    mixed += padded[1:-1, :-2]
    mixed += padded[1:-1, 2:]
    mixed *= np.float32(share)
    mixed += np.float32(1 - 4 * share) * rate
    return mixed


def bloom(electrons: np.ndarray, full_well_e: float, drained: float) -> None:
    """Spill, in place, what the drain does not take: half up and half down each column.

    Charge is conserved, except for what is drained or runs off a column's end.
    """
    columns = np.flatnonzero(electrons.max(axis=0) > full_well_e)
    if columns.size:
        charge = np.ascontiguousarray(electrons[:, columns])
        spilled = np.maximum(charge - np.float32(full_well_e), 0) * np.float32((1 - drained) / 2)
        np.minimum(charge, full_well_e, out=charge)
        _spill(charge, spilled, full_well_e, np.zeros((2, columns.size)))
        electrons[:, columns] = charge


@kernel
def _spill(charge: np.ndarray, spilled: np.ndarray, full: float, carried: np.ndarray) -> None:
    rows, columns = charge.shape
    for direction in range(2):
        for step in range(rows):
            y = rows - 1 - step if direction else step
            for x in range(columns):
                total = carried[direction, x] + spilled[y, x] + charge[y, x]
                charge[y, x] = min(total, full)
                carried[direction, x] = max(total - full, 0.0)


def trail(electrons: np.ndarray, loss: float, taps: int) -> None:
    """Let each packet, in place, leave charge to those behind it on its way to the amplifier."""
    rows, columns = electrons.shape
    halves = [electrons] if taps < 4 else [electrons[: rows // 2], electrons[rows // 2 :][::-1]]
    across = electrons.T
    halves += [across] if taps < 2 else [across[: columns // 2], across[columns // 2 :][::-1]]
    for half in halves:
        charge = np.ascontiguousarray(half)
        _defer(charge, loss, np.zeros(charge.shape[1], np.float32))
        half[:] = charge


@kernel
def _defer(charge: np.ndarray, loss: float, carried: np.ndarray) -> None:
    for y in range(charge.shape[0]):
        kept = np.float32((1 - loss) ** (y + 1))
        for x in range(charge.shape[1]):
            total = charge[y, x] + carried[x]
            charge[y, x] = total * kept
            carried[x] = total - charge[y, x]


def bin_pixels(
    values: np.ndarray, factor: int, period: tuple[int, ...], join: np.ufunc = np.add
) -> np.ndarray:
    """Join factor × factor pixels of one colour along the leading axes, keeping the pattern."""
    if factor == 1:
        return values
    for axis, repeat in enumerate(period):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        blocks = values.shape[axis] // (factor * repeat)
        joined = join.reduce(values.reshape(*before, blocks, factor, repeat, *after), axis + 1)
        values = joined.reshape(*before, blocks * repeat, *after)
    return values
