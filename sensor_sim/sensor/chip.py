"""One chip: from the light on each pixel to the counts of the picture and its masked borders."""

import math
from typing import NamedTuple

import numpy as np

from isp.engine.threads import for_strips
from isp.metadata import Exposure
from sensor_sim.camera import Camera
from sensor_sim.sensor import noise_kernels
from sensor_sim.sensor.charge import bin_pixels, bloom, trail
from sensor_sim.sensor.patterns import Patterns, lit_patterns, masked_patterns
from sensor_sim.sensor.tails import tukey_lambda

_STRIP_PIXELS = 65_536


class Chain(NamedTuple):
    """From a pixel's electrons to its count at one gain, as `digitize` takes it."""

    full_e: float
    droop_per_e: float
    dn_per_e: float
    noise_dn: float
    digital_gain: float
    black_dn: float
    white_dn: float
    pixel_dn: float = 0.0
    """The part of `noise_dn` that arises before the gain."""

    @classmethod
    def at(cls, camera: Camera, gain: float) -> "Chain":
        """Return the chain for the sum of the pixels that binning joins."""
        sensor, noise = camera.sensor, camera.noise
        analog = min(gain, sensor.max_analog_gain)
        joined = camera.readout.binning**2
        averaged = 1 if camera.ccd.architecture else joined
        dn_per_e = sensor.dn_per_e * analog
        noise_dn = math.hypot(noise.pixel_e * dn_per_e, noise.adc_dn) / math.sqrt(averaged)
        full_e = sensor.full_well_e * joined
        levels = (gain / analog, sensor.black_level_dn, sensor.white_level)
        droop, pixel_dn = (
            sensor.nonlinearity / full_e,
            noise.pixel_e * dn_per_e / math.sqrt(averaged),
        )
        return cls(full_e, droop, dn_per_e / averaged, noise_dn, *levels, pixel_dn)

    @property
    def white_per_e(self) -> float:
        """What one electron adds to a signal that runs from 0 at black to 1 at white."""
        return self.dn_per_e * self.digital_gain / (self.white_dn - self.black_dn)

    @property
    def saturation_dn(self) -> float:
        """The count of a full pixel."""
        full_dn = self.full_e * (1 - self.droop_per_e * self.full_e) * self.dn_per_e
        return min(self.black_dn + full_dn * self.digital_gain, self.white_dn)


class Counts(NamedTuple):
    """What a chip reads out."""

    picture: np.ndarray
    masked_rows: np.ndarray
    masked_columns: np.ndarray


class _Area(NamedTuple):
    patterns: Patterns
    binned_offset_e: np.ndarray
    rows: slice
    columns: slice
    """Where it lies in the binned frame with its masked borders."""


class Chip:
    """The pixels of the window that a camera reads. A camera without a mosaic has three."""

    def __init__(self, camera: Camera, plane: int = 0) -> None:
        self._camera = camera
        sensor, noise, readout = camera.sensor, camera.noise, camera.readout
        self._period = camera.color.layout.period
        window, factor = camera.window, readout.binning
        whole = lit_patterns(sensor, noise, camera.defects, plane)
        # The masked borders are cut to their width only after binning, which needs whole periods.
        above, beside = (
            -(-count // repeat) * repeat
            for count, repeat in zip(self._masked, self._period, strict=True)
        )
        top = masked_patterns((above * factor, sensor.columns), noise, (sensor.serial, plane, 1))
        left = masked_patterns((sensor.rows, beside * factor), noise, (sensor.serial, plane, 2))
        rows, columns = window.slices
        lit_rows, lit_columns = slice(above, None), slice(beside, None)
        self._areas = [
            _Area(patterns, bin_pixels(patterns.offset_e, factor, self._period), *place)
            for patterns, place in (
                (whole.cropped((rows, columns)), (lit_rows, lit_columns)),
                (top.cropped((slice(None), columns)), (slice(above), lit_columns)),
                (left.cropped((rows, slice(None))), (lit_rows, slice(beside))),
            )
        ]
        random = np.random.default_rng((sensor.serial, plane, 3))
        column_e = noise.column_e * random.standard_normal(sensor.columns + beside * factor)
        column_e = np.concatenate([column_e[sensor.columns :], column_e[columns]])
        self._column_e = factor * bin_pixels(column_e, factor, self._period[1:])
        self._row_sides = self._sides(window.top, window.rows, sensor.rows, above, 4)
        self._column_sides = self._sides(window.left, window.columns, sensor.columns, beside, 2)

    @property
    def _masked(self) -> tuple[int, int]:
        return self._camera.readout.masked_rows, self._camera.readout.masked_columns

    @property
    def defects(self) -> np.ndarray:
        """Each pixel's `Defect`."""
        defects = self._areas[0].patterns.defects
        return bin_pixels(defects, self._camera.readout.binning, self._period, np.maximum)

    def _sides(self, start: int, count: int, whole: int, masked: int, taps: int) -> np.ndarray:
        """Return -0.5 before a seam between amplifiers and 0.5 after it, or 0 without one."""
        factor = self._camera.readout.binning
        places = start + factor * np.maximum(np.arange(-masked, count // factor), 0)
        return np.where(places < whole // 2, -0.5, 0.5) * (self._camera.ccd.taps >= taps)

    def read(
        self,
        rate: np.ndarray,
        light: np.ndarray,
        exposure: Exposure,
        random: np.random.Generator,
        *,
        chain: Chain | None = None,
        photons: np.random.Generator | None = None,
    ) -> Counts:
        """Expose to float32 electrons a second, which `light` scales for each row of the window.

        Reads with equal `photons` collect the same charge, and each may convert it by its `chain`.
        """
        camera, ccd = self._camera, self._camera.ccd
        chain = chain or Chain.at(camera, exposure.gain)
        row_e = camera.noise.row_e * random.standard_normal(len(self._row_sides))
        row_e *= camera.readout.binning ** (0 if ccd.architecture else 1.5)
        row_levels, column_levels = (
            np.array(
                [1 + ccd.tap_gain_mismatch * sides, ccd.tap_offset_dn * sides + chain.dn_per_e * e],
                np.float32,
            )
            for sides, e in ((self._row_sides, row_e), (self._column_sides, self._column_e))
        )
        smear = np.zeros(rate.shape[1], np.float32)
        if camera.smear_seconds:
            smear += camera.smear_seconds * light.mean() * rate.mean(axis=0, dtype=np.float64)
        if (tails := camera.noise.read_tukey_lambda) is not None:
            # The pixel's noise joins its offset, which leaves the converter's to the kernel.
            rest_dn = math.sqrt(max(chain.noise_dn**2 - chain.pixel_dn**2, 0))
            chain = chain._replace(noise_dn=rest_dn)
        areas = []
        for index, area in enumerate(self._areas):
            shape = area.patterns.defects.shape
            light_on = (
                rate if index == 0 else np.zeros(shape, np.float32),
                (exposure.seconds * light if index == 0 else np.zeros(shape[0])).astype(np.float32),
                smear if index < 2 else np.zeros(shape[1], np.float32),
            )
            levels = (row_levels[:, area.rows], column_levels[:, area.columns])
            keys = random.integers(0, 2**32, (shape[0], noise_kernels.KEYS_PER_ROW), np.uint32)
            if photons is not None:
                shared = keys[:, : noise_kernels.CHARGE_KEYS]
                shared[:] = photons.integers(0, 2**32, shared.shape, np.uint32)
            if tails is not None:
                read_e = tukey_lambda(tails, area.binned_offset_e.shape, random)
                read_e *= chain.pixel_dn / chain.dn_per_e
                area = area._replace(binned_offset_e=area.binned_offset_e + read_e)
            areas.append(self._read_area(area, light_on, levels, chain, exposure.seconds, keys))
        picture, top, left = areas
        rows, columns = self._masked
        return Counts(picture, top[len(top) - rows :], left[:, left.shape[1] - columns :])

    def _read_area(
        self,
        area: _Area,
        light_on: tuple[np.ndarray, np.ndarray, np.ndarray],
        levels: tuple[np.ndarray, np.ndarray],
        chain: Chain,
        seconds: float,
        keys: np.ndarray,
    ) -> np.ndarray:
        camera, patterns = self._camera, area.patterns
        rate, row_scales, smear = light_on
        counts: np.ndarray = np.empty(area.binned_offset_e.shape, np.uint16)
        column_levels, constants = np.ascontiguousarray(levels[1]), np.array(chain, np.float32)
        dark_seconds = seconds * camera.noise.dark_factor

        def scratch(columns: int) -> np.ndarray:
            return np.empty((noise_kernels.SCRATCH_ROWS, columns + columns % 2), np.float32)

        def collect(rows: slice, electrons: np.ndarray) -> np.ndarray:
            maps = (rate[rows], patterns.sensitivity[rows], patterns.dark_e_per_s[rows])
            noise = (camera.noise.shot, keys[rows], scratch(rate.shape[1]))
            noise_kernels.collect(*maps, row_scales[rows], smear, dark_seconds, *noise, electrons)
            return electrons

        def digitize(rows: slice, electrons: np.ndarray) -> None:
            offsets = (area.binned_offset_e[rows], levels[0][:, rows].copy(), column_levels)
            noise = (keys[rows], scratch(counts.shape[1]))
            noise_kernels.digitize(electrons, *offsets, constants, *noise, counts[rows])

        if not counts.size:
            return counts
        height = max(1, _STRIP_PIXELS // rate.shape[1])
        ccd, factor = camera.ccd, camera.readout.binning
        if ccd.anti_blooming == 1 and not ccd.transfer_loss and factor == 1:

            def in_cache(first: int, end: int) -> None:
                rows = slice(first, end)
                digitize(rows, collect(rows, np.empty(counts[rows].shape, np.float32)))

            for_strips(in_cache, len(rate), height=height)
            return counts
        charge = np.empty(rate.shape, np.float32)
        for_strips(lambda a, b: collect(slice(a, b), charge[a:b]), len(rate), height=height)
        if ccd.anti_blooming < 1:
            bloom(charge, camera.sensor.full_well_e, ccd.anti_blooming)
        np.minimum(charge, camera.sensor.full_well_e, out=charge)
        if ccd.transfer_loss and patterns is self._areas[0].patterns:
            trail(charge, ccd.transfer_loss, ccd.taps)
        binned = bin_pixels(charge, factor, self._period)
        for_strips(lambda a, b: digitize(slice(a, b), binned[a:b]), len(binned), height=height)
        return counts
