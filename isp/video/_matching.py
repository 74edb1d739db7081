"""How much brighter one frame is than the last, whatever moved in between."""

import numpy as np

_POOL = 4
_FEWEST_CELLS = 4
_CUT_STOPS = 0.12


def level_change(
    before: np.ndarray, after: np.ndarray, floor: float, ceilings: tuple[float, float]
) -> np.ndarray | None:
    """Return each colour's change in stops, or None if the two do not show the same scene.

    Parameters
    ----------
    before, after
        (rows, columns, colours) thumbnails in DN above black.
    floor, ceilings
        The levels between which they are in proportion to light.
    """
    if before.shape != after.shape:
        return None
    candidates = []
    # The strongest shift may be that of an object, before a background that stood still.
    for shift in {(0, 0), _shift(before, after, floor)}:
        pair = _overlap(before, after, shift)
        unclipped = np.logical_and(
            *(image.max(axis=2) < ceiling for image, ceiling in zip(pair, ceilings, strict=True))
        )
        pooled = np.stack([_pooled(image * unclipped[..., None]) for image in pair])
        least = floor * _pooled(unclipped[..., None].astype(np.float32))[:, 0]
        usable = pooled.mean(axis=2).min(axis=0) > np.maximum(least, floor / 4)
        if usable.sum() >= min(_FEWEST_CELLS, usable.size):
            stops = np.log2(np.maximum(pooled[:, usable], floor / 16))
            candidates.append((_spread(stops[1] - stops[0]), stops))
    if not candidates:
        return None
    misfit, stops = min(candidates, key=lambda candidate: candidate[0])
    # Unrelated pictures differ by more than either one varies.
    if misfit > max(_CUT_STOPS, 0.5 * min(map(_spread, stops))):
        return None
    changes = stops[1] - stops[0]
    center = np.median(changes, axis=0)
    for _ in range(3):
        # Close in on the half that agrees best, which moving things cannot pull aside.
        distance = np.abs(changes - center).mean(axis=1)
        center = changes[distance <= np.median(distance)].mean(axis=0)
    return center


def _spread(stops: np.ndarray) -> float:
    return float(np.median(np.abs(stops - np.median(stops, axis=0)).mean(axis=1)))


def _shift(before: np.ndarray, after: np.ndarray, floor: float) -> tuple[int, int]:
    """Find the whole cells by which the picture moved, by phase correlation."""
    shape = before.shape[:2]
    window = np.outer(*map(np.hanning, shape))
    logs = (np.log(np.maximum(image.mean(axis=2), floor)) for image in (before, after))
    first, second = (np.fft.rfft2((image - image.mean()) * window) for image in logs)
    cross = second * first.conj()
    response = np.fft.irfft2(cross / (np.sqrt(np.abs(cross)) + 1e-12), shape)
    down, across = (np.fft.fftfreq(length, 1 / length).round().astype(int) for length in shape)
    near = (np.abs(down)[:, None] <= shape[0] / 4) & (np.abs(across) <= shape[1] / 4)
    row, column = np.unravel_index(np.where(near, response, -np.inf).argmax(), shape)
    return int(down[row]), int(across[column])


def _overlap(
    before: np.ndarray, after: np.ndarray, shift: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    def part(image: np.ndarray, down: int, across: int) -> np.ndarray:
        return image[max(down, 0) : min(down, 0) or None, max(across, 0) : min(across, 0) or None]

    return part(before, -shift[0], -shift[1]), part(after, *shift)


def _pooled(image: np.ndarray) -> np.ndarray:
    """Return (cells, colours) means of small squares."""
    side = min(_POOL, max(1, min(image.shape[:2]) // _POOL))
    rows, columns = (length // side for length in image.shape[:2])
    squares = image[: rows * side, : columns * side].reshape(rows, side, columns, side, -1)
    return squares.mean(axis=(1, 3), dtype=np.float64).reshape(rows * columns, -1)
