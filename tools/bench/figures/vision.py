"""docs/reference/operations.md: a table and a contact sheet for each group of operations."""

import json
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

from isp import vision
from isp.io import write_picture
from isp.settings.specs import parse_spec

TILE = 256
CAPTION = 22
COLUMNS = 4

# Each group in the order of the page: its usual input, then its examples. An example may name
# another input before a `|`. An operation that no example ends in is shown with its defaults.
GROUPS: dict[str, tuple[str, list[str]]] = {
    "Point": ("astronaut", [
        "subtract:other=blurred", "average:other=coffee", "bit_plane:bit=6", "dull|stretch",
        "dull|normalize", "clip:low=0.3,high=0.7",
    ]),
    "Histogram": ("dull", ["match_histogram", "match_histogram:reference=cat"]),
    "Illumination": ("page", []),
    "Linear smoothing": ("astronaut", [
        "convolve:kernel=[[1,1,1,1,1,1,1,1,1]],normalize=true", "box:size=7", "gaussian:sigma=5",
        "gaussian_given_node:sigma=5", "gaussian_hermite:sigma=5",
    ]),
    "Non-linear smoothing": ("specks", [
        "astronaut|local_range", "noisy|inverse_gradient:iterations=8",
        "noisy|rotating_mask:iterations=2", "noisy|thresholded_average:size=5",
    ]),
    "Diffusion": ("noisy", ["blurred|directional_deblur:iterations=16"]),
    "Sharpening": ("blurred", ["laplacian_sharpen:amount=3", "unsharp_mask:amount=2"]),
    "Frequency": ("camera", [
        "lowpass", "lowpass:shape=ideal", "stripes|spectrum", "stripes|notch",
    ]),
    "Wavelets and pyramids": ("camera", ["noisy|wavelet_denoise", "noisy|wavelet_packets"]),
    "Restoration": ("camera", [
        "defocus_blur estimate_psf", "shaken|inverse_filter:length=15,angle=30",
        "shaken|pseudo_inverse:length=15,angle=30", "shaken|wiener:length=15,angle=30",
        "shaken|constrained_least_squares:length=15,angle=30", "blurred|wiener",
    ]),
    "Edges": ("astronaut", []),
    "Lines": ("brick", ["coins|hough_circles", "coins|thin_edges", "hough_lines:count=30"]),
    "Thresholds": ("camera", [
        "page|threshold_local", "noisy|otsu", "noisy|threshold_hierarchical",
    ]),
    "Edge-based segmentation": ("coins", [
        "coffee|link_a_star:start=[60,45],end=[60,205]", "camera|link_dynamic",
        "snake:points=[[72,168],[72,224],[130,224],[130,168]]", "noisy|level_set",
    ]),
    "Region-based segmentation": ("coffee", [
        "region_grow:seeds=[[85,125],[30,125],[190,60]],tolerance=0.12",
        "coins|match_template:box=[84,72,128,116],count=20",
    ]),
    "Morphology": ("horse", [
        "erode:size=11,shape=disk", "dilate:size=11,shape=disk", "opening:size=15,shape=disk",
        "closing:size=15,shape=disk", "hit_or_miss:pattern=[[-1],[1],[1]]", "shrink:iterations=12",
        "skeleton prune:length=25", "thicken:iterations=8",
    ]),
    "Description": ("coin_mask", [
        "distance", "distance:metric=chessboard", "cat|normalized_cut:regions=12 region_graph",
    ]),
}  # fmt: skip

_INTRODUCTION = """\
# Operations

Every operation of `isp.vision`, with its parameters and their defaults. See
[how to run them](../how-to/vision.md). `camtwin list operations NAME` adds each parameter's
range and meaning. A parameter marked *array* takes an array, nested lists or a file.
"""


def _square(image: np.ndarray) -> np.ndarray:
    side = min(image.shape[:2])
    top, left = ((length - side) // 2 for length in image.shape[:2])
    part = Image.fromarray(image[top : top + side, left : left + side])
    return np.array(part.resize((TILE, TILE), Image.Resampling.LANCZOS))


def _noisy(image: np.ndarray, deviation: float) -> np.ndarray:
    noise = np.random.default_rng(0).normal(0, deviation, image.shape)
    return np.clip(image + noise, 0, 255).round().astype(np.uint8)


@cache
def picture(name: str) -> np.ndarray:
    """Return an input by name; all come from scikit-image's photographs."""
    rows, columns = np.indices((TILE, TILE))
    recipes: dict[str, Callable[[], np.ndarray]] = {
        "cat": lambda: _square(data.chelsea()),
        "page": lambda: _square(data.page()[:, :191]),
        "horse": lambda: _square(np.pad(~data.horse(), [(40, 40), (4, 4)]) * np.uint8(255)) > 127,
        "dull": lambda: (picture("coffee") * 0.4 + 30).astype(np.uint8),
        "noisy": lambda: _noisy(picture("camera"), 18),
        "blurred": lambda: vision.gaussian(picture("astronaut"), sigma=1.5),
        "shaken": lambda: _noisy(vision.motion_blur(picture("camera"), length=15, angle=30), 1),
        "stripes": lambda: _noisy(
            0.7 * picture("camera") + 38 + 35 * np.sin(rows / 2 + columns), 0
        ),
        "specks": lambda: np.where(
            np.random.default_rng(0).random((TILE, TILE)) < 0.05, np.uint8(255), picture("camera")
        ),
        "coin_mask": lambda: vision.opening(
            vision.closing(vision.threshold_local(picture("coins"), size=71, offset=-0.02)), size=9
        ),
    }
    return recipes[name]() if name in recipes else _square(getattr(data, name)())


def _examples(group: str, names: list[str]) -> list[tuple[str, str]]:
    """Return (input, operations) for every tile, with each input before its first use."""
    usual, listed = GROUPS[group]
    examples = [(line.rpartition("|")[0] or usual, line.rpartition("|")[2]) for line in listed]
    shown = {parse_spec(specs.split()[-1])[0] for _, specs in examples}
    examples += [(usual, name) for name in names if name not in shown]
    examples.sort(key=lambda example: names.index(parse_spec(example[1].split()[-1])[0]))
    tiles = []
    for source in dict.fromkeys([usual, *(source for source, _ in examples)]):
        tiles += [(source, ""), *(example for example in examples if example[0] == source)]
    return tiles


def _tile(source: str, specs: str) -> Image.Image:
    operations = [parse_spec(spec) for spec in specs.split()]
    for _, settings in operations:
        for key in settings.keys() & {"other", "reference"}:
            settings[key] = picture(settings[key])
    shown = Image.fromarray(vision.run_operations(picture(source), operations).picture())
    scale = TILE / max(shown.size)
    method = Image.Resampling.NEAREST if scale >= 1 else Image.Resampling.LANCZOS
    tile = Image.new("RGB", (TILE, TILE + CAPTION), "white")
    tile.paste(shown.resize((round(shown.width * scale), round(shown.height * scale)), method))
    font = ImageFont.load_default(13)
    caption = specs or f"input: {source.replace('_', ' ')}"
    if font.getlength(caption) > TILE - 4:
        caption = " ".join(name for name, _ in operations)
    ImageDraw.Draw(tile).text((2, TILE + 3), caption, "black" if specs else "#0050b0", font)
    return tile


def _sheet(tiles: list[Image.Image]) -> np.ndarray:
    columns = min(len(tiles), COLUMNS + (-len(tiles) % (COLUMNS + 1) < -len(tiles) % COLUMNS))
    size = columns * (TILE + 8) - 8, -(-len(tiles) // columns) * (TILE + CAPTION + 2)
    sheet = Image.new("RGB", size, "white")
    for index, tile in enumerate(tiles):
        sheet.paste(tile, (index % columns * (TILE + 8), index // columns * (TILE + CAPTION + 2)))
    return np.array(sheet)


def _parameter(key: str, schema: dict[str, Any]) -> str:
    if schema.get("format") == "path":
        return f"`{key}` (*array*{'' if 'default' in schema else ', required'})"
    if schema["default"] is None:
        return f"`{key}`"
    default = json.dumps(schema["default"], separators=(",", ":")).strip('"')
    others = [str(choice) for choice in schema.get("enum", ()) if choice != schema["default"]]
    default = re.sub(r"\.0\b", "", default)
    return f"`{key}={default}`" + (f" (or {', '.join(others)})" if others else "")


def grouped() -> dict[str, list[dict[str, Any]]]:
    """Return the built-in operations' descriptions by group, in the order of their source."""
    groups: dict[str, list[tuple[Any, dict[str, Any]]]] = {group: [] for group in GROUPS}
    for entry in vision.OPERATIONS.describe():
        function: Any = vision.OPERATIONS.get(entry["name"])
        if hasattr(function, "group"):
            place = function.__module__, function.__wrapped__.__code__.co_firstlineno
            groups[function.group].append((place, entry))
    return {group: [entry for _, entry in sorted(entries)] for group, entries in groups.items()}


def _image_name(group: str) -> str:
    return f"images/operations-{re.sub('[^a-z]+', '-', group.lower())}.jpg"


def page() -> str:
    """Return the text of docs/reference/operations.md."""
    lines = [_INTRODUCTION]
    for group, entries in grouped().items():
        lines += [f"## {group}\n", "| Operation | What it does | Parameters |", "|---|---|---|"]
        for entry in entries:
            parameters = ", ".join(_parameter(*item) for item in entry["parameters"].items())
            lines.append(f"| `{entry['name']}` | {entry['summary']} | {parameters} |")
        lines.append(f"\n![{group}](../{_image_name(group)})\n")
    return "\n".join(lines)


def draw(docs: Path) -> None:
    """Draw the contact sheets."""
    for group, entries in grouped().items():
        examples = _examples(group, [entry["name"] for entry in entries])
        sheet = _sheet([_tile(*example) for example in examples])
        for quality in (85, 75, 65, 55, 45):
            write_picture(docs / _image_name(group), sheet, quality=quality)
            if (docs / _image_name(group)).stat().st_size < 290_000:
                break
