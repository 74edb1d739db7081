"""Train the network of the `learned` denoiser: `python -m bench.training.denoise`."""

from pathlib import Path

import numpy as np
import torch

from bench.training.exposures import Example, expose, through_camera
from bench.training.fitting import Model, batch_of, fit, options, residual_block
from bench.training.pictures import dead_leaves, photographs
from isp.engine.networks.layers import Layer
from isp.stages import _learned_denoise as denoiser
from isp.stages._learned_denoise import CHANNELS, COLORS, SCALES

# Contrast far above the noise tells no more than that there is an edge.
_LIMIT = 8.0
LAYERS = (
    Layer("fine_in", "fine", 16, low=-_LIMIT, high=_LIMIT),
    *residual_block("fine_early", "fine_in", 16),
    Layer("medium_in", "medium", 48, low=-_LIMIT, high=_LIMIT),
    Layer("medium_down", "fine_early", 48, "down", plus="medium_in"),
    *residual_block("medium_early", "medium_down", 48),
    Layer("coarse_in", "coarse", 48, low=-_LIMIT, high=_LIMIT),
    Layer("coarse_down", "medium_early", 48, "down", plus="coarse_in"),
    *residual_block("coarse_early", "coarse_down", 48),
    *residual_block("coarse_late", "coarse_early", 48),
    Layer("medium_up", "coarse_late", 48, "up", plus="medium_early"),
    *residual_block("medium_late", "medium_up", 48),
    Layer("fine_up", "medium_late", 16, "up", plus="fine_early"),
    *residual_block("fine_late", "fine_up", 16, widening=2),
    Layer("correction", "fine_late", 8),
)
# Patches are measured in cells. Their rims are not scored.
SIDE, BATCH, RIM = 48, 6, 2
_SHOTS_A_PHOTOGRAPH = 3


def _inputs(mosaic: np.ndarray, example: Example) -> list[np.ndarray]:
    """Return the network's inputs, as the pipeline makes them."""
    sides = (len(mosaic) // 2 // scale for scale in SCALES.values())
    images = [np.empty((side, side, CHANNELS), np.float32) for side in sides]
    noise = denoiser.noise_numbers(example.shot, example.read)
    denoiser.prepare(*noise, mosaic[None].astype(np.float32), *images)
    return images


def squared_errors(model: Model, examples: list[Example], rim: int = RIM) -> torch.Tensor:
    """Return the squared errors of each example's mean and of its lift, over the noise's."""
    noisy = zip(*(_inputs(example.noisy, example) for example in examples), strict=True)
    inputs = {name: batch_of(images) for name, images in zip(SCALES, noisy, strict=True)}
    clean = batch_of(_sites(example.clean, example) for example in examples)
    mean = batch_of(_sites(example.mean, example) for example in examples)
    wanted = torch.cat([mean - 2 * inputs["fine"][:, :4], clean - mean], 1)
    miss = (model(inputs) - wanted)[..., rim:-rim, rim:-rim]
    return miss.square().mean((2, 3)).unflatten(1, (2, 4)).mean(2).T


def _sites(mosaic: np.ndarray, example: Example) -> np.ndarray:
    return 2 * _inputs(mosaic, example)[0][..., :4]


def main() -> None:
    """Train, and write the weights where the denoiser reads them."""
    arguments = options(__doc__, Path(denoiser.__file__).with_name(denoiser.WEIGHTS_FILE), 22000)
    random, fixed = np.random.default_rng(arguments.seed), np.random.default_rng(0)
    photos = photographs(validation=False)
    photos += [dead_leaves(random, photos, 300) for _ in range(5)]
    pictures = [through_camera(random, photo) for photo in photos * _SHOTS_A_PHOTOGRAPH]
    unseen = [through_camera(fixed, photo) for photo in photographs(validation=True)]
    held_back = [expose(fixed, picture, 160) for picture in unseen * 10]

    def loss(model: Model) -> torch.Tensor:
        chosen = random.integers(len(pictures), size=BATCH)
        errors, lift_errors = squared_errors(
            model, [expose(random, pictures[n], 2 * SIDE) for n in chosen]
        )
        # The root lets dark, smooth patches count, although their errors are far smaller.
        return (errors + 0.3 * lift_errors + 0.01).sqrt().mean()

    def validate(model: Model) -> str:
        gains = -10 * (squared_errors(model, held_back, 12)[0] + 0.01).log10()
        return f"{gains.mean():.3f} dB gained, at least {gains.min():.2f}"

    biased = [layer.name for layer in LAYERS if layer.low == 0]
    model = Model(LAYERS, dict.fromkeys(SCALES, CHANNELS), dict.fromkeys(SCALES, COLORS), biased)
    fit(model, loss, validate, arguments)


if __name__ == "__main__":
    main()
