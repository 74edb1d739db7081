"""Playing footage before a simulated camera, and keeping what is finished if it breaks off."""

import math
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

from isp.errors import InputError, SettingError
from scenes import Footage, Layer, Scene
from sensor_sim import SimulatedCamera


class Playback:
    """Puts each frame of footage before a camera in its time. The last one then stays, still.

    Attributes
    ----------
    first
        The scene to start the camera with.
    problems
        What ended the footage early, if anything did.
    """

    def __init__(self, footage: Footage) -> None:
        self.footage = footage
        self.problems: list[str] = []
        self._scenes = iter(footage)
        self.first = self._source = next(self._scenes)
        self._index = 0
        self._shown: tuple[Layer, ...] = self.first.layers
        self._distance_m: float | None = None
        self._scale = 1.0

    def show(self, device: SimulatedCamera, fps: float, frame: int) -> bool:
        """Set the scene for this frame of a clip. Return False if the footage has broken off."""
        if device.scene.layers != self._shown:
            # The scene was moved to another distance, which then holds for the later frames.
            wanted, own = device.scene.distance_m, self._source.distance_m
            is_flat = math.isinf(wanted) or math.isinf(own)
            self._distance_m, self._scale = (wanted, 1.0) if is_flat else (None, wanted / own)
        due = math.floor(frame * self.footage.fps / fps + 0.01)
        try:
            while self._index < due:
                self._index += 1
                self._source = next(self._scenes, None) or _still(self._source)
                self._place(device)
        except (InputError, SettingError) as error:
            is_named = isinstance(error, InputError)
            self.problems.append(str(error) if is_named else f"{self._source.name}: {error}")
        self._shown = device.scene.layers
        return not self.problems

    def _place(self, device: SimulatedCamera) -> None:
        layers = [
            replace(layer, depth_m=self._distance_m or layer.depth_m * self._scale)
            for layer in self._source.layers
        ]
        device.scene = device.scene.updated({"layers": layers})


def _still(scene: Scene) -> Scene:
    return scene.updated({"layers": [replace(layer, flow=None) for layer in scene.layers]})


@contextmanager
def sparing(outputs: Sequence[Path], problems: Sequence[str]) -> Iterator[list[Path]]:
    """Yield the paths to write to, which afterwards are those of the finished files.

    If there are `problems` by then, what was written is incomplete and replaces no earlier file.
    It is named as `clip.partial.mp4` instead.
    """
    targets = [path.resolve() if path.is_symlink() else path for path in outputs]
    paths = [
        target.with_name(f".{secrets.token_hex(4)}{path.suffix}") if path.is_file() else path
        for path, target in zip(outputs, targets, strict=True)
    ]
    hidden = [at for at, path in enumerate(paths) if path != outputs[at]]
    try:
        yield paths
    except BaseException:
        for at in hidden:
            paths[at].unlink(missing_ok=True)
        raise
    for at in hidden:
        paths[at] = paths[at].replace(_free_name(targets[at]) if problems else targets[at])


def _free_name(path: Path) -> Path:
    names = (path.with_suffix(f".partial{n if n > 1 else ''}{path.suffix}") for n in count(1))
    return next(name for name in names if not name.exists())
