"""A video or a folder of frames, as one scene after another."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isp.errors import InputError, SettingError
from isp.files import PathLike, files_in
from isp.io import PictureSequence
from isp.io.pictures.high_dynamic_range import has_exr_depth, has_exr_flow
from scenes.depth import DEPTH_SUFFIXES
from scenes.flow import FLOW_SUFFIXES, estimate_flow, read_flow
from scenes.loading import Depth, load
from scenes.scene import Scene

_DEFAULT_FPS = 30.0


class Footage:
    """Iterating gives a scene for each frame, and holds no more than three frames at a time.

    A damaged frame or a change of size raises an InputError, after the frames before it.

    Parameters
    ----------
    depth
        A folder with a map for each frame, one map, or metres. By default EXR frames' own depth.
    motion
        A folder with each frame's motion vectors, "estimate", or "none". By default EXR frames'
        own vectors, or else an estimate.
    fps
        The rate of footage that states none, such as a folder.
    settings
        As for a picture in `load`.

    Attributes
    ----------
    files
        All that it reads.
    """

    def __init__(
        self,
        path: PathLike,
        depth: Depth = None,
        *,
        motion: PathLike | None = None,
        fps: float = _DEFAULT_FPS,
        **settings: Any,
    ) -> None:
        if not 0 < fps < np.inf:
            raise SettingError(f"fps must be above 0, not {fps}")
        self._pictures = PictureSequence(path)
        self.fps = self._pictures.fps or fps
        self._depth, self._motion, self._settings = depth, motion, settings
        self._maps: list[Path] = []
        self._vectors: list[Path] = []
        self.files = list(self._pictures.files)
        if isinstance(depth, str | os.PathLike) and Path(depth).is_dir():
            self._maps = self._one_each(depth, DEPTH_SUFFIXES, "depth maps")
        elif isinstance(depth, str | os.PathLike):
            self.files.append(Path(depth))
        if motion is not None and motion not in ("estimate", "none"):
            if not Path(motion).is_dir():
                raise SettingError(f"motion must be a folder, estimate or none, not '{motion}'")
            # The last frame has no next one to move to.
            self._vectors = self._one_each(motion, FLOW_SUFFIXES, "motion files", spare=1)
        self.files += self._maps + self._vectors

    def _one_each(
        self, folder: PathLike, suffixes: tuple[str, ...], what: str, spare: int = 0
    ) -> list[Path]:
        files = files_in(folder, suffixes)
        if not max(len(self) - spare, 1) <= len(files) <= len(self):
            raise InputError(
                f"{folder}: {len(files)} {what} for the {len(self)} frames of {self._pictures.path}"
            )
        return files

    def __len__(self) -> int:
        return len(self._pictures)

    @property
    def shape(self) -> tuple[int, int]:
        """The first frame's (rows, columns)."""
        rows, columns = next(iter(self._pictures))[1].shape[:2]
        return rows, columns

    def __iter__(self) -> Iterator[Scene]:
        frames = iter(self._pictures)
        index, before, present, problem = 0, None, next(frames, None), None
        while present is not None:
            try:
                following = next(frames, None)
            except InputError as error:
                following, problem = None, error
            yield self._scene(index, *present, before, following and following[1])
            index, before, present = index + 1, present[1], following
        if problem is not None:
            raise problem

    def _scene(
        self, index: int, name: str, picture: np.ndarray, before: Any, following: Any
    ) -> Scene:
        file = self._pictures.files[0 if self._pictures.is_video else index]
        depth = self._maps[index] if self._maps else self._depth
        if depth is None and has_exr_depth(file):
            depth = file
        try:
            scene = load(picture, depth, **{"name": name, **self._settings})
        except InputError as error:
            cause = str(error).removeprefix("picture").removeprefix(f" with {file}")
            raise InputError(name + (cause if cause != str(error) else f": {cause}")) from None
        (layer,) = scene.layers
        if self._motion is not None and self._motion != "none" and layer.by_direction:
            raise SettingError("a panorama takes no motion vectors")
        if self._motion == "none" or layer.by_direction:
            return scene
        flow = None
        if self._vectors or (self._motion is None and has_exr_flow(file)):
            file = self._vectors[min(index, len(self._vectors) - 1)] if self._vectors else file
            flow = read_flow(file)
            if flow.shape[:2] != picture.shape[:2]:
                sizes = [f"{one.shape[1]}x{one.shape[0]}" for one in (flow, picture)]
                raise InputError(f"{file}: its vectors are {sizes[0]}, but {name} is {sizes[1]}")
        for other, sign in ((following, 1), (before, -1)):
            if flow is None and other is not None:
                flow = estimate_flow(picture, other)
                flow = None if flow is None else sign * flow
        if flow is None or not flow.any():
            return scene
        return scene.updated({"layers": [replace(layer, flow=flow * np.float32(self.fps))]})
