"""From a page's settings to a scene, a camera and firmware settings, through the allow-lists."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import Field, create_model

import scenes
from camtwin import rig
from camtwin.studio import limits
from camtwin.studio.controls import Choices, Controls, checked, choices_of, controls_of, listed
from camtwin.studio.messages import RigSettings
from camtwin.studio.shelf import Shelf
from isp.control import ESTIMATORS, MEASURES, METERING, SEARCHES, FirmwareSettings, Window
from isp.limits import check_size
from isp.projection import Intrinsics
from isp.settings.parameters import Parameters
from isp.settings.registry import Registry
from scenes.panoramas import Heading
from sensor_sim import EFFECTS, Camera
from sensor_sim.camera import DEFAULT_CAMERA

# A wider sensor is read in a reduced mode, unless the user asks for more.
_WIDEST_LIVE_COLUMNS = 1800
_FOCUS_WINDOW = 0.15
FILTER_ARRAYS = ("rggb", "grbg", "gbrg", "bggr", "xtrans", "quad", "rgbw", "rgbir", "cmyg", "mono")
# The size is set by `columns`, within the limit, and the focus window by a click.
_WITHHELD = ("sensor.columns", "sensor.rows", "sensor.oversampling", "focus.windows")


class _Picture(Heading):
    panorama: bool = False
    """Whether the picture surrounds the camera, 360° across and 180° down."""
    distance_m: float | None = Field(default=None, ge=0.05, le=100)
    """How far away the picture stands."""


@cache
def picture_controls() -> Controls:
    """Return the controls of a scene that is the user's own picture."""
    return controls_of(_Picture.model_json_schema()["properties"])


@cache
def scene_controls() -> Controls:
    """Return the controls that every scene has."""
    fields: dict[str, Any] = {
        key: (field.annotation, field)
        for key, field in scenes.Scene.model_fields.items()
        if key not in ("layers", "fine_detail")
    }
    properties = create_model("Scene", **fields).model_json_schema()["properties"]
    return controls_of(properties, {"illuminant": dict.fromkeys(scenes.ILLUMINANTS, "")})


@cache
def own_scene_controls() -> dict[str, Controls]:
    """Return each named scene's own controls."""
    return {scene["name"]: controls_of(scene["parameters"]) for scene in scenes.SCENES.describe()}


@cache
def camera_controls() -> Controls:
    """Return a camera's controls, by keys such as `lens.f_number`."""
    return _nested_controls(Camera, {"color.cfa": dict.fromkeys(FILTER_ARRAYS, "")})


@cache
def firmware_controls() -> Controls:
    """Return the firmware's controls, by keys such as `focus.search`."""
    registries: dict[str, Registry[Any]] = {
        "exposure.metering": METERING,
        "white_balance.method": ESTIMATORS,
        "focus.search": SEARCHES,
        "focus.measure": MEASURES,
    }
    names = {key: choices_of(registry) for key, registry in registries.items()}
    return _nested_controls(FirmwareSettings, names)


def _nested_controls(model: type[Parameters], names: Mapping[str, Choices]) -> Controls:
    controls: Controls = {}
    for name, field in model.model_fields.items():
        table = field.annotation
        if isinstance(table, type) and issubclass(table, Parameters):
            properties = table.model_json_schema()["properties"]
            controls |= controls_of(properties, names, prefix=f"{name}.")
    return {key: control for key, control in controls.items() if key not in _WITHHELD}


def scene_recipe(settings: RigSettings, shelf: Shelf) -> tuple[str, dict, dict]:
    """Return a scene's name, the options that build it, and the values that then vary it."""
    name = settings.scene or scenes.DEFAULT_SCENE
    if name in shelf.scenes:
        own = picture_controls()
    else:
        own = own_scene_controls()[listed("scene", name, own_scene_controls())]
    values = checked(settings.scene_values, scene_controls() | own, "scene")
    options = {key: value for key, value in values.items() if key in own}
    return name, options, {key: value for key, value in values.items() if key not in own}


def build_camera(settings: RigSettings, shelf: Shelf) -> Camera:
    """Return a shipped or an open camera with a page's size, lens, effects and values."""
    chosen = settings.camera or DEFAULT_CAMERA
    camera = rig.build_camera(shelf.cameras.get(chosen) or listed("camera", chosen, Camera.names()))
    columns = settings.columns or min(camera.sensor.columns, _WIDEST_LIVE_COLUMNS)
    if columns != camera.sensor.columns:
        camera = rig.build_camera(camera, size=columns)
    if settings.fisheye_degrees is not None:
        camera = _with_fisheye(camera, settings.fisheye_degrees)
    for name, on in settings.effects.items():
        camera = camera.switched(listed("effect", name, EFFECTS), on)
    camera = camera.updated(checked(settings.camera_values, camera_controls(), "camera"))
    check_size(*camera.sensor.shape, "the sensor", limit=limits.MAX_SENSOR_PIXELS)
    return camera


def _with_fisheye(camera: Camera, degrees: float) -> Camera:
    """Give a camera an ideal equidistant lens that sees this angle across the sensor."""
    rows, columns = camera.sensor.shape
    focal = columns / math.radians(degrees)
    lens = Intrinsics.pinhole(columns, rows, focal)
    lens = lens.updated({"model": "fisheye", "circle_degrees": max(lens.circle_degrees, degrees)})
    focal_mm = focal * camera.sensor.pixel_pitch_um / 1000
    settings = {"intrinsics": lens, "focal_length_mm": focal_mm, "distortion": 0, "breathing": 0}
    return camera.updated({f"lens.{key}": value for key, value in settings.items()})


def build_firmware_settings(settings: RigSettings) -> FirmwareSettings:
    """Return the firmware's settings, with the focus window around the point last clicked."""
    values = checked(settings.firmware, firmware_controls(), "firmware")
    if settings.focus is not None:
        window = Window.around(settings.focus.x, settings.focus.y, _FOCUS_WINDOW)
        values["focus.windows"] = (window,)
    return FirmwareSettings().updated(values)
