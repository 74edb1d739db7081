"""The optical image of a scene. Each step is kept until what it depends on changes."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from isp.engine.threads import for_strips
from isp.metadata import Box
from scenes import Layer, Pulse, Scene, View
from sensor_sim.camera import Camera
from sensor_sim.optics.defocus import Surface, convolve, defocus
from sensor_sim.optics.geometry import projected, sensor_view
from sensor_sim.optics.psf_grid import PsfGrid
from sensor_sim.optics.pupil import Pupil, motion_psf
from sensor_sim.optics.resample import by_squares, distort, move, reduced
from sensor_sim.optics.shading import add_flare
from sensor_sim.optics.streaks import streaked
from sensor_sim.optics.transfer import Sampling, apply_transfer, soften_corners
from sensor_sim.sensor.response import Response
from sensor_sim.sharing import MOST_SHARED_PIXELS

_MOST_OVERSAMPLED_PIXELS = 2_200_000
_TREMORS = 12
_SLOWEST_HZ, _FASTEST_HZ = 1.5, 12.0
_LEAST_TRACK_CELLS = 0.15
# Colours whose wavelength times f-number differs by fewer cells than this blur alike.
_ALIKE_CELLS = 0.07


class Moment(NamedTuple):
    """The lens's state during one exposure, and when the frame's first row starts."""

    start: float
    seconds: float
    dioptres: float
    f_number: float
    sweep: tuple[float, ...] = ()
    """The focuses at even times of the exposure, if the lens travels far enough to show."""


@dataclass(frozen=True, eq=False)
class Setup:
    """A camera before a scene: where things land on the sensor, and how they move."""

    camera: Camera
    scene: Scene
    tremor: np.ndarray
    """(2, n, 2): the frequencies and phases of the hand's shake about each axis."""
    _views: dict[tuple[int, bool], View] = field(default_factory=dict, repr=False)

    @staticmethod
    def draw_tremor(random: np.random.Generator) -> np.ndarray:
        """Return a hand's shake, as sine waves of equal strength."""
        hertz = np.exp(random.uniform(np.log(_SLOWEST_HZ), np.log(_FASTEST_HZ), (_TREMORS, 2)))
        return np.array([hertz, random.uniform(0, 2 * np.pi, (_TREMORS, 2))])

    @property
    def oversampling(self) -> int:
        """The cells to a pixel, each way."""
        sensor = self.camera.sensor
        affordable = sensor.rows * sensor.columns <= _MOST_OVERSAMPLED_PIXELS
        return sensor.oversampling or (3 if self.scene.fine_detail and affordable else 1)

    def view(self, oversampling: int = 1, *, distorted: bool = True) -> View:
        """Return the whole sensor's grid."""
        key = oversampling, distorted
        if key not in self._views:
            self._views[key] = sensor_view(
                self.camera, self.scene, oversampling, distorted=distorted
            )
        return self._views[key]

    def moves(self, layer: Layer) -> bool:
        """Tell whether a layer's image ever moves."""
        return bool(self.scene.shake_degrees or any(self.scene.velocity) or any(layer.velocity))

    def displacement(self, layer: Layer, seconds: np.ndarray) -> np.ndarray:
        """Return the (..., 2) pixels by which a layer's image has moved at these times."""
        sensor = self.camera.sensor
        widths = layer.travel(seconds) + seconds[..., None] * np.array(self.scene.velocity)
        pixels = widths * sensor.columns
        if self.scene.shake_degrees:
            waves = np.sin(2 * np.pi * self.tremor[0] * seconds[..., None, None] + self.tremor[1])
            radians = math.radians(self.scene.shake_degrees) * math.sqrt(2 / _TREMORS)
            focal = self.camera.lens.on_sensor(sensor.shape, sensor.pitch_m).fx
            pixels += radians * waves.sum(axis=-2) * focal
        return pixels

    def middle(self, moment: Moment, rows: np.ndarray) -> np.ndarray:
        """Return the time halfway through the exposure of these rows of the whole sensor."""
        after_first = rows - self.camera.window.top
        return moment.start + moment.seconds / 2 + after_first * self.camera.rolling_seconds

    def track(self, layer: Layer, moment: Moment, row: float, cells: float) -> np.ndarray:
        """Return a point's (n, 2) offsets during a row's exposure, at `cells` to a pixel."""
        if not (self.moves(layer) and self.camera.readout.motion_blur):
            return np.zeros((1, 2))
        middle = self.middle(moment, np.array(row))

        def offsets(count: int) -> np.ndarray:
            times = middle + moment.seconds * ((np.arange(count) + 0.5) / count - 0.5)
            return cells * (self.displacement(layer, times) - self.displacement(layer, middle))

        length = np.abs(np.diff(offsets(64), axis=0)).sum()
        # What has left the frame by more than its size comes from the mirrored edge in any case.
        limit = cells * np.array(self.camera.sensor.shape)
        return np.clip(offsets(int(min(16 + 4 * length, 8192))), -limit, limit)


class Imager:
    """Renders electrons a second for each lux, at f/1 and before shading."""

    def __init__(self, camera: Camera, response: Response) -> None:
        self._camera = camera
        self._response = response
        self._sharp: dict[Layer, tuple[object, Surface]] = {}
        self._halved: dict[Layer, tuple[Surface, Surface]] = {}
        self._blurred: dict[tuple[Layer, int], tuple[object, np.ndarray]] = {}

    def state(self, setup: Setup, moment: Moment) -> object:
        """Return a value that is equal for any two moments with the same image."""
        layers = setup.scene.layers_at(moment.start)
        when = (setup, moment) if any(map(setup.moves, layers)) else None
        return layers, self._sharp_key(setup, moment), moment.dioptres, when

    def render(
        self, setup: Setup, moment: Moment, side: int = 0, pulses: tuple[Pulse | None, ...] = ()
    ) -> np.ndarray:
        """Return (colours, rows, columns).

        With a `side`, return what that half of the pupil gives in green, at half the size.
        With `pulses`, only the layers that have one of them give light, and the others are black.
        """
        self._forget_all_but(setup.scene.layers)
        sensor, step = self._camera.sensor, setup.oversampling
        shape = (1, sensor.rows // 2, sensor.columns // 2)
        shape = shape if side else (len(self._response.wavelengths_m), *sensor.shape)
        image = None
        for layer in setup.scene.layers_at(moment.start):
            is_dark = bool(pulses) and layer.pulse not in pulses
            if is_dark and (layer.pulse or layer.mask is None or image is None):
                # A pulsed lamp hides nothing.
                image = image if layer.pulse else None
                continue
            planes = self._moved(setup, layer, moment, side)
            if not side:
                planes = planes[:, step // 2 :: step, step // 2 :: step]
            if layer.pulse and image is not None:
                image = image + planes[: shape[0]]
            elif layer.mask is None or image is None:
                image = planes[: shape[0]]
            else:
                image = image * np.maximum(1 - planes[-1], 0)
                if not is_dark:
                    image += planes[:-1]
        image = np.zeros(shape, np.float32) if image is None else np.ascontiguousarray(image)
        kept = [surface.planes for _, surface in (*self._sharp.values(), *self._halved.values())]
        kept += [planes for _, planes in self._blurred.values()]
        if any(np.may_share_memory(image, planes) for planes in kept):
            image = image.copy()
        elif isinstance(image.base, np.ndarray) and image.base.shape == image.shape:
            image = image.base
        if self._camera.lens.flare and not side:
            add_flare(image, self._camera.lens.flare)
        return image

    def _forget_all_but(self, layers: tuple[Layer, ...]) -> None:
        for gone in self._sharp.keys() - set(layers):
            del self._sharp[gone]
            self._halved.pop(gone, None)
            for side in (-1, 0, 1):
                self._blurred.pop((gone, side), None)

    def _moved(self, setup: Setup, layer: Layer, moment: Moment, side: int) -> np.ndarray:
        cells = 0.5 if side else setup.oversampling
        planes = self._defocused(setup, layer, moment, side, cells)
        scale = self._camera.lens.image_scale(moment.dioptres)
        if scale == 1 and not setup.moves(layer):
            return planes
        rows = (np.arange(planes.shape[1]) + 0.5) / cells - 0.5
        shifts = cells * setup.displacement(layer, setup.middle(moment, rows))
        planes = move(planes, shifts, scale, mirror=layer.mask is None or not any(layer.velocity))
        # Blurring comes last, or the mirrored scene beyond an edge would have a mirrored track.
        window = self._camera.window
        track = setup.track(layer, moment, window.top + window.rows / 2, cells)
        is_long = np.abs(track).max() > _LEAST_TRACK_CELLS
        return convolve(planes, motion_psf(track)) if is_long else planes

    def _defocused(
        self, setup: Setup, layer: Layer, moment: Moment, side: int, cells: float
    ) -> np.ndarray:
        key = (self._sharp_key(setup, moment), moment.dioptres)
        if self._blurred.get((layer, side), (None,))[0] == key:
            return self._blurred[layer, side][1]
        self._blurred.pop((layer, side), None)
        lens = self._camera.lens
        surface = self._surface(setup, layer, moment)
        if side:
            surface = self._halve(layer, surface, 2 * setup.oversampling)
        # Breathing enlarges the image afterwards, and the blur with it.
        blur_m = lens.blur_m_per_dioptre(moment.f_number, moment.dioptres)
        radius = (
            blur_m / 2 * cells / self._camera.sensor.pitch_m / lens.image_scale(moment.dioptres)
        )
        cell_m, green = self._camera.sensor.pitch_m / cells, self._response.green
        pupils = [
            Pupil.of(lens, moment.f_number, wavelength_m, cell_m, side)
            for wavelength_m in self._response.wavelengths_m
        ]
        pupil = pupils[green]
        apart = max(abs(other.diffraction - pupil.diffraction) for other in pupils) > _ALIKE_CELLS
        if (lens.longitudinal_color_um or apart) and not side:
            per_redness = lens.longitudinal_color_um * 1e-6 / lens.focal_length_m**2
            focuses = moment.dioptres - per_redness * np.append(self._response.redness, 0)
            planes = np.empty_like(surface.planes)
            for index, own in enumerate([*pupils, pupil][: len(planes)]):
                one = slice(index, index + 1)
                planes[one] = defocus(surface, focuses[index], radius, own, one)
        else:
            planes = defocus(surface, moment.dioptres, radius, pupil)
        # In a still scene the finished image is kept, and this would only take memory.
        if any(map(setup.moves, setup.scene.layers)):
            self._blurred[layer, side] = key, planes
        return planes

    @staticmethod
    def _sharp_key(setup: Setup, moment: Moment) -> object:
        streak = any(layer.flow is not None for layer in setup.scene.layers) and moment.seconds
        return setup.view(setup.oversampling), setup.scene.light, moment.f_number, streak

    def _surface(self, setup: Setup, layer: Layer, moment: Moment) -> Surface:
        key = self._sharp_key(setup, moment)
        if self._sharp.get(layer, (None,))[0] != key:
            self._sharp.pop(layer, None)
            self._halved.pop(layer, None)
            exposed = streaked(layer, self._camera, setup.view(distorted=False), moment.seconds)
            self._sharp[layer] = key, self._draw(setup, exposed, moment.f_number)
        return self._sharp[layer][1]

    def _draw(self, setup: Setup, layer: Layer, f_number: float) -> Surface:
        """Return a layer at its best focus. A mask scales the planes and becomes the last."""
        lens, sensor, response = self._camera.lens, self._camera.sensor, self._response
        view, layer = setup.view(setup.oversampling), projected(layer, self._camera)
        distortion = 0.0 if layer.by_direction else lens.distortion
        palette = response.electrons(layer.reflectances, setup.scene.light)
        planes = np.maximum(layer.paint(view, palette), 0, dtype=np.float32)
        dioptres = layer.dioptres(view, grown=True)
        if layer.mask is not None:
            mask = np.broadcast_to(layer.mask(view), planes.shape[1:])
            planes = np.concatenate([planes * mask, mask[None]])
        planes = np.ascontiguousarray(planes, np.float32)
        cell_m = sensor.pitch_m / setup.oversampling
        sampling = Sampling(cell_m, sensor.aperture_m, sensor.anti_aliasing * sensor.pitch_m)
        wavelengths_m = np.append(response.wavelengths_m, response.wavelengths_m[response.green])
        scales = 1 + lens.lateral_color * np.append(response.redness, 0)
        typical = float(np.median(dioptres[::16, ::16]))

        def through_lens(index: int, _: int) -> None:
            plane, wavelength_m, scale = planes[index], wavelengths_m[index], scales[index]
            if distortion or scale != 1:
                plane[:] = distort(plane, distortion, scale)
            apply_transfer(plane, lens, f_number, wavelength_m, typical, sampling)
            if lens.psf_grid is not None:
                plane[:] = PsfGrid.load(lens.psf_grid).blur(plane, wavelength_m, cell_m)
            if lens.corner_blur_um:
                soften_corners(plane, lens.corner_blur_um * 1e-6 * lens.opening(f_number) / cell_m)

        # Small planes go quicker side by side. Large ones take turns, which saves memory.
        threads = None if planes[0].size <= MOST_SHARED_PIXELS else 1
        for_strips(through_lens, len(planes), height=1, threads=threads)
        if distortion and dioptres.size > 1:
            dioptres = distort(dioptres, distortion, 1.0, nearest=True)
        box = None if layer.mask is None else _bounds(planes[-1])
        feather = max(1, round(view.magnification(np.shape(layer.depth_m) or planes.shape[1:])))
        return Surface(planes, dioptres, box, feather, lens.curvature_dioptres)

    def _halve(self, layer: Layer, surface: Surface, factor: int) -> Surface:
        if self._halved.get(layer, (None,))[0] is not surface:
            wanted = [self._response.green, -1][: 1 if layer.mask is None else 2]
            rows, columns = (count // factor * factor for count in surface.planes.shape[1:])
            planes = np.concatenate(
                [reduced(surface.planes[at][None, :rows, :columns], factor) for at in wanted]
            )
            dioptres = by_squares(np.maximum, surface.dioptres[:rows, :columns], factor)
            half = Surface(planes, dioptres, curvature=surface.curvature)
            self._halved[layer] = surface, half
        return self._halved[layer][1]


def _bounds(mask: np.ndarray) -> Box:
    rows, columns = (np.flatnonzero(mask.max(axis=axis) > 1e-4).tolist() or [0] for axis in (1, 0))
    return Box(rows[0], columns[0], rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0])
