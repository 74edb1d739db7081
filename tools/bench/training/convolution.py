"""A 3×3 layer for PyTorch from the pipeline's own blocks, which train twice as fast as its own."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from isp.engine.intrinsics.convolution import (
    BIAS_POINT,
    FILTER_TO_POINTS,
    GROUP,
    LANES,
    PIECE,
    POINTS,
    from_points,
    multiply,
    to_points,
)
from isp.engine.networks.kernels import aligned_zeros
from isp.engine.steps import at, inline, kernel, mirror

_FILTER_TO_POINTS = FILTER_TO_POINTS.astype(np.float32)
# The transpose of what `from_points` does.
_POWERS = np.array([*np.vander([0, 1, -1, 2, -2], PIECE, True), [0, 0, 0, 1]], np.float32)
_RESULTS_TO_POINTS = np.kron(_POWERS, _POWERS)
_PLACES = PIECE * PIECE
# The weights' gradient is summed over this many pieces at a time.
_PIECES = 32


def convolve(
    images: torch.Tensor, weights: torch.Tensor, bias: torch.Tensor | None, mirrored: bool
) -> torch.Tensor:
    """Do as `conv2d` does on whole pieces. Only images that need no gradient may be mirrored."""
    if images.shape[2] % PIECE or images.shape[3] % PIECE:
        raise ValueError(f"images of {tuple(images.shape[2:])} are not made of whole pieces")
    outputs = len(weights)
    bias = torch.zeros(outputs) if bias is None else bias
    if spare := -outputs % LANES:
        weights, bias = (
            functional.pad(weights, (0,) * 7 + (spare,)),
            functional.pad(bias, (0, spare)),
        )
    results = _Convolution.apply(images.permute(0, 2, 3, 1), weights, bias, mirrored)
    return (results[..., :outputs] if spare else results).permute(0, 3, 1, 2)


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(
        kept: Any, images: torch.Tensor, weights: torch.Tensor, bias: torch.Tensor, mirrored: bool
    ) -> torch.Tensor:
        kept.images, kept.mirrored = images.detach().contiguous().numpy(), mirrored
        kept.weights = weights.detach().numpy().transpose(2, 3, 1, 0)
        return _filtered(kept.images, kept.weights, bias.detach().numpy(), mirrored)

    @staticmethod
    def backward(kept: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradient, (_, _, inputs, outputs) = gradients[0].contiguous().numpy(), kept.weights.shape
        by_point = _point_gradients(kept.images, gradient, kept.mirrored, _RESULTS_TO_POINTS)
        by_weight = _FILTER_TO_POINTS.T @ by_point[:, :inputs].reshape(POINTS, -1)
        by_image = by_bias = None
        if kept.needs_input_grad[0]:
            by_image = _filtered(gradient, kept.weights[::-1, ::-1].mT, 0, mirrored=False)
        if kept.needs_input_grad[2]:
            by_bias = gradients[0].sum((0, 1, 2))
        return (
            by_image,
            torch.tensor(by_weight).view(3, 3, inputs, outputs).permute(3, 2, 0, 1),
            by_bias,
            None,
        )


def _filtered(images: np.ndarray, weights: np.ndarray, bias: Any, mirrored: bool) -> torch.Tensor:
    """Return the results for (batch, rows, columns, channels) images."""
    _, _, inputs, outputs = weights.shape
    matrices = torch.zeros(POINTS, inputs + 1, outputs).numpy()
    np.matmul(_FILTER_TO_POINTS, weights.reshape(9, -1), matrices.reshape(POINTS, -1)[:, outputs:])
    matrices[BIAS_POINT, 0] = bias
    results = torch.empty(*images.shape[:3], outputs)
    _filter(images, matrices, results.numpy(), mirrored)
    return results


@kernel
def _filter(images: np.ndarray, matrices: np.ndarray, results: np.ndarray, mirrored: bool) -> None:
    batch, rows, columns, inputs = images.shape
    outputs, step = results.shape[3], inputs + -inputs % LANES
    padded = aligned_zeros((rows + 2) * (columns + 2) * inputs + LANES)
    points, products = aligned_zeros(POINTS * GROUP * step), aligned_zeros(POINTS * GROUP * outputs)
    count, line = rows * columns // _PLACES, columns * outputs
    starts = (0, line, 2 * line, 3 * line)
    for number in range(batch):
        _pad(images[number], padded, mirrored)
        for first in range(0, count, GROUP):
            end = min(first + GROUP, count)
            _pieces_to_points(padded, columns, inputs, first, end, points, GROUP * step)
            for point in range(POINTS):
                matrix = (point * (inputs + 1) * outputs, inputs, outputs)
                runs, target = (point * GROUP * step,), point * GROUP * outputs
                multiply(points, runs, (step, 1), matrices, matrix, products, target)
            for piece in range(first, end):
                y, x = _corner(piece, columns)
                for channel in range(0, outputs, LANES):
                    i = ((number * rows + y) * columns + x) * outputs + channel
                    source = (piece - first) * outputs + channel
                    from_points(products, source, GROUP * outputs, results, starts, i, outputs)


@kernel
def _point_gradients(
    images: np.ndarray, gradient: np.ndarray, mirrored: bool, results_to_points: np.ndarray
) -> np.ndarray:
    """Return the gradient of each point's matrix, with some spare rows."""
    batch, rows, columns, inputs = images.shape
    outputs, step = gradient.shape[3], inputs + -inputs % LANES
    padded = aligned_zeros((rows + 2) * (columns + 2) * inputs + LANES)
    # The pieces' gradients serve as matrices, so a row of zeros comes first, as their bias.
    line, pitch = (_PIECES + 1) * outputs, (_PIECES + 1) * step
    by_place, by_point = aligned_zeros((_PLACES + 1) * line), aligned_zeros(POINTS * line)
    points, sums = aligned_zeros(POINTS * pitch), aligned_zeros(GROUP * outputs)
    height, count = inputs + -inputs % GROUP, rows * columns // _PLACES
    totals, flat = np.zeros(POINTS * height * outputs, np.float32), gradient.ravel()
    for number in range(batch):
        _pad(images[number], padded, mirrored)
        for first in range(0, count, _PIECES):
            end = min(first + _PIECES, count)
            _pieces_to_points(padded, columns, inputs, first, end, points, pitch)
            for piece in range(first, end):
                y, x = _corner(piece, columns)
                for place in range(_PLACES):
                    row = number * rows + y + place // PIECE
                    source = (row * columns + x + place % PIECE) * outputs
                    target = (place + 1) * line + (piece - first + 1) * outputs
                    _copy(flat, source, by_place, target, outputs)
            for point in range(0, POINTS, GROUP):
                runs, matrix = (point * _PLACES,), (0, _PLACES, line)
                multiply(
                    results_to_points, runs, (_PLACES, 1), by_place, matrix, by_point, point * line
                )
            for point in range(POINTS):
                matrix = (point * line, end - first, outputs)
                for channel in range(0, inputs, GROUP):
                    multiply(
                        points, (point * pitch + channel,), (1, step), by_point, matrix, sums, 0
                    )
                    for i in range(len(sums)):
                        totals[at((point * height + channel) * outputs + i)] += sums[at(i)]
    return totals.reshape(POINTS, height, outputs)


@inline
def _corner(piece: int, columns: int) -> tuple[int, int]:
    y, x = divmod(piece * PIECE, columns)
    return y * PIECE, x


@kernel
def _pieces_to_points(
    padded: np.ndarray,
    columns: int,
    inputs: int,
    first: int,
    end: int,
    points: np.ndarray,
    pitch: int,
) -> None:
    line, step = (columns + 2) * inputs, inputs + -inputs % LANES
    starts = (0, line, 2 * line, 3 * line, 4 * line, 5 * line)
    for piece in range(first, end):
        y, x = _corner(piece, columns)
        for channel in range(0, inputs, LANES):
            i = y * line + x * inputs + channel
            to_points(padded, starts, i, inputs, points, (piece - first) * step + channel, pitch)


@inline
def _copy(source: np.ndarray, start: int, target: np.ndarray, place: int, count: int) -> None:
    for i in range(count):
        target[at(place + i)] = source[at(start + i)]


@kernel(distinct=True)
def _pad(image: np.ndarray, padded: np.ndarray, mirrored: bool) -> None:
    rows, columns, channels = image.shape
    flat, line = image.ravel(), columns * channels
    for y in range(-1, rows + 1):
        if mirrored or 0 <= y < rows:
            start, place = mirror(y, rows, 2) * line, ((y + 1) * (columns + 2) + 1) * channels
            _copy(flat, start, padded, place, line)
            if mirrored:
                _copy(flat, start + channels, padded, place - channels, channels)
                _copy(flat, start + line - 2 * channels, padded, place + line, channels)
