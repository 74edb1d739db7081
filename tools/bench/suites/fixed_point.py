"""What the 16-bit datapath of `realtime` costs in quality, against the same stages in float."""

from collections.abc import Iterator

import numpy as np
from skimage.metrics import peak_signal_noise_ratio

import isp
from bench.data import DATA
from bench.frames import captured
from bench.timing import Figure


def _both_ways(pipeline: isp.Pipeline, frame: isp.RawFrame) -> tuple[np.ndarray, np.ndarray]:
    exact = np.rint(255 * pipeline.process(frame, dtype="float32").image).astype(np.uint8)
    return pipeline.process(frame).image, exact


def run() -> Iterator[Figure]:
    """Score the Kodak pictures without the tone curve, and compare the real files as they are."""
    realtime = isp.Pipeline.preset("realtime")
    plain = realtime.updated({"tone.enabled": False})
    pictures = [isp.io.read_picture(path) for path in sorted((DATA / "kodak").iterdir())]
    for electrons in (None, 4000, 200):
        scores = [
            [peak_signal_noise_ratio(truth, image) for image in _both_ways(plain, frame)]
            for truth, frame in ((picture, captured(picture, electrons)) for picture in pictures)
        ]
        fixed, exact = np.mean(scores, axis=0)
        light = f"{electrons} electrons at white" if electrons else "without noise"
        yield Figure(f"Kodak, {light}: PSNR in float", exact, "dB")
        yield Figure(f"Kodak, {light}: lost in fixed point", exact - fixed, "dB", at_most=0.02)
    for path in sorted((DATA / "raw").iterdir()):
        fixed, exact = _both_ways(realtime, isp.read_raw(path))
        near = 100 * np.mean(np.abs(fixed.astype(np.int16) - exact) <= 1)
        yield Figure(f"{path.name}: values within 1 of float", near, "%")
