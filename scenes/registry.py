"""The named scenes. Each is a function whose keyword-only arguments are its options."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from isp.settings.registry import Registry
from scenes.scene import Scene

SCENES: Registry[Callable[..., Scene]] = Registry(
    "scene", package="scenes.library", group="camtwin.scenes"
)

Metres = Annotated[float, Field(gt=0)]
Reflectance = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0)]
