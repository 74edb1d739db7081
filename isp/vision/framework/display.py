"""Making masks, labels, responses and features visible."""

from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from isp.color import srgb_encode, unit_float
from isp.vision.framework.arrays import gray_of, like
from isp.vision.measure.properties import numbered

_INK = (255, 48, 48)
_LINK_INK = (255, 255, 255)
# The few strongest responses may clip, so that they do not leave all others black.
_WHITE_PERCENTILE = 99.5


def visible(data: np.ndarray, scale: str) -> np.ndarray:
    """Return any operation's array as uint8."""
    if data.dtype == np.uint8:
        return data
    if data.dtype.kind == "i" and data.ndim == 2:
        return _label_colors(data)
    values = unit_float(data)
    if scale == "light" and data.dtype.kind == "f":
        values = srgb_encode(values.clip(0, 1))
    elif scale != "unit" and data.dtype.kind == "f":
        sizes = np.abs(values)
        # The floor keeps rounding errors in a flat picture from being stretched into a pattern.
        white = max(np.percentile(sizes, _WHITE_PERCENTILE), sizes.max() / 8, 1e-4)
        values = values / white if scale == "magnitude" else 0.5 + values / (2 * white)
    return like(values, np.dtype(np.uint8))


def _label_colors(labels: np.ndarray) -> np.ndarray:
    """Give labels that are near in number colours that are far apart, and label 0 black."""
    names, index = numbered(labels)
    names = np.append(0, names)
    # Irrational steps never repeat, and spread any run of labels evenly.
    hue, saturation, value = (names[:, None] * [0.618034, 0.754878, 0.569840] % 1).T
    ramp = np.clip(np.abs((hue[:, None] * 6 + [0, 4, 2]) % 6 - 3) - 1, 0, 1)
    colors = (1 - 0.35 * value[:, None]) * (1 - (0.4 + 0.4 * saturation[:, None]) * (1 - ramp))
    return like(colors * (names > 0)[:, None], np.dtype(np.uint8))[index]


def drawn(picture: np.ndarray, features: dict[str, list[dict[str, Any]]]) -> np.ndarray:
    """Return an RGB copy of a picture with features drawn on it."""
    if "regions" not in features and "chains" not in features:
        # Ink stands out on a dimmed grey picture whatever colours the picture had.
        picture = like(0.75 * gray_of(picture), picture.dtype)
    canvas = Image.fromarray(picture).convert("RGB")
    pen = ImageDraw.Draw(canvas)
    width = max(1, round(max(canvas.size) / 400))

    def ring(item: dict[str, Any], radius: float, ink: tuple[int, int, int]) -> None:
        pen.circle((item["column"], item["row"]), radius, outline=ink, width=width)

    def trace(points: list[list[float]], ink: tuple[int, int, int] = _INK) -> None:
        pen.line([(column, row) for row, column in points], ink, width)

    for line in features.get("lines", ()):
        trace([line["start"], line["end"]])
    for path in features.get("paths", ()):
        trace(path["points"])
    for circle in features.get("circles", ()):
        ring(circle, circle["radius"] + width / 2, _INK)
    for match in features.get("matches", ()):
        top, left, bottom, right = match["box"]
        pen.rectangle((left, top, right - 1, bottom - 1), outline=_INK, width=width)
    for point in features.get("points", ()):
        pen.point((round(point["column"]), round(point["row"])), _INK)
    centers = {item["label"]: [item["row"], item["column"]] for item in features.get("regions", ())}
    for link in features.get("links", ()):
        trace([centers[label] for label in link["labels"]], _LINK_INK)
    for region in features.get("regions", ()):
        if region["area"] > (6 * width) ** 2:
            ring(region, 2 * width, _LINK_INK)
    for chain in features.get("chains", ()):
        trace(_chain_points(chain), _LINK_INK)
    return np.array(canvas)


def _chain_points(chain: dict[str, Any]) -> list[list[float]]:
    angles = np.array([int(code) for code in chain["code"]]) * np.pi / 4
    steps = np.rint(np.stack([-np.sin(angles), np.cos(angles)], axis=1))
    return np.cumsum(np.vstack([chain["start"], steps]), axis=0).tolist()
