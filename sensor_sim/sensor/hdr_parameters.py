"""The settings of a high-dynamic-range sensor. The defaults are a sensor with one reading."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from isp.settings.parameters import Parameters
from sensor_sim.sensor.parameters import Electrons, Sensor

Ratio = Annotated[float, Field(gt=1, le=4096)]
Count = Annotated[int, Field(ge=0)]


class Hdr(Parameters):
    """Further readings of each pixel, and how they are combined and companded."""

    high_gain: float = Field(default=1.0, ge=1, le=64)
    """Dual conversion gain: the same charge is also read with this much more gain. 1 is none."""
    high_gain_read_e: Electrons | None = None
    """The amplifier's noise at the high conversion gain. None: `noise.read_e` over the gain."""
    exposure_ratios: tuple[Ratio, ...] = Field(default=(), max_length=3)
    """Staggered exposures that follow the first: how many times shorter than it each is."""
    small_diode: float = Field(default=0.0, ge=0, lt=1)
    """A split pixel: the small diode's sensitivity, over the large one's. 0 is none."""
    small_full_well_e: float | None = Field(default=None, ge=10, le=1e7)
    """The charge that the small diode holds. None: as the large one."""
    small_read_e: Electrons | None = None
    """The amplifier's noise for the small diode. None: as for the large one."""
    switch_level: float = Field(default=0.9, ge=0.1, le=0.98)
    """The share of its saturation at which a reading gives way to the next."""
    keep_lit: bool = False
    """Whether a full reading stands if the next shows under half as much, having missed a pulse."""
    bits: int = Field(default=24, ge=8, le=24)
    """The depth of the combined, linear value."""
    code_bits: int = Field(default=12, ge=8, le=16)
    """The depth of the companded code."""
    knees: tuple[tuple[Count, Count], ...] = Field(default=(), max_length=64)
    """[linear DN, code] points above the black level, from [0, 0]. Empty: a logarithmic curve."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if any(first >= second for first, second in pairwise(self.exposure_ratios)):
            raise ValueError("exposure_ratios must rise")
        if self.knees and (len(self.knees) < 2 or self.knees[0] != (0, 0)):
            raise ValueError("knees must start at [0, 0], and have a point after it")
        for (level, code), (next_level, next_code) in pairwise(self.knees):
            if not 0 < next_code - code <= next_level - level:
                raise ValueError(
                    f"knees must rise, by at most one code for each DN: [{next_level}, {next_code}]"
                )
        return self

    @property
    def is_on(self) -> bool:
        """Whether a pixel is read more than once."""
        return bool(self.high_gain > 1 or self.exposure_ratios or self.small_diode)

    @property
    def span(self) -> float:
        """The time that all staggered exposures take, over the first's."""
        return 1 + sum(1 / ratio for ratio in self.exposure_ratios)

    def check_fits(self, sensor: Sensor) -> None:
        """Refuse codes that leave no room for this sensor's black level."""
        codes = 2**self.code_bits - 1
        if sensor.black_level_dn > codes / 2:
            raise ValueError("sensor.black_level_dn takes more than half of hdr.code_bits")
        if self.knees and self.knees[-1][1] + sensor.black_level_dn > codes:
            raise ValueError(
                f"hdr.knees end at code {self.knees[-1][1]}, which with sensor.black_level_dn "
                f"does not fit in {self.code_bits} bits"
            )
