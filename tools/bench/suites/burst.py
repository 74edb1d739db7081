"""Merging bursts: simulated ones against their truth, and a real one against held-out frames."""

from collections.abc import Iterator
from unittest import mock

import cv2
import numpy as np
from scipy import ndimage
from skimage import data

import isp
from bench.data import DATA
from bench.frames import busy_frame
from bench.timing import Figure, race
from isp.color import srgb_decode
from isp.merging import average_burst

_WHITE, _STOPS = 959, 3
_GAINS = np.array([724 / 306, 1, 1, 396 / 306])
_INNER = np.s_[24:-24, 24:-24]


def simulated(
    cfa: str,
    electrons: float,
    degrees: float = 0.5,
    wobble: float = 0.0,
    walker: bool = False,
    blur: float = 0.7,
) -> tuple[list[isp.RawFrame], np.ndarray]:
    """Return eight shaken frames that do not state their noise, and the first one's truth."""
    scene = srgb_decode(data.stereo_motorcycle()[0][40:424, 120:632] / 255) * [0.4, 0.8, 0.5]
    scene = ndimage.gaussian_filter(scene, (blur, blur, 0))
    random, pattern = np.random.default_rng(0), isp.Cfa.parse(cfa)
    y, x = np.indices(scene.shape[:2], float)
    frames, truths = [], []
    for index in range(8):
        down, across, turn, bend = random.uniform(-1, 1, 4) * (index > 0)
        angle = np.radians(degrees * turn)
        places = (
            y + 8 * down + angle * (x - x.mean()) + wobble * bend * np.sin(x / 50),
            x + 8 * across - angle * (y - y.mean()) + wobble * bend * np.sin(y / 50),
        )
        planes = [
            ndimage.map_coordinates(plane, places, mode="mirror")
            for plane in np.moveaxis(scene, 2, 0)
        ]
        view = np.dstack(planes).clip(0)
        if walker:
            view[150:250, 100 + 30 * index : 160 + 30 * index] = scene[:100, :60]
        truths.append(pattern.sample(view))
        counts = random.poisson(truths[-1] * electrons) + random.normal(0, 2, truths[-1].shape)
        frames.append(isp.RawFrame(counts, pattern, 0, electrons))
    return frames, truths[0]


def _gain_db(frames: list[isp.RawFrame], truth: np.ndarray, part: tuple[slice, slice]) -> float:
    one, merged = (frame.normalized() - truth for frame in (frames[0], average_burst(frames)))
    return float(10 * np.log10(np.mean(one[part] ** 2) / np.mean(merged[part] ** 2)))


def _sites(mosaic: np.ndarray) -> np.ndarray:
    return np.dstack([mosaic[::2, ::2], mosaic[::2, 1::2], mosaic[1::2, ::2], mosaic[1::2, 1::2]])


def held_out_psnr(frame: isp.RawFrame, preset: str, view: np.ndarray, others: list) -> float:
    """Score a frame with the `view`'s geometry against other mosaics, which OpenCV aligns.

    They are averaged in two halves, A and B. The mean of (x - A)(x - B) is x's squared error, free
    of their noise. It is weighted by the slope of the sRGB curve, and leaves out what shows white.
    """
    planes = [_sites((mosaic / _WHITE).astype("f4")) for mosaic in (view, *others)]
    grays = [cv2.GaussianBlur(np.sqrt(plane.mean(axis=2)), (0, 0), 1) for plane in planes]
    motion, aligned = np.eye(3, dtype="f4"), []
    for plane, gray in zip(planes[1:], grays[1:], strict=True):
        until = (3, 100, 1e-6)
        motion = cv2.findTransformECC(
            grays[0], gray, motion, cv2.MOTION_HOMOGRAPHY, until, None, 1
        )[1]
        flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
        aligned.append(cv2.warpPerspective(plane, motion, gray.shape[::-1], flags=flags))
    a, b = np.mean(aligned[::2], axis=0), np.mean(aligned[1::2], axis=0)
    shown = (a + b) / 2 * _GAINS * 2**_STOPS
    scored = ~ndimage.maximum_filter(shown.max(axis=2) > 1, 9)
    level = np.maximum(cv2.GaussianBlur(shown, (0, 0), 1.5), 0.0031)
    slope = _GAINS * 2**_STOPS * 1.055 / 2.4 * level ** (1 / 2.4 - 1)
    pipeline = isp.Pipeline.preset(preset).updated({"levels.clip_point": "stated"})
    x = _sites(frame.cfa.sample(next(pipeline.taps(frame, ["color_matrix"])).data)) / _GAINS
    return float(-10 * np.log10((slope**2 * (x - a) * (x - b))[_INNER][scored[_INNER]].mean()))


def run() -> Iterator[Figure]:
    """Eight frames on a tripod would gain 9.03 dB."""
    path = np.s_[150:250, 100:370]
    for name, burst, part, bound in (
        ("Bayer, 200 electrons at white", simulated("rggb", 200), _INNER, 8.5),
        ("Bayer, 20 electrons", simulated("rggb", 20), _INNER, 8.5),
        ("Bayer, 5000 electrons", simulated("rggb", 5000), _INNER, 2),
        ("200 electrons, no lens blur", simulated("rggb", 200, blur=0), _INNER, None),
        ("X-Trans, 200 electrons", simulated("xtrans", 200), _INNER, 8),
        ("quad Bayer, 200 electrons", simulated("quad", 200), _INNER, 7),
        ("turned by up to 3°", simulated("rggb", 200, degrees=3), _INNER, 8),
        ("bent by up to 3 pixels", simulated("rggb", 200, wobble=3), _INNER, 7),
        ("along a moving object's path", simulated("rggb", 200, walker=True), path, 3),
    ):
        yield Figure(f"8 frames over one: {name}", _gain_db(*burst, part), "dB", at_least=bound)

    mosaics = [cv2.imread(str(file), -1) for file in sorted((DATA / "burst").glob("*.png"))]
    known = {"white_balance": _GAINS[[0, 1, 3]], "color_matrix": np.eye(3), "baseline_stops": 0}
    frames = [isp.RawFrame(mosaic, "rggb", 0, _WHITE, **known) for mosaic in mosaics]
    held_out = mosaics[0], mosaics[1::2]
    yield Figure("real burst: one frame, photo", held_out_psnr(frames[0], "photo", *held_out), "dB")
    single = held_out_psnr(frames[0], "best", *held_out)
    yield Figure("real burst: one frame, best", single, "dB")
    # The held-out frames are lifted by their clipping at black, so the merge must keep that lift.
    with mock.patch("isp.merging.raw.remove_black_bias"):
        merged = held_out_psnr(average_burst(frames[::2]), "photo", *held_out)
    yield Figure("real burst: five frames, photo", merged, "dB", at_least=round(single + 1, 2))

    large = busy_frame(3000, 4000).replace(noise=None)
    random = np.random.default_rng(0)
    shaken = [
        large.replace(
            counts=np.roll(large.counts, 2 * n, 1) + random.integers(0, 200, large.shape, "u2")
        )
        for n in range(4)
    ]
    photo = isp.Pipeline.preset("photo")
    seconds = race(
        {"merge": lambda: average_burst(shaken), "photo": lambda: photo.process(large)}, 3
    )
    yield Figure("four frames of 12 MP: for each frame", seconds["merge"] / 4, "s")
    yield Figure(
        "the same, over developing one by photo", seconds["merge"] / 4 / seconds["photo"], "×"
    )
