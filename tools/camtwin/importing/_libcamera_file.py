"""The blocks of a Raspberry Pi tuning file that have a use here, checked and typed."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from isp.errors import InputError

FULL_SCALE = 65536
# The (rows, columns) of a shading table, by its length: of vc4 and of PiSP.
_GRIDS = {192: (12, 16), 1024: (32, 32)}
_TARGETS = ("bcm2835", "vc4", "pisp")


def _grid_sized(table: list[float]) -> list[float]:
    if len(table) not in _GRIDS:
        raise ValueError(f"a table has 16×12 or 32×32 values, not {len(table)}")
    return table


# Calibrating a sensor without an IR-cut filter gives temperatures that no lamp has.
Kelvin = Annotated[float, Field(ge=100, le=1e6)]
Black = Annotated[float, Field(ge=0, le=FULL_SCALE / 4)]
Table = Annotated[list[Annotated[float, Field(ge=0.02, le=64)]], AfterValidator(_grid_sized)]


def _check_rising(values: list[float], what: str) -> None:
    if any(first >= second for first, second in pairwise(values)):
        raise ValueError(f"{what} must rise")


class _Block(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class BlackLevel(_Block):
    black_level: Black = 4096
    black_level_r: Black | None = None
    black_level_g: Black | None = None
    black_level_b: Black | None = None

    @property
    def by_color(self) -> list[float]:
        own = (self.black_level_r, self.black_level_g, self.black_level_b)
        return [self.black_level if level is None else level for level in own]


class Noise(_Block):
    reference_constant: float = Field(default=0, ge=0, le=4096)
    reference_slope: float = Field(ge=0.1, le=64)


class Awb(_Block):
    bayes: bool = True
    ct_curve: list[float] = Field(default=[], max_length=600)
    sensitivity_r: float = Field(default=1, ge=0.2, le=5)
    sensitivity_b: float = Field(default=1, ge=0.2, le=5)

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.ct_curve) % 3 or len(self.ct_curve) == 3:
            raise ValueError("ct_curve needs two or more triples of kelvin, R/G and B/G")
        _check_rising(self.ct_curve[::3], "ct_curve's temperatures")
        if not all(1000 <= kelvin <= 25000 for kelvin in self.ct_curve[::3]):
            raise ValueError("ct_curve's temperatures must lie between 1000 and 25000")
        if not all(0.02 <= ratio <= 50 for ratio in self.ct_curve[1::3] + self.ct_curve[2::3]):
            raise ValueError("ct_curve's R/G and B/G must lie between 0.02 and 50")
        return self

    @property
    def curve(self) -> np.ndarray:
        """Rows of (kelvin, R/G, B/G) whose reciprocals are the gains that libcamera applies."""
        return np.reshape(self.ct_curve, (-1, 3)) / [1, self.sensitivity_r, self.sensitivity_b]


class _Matrix(_Block):
    ct: float = Field(ge=0, le=1e6)
    ccm: list[Annotated[float, Field(ge=-16, le=16)]] = Field(min_length=9, max_length=9)


class Ccm(_Block):
    ccms: list[_Matrix] = Field(min_length=1, max_length=200)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        _check_rising([item.ct for item in self.ccms], "the temperatures of ccms")
        return self

    def at(self, kelvin: float) -> np.ndarray:
        """Return the matrix for a temperature."""
        return _between([(item.ct, item.ccm) for item in self.ccms], kelvin).reshape(3, 3)


class _ColorTable(_Block):
    ct: Kelvin
    table: Table


class Alsc(_Block):
    calibrations_Cr: list[_ColorTable] = Field(default=[], max_length=32)
    calibrations_Cb: list[_ColorTable] = Field(default=[], max_length=32)
    luminance_lut: Table | None = None
    luminance_strength: float = Field(default=1, ge=0, le=1)
    corner_strength: float | None = Field(default=None, gt=1, le=16)
    asymmetry: float = Field(default=1, ge=0, le=16)

    @model_validator(mode="after")
    def _is_one_grid(self) -> Self:
        for tables in (self.calibrations_Cr, self.calibrations_Cb):
            _check_rising([item.ct for item in tables], "the temperatures of its tables")
        if len(self._lengths) > 1:
            raise ValueError("its tables differ in size")
        return self

    @property
    def color_tables(self) -> list[_ColorTable]:
        return self.calibrations_Cr + self.calibrations_Cb

    @property
    def is_empty(self) -> bool:
        return not self._lengths and self.corner_strength is None

    @property
    def _lengths(self) -> set[int]:
        tables = [self.luminance_lut, *(item.table for item in self.color_tables)]
        return {len(table) for table in tables if table}

    def gains(self, kelvin: float, strength: float) -> np.ndarray:
        """Return (down, across, 3) gains from corner to corner; the tables are at cell centres."""
        shape = _GRIDS[min(self._lengths, default=192)]
        red, blue = (
            _between([(item.ct, item.table) for item in tables], kelvin).reshape(shape)
            if tables
            else np.ones(shape)
            for tables in (self.calibrations_Cr, self.calibrations_Cb)
        )
        # Older tables hold the white balance too, and libcamera scales each to a least gain of 1.
        colors = np.dstack([red / red.min(), np.ones(shape), blue / blue.min()])
        cells = np.log(colors * (1 + (self._luminance(shape)[..., None] - 1) * strength))
        wider = np.pad(cells, [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
        nodes = (wider[:-1, :-1] + wider[1:, :-1] + wider[:-1, 1:] + wider[1:, 1:]) / 4
        return np.exp(nodes).clip(0.02, 64).astype(np.float32)

    def _luminance(self, shape: tuple[int, int]) -> np.ndarray:
        if self.corner_strength is None:
            return np.reshape(self.luminance_lut, shape) if self.luminance_lut else np.ones(shape)
        y, x = np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2
        corner = shape[0] * shape[1] / 4 * (1 + self.asymmetry**2)
        squares = (y**2 + (self.asymmetry * x) ** 2) / corner
        return (1 + (self.corner_strength**0.5 - 1) * squares) ** 2


class Contrast(_Block):
    gamma_curve: list[Annotated[float, Field(ge=0, le=FULL_SCALE)]] = Field(
        default=[], max_length=4096
    )

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.gamma_curve) % 2 or len(self.gamma_curve) == 2:
            raise ValueError("gamma_curve needs two or more pairs of x and y")
        _check_rising(self.gamma_curve[::2], "gamma_curve's x")
        return self


class Dpc(_Block):
    strength: int = Field(default=1, ge=0, le=2)


class Af(_Block):
    map: list[Annotated[float, Field(ge=-1e5, le=1e5)]] = []

    @model_validator(mode="after")
    def _is_a_map(self) -> Self:
        if len(self.map) % 2 or len(self.map) == 2:
            raise ValueError("map needs two or more pairs of dioptres and a motor code")
        _check_rising(self.map[::2], "map's dioptres")
        return self


class TuningFile(_Block):
    """A block that the file lacks, or has switched off, is None."""

    target: str
    unused: list[str]
    """The file's other blocks."""
    black_level: BlackLevel | None = None
    noise: Noise | None = None
    awb: Awb | None = None
    ccm: Ccm | None = None
    alsc: Alsc | None = None
    contrast: Contrast | None = None
    dpc: Dpc | None = None
    af: Af | None = None

    @classmethod
    def of(cls, document: dict[str, Any]) -> Self:
        """Read either version."""
        blocks = _blocks(document)
        target = document.get("target", "bcm2835")
        if target not in _TARGETS:
            raise InputError(f"target must be pisp or bcm2835, not {repr(target)[:40]}")
        known = {f"rpi.{key}" for key in cls.model_fields} - {"rpi.target", "rpi.unused"}
        used = {
            name.removeprefix("rpi."): block
            for name, block in blocks.items()
            if name in known and not (isinstance(block, dict) and block.get("enabled") in (0,))
        }
        unused = [name for name in blocks if name not in {f"rpi.{key}" for key in used}]
        try:
            return cls(target=target, unused=unused, **used)
        except ValidationError as error:
            problem = error.errors()[0]
            cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            if problem["type"] == "model_type":
                cause = "should be a table of named values"
            if problem["type"] not in ("value_error", "missing", "too_long", "too_short"):
                cause += f", not {repr(problem['input'])[:40]}"
            raise InputError(f"rpi.{'.'.join(map(str, problem['loc']))}: {cause}") from None

    @property
    def noise_slope(self) -> float:
        """The sensor's own slope: PiSP's files state 1.4 times as much, to denoise harder."""
        assert self.noise is not None
        return self.noise.reference_slope / (1.4 if self.target == "pisp" else 1)

    @property
    def curve(self) -> np.ndarray:
        """The colour-temperature curve, which may have no rows."""
        return (self.awb or Awb()).curve


def _blocks(document: dict[str, Any]) -> dict[str, Any]:
    version = document.get("version", 2 if "algorithms" in document else 1)
    if version not in (1, 2):
        raise InputError(f"version {repr(version)[:20]} of tuning files is not known; 1 and 2 are")
    if version == 1 and "algorithms" not in document:
        return {
            name: block for name, block in document.items() if name not in ("version", "target")
        }
    listed = document.get("algorithms")
    if not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
        raise InputError("algorithms must be a list of named blocks")
    names = [str(name) for item in listed for name in item]
    if names and not any("rpi." in name for name in names):
        raise InputError(
            f"this tuning is for another ISP than a Raspberry Pi's: it has {names[0][:40]!r}, "
            "and no rpi.* block"
        )
    if len(set(names)) < len(names):
        twice = next(first for first, second in pairwise(sorted(names)) if first == second)
        raise InputError(f"{twice[:40]!r} is given twice")
    return {str(name): block for item in listed for name, block in item.items()}


def _between(points: list[tuple[float, list[float]]], kelvin: float) -> np.ndarray:
    kelvins, values = zip(*points, strict=True)
    shares = [np.interp(kelvin, kelvins, row) for row in np.eye(len(points))]
    return np.array(shares) @ np.array(values)
