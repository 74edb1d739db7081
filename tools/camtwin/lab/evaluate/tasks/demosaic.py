"""Demosaicers, on mosaics that are sampled from pictures or captured by a simulated camera."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from camtwin.lab.captures import Case, Rig
from camtwin.lab.evaluate import _pictures
from camtwin.lab.evaluate._answers import check_scale
from camtwin.lab.evaluate._task import (
    COMPUTE_TIME,
    HELD_OUT,
    LINED_UP,
    Curves,
    Entrant,
    Record,
    Task,
    Trial,
    timed,
)
from isp import Cfa, Pipeline, RawFrame
from isp.color import srgb_encode, unit_float
from isp.errors import SettingError
from isp.io import read_picture
from isp.settings.plugins import is_plugin
from isp.settings.specs import parse_spec
from isp.stages.demosaic.method import DEMOSAICERS
from isp.stages.demosaic.stage import Demosaic
from sensor_sim import SimulatedCamera

_METRICS = (
    *(_pictures.CPSNR, _pictures.SSIM, _pictures.DELTA_E),
    *(_pictures.ZIPPER, _pictures.FALSE_COLOR),
)
_NAMED_SHAPE = (280, 420)
# Large enough for the usual test sets, and it keeps a folder of camera pictures quick.
_LARGEST_SIDE = 1024
_GRAY_BELOW = 0.03
_TINT = np.array([0.2, 0.1, 0], np.float32)
_RINGS, _RING_WIDTH = 14, 0.05


def _pipeline(entrant: Entrant, *, linear: bool) -> Pipeline:
    name, options = parse_spec(entrant.algorithm)
    if options and is_plugin(name):
        raise SettingError(f"{entrant.label}: a demosaicer takes the mosaic and the pattern alone")
    return Pipeline([Demosaic(**{"method": name, "linear": linear, **options})])


def _picture(rig: Rig, case: Case) -> np.ndarray:
    """Return a scene as float sRGB: the middle of a file as it is, or a perfect rendering."""
    if file := rig.picture_file(case.scene):
        picture, side = np.atleast_3d(read_picture(file)), rig.width or _LARGEST_SIDE
        top, left = (max(count - side, 0) // 2 for count in picture.shape[:2])
        middle = unit_float(picture[top : top + side, left : left + side])
        return np.clip(middle * np.ones(3, np.float32), 0, 1)
    camera = rig.camera("ideal", None if rig.width else _NAMED_SHAPE)
    truth = SimulatedCamera(camera, rig.scene(case)).truth()
    return srgb_encode(np.clip(truth.image / truth.white_level, 0, 1))


def _tint(picture: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the factor and the offsets that give a grey picture a colour, and leave others."""
    is_gray = np.ptp(picture, axis=2).mean() < _GRAY_BELOW * picture.mean()
    return (1 - float(_TINT.max()), _TINT) if is_gray else (1.0, 0 * _TINT)


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    if case.camera is None:
        picture = _picture(rig, case)
        factor, offsets = _tint(picture)
        truth = factor * picture + offsets
        mosaic = RawFrame(Cfa.parse("rggb").sample(truth), "rggb")
    else:
        capture = rig.capture(case)
        cfa, gains = capture.frame.cfa, np.array(capture.truth.white_balance, np.float32)
        if not cfa.is_mosaic or cfa.colors != "RGB":
            raise SettingError(f"the camera '{case.camera}' has no red, green and blue mosaic")
        factor, offsets = _tint(capture.truth.image)
        truth = srgb_encode(factor * np.clip(capture.truth.camera_image * gains, 0, 1) + offsets)
        colors = cfa.color_map(capture.frame.shape)
        balanced = np.minimum(capture.frame.normalized() * gains[colors], 1)
        mosaic = RawFrame(factor * balanced + offsets[colors], cfa)
    pipeline = _pipeline(entrant, linear=case.camera is not None)
    develop = partial(pipeline.process, mosaic, dtype="float32", threads=1)
    result, seconds = timed(entrant.algorithm, develop, lambda done: done.timings["demosaic"])
    check_scale(result.image, mosaic.counts, entrant.label)
    image = np.clip(result.image, 0, 1)
    image = image if case.camera is None else srgb_encode(image)
    trial = _pictures.compared(image, truth, _METRICS, seconds, result.notes)
    return replace(trial, scores=trial.scores | {"error_spectrum": _spectrum(image - truth)})


def _spectrum(error: np.ndarray) -> list[float]:
    """Return the error's mean power in rings of frequency, out to the corner of the spectrum."""
    inner = error[_pictures.BORDER : -_pictures.BORDER, _pictures.BORDER : -_pictures.BORDER]
    rows, columns = inner.shape[:2]
    power = np.square(np.abs(fft.rfft2(inner, axes=(0, 1), norm="ortho"))).mean(axis=2)
    radius = np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns))
    rings = np.minimum(radius / _RING_WIDTH, _RINGS - 1).astype(int).ravel()
    means = np.bincount(rings, power.ravel(), _RINGS) / np.maximum(
        np.bincount(rings, None, _RINGS), 1
    )
    return np.round(10 * np.log10(means + 1e-10), 2).tolist()


def _error_by_frequency(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    decibels = np.mean([record["error_spectrum"] for record in records], axis=0)
    return (np.arange(_RINGS) + 0.5) * _RING_WIDTH, decibels


TASK = Task(
    title="Demosaicing",
    method=(
        "Without a camera, each sRGB picture is sampled in an RGGB pattern and rebuilt, as in the "
        "literature. With one, the white-balanced RAW frame is demosaiced and compared, after the "
        "sRGB curve, with the noise-free image that the lens formed. Scores leave out a border of "
        f"{_pictures.BORDER} pixels. Zipper and false colour are shares of the pixels. "
        "A grey scene is tinted first, since its mosaic would already be the answer."
    ),
    metrics=_METRICS,
    time=COMPUTE_TIME,
    check=lambda rig, entrant: _pipeline(entrant, linear=False),
    trial=_trial,
    overrides=LINED_UP,
    algorithms=DEMOSAICERS.names,
    scenes=HELD_OUT,
    cameras=("full_frame",),
    camera_is_optional=True,
    curves=Curves("Error by frequency", "Cycles a pixel", "Error power (dB)", _error_by_frequency),
)
