"""An HDR sensor: several readings of each pixel, combined into one linear value and companded.

Linear DN are the counts of the most sensitive reading, continued beyond its saturation.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isp.metadata import Exposure
from sensor_sim.camera import Camera
from sensor_sim.sensor.chip import Chain, Chip, Counts

Light = tuple[np.ndarray, np.ndarray]
"""Electrons a second, and a scale for each row, as `Chip.read` takes them."""

# Fixed patterns follow a chip's plane, and a camera's own chips have 0 to 2.
_SMALL_DIODE_PLANE = 3


class Reading(NamedTuple):
    """One conversion of a pixel's charge."""

    camera: Camera
    """A plain camera with this reading's diode and amplifier."""
    area: float = 1.0
    """The diode's sensitivity, over the large one's."""
    delay: float = 0.0
    duration: float = 1.0
    """When its exposure starts and how long it lasts, in lengths of the first exposure."""


class Range(NamedTuple):
    """The part of the linear scale that one reading gives at some gain."""

    reading: Reading
    chain: Chain
    scale: float
    """Linear DN for each of the reading's own counts."""
    full_dn: float
    """The linear DN above black at which it saturates."""


def _readings(camera: Camera) -> list[Reading]:
    sensor, noise, hdr = camera.sensor, camera.noise, camera.hdr
    plain = camera.updated({"sensor.gain_dn_per_e": sensor.dn_per_e})
    readings = [Reading(plain)]
    if hdr.high_gain > 1:
        read_e = hdr.high_gain_read_e
        high = {
            "sensor.gain_dn_per_e": sensor.dn_per_e * hdr.high_gain,
            "noise.read_e": noise.read_e / hdr.high_gain if read_e is None else read_e,
        }
        readings.insert(0, Reading(plain.updated(high)))
    if hdr.small_diode:
        small = {
            "sensor.full_well_e": hdr.small_full_well_e or sensor.full_well_e,
            "noise.read_e": noise.read_e if hdr.small_read_e is None else hdr.small_read_e,
        }
        readings.append(Reading(plain.updated(small), area=hdr.small_diode))
    delay = 1.0
    for ratio in hdr.exposure_ratios:
        readings.append(Reading(plain, delay=delay, duration=1 / ratio))
        delay += 1 / ratio
    return readings


class Combiner:
    """Which reading serves at each level, and the codes in which the result leaves the chip."""

    def __init__(self, camera: Camera) -> None:
        self._hdr, self._readings = camera.hdr, _readings(camera)
        self.black_dn = camera.sensor.black_level_dn
        # Gain fills the converter at most, so this white serves at every gain.
        top = max(item.scale * (item.chain.white_dn - self.black_dn) for item in self.ranges(1.0))
        top = min(round(top), 2**self._hdr.bits - 1)
        codes = math.floor(2**self._hdr.code_bits - 1 - self.black_dn)
        self.knees = np.array(self._hdr.knees or _logarithmic_knees(top, codes), np.float64).T
        """(2, n): linear DN and codes, both above black."""
        self.range_dn = float(min(top, self.knees[0, -1]))
        """White less black, in linear DN."""
        # Noise below black passes unchanged, as far down as the pedestal allows.
        self._curve = np.unique(np.column_stack([(0, 0), self.knees + self.black_dn]), axis=1)
        linear = np.interp(np.arange(2**self._hdr.code_bits), self._curve[1], self._curve[0])
        self.linearization = np.minimum(linear, self.black_dn + self.range_dn)
        """The linear DN of each code, with the black level."""
        self._white_code = int(self.linearization.argmax())
        plain_dn = self._hdr.high_gain * (camera.sensor.white_level - self.black_dn)
        self.headroom = self.range_dn / plain_dn
        """White, over the white of the same sensor without its further readings."""

    def ranges(self, gain: float) -> list[Range]:
        """List the readings in the order in which they saturate."""
        chains = [Chain.at(reading.camera, gain) for reading in self._readings]
        ranges = []
        for reading, chain in zip(self._readings, chains, strict=True):
            scale = chains[0].dn_per_e / (chain.dn_per_e * reading.area * reading.duration)
            full_dn = scale * (chain.saturation_dn - chain.black_dn)
            ranges.append(Range(reading, chain, scale, full_dn))
        return sorted(ranges, key=lambda item: item.full_dn)

    def segments(self, gain: float) -> list[tuple[float, Range, float]]:
        """List where the noise changes: (linear DN above black, reading, DN for each code)."""
        ranges = self.ranges(gain)
        switches = [0.0] + [self._hdr.switch_level * item.full_dn for item in ranges[:-1]]
        widths = np.diff(self.knees[0]) / np.diff(self.knees[1])
        return [
            (
                level,
                ranges[np.searchsorted(switches, level, "right") - 1],
                float(widths[np.searchsorted(self.knees[0], level, "right") - 1]),
            )
            for level in sorted({*switches, *self.knees[0].tolist()})
            if level < self.range_dn
        ]

    def codes(self, ranges: list[Range], counts: list[np.ndarray]) -> np.ndarray:
        """Take each pixel from the first reading that is not nearly full, and compand it."""
        levels = [
            (own.astype(np.float32) - np.float32(self.black_dn)) * np.float32(item.scale)
            for item, own in zip(ranges, counts, strict=True)
        ]
        linear, is_full = levels[0], np.ones(levels[0].shape, bool)
        for (item, level), (_, following) in pairwise(zip(ranges, levels, strict=True)):
            is_full &= level >= self._hdr.switch_level * item.full_dn
            taken = is_full & (2 * following >= linear) if self._hdr.keep_lit else is_full
            linear = np.where(taken, following, linear)
        codes = np.rint(np.interp(linear + self.black_dn, *self._curve))
        return np.minimum(codes, self._white_code).astype(np.uint16)


def _logarithmic_knees(top: int, codes: int) -> list[tuple[int, int]]:
    """Return a knee an octave along a × log(1 + DN / a), with the a that uses all the codes."""
    if top <= codes:
        return [(0, 0), (top, top)]
    bend = 1.0
    for _ in range(200):
        bend = codes / math.log1p(top / bend)
    knees = [(0, 0)]
    for level in [*(2**octave for octave in range(4, (top // 2).bit_length())), top]:
        code = min(round(bend * math.log1p(level / bend)), knees[-1][1] + level - knees[-1][0])
        knees.append((level, code))
    return knees


class HdrChip(Chip):
    """A chip that reads each pixel several times."""

    def __init__(self, camera: Camera, combiner: Combiner, plane: int = 0) -> None:
        super().__init__(camera, plane)
        self._combiner = combiner
        small = [item.reading for item in combiner.ranges(1.0) if item.reading.area < 1]
        self._small = Chip(small[0].camera, _SMALL_DIODE_PLANE + plane) if small else self

    def read_all(
        self,
        light: Callable[[float, float], Light],
        exposure: Exposure,
        random: np.random.Generator,
    ) -> Counts:
        """Return codes. `light` takes a reading's delay and length in seconds."""
        ranges, seed = self._combiner.ranges(exposure.gain), int(random.integers(2**63))
        lights: dict[float, Light] = {}
        exposures: dict[tuple[float, float], int] = {}
        read = []
        for (_, area, delay, duration), chain, *_ in ranges:
            own = Exposure(seconds=exposure.seconds * duration, gain=exposure.gain)
            if delay not in lights:
                lights[delay] = light(exposure.seconds * delay, own.seconds)
            rate, rows = lights[delay]
            # Both conversion gains read one charge, so they must draw the same photons.
            index = exposures.setdefault((area, delay), len(exposures))
            photons = np.random.default_rng((seed, index))
            chip = self._small if area < 1 else self
            read.append(chip.read(rate, rows * area, own, random, chain=chain, photons=photons))
        return Counts(*(self._combiner.codes(ranges, list(at)) for at in zip(*read, strict=True)))
