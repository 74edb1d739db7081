"""The Stage interface, with the parts of the engine that a stage's kernels need."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from isp.engine.steps import Barrier, Work
from isp.engine.steps import Step as Step
from isp.engine.steps import Tile as Tile
from isp.engine.steps import at as at
from isp.engine.steps import inline as inline
from isp.engine.steps import kernel as kernel
from isp.engine.steps import real as real
from isp.errors import CamtwinError, SettingError
from isp.pipeline.context import Context
from isp.pipeline.parameter_tables import ParameterTable, blend
from isp.settings.parameters import Parameters, normal_key
from isp.settings.plugins import explain_bug
from isp.settings.registry import Registry

Domain = Literal["mosaic", "linear", "display"]
DOMAINS: tuple[Domain, ...] = ("mosaic", "linear", "display")


class Stage(Parameters):
    """One step of developing, as a frozen set of parameters. It neither prints nor saves.

    A subclass sets `name` and `takes`, declares its parameters as fields, and overrides either
    `plan`, to run kernels on strips, or `apply`, to work on the whole frame in plain NumPy. Any
    parameter may be given as a `ParameterTable`; `plan` then sees the value for its frame.

    Attributes
    ----------
    takes
        The domains that it can work in: "mosaic" (sensor values, 1 at white), "linear" (RGB in
        proportion to light) or "display" (RGB after the transfer curve).
    gives
        The domain that it leads to; None stays in the same.
    after
        Stages that must come earlier if they are present.
    """

    name: ClassVar[str]
    takes: ClassVar[tuple[Domain, ...]] = ("linear",)
    gives: ClassVar[Domain | None] = None
    after: ClassVar[tuple[str, ...]] = ()

    enabled: bool = True
    """Whether the stage runs."""
    bits: int | None = Field(default=None, ge=1, le=16)
    """Clip the stage's output to 0..1 and round it to this many bits, as hardware would."""

    _tables: dict[str, ParameterTable] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _with_tables(cls, values: Any, validate: Callable[[Any], Self]) -> Self:
        """A field that is given as a table holds the table's first value. Each is validated."""
        if not isinstance(values, Mapping) or not any(
            map(ParameterTable.is_meant, values.values())
        ):
            return validate(values)
        plain, tables = {}, {}
        for given, value in values.items():
            key = normal_key(str(given))
            if ParameterTable.is_meant(value):
                if key == "enabled":
                    raise ValueError("enabled cannot be a table; let a strength fall to 0 instead")
                try:
                    tables[key] = ParameterTable(**dict(value))
                except SettingError as error:
                    raise ValueError(f"{key}: {error}") from None
                value = tables[key].values[0]
            plain[key] = value
        stage = validate(plain)
        for key, table in tables.items():
            try:
                checked = [getattr(cls(**plain | {key: value}), key) for value in table.values]
            except SettingError as error:
                raise ValueError(str(error).removeprefix(cls.error_prefix())) from None
            stage._tables[key] = table.updated({"values": checked})
        return stage

    @property
    def tables(self) -> Mapping[str, ParameterTable]:
        """The parameters that follow the gain or the colour temperature."""
        # Pydantic's own way to a private attribute takes microseconds, for each stage of a frame.
        return self.__pydantic_private__["_tables"]  # type: ignore[index]

    def updated(self, settings: Mapping[str, Any]) -> Self:
        """Return a validated copy with these settings. A plain value replaces a table."""
        changed = {normal_key(key) for key in settings}
        kept = {key: table for key, table in self.tables.items() if key not in changed}
        return super().updated({**kept, **settings})

    def looked_up(self, context: Context) -> Self:
        """Return the stage with its tables' values for this frame."""
        if not self.tables:
            return self
        values: dict[str, Any] = {}
        for key, table in self.tables.items():
            place = context.sensor_gain if table.gain else context.kelvin
            values |= self.blended(key, *table.around(place))
        return super().updated(values)

    def blended(self, key: str, first: Any, second: Any, share: float) -> dict[str, Any]:
        """Return the settings that lie between two of a table's values."""
        return {key: blend(first, second, share)}

    def plan(self, context: Context) -> Sequence[Work]:
        """Turn one frame's metadata and statistics into work; none if there is nothing to do."""
        planes = context.planes if self.gives is None else 3
        return [whole_frame(self.name, lambda image: self.apply(image, context), context, planes)]

    def apply(self, image: np.ndarray, context: Context) -> np.ndarray:
        """Return the new float image: (rows, columns) for a mosaic, else (rows, columns, 3)."""
        raise SettingError(f"stage {self.name} defines neither plan nor apply")


STAGES: Registry[type[Stage]] = Registry("stage", package="isp.stages", group="camtwin.stages")


def whole_frame(
    name: str, function: Callable[[np.ndarray], np.ndarray], context: Context, planes: int
) -> Barrier:
    """Wrap a plain function of the whole image, and check what it returns."""
    shape = context.shape
    wanted = shape if planes == 1 else (*shape, planes)

    def apply(source: np.ndarray, _: int, first: int, end: int) -> np.ndarray:
        try:
            image = (
                source[0] if len(source) == 1 else np.ascontiguousarray(source.transpose(1, 2, 0))
            )
            result = np.asarray(function(image), np.float32)
        except CamtwinError:
            raise
        except Exception as error:
            raise SettingError(f"{name} failed: {explain_bug(error)}") from error
        if result.shape != wanted:
            raise SettingError(f"{name} must return an array of {wanted}, not {result.shape}")
        if not np.isfinite(result).all():
            raise SettingError(f"{name} returned NaN or infinity")
        return np.atleast_3d(result).transpose(2, 0, 1)[:, first:end]

    return Barrier(apply, (planes, *shape))
