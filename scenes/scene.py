"""A scene: layers of surfaces at their depths, a light, and what moves."""

import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, InstanceOf, field_validator, model_validator

from isp.errors import SettingError, wrong_type
from isp.settings.parameters import Parameters, normal_key
from isp.settings.plugins import pickle_code
from scenes.depth import check_depth, fit_dioptres
from scenes.infrared import FULL_WAVELENGTHS_NM, Light, MixedLight
from scenes.pulse import Pulse
from scenes.spectra import WAVELENGTHS_NM, parse_illuminant, table
from scenes.textures import Paint, leaves_paint, shade_paint
from scenes.view import View

Speed = Annotated[float, Field(ge=-1000, le=1000)]
# Only a scale, which `level` and `light` cancel between them.
_LEVEL_PER_WATT = 100.0


@dataclass(frozen=True, eq=False)
class Layer:
    """One surface. Later layers of a scene hide earlier ones.

    Attributes
    ----------
    paint
        Takes a view and a (spectra, colours) palette, which is how the viewer sees each of the
        layer's spectra, and returns float32 (colours, rows, columns). Spectra are thus integrated
        once, however many pixels show them.
    depth_m
        One distance, or a map that covers the view as a picture does. It may be infinite.
    spectra
        (spectra, wavelengths) reflectances at `FULL_WAVELENGTHS_NM`, or at `WAVELENGTHS_NM`, and
        then constant past 780 nm. None means three that stand for linear sRGB.
    mask
        Returns the share of each cell that the layer covers. None covers all.
    velocity, turn_seconds
        (down, right) in frame widths a second, and the time between reversals.
    seconds
        The times on the camera's clock between which the layer is there.
    pulse
        Makes the layer a lamp that switches on and off, whatever the mains do. It adds its light
        to what lies behind it, which is therefore how the lamp looks while it is off.
    by_direction
        Whether `paint` and `mask` go by `view.directions()`, as a panorama does. Otherwise the
        layer is flat, and square to the lens's axis.
    flow
        (rows, columns, 2) motion as x and y, in its own pixels a second, which covers the view as
        a picture does. It streaks and skews each exposure, but the layer stays where it is.
    """

    paint: Paint
    depth_m: float | np.ndarray
    _: KW_ONLY
    spectra: np.ndarray | None = None
    mask: Callable[[View], np.ndarray] | None = None
    velocity: tuple[float, float] = (0.0, 0.0)
    turn_seconds: float | None = None
    seconds: tuple[float, float] = (-math.inf, math.inf)
    pulse: Pulse | None = None
    by_direction: bool = False
    flow: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.pulse, Pulse | None):
            raise wrong_type("pulse", self.pulse, "a Pulse")
        check_depth(self.depth_m)
        lengths = (1, len(WAVELENGTHS_NM), len(FULL_WAVELENGTHS_NM))
        if self.spectra is not None and np.atleast_1d(self.spectra).shape[-1] not in lengths:
            raise SettingError(
                f"spectra need {lengths[1]} or {lengths[2]} wavelengths, from 380 nm in steps "
                f"of 5, not the shape {np.shape(self.spectra)}"
            )
        if self.by_direction and np.ndim(self.depth_m):
            raise SettingError("a layer that is painted by direction takes one distance, not a map")
        if self.flow is not None:
            if np.shape(self.flow)[2:] != (2,) or not np.isfinite(self.flow).all():
                raise SettingError("flow must be (rows, columns, 2) finite numbers")
            if self.by_direction or self.mask is not None:
                raise SettingError("flow is for a flat layer without a mask")
        if not np.isfinite(self.velocity).all():
            raise SettingError(f"velocity must be finite, not {self.velocity}")
        if self.turn_seconds is not None and not self.turn_seconds > 0:
            raise SettingError(f"turn_seconds must be above 0, not {self.turn_seconds}")
        if not self.seconds[0] <= self.seconds[1]:
            raise SettingError(f"seconds must be (enter, leave) in order, not {self.seconds}")

    def __getstate__(self) -> bytes:
        # `paint` and `mask` are mostly closures, which plain pickle refuses.
        return pickle_code(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    @property
    def reflectances(self) -> np.ndarray:
        """The (spectra, wavelengths) that `paint` mixes."""
        return table("srgb_basis") if self.spectra is None else self.spectra

    def dioptres(self, view: View, *, grown: bool = False) -> np.ndarray:
        """Return 1 / depth for each cell, or as a (1, 1) array for a flat layer."""
        if isinstance(self.depth_m, np.ndarray):
            return fit_dioptres(self.depth_m, view, grown=grown)
        return np.full((1, 1), 1 / self.depth_m, np.float32)

    def travel(self, seconds: np.ndarray) -> np.ndarray:
        """Return the (..., 2) displacement at these times, in frame widths."""
        if self.turn_seconds is not None:
            half = self.turn_seconds / 2
            seconds = half - np.abs((seconds + half) % (4 * half) - 2 * half)
        return seconds[..., None] * np.array(self.velocity)


class Scene(Parameters):
    """What a camera looks at. It is immutable: vary it with `updated` and its other methods."""

    layers: tuple[InstanceOf[Layer], ...] = Field(min_length=1, repr=False)
    """The surfaces, from back to front."""
    name: str = "scene"
    illuminant: str | float = "D65"
    """A name from `ILLUMINANTS`, or kelvin."""
    lux: float = Field(default=1000.0, ge=0, le=1e9)
    """The illuminance on the surfaces. A reflectance ρ has a luminance of lux × ρ / π."""
    infrared_w_per_m2: float = Field(default=0.0, ge=0, le=1e6)
    """An infrared lamp's irradiance on the surfaces. It adds to the light of `lux`."""
    infrared_nm: float = Field(default=850.0, ge=780, le=1050)
    """That lamp's peak, usually 850 or 940. It is an LED, 40 nm wide at half its height."""
    flicker_hz: float = Field(default=0.0, ge=0, le=1e5)
    """The mains frequency, such as 50 or 60; the light pulses at twice that. 0 is steady."""
    flicker_depth: float = Field(default=0.5, ge=0, le=1)
    """The light's swing to either side, over its mean."""
    velocity: tuple[Speed, Speed] = (0.0, 0.0)
    """How the whole scene moves, as in a pan: (down, right) in frame widths a second."""
    shake_degrees: float = Field(default=0.0, ge=0, le=10)
    """The camera's tremor about each axis, as an RMS angle. A steady hand has about 0.1."""
    window_m: float | None = Field(default=None, gt=0)
    """The distance of a pane of glass, which a range finder sees and the lens does not."""
    field_of_view_degrees: float | None = Field(default=None, ge=0.1, le=170)
    """The angle that the scene's width spans. None fits it to the frame, whatever the lens."""
    fine_detail: bool = False
    """Whether it has detail finer than any pixel, so that cameras sample it more finely."""

    @classmethod
    def error_prefix(cls) -> str:
        return "scene."

    @field_validator("illuminant", mode="before")
    @classmethod
    def _known_illuminant(cls, value: Any) -> str | float:
        return parse_illuminant(value)

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.field_of_view_degrees and all(layer.by_direction for layer in self.layers):
            raise ValueError("field_of_view_degrees is for flat scenes; here the lens decides it")
        return self

    def __repr__(self) -> str:
        return f"<Scene {self.name}, {self.illuminant} at {self.lux:g} lux>"

    def _repr_html_(self) -> str:
        from scenes import _display

        return _display.html(self)

    def _repr_png_(self) -> bytes:
        from isp import notebook
        from scenes import _display

        return notebook.png(_display.picture(self))

    def updated(self, settings: Mapping[str, Any]) -> Self:
        """Return a copy with these fields changed; `distance_m` is as in `at_distance`."""
        fields = {normal_key(key): value for key, value in settings.items()}
        distance = fields.pop("distance_m", None)
        scene = super().updated(fields)
        return scene if distance is None else scene.at_distance(distance)

    @property
    def level(self) -> float:
        """How many times `light` falls on the surfaces: `lux`, unless there is an infrared lamp."""
        return self.lux + _LEVEL_PER_WATT * self.infrared_w_per_m2

    @property
    def light(self) -> Light:
        """The light's spectrum, at a `level` of 1."""
        if not self.infrared_w_per_m2:
            return self.illuminant
        lux, watts = self.lux / self.level, self.infrared_w_per_m2 / self.level
        return MixedLight(self.illuminant, lux, self.infrared_nm, watts)

    @property
    def distance_m(self) -> float:
        """The median distance of what lies in the middle third each way, when the clock starts."""
        view = View(60, 90)
        dioptres = np.zeros((view.rows, view.columns))
        for layer in self.layers_at(0.0):
            covered = True if layer.mask is None else layer.mask(view) > 0.5
            dioptres = np.where(covered, layer.dioptres(view), dioptres)
        middle = float(np.median(dioptres[20:40, 30:60]))
        return 1 / middle if middle else math.inf

    def layers_at(self, seconds: float) -> tuple[Layer, ...]:
        """Return the layers that are there at this time."""
        return tuple(item for item in self.layers if item.seconds[0] <= seconds < item.seconds[1])

    def at_distance(self, distance_m: float) -> Self:
        """Return the scene scaled so that its middle lies at this distance. It looks as large."""
        check_depth(distance_m, "scene.distance_m")
        present = self.distance_m
        if math.isinf(present):
            layers = [replace(layer, depth_m=distance_m) for layer in self.layers]
        else:
            scale = distance_m / present
            layers = [replace(layer, depth_m=layer.depth_m * scale) for layer in self.layers]
        return self.updated({"layers": layers})

    def with_layer(self, layer: Layer) -> Self:
        """Return the scene with one more layer in front."""
        return self.updated({"layers": (*self.layers, layer)})

    def with_object(
        self,
        distance_m: float,
        *,
        size: float = 0.7,
        center: tuple[float, float] = (0.0, 0.0),
        seconds: tuple[float, float] = (-math.inf, math.inf),
        velocity: tuple[float, float] = (0.0, 0.0),
        seed: int = 0,
    ) -> Self:
        """Return the scene with a patterned disc in front, which is there between two times.

        `size` (its diameter) and `center` (down, right of the middle) are in frame heights.
        """

        def mask(view: View) -> np.ndarray:
            return view.disc(*center, size / 2)

        paint = leaves_paint(seed)
        disc = Layer(paint, distance_m, mask=mask, seconds=seconds, velocity=velocity)
        return self.with_layer(disc)

    def with_lamp(
        self,
        brightness: float,
        *,
        pulse: Pulse | None = None,
        color: tuple[float, float, float] = (1.0, 1.0, 1.0),
        size: float = 0.1,
        center: tuple[float, float] = (0.0, 0.0),
    ) -> Self:
        """Return the scene with a round lamp in front, at the distance of the scene's middle.

        Its mean light is `brightness` times a white surface's, in a linear sRGB `color`.
        `size` and `center` are as in `with_object`.
        """
        if not all(0 <= value <= 1e9 for value in (brightness, size, *color)):
            raise SettingError("a lamp's brightness, color and size must lie in 0..1e9")

        def mask(view: View) -> np.ndarray:
            return view.disc(*center, size / 2)

        paint = shade_paint(lambda _: brightness, color)
        return self.with_layer(Layer(paint, self.distance_m, mask=mask, pulse=pulse))

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        """The different pulses that its layers have."""
        return tuple(dict.fromkeys(layer.pulse for layer in self.layers if layer.pulse))

    def light_during(self, start_seconds: np.ndarray, seconds: float) -> np.ndarray:
        """Return the mean light over exposures that start at these times, relative to `lux`."""
        pulses_hz = 2 * self.flicker_hz
        swing = self.flicker_depth * np.sinc(pulses_hz * seconds) if pulses_hz else 0.0
        return 1 + swing * np.cos(2 * np.pi * pulses_hz * (start_seconds + seconds / 2))
