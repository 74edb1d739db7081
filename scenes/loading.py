"""Finding a scene by its name or file."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from isp.color import Encoding
from isp.errors import InputError, SettingError, suggestion, wrong_type
from isp.files import PathLike, check_input
from isp.io.pictures.high_dynamic_range import has_exr_depth
from isp.settings.parameters import Parameters, normal_key
from isp.settings.plugins import is_plugin
from isp.settings.registry import parameter_model
from isp.settings.specs import parse_spec
from scenes.depth import check_depth, read_depth
from scenes.panoramas import Heading, from_panorama, has_panorama_shape
from scenes.pictures import DEFAULT_DISTANCE_M, from_picture, without_tone
from scenes.registry import SCENES, Metres
from scenes.scene import Scene

DEFAULT_SCENE = "motorcycle"
_COMMON_KEYS = (*(key for key in Scene.model_fields if key != "layers"), "distance_m")

SceneLike = Scene | PathLike | np.ndarray
Depth = PathLike | float | np.ndarray | None


class _PictureOptions(Heading):
    panorama: bool | None = None
    undo_tone: bool = False
    depth_carla: bool = False
    depth_unit_m: float | None = Field(default=None, gt=0)
    depth_disparity_m: float | None = Field(default=None, gt=0)
    depth_range_m: tuple[Metres, Metres] | None = None


def load(
    scene: SceneLike | None = None,
    depth: Depth = None,
    *,
    encoding: Encoding = None,
    **settings: Any,
) -> Scene:
    """Return a named scene, one made of a picture, or a `Scene` with these changes.

    Parameters
    ----------
    scene
        A name, perhaps with settings (`layered:near_m=0.6,lux=5`), `mine.py:function`, a
        picture or its path, or a `Scene`. None is the motorcycle.
    depth
        For a picture, a depth map or its file (see `read_depth`, whose options are the settings
        `depth_unit_m`, `depth_disparity_m`, `depth_range_m` and `depth_carla`); an EXR picture's
        own by default. For any scene, metres at which to stand it flat.
    encoding
        Of a picture, as in `from_picture`.
    settings
        Fields of `Scene`, `distance_m`, and the named scene's own options. None changes nothing.
        A picture also takes `undo_tone` (see `scenes.pictures.without_tone`), and `panorama`,
        `yaw_degrees` and `pitch_degrees` (see `from_panorama`).
        A .hdr file that is twice as wide as it is high is a panorama unless that is false.
    """
    settings = {normal_key(key): value for key, value in settings.items() if value is not None}
    file = source_file(scene)
    picture = scene if isinstance(scene, np.ndarray) else file
    if picture is not None:
        common, options = _split(settings, _PictureOptions)
        return _of_picture(picture, depth, _PictureOptions(**options), encoding).updated(common)
    if isinstance(scene, Scene):
        made, common = scene, _split(settings, Parameters)[0]
    else:
        made, common = _named(DEFAULT_SCENE if scene is None else str(scene), settings)
    name = common.get("name", made.name)
    if encoding is not None:
        raise SettingError(f"an encoding goes with a picture, and '{name}' is a scene already")
    if isinstance(depth, str | os.PathLike | np.ndarray):
        raise SettingError(f"a depth map goes with a picture file, and '{name}' is a named scene")
    if depth is not None:
        check_depth(depth, "depth")
        common["layers"] = [replace(layer, depth_m=depth) for layer in made.layers]
    return made.updated(common) if common else made


def source_file(scene: SceneLike | None) -> Path | None:
    """Return the picture file that `load` would read, or None if it reads none."""
    if scene is None or isinstance(scene, Scene | np.ndarray):
        return None
    if isinstance(scene, os.PathLike):
        return Path(scene)
    if not isinstance(scene, str):
        raise wrong_type("scene", scene, "a Scene, its name, a picture or its path")
    name = scene.partition(":")[0]
    if normal_key(name) in SCENES.names() or is_plugin(scene):
        return None
    is_drive = len(name) == 1 and name != scene
    # os.path.isfile, unlike Path.is_file, is silent about names that are too long.
    looks_like_file = is_drive or any(mark in name for mark in "./\\") or os.path.isfile(scene)  # noqa: PTH113
    return Path(scene) if looks_like_file else None


def _named(spec: str, settings: dict[str, Any]) -> tuple[Scene, dict[str, Any]]:
    """Make a registered scene; return it and the settings that are still to be applied."""
    name, inline = parse_spec(spec)
    settings = {**{normal_key(key): value for key, value in inline.items()}, **settings}
    common, options = _split(settings, parameter_model(SCENES.get(name)))
    made = SCENES.create(name, options)()
    if not isinstance(made, Scene):
        raise SettingError(f"{name}: a scene function must return a Scene, not {type(made)}")
    return made, {"name": name if is_plugin(name) else normal_key(name), **common}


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


def _of_picture(
    picture: Path | np.ndarray, depth: Depth, options: _PictureOptions, encoding: Encoding
) -> Scene:
    source = name = "picture"
    if isinstance(picture, Path):
        if depth is None and not options.panorama and has_exr_depth(picture):
            depth = picture
        source, name, picture = str(picture), picture.name, _read(check_input(picture))
    is_panorama = options.panorama
    if is_panorama is None:
        is_panorama = name.lower().endswith(".hdr") and has_panorama_shape(picture.shape)
    given = options.model_fields_set - {"panorama", "undo_tone"}
    heading = {key: getattr(options, key) for key in given & Heading.model_fields.keys()}
    if heading and not is_panorama:
        raise SettingError(f"scene.{min(heading)} needs scene.panorama=true")
    if isinstance(depth, str | os.PathLike):
        source = source if source == str(depth) else f"{source} with {depth}"
        depth = read_depth(
            depth,
            unit_m=options.depth_unit_m,
            disparity_m=options.depth_disparity_m,
            range_m=options.depth_range_m,
            carla=options.depth_carla,
        )
    elif unused := given - heading.keys():
        raise SettingError(f"scene.{min(unused)} needs a depth map's file")
    depth_m: Any = depth
    if depth is None:
        depth_m = math.inf if is_panorama else DEFAULT_DISTANCE_M
    try:
        if options.undo_tone:
            picture, encoding = without_tone(picture, encoding), None
        if is_panorama:
            return from_panorama(picture, depth_m, encoding=encoding, name=name, **heading)
        return from_picture(picture, depth_m, encoding=encoding, name=name)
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
    if io.PictureSequence.is_one(file):
        raise InputError(
            f"{file}: this is a video, not a picture; give it to `camtwin record` or scenes.Footage"
        )
    return io.read_picture(file)
