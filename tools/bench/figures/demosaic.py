"""One detail as each demosaicer renders it."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import isp
from bench.suites.demosaic import sense
from bench.training.pictures import shrunk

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
    """Draw the sheet."""
    isp.io.write_picture(docs / "images" / "demosaic.png", _sheet())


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
