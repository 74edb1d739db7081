"""What is fixed in one chip: each pixel's sensitivity, dark current and offset; defects; dust."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from isp.engine.threads import run_workers
from sensor_sim.sensor.parameters import Defects, Noise, Sensor
from sensor_sim.sharing import MOST_SHARED_PIXELS, shared


class Defect(IntEnum):
    """The values of a defect map."""

    NONE = 0
    HOT = 1
    DEAD = 2
    STUCK = 3
    CLUSTER = 4
    COLUMN = 5


@dataclass(frozen=True, eq=False)
class Patterns:
    """(rows, columns) maps of an area of a chip."""

    sensitivity: np.ndarray
    dark_e_per_s: np.ndarray
    offset_e: np.ndarray
    defects: np.ndarray

    @classmethod
    def draw(cls, shape: tuple[int, int], noise: Noise, identity: tuple[int, ...]) -> Self:
        """Return faultless pixels. Each map has its own stream, so none changes with another."""

        def normal(stream: int, deviation: float) -> np.ndarray:
            if not deviation:
                return np.zeros(shape, np.float32)
            values = np.random.default_rng((*identity, stream)).standard_normal(shape, np.float32)
            values *= deviation
            return values

        # Log-normal, since leakage is never negative and has a long tail.
        spread = float(np.sqrt(np.log1p(noise.dark_current_spread**2)))
        streams = (0, noise.prnu), (1, spread), (2, noise.dsnu_e)
        sensitivity, dark, offset = run_workers(lambda index: normal(*streams[index]), len(streams))
        dark -= spread**2 / 2
        np.exp(dark, out=dark)
        dark *= noise.dark_current_e_per_s
        sensitivity += 1
        np.maximum(sensitivity, 0, out=sensitivity)
        return cls(sensitivity, dark, offset, np.zeros(shape, np.uint8))

    def add_defects(self, defects: Defects, full_well_e: float, identity: tuple[int, ...]) -> None:
        """Damage the maps in place."""
        rows, columns = self.defects.shape
        streams = {kind: np.random.default_rng((*identity, 10 + kind)) for kind in Defect}

        def scatter(kind: Defect, ppm: float) -> tuple[np.ndarray, ...]:
            count = round(ppm * 1e-6 * rows * columns)
            chosen = streams[kind].choice(rows * columns, count, replace=False)
            self.defects.flat[chosen] = kind
            return np.unravel_index(chosen, (rows, columns))

        def stick(place: tuple[np.ndarray | slice, ...], levels: np.ndarray | float) -> None:
            self.sensitivity[place] = self.dark_e_per_s[place] = 0
            self.offset_e[place] = levels * full_well_e

        random = streams[Defect.COLUMN]
        for column in random.choice(columns, min(defects.columns, columns), replace=False):
            self.sensitivity[:, column] *= random.uniform(0, 0.7)
            self.defects[:, column] = Defect.COLUMN
        hot = scatter(Defect.HOT, defects.hot_ppm)
        leaks = streams[Defect.HOT].lognormal(0, 0.7, len(hot[0]))
        self.dark_e_per_s[hot] += defects.hot_e_per_s * leaks
        self.sensitivity[scatter(Defect.DEAD, defects.dead_ppm)] = 0
        stuck = scatter(Defect.STUCK, defects.stuck_ppm)
        stick(stuck, np.minimum(streams[Defect.STUCK].uniform(0.5, 1.5, len(stuck[0])), 1))
        random = streams[Defect.CLUSTER]
        for _ in range(defects.clusters):
            top, left = random.integers(0, (rows - 1, columns - 1))
            height, width = random.integers(2, 4, 2)
            block = (slice(top, top + height), slice(left, left + width))
            stick(block, float(random.integers(2)))
            self.defects[block] = Defect.CLUSTER

    def cropped(self, place: tuple[slice, slice]) -> Self:
        """Return the maps of a window."""
        return type(self)(*(np.ascontiguousarray(plane[place]) for plane in vars(self).values()))


@shared(lambda sensor, *_: sensor.rows * sensor.columns <= MOST_SHARED_PIXELS)
def lit_patterns(sensor: Sensor, noise: Noise, defects: Defects, plane: int) -> Patterns:
    """Return the maps of a whole chip, with its defects."""
    patterns = Patterns.draw(sensor.shape, noise, (sensor.serial, plane, 0))
    patterns.add_defects(defects, sensor.full_well_e, (sensor.serial, plane, 0))
    return patterns


masked_patterns = shared()(Patterns.draw)


def cast_dust(plane: np.ndarray, sensor: Sensor, defects: Defects, f_number: float) -> None:
    """Darken a whole sensor's plane in place. A shadow is a speck convolved with the light cone."""
    random = np.random.default_rng((sensor.serial, 99))
    cone = defects.dust_height_mm * 1000 / f_number / 2 / sensor.pixel_pitch_um
    for _ in range(defects.dust):
        row, column = random.random(2) * sensor.shape
        speck = defects.dust_um * random.uniform(0.5, 1.5) / 2 / sensor.pixel_pitch_um
        radius, edge = max(cone, speck, 0.5), max(min(cone, speck), 0.5)
        place = tuple(
            slice(max(int(at - radius - edge), 0), min(int(at + radius + edge) + 2, count))
            for at, count in zip((row, column), sensor.shape, strict=True)
        )
        y, x = np.ogrid[place]
        inside = np.clip((radius - np.hypot(y - row, x - column)) / (2 * edge) + 0.5, 0, 1)
        # The denominator is the area under that profile, so a speck takes its own area of light.
        plane[place] *= 1 - inside * min(speck**2 / (radius**2 + edge**2 / 3), 1)
