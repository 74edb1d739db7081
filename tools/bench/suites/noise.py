"""Noise reduction on simulated high-ISO frames, against LibRaw's best settings for each frame.

Both are scored against the photograph itself, so the stages that give a picture its look are off.
"""

import io
import itertools
from collections.abc import Iterator

import numpy as np
import rawpy
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import isp
from bench.data import DATA
from bench.frames import captured
from bench.peers import COLORIMETRIC
from bench.timing import Figure

NO_LOOK = {f"{stage}.enabled": False for stage in ("local_tone", "tone", "color", "sharpen")}


def scores(image: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """Return PSNR and SSIM inside a border of 10 pixels."""
    pair = truth[10:-10, 10:-10], image[10:-10, 10:-10]
    return peak_signal_noise_ratio(*pair), structural_similarity(*pair, channel_axis=2)


def _libraws_best(frame: isp.RawFrame, truth: np.ndarray) -> np.ndarray:
    dng, results = isp.io.encode_dng(frame), []
    algorithms = (rawpy.DemosaicAlgorithm.AHD, rawpy.DemosaicAlgorithm.DCB)
    for algorithm, wavelet, passes, impulse in itertools.product(
        algorithms, (0, 150, 300, 500, 800, 1300, 2000), (0, 3), (0, 2)
    ):
        with rawpy.imread(io.BytesIO(dng)) as raw:
            image = raw.postprocess(
                **COLORIMETRIC,
                demosaic_algorithm=algorithm,
                noise_thr=wavelet or None,
                median_filter_passes=passes,
                fbdd_noise_reduction=rawpy.FBDDNoiseReductionMode(impulse),
            )
        results.append(scores(image, truth))
    return np.max(results, axis=0)


def run() -> Iterator[Figure]:
    """Score four Kodak pictures at three levels of light."""
    if rawpy.__version__ == "0.28.0":
        raise SystemExit("rawpy 0.28.0 crashes in LibRaw's wavelet denoiser; install '.[bench]'")
    pictures = [isp.io.read_picture(path) for path in sorted((DATA / "kodak").iterdir())[::3]]
    for electrons in (100, 400, 1600):
        pairs = [(captured(picture, electrons), picture) for picture in pictures]
        theirs = np.mean([_libraws_best(*pair) for pair in pairs], axis=0)
        yield Figure(f"{electrons} electrons at white: LibRaw, PSNR", theirs[0], "dB")
        yield Figure(f"{electrons} electrons at white: LibRaw, SSIM", theirs[1], "")
        for preset, lead in (("photo", 0), ("best", 1.5)):
            pipeline = isp.Pipeline.preset(preset).updated(NO_LOOK)
            ours = np.mean(
                [scores(pipeline.process(frame).image, truth) for frame, truth in pairs], axis=0
            )
            name = f"{electrons} electrons at white: {preset}"
            yield Figure(f"{name}, PSNR", ours[0], "dB", at_least=round(theirs[0] + lead, 2))
            yield Figure(f"{name}, SSIM", ours[1], "", at_least=round(theirs[1], 4))
