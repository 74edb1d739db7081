"""A camera before a scene, made of the names, files and settings that a user gives."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isp.errors import SettingError
from isp.settings.specs import parse_settings

if TYPE_CHECKING:
    from scenes import Scene
    from sensor_sim import Camera, SimulatedCamera

_RIG_SETTING = re.compile(r"\s*(camera|scene)\.", re.IGNORECASE)

RigSettings = Iterable[str] | Mapping[str, Any] | None


def split_settings(settings: Iterable[str] | None) -> tuple[list[str], list[str]]:
    """Part `--set` strings into those for the camera or the scene, and the rest."""
    items = list(settings or ())
    rig = [item for item in items if _RIG_SETTING.match(item)]
    return rig, [item for item in items if item not in rig]


def build_camera(
    camera: str | Path | None, settings: RigSettings = None, *, size: str | None = None
) -> "Camera":
    """Load a camera, and apply the size and the `camera.` settings."""
    from sensor_sim import Camera

    loaded = Camera.load(camera)
    if size is not None:
        match = re.fullmatch(r"\s*(\d{1,9})\s*[x×*,]\s*(\d{1,9})\s*", size, re.IGNORECASE)
        if match is None:
            raise SettingError(f"--size must be WIDTHxHEIGHT, such as 1280x720, not '{size}'")
        try:
            loaded = loaded.resized(int(match[1]), int(match[2]))
        except SettingError as error:
            raise SettingError(f"--size {size}: {error}") from None
    try:
        return loaded.updated(_settings_of("camera", settings))
    except SettingError as error:
        raise SettingError(f"camera: {error}") from None


def build_scene(
    scene: str | Path | None,
    settings: RigSettings = None,
    *,
    depth: str | Path | float | None = None,
    illuminant: str | float | None = None,
    lux: float | None = None,
    distance: float | None = None,
) -> "Scene":
    """Load a scene with its options and the `scene.` settings."""
    import scenes

    chosen = {"illuminant": illuminant, "lux": lux, "distance_m": distance}
    chosen |= _settings_of("scene", settings)
    if reserved := {"scene", "depth"} & chosen.keys():
        raise SettingError(f"scene.{reserved.pop()} is not a setting; give SCENE or --depth")
    return scenes.load(scene, _metres_or_file(depth), **chosen)


def build_device(
    scene: str | Path | None,
    camera: str | Path | None,
    settings: RigSettings = None,
    *,
    depth: str | Path | float | None = None,
    illuminant: str | float | None = None,
    lux: float | None = None,
    distance: float | None = None,
    size: str | None = None,
    seed: int = 0,
    focus: float | None = None,
) -> "SimulatedCamera":
    """Put a camera before a scene. Settings for anything else are left to the caller."""
    from sensor_sim import SimulatedCamera

    settings = settings if isinstance(settings, Mapping) else list(settings or ())
    body = build_camera(camera, settings, size=size)
    view = build_scene(
        scene, settings, depth=depth, illuminant=illuminant, lux=lux, distance=distance
    )
    return SimulatedCamera(body, view, seed, focus=focus)


def input_files(
    scene: str | Path | None, camera: str | Path | None, depth: str | Path | float | None = None
) -> list[Path]:
    """List the files that these options name, for `check_outputs`."""
    import scenes
    from sensor_sim import Camera

    named = (scenes.source_file(scene), Camera.source_file(camera), _metres_or_file(depth))
    return [file for file in named if isinstance(file, Path)]


def _metres_or_file(depth: str | Path | float | None) -> Path | float | None:
    if not isinstance(depth, str):
        return depth
    if re.fullmatch(r"\d+,\d+", depth):
        raise SettingError(f"--depth {depth}: write decimals with a point, not a comma")
    try:
        return float(depth)
    except ValueError:
        return Path(depth)


def _settings_of(owner: str, settings: RigSettings) -> dict[str, Any]:
    if not isinstance(settings, Mapping):
        settings = parse_settings(split_settings(settings)[0])
    parts = ((*key.partition("."), value) for key, value in settings.items())
    return {rest: value for first, _, rest, value in parts if first.strip().lower() == owner}
