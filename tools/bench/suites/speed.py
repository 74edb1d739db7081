"""The presets against OpenCV and LibRaw, and how they scale with threads and size."""

import io
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import rawpy

import camtwin
import isp
from bench.data import real_file
from bench.frames import busy_frame
from bench.peers import OpenCvChain
from bench.timing import Figure, race
from isp.engine.jit import kernel
from isp.engine.threads import run_workers
from isp.metadata import Warp

# Each size's rounds and calls a round. The rounds must outlast a busy spell of a shared host.
_SIZES = {"1080p": ((1080, 1920), 31, 15), "24 MP": ((4000, 6000), 15, 2)}
_ESTIMATING = "realtime, estimating noise and white balance"


@kernel
def _arithmetic(rounds: int) -> float:
    """Share nothing and touch no memory: what two cores give this is all that the machine has."""
    values = np.ones(2048, np.float32)
    for _ in range(rounds * 8):
        for i in range(values.size):
            values[i] = (values[i] * np.float32(0.5) + np.float32(0.25)) * values[i] + np.float32(
                0.25
            )
    return values[0]


def _shared_arithmetic(rounds: int, threads: int) -> None:
    run_workers(lambda _: _arithmetic(rounds // threads), threads)


def _on_a_real_frame() -> Iterator[Figure]:
    """Race on a real chart as bare counts, a tenth of them clipped. For 24 MP it is tiled."""
    chart = isp.read_raw(real_file("openisp_chart_1920x1080_10bit_rggb.raw"))
    chart = isp.RawFrame(chart.counts, chart.cfa, 0, chart.white_level)
    realtime, photo, best = map(isp.Pipeline.preset, ("realtime", "photo", "best"))
    chain = OpenCvChain(chart.replace(white_balance=(2, 1, 1.6), color_matrix=np.eye(3)))
    seconds = race({"realtime": partial(realtime.process, chart), "OpenCV chain": chain}, 31, 15)
    large = chart.replace(counts=np.tile(chart.counts, (4, 4))[:4000, :6000].copy())
    with rawpy.imread(io.BytesIO(isp.io.encode_dng(large))) as raw:
        raw.unpack()
        slow: dict[str, Callable[[], object]] = {
            "photo": partial(photo.process, large),
            "best": partial(best.process, large),
            "LibRaw AHD": partial(raw.postprocess, no_auto_bright=True),
        }
        seconds |= race(slow, 5)
    for size, name, peer, least in (
        ("1080p", "realtime", "OpenCV chain", 3),
        ("24 MP", "photo", "LibRaw AHD", 3),
        ("24 MP", "best", "LibRaw AHD", 0.25),
    ):
        yield Figure(f"real frame, {size}: {name}", 1000 * seconds[name], "ms")
        ratio = seconds[peer] / seconds[name]
        yield Figure(f"real frame, {size}: {name} over {peer}", ratio, "×", least)


def _on_an_hdr_frame() -> Iterator[Figure]:
    """Race a companded night scene against a plain frame, both with their noise and balance."""
    frame = camtwin.shoot("night_road", camera="automotive_hdr").frame
    realtime = isp.Pipeline.preset("realtime")
    frames = {"companded": frame, "plain": busy_frame(*frame.shape)}
    seconds = race({name: partial(realtime.process, each) for name, each in frames.items()}, 31, 15)
    yield Figure("1080p: realtime on a companded frame", 1000 * seconds["companded"], "ms")
    ratio = seconds["companded"] / seconds["plain"]
    yield Figure("1080p: that over its time on a plain one", ratio, "×", at_most=2.5)


def run() -> Iterator[Figure]:
    """Race on a real frame, and on a made one at each size."""
    yield from _on_a_real_frame()
    yield from _on_an_hdr_frame()
    realtime, photo, best = map(isp.Pipeline.preset, ("realtime", "photo", "best"))
    for size, (shape, rounds, burst) in _SIZES.items():
        frame = busy_frame(*shape)
        bare = isp.RawFrame(frame.counts, frame.cfa, frame.black_level, frame.white_level)
        quick: dict[str, Callable[[], object]] = {
            "realtime": partial(realtime.process, frame),
            _ESTIMATING: partial(realtime.process, bare),
            "realtime, turned upright": partial(realtime.process, frame.replace(orientation=6)),
            "realtime in float, to 16 bits": partial(realtime.process, frame, dtype="uint16"),
            "realtime, one thread": partial(realtime.process, frame, threads=1),
            "OpenCV chain": OpenCvChain(frame),
            "arithmetic, one thread": partial(_shared_arithmetic, frame.counts.size // 600, 1),
            "arithmetic, two threads": partial(_shared_arithmetic, frame.counts.size // 600, 2),
        }
        warped = frame.replace(warp=Warp(((1, -0.03, 0, 0, 0, 0),)))
        with rawpy.imread(io.BytesIO(isp.io.encode_dng(frame))) as raw:
            raw.unpack()
            slow: dict[str, Callable[[], object]] = {
                "photo": partial(photo.process, frame),
                "photo, correcting distortion": partial(photo.process, warped),
                "best": partial(best.process, frame),
                "LibRaw AHD": partial(raw.postprocess, no_auto_bright=True),
                "realtime, one call with cold caches": partial(realtime.process, frame),
            }
            seconds = race(quick, rounds, burst) | race(slow, 5)
        for name, value in seconds.items():
            yield Figure(f"{size}: {name}", 1000 * value, "ms")
        large = size == "24 MP"
        for name, peer, least in (
            ("realtime", "OpenCV chain", 2.5),
            ("realtime", "LibRaw AHD", 25),
            (_ESTIMATING, "OpenCV chain", 2.5),
            (_ESTIMATING, "LibRaw AHD", 25),
            ("realtime", "realtime, one thread", 1.7),
            ("arithmetic, two threads", "arithmetic, one thread", None),
            ("photo", "LibRaw AHD", 3 if large else None),
            ("photo, correcting distortion", "LibRaw AHD", None),
            ("best", "LibRaw AHD", 0.25 if large else None),
        ):
            yield Figure(f"{size}: {name} over {peer}", seconds[peer] / seconds[name], "×", least)
    small, huge = busy_frame(2600, 3846), busy_frame(8200, 12196)
    for name, pipeline in (("realtime", realtime), ("photo", photo)):
        seconds = race(
            {"10": partial(pipeline.process, small), "100": partial(pipeline.process, huge)}, 5
        )
        ratio = seconds["100"] / huge.counts.size / (seconds["10"] / small.counts.size)
        yield Figure(f"{name}: time a pixel, 100 MP over 10 MP", ratio, "×", at_most=1.3)
