"""Simulated captures with their ground truth, as sweeps, tuning and data sets describe them.

A `Rig` and a `Case` hold only names and numbers, so they can travel to any process.
"""

import hashlib
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import scenes
from camtwin.idle_settings import idle_in_pipeline, no_effect
from camtwin.lab.held_exposure import HeldExposure, split_exposure
from camtwin.rig import build_camera, build_pipeline, settings_for
from isp import Exposure, Pipeline, RawFrame
from isp.errors import InputError, SettingError
from isp.files import PathLike, check_input, files_in
from isp.io import PICTURE_SUFFIXES, read_picture
from isp.pipeline.configuration import read_table
from isp.settings.parameters import normal_key
from isp.settings.paths import located
from isp.settings.plugins import is_plugin
from isp.settings.specs import parse_spec, parse_value
from scenes.spectra import parse_illuminant
from sensor_sim import Camera, SimulatedCamera, Truth
from sensor_sim.camera import CameraLike

Lux = Annotated[float, Field(gt=0, le=1e9)]


@dataclass(frozen=True)
class Case:
    """One scene under one set of conditions. None leaves a condition to the scene or the trial."""

    scene: str
    camera: str | None = None
    lux: float | None = None
    illuminant: str | None = None
    seed: int = 0


@dataclass(frozen=True)
class Capture:
    """A metered, focused frame that carries the true white balance, and its ground truth."""

    frame: RawFrame
    truth: Truth

    def without_noise(self) -> RawFrame:
        """Return the frame as a sensor without noise, defects or quantisation would give it."""
        frame, light = self.frame, np.minimum(self.truth.camera_image, 1)
        values = frame.cfa.sample(light) if frame.cfa.pattern else light
        bare = {"masked_rows": None, "masked_columns": None, "clip_level": None}
        return frame.replace(
            counts=values, black_level=0.0, white_level=1.0, linearization=None, **bare
        )


@dataclass(frozen=True)
class Rig:
    """What all the cases of a run share."""

    home: Path
    """The folder that relative paths start from, since a Dask worker has another."""
    width: int | None = None
    camera_settings: Mapping[str, Any] = field(default_factory=dict)
    scene_settings: Mapping[str, Any] = field(default_factory=dict)
    pipeline_toml: str | None = None
    pipeline_files: tuple[Path, ...] = ()
    exposure: HeldExposure = field(default_factory=HeldExposure)

    def __hash__(self) -> int:
        return hash(repr(self))

    @classmethod
    def make(
        cls,
        settings: Mapping[str, Any],
        width: int | None = None,
        preset: str | None = None,
        config: PathLike | None = None,
        *,
        develops: bool = False,
        exposes: bool = False,
    ) -> "Rig":
        """Share out `camera.*`, `scene.*` and `stage.*` settings; the last only if it develops."""
        own = {
            owner: {normal_key(key): value for key, value in settings_for(owner, settings).items()}
            for owner in ("camera", "scene")
        }
        if settings_for("firmware", settings) and not exposes:
            raise SettingError("firmware settings have no part here")
        stages = settings_for("stages", settings)
        for key in own["scene"].keys() & {"scene", "depth", "lux", "illuminant"}:
            hint = f"use --{key}" if key in ("lux", "illuminant") else "name the scenes themselves"
            raise SettingError(f"scene.{key} is not a setting here; {hint}")
        home = Path.cwd()
        scene_settings = {key: located(value, home) for key, value in own["scene"].items()}
        exposure = HeldExposure().with_settings(split_exposure(settings)[0])
        rig = cls(home, width, own["camera"], scene_settings, exposure=exposure)
        if not develops:
            if unused := next(iter(stages), preset or config):
                raise SettingError(
                    f"{unused}: no pipeline takes part here; settings start with camera. or scene."
                )
            return rig
        pipeline = build_pipeline(preset, config, stages).with_absolute_paths()
        text = pipeline.to_toml()
        tables = tomllib.loads(text)["stages"]
        files = [
            *([config] if config else []),
            *pipeline.files,
            *plugin_files(value for table in tables for value in table.values()),
        ]
        paths = tuple(rig.home / file for file in files)
        return replace(rig, pipeline_toml=text, pipeline_files=paths)

    def located(self, name: Any) -> Any:
        """Make the paths in a name or a setting absolute."""
        return located(name, self.home)

    def pipeline(self) -> Pipeline:
        """Return the pipeline that the settings ask for."""
        table = tomllib.loads(self.pipeline_toml or "")
        return Pipeline(*read_table(table, self.home / "pipeline.toml"))

    def picture_file(self, scene: str) -> Path | None:
        """Return the picture that a scene's name points to, or None for a named scene."""
        file = scenes.source_file(scene)
        return None if file is None else self.home / file

    def scene_files(self, scene: str) -> list[Path]:
        """List the files that a scene is made from; refuse a name that is not known."""
        if file := self.picture_file(scene):
            return [file]
        self.scene(Case(scene))
        return plugin_files([self.located(scene)])

    def camera_files(self, camera: str | None) -> list[Path]:
        """List the files that describe a camera."""
        if camera is None:
            return []
        # A file without a suffix is known only by being there, which is not so in another folder.
        is_own = normal_key(camera) not in Camera.names() and os.path.isfile(self.home / camera)  # noqa: PTH113
        return Camera.input_files(self.home / (camera if is_own else Camera.source_file(camera)))

    def scene(self, case: Case) -> scenes.Scene:
        """Return a case's scene under its light."""
        source = self.picture_file(case.scene) or self.located(case.scene)
        light: dict[str, Any] = {"lux": case.lux, "illuminant": case.illuminant}
        return scenes.load(source, **self.scene_settings, **light)

    def camera(self, name: str | None, shape: tuple[int, ...] | None = None) -> Camera:
        """Return a camera that is read at this (rows, columns), or else at the rig's width."""
        return build_camera(
            None if name is None else self.camera_files(name)[0],
            {f"camera.{key}": value for key, value in self.camera_settings.items()},
            size=self.width if shape is None else (shape[1], shape[0]),
        )

    def capture(self, case: Case, *, pixel_for_pixel: bool = False) -> Capture:
        """Shoot a case, or return the capture that this process has just made of it.

        With `pixel_for_pixel`, a picture file keeps its size, so that its labels still fit.
        """
        files = [self.picture_file(case.scene), *plugin_files([self.located(case.scene)])]
        files += self.camera_files(case.camera)
        times = tuple(check_input(file).stat().st_mtime_ns for file in files if file)
        return _kept_capture(self, case, pixel_for_pixel, times)


@lru_cache(maxsize=1)
def _kept_capture(
    rig: Rig, case: Case, pixel_for_pixel: bool, file_times: tuple[int, ...]
) -> Capture:
    if pixel_for_pixel and (file := rig.picture_file(case.scene)):
        camera = rig.camera(case.camera, read_picture(file).shape).switched("breathing", False)
    else:
        camera = rig.camera(case.camera)
    return shoot(camera, rig.scene(case), case.seed, exposure=rig.exposure)


def shoot(
    camera: CameraLike,
    scene: scenes.SceneLike,
    seed: int,
    *,
    exposure: Exposure | HeldExposure | None = None,
    focus: float | None = None,
    distorted: bool = False,
) -> Capture:
    """Take a frame that lines up with its ground truth, so by default without distortion."""
    camera = Camera.load(camera)
    camera = camera if distorted else camera.switched("distortion", False)
    device = SimulatedCamera(camera, scene, seed)
    if isinstance(exposure, HeldExposure):
        exposure = exposure.for_device(device)
    frame = device.shoot(exposure, focus)
    truth = device.truth()
    return Capture(frame.replace(white_balance=truth.white_balance, baseline_stops=0.0), truth)


def idle_in_captures(
    settings: Iterable[str], pipeline: Pipeline | None = None, *, breathes: bool = True
) -> list[str]:
    """Name the settings that change nothing in frames from `shoot`, or in their development."""
    unused = ["camera.lens.distortion", *([] if breathes else ["camera.lens.breathing"])]
    notes: list[str] = [
        no_effect(key, "frames must line up with their ground truth")
        for key in settings
        if normal_key(key) in unused
    ]
    return [*notes, *(idle_in_pipeline(pipeline, settings) if pipeline else ())]


def plugin_files(values: Iterable[Any]) -> list[Path]:
    """List the Python files that any of these names or settings point into."""
    names = (value for value in values if isinstance(value, str) and is_plugin(value))
    return [Path(parse_spec(name)[0].rpartition(":")[0] or name) for name in names]


def parse_values(given: Any) -> tuple[Any, ...]:
    """Read the values to try for one setting: `A,B,C`, a `[list]`, or a single value."""
    values = parse_value(given) if isinstance(given, str) else given
    if isinstance(values, str):
        return tuple(map(parse_value, values.split(",")))
    return tuple(values) if isinstance(values, list) else (values,)


def list_scenes(given: Sequence[str | Path]) -> list[str]:
    """Turn names, pictures and folders into a list of names and pictures, each once."""
    found: dict[object, str] = {}
    for item in given:
        is_named = isinstance(item, str) and normal_key(item) in scenes.SCENES.names()
        if not is_named and _is_folder(item):
            # A data set often keeps its pictures in a folder of this name.
            folders = (Path(item), Path(item, "images"))
            lists = (files_in(folder, PICTURE_SUFFIXES) for folder in folders if folder.is_dir())
            files = next(filter(None, lists), None)
            if files is None:
                raise InputError(f"{item}: this folder holds no pictures")
        elif file := scenes.source_file(item):
            files = [check_input(file)]
        else:
            files = []
            found.setdefault(item, str(item))
        for file in files:
            found.setdefault(file.resolve(), str(file))
    return list(found.values())


def _is_folder(path: PathLike) -> bool:
    try:
        return Path(path).is_dir()
    except OSError:
        return False


def list_cases(
    rig: Rig,
    scene_names: Sequence[str],
    cameras: Sequence[str],
    lux: Sequence[float],
    illuminants: Sequence[str],
    seeds: int | None,
    seed: int,
) -> list[Case]:
    """Check the conditions, and combine them.

    A case's seed follows from its conditions' names, not its place in the list, so adding a picture
    to a folder changes nothing for the others.
    """
    for camera in cameras:
        rig.camera(camera)
    for illuminant in illuminants:
        try:
            parse_illuminant(illuminant)
        except ValueError as error:
            raise SettingError(str(error)) from None
    axes: list[Any] = [dict.fromkeys(axis) or [None] for axis in (cameras, lux, illuminants)]
    combinations: Iterable[Any] = product(scene_names, *axes)
    return [
        Case(scene, camera, level, light, _case_seed((seed, scene, camera, level, light), repeat))
        for scene, camera, level, light in combinations
        for repeat in range(seeds or 1)
    ]


def _case_seed(conditions: tuple[object, ...], repeat: int) -> int:
    names = [Path(str(condition)).name for condition in conditions]
    digest = hashlib.sha256(ascii(names).encode()).digest()
    return (int.from_bytes(digest[:4], "big") + repeat) % 2**32
