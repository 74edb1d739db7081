"""A simulated camera as a step of a training loop."""

import copy
import math
import os
import threading
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

import scenes
from camtwin import rig
from camtwin.lab.captures import Capture
from camtwin.labels import LabelMover, keeping_distortion
from camtwin.ranges import Range, number_check, parse_range
from isp import Exposure, InputError, Pipeline, RawFrame, SettingError
from isp.files import PathLike
from isp.inputs import PictureLike, as_picture
from isp.io.pictures.high_dynamic_range import has_exr_depth
from isp.settings.parameters import normal_key
from scenes.depth import fill_holes
from sensor_sim import Camera, SimulatedCamera, Truth

Number = float | Sequence[float] | None

_KEPT_CAMERAS = 4
_HAND_HELD_SECONDS = 1 / 30
_GEOMETRY = {
    "optics": ("distortion", "zoom", "intrinsics", "undistort", "field_of_view_degrees"),
    "orient": (),
    "crop": (),
}


@dataclass(frozen=True, eq=False, repr=False)
class Augmented:
    """A picture as a camera took it. Labels that were not given are None.

    Attributes
    ----------
    image, frame
        The developed picture, and the RAW frame with the true white balance.
    mask, boxes, keypoints
        The labels, where `image`, `frame` and `clean` show them.
    drawn
        The value that each argument and setting had.
    """

    image: np.ndarray
    frame: RawFrame
    truth: Truth
    mask: np.ndarray | None
    boxes: np.ndarray | None
    keypoints: np.ndarray | None
    drawn: dict[str, Any]
    _thread: int = field(default_factory=threading.get_ident)

    @cached_property
    def clean(self) -> RawFrame:
        """The frame without noise, defects or rounding, as floats on the same levels."""
        # The camera may be at work on its own thread's next picture.
        truth = self.truth if threading.get_ident() == self._thread else copy.deepcopy(self.truth)
        ideal = Capture(self.frame, truth).without_noise()
        black, white = (
            float(np.mean(level)) for level in (self.frame.black_level, self.frame.white_level)
        )
        counts = black + ideal.counts * (white - black)
        return ideal.replace(counts=counts, black_level=black, white_level=white, noise=None)

    def __repr__(self) -> str:
        rows, columns = self.image.shape[:2]
        return f"<Augmented {columns}x{rows} by {self.frame.shot.model}>"


class Augment:
    """Photographs pictures under conditions that it draws, and moves their labels to match.

    The arguments are those of `camtwin.shoot`, with the `realtime` preset as the default. The
    camera, the light, the exposure, the focus and each of the `settings` may be one value, a range
    as (low, high), or other values to choose from. Ranges of `lux`, kelvin, `aperture`, `shutter`
    and `gain` are even in stops. No firmware runs: what is not given is set from the truth.
    """

    def __init__(
        self,
        camera: "rig.CameraLike | Sequence[rig.CameraLike]" = None,
        *,
        lux: Number = None,
        illuminant: str | float | Sequence[str | float] | None = None,
        aperture: Number = None,
        shutter: str | float | Sequence[str | float] | None = None,
        gain: Number = None,
        compensation: Number = None,
        focus: Number = None,
        encoding: str | None = None,
        seed: int = 0,
        preset: str | None = None,
        config: PathLike | Pipeline | None = None,
        settings: rig.Settings = None,
        dtype: DTypeLike = "uint8",
    ) -> None:
        self.seed = _whole("seed", seed)
        self._encoding, self._dtype = encoding, dtype
        self._local = threading.local()
        cameras: Sequence[Any] = camera if isinstance(camera, tuple | list) else [camera]
        if not cameras:
            raise SettingError("camera: there is no value to choose from")
        # Phase images serve only an autofocus, and take two more renderings.
        self._cameras = [Camera.load(one).updated({"sensor.dual_pixel": False}) for one in cameras]
        if compensation is not None and shutter is not None and gain is not None:
            raise SettingError("compensation needs the shutter or the gain to be automatic")
        settings = {normal_key(key): value for key, value in rig.parsed_settings(settings).items()}
        if rig.settings_for("firmware", settings):
            raise SettingError(
                "Augment runs no firmware; give shutter, gain, compensation or focus"
            )
        for key, value in (("scene.lux", lux), ("scene.illuminant", illuminant)):
            if value is not None and settings.setdefault(key, value) is not value:
                raise SettingError(f"{key} is given both as a setting and by its own argument")
        fixed = {key: value for key, value in settings.items() if np.isscalar(value)}
        stages = rig.settings_for("stages", fixed)
        self._pipeline = rig.build_pipeline(preset, config, stages, default="realtime")
        _check_geometry(self._pipeline)
        self._fixed_stages = set(stages)
        self._settings = [
            parse_range(
                key,
                value,
                partial(self._check, fixed, key),
                logarithmic=key in ("scene.lux", "scene.illuminant"),
            )
            for key, value in settings.items()
        ]
        positive = {"aperture": aperture, "shutter": _in_seconds(shutter), "gain": gain}
        self._controls = [
            Range("camera", tuple(range(len(cameras)))),
            *(
                parse_range(key, value, number_check(key, 0), logarithmic=True)
                for key, value in positive.items()
            ),
            parse_range("compensation", compensation, number_check("compensation")),
            parse_range("focus", focus, number_check("focus")),
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def __call__(
        self,
        image: PictureLike,
        index: int | None = None,
        *,
        mask: ArrayLike | None = None,
        boxes: ArrayLike | None = None,
        keypoints: ArrayLike | None = None,
        depth: rig.DepthLike = None,
    ) -> Augmented:
        """Photograph a (rows, columns, 3) or grey picture at its own size.

        Parameters
        ----------
        index
            With the seed, it decides all that is drawn. By default it is the picture's checksum.
        mask
            (rows, columns) or (rows, columns, n), of any type.
        boxes
            (n, 4) as left, top, right and bottom, where (0, 0, 1, 1) is the first pixel.
        keypoints
            (..., 2) as x and y, where (0, 0) is the middle of the first pixel.
        depth
            Metres: one distance, a map of the picture's size, or its file. By default an EXR's own.
        """
        picture = as_picture(image)
        index = zlib.crc32(picture.tobytes()) if index is None else _whole("index", index)
        controls, settings = (
            {one.name: one.draw(self.seed, index) for one in ranges}
            for ranges in (self._controls, self._settings)
        )
        if depth is None and isinstance(image, str | os.PathLike) and has_exr_depth(image):
            depth = image
        if np.ndim(depth):  # type: ignore[arg-type]
            depth = fill_holes(np.asarray(depth, np.float32))
        scene = rig.build_scene(picture, settings, depth=depth, encoding=self._encoding)
        shape = (picture.shape[0], picture.shape[1])
        noise_seed = int(np.random.default_rng((self.seed, index)).integers(2**63))
        device = self._device(controls["camera"], shape, settings, scene, noise_seed)
        frame = device.shoot(_exposure(device, controls), controls["focus"])
        truth = device.truth()
        frame = keeping_distortion(frame).replace(white_balance=truth.white_balance)
        developed = self._develop(frame, settings)
        mover = LabelMover(truth, shape, shape)
        labels = None if mask is None else np.asarray(mask)
        drawn = {key: value for key, value in controls.items() if value is not None}
        return Augmented(
            developed,
            frame,
            truth,
            None if labels is None else mover.mask(labels),
            None if boxes is None else mover.boxes(boxes, labels),
            None if keypoints is None else mover.keypoints(keypoints),
            drawn | {"camera": device.camera.name} | settings,
        )

    def _check(self, fixed: dict[str, Any], key: str, value: Any) -> None:
        settings = fixed | {key: value}
        if key.startswith("camera."):
            for camera in self._cameras:
                rig.build_camera(camera, settings)
        elif key.startswith("scene."):
            # Only a call can tell whether the options of a depth map's file have one.
            if not key.startswith("scene.depth_"):
                rig.build_scene(np.zeros((2, 4), np.uint8), {key: value}, encoding=self._encoding)
        else:
            _check_geometry(self._pipeline.updated({key: value}))

    def _device(
        self,
        number: int,
        shape: tuple[int, int],
        settings: dict[str, Any],
        scene: scenes.Scene,
        seed: int,
    ) -> SimulatedCamera:
        """Return a camera before the scene: one of this thread's last few, if it is the same."""
        kept = vars(self._local).setdefault("devices", {})
        key = (number, shape, repr(rig.settings_for("camera", settings)))
        if (device := kept.pop(key, None)) is None:
            device = SimulatedCamera(_sized(self._cameras[number], shape, settings), scene, seed)
        else:
            device.restart(scene, seed)
        kept[key] = device
        if len(kept) > _KEPT_CAMERAS:
            del kept[next(iter(kept))]
        return device

    def _develop(self, frame: RawFrame, settings: dict[str, Any]) -> np.ndarray:
        stages = rig.settings_for("stages", settings)
        stages = {key: value for key, value in stages.items() if key not in self._fixed_stages}
        pipeline = self._pipeline.updated(stages) if stages else self._pipeline
        image = pipeline.process(frame, dtype=self._dtype).image
        if image.shape[:2] != frame.shape:
            raise SettingError("Augment keeps a picture's size, and this pipeline changes it")
        return image


def _whole(name: str, value: Any) -> int:
    if not (isinstance(value, Integral) or hasattr(value, "__index__")) or int(value) < 0:
        raise SettingError(f"{name} must be a whole number from 0, not {value!r}")
    return int(value)


def _in_seconds(shutter: Any) -> Any:
    if isinstance(shutter, tuple | list):
        return [_in_seconds(one) for one in shutter]
    return rig.parse_seconds(shutter) if isinstance(shutter, str) else shutter


def _check_geometry(pipeline: Pipeline) -> None:
    """Refuse a stage that would move the picture away from its labels."""
    for stage in pipeline.stages:
        if stage.enabled and stage.name in _GEOMETRY:
            fields = type(stage).model_fields
            for key in _GEOMETRY[stage.name] or fields:
                if getattr(stage, key) != fields[key].default:
                    raise SettingError(
                        f"{stage.name}.{key} would move the picture away from its labels"
                    )


def _sized(camera: Camera, shape: tuple[int, int], settings: dict[str, Any]) -> Camera:
    sized = rig.camera_for_picture(camera, settings, shape)
    if sized.shape != shape:
        raise InputError(
            f"the picture is {shape[1]}x{shape[0]}, but with these settings the camera reads "
            f"{sized.shape[1]}x{sized.shape[0]}"
        )
    return sized


def _exposure(device: SimulatedCamera, controls: dict[str, Any]) -> Exposure | None:
    """Fill in what was not drawn, so that the mean is middle grey but for the compensation."""
    aperture, seconds, gain, stops = (
        controls[key] for key in ("aperture", "shutter", "gain", "compensation")
    )
    if (aperture, seconds, gain, stops) == (None,) * 4:
        return None
    if seconds is None or gain is None:
        ideal, limits = device.ideal_exposure(aperture), device.capabilities
        total = ideal.seconds * ideal.gain * math.exp2(np.clip(stops or 0, -64, 64))
        usual = seconds or min(_HAND_HELD_SECONDS, limits.seconds[1])
        gain = float(np.clip(gain or total / usual, *limits.gain))
        seconds = seconds or total / gain
    return Exposure(seconds=seconds, gain=gain, f_number=aperture)
