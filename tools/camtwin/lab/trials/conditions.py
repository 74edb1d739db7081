"""The scenes, cameras and light that trials draw from."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from isp.frame import RawFrame
from scenes import Scene, SceneLike
from sensor_sim import Camera
from sensor_sim.camera import CameraLike

Record = dict[str, Any]
OnFrame = Callable[[RawFrame], object] | None
Choice = TypeVar("Choice")
Given = TypeVar("Given")

CAMERAS = ("full_frame", "phone")


class Draw:
    """Random conditions. Giving one in place of a draw does not change the other draws."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def choice(self, options: Sequence[Choice], given: Given | None = None) -> Choice | Given:
        drawn = options[int(self._random.random() * len(options))]
        return drawn if given is None else given

    def uniform(self, low: float, high: float, given: float | None = None) -> float:
        drawn = low + (high - low) * self._random.random()
        return drawn if given is None else given

    def lux(self, given: float | None = None) -> float:
        """Draw good light: from an office to an overcast day."""
        drawn = 10 ** self.uniform(2.5, 4.0)
        return drawn if given is None else given


def load_camera(camera: CameraLike, columns: int | None) -> Camera:
    """Return a camera, perhaps with fewer pixels across the same view."""
    model = Camera.load(camera)
    return model if columns is None else model.resized(columns)


def name_of(item: SceneLike | CameraLike) -> str:
    """Return what a record calls a scene or a camera."""
    if isinstance(item, np.ndarray):
        return "picture"
    return item.name if isinstance(item, Scene | Camera) else str(item)
