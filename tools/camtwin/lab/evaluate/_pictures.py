"""Comparing a result with its truth, and showing both."""

import base64
import io
from collections.abc import Iterable

import numpy as np
from PIL import Image

from camtwin.lab import measure
from camtwin.lab.evaluate._answers import likely_mistakes
from camtwin.lab.evaluate._task import COMPUTE_TIME, Metric, Trial
from isp import Pipeline, RawFrame

CROP = 64
# Scores leave out the rim, where methods differ only in how they pad.
BORDER = 10
# An exact copy has an infinite PSNR, which no mean could hold.
HIGHEST_DB = 100.0
_THUMBNAIL = (384, 384)

PSNR = Metric("psnr", "PSNR", "dB", higher_is_better=True)
CPSNR = Metric("cpsnr", "CPSNR", "dB", higher_is_better=True)
SSIM = Metric("ssim", "SSIM", higher_is_better=True, digits=3, highest=1)
DELTA_E = Metric("delta_e", "ΔE2000")
ZIPPER = Metric("zipper", "Zipper", "%", digits=1, scale=100, highest=1)
FALSE_COLOR = Metric("false_color", "False colour", "%", digits=1, scale=100, highest=1)


def compared(
    image: np.ndarray,
    truth: np.ndarray,
    metrics: Iterable[Metric],
    seconds: float,
    notes: tuple[str, ...],
) -> Trial:
    """Score an sRGB result, which is clipped as a picture file would clip it."""
    image, truth = np.clip(image, 0, 1), np.clip(truth, 0, 1)
    scores = {
        metric.key: min(getattr(measure, metric.key)(image, truth, border=BORDER), HIGHEST_DB)
        for metric in metrics
    }
    scores |= time_score(seconds, truth)
    notes += likely_mistakes(image, truth)
    return Trial(scores, lambda: (image, truth), worst_spot(image, truth), notes)


def time_score(seconds: float, image: np.ndarray) -> dict[str, float]:
    """Return the record's entry for the time that a picture took."""
    return {COMPUTE_TIME.key: seconds * 1e6 / (image.shape[0] * image.shape[1])}


def worst_spot(image: np.ndarray, truth: np.ndarray) -> tuple[int, int]:
    """Return the middle of the cell, on a coarse grid, that holds the most error."""
    cell = CROP // 2
    rows, columns = (max(count // cell, 1) for count in truth.shape[:2])
    error = np.square(image - truth).sum(axis=2)[: rows * cell, : columns * cell]
    cells = error.reshape(rows, -1, columns, error.shape[1] // columns).sum(axis=(1, 3))
    row, column = divmod(int(cells.argmax()), columns)
    return row * cell + cell // 2, column * cell + cell // 2


def plainly_developed(frame: RawFrame) -> np.ndarray:
    """Develop a frame with no look that would hide what the firmware did."""
    stages = ["levels", "defects", "shading", "white_balance", "demosaic", "color_matrix"]
    pipeline = Pipeline([*stages, "exposure", "gamma"]).updated({"exposure.auto_stops": 0})
    return pipeline.process(frame, dtype="float32").image


def data_address(image: np.ndarray, spot: tuple[int, int] | None) -> str:
    """Encode a crop around a spot without loss, or else the whole picture as a small JPEG."""
    if spot is not None:
        top, left = (
            max(min(middle - CROP // 2, count - BORDER - CROP), min(BORDER, count - CROP), 0)
            for middle, count in zip(spot, image.shape, strict=False)
        )
        image = image[top : top + CROP, left : left + CROP]
    picture = Image.fromarray(np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8))
    picture.thumbnail(_THUMBNAIL, Image.Resampling.LANCZOS)
    kind, buffer = "jpeg" if spot is None else "png", io.BytesIO()
    picture.save(buffer, kind, quality=85, subsampling=0)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
