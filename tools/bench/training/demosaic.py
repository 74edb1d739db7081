"""Train the network of the `learned` demosaicer: `python -m bench.training.demosaic`.

It learns from scikit-image's photographs and synthetic pictures, in a few minutes on one core.
"""

import argparse
import io
from pathlib import Path

import numpy as np
from scipy import ndimage

import isp
from bench.training.pictures import dead_leaves, photographs, shrunk, vivid
from isp.engine.intrinsics.weighted_sums import NO_FLOOR, POSITIONS, weighted_sums
from isp.engine.steps import real
from isp.files import write_file
from isp.stages.demosaic import learned
from isp.stages.demosaic.learned import CHANNELS, LAYERS, MISSING, WIDTH

# A batch is a column of square patches, measured in cells. Their rims are not scored.
SIDE, BATCH, RIM = 32, 8, 3
COUNT = BATCH * SIDE * SIDE
PITCH = COUNT + 3 * POSITIONS
TAPS = (np.arange(-1, 2)[:, None] * SIDE + np.arange(-1, 2)).ravel()
SHAPES = list(
    zip([WIDTH] * (LAYERS - 1) + [len(MISSING)], [CHANNELS] + [WIDTH] * (LAYERS - 1), strict=True)
)
_MARGIN = 6


def imperfect(random: np.random.Generator, picture: np.ndarray) -> np.ndarray:
    """Vary a picture as scenes, lenses and films do, so that the colours agree more or less."""
    kind = random.random()
    if kind < 0.45:
        picture = vivid(random, picture)
    elif kind < 0.7:
        gray = picture.mean(axis=2, keepdims=True)
        picture = gray + (picture - gray) * random.uniform(0.15, 0.8)
    if random.random() < 0.25:
        picture = ndimage.gaussian_filter(picture, (*random.uniform(0.3, 0.8, 2), 0))
    elif random.random() < 0.3:
        detail = picture - ndimage.gaussian_filter(picture, (0.8, 0.8, 0))
        picture = picture + random.uniform(0, 0.8) * detail.mean(axis=2, keepdims=True)
    if random.random() < 0.25:
        # Chromatic aberration: each colour has its own focus and position.
        planes = [
            ndimage.shift(
                ndimage.gaussian_filter(plane, random.uniform(0.1, 0.6)),
                random.normal(0, 0.12, 2),
                mode="mirror",
            )
            for plane in picture.transpose(2, 0, 1)
        ]
        picture = np.stack(planes, axis=2)
    grain = random.standard_normal(picture.shape, np.float32)
    if random.random() < 0.3:
        # Noise that the colours do not share, from white to blotchy.
        grain = ndimage.gaussian_filter(grain, (*[random.uniform(0.1, 1)] * 2, 0))
        grain *= random.uniform(1, 6) ** 2 / 8 / grain.std()
    else:
        grain *= 0.4
    picture = picture * random.uniform(0.7, 1.25) + grain / 255
    picture += random.normal(0, random.uniform(0, 1.5) / 255, (*picture.shape[:2], 1))
    return np.clip(picture, 0, 1).astype(np.float32)


def examples(random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return patches of the residual method's result, and what it got wrong, as cells."""
    photos = photographs()
    synthetic = [dead_leaves(random, photos, 200) for _ in range(count // 80 + 1)]
    size, cfa = 2 * (SIDE + _MARGIN), isp.Cfa.parse("rggb")
    inputs = np.empty((count, CHANNELS, SIDE, SIDE), np.float32)
    errors = np.empty((count, len(MISSING), SIDE, SIDE), np.float32)
    for index in range(count):
        sources = photos if random.random() < 0.65 else synthetic
        picture = sources[random.integers(len(sources))]
        factor = 1 if random.random() < 0.6 else random.uniform(1, 1.4)
        side = int(size * factor) + 2
        top, left = (random.integers(length - side) for length in picture.shape[:2])
        picture = picture[top : top + side, left : left + side]
        picture = np.rot90(shrunk(picture, factor)[:size, :size], int(random.integers(4)))
        truth = imperfect(random, picture[:: random.choice([-1, 1])])
        estimate = isp.demosaic(cfa.sample(truth), cfa, "residual")
        inputs[index] = _as_cells(estimate - estimate.mean(axis=(0, 1)))
        errors[index] = _as_cells(truth - estimate)[list(MISSING)]
    # The score is a mean of logarithms, so easy patches count nearly as much as hard ones.
    scales = (errors**2).mean(axis=(1, 2, 3), keepdims=True) + (1.5 / 255) ** 2
    scales = scales**-0.4 * 0.02**-0.2
    return inputs * scales, errors * scales


def _as_cells(picture: np.ndarray) -> np.ndarray:
    inner = picture[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].reshape(SIDE, 2, SIDE, 2, 3)
    return inner.transpose(4, 1, 3, 0, 2).reshape(CHANNELS, SIDE, SIDE)


class Network:
    """The layers, run forwards and backwards by the demosaicer's own kernel."""

    def __init__(self, random: np.random.Generator) -> None:
        self.weights = [
            random.normal(0, (2 / 9 / inputs) ** 0.5, (outputs, inputs, 9)).astype(np.float32)
            for outputs, inputs in SHAPES
        ]
        self.weights[0] = blind_to_flat(self.weights[0]) / 2
        self.weights[-1] *= 0.02
        # Each layer's input and the output; two for gradients; one for working out the weights'.
        self._memory = np.zeros((LAYERS + 4, WIDTH, PITCH), np.float32)
        self._planes = self._memory[:, :, POSITIONS : POSITIONS + COUNT]
        self._scored = np.zeros((BATCH, SIDE, SIDE), np.float32)
        self._scored[:, RIM:-RIM, RIM:-RIM] = 1

    def gradients(self, inputs: np.ndarray, errors: np.ndarray) -> tuple[float, list[np.ndarray]]:
        """Return the share of a batch's squared error that is left, and its gradient by layer."""
        planes, scored = self._planes, self._scored.ravel()
        planes[0, :CHANNELS] = inputs.transpose(1, 0, 2, 3).reshape(-1, COUNT)
        for layer, weights in enumerate(self.weights):
            self._convolve(layer, weights, layer + 1, real(0) if layer < LAYERS - 1 else NO_FLOOR)
        wanted = errors.transpose(1, 0, 2, 3).reshape(-1, COUNT) * scored
        here, below = LAYERS + 1, LAYERS + 2
        miss = planes[here, : len(wanted)] = planes[LAYERS, : len(wanted)] * scored - wanted
        gradients = []
        for layer in reversed(range(LAYERS)):
            gradients.append(self._weight_gradient(layer, here))
            if layer:
                self._convolve(
                    here, self.weights[layer].transpose(1, 0, 2)[..., ::-1], below, NO_FLOOR
                )
                planes[below] *= planes[layer] > 0
                here, below = below, here
        return float((miss**2).sum() / (wanted**2).sum()), gradients[::-1]

    def _starts(self, slot: int, channels: int) -> np.ndarray:
        return (slot * WIDTH + np.arange(channels)) * PITCH + POSITIONS

    def _convolve(self, source: int, weights: np.ndarray, target: int, floor: float) -> None:
        outputs, inputs, _ = weights.shape
        sources = (self._starts(source, inputs)[:, None] + TAPS).ravel()
        rows = np.ascontiguousarray(weights).reshape(outputs, -1)
        weighted_sums(
            self._memory.ravel(), sources, rows, self._starts(target, outputs), COUNT, floor
        )

    def _weight_gradient(self, layer: int, slot: int) -> np.ndarray:
        """With channels last, three taps lie side by side, and the sum runs over cells."""
        outputs, inputs = SHAPES[layer]
        spare = self._memory[-1].ravel()
        length = COUNT + 2 * POSITIONS
        spare[: length * inputs].reshape(length, inputs)[:] = self._memory[
            layer, :inputs, :length
        ].T
        targets = length * WIDTH + POSITIONS * np.arange(outputs)
        sums = spare[targets[0] :][: outputs * POSITIONS].reshape(outputs, POSITIONS)
        gradient = np.zeros((outputs, 3, 3, inputs), np.float32)
        chunk = 512
        for start in range(POSITIONS, POSITIONS + COUNT, chunk):
            factors = np.ascontiguousarray(self._memory[slot, :outputs, start : start + chunk])
            for row in range(3):
                sources = (np.arange(start, start + chunk) + TAPS[3 * row]) * inputs
                weighted_sums(spare, sources, factors, targets, POSITIONS, NO_FLOOR)
                gradient[:, row] += sums[:, : 3 * inputs].reshape(outputs, 3, inputs)
        return gradient.transpose(0, 3, 1, 2).reshape(outputs, inputs, 9)


def blind_to_flat(weights: np.ndarray) -> np.ndarray:
    """Make the first layer's weights sum to zero for each colour."""
    by_color = weights.reshape(WIDTH, 3, -1)
    return (by_color - by_color.mean(axis=2, keepdims=True)).reshape(weights.shape)


def _whitening(inputs: np.ndarray) -> np.ndarray:
    """Return the matrix that evens out the strong and weak patterns in the first layer's input."""
    windows = np.lib.stride_tricks.sliding_window_view(inputs[:1000], (3, 3), axis=(2, 3))
    windows = windows[:, :, ::4, ::4].transpose(0, 2, 3, 1, 4, 5).reshape(-1, 3, 3 * CHANNELS)
    windows = (windows - windows.mean(axis=2, keepdims=True)).reshape(len(windows), -1)
    powers, patterns = np.linalg.eigh(windows.T @ windows / len(windows))
    return (patterns / np.sqrt(powers + 0.3 * np.median(powers))) @ patterns.T


def _orthogonal(matrix: np.ndarray) -> np.ndarray:
    powers, patterns = np.linalg.eigh(matrix @ matrix.T)
    return (patterns / np.sqrt(np.abs(powers) + 1e-5 * powers[-1])) @ patterns.T @ matrix


def train(steps: int, patches: int, rate: float, seed: int = 0) -> np.ndarray:
    """Descend by orthogonalised momentum, which needs far fewer steps here than Adam does."""
    random = np.random.default_rng(seed)
    inputs, errors = examples(random, patches)
    network, whitening = Network(random), _whitening(inputs)
    network.weights[0][:] = blind_to_flat(
        network.weights[0].reshape(WIDTH, -1) @ whitening
    ).reshape(WIDTH, -1, 9)
    momenta = [np.zeros((outputs, 9 * channels)) for outputs, channels in SHAPES]
    shares = []
    for step in range(steps):
        batch = random.integers(patches, size=BATCH)
        # The negative of a picture is as good an example, and its errors are the negatives too.
        signs = random.choice(np.array([1, 1, 1, -1], np.float32), (BATCH, 1, 1, 1))
        share, gradients = network.gradients(inputs[batch] * signs, errors[batch] * signs)
        pace = rate * min(step / 50, 1 - step / steps)
        for layer, (weights, momentum) in enumerate(zip(network.weights, momenta, strict=True)):
            gradient = gradients[layer].reshape(momentum.shape)
            momentum += 0.1 * (gradient - momentum)
            change = momentum + 0.1 * (gradient - momentum)
            if layer == 0:
                change = blind_to_flat(_orthogonal(blind_to_flat(change) @ whitening) @ whitening)
            else:
                change = _orthogonal(change) * (0.3 if layer == LAYERS - 1 else 1)
            weights -= pace * (change.reshape(weights.shape) + 0.03 * weights)
        shares.append(share)
        if (step + 1) % max(steps // 10, 1) == 0:
            print(f"step {step + 1}: {-10 * np.log10(np.mean(shares)):.2f} dB gained", flush=True)
            shares = []
    network.weights[0] = blind_to_flat(network.weights[0].astype(np.float64))
    table = np.zeros((LAYERS, WIDTH, 9 * WIDTH), np.float32)
    for rows, weights in zip(table, network.weights, strict=True):
        rows[: len(weights), : weights[0].size] = weights.reshape(len(weights), -1)
    return table


def main() -> None:
    """Train, and write the weights where the demosaicer reads them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--patches", type=int, default=10000)
    parser.add_argument("--rate", type=float, default=0.012)
    parser.add_argument("--output", default=Path(learned.__file__).with_name(learned.WEIGHTS_FILE))
    arguments = parser.parse_args()
    stream = io.BytesIO()
    np.save(stream, train(arguments.steps, arguments.patches, arguments.rate))
    write_file(arguments.output, stream.getvalue())


if __name__ == "__main__":
    main()
