"""Train the network of the `learned` demosaicer: `python -m bench.training.demosaic`."""

from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

import isp
from bench.training.fitting import Model, batch_of, fit, options, residual_block
from bench.training.pictures import dead_leaves, photographs, random_square, vivid
from isp.engine.networks.layers import Layer
from isp.stages.demosaic import learned
from isp.stages.demosaic.learned import COLORS, MISSING

WIDTH = 32
LAYERS = (
    Layer("first_gate", "tint", WIDTH, "1x1"),
    Layer("first", "cells", WIDTH, times="first_gate"),
    *residual_block("early", "first", WIDTH),
    *residual_block("middle", "early", WIDTH),
    *residual_block("late", "middle", WIDTH),
    Layer("last_gate", "tint", len(MISSING), "1x1"),
    Layer("correction", "late", len(MISSING), times="last_gate"),
)
# Patches are measured in cells. Their rims are not scored.
SIDE, BATCH, RIM, PATCHES = 32, 8, 2, 14000
_MARGIN = 6


def imperfect(random: np.random.Generator, picture: np.ndarray) -> np.ndarray:
    """Vary a picture as scenes, lenses and films do, so that the colours agree more or less."""
    kind = random.random()
    gray = picture.mean(axis=2, keepdims=True)
    if kind < 0.45:
        picture = vivid(random, picture)
    elif kind < 0.57:
        picture = gray + (picture - gray) * random.uniform(0.15, 0.8)
    elif kind < 0.8:
        # Many pictures are stored with less detail in colour than in brightness.
        sigma = random.uniform(0.5, 1.2)
        picture = gray + ndimage.gaussian_filter(picture - gray, (sigma, sigma, 0))
    if random.random() < 0.3:
        # Each colour has a black point and a tone curve of its own.
        black = np.quantile(picture[::4, ::4], random.uniform(0, 0.2), axis=(0, 1)) * random.random(
            3
        )
        picture = np.maximum(picture - black, 0) ** random.uniform(0.75, 1.35, 3)
    if random.random() < 0.3:
        picture = ndimage.gaussian_filter(picture, (*random.uniform(0.3, 0.8, 2), 0))
    elif random.random() < 0.3:
        detail = picture - ndimage.gaussian_filter(picture, (0.8, 0.8, 0))
        picture = picture + random.uniform(0, 0.8) * detail.mean(axis=2, keepdims=True)
    if random.random() < 0.3:
        # Chromatic aberration: each colour has its own focus and position.
        planes = [
            ndimage.shift(
                ndimage.gaussian_filter(plane, random.uniform(0.1, 0.75)),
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
    if random.random() < 0.06:
        # A camera's shadows, whose noise reaches below black.
        noise = random.normal(0, random.uniform(0.002, 0.02), picture.shape)
        return (picture * random.uniform(0, 0.5) + noise).astype(np.float32)
    return np.clip(picture, 0, 1).astype(np.float32)


def examples(
    random: np.random.Generator, photos: list[np.ndarray], count: int, varied: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return patches of the residual method's result, and as cells what it got wrong."""
    synthetic = [dead_leaves(random, photos, 200) for _ in range(count // 400 + 1)]
    size, cfa = 2 * (SIDE + _MARGIN), isp.Cfa.parse("rggb")
    estimates = np.empty((count, 3, 2 * SIDE, 2 * SIDE), np.float32)
    errors = np.empty((count, len(MISSING), SIDE, SIDE), np.float32)
    for index in range(count):
        sources = synthetic if varied and random.random() < 0.12 else photos
        factor = 1 if random.random() < 0.55 else random.uniform(1, 2.2)
        # Flat patches teach little, and edges between colours are rare, so the busiest is taken.
        chosen = random.integers(len(sources), size=3)
        squares = [random_square(random, sources[n], int(size * factor) + 2, 1) for n in chosen]
        square = max(squares, key=_color_detail if random.random() < 0.4 else _detail)
        truth = random_square(random, square, size, factor)
        truth = imperfect(random, truth) if varied and random.random() < 0.75 else truth
        estimate = isp.demosaic(cfa.sample(truth), cfa, "residual")
        estimates[index] = estimate[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].transpose(2, 0, 1)
        errors[index] = _as_cells(truth - estimate)[list(MISSING)]
    return estimates, errors


def _detail(picture: np.ndarray) -> float:
    return np.abs(np.diff(picture[::8], axis=1)).mean()


def _color_detail(picture: np.ndarray) -> float:
    return np.diff(picture[::8], axis=1).std(axis=2).mean()


def _as_cells(picture: np.ndarray) -> np.ndarray:
    inner = picture[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN].reshape(SIDE, 2, SIDE, 2, 3)
    return inner.transpose(4, 1, 3, 0, 2).reshape(-1, SIDE, SIDE)


def squared_errors(model: Model, estimates: np.ndarray, errors: np.ndarray) -> torch.Tensor:
    """Return each patch's mean squared error after the correction, in 8-bit steps."""
    cells = np.empty((len(estimates), SIDE, SIDE, 12), np.float32)
    tints = np.empty((len(estimates), SIDE, SIDE, 3), np.float32)
    for arrays in zip(estimates, cells, tints, strict=True):
        learned.prepare(*arrays)
    # The scale does not change the result, but it keeps the values within the network near 1.
    corrections = model({"cells": 16 * batch_of(cells), "tint": batch_of(tints)}) / 16
    miss = corrections - torch.from_numpy(errors)
    return (255 * miss[..., RIM:-RIM, RIM:-RIM]).square().mean((1, 2, 3)) * len(MISSING) / 12


def main() -> None:
    """Train, and write the weights where the demosaicer reads them."""
    arguments = options(__doc__, Path(learned.__file__).with_name(learned.WEIGHTS_FILE), 22000)
    random = np.random.default_rng(arguments.seed)
    estimates, errors = examples(
        random, photographs(validation=False), min(PATCHES, arguments.steps)
    )
    held_back = [
        examples(np.random.default_rng(0), photographs(validation=True), 160, varied)
        for varied in (False, True)
    ]

    def loss(model: Model) -> torch.Tensor:
        batch = random.integers(len(errors), size=BATCH)
        # Scores are means of logarithms, so easy patches count nearly as much as hard ones.
        return ((squared_errors(model, estimates[batch], errors[batch]) + 1) ** 0.15).mean()

    def validate(model: Model) -> str:
        plain, varied = (
            10 * (255**2 / (squared_errors(model, *patches) + 0.1)).log10().mean()
            for patches in held_back
        )
        return f"{plain:.2f} dB on plain patches, {varied:.2f} dB on varied ones"

    model = Model(LAYERS, {"cells": 12, "tint": 3}, {"cells": COLORS}, ("first_gate", "last_gate"))
    fit(model, loss, validate, arguments)


if __name__ == "__main__":
    main()
