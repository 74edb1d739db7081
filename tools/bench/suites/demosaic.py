"""Every demosaicer's CPSNR on Kodak and McMaster, its cost, and X-Trans beside LibRaw."""

import io
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import rawpy

import isp
from bench.data import DATA
from bench.timing import Figure
from isp.color import IDEAL_FILTERS
from isp.stages.demosaic.method import DEMOSAICERS
from isp.stages.demosaic.stage import Demosaic

SETS = ("kodak", "mcmaster")
BOUNDS = {"photo": {"kodak": 38.0, "mcmaster": 35.0}, "best": {"kodak": 41.5, "mcmaster": 38.3}}
PATTERNS = ("xtrans", "quad", "rgbw", "cmyg")
_BORDER = 10


@cache
def pictures(name: str) -> list[np.ndarray]:
    """Return a scoring set as 8-bit sRGB."""
    return [isp.io.read_picture(path) for path in sorted((DATA / name).glob("*.png"))]


def sense(picture: np.ndarray, cfa: str) -> np.ndarray:
    """Sample an 8-bit picture through ideal filters, as values in 0..1."""
    pattern = isp.Cfa.parse(cfa)
    filters = np.array([IDEAL_FILTERS[letter] for letter in pattern.colors])
    return pattern.sample(picture / 255 @ (filters / filters.sum(axis=1, keepdims=True)).T)


def mean_cpsnr(
    truths: list[np.ndarray], cfa: str, method: str | Callable[[np.ndarray, str], np.ndarray]
) -> float:
    """Score results rounded to 8 bits, without their border."""
    demosaic = partial(isp.demosaic, method=method) if isinstance(method, str) else method
    scores = []
    for truth in truths:
        error = np.rint(255 * np.clip(demosaic(sense(truth, cfa), cfa), 0, 1)) - truth
        scores.append(
            10 * np.log10(255**2 / np.mean(error[_BORDER:-_BORDER, _BORDER:-_BORDER] ** 2))
        )
    return float(np.mean(scores))


def libraw(mosaic: np.ndarray, cfa: str) -> np.ndarray:
    """Demosaic by LibRaw alone: AHD for Bayer, and Markesteijn's three passes for X-Trans."""
    # LibRaw refuses X-Trans frames smaller than its tiles, so the last six lines are repeated.
    rows, columns = (
        np.r_[:size, size - 6 + np.arange(max(516 - size, 0)) % 6] for size in mosaic.shape
    )
    frame = isp.RawFrame(np.rint(mosaic[rows][:, columns] * 65535).astype(np.uint16), cfa)
    with rawpy.imread(io.BytesIO(isp.io.encode_dng(frame))) as raw:
        picture = raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm.AHD,
            user_wb=[1, 1, 1, 1],
            output_color=rawpy.ColorSpace.raw,
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            output_bps=16,
        )
    return picture[: mosaic.shape[0], : mosaic.shape[1]] / 65535


def milliseconds(cfa: str, method: str) -> float:
    """Return the stage's least time on one thread, for a 1080p frame."""
    mosaic = sense(np.tile(pictures("kodak")[0], (3, 3, 1))[:1080, :1920], cfa)
    frame, pipeline = isp.RawFrame(mosaic, cfa), isp.Pipeline([Demosaic(method=method)])
    return 1000 * min(pipeline.process(frame, threads=1).timings["demosaic"] for _ in range(7))


def run() -> Iterator[Figure]:
    """Yield scores, then costs."""
    for method in (*BOUNDS, *DEMOSAICERS.names()):
        for name in SETS:
            score = mean_cpsnr(pictures(name), "rggb", method)
            yield Figure(
                f"CPSNR of {method}, {name}", score, "dB", BOUNDS.get(method, {}).get(name)
            )
    for name in SETS:
        peer = mean_cpsnr(pictures(name), "xtrans", libraw)
        yield Figure(f"CPSNR of LibRaw on xtrans, {name}", peer, "dB")
        for cfa in PATTERNS:
            for method in ("kriging", "directional"):
                least = peer if (cfa, method) == ("xtrans", "directional") else None
                score = mean_cpsnr(pictures(name), cfa, method)
                yield Figure(f"CPSNR of {method} on {cfa}, {name}", score, "dB", least)
    for method in DEMOSAICERS.names():
        yield Figure(f"{method}, 1080p on one thread", milliseconds("rggb", method), "ms")
    for method in ("kriging", "directional"):
        yield Figure(
            f"{method} on xtrans, 1080p on one thread", milliseconds("xtrans", method), "ms"
        )
