"""Full-colour pictures to train networks on. None comes from a scoring set."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from bench.data import DATA
from isp.errors import InputError


def shrunk(picture: np.ndarray, factor: float) -> np.ndarray:
    """Scale a float RGB picture down, which wipes out the traces of its own demosaicing."""
    size = int(picture.shape[1] / factor), int(picture.shape[0] / factor)
    planes = [
        Image.fromarray(np.ascontiguousarray(picture[..., color], np.float32)).resize(
            size, Image.Resampling.LANCZOS
        )
        for color in range(3)
    ]
    return np.clip(np.stack([np.asarray(plane) for plane in planes], axis=-1), 0, 1)


def photographs(validation: bool) -> list[np.ndarray]:
    """Return the photographs to train on as floats, or the eighth of them that is held back."""
    folder = DATA / "training"
    paths = sorted(folder.glob("*"))
    if len(paths) < 8:
        raise InputError(f"{folder}: training needs at least 8 photographs; set CAMTWIN_DATA")
    return [
        np.asarray(Image.open(path).convert("RGB"), np.float32) / 255
        for index, path in enumerate(paths)
        if (index % 8 == 3) == validation
    ]


def random_square(
    random: np.random.Generator, picture: np.ndarray, size: int, factor: float
) -> np.ndarray:
    """Cut out a square, shrink it by a factor to `size`, and turn or mirror it."""
    side = min(int(size * factor) + 2, *picture.shape[:2])
    top, left = (random.integers(length - side + 1) for length in picture.shape[:2])
    square = picture[top : top + side, left : left + side]
    if factor > 1:
        square = shrunk(square, min(factor, side / (size + 1)))
    return np.rot90(square[:size, :size], int(random.integers(4)))[:: random.choice([-1, 1])]


def dead_leaves(random: np.random.Generator, sources: list[np.ndarray], size: int) -> np.ndarray:
    """Pile up discs, bars and gratings, filled with photographs' colours and textures."""
    fine = 3 * size
    canvas = Image.new("I", (fine, fine))
    pen = ImageDraw.Draw(canvas)
    count = 1500
    for leaf in range(count):
        x, y = random.uniform(0, fine, 2)
        radius = min(12 / random.uniform(1e-3, 1) ** 0.6, fine / 4) * (3 if leaf < 150 else 1)
        angle = random.uniform(0, np.pi)
        if random.random() < 0.4:
            angle = random.integers(2) * np.pi / 2 + random.normal(0, 0.06)
        dx, dy = np.cos(angle), np.sin(angle)
        kind = random.random()
        if kind < 0.5:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), fill=leaf)
            continue
        pitch = random.uniform(6.5, 18)
        lines = random.integers(4, 14) if kind > 0.95 else 1
        width = pitch / 2 if lines > 1 else random.choice([random.uniform(2, 8), radius])
        for line in range(lines):
            u, v = x - dy * pitch * line, y + dx * pitch * line
            ends = (
                u - 2 * radius * dx,
                v - 2 * radius * dy,
                u + 2 * radius * dx,
                v + 2 * radius * dy,
            )
            pen.line(ends, fill=leaf, width=int(width))
    leaves = np.asarray(canvas)
    source = sources[random.integers(len(sources))].reshape(-1, 3)
    colors = source[random.integers(len(source), size=count)]
    grays = colors.mean(axis=1, keepdims=True)
    colors = grays + (colors - grays) * random.uniform(0.3, 1.8)
    texture = sources[random.integers(len(sources))][..., 1]
    texture = texture - ndimage.gaussian_filter(texture, 6)
    rows, columns = np.indices(leaves.shape)
    shifts, depths = random.integers(512, size=(2, count)), random.uniform(0, 1, count) ** 2
    height, width = texture.shape
    relief = texture[(rows + shifts[0, leaves]) % height, (columns + shifts[1, leaves]) % width]
    picture = colors[leaves] * (1 + 2 * depths[leaves] * relief)[..., None]
    blur = random.uniform(0, 1.5)
    return shrunk(ndimage.gaussian_filter(picture, (blur, blur, 0)), 3)


def vivid(random: np.random.Generator, picture: np.ndarray) -> np.ndarray:
    """Turn the hues and raise the saturation in linear light, as a strong colour matrix does."""
    linear = picture[..., random.permutation(3)] ** 2.2
    gray = linear.mean(axis=2, keepdims=True)
    linear = (gray + (linear - gray) * random.uniform(1, 2.2)) * random.uniform(0.7, 1.3, 3)
    return ((np.clip(linear, 0, 1) + 0.002) ** (1 / 2.2) - 0.002 ** (1 / 2.2)).astype(np.float32)
