"""What the simulator knows about a frame, and a real camera would not."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from isp.color import correlated_kelvin
from isp.errors import InputError, SettingError
from isp.metadata import Box, Exposure
from isp.projection import Intrinsics
from scenes import Layer, Pulse, View
from scenes.spectra import to_srgb, to_xyz
from sensor_sim.body import Body
from sensor_sim.optics.field import field_place, squared_radius
from sensor_sim.optics.geometry import picture_directions, picture_points, projected
from sensor_sim.optics.imager import Moment, Setup
from sensor_sim.optics.psf_fit import trimmed
from sensor_sim.optics.psf_grid import PsfGrid
from sensor_sim.optics.pupil import Pupil, motion_psf
from sensor_sim.optics.resample import move
from sensor_sim.optics.shading import image_circle
from sensor_sim.optics.streaks import flowed
from sensor_sim.optics.transfer import Sampling, apply_transfer
from sensor_sim.optics.waves import fine_spread
from sensor_sim.photosites import shading
from sensor_sim.sensor.patterns import cast_dust
from sensor_sim.sensor.response import WHITE

_PSF_MARGIN = 24


class Truth:
    """The ground truth of one frame. Each part is worked out when it is first asked for.

    Pictures have the frame's size. `image` and `depth_m` show what a perfect lens would at the
    middle of the exposure: with breathing and movement, without `lens.distortion` or rolling
    shutter. A lens with `intrinsics` keeps its geometry in them, since no pinhole sees 180°.
    Levels are shares of the frame's white, before its `baseline_stops`.
    """

    def __init__(self, body: Body, setup: Setup, moment: Moment, exposure: Exposure) -> None:
        self._body, self._setup, self._moment = body, setup, moment
        self._camera = body.camera
        self._gain = exposure.gain

    def __getstate__(self) -> dict[str, object]:
        # The cached pictures, which go by their properties' names, are large and can be made again.
        return {key: value for key, value in vars(self).items() if not hasattr(Truth, key)}

    @property
    def lens_position(self) -> float:
        """The dioptres at which the lens was really focused."""
        return self._moment.dioptres

    @property
    def illuminant(self) -> str | float:
        """The light's name or kelvin."""
        return self._setup.scene.illuminant

    @property
    def kelvin(self) -> float:
        """The light's correlated colour temperature."""
        return correlated_kelvin(to_xyz(WHITE, self.illuminant))

    @property
    def white_balance(self) -> tuple[float, ...]:
        """The gain of each colour that makes a grey at the centre neutral; green's is 1."""
        return self._body.response.white_balance(self._setup.scene.light)

    @property
    def white_level(self) -> float:
        """The value in `image` of a perfect white. Divide by it for reflectance."""
        response = self._body.response
        lux = self._body.sensor_lux(self._setup, self._moment)
        return float(
            response.visible_white(self._setup.scene.light)[response.green] * lux * self._per_lux
        )

    @property
    def defects(self) -> np.ndarray:
        """Each count's `Defect` as uint8, which is 0 for a good pixel."""
        maps = [chip.defects for chip in self._body.chips]
        return self._camera.skipped(maps[0].copy() if len(maps) == 1 else np.stack(maps, axis=-1))

    @cached_property
    def image(self) -> np.ndarray:
        """(rows, columns, 3) linear sRGB: sharp, in D65, as bright as the frame, unclipped."""
        view = self._view
        image = np.zeros((3, view.rows, view.columns), np.float32)
        for layer in self._layers:
            planes = self._placed(layer, layer.paint(view, to_srgb(layer.reflectances)))
            image += self._coverage(layer) * (np.maximum(planes, 0) - (0 if layer.pulse else image))
        image *= image_circle(self._camera, np.arange(view.rows), np.arange(view.columns))
        return self._framed(image) * np.float32(self.white_level)

    @cached_property
    def camera_image(self) -> np.ndarray:
        """(rows, columns, colours) through the lens, before noise and mosaic; 1 is full scale."""
        image = self._lit_by(None)
        for pulse in self._setup.scene.pulses:
            image += self._lit_by(pulse)
        mixing = self._body.response.mixing.astype(np.float32)
        return self._framed(np.einsum("dc,c...->d...", mixing, image))

    def _lit_by(self, pulse: Pulse | None) -> np.ndarray:
        """Return the part of `camera_image` that layers with this pulse give."""
        body, camera = self._body, self._camera
        moments = body.moments(self._moment)
        image = body.imager.render(self._setup, moments[0], pulses=(pulse,))
        for color, plane in enumerate(image):
            moment = moments[color % len(moments)]
            if moment != moments[0]:
                plane[:] = body.imager.render(self._setup, moment, pulses=(pulse,))[color]
            plane *= shading(camera, body.response, moment.f_number, color, np.s_[:, :])
            cast_dust(plane, camera.sensor, camera.defects, moment.f_number)
            lux = body.row_lux(self._setup, moment, pulse)
            plane[camera.window.slices[0]] *= (lux * self._per_lux)[:, None]
        return image

    @property
    def depth_m(self) -> np.ndarray:
        """The (rows, columns) distance of what each pixel sees."""
        with np.errstate(divide="ignore"):
            return 1 / self._surfaces[0]

    @cached_property
    def sharp_at(self) -> np.ndarray:
        """The (rows, columns) focus at which each pixel is sharp: 1 / depth, in a flat field."""
        camera = self._camera
        if not camera.lens.curvature_dioptres:
            return self._surfaces[0]
        squared = self._framed(squared_radius(camera.sensor.shape)[None])[..., 0]
        return self._surfaces[0] - camera.lens.curvature_dioptres * squared

    def focus(self, window: Box | None = None) -> float:
        """Return the median of `sharp_at` in a box, by default the middle third each way."""
        rows, columns = self._camera.shape
        middle = (rows // 3, columns // 3, rows - 2 * (rows // 3), columns - 2 * (columns // 3))
        box = Box(*(window or middle))
        inside = self.sharp_at[box.slices]
        if min(box) < 0 or not inside.size:
            raise SettingError(f"window {tuple(box)} does not lie inside {columns}x{rows} pixels")
        # Most scenes are flat, and sorting takes longer than finding that out.
        return float(inside.flat[0] if inside.min() == inside.max() else np.median(inside))

    def locate(self, points: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
        """Return where (..., 2) points of a flat scene's picture lie in the frame, as (x, y).

        `shape` is the picture's (rows, columns), and whole numbers are pixel centres on both
        sides. This follows the lens's distortion and breathing, the readout's window and
        reduction, and the back layer's movement. Outside the image circle it gives NaN.
        """
        points, back, lens = self._flat_geometry(points)
        if back.flow is not None:
            scale = np.divide(back.flow.shape[1::-1], shape[1::-1])
            points = flowed((points + 0.5) * scale - 0.5, back, self._camera, self._view)
            points = (points + 0.5) / scale - 0.5
        still = found = lens.project(picture_directions(self._view, points, (shape[0], shape[1])))
        # Under a rolling shutter the time depends on the row, and the row on the time.
        for _ in range(8 if self._setup.moves(back) else 0):
            found = still + self._travel(back, found)
        return found

    def trace(self, pixels: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
        """Return which points of a flat scene's picture these pixels show. It undoes `locate`."""
        pixels, back, lens = self._flat_geometry(pixels)
        if back.flow is not None:
            raise InputError("pixels cannot be traced through a flow, which hides some points")
        still = pixels - self._travel(back, pixels) if self._setup.moves(back) else pixels
        return picture_points(self._view, lens.unproject(still), (shape[0], shape[1]))

    def _flat_geometry(self, points: ArrayLike) -> tuple[np.ndarray, Layer, Intrinsics]:
        points = np.asarray(points, np.float64)
        if points.shape[-1:] != (2,):
            raise InputError(f"points must have the shape (..., 2), not {points.shape}")
        back, dioptres = self._setup.scene.layers[0], self._moment.dioptres
        if back.by_direction:
            raise InputError("this scene is not flat; use camera.intrinsics().project(directions)")
        return points, back, self._camera.intrinsics(1 / dioptres if dioptres > 0 else np.inf)

    def _travel(self, layer: Layer, pixels: np.ndarray) -> np.ndarray:
        """Return the (x, y) by which a layer has moved when these pixels' rows are exposed."""
        factor = self._camera.readout.reduction
        rows = self._camera.window.top + (np.asarray(pixels[..., 1]) + 0.5) * factor - 0.5
        times = np.asarray(self._setup.middle(self._moment, rows))
        return self._setup.displacement(layer, times)[..., ::-1] / factor

    def psf(self, row: int | None = None, column: int | None = None) -> np.ndarray:
        """Return green's point spread at a pixel, by default the central one; it sums to 1.

        It holds defocus, motion, diffraction, the pupil's aberrations, measured spreads and the
        anti-aliasing filter.
        """
        camera, moment = self._camera, self._moment
        rows, columns = camera.shape
        row, column = rows // 2 if row is None else row, columns // 2 if column is None else column
        if not (0 <= row < rows and 0 <= column < columns):
            raise SettingError(f"row {row}, column {column} lies outside {columns}x{rows} pixels")
        lens, sensor, factor = camera.lens, camera.sensor, camera.readout.reduction
        pitch_m, dioptres = sensor.pitch_m * factor, float(self.sharp_at[row, column])
        blur_m = lens.blur_m_per_dioptre(moment.f_number, moment.dioptres)
        radius = float(np.clip(blur_m * (moment.dioptres - dioptres) / (2 * pitch_m), -rows, rows))
        # Importing this takes a sixth of a whole `shoot`, which never gets here.
        from scipy import signal

        response, window = self._body.response, camera.window
        wavelength_m = response.wavelengths_m[response.green]
        pixel = window.top + row * factor + factor // 2, window.left + column * factor + factor // 2
        pupil = Pupil.of(lens, moment.f_number, wavelength_m, pitch_m)
        psf = fine_spread(radius, pupil.at(*field_place(sensor.shape, *pixel)))
        if lens.psf_grid is not None:
            measured = PsfGrid.load(lens.psf_grid).at(sensor.shape, pixel, wavelength_m, pitch_m)
            psf = signal.fftconvolve(psf, measured)
        if self._layers:
            layer = self._layers[self._surfaces[1][row, column]]
            track = self._setup.track(layer, moment, self._middle_row, 1 / factor)
            psf = signal.fftconvolve(psf, motion_psf(track))
        aperture_m = sensor.aperture_m + (camera.readout.binning - 1) * sensor.pitch_m
        sampling = Sampling(pitch_m, aperture_m, sensor.anti_aliasing * sensor.pitch_m)
        psf = np.pad(np.maximum(psf, 0), _PSF_MARGIN + int((lens.pinhole_um or 0) * 1e-6 / pitch_m))
        apply_transfer(psf, lens, moment.f_number, wavelength_m, dioptres, sampling)
        psf = trimmed(psf, 1e-3 * psf.max())
        return (psf / psf.sum()).astype(np.float32)

    @property
    def _per_lux(self) -> float:
        return self._moment.seconds * self._body.white_per_e(self._gain) / self._body.headroom

    @property
    def _layers(self) -> tuple[Layer, ...]:
        layers = self._setup.scene.layers_at(self._moment.start)
        return tuple(projected(layer, self._camera) for layer in layers)

    @property
    def _view(self) -> View:
        return self._setup.view(distorted=False)

    @property
    def _middle_row(self) -> float:
        return self._camera.window.top + self._camera.window.rows / 2

    @cached_property
    def _surfaces(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's dioptres, and the index of the layer that it sees."""
        view = self._view
        dioptres = np.zeros((view.rows, view.columns), np.float32)
        seen = np.zeros(dioptres.shape, np.uint16)
        for index, layer in enumerate(self._layers):
            own = layer.dioptres(view)
            covered = layer.mask is None or self._coverage(layer) > 0.5
            np.copyto(
                dioptres, own if own.size == 1 else self._placed(layer, own[None])[0], where=covered
            )
            np.copyto(seen, index, where=covered)
        factor = self._camera.readout.reduction
        centers = np.s_[factor // 2 :: factor, factor // 2 :: factor]
        return dioptres[self._camera.window.slices][centers], seen[self._camera.window.slices][
            centers
        ]

    def _coverage(self, layer: Layer) -> np.ndarray:
        if layer.mask is None:
            return np.ones((1, 1), np.float32)
        mask = np.broadcast_to(layer.mask(self._view), (1, *self._camera.sensor.shape))
        return np.minimum(self._placed(layer, mask)[0], 1)

    def _placed(self, layer: Layer, planes: np.ndarray) -> np.ndarray:
        planes = np.array(planes, np.float32, order="C")
        scale = self._camera.lens.image_scale(self._moment.dioptres)
        if scale == 1 and not self._setup.moves(layer):
            return planes
        times = self._setup.middle(self._moment, np.full(planes.shape[1], self._middle_row))
        mirror = layer.mask is None or not any(layer.velocity)
        return move(planes, self._setup.displacement(layer, times), scale, mirror=mirror)

    def _framed(self, planes: np.ndarray) -> np.ndarray:
        """Cut out the window, bin it, and put the colours last."""
        (rows, columns), factor = self._camera.shape, self._camera.readout.binning
        inside = self._camera.skipped(np.moveaxis(planes, 0, -1)[self._camera.window.slices])
        if factor > 1:
            inside = inside.reshape(rows, factor, columns, factor, -1).mean(axis=(1, 3))
        return np.ascontiguousarray(inside)
