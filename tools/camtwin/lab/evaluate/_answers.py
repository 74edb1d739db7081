"""Telling a plug-in that its answer has the wrong type, shape, scale or meaning."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import scenes
from camtwin.lab.captures import Case, Rig, shoot
from camtwin.lab.evaluate._task import Entrant
from isp.color import srgb_decode, srgb_encode, unit_float
from isp.control import ESTIMATORS, MEASURES, METERING, SEARCHES, FocusSettings, gather_statistics
from isp.control.choices import choose, one_number
from isp.control.focus.autofocus import Autofocus
from isp.errors import InputError
from isp.settings.plugins import is_plugin, load_plugin
from isp.settings.specs import parse_spec
from sensor_sim import Camera, SimulatedCamera

# No algorithm is off by this much, while a scale of 100 or 255 is.
_WRONG_SCALE = 20
_GAINS_DEGREES = 8.0


def checked_result(result: object, shape: tuple[int, ...] | None, name: str) -> np.ndarray:
    """Return what an algorithm gave as float32 with white at 1, or say what is wrong with it."""
    array = np.asarray(None)
    with suppress(ValueError):
        array = np.asarray(result)
    if array.dtype.kind not in "buif" or not array.ndim or array.shape != (shape or array.shape):
        given = f"{array.dtype} of {array.shape}" if array.ndim else type(result).__name__
        wanted = f"an array of {shape}" if shape else "an array"
        raise InputError(f"{name} must return {wanted} with real numbers, not {given}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} returned NaN or infinity")
    return unit_float(array) if array.dtype in (np.uint8, np.uint16) else array.astype(np.float32)


def check_scale(result: np.ndarray, expected: np.ndarray, name: str) -> None:
    """Refuse a picture whose white is not at 1. `expected` is the truth, or the input."""
    level, wanted = (float(np.abs(array).mean()) for array in (result, expected))
    is_large = level > _WRONG_SCALE * wanted and result.max() > 2
    is_small = level * _WRONG_SCALE < wanted and result.max() * _WRONG_SCALE < expected.max()
    is_signed = result.mean() < expected.mean() - 0.1 and np.mean(result < -0.2) > 0.1
    if is_large or is_small or is_signed:
        raise InputError(
            f"{name} returned the wrong scale: its values are far too "
            f"{'large' if is_large else 'small'}. Black must be 0, and white 1"
        )


def likely_mistakes(image: np.ndarray, truth: np.ndarray) -> tuple[str, ...]:
    """Name the slips whose undoing would bring a picture much closer to its truth."""
    image, truth = image[::3, ::3], truth[::3, ::3]
    mended = {
        "red and blue seem to be swapped; the order must be RGB": image[..., ::-1],
        "the result seems to lack an sRGB curve that the truth has": srgb_encode(image),
        "the result seems to have an sRGB curve too many": srgb_decode(image),
    }
    error = np.square(image - truth).mean()
    return tuple(text for text, one in mended.items() if 4 * np.square(one - truth).mean() < error)


def try_firmware_plugin(kind: str, rig: Rig, case: Case, entrant: Entrant) -> None:
    """Put one easy question to a plug-in, as the firmware would silently clamp a wrong answer."""
    if is_plugin(measure := str(entrant.variation.get("measure", ""))):
        _ask_for_sharpness(measure, load_plugin(parse_spec(measure)[0]))
    if kind in _QUESTIONS and is_plugin(entrant.algorithm):
        # With the function itself among the arguments, an edited file is asked again.
        _ask_once(kind, rig, case.camera, entrant, load_plugin(parse_spec(entrant.algorithm)[0]))


@lru_cache(maxsize=512)
def _ask_once(kind: str, rig: Rig, camera: str | None, entrant: Entrant, _: object) -> None:
    registry, ask = _QUESTIONS[kind]
    if camera is not None:
        ask(rig.camera(camera), choose(registry, entrant.algorithm), entrant.label)


def _ask_for_focus(camera: Camera, search: Callable[..., Any], name: str) -> None:
    def watched(lens: Any) -> Any:
        answer = search(lens)
        span = lens.maximum - lens.minimum
        # A fitted peak may lie somewhat beyond the end of the range.
        if not -span <= one_number(answer, name) - lens.minimum <= 2 * span:
            raise InputError(
                f"{name} returned the wrong scale: a position must be in dioptres, from "
                f"{lens.minimum:g} to {lens.maximum:g}"
            )
        return answer

    device = SimulatedCamera(camera, "dead_leaves")
    device.shoot()
    # The settings name a search by text, and only a copy can hold the function itself.
    control = Autofocus(device, FocusSettings().model_copy(update={"search": watched}))
    control.trigger()
    while control.state in ("waiting", "scanning"):
        control.update(device.capture())


@lru_cache(maxsize=64)
def _ask_for_sharpness(spec: str, _: object) -> None:
    """Any scale will do for a focus measure, but it must rise with the sharpness of something."""
    measure, name = choose(MEASURES, spec), f"the focus measure {Path(spec).name}"
    random = np.random.default_rng(0)
    texture = 0.3 + 0.25 * np.tanh(8 * ndimage.gaussian_filter(random.normal(size=(96, 128)), 1.5))
    spots = 0.02 + 8 * ndimage.gaussian_filter(1.0 * (random.random((96, 128)) < 0.002), 1)

    def values(blur: float) -> np.ndarray:
        pictures = (ndimage.gaussian_filter(one, blur).clip(0, 1) for one in (texture, spots))
        return np.array([one_number(measure(one.astype(np.float32)), name) for one in pictures])

    sharp, soft = values(0), values(2.5)
    if (sharp == soft).all():
        raise InputError(
            f"{name} gives {sharp[0]:g} for a sharp picture and for a blurred one. Does it expect "
            "the wrong scale? Its picture is float32, with black at 0 and white at 1"
        )
    if (sharp <= soft).all():
        raise InputError(f"{name} rises with blur; it must be highest for the sharpest picture")


def _ask_for_light(camera: Camera, estimator: Callable[..., Any], name: str) -> None:
    frame = shoot(camera, scenes.load("color_checker", illuminant="A"), 0).frame
    if frame.white_balance is None or len(frame.cfa.colors) == 1:
        return
    gains = np.array(frame.white_balance)
    answer = estimator(gather_statistics(frame.replace(white_balance=None)))
    with suppress(ValueError):
        answer = np.ravel(answer) if np.ndim(answer) else answer
    light = checked_result(answer, gains.shape, name)
    if light.min() <= 0:
        raise InputError(f"{name} must return the light's level in each colour, all above 0")

    def degrees(first: np.ndarray, second: np.ndarray) -> float:
        cosine = first @ second / (np.linalg.norm(first) * np.linalg.norm(second))
        return float(np.degrees(np.arccos(min(cosine, 1.0))))

    if degrees(1 / light, 1 / gains) < min(_GAINS_DEGREES, degrees(light, 1 / gains) / 4):
        raise InputError(f"{name} seems to return gains; return the light's colour, 1 / gains")


def _ask_for_brightness(camera: Camera, meter: Callable[..., Any], name: str) -> None:
    statistics = gather_statistics(shoot(camera, "dead_leaves", 0).frame)
    level, mean = one_number(meter(statistics), name), float(statistics.luminance.mean())
    if not 1 / _WRONG_SCALE < level / mean < _WRONG_SCALE:
        raise InputError(
            f"{name} returned the wrong scale: {level:.3g} for a frame whose mean is {mean:.2f}. "
            "A brightness is linear, with saturation at 1"
        )


_QUESTIONS: dict[str, tuple[Any, Callable[..., None]]] = {
    "focus": (SEARCHES, _ask_for_focus),
    "white-balance": (ESTIMATORS, _ask_for_light),
    "exposure": (METERING, _ask_for_brightness),
}
