"""The sensor's settings, in a datasheet's units. The defaults are a sensor without faults."""

import math
import os
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from isp.cfa import Cfa
from isp.settings.parameters import Parameters
from sensor_sim.sensor.sensitivities import read_sensitivities

Share = Annotated[float, Field(ge=0, le=1)]
Electrons = Annotated[float, Field(ge=0, le=1e6)]
Curve = Annotated[
    tuple[tuple[Annotated[float, Field(ge=200, le=1200)], Share], ...], Field(min_length=2)
]

MAX_SENSOR_PIXELS = 160_000_000
# This far past its edge, an infrared filter passes nothing.
CUT_TAIL_NM = 120
_BOLTZMANN = 1.380649e-23
_ELECTRON_COULOMBS = 1.602176634e-19
_ZERO_CELSIUS = 273.15


class Sensor(Parameters):
    """The pixels, and the chain from electrons to counts."""

    columns: int = Field(default=1200, ge=2, le=40_000)
    """The light-sensitive pixels in a row."""
    rows: int = Field(default=800, ge=2, le=40_000)
    """The light-sensitive pixels in a column."""
    pixel_pitch_um: float = Field(default=6.0, ge=0.1, le=1e5)
    """The distance between pixel centres."""
    photosite_um: float | None = Field(default=None, ge=0.1, le=1e5)
    """In a reduced mode, the native pitch, which sets the light a pixel gets. None: the pitch."""
    fill_factor: float = Field(default=1.0, ge=0.01, le=1)
    """The share of a pixel that is sensitive. Leave 1 if the quantum efficiency includes it."""
    microlens_efficiency: Share = 0.0
    """The share of the light on the rest of the pixel that a microlens recovers."""
    anti_aliasing: float = Field(default=0.0, ge=0, le=2)
    """How many pixels apart a four-spot filter splits each ray."""
    quantum_efficiency: float = Field(default=0.6, gt=0, le=1)
    """Electrons for each photon, at the peak of the most sensitive colour."""
    crosstalk: float = Field(default=0.0, ge=0, le=0.2)
    """The share of a pixel's charge that each of its four neighbours collects."""
    green_imbalance: float = Field(default=0.0, ge=-0.5, le=0.5)
    """How much more sensitive a mosaic's greens are in even rows than in odd ones."""
    full_well_e: float = Field(default=30_000.0, ge=10, le=1e7)
    """The charge that a pixel holds."""
    nonlinearity: float = Field(default=0.0, ge=0, le=0.3)
    """The share by which the output falls short at full well."""
    bits: int = Field(default=12, ge=6, le=16)
    """The converter's depth."""
    black_level_dn: float = Field(default=0.0, ge=0)
    """The count without light."""
    gain_dn_per_e: float | None = Field(default=None, ge=1e-6, le=1e3)
    """The system gain at a gain of 1. None lets the converter clip just below full well."""
    max_analog_gain: float = Field(default=16.0, ge=1, le=1024)
    """Gain up to this is applied before the converter."""
    max_digital_gain: float = Field(default=4.0, ge=1, le=1024)
    """Further gain multiplies the counts."""
    base_iso: float | None = Field(default=None, ge=1, le=1e6)
    """The ISO that frames state at a gain of 1. None is ISO 12232's saturation speed."""
    gain_law: Literal["continuous", "reciprocal", "exponential"] = "continuous"
    """The analogue gains: any, or n / (n − c) or 10^(c / n) for whole register codes c."""
    gain_code_scale: int = Field(default=1024, ge=2, le=65_536)
    """The n of `gain_law`."""
    dual_pixel: bool = False
    """Whether frames carry phase data from the two halves of the pupil."""
    phase_spacing: int = Field(default=1, ge=1, le=64)
    """With `dual_pixel`, only every n-th 2 × 2 cell each way has phase pixels."""
    oversampling: int | None = Field(default=None, ge=1, le=9)
    """The odd number of optical samples to a pixel, each way. None is 3 for fine charts, or 1."""
    serial: int = Field(default=0, ge=0)
    """Which chip this is. Fixed patterns, defects and dust follow it, not the seed."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.oversampling is not None and self.oversampling % 2 == 0:
            raise ValueError(f"oversampling must be odd, not {self.oversampling}")
        if self.rows * self.columns * (self.oversampling or 1) ** 2 > MAX_SENSOR_PIXELS:
            raise ValueError(
                f"columns × rows × oversampling² is above the limit of {MAX_SENSOR_PIXELS:,}"
            )
        if self.black_level_dn > self.white_level / 2:
            raise ValueError(f"black_level_dn takes more than half the range of {self.bits} bits")
        return self

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.rows, self.columns

    @property
    def pitch_m(self) -> float:
        """The pixel pitch in metres."""
        return self.pixel_pitch_um * 1e-6

    @property
    def size_m(self) -> tuple[float, float]:
        """(height, width)."""
        return self.rows * self.pitch_m, self.columns * self.pitch_m

    @property
    def effective_fill(self) -> float:
        """The share of a pixel's light that reaches its diode."""
        return self.fill_factor + self.microlens_efficiency * (1 - self.fill_factor)

    @property
    def aperture_m(self) -> float:
        """The side of the square over which a pixel averages the image."""
        return self.pitch_m * math.sqrt(self.effective_fill)

    @property
    def area_m2(self) -> float:
        """The area whose photons count as one pixel's."""
        return (min(self.photosite_um or math.inf, self.pixel_pitch_um) * 1e-6) ** 2

    @property
    def white_level(self) -> int:
        """The largest count."""
        return 2**self.bits - 1

    @property
    def dn_per_e(self) -> float:
        """The system gain at a gain of 1."""
        usable_e = 0.97 * self.full_well_e * (1 - self.nonlinearity)
        return self.gain_dn_per_e or (self.white_level - self.black_level_dn) / usable_e


class Color(Parameters):
    """How the sensor tells colours apart."""

    method: Literal["mosaic", "three_chip", "stacked", "sequential"] = "mosaic"
    """A filter on each pixel, a prism and three chips, three layers of silicon, or three shots."""
    cfa: str = "rggb"
    """The pattern: a Bayer order, xtrans, quad, rgbw, rgbir, cmyg, mono, or rows: "gm/yc"."""
    filters: Literal["dyes", "nikon_d5100", "srgb"] = "dyes"
    """Typical dyes, a measured camera's, or the impossible ones that give exact sRGB."""
    infrared_cut_nm: float | None = Field(default=660.0, ge=500, le=1200)
    """Where the infrared filter passes half. None is no filter."""
    infrared_pass_nm: float | None = Field(default=None, ge=780, le=1050)
    """The centre of a second band, 60 nm wide, that the filter passes. RGB-IR has 850 if none."""
    near_infrared: bool = True
    """Whether the typical curves go on past 780 nm. Measured ones always do."""
    curves: dict[str, Curve] = Field(default_factory=dict)
    """Measured quantum efficiency by colour letter, as [nm, 0..1] points. It replaces the above."""
    sensitivities: dict[str, Curve] = Field(default_factory=dict)
    """Instead of `curves`, the relative response to equal power: points, or a JSON or CSV file."""
    measured_bare: bool = False
    """Whether `curves` or `sensitivities` lack the infrared filter, so that it is added."""

    @field_validator("cfa")
    @classmethod
    def _is_a_mosaic(cls, name: str) -> str:
        if not Cfa.parse(name).pattern:
            raise ValueError("for a sensor without a mosaic, set color.method")
        return Cfa.parse(name).name

    @field_validator("sensitivities", mode="before")
    @classmethod
    def _from_file(cls, given: Any) -> Any:
        return read_sensitivities(given) if isinstance(given, str | os.PathLike) else given

    @field_validator("curves", "sensitivities", mode="before")
    @classmethod
    def _by_capital_letter(cls, curves: Any) -> Any:
        if not isinstance(curves, dict):
            return curves
        return {str(letter).upper(): points for letter, points in curves.items()}

    @model_validator(mode="after")
    def _curves_fit(self) -> Self:
        if self.curves and self.sensitivities:
            raise ValueError("give curves or sensitivities, and set the other to {}")
        name = "curves" if self.curves else "sensitivities"
        measured = self.curves or self.sensitivities
        if measured and not set(measured) >= set(self.layout.colors):
            raise ValueError(
                f"{name} needs one for each of {', '.join(self.layout.colors)}; "
                f"set color.{name} to {{}} to use the modelled filters"
            )
        for letter, points in measured.items():
            if not any(380 <= nm <= 1100 and value > 0 for nm, value in points):
                raise ValueError(f"{name}.{letter} has no point above 0 between 380 and 1100 nm")
        if self.layout.has_infrared and not measured and self.filters != "dyes":
            raise ValueError(f"the {self.filters} filters have no infrared pixels; use dyes")
        return self

    @property
    def is_open_past_780(self) -> bool:
        """Whether `near_infrared` matters: the curves are typical, and the filter lets it in."""
        is_typical = not (self.curves or self.sensitivities or self.layout.has_infrared)
        return is_typical and (self.infrared_cut_nm or math.inf) + CUT_TAIL_NM > 780

    @property
    def layout(self) -> Cfa:
        """The colours of a frame's pixels."""
        return Cfa.parse(self.cfa if self.method == "mosaic" else "rgb")


class Noise(Parameters):
    """Temporal noise and fixed patterns. Electrons are standard deviations."""

    shot: bool = True
    """Whether charge arrives as a Poisson process."""
    read_e: Electrons = 0.0
    """The pixel amplifier's noise, before the analogue gain."""
    read_tukey_lambda: float | None = Field(default=None, ge=-0.4, le=1)
    """Its shape, at the same variance: 0.14 is nearly normal, and less has heavier tails."""
    adc_dn: float = Field(default=0.0, ge=0, le=1e4)
    """The noise after the analogue gain, without quantisation."""
    correlated_double_sampling: bool = True
    """Whether the readout cancels reset noise."""
    node_capacitance_ff: float = Field(default=2.0, gt=0, le=1e4)
    """The sense node's capacitance, which sets reset noise: √(kTC)."""
    dark_current_e_per_s: float = Field(default=0.0, ge=0, le=1e9)
    """The dark current at `reference_celsius`."""
    dark_current_spread: float = Field(default=0.0, ge=0, le=2)
    """How the dark current varies between pixels, over its mean."""
    reference_celsius: float = Field(default=25.0, ge=-200, le=150)
    """The temperature at which dark current is stated."""
    doubling_celsius: float = Field(default=7.0, ge=4, le=50)
    """The warming that doubles the dark current."""
    temperature_celsius: float = Field(default=25.0, ge=-200, le=150)
    """The sensor's temperature."""
    prnu: float = Field(default=0.0, ge=0, le=0.2)
    """How sensitivity varies between pixels, over its mean."""
    dsnu_e: Electrons = 0.0
    """The fixed offset of each pixel."""
    row_e: Electrons = 0.0
    """The offset of each row, new in every frame."""
    column_e: Electrons = 0.0
    """The fixed offset of each column."""

    @property
    def dark_factor(self) -> float:
        """Dark current at the sensor's temperature, over that at the reference."""
        return 2 ** ((self.temperature_celsius - self.reference_celsius) / self.doubling_celsius)

    @property
    def pixel_e(self) -> float:
        """Read and reset noise together."""
        if self.correlated_double_sampling:
            return self.read_e
        kelvin = self.temperature_celsius + _ZERO_CELSIUS
        coulombs = math.sqrt(_BOLTZMANN * kelvin * self.node_capacitance_ff * 1e-15)
        return math.hypot(self.read_e, coulombs / _ELECTRON_COULOMBS)


class Defects(Parameters):
    """Faulty pixels and dirt."""

    hot_ppm: float = Field(default=0.0, ge=0, le=1e5)
    """Pixels in a million with a far higher dark current."""
    hot_e_per_s: float = Field(default=5000.0, ge=0, le=1e9)
    """A hot pixel's median dark current at the reference temperature."""
    dead_ppm: float = Field(default=0.0, ge=0, le=1e5)
    """Pixels in a million that do not respond to light."""
    stuck_ppm: float = Field(default=0.0, ge=0, le=1e5)
    """Pixels in a million that give one high value whatever the light."""
    clusters: int = Field(default=0, ge=0, le=10_000)
    """Blocks of 2×2 to 3×3 dead or stuck pixels."""
    columns: int = Field(default=0, ge=0, le=1000)
    """Columns that have lost 30 to 100 % of their sensitivity."""
    dust: int = Field(default=0, ge=0, le=1000)
    """Specks on the cover glass. Their shadows shrink and darken as the iris closes."""
    dust_um: float = Field(default=80.0, gt=0, le=2000)
    """A speck's typical diameter."""
    dust_height_mm: float = Field(default=1.5, gt=0, le=20)
    """The distance from the specks to the pixels."""


class Ccd(Parameters):
    """Charge transfer. A CMOS sensor has no architecture, and no smear."""

    architecture: Literal["full_frame", "frame_transfer", "interline", "frame_interline"] | None = (
        None
    )
    """How charge leaves the lit area. Any CCD exposes all its rows at once."""
    shift_time_us: float = Field(default=0.5, ge=0, le=1e6)
    """The time for one row of the fast shift into a storage area."""
    register_leak: Share = 1e-4
    """The share of the light that gets into an interline sensor's covered registers."""
    mechanical_shutter: bool = False
    """Whether the sensor is dark during the transfer, so that nothing smears."""
    anti_blooming: Share = 1.0
    """The share of the charge beyond full well that is drained. The rest spills along columns."""
    transfer_loss: float = Field(default=0.0, ge=0, le=0.01)
    """The share of its charge that a packet leaves behind in each transfer."""
    taps: int = Field(default=1, ge=1, le=4)
    """Output amplifiers: 1, 2 (left and right) or 4 (quadrants)."""
    tap_gain_mismatch: float = Field(default=0.0, ge=-0.5, le=0.5)
    """The step in gain across each seam."""
    tap_offset_dn: float = Field(default=0.0, ge=-1e4, le=1e4)
    """The step in black level across each seam."""

    @field_validator("taps")
    @classmethod
    def _halves_or_quadrants(cls, taps: int) -> int:
        if taps == 3:
            raise ValueError("must be 1, 2 or 4, not 3")
        return taps


class Timing(Parameters):
    """When and which pixels are read."""

    shutter: Literal["rolling", "global"] = "global"
    """Whether a CMOS sensor's rows start one line time apart, or together."""
    line_time_us: float = Field(default=10.0, ge=0, le=1e6)
    """The time to read one row."""
    frames_per_second: float = Field(default=30.0, ge=1e-3, le=1e6)
    """The frame rate, where exposure and readout allow it."""
    shortest_seconds: float = Field(default=1e-5, ge=1e-9)
    """The shortest exposure."""
    longest_seconds: float = Field(default=30.0, gt=0, le=1e5)
    """The longest exposure."""
    exposure_line_us: float | None = Field(default=None, ge=1e-3, le=1e6)
    """Exposure times are whole lines of this length, at any frame size. None allows any time."""
    gain_delay_frames: int | None = Field(default=None, ge=0, le=16)
    """How many frames pass before a new gain applies. None is `exposure_delay_frames`."""
    exposure_delay_frames: int = Field(default=2, ge=0, le=16)
    """How many frames pass before new settings apply."""
    dropped_frames: float = Field(default=0.0, ge=0, le=0.9)
    """The share of frames that are lost on the way. The clock and the frame count run on."""
    motion_blur: bool = True
    """Whether what moves during an exposure blurs."""
    masked_rows: int = Field(default=8, ge=0, le=256)
    """Covered rows above the picture."""
    masked_columns: int = Field(default=16, ge=0, le=256)
    """Covered columns left of the picture."""
    binning: int = Field(default=1, ge=1, le=16)
    """Joins n × n pixels of one colour. A CCD adds their charge; CMOS averages their counts."""
    skipping: int = Field(default=1, ge=1, le=16)
    """Reads one repeat of the pattern in n, each way. It is n times faster, and it aliases."""
    window: tuple[int, int, int, int] | None = None
    """The part that is read, as [top, left, rows, columns] before binning."""
    lens_data: bool = True
    """Whether frames carry the maker's gain maps and warp for the lens."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.shortest_seconds > self.longest_seconds:
            raise ValueError("shortest_seconds is above longest_seconds")
        if self.binning > 1 and self.skipping > 1:
            raise ValueError("give binning or skipping, not both")
        if (self.exposure_line_us or 0) * 1e-6 > self.longest_seconds:
            raise ValueError("exposure_line_us is above longest_seconds")
        return self

    @property
    def reduction(self) -> int:
        """The sensor's pixels to one of the frame's, each way."""
        return self.binning * self.skipping
