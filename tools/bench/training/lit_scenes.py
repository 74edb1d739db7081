"""Photographs as measured cameras would see them under known light, to tune white balance on."""

import json
from collections.abc import Iterator

import numpy as np
from PIL import Image
from scipy import ndimage

from bench.data import DATA
from isp import RawFrame
from isp.color import srgb_decode
from scenes.spectra import WAVELENGTHS_NM, illuminant_watts, table

_LAMPS = ("A", "halogen", "FL2", "FL3", "FL4", "FL7", "FL10", "FL11", "LED-B1", "LED-B3", "LED-B5")
_SIDE = 64


def sensitivities() -> list[np.ndarray]:
    """Return each measured camera's (3, wavelengths) response to energy."""
    curves = []
    for file in sorted(DATA.glob("sensitivities/*.json")):
        rows = json.loads(file.read_text())["spectral_data"]["data"]["main"]
        measured = np.array([[float(nm), *values] for nm, values in rows.items()]).T
        curves.append(np.array([np.interp(WAVELENGTHS_NM, measured[0], c) for c in measured[1:]]))
    return curves


def photographs() -> list[np.ndarray]:
    """Return the colour photographs of the training set, small and in linear sRGB."""
    pictures = []
    for file in sorted(DATA.glob("training/*")):
        with Image.open(file) as opened:
            picture = opened.convert("RGB")
        picture = np.asarray(picture.reduce(max(min(picture.size) // 190, 1))) / np.float32(255)
        if np.ptp(picture, axis=2).mean() > 0.01:
            pictures.append(srgb_decode(picture))
    return pictures


def lit_scenes(
    seed: int,
    count: int,
    pictures: list[np.ndarray],
    cameras: list[np.ndarray],
    variety: float = 0.07,
) -> Iterator[tuple[RawFrame, np.ndarray]]:
    """Yield frames without a calibration, each with the colour of its main light.

    `variety` is the spread of a further gain for each colour; 0 keeps the cameras as they are.
    """
    random = np.random.default_rng(seed)
    for _ in range(count):
        # Lenses, infrared filters and older or smaller sensors differ from those measured.
        camera = cameras[random.integers(len(cameras))] * np.exp(random.normal(0, variety, (3, 1)))
        view = _collage(random, pictures)
        blown = view.max(axis=2) > 0.97
        # A finished photograph has more colour than its scene, and its highlights are pressed down.
        gray = view.mean(axis=2, keepdims=True)
        view = gray + (view - gray) * random.uniform(0.6, 1)
        view = view / (1 - random.uniform(0, 0.8) * view.max(axis=2, keepdims=True)) + 0.002
        outdoors = random.random() < 0.5
        main = _light(random, outdoors)
        levels, white = _seen(view, camera, main)
        if random.random() < 0.6:
            # Shade, a window or another lamp lights a part of most real scenes.
            field = ndimage.gaussian_filter(random.normal(size=(_SIDE, _SIDE)), 7)
            edge = np.quantile(field, random.uniform(0.65, 0.97))
            share = np.clip((field - edge) / field.std() * 3, 0, 1)[..., None]
            other = _seen(view, camera, _light(random, outdoors or random.random() < 0.6))[0]
            levels = levels * (1 - share) + other * share * 2 ** random.uniform(-1.5, 2)
        levels /= np.quantile(levels.max(axis=2), 0.99) * random.uniform(1, 2.5)
        # What the photograph clipped is pure white, which would give the light away.
        levels[blown] = 1
        levels += random.normal(size=levels.shape) * np.sqrt(2e-6 * levels.clip(0) + 1e-8)
        yield RawFrame(levels.clip(0, 1).astype(np.float32), "rgb"), white


def _collage(random: np.random.Generator, pictures: list[np.ndarray]) -> np.ndarray:
    """Join one to four photographs: an everyday scene has more in it than a composed picture."""
    count = random.integers(1, 5)
    views = np.array(
        [_view(random, pictures[at]) for at in random.integers(len(pictures), size=count)]
    )
    places = np.indices((_SIDE, _SIDE))
    distances = np.square(places - random.uniform(0, _SIDE, (count, 2, 1, 1))).sum(axis=1)
    return views[distances.argmin(axis=0), *places]


def _view(random: np.random.Generator, picture: np.ndarray) -> np.ndarray:
    """Return a random part of a picture, half its sides or more, at 64 × 64."""
    rows, columns = (int(length * random.uniform(0.5, 1)) for length in picture.shape[:2])
    top = random.integers(picture.shape[0] - rows + 1)
    left = random.integers(picture.shape[1] - columns + 1)
    planes = np.moveaxis(picture[top : top + rows, left : left + columns], 2, 0)
    small = [
        Image.fromarray(plane).resize((_SIDE, _SIDE), Image.Resampling.BOX) for plane in planes
    ]
    return np.dstack([np.asarray(plane) for plane in small])


def _light(random: np.random.Generator, outdoors: bool) -> np.ndarray:
    if outdoors:
        return illuminant_watts(round(1e6 / np.clip(random.normal(175, 25), 100, 260), -2))
    # Walls and daylight mix into a room's light.
    daylight = random.random() ** 3
    lamp = illuminant_watts(str(random.choice(_LAMPS)))
    walls = np.exp(random.uniform(0, 0.15) * (WAVELENGTHS_NM - 550) / 100)
    return (lamp * (1 - daylight) + illuminant_watts("D65") * daylight) * walls


def _seen(view: np.ndarray, camera: np.ndarray, watts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    matrix = (table("srgb_basis") * watts) @ camera.T
    white = matrix.sum(axis=0)
    return view @ matrix / white[1], white / white[1]
