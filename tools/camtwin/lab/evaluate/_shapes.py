"""Pictures whose boundaries are known exactly: overlapping, shaded, textured shapes."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.draw import polygon2mask
from skimage.morphology import thin

_SHAPE = (240, 360)
_COUNT = 9


def draw_shapes(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a float32 sRGB picture and the mask of the boundaries between its regions.

    As in photographs, some boundaries are faint or differ in hue alone, and textures hold strong
    edges that are no boundaries.
    """
    random = np.random.default_rng(seed)
    labels = np.zeros(_SHAPE, int)
    picture = _surface(random)
    for label in range(1, _COUNT + 1):
        inside = polygon2mask(_SHAPE, _outline(random))
        labels[inside] = label
        picture[inside] = _surface(random)[inside]
    boundaries = np.zeros(_SHAPE, bool)
    boundaries[:-1] |= labels[:-1] != labels[1:]
    boundaries[:, :-1] |= labels[:, :-1] != labels[:, 1:]
    softened = gaussian_filter(picture, (0.7, 0.7, 0))
    return np.clip(softened, 0, 1).astype(np.float32), thin(boundaries)


def _outline(random: np.random.Generator) -> np.ndarray:
    """Return the (row, column) corners of a polygon or of a smooth blob."""
    corners = random.choice([3, 4, 5, 120, 120, 120])
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False) + random.uniform(0, 2 * np.pi)
    waves = (
        random.uniform(0, 0.4 / order) * np.cos(order * angles + random.uniform(0, 2 * np.pi))
        for order in (2, 3, 5)
    )
    radii = random.uniform(0.14, 0.36) * _SHAPE[0] * (1 + sum(waves))
    center = random.uniform(0.1, 0.9, 2) * _SHAPE
    return center + (radii * np.stack([np.sin(angles), np.cos(angles)])).T


def _surface(random: np.random.Generator) -> np.ndarray:
    color = random.uniform(0.25, 0.75) + random.uniform(-0.16, 0.16, 3)
    rows, columns = np.indices(_SHAPE) / _SHAPE[0] - 0.5
    shading = random.uniform(-0.25, 0.25) * rows + random.uniform(-0.25, 0.25) * columns
    texture = gaussian_filter(random.standard_normal(_SHAPE), random.uniform(0.6, 2.5, 2))
    contrast = random.choice([0.01, 0.04, 0.08, 0.16])
    return color * (1 + shading + contrast * texture / texture.std())[..., None]
