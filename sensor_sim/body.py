"""One camera's optics and chips together: from a moment before a scene to a RAW frame."""

from functools import cached_property
from typing import Any

import numpy as np

from isp.engine.threads import for_strips, strip_rows
from isp.frame import RawFrame
from isp.metadata import Exposure, Readout
from scenes import Pulse
from sensor_sim import factory
from sensor_sim.camera import Camera
from sensor_sim.optics.imager import Imager, Moment, Setup
from sensor_sim.photosites import mosaic, phase_shading
from sensor_sim.sensor.charge import share_with_neighbors
from sensor_sim.sensor.chip import Chain, Chip, Counts
from sensor_sim.sensor.hdr import Combiner, HdrChip, Light
from sensor_sim.sensor.noise_kernels import fill_normals
from sensor_sim.sensor.response import Response
from sensor_sim.sharing import keep_freed_memory, shared

# From here on, memory counts for more than the time that it saves.
_LARGE_PIXELS = 16_000_000

_response = shared()(Response)


class Body:
    """Holds all that is worth keeping from one frame to the next."""

    def __init__(self, camera: Camera) -> None:
        keep_freed_memory()
        self.camera = camera
        self.response = _response(camera.sensor, camera.color)
        self.imager = Imager(camera, self.response)
        self.combiner = Combiner(camera) if camera.hdr.is_on else None
        self._kept: dict[str, tuple[object, Any]] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        # All that it holds is large, and follows from the camera.
        return Body, (self.camera,)

    @cached_property
    def chips(self) -> list[Chip]:
        """One chip, or one for each colour. Three shots in sequence use the same one."""
        if self.camera.color.method == "sequential":
            return [self._chip(0)] * 3
        return [self._chip(plane) for plane in range(self._chip_count)]

    @property
    def _chip_count(self) -> int:
        return 1 if self.response.cfa.pattern else 3

    @property
    def _is_large(self) -> bool:
        return self.camera.sensor.rows * self.camera.sensor.columns > _LARGE_PIXELS

    def release_memory(self) -> None:
        """Let go of a large sensor's patterns and last image, which come back the same."""
        if self._is_large:
            vars(self).pop("chips", None)
            self._kept.clear()

    def _chip(self, plane: int) -> Chip:
        if self.combiner:
            return HdrChip(self.camera, self.combiner, plane)
        return Chip(self.camera, plane)

    def moments(self, first: Moment) -> list[Moment]:
        """Return when each chip is exposed."""
        period = max(self.camera.frame_seconds, first.seconds * self.camera.hdr.span)
        period *= self.camera.color.method == "sequential"
        return [first._replace(start=first.start + at * period) for at in range(self._chip_count)]

    def sensor_lux(self, setup: Setup, moment: Moment) -> float:
        """Return the lux that a white surface gives on the axis, by the camera equation."""
        lens = self.camera.lens
        working_f_number = moment.f_number * lens.image_scale(moment.dioptres)
        return setup.scene.level * lens.transmission / (4 * working_f_number**2)

    def white_per_e(self, gain: float) -> float:
        """Return the share of the white level that one electron in every photosite gives."""
        return Chain.at(self.camera, gain).white_per_e * self.camera.readout.binning**2

    @property
    def headroom(self) -> float:
        """An HDR frame's white, over the white level that `white_per_e` refers to."""
        return self.combiner.headroom if self.combiner else 1.0

    def row_lux(self, setup: Setup, moment: Moment, pulse: Pulse | None = None) -> np.ndarray:
        """Return `sensor_lux` for each row of the window, with its flicker or pulse."""
        starts = moment.start + np.arange(self.camera.window.rows) * self.camera.rolling_seconds
        return self.sensor_lux(setup, moment) * (pulse or setup.scene).light_during(
            starts, moment.seconds
        )

    def expose(
        self,
        setup: Setup,
        moment: Moment,
        exposure: Exposure,
        readout: Readout,
        random: np.random.Generator,
    ) -> RawFrame:
        """Take a frame."""
        read = [
            self._read(plane, setup, when, exposure, random)
            for plane, when in enumerate(self.moments(moment))
        ]
        picture, rows, columns = (
            planes[0] if len(planes) == 1 else np.stack(planes, axis=-1)
            for planes in zip(*read, strict=True)
        )
        fields = self._keep("fields", exposure, self.fields, exposure)
        has_phase = self.camera.sensor.dual_pixel and min(self.camera.window[2:]) > 3
        return RawFrame(
            self.camera.skipped(picture),
            masked_rows=self.camera.skipped(rows, (1,)) if rows.size else None,
            masked_columns=self.camera.skipped(columns, (0,)) if columns.size else None,
            phase=self._phase(setup, moment, exposure.gain, random) if has_phase else None,
            readout=readout,
            notes=self.response.notes(setup.scene),
            **fields,
        )

    def fields(self, exposure: Exposure) -> dict[str, Any]:
        """Return a frame's metadata at these settings."""
        fields = factory.frame_fields(self.camera, self.response, exposure)
        if self.combiner:
            fields |= factory.hdr_fields(self.camera, self.combiner, exposure)
        return fields

    def _read(
        self,
        plane: int,
        setup: Setup,
        moment: Moment,
        exposure: Exposure,
        random: np.random.Generator,
    ) -> Counts:
        def light(delay: float, seconds: float) -> Light:
            when = moment._replace(start=moment.start + delay, seconds=seconds)
            lights = [
                (self._rates(setup, when, pulse)[plane], self.row_lux(setup, when, pulse))
                for pulse in (None, *setup.scene.pulses)
            ]
            if len(lights) == 1:
                return lights[0]
            total = np.zeros_like(lights[0][0])
            for rate, rows in lights:
                total += rate * rows.astype(np.float32)[:, None]
            return total, np.ones(len(total))

        # The light comes first, since rendering it may set the chips aside.
        lit = None if self.combiner else light(0.0, moment.seconds)
        chip = self.chips[plane]
        if isinstance(chip, HdrChip):
            return chip.read_all(light, exposure, random)
        assert lit is not None
        return chip.read(*lit, exposure, random)

    def _keep(self, name: str, key: object, make: Any, *arguments: object) -> Any:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)
            self._kept[name] = key, make(*arguments)
        return self._kept[name][1]

    def _render(self, setup: Setup, moment: Moment, side: int = 0, **options: Any) -> np.ndarray:
        """Return the optical image, averaged over the lens's travel."""
        first, *others = moment.sweep or (moment.dioptres,)
        image = self.imager.render(setup, moment._replace(dioptres=first), side, **options)
        for dioptres in others:
            image += self.imager.render(setup, moment._replace(dioptres=dioptres), side, **options)
        return image / np.float32(len(moment.sweep)) if others else image

    def _rates(self, setup: Setup, moment: Moment, pulse: Pulse | None) -> list[np.ndarray]:
        """Return each chip's electrons a second for one `sensor_lux`, from layers of one pulse."""

        def make() -> list[np.ndarray]:
            if self._is_large:
                # Their patterns are drawn again in less time than the image takes.
                vars(self).pop("chips", None)
                self._kept.pop("phase", None)
            image = self._render(setup, moment, pulses=(pulse,))
            chips = len(mosaic(image, self.camera, self.response, moment.f_number))
            if image.flags.owndata:
                # This hands the other colours' memory back, where a copy would take more.
                image.resize((chips, *image.shape[1:]), refcheck=False)
            share = self.camera.sensor.crosstalk
            mixed = (
                share_with_neighbors(plane, share) if share else plane for plane in image[:chips]
            )
            return [np.ascontiguousarray(plane[self.camera.window.slices]) for plane in mixed]

        name = f"rates {(None, *setup.scene.pulses).index(pulse)}"
        return self._keep(name, (self.imager.state(setup, moment), moment.sweep, pulse), make)

    def _phase(
        self, setup: Setup, moment: Moment, gain: float, random: np.random.Generator
    ) -> np.ndarray:
        """Return the two half-pupil images. Each value gathers one diode of two green pixels."""
        window, noise = self.camera.window, self.camera.noise
        rows = slice(window.top // 2, window.top // 2 + window.rows // 2)
        columns = slice(window.left // 2, window.left // 2 + window.columns // 2)

        def make() -> np.ndarray:
            lens = (self.camera, self.response, moment.f_number)
            shading = phase_shading(*lens)[rows, columns]
            halves = np.empty((2, *shading.shape), np.float32)
            for half, side in zip(halves, (-1, 1), strict=True):
                np.multiply(self._render(setup, moment, side)[0, rows, columns], shading, out=half)
            return halves

        rates = self._keep("phase", (self.imager.state(setup, moment), moment.sweep), make)
        lux_seconds = moment.seconds * self.row_lux(setup, moment)[1::2, None]
        spacing = self.camera.sensor.phase_spacing
        light = np.minimum(lux_seconds[::spacing], 1e9).astype(np.float32)
        rates = rates[:, ::spacing, ::spacing]
        halves, keys = np.empty(rates.shape, np.float32), random.integers(0, 2**32, 2, np.uint32)
        fill_normals(keys[0], keys[1], halves.reshape(-1))
        read_variance, white_per_e = (
            np.float32(2 * noise.pixel_e**2),
            np.float32(self.white_per_e(gain)),
        )

        def read(first: int, end: int) -> None:
            electrons, values = rates[:, first:end] * light[first:end], halves[:, first:end]
            values *= np.sqrt(read_variance + (electrons if noise.shot else 0))
            values += electrons
            values *= white_per_e
            np.minimum(values, 1, out=values)

        for_strips(read, len(light), height=strip_rows(4 * rates.shape[2]))
        return halves
