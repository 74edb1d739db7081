"""Finding a scene by its name or file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from isp.errors import InputError, SettingError, suggestion
from isp.files import PathLike, check_input
from isp.settings.parameters import Parameters, normal_key
from isp.settings.plugins import is_plugin
from isp.settings.registry import parameter_model
from isp.settings.specs import parse_spec
from scenes.depth import check_depth, read_depth
from scenes.pictures import DEFAULT_DISTANCE_M, from_picture
from scenes.registry import SCENES, Metres
from scenes.scene import Scene

DEFAULT_SCENE = "motorcycle"
_COMMON_KEYS = (*(key for key in Scene.model_fields if key != "layers"), "distance_m")

Depth = PathLike | float | np.ndarray | None


class _DepthOptions(Parameters):
    depth_unit_m: float | None = Field(default=None, gt=0)
    depth_disparity_m: float | None = Field(default=None, gt=0)
    depth_range_m: tuple[Metres, Metres] | None = None

    @classmethod
    def error_prefix(cls) -> str:
        return "scene."


def load(scene: PathLike | None = None, depth: Depth = None, **settings: Any) -> Scene:
    """Return a named scene, or one made of a picture file.

    Parameters
    ----------
    scene
        A name, perhaps with settings (`layered:near_m=0.6,lux=5`), `mine.py:function`, or a
        picture's path. None is the motorcycle.
    depth
        For a picture, a depth map or its file (see `read_depth`, whose options are the settings
        `depth_unit_m`, `depth_disparity_m` and `depth_range_m`). For any scene, metres at which
        to stand it flat.
    settings
        Fields of `Scene`, `distance_m`, and the named scene's own options. None changes nothing.
    """
    settings = {normal_key(key): value for key, value in settings.items() if value is not None}
    file = source_file(scene)
    if file is not None:
        common, options = _split(settings, _DepthOptions)
        return _from_file(file, depth, _DepthOptions(**options)).updated(common)
    name, inline = parse_spec(DEFAULT_SCENE if scene is None else str(scene))
    settings = {**{normal_key(key): value for key, value in inline.items()}, **settings}
    common, options = _split(settings, parameter_model(SCENES.get(name)))
    made = SCENES.create(name, options)()
    if not isinstance(made, Scene):
        raise SettingError(f"{name}: a scene function must return a Scene, not {type(made)}")
    if isinstance(depth, str | os.PathLike | np.ndarray):
        raise SettingError(f"a depth map goes with a picture file, and '{name}' is a named scene")
    if depth is not None:
        check_depth(depth, "depth")
        common["layers"] = [replace(layer, depth_m=depth) for layer in made.layers]
    return made.updated({"name": name if is_plugin(name) else normal_key(name), **common})


def source_file(scene: PathLike | None) -> Path | None:
    """Return the picture file that `load` would read, or None for a named scene."""
    if scene is None:
        return None
    if not isinstance(scene, str):
        return Path(scene)
    name = scene.partition(":")[0]
    if normal_key(name) in SCENES.names() or is_plugin(scene):
        return None
    is_drive = len(name) == 1 and name != scene
    # os.path.isfile, unlike Path.is_file, is silent about names that are too long.
    looks_like_file = is_drive or any(mark in name for mark in "./\\") or os.path.isfile(scene)  # noqa: PTH113
    return Path(scene) if looks_like_file else None


def _split(
    settings: dict[str, Any], model: type[Parameters]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part the settings that every scene has from this one's own."""
    valid = [*model.model_fields, *_COMMON_KEYS]
    for key in settings:
        if key not in valid:
            raise SettingError(f"scene: unknown key '{key}': {suggestion(key, valid)}")
    options = {key: value for key, value in settings.items() if key in model.model_fields}
    return {key: value for key, value in settings.items() if key not in options}, options


def _from_file(file: Path, depth: Depth, options: _DepthOptions) -> Scene:
    picture = _read(check_input(file))
    source = str(file)
    if isinstance(depth, str | os.PathLike):
        source = f"{file} with {depth}"
        depth = read_depth(
            depth,
            unit_m=options.depth_unit_m,
            disparity_m=options.depth_disparity_m,
            range_m=options.depth_range_m,
        )
    elif options.model_fields_set:
        raise SettingError(f"scene.{min(options.model_fields_set)} needs a depth map's file")
    try:
        return from_picture(picture, DEFAULT_DISTANCE_M if depth is None else depth, name=file.name)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _read(file: Path) -> np.ndarray:
    if file.suffix.lower() == ".npy":
        try:
            return np.load(file, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise InputError(f"{file}: not a readable NPY array: {error}") from None
    from isp import io

    if io.is_raw(file):
        raise InputError(f"{file}: a scene is a finished picture; develop this RAW file first")
    return io.read_picture(file)
