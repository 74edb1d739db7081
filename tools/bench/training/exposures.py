"""Mosaics to train denoisers on: photographs through the simulator, then any sensor's noise."""

from typing import NamedTuple

import numpy as np
from scipy import special

import scenes
from bench.training.pictures import random_square, vivid
from isp.cfa import Cfa
from sensor_sim import Camera, SimulatedCamera

_PITCH_UM = 4.0
_RGGB = Cfa.parse("rggb")


class Example(NamedTuple):
    """An RGGB mosaic in electrons, and the noise profile that the denoiser is told."""

    clean: np.ndarray
    mean: np.ndarray
    """What many such exposures average to: more than `clean`, if they are clipped at black."""
    noisy: np.ndarray
    shot: float
    read: float


def through_camera(random: np.random.Generator, photo: np.ndarray) -> np.ndarray:
    """Return a photograph as some lens and filters see it under some light, without noise."""
    if random.random() < 0.25:
        photo = vivid(random, photo)
    # The photographs have detail as fine as their pixels, which few cameras' frames have.
    zoom = 0.75 * 2.6 ** random.random()
    if zoom > 1:
        photo = random_square(random, photo, int(min(photo.shape[:2]) / zoom**0.5) - 2, 1)
    rows, columns = (2 * int(length * zoom / 2) for length in photo.shape[:2])
    camera = Camera.load("ideal").updated(
        {
            "sensor.rows": rows,
            "sensor.columns": columns,
            "sensor.pixel_pitch_um": _PITCH_UM,
            "sensor.photosite_um": _PITCH_UM,
            "sensor.crosstalk": random.uniform(0, 0.03),
            "lens.diffraction": True,
            "lens.f_number": random.uniform(1.4, 16),
            "lens.lateral_color": random.normal(0, 0.0005),
            "color.filters": str(random.choice(["dyes", "nikon_d5100"])),
        }
    )
    kelvin = 1e6 / random.uniform(120, 380)
    # A photograph's tone curve has taken contrast from its scene, or added some.
    scene = scenes.from_picture(photo ** random.uniform(1.8, 2.6), illuminant=kelvin)
    device = SimulatedCamera(camera, scene)
    device.shoot()
    truth = device.truth()
    return np.maximum(truth.camera_image / np.float32(truth.white_level), 0)


def expose(random: np.random.Generator, picture: np.ndarray, size: int) -> Example:
    """Take a square of a picture in any light from starlight to noon, with any sensor."""
    white = 10 ** random.triangular(0.7, 1.8, 5)
    square = random_square(random, picture, size, 1) * (white * np.exp(random.normal(0, 0.2, 3)))
    clean = _RGGB.sample(square)
    sigma = 10 ** random.triangular(-0.25, 0.3, 1.3)
    noise = random.standard_normal(clean.shape, np.float32)
    if random.random() < 0.3:
        # A few pixels of a CMOS sensor are much noisier than the rest.
        noise *= np.where(random.random(clean.shape) < random.uniform(0, 0.02), 3, 1)
    if random.random() < 0.3:
        noise += random.normal(
            0, random.uniform(0, 0.15), [(size, 1), (1, size)][random.integers(2)]
        )
    shot = float(random.random() < 0.96)
    noisy = (random.poisson(clean) if shot else clean) + sigma * noise
    step = sigma * random.uniform(0.05, 1.3) ** 2
    noisy = np.rint(noisy / step) * step
    mean = clean
    if random.random() < 0.35:
        mean, noisy = clean + _lift(clean, shot, sigma, step), np.maximum(noisy, 0)
    if random.random() < 0.15:
        ceiling = white * random.uniform(0.4, 1)
        clean, mean, noisy = (np.minimum(image, ceiling) for image in (clean, mean, noisy))
    # A profile is never exact, and its read noise is the harder part to estimate.
    errors = np.exp(random.normal(0, (0.12, 0.35)))
    return Example(clean, mean, noisy, shot * errors[0], (sigma**2 + step**2 / 12) * errors[1])


def _lift(clean: np.ndarray, shot: float, sigma: float, step: float) -> np.ndarray:
    """Return what clipping at black adds to the mean of counts that are rounded to `step`."""
    levels = np.linspace(1e-3, (4 * sigma + 8) ** 0.5, 24) ** 2
    electrons = np.arange(int(4 * sigma) + 2) if shot else levels
    density = np.exp(-0.5 * (electrons / sigma) ** 2) / (2 * np.pi) ** 0.5
    lifts = (sigma - step**2 / (24 * sigma)) * density - electrons * special.ndtr(
        -electrons / sigma
    )
    if shot:
        chances = (
            np.outer(np.log(levels), electrons) - levels[:, None] - special.gammaln(electrons + 1)
        )
        lifts = np.exp(chances) @ lifts
    return np.interp(clean, levels, lifts, right=0)
