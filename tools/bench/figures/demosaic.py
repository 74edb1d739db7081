"""docs/demosaic.md: the tables of scores, and one detail as each method renders it."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import isp
from bench.suites.demosaic import PATTERNS, SETS, libraw, mean_cpsnr, pictures, sense
from bench.training.pictures import shrunk
from isp.files import write_file
from isp.stages.demosaic.method import DEMOSAICERS
from isp.stages.demosaic.stage import PRESET_METHODS

_SHOWN = [
    *(
        ("rggb", method)
        for method in ("bilinear", "malvar", "hamilton_adams", "ahd", "residual", "learned")
    ),
    ("xtrans", "kriging"),
    ("xtrans", "directional"),
]
_SIDE, _ZOOM, _CAPTION = 60, 4, 22


def draw(docs: Path) -> None:
    """Rewrite the page's two tables, and its picture."""
    page = docs / "demosaic.md"
    text = page.read_text(encoding="utf-8")
    for name, rows in (("methods", _methods()), ("patterns", _patterns())):
        before, _, after = re.split(
            f"(?s)(?<=<!-- {name} -->\n)(.*?)(?=<!-- end -->)", text, maxsplit=1
        )
        text = before + "".join(f"| {' | '.join(row)} |\n" for row in rows) + after
    write_file(page, text)
    isp.io.write_picture(docs / "images" / "demosaic.png", _sheet())


def _methods() -> Iterator[list[str]]:
    yield ["method", "preset", "Kodak", "McMaster", "how it works"]
    yield ["---", "---", "---:", "---:", "---"]
    entries = DEMOSAICERS.describe()
    scores = [
        [mean_cpsnr(pictures(name), "rggb", entry["name"]) for name in SETS] for entry in entries
    ]
    for pair, entry in sorted(zip(scores, entries, strict=True), key=lambda item: -sum(item[0])):
        presets = [f"`{key}`" for key, method in PRESET_METHODS.items() if method == entry["name"]]
        yield [
            f"`{entry['name']}`",
            ", ".join(presets),
            *(f"{s:.1f}" for s in pair),
            entry["summary"],
        ]


def _patterns() -> Iterator[list[str]]:
    yield ["pattern", "method", "Kodak", "McMaster"]
    yield ["---", "---", "---:", "---:"]
    peer = (f"{mean_cpsnr(pictures(name), 'xtrans', libraw):.1f}" for name in SETS)
    yield ["`xtrans`", "LibRaw (Markesteijn, three passes)", *peer]
    for cfa in PATTERNS:
        for method in ("directional", "kriging"):
            scores = (f"{mean_cpsnr(pictures(name), cfa, method):.1f}" for name in SETS)
            yield [f"`{cfa}`", f"`{method}`", *scores]


def _sheet() -> np.ndarray:
    """Show a photograph's detail above a corner of a zone plate."""
    truth = 255 * shrunk(data.stereo_motorcycle()[0] / 255, 1.6)[96:216, 168:288]
    y, x = np.indices(truth.shape[:2]) - 30
    rings = 128 + 100 * np.cos(0.02 * (x**2 + y**2))
    truth[60:] = np.roll(rings, 30, axis=0)[60:, :, None]
    tiles = [("original", truth)] + [
        (
            method if cfa == "rggb" else f"{method}, {cfa}",
            255 * isp.demosaic(sense(truth, cfa), cfa, method),
        )
        for cfa, method in _SHOWN
    ]
    side = _SIDE * _ZOOM
    sheet = Image.new("RGB", (3 * (side + 4) - 4, 3 * (side + _CAPTION)), "white")
    for index, (label, picture) in enumerate(tiles):
        left, top = index % 3 * (side + 4), index // 3 * (side + _CAPTION)
        detail = np.rint(np.clip(picture[24:84, 30:90], 0, 255)).astype(np.uint8)
        sheet.paste(Image.fromarray(detail.repeat(_ZOOM, 0).repeat(_ZOOM, 1)), (left, top))
        ImageDraw.Draw(sheet).text(
            (left + 2, top + side + 2), label, "black", ImageFont.load_default(14)
        )
    return np.asarray(sheet)
