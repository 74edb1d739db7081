"""A camera as a datasheet describes it, and its TOML file."""

import math
import os
from operator import attrgetter
from pathlib import Path
from typing import Any, Self, overload

import numpy as np
from pydantic import Field, model_validator

from isp.errors import SettingError, unknown_name, wrong_type
from isp.files import PathLike, check_format, read_toml
from isp.metadata import Box
from isp.projection import Intrinsics
from isp.settings.parameters import Parameters, normal_key
from sensor_sim.camera_file import (
    FORMAT,
    camera_text,
    flattened,
    implied_by_version,
    located_files,
    named_files,
    with_located_sensitivities,
)
from sensor_sim.effects import EFFECTS
from sensor_sim.optics.lens import Lens
from sensor_sim.optics.motor import Motor
from sensor_sim.sensor.hdr_parameters import Hdr
from sensor_sim.sensor.parameters import Ccd, Color, Defects, Noise, Sensor, Timing

DEFAULT_CAMERA = "full_frame"
_SHIPPED = Path(__file__).with_name("cameras")


class Ranging(Parameters):
    """An active range finder. Its echo comes from the first thing in the way, glass included."""

    error: float = Field(default=0.02, ge=0, le=0.5)
    """The standard deviation of a reading, over the distance."""
    reach_m: float = Field(default=8.0, ge=0)
    """Nothing farther gives an echo."""


class Camera(Parameters):
    """A lens and a sensor. It is immutable: vary it with `updated`, `resized` and `switched`."""

    name: str = "camera"
    summary: str = ""
    lens: Lens = Field(default_factory=Lens)
    motor: Motor = Field(default_factory=Motor)
    sensor: Sensor = Field(default_factory=Sensor)
    color: Color = Field(default_factory=Color)
    noise: Noise = Field(default_factory=Noise)
    defects: Defects = Field(default_factory=Defects)
    ccd: Ccd = Field(default_factory=Ccd)
    readout: Timing = Field(default_factory=Timing)
    range_finder: Ranging = Field(default_factory=Ranging)
    hdr: Hdr = Field(default_factory=Hdr)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.motor.fixed_focus_m is None:
            self.lens.check_distance(self.motor.closest_m, "motor.closest_m")
        else:
            self.lens.check_distance(self.motor.fixed_focus_m, "motor.fixed_focus_m")
        rows, columns = self.sensor.shape
        box = Box(*(self.readout.window or (0, 0, rows, columns)))
        if min(box) < 0 or box.top + box.rows > rows or box.left + box.columns > columns:
            raise ValueError(f"readout.window {list(box)} does not lie inside {columns}x{rows}")
        if min(self.shape) < 1:
            raise ValueError("readout.window, binning and skipping leave no pixels")
        if self.hdr.is_on:
            self.hdr.check_fits(self.sensor)
        return self

    def __repr__(self) -> str:
        return f"<Camera {self.name} {self.shape[1]}x{self.shape[0]} {self.color.layout}>"

    def _repr_html_(self) -> str:
        from sensor_sim import _display

        return _display.html(self)

    @classmethod
    def names(cls) -> list[str]:
        """List the shipped cameras."""
        return sorted(file.stem for file in _SHIPPED.glob("*.toml"))

    @classmethod
    def describe(cls) -> list[dict[str, Any]]:
        """Give each shipped camera's `name` and `summary`."""
        return [{"name": name, "summary": cls.load(name).summary} for name in cls.names()]

    @overload
    @classmethod
    def source_file(cls, camera: PathLike | None = None) -> Path: ...
    @overload
    @classmethod
    def source_file(cls, camera: "Camera") -> None: ...
    @classmethod
    def source_file(cls, camera: "CameraLike | None" = None) -> Path | None:
        """Return the file that `load` reads, or None for a `Camera`."""
        if isinstance(camera, Camera):
            return None
        text = DEFAULT_CAMERA if camera is None else camera
        if not isinstance(text, str | os.PathLike):
            raise wrong_type("camera", text, "a Camera, its name or its TOML file")
        if not isinstance(text, str):
            return Path(text)
        if normal_key(text) in cls.names():
            return _SHIPPED / f"{normal_key(text)}.toml"
        if any(mark in text for mark in "./\\") or Path(text[:255]).is_file():
            return Path(text)
        raise unknown_name("camera", text, cls.names())

    @classmethod
    def load(cls, camera: "CameraLike | None" = None) -> "Camera":
        """Return a shipped camera by name, or read a TOML file. None is the default camera.

        A file with `base = "phone"` changes only what it names of that shipped camera. Paths in
        it are relative to the file. A `Camera` is returned as it is.
        """
        if isinstance(camera, Camera):
            return camera
        file = cls.source_file(camera)
        table = read_toml(file)
        stored = check_format(table, str(file), FORMAT)
        base = next((stored.pop(key) for key in list(stored) if normal_key(key) == "base"), None)
        try:
            if base is None:
                start = cls(name=file.stem)
            elif normal_key(str(base)) in cls.names():
                start = cls.load(base).updated({"name": file.stem, "summary": ""})
            else:
                raise unknown_name("base camera", str(base), cls.names())
            folder = file.resolve().parent
            loaded = start.updated(with_located_sensitivities(flattened(stored), folder))
            files = located_files(loaded, folder) | implied_by_version(table, loaded.color)
            return loaded.updated(files) if files else loaded
        except SettingError as error:
            raise SettingError(f"{file}: {error}") from None

    @classmethod
    def input_files(cls, camera: "CameraLike | None" = None) -> list[Path]:
        """List a camera's TOML file, if it has one, and the side files that it names."""
        file = cls.source_file(camera)
        if file is None:
            return cls.load(camera).files
        return [file, *(cls.load(file).files if file.is_file() else ())]

    @property
    def files(self) -> list[Path]:
        """The side files that its settings name."""
        return [file for _, file in named_files(self)]

    def to_toml(self, folder: PathLike | None = None) -> str:
        """Return a file from which `load` gives this camera again.

        `folder` is where it will be saved. Side files in there get relative paths, and all others
        absolute ones.
        """
        return camera_text(self, folder)

    def resized(self, columns: int, rows: int | None = None) -> Self:
        """Return the camera with another number of pixels across the same width.

        The view, depth of field, exposure and readout time stay as they are, and without `rows`
        so does the frame's shape. Each new pixel blurs over its whole area, but has the light and
        noise of one native photosite. No real sensor does that: it stands in for the full frame at
        less cost. The real modes are `readout.binning` and `readout.skipping`.
        """
        sensor = self.sensor
        Sensor(columns=columns)
        scale = sensor.columns / columns
        return self.updated(
            {
                "sensor.columns": columns,
                "sensor.rows": max(2, 2 * round(sensor.rows / scale / 2)) if rows is None else rows,
                "sensor.pixel_pitch_um": sensor.pixel_pitch_um * scale,
                "sensor.photosite_um": sensor.photosite_um or sensor.pixel_pitch_um,
                "readout.line_time_us": self.readout.line_time_us * scale,
                "readout.window": None,
                "ccd.shift_time_us": self.ccd.shift_time_us * scale,
            }
        )

    def effects(self) -> dict[str, bool]:
        """Tell for each of `EFFECTS` whether this camera has it."""
        present = {
            name: any(attrgetter(key)(self) != value for key, value in effect.off.items())
            for name, effect in EFFECTS.items()
        }
        timing = {"smear": self.smear_seconds > 0, "rolling_shutter": self.rolling_seconds > 0}
        return present | timing

    def switched(self, effect: str, on: bool) -> Self:
        """Return the camera without an effect, or with it: at a clear strength if it had none."""
        name = _effect_name(effect)
        if self.effects()[name] == on:
            return self
        settings = dict(EFFECTS[name].on if on else EFFECTS[name].off)
        if name == "smear" and self.ccd.architecture is None:
            settings["ccd.architecture"] = "frame_transfer"
        return self.updated(settings)

    def only(self, *effects: str) -> Self:
        """Return the camera with these effects and no other."""
        camera, wanted = self, set(map(_effect_name, effects))
        for name in EFFECTS:
            camera = camera.switched(name, name in wanted)
        return camera

    @property
    def window(self) -> Box:
        """The pixels that are read. Binning and skipping drop a last, incomplete group."""
        box = Box(*(self.readout.window or (0, 0, *self.sensor.shape)))
        if self.readout.reduction == 1:
            return box
        down, across = (self.readout.reduction * repeat for repeat in self.color.layout.period)
        return box._replace(rows=box.rows // down * down, columns=box.columns // across * across)

    @property
    def shape(self) -> tuple[int, int]:
        """A frame's (rows, columns)."""
        factor = self.readout.reduction
        return self.window.rows // factor, self.window.columns // factor

    def skipped(self, values: np.ndarray, axes: tuple[int, ...] = (0, 1)) -> np.ndarray:
        """Return those of the window's rows and columns that `readout.skipping` reads."""
        factor = self.readout.skipping
        for axis in axes if factor > 1 else ():
            repeats = np.arange(values.shape[axis]) // self.color.layout.period[axis]
            values = values.compress(repeats % factor == (factor - 1) // 2, axis)
        return values

    def intrinsics(self, distance_m: float = math.inf) -> Intrinsics:
        """Return the frame's geometry, as OpenCV would calibrate it at this focus."""
        self.lens.check_distance(distance_m, "distance_m")
        lens = self.lens.on_sensor(self.sensor.shape, self.sensor.pitch_m)
        scale = self.lens.image_scale(1 / distance_m)
        lens = lens.updated({"fx": lens.fx * scale, "fy": lens.fy * scale}).cropped(self.window)
        if self.readout.skipping % 2 == 0:
            # Of an even number of repeats, the one that is read lies before the middle.
            down, across = self.color.layout.period
            lens = lens.updated({"cx": lens.cx + across / 2, "cy": lens.cy + down / 2})
        return lens.resized(self.shape[1], self.shape[0])

    @property
    def rolling_seconds(self) -> float:
        """The time from the start of one row's exposure to the next row's."""
        rolls = self.readout.shutter == "rolling" and self.ccd.architecture is None
        return self.readout.line_time_us * 1e-6 / self.readout.skipping if rolls else 0.0

    @property
    def smear_seconds(self) -> float:
        """The time for which charge moves under light, times the share of light that reaches it."""
        ccd = self.ccd
        if ccd.architecture is None or ccd.mechanical_shutter:
            return 0.0
        is_stored = ccd.architecture in ("frame_transfer", "frame_interline")
        row_us = ccd.shift_time_us if is_stored else self.readout.line_time_us
        leak = ccd.register_leak if ccd.architecture.endswith("interline") else 1.0
        return self.window.rows * row_us * 1e-6 * leak

    @property
    def frame_seconds(self) -> float:
        """The shortest time from one exposure to the next."""
        reading = self.window.rows / self.readout.skipping * self.readout.line_time_us * 1e-6
        return max(1 / self.readout.frames_per_second, reading)

    @property
    def circle_of_confusion_m(self) -> float:
        """The blur that still counts as sharp."""
        if self.lens.circle_of_confusion_um is not None:
            return self.lens.circle_of_confusion_um * 1e-6
        two_pixels = 2 * self.sensor.pitch_m * self.readout.reduction
        return max(two_pixels, math.hypot(*self.sensor.size_m) / 1500)

    def field_of_view_degrees(self, distance_m: float = math.inf) -> tuple[float, float]:
        """Return the frame's vertical and horizontal angle when it is focused at this distance."""
        return self.intrinsics(distance_m).field_of_view_degrees()

    def hyperfocal_m(self, f_number: float | None = None) -> float:
        """Return the nearest focus at which infinity is still sharp."""
        return self.lens.hyperfocal_m(self.circle_of_confusion_m, f_number)

    def depth_of_field_m(
        self, distance_m: float, f_number: float | None = None
    ) -> tuple[float, float]:
        """Return the nearest and the farthest sharp distance when it is focused at this one."""
        return self.lens.depth_of_field_m(distance_m, self.circle_of_confusion_m, f_number)


CameraLike = Camera | PathLike


def _effect_name(effect: str) -> str:
    if normal_key(effect) not in EFFECTS:
        raise unknown_name("effect", effect, EFFECTS)
    return normal_key(effect)
