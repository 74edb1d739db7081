"""Developing a sequence without flicker.

What the viewer sees of a colour is, in stops, the scene's light plus all the gain that the camera
and the ISP give it. The light is measured from frame to frame and loses only its jitter. The gain
is held far steadier, except where it follows the light.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from isp.frame import RawFrame
from isp.inputs import FrameLike, as_frame
from isp.metadata import NoiseProfile
from isp.pipeline import Pipeline
from isp.pipeline.pipeline import PipelineLike
from isp.pipeline.sensor import TunedSensor
from isp.video._readings import Reading, read_frames
from isp.video._trends import local_line, local_mean, lower_envelope, real_steps, spans

_LIGHT_FRAMES = 5.0
_GAIN_FRAMES = 30.0
_NOISE_FRAMES = 15
# A lasting jump of this many stops is the light's. Where frames state no exposure, a step of up
# to one stop is more likely the camera's.
_LIGHT_STEP, _UNEXPLAINED_STEP, _COLOR_STEP = 0.6, 1.2, 0.35
_MOST_HELD_STOPS = 0.6
_MOST_CLIPPED_STOPS = 1.0


def steady_sequence(frames: Iterable[FrameLike], pipeline: PipelineLike) -> list[dict[str, Any]]:
    """Return for each frame the `RawFrame.replace` changes that take the flicker out.

    Slow changes of light, large sudden ones and cuts stay. The frames are read once, in order, and
    not kept. Develop the changed frames with `steady_pipeline(pipeline)`.

    - Jitter of shutter, iris or lamp is removed by a Gaussian of σ = 5 frames. Stated exposure
      steps and the jitter of white balance are spread by one of σ = 30.
    - The ISP's automatic exposure is chosen once from cut to cut. Frames of one size and ISO share
      their estimates of noise, black level, bit depth and clip point.
    - A lasting jump of 0.6 stop in light, or of 0.35 in colour, stays sharp. Where frames state no
      exposure, a jump under 1.2 stops is taken for the camera's, and spread over about 20 frames.
    - A frame that is brightened also clips up to one stop earlier, so that highlights do not
      flicker. `neutral` has no exposure stage, so there all frames come up to the brightest.
    - The bands that mains flicker leaves under a rolling shutter stay.
    """
    pipeline = Pipeline.of(pipeline)
    sensor = pipeline.sensor
    doubts: list[tuple[str, ...]] = []

    def with_depth_checked(frame: RawFrame) -> RawFrame:
        # Steadying moves the white level, so only now does it tell the depth.
        found = sensor.differences(TunedSensor.of(frame)) if sensor else []
        found = [note for note in found if note.subject == "white_level"]
        doubts.append((*frame.notes, *found) if found else ())
        return frame

    readings = list(read_frames(map(with_depth_checked, map(as_frame, frames)), pipeline))
    if not readings:
        return []
    stages = {stage.name: dict(stage) for stage in pipeline.stages if stage.enabled}
    blacks, whites = _held_levels(readings)
    changes: list[dict[str, Any]] = [{"notes": notes} if notes else {} for notes in doubts]
    for shot in spans(np.array([reading.change is None for reading in readings])):
        stops, balances = _steady_shot(readings[shot], whites[shot] - blacks[shot], stages)
        baselines = _baselines(stops, stages)
        whites[shot] = blacks[shot] + (whites[shot] - blacks[shot]) * 2 ** (baselines - stops)
        for change, baseline, balance in zip(changes[shot], baselines, balances, strict=True):
            change["baseline_stops"] = float(np.clip(baseline, -16, 16))
            change["white_balance"] = tuple((2 ** np.minimum(balance, 13)).tolist())
    noises = _held_noise(readings)
    for change, reading, black, white, noise in zip(
        changes, readings, blacks.tolist(), whites.tolist(), noises, strict=True
    ):
        if reading.guessed_black is not None and black < white:
            change["black_level"] = black
        if _follows_white(stages):
            change |= {"white_level": white, "clip_level": None}
        # An HDR sensor's own profile has steps, which the held one lacks.
        if noise is not None and not (reading.noise and reading.noise.steps):
            shot_noise, read_noise = noise / np.array([[white - black], [(white - black) ** 2]])
            change["noise"] = NoiseProfile(tuple(shot_noise.tolist()), tuple(read_noise.tolist()))
    return changes


def steady_pipeline(pipeline: PipelineLike) -> Pipeline:
    """Return the pipeline that heeds steadied frames: one that estimates no white balance anew."""
    pipeline = Pipeline.of(pipeline)
    if pipeline.sensor is not None:
        pipeline = pipeline.with_sensor(pipeline.sensor.updated({"white_level": None}))
    balances = any(stage.name == "white_balance" for stage in pipeline.stages)
    return pipeline.updated({"white_balance.method": "as_shot"}) if balances else pipeline


def _steady_shot(
    readings: Sequence[Reading], ranges: np.ndarray, stages: dict[str, dict[str, Any]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's overall gain and each colour's on top, in stops, between two cuts."""
    green, balances = readings[0].green, np.array([reading.balance for reading in readings])
    changes = [0 * balances[0], *(reading.change for reading in readings[1:])]
    counts = np.cumsum(np.array(changes), axis=0)
    stated = [reading.sensitivity for reading in readings]
    is_stated = None not in stated
    camera = np.array(stated) if is_stated else np.zeros(len(readings))
    automatic = np.array([reading.automatic for reading in readings])
    alone = np.array([reading.stops for reading in readings])
    light, tints = counts[:, green] - camera, counts - counts[:, [green]]
    metered = np.array([reading.metered for reading in readings]) - camera
    gain = camera + balances[:, green] + np.where(automatic, 0, alone) - np.log2(ranges)

    least = _LIGHT_STEP if is_stated else _UNEXPLAINED_STEP
    steps = real_steps(light, least) & real_steps(counts[:, green], least / 2)
    for tint in tints.T:
        steps |= real_steps(tint, _COLOR_STEP)
    stops = np.log2(ranges) - counts[:, green]
    balances = balances - balances[:, [green]]
    is_adjustable = "white_balance" in stages and not stages["white_balance"].get("gains")
    for span in spans(steps):
        stops[span] += _shown(light[span], gain[span], metered[span])
        for color in range(tints.shape[1] if is_adjustable else 0):
            tint = tints[span, color]
            balances[span, color] = _shown(tint, balances[span, color], tint) - tint
    stops += balances.min(axis=1)
    if automatic.any() and stages.get("exposure", {}).get("auto_stops"):
        # One choice for the shot lets the light's changes show. It must suit the brightest part.
        own_ranges = np.array([reading.white - reading.black for reading in readings])
        wanted = (alone + np.log2(ranges / own_ranges) - stops)[automatic]
        stops += min(np.median(wanted), np.quantile(wanted, 0.05) + 0.5)
    return stops, balances - balances.min(axis=1, keepdims=True)


def _shown(light: np.ndarray, gain: np.ndarray, metered: np.ndarray) -> np.ndarray:
    """Return the steady form of light + gain, where the gain may answer to what was metered."""
    trend = local_line(metered, _LIGHT_FRAMES)
    trend -= trend.mean()
    response = np.clip(trend @ (gain - gain.mean()) / (trend @ trend + 1e-9), -1, 0)
    rest = gain - response * trend
    recent = local_line(rest, _LIGHT_FRAMES)
    held = np.clip(local_mean(rest, _GAIN_FRAMES) - recent, -_MOST_HELD_STOPS, _MOST_HELD_STOPS)
    return local_line(light, _LIGHT_FRAMES) + response * trend + recent + held


def _baselines(stops: np.ndarray, stages: dict[str, dict[str, Any]]) -> np.ndarray:
    """Return the part of each gain that is left to the exposure stage.

    The rest comes from a lower white level. Then all frames clip at the same brightness, and
    highlights and the tone curve's shoulder do not flicker either.
    """
    if not _follows_white(stages):
        return stops
    if "exposure" not in stages:
        # A white level can only brighten, so the frame that needs least sets the level.
        return np.full_like(stops, min(stops.min(), 0))
    return np.maximum(lower_envelope(stops, int(_GAIN_FRAMES)), stops - _MOST_CLIPPED_STOPS)


def _follows_white(stages: dict[str, dict[str, Any]]) -> bool:
    """Whether the frame's white level acts as a plain gain."""
    is_curved = stages.get("linearize", {}).get("polynomial")
    return "levels" in stages and stages["levels"].get("white") is None and not is_curved


def _by_mode(readings: Sequence[Reading]) -> Iterable[list[int]]:
    groups = defaultdict(list)
    for index, reading in enumerate(readings):
        groups[reading.mode].append(index)
    return groups.values()


def _held_levels(readings: Sequence[Reading]) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's black and white, with one value for all that were guessed or measured."""
    blacks, whites = np.array([(reading.black, reading.white) for reading in readings]).T
    for group in _by_mode(readings):
        members = [readings[index] for index in group]
        # A dark frame fits fewer bits than it has, and shows no clip point.
        full = max(reading.stated_white for reading in members)
        fitting = [reading.white for reading in members if reading.stated_white == full]
        clipping = [white for white in fitting if white < full]
        whites[group] = np.median(clipping) if clipping else max(fitting)
        guessed = [index for index in group if readings[index].guessed_black == blacks[index]]
        if guessed:
            blacks[guessed] = blacks[guessed[-1]]
    return blacks, whites


def _held_noise(readings: Sequence[Reading]) -> list[np.ndarray | None]:
    """Return each frame's (shot, read) terms in DN; estimates give way to their running median."""
    noises: list[np.ndarray | None] = [None] * len(readings)
    for group in _by_mode(readings):
        known = [(index, noise) for index in group if (noise := readings[index].noise)]
        terms = np.array([(noise.shot, noise.read) for _, noise in known])
        for place, (index, _) in enumerate(known):
            reading = readings[index]
            span = reading.white - reading.black
            terms[place] *= [[span], [span**2]]
        for place, (index, _) in enumerate(known):
            reach = _NOISE_FRAMES if readings[index].guessed_noise else 0
            noises[index] = np.median(terms[max(0, place - reach) : place + reach + 1], axis=0)
    return noises
