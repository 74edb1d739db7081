"""RGB-IR sensors: telling visible light from infrared."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from isp.cfa import BAYER_ORDERS, Cfa
from isp.engine.executor import Executor, Schedule
from isp.engine.kernels.tables import NO_CEILING
from isp.frame import RawFrame
from isp.infrared import TYPICAL_LEAK, subtraction, visible_calibrations
from isp.metadata import GainMap, NoiseProfile
from isp.pipeline import STAGES, Context, Stage, Step, Tile, at, kernel
from isp.pipeline.stage import Domain
from isp.stages.shading import Shading

Leak = Annotated[float, Field(ge=0, le=4)]
_CLIPPED = 0.98
_MOST_STOPS = 2.5
# Levels are rounded to this share of the highest, so that a video's frames share their filters.
_LEVEL_STEP = 1 / 16


@STAGES.register
class Infrared(Stage):
    """Turn an RGB-IR mosaic into a Bayer mosaic without infrared, or into the infrared picture."""

    name: ClassVar[str] = "infrared"
    takes: ClassVar[tuple[Domain, ...]] = ("mosaic",)
    after: ClassVar[tuple[str, ...]] = ("levels", "dark_frame", "smear", "defects")

    output: Literal["color", "infrared"] = "color"
    """The picture that the later stages get. Other patterns than RGB-IR pass unchanged."""
    leak: tuple[Leak, Leak, Leak] = TYPICAL_LEAK
    """The infrared that red, green and blue pixels see, over what an infrared pixel sees."""

    def plan(self, context: Context) -> list[Step]:
        frame = context.frame
        if not frame.cfa.has_infrared:
            if self.output == "infrared":
                text = f"infrared.output has no effect: {frame.cfa} has no infrared pixels"
                context.note(text, "dropped", "infrared.output")
            return []
        is_color = self.output == "color"
        cfa = _nearest_bayer(frame.cfa) if is_color else Cfa.parse("mono")
        matrix = subtraction(self.leak) if is_color else np.eye(4)[3:]
        kept = slice(3) if is_color else slice(3, 4)
        means = np.maximum(context.thumbnail().mean(axis=(0, 1)), 0)
        levels = tuple(np.rint(means / max(means.max(), 1e-9) / _LEVEL_STEP) * _LEVEL_STEP)
        # Pixels see the same infrared only once their colour shading is corrected.
        steps = Shading(strength=0).plan(context)
        least = min(
            (float(step.table.min()) for step in steps if step.table is not None), default=1
        )
        clip = _CLIPPED * least * context.headroom if is_color else NO_CEILING
        steps.append(_step(frame.cfa, cfa, self.leak, levels, clip, context.headroom))

        baseline = frame.baseline_stops
        if baseline is not None:
            # The exposure was metered on both kinds of light, and one of them is gone.
            share = (matrix @ means).max() / max(means.max(), 1e-9)
            baseline = min(baseline - np.log2(np.clip(share, 2**-_MOST_STOPS, 1)), 16.0)
        noise = context.noise
        shot, read = np.array(noise.shot), np.array(noise.read)
        # The subtracted light leaves its shot noise behind.
        read[:3] += shot[:3] * self.leak * means[3]
        context.stated_noise = NoiseProfile(tuple(shot[kept]), tuple(read[kept]))
        context.gains = context.gains[kept]
        context.chosen_balance = context.chosen_balance and context.chosen_balance[kept]
        context.affect_thumbnail(lambda picture: picture @ matrix.T.astype(np.float32))
        # Statistics are taken from the counts, so later stages need the separated ones.
        context.frame = frame.replace(
            counts=_filtered(frame, steps, context.threads),
            cfa=cfa,
            black_level=0.0,
            white_level=1.0,
            clip_level=None,
            baseline_stops=baseline,
            linearization=None,
            masked_rows=None,
            masked_columns=None,
            noise=context.stated_noise,
            white_balance=frame.white_balance and frame.white_balance[kept],
            color_matrix=_visible_matrix(frame) if is_color else None,
            calibrations=visible_calibrations(frame.calibrations, self.leak) if is_color else (),
            gain_maps=tuple(_common_part(item, frame.cfa) for item in frame.gain_maps),
        )
        return steps


@lru_cache(maxsize=8)
def _nearest_bayer(cfa: Cfa) -> Cfa:
    """Return the Bayer order that keeps the most pixels in their own colour."""
    shape = tuple(np.lcm(cfa.period, 2))
    orders = map(Cfa.parse, BAYER_ORDERS)
    return max(orders, key=lambda order: (order.color_map(shape) == cfa.color_map(shape)).sum())


@lru_cache(maxsize=16)
def _step(
    source: Cfa,
    target: Cfa,
    leak: tuple[float, ...],
    levels: tuple[float, ...],
    clip: float,
    white: float,
) -> Step:
    from isp.stages._infrared_filters import design

    down, across = np.lcm(source.period, target.period).tolist()
    matrix = subtraction(leak) if target.is_mosaic else np.eye(4)[3:]
    infrared = levels[3] * np.append(leak, 1)
    visible = np.maximum(np.subtract(levels, infrared), 0)
    table = design(source, matrix[target.color_map((down, across))], visible, infrared)
    arguments = {"down": down, "across": across, "clip": clip, "white": white}
    return Step(_separate, arguments=arguments, table=table, halo=int(np.abs(table[:, :2]).max()))


def _filtered(frame: RawFrame, steps: list[Step], threads: int | None) -> np.ndarray:
    executor = Executor(frame.normalized()[None], 1.0, frame.cfa.period, Schedule(threads))
    executor.add(Infrared.name, steps, 1)
    return executor.picture(np.dtype(np.float32))[..., 0]


def _visible_matrix(frame: RawFrame) -> np.ndarray | None:
    """Drop a matrix's infrared column, and keep grey grey."""
    if frame.color_matrix is None:
        return None
    matrix = frame.color_matrix[:, :3]
    return matrix + np.diag(1 - matrix.sum(axis=1))


def _common_part(item: GainMap, cfa: Cfa) -> GainMap:
    """Return the gain that a map gives all pixels alike: its geometric mean over the pattern."""
    colors = cfa.color_map(tuple(np.lcm(cfa.period, item.pitch)))
    covered = np.roll(colors, np.negative(item.offset), (0, 1))[:: item.pitch[0], :: item.pitch[1]]
    shares = np.bincount(covered.ravel(), minlength=4) / colors.size
    gains = (np.maximum(item.gains, 1e-3) ** shares).prod(axis=2, keepdims=True)
    return replace(item, gains=gains.astype(np.float32), offset=(0, 0), pitch=(1, 1))


@kernel(distinct=True)
def _separate(tile: Tile, *, down: int, across: int, clip: float, white: float) -> None:
    source, target, table, stride = tile.source[0], tile.target[0], tile.table, tile.stride
    for row in range(tile.first_row, tile.end_row):
        start, end = row * stride, (row + 1) * stride
        target[start:end] = 0
        for phase in range(across):
            site = (tile.top + row) % down * across + (tile.left + phase) % across
            for tap in range(table.shape[2]):
                offset = int(table[site, 0, tap]) * stride + int(table[site, 1, tap])
                weight = table[site, 2, tap]
                for i in range(start + phase, end, across):
                    target[at(i)] += weight * source[at(i + offset)]
    # A full pixel has lost its count of infrared, and the difference would be dark and tinted.
    for i in range(tile.start, tile.stop):
        beside = max(source[at(i - 1)], source[at(i + 1)])
        highest = max(source[at(i)], beside, source[at(i - stride)], source[at(i + stride)])
        if highest >= clip:
            target[at(i)] = white
