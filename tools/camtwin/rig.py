"""Scene, camera, firmware and pipeline, made of the names, files and settings that a user gives.

The Python API, the command line, the lab and the studio all build theirs here. One list of settings
serves all four: a key that starts with `scene.`, `camera.` or `firmware.` goes to that part, and
any other to a stage.
"""

import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from isp.errors import SettingError
from isp.files import PathLike
from isp.notes import Note
from isp.settings.parameters import normal_key
from isp.settings.specs import parse_settings

if TYPE_CHECKING:
    import numpy as np

    from isp import Pipeline
    from isp.control import Capabilities, FirmwareSettings
    from scenes import Footage, Scene
    from sensor_sim import Camera, SimulatedCamera

Settings: TypeAlias = Iterable[str] | Mapping[str, Any] | None
SceneLike: TypeAlias = "PathLike | np.ndarray | Scene | None"
CameraLike: TypeAlias = "PathLike | Camera | None"
DepthLike: TypeAlias = "PathLike | float | np.ndarray | None"
Size: TypeAlias = str | int | tuple[int, int] | None

_OWNERS = ("scene", "camera", "firmware")


def settings_for(owner: str, settings: Settings) -> dict[str, Any]:
    """Return the settings of "scene", "camera" or "firmware" without that word, or of "stages"."""
    settings = parsed_settings(settings)
    if owner == "stages":
        return {key: value for key, value in settings.items() if _owner(key) not in _OWNERS}
    return {key.partition(".")[2]: value for key, value in settings.items() if _owner(key) == owner}


def split_settings(settings: Iterable[str] | None) -> tuple[list[str], list[str]]:
    """Part `key=value` strings into those for the camera or the scene, and the rest."""
    items = list(settings or ())
    rig = [item for item in items if _owner(item) in ("scene", "camera")]
    return rig, [item for item in items if item not in rig]


def parsed_settings(settings: Settings) -> Mapping[str, Any]:
    """Take settings as a mapping, or as `key=value` strings."""
    if isinstance(settings, Mapping):
        return settings
    return parse_settings([settings] if isinstance(settings, str) else settings or ())


def _owner(key: str) -> str:
    first, dot, _ = str(key).partition(".")
    return normal_key(first) if dot else ""


def build_camera(camera: CameraLike, settings: Settings = None, *, size: Size = None) -> "Camera":
    """Load a camera, and apply the `camera.` settings. `size` is (width, height), or a width."""
    from sensor_sim import Camera

    loaded = Camera.load(camera)
    if size is not None:
        name, lengths = "--size" if isinstance(size, str) else "size", _lengths(size)
        try:
            loaded = loaded.resized(*lengths)
        except SettingError as error:
            raise SettingError(f"{name} {size}: {error}") from None
    try:
        return loaded.updated(settings_for("camera", settings))
    except SettingError as error:
        raise SettingError(f"camera: {error}") from None


def camera_for_picture(camera: CameraLike, settings: Settings, shape: tuple[int, int]) -> "Camera":
    """Return a camera whose frames have a picture's (rows, columns), with the `camera.` settings.

    The picture takes as much of the sensor as fits its shape, and for a portrait the camera is
    turned. Adding rows, as `size` does, would widen the view and lengthen the readout.
    """
    native = build_camera(camera)
    factor = build_camera(native, settings).readout.reduction
    rows, columns = (count * factor for count in shape)
    sensor, (short, long) = native.sensor, sorted((rows, columns))
    if rows * sensor.columns <= columns * sensor.rows or native.lens.intrinsics is not None:
        return build_camera(native, settings, size=(columns, rows))
    pitches = min(min(sensor.shape) / short, max(sensor.shape) / long)
    fitted = build_camera(native, size=round(sensor.columns / pitches))
    line_us = fitted.readout.line_time_us * short / rows
    shaped = {"sensor.columns": columns, "sensor.rows": rows, "readout.line_time_us": line_us}
    return build_camera(fitted.updated(shaped), settings)


def _lengths(size: Any) -> list[int]:
    if isinstance(size, str):
        match = re.fullmatch(r"\s*(\d{1,9})\s*[x×*,]\s*(\d{1,9})\s*", size, re.IGNORECASE)
        if match is None:
            raise SettingError(f"--size must be WIDTHxHEIGHT, such as 1280x720, not '{size}'")
        return [int(match[1]), int(match[2])]
    lengths = list(size) if isinstance(size, Iterable) else [size]
    if not 1 <= len(lengths) <= 2 or not all(isinstance(length, Integral) for length in lengths):
        raise SettingError(f"size must be (width, height) in whole pixels, not {size!r}")
    return [int(length) for length in lengths]


def build_scene(
    scene: SceneLike,
    settings: Settings = None,
    *,
    depth: DepthLike = None,
    illuminant: str | float | None = None,
    lux: float | None = None,
    distance: float | None = None,
    encoding: str | None = None,
) -> "Scene":
    """Load a scene with its options and the `scene.` settings."""
    import scenes

    options = {"illuminant": illuminant, "lux": lux, "distance_m": distance, "encoding": encoding}
    return scenes.load(scene, _metres_or_map(depth), **_scene_settings(settings, options))


def is_footage(scene: str | None) -> bool:
    """Tell whether a scene's text names a video or a folder. A scene's own name comes first."""
    import scenes
    from isp.io import PictureSequence

    if not scene or normal_key(scene) in scenes.SCENES.names():
        return False
    is_path = scenes.source_file(scene) is not None or os.path.isdir(scene)  # noqa: PTH112
    return is_path and PictureSequence.is_one(scene)


def build_footage(
    path: PathLike,
    settings: Settings = None,
    *,
    depth: DepthLike = None,
    motion: PathLike | None = None,
    fps: float = 30,
    illuminant: str | float | None = None,
    lux: float | None = None,
    distance: float | None = None,
) -> "tuple[Footage, float | None]":
    """Open footage with the `scene.` settings. Also return the distance that was asked for.

    That is left to the caller, since scaling each frame to it would make the depth pump.
    """
    from scenes import Footage

    chosen = _scene_settings(
        settings, {"illuminant": illuminant, "lux": lux, "distance_m": distance}
    )
    if reserved := {"path", "motion", "fps"} & chosen.keys():
        raise SettingError(
            f"scene.{reserved.pop()} is not a setting; give SCENE, --motion or --fps"
        )
    distance = chosen.pop("distance_m", None)
    return Footage(path, _metres_or_map(depth), motion=motion, fps=fps, **chosen), distance


def _scene_settings(settings: Settings, options: dict[str, Any]) -> dict[str, Any]:
    chosen = {normal_key(key): value for key, value in settings_for("scene", settings).items()}
    if reserved := {"scene", "depth"} & chosen.keys():
        raise SettingError(f"scene.{reserved.pop()} is not a setting; give SCENE or --depth")
    return _joined("scene", chosen, options)


def build_device(
    scene: SceneLike,
    camera: CameraLike,
    settings: Settings = None,
    *,
    size: Size = None,
    seed: int = 0,
    focus: float | None = None,
    **scene_options: Any,
) -> "SimulatedCamera":
    """Put a camera before a scene. Settings for anything else are left to the caller."""
    from sensor_sim import SimulatedCamera

    body = build_camera(camera, settings, size=size)
    return SimulatedCamera(body, build_scene(scene, settings, **scene_options), seed, focus=focus)


def build_firmware_settings(
    settings: Settings = None,
    *,
    aperture: float | None = None,
    shutter: float | str | None = None,
    gain: float | None = None,
    compensation: float | None = None,
    focus: float | None = None,
    search: str | None = None,
    base: "FirmwareSettings | None" = None,
) -> "FirmwareSettings":
    """Return the firmware's settings: automatic, but for these and the `firmware.` settings."""
    from isp.control import FirmwareSettings

    options = {
        "exposure.f_number": aperture,
        "exposure.seconds": parse_seconds(shutter) if isinstance(shutter, str) else shutter,
        "exposure.gain": gain,
        "exposure.compensation_stops": compensation,
        "focus.position": focus,
        "focus.search": search,
    }
    changes = _joined("firmware", settings_for("firmware", settings), options)
    return (base or FirmwareSettings()).updated(changes)


def parse_seconds(text: str) -> float:
    """Read an exposure time such as "0.004" or "1/250"."""
    try:
        return float(Fraction(text.removesuffix("s").strip()))
    except (ValueError, ArithmeticError):
        raise SettingError(f"shutter: write seconds as 0.004 or 1/250, not '{text}'") from None


def _joined(owner: str, settings: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Add the options that were given. One that contradicts a setting would hide it."""
    given = {key: value for key, value in options.items() if value is not None}
    for key in sorted(given.keys() & settings.keys()):
        if str(given[key]) != str(settings[key]) and given[key] != settings[key]:
            raise SettingError(
                f"{owner}.{key} is set to {settings[key]}, and by its own option to {given[key]}"
            )
    return settings | given


def limit_notes(settings: "FirmwareSettings", limits: "Capabilities") -> list[Note]:
    """Say which fixed exposure settings lie beyond the camera, which then takes the nearest."""
    exposure, notes = settings.exposure, []
    for name, asked, reach in (
        ("exposure time", exposure.seconds, limits.seconds),
        ("gain", exposure.gain, limits.gain),
        ("f-number", exposure.f_number, limits.f_number),
    ):
        if asked and reach and not reach[0] <= asked <= reach[1]:
            used = min(max(asked, reach[0]), reach[1])
            text = f"this camera's {name} stops at {used:g}, which is used for {asked:g}"
            notes.append(Note(text, "changed", "exposure"))
    return notes


def build_pipeline(
    preset: str | None = None,
    config: "PathLike | Pipeline | None" = None,
    settings: Settings = None,
    *,
    default: str = "photo",
) -> "Pipeline":
    """Return a preset or a tuning, with settings that must all be its stages'."""
    from isp import Pipeline

    if preset and config:
        raise SettingError("give a preset or a pipeline file, not both")
    if config is None:
        pipeline = Pipeline.of(preset or default)
    else:
        pipeline = config if isinstance(config, Pipeline) else Pipeline.load(config)
    settings = parsed_settings(settings)
    return pipeline.updated(settings) if settings else pipeline


def input_files(
    scene: SceneLike, camera: CameraLike, depth: DepthLike = None, settings: Settings = None
) -> list[Path]:
    """List the files that these name, for `check_outputs`."""
    import scenes
    from sensor_sim import Camera

    named = (scenes.source_file(scene), *Camera.input_files(camera), _metres_or_map(depth))
    # A setting may name a camera's side file.
    texts = (
        value
        for value in settings_for("camera", settings).values()
        if isinstance(value, str | Path)
    )
    named += tuple(Path(text) for text in texts if os.path.isfile(text))  # noqa: PTH113
    return [file for file in named if isinstance(file, Path)]


def _metres_or_map(depth: DepthLike) -> DepthLike:
    if not isinstance(depth, str):
        return depth
    if re.fullmatch(r"\d+,\d+", depth):
        raise SettingError(f"--depth {depth}: write decimals with a point, not a comma")
    try:
        return float(depth)
    except ValueError:
        return Path(depth)
