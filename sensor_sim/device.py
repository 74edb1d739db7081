"""The simulated camera, as firmware sees it."""

import math
from collections import deque

import numpy as np

import scenes
from isp.control.device import Capabilities
from isp.control.program import in_whole_lines
from isp.control.statistics import log_average
from isp.errors import SettingError
from isp.frame import RawFrame
from isp.metadata import Exposure, Readout
from scenes import Scene, SceneLike, View
from sensor_sim import factory
from sensor_sim.body import Body
from sensor_sim.camera import Camera, CameraLike
from sensor_sim.optics.imager import Moment, Setup
from sensor_sim.optics.motor import Move
from sensor_sim.sensor.registers import nearest_gain, nearest_seconds
from sensor_sim.truth import Truth

_FIRST_SECONDS = 0.01
_HAND_HELD_SECONDS = 1 / 30
_MIDDLE_GRAY = 0.18
_BUILD, _FRAMES, _ECHOES, _UNIT, _DROPS = range(5)


class SimulatedCamera:
    """A camera before a scene: a `Device` and a `RangeFinder` on a simulated clock.

    Each `capture` advances the clock by one frame. Assign `scene` or `camera` at any time; the
    clock, the exposure and the lens carry on. Use one device from one thread at a time.

    Parameters
    ----------
    camera, scene
        Whatever `Camera.load` and `scenes.load` take.
    seed
        Decides the noise, the hand's shake, the motor's real backlash and stroke, and lost frames.
    focus
        Where the lens starts, in dioptres. The default is infinity.
    """

    def __init__(
        self, camera: CameraLike, scene: SceneLike, seed: int = 0, *, focus: float | None = None
    ) -> None:
        self._body = Body(Camera.load(camera))
        self._capabilities = factory.capabilities(self._body.camera)
        self.restart(scene, seed, focus=focus)

    def restart(self, scene: SceneLike, seed: int = 0, *, focus: float | None = None) -> None:
        """Begin again as a new device would, without working out the camera's patterns anew."""
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise SettingError(f"seed must be a whole number from 0, not {seed!r}")
        camera, scene = self._body.camera, scenes.load(scene)
        self._seed = int(seed)
        random = np.random.default_rng((self._seed, _BUILD))
        self._wear = random.uniform(0.85, 1.15)
        self._stroke_error = np.random.default_rng((self._seed, _UNIT)).uniform(-1, 1)
        self._drops = np.random.default_rng((self._seed, _DROPS))
        self._commands: deque[tuple[int, float]] = deque()
        self._echoes = np.random.default_rng((self._seed, _ECHOES))
        self._setup = self._checked(Setup(camera, scene, Setup.draw_tremor(random)))
        self._seconds = 0.0
        self._index = 0
        self._exposure = self._clamped(Exposure(seconds=_FIRST_SECONDS), camera.lens.f_numbers[0])
        self._pending: deque[tuple[int, Exposure]] = deque()
        self._pending_gains: deque[tuple[int, float]] = deque()
        self._move = self._resting(camera.motor.nearest_step(_finite("focus", focus or 0.0)))
        self._last: tuple[Body, Setup, Moment, Exposure] | None = None

    @property
    def scene(self) -> Scene:
        """What the camera looks at."""
        return self._setup.scene

    @scene.setter
    def scene(self, scene: SceneLike) -> None:
        self._setup = self._checked(Setup(self.camera, scenes.load(scene), self._setup.tremor))

    @property
    def camera(self) -> Camera:
        """The lens and sensor."""
        return self._setup.camera

    @camera.setter
    def camera(self, camera: CameraLike) -> None:
        before, camera = self.camera, Camera.load(camera)
        if camera == before:
            return
        self._setup = self._checked(Setup(camera, self.scene, self._setup.tremor))
        self._body = Body(camera)
        self._capabilities = factory.capabilities(camera)
        if camera.motor != before.motor:
            self._move = self._resting(camera.motor.nearest_step(self._move.target))
        if camera.lens.f_numbers != before.lens.f_numbers:
            widest = {"f_number": camera.lens.f_numbers[0]}
            self._exposure = self._exposure.updated(widest)
            self._pending = deque((due, asked.updated(widest)) for due, asked in self._pending)

    @property
    def seconds(self) -> float:
        """The camera's clock."""
        return self._seconds

    @property
    def capabilities(self) -> Capabilities:
        """The limits of its settings."""
        return self._capabilities

    def set_exposure(self, exposure: Exposure) -> None:
        """Ask for settings, which are clamped to the limits and take effect some frames late."""
        due = self._index + self.camera.readout.exposure_delay_frames
        latest = self._pending[-1][1] if self._pending else self._exposure
        if self._pending and self._pending[-1][0] == due:
            self._pending.pop()
        self._pending.append((due, self._clamped(exposure, latest.f_number)))
        due = self._index + (self._capabilities.gain_delay_frames or 0)
        if self._pending_gains and self._pending_gains[-1][0] == due:
            self._pending_gains.pop()
        self._pending_gains.append((due, exposure.gain))

    def move_lens(self, position: float) -> None:
        """Start the focus motor towards a position in dioptres, and return at once."""
        due = self._index + self.camera.motor.delay_frames
        self._commands.append((due, _finite("position", position)))
        self._start_motor()

    def capture(self) -> RawFrame:
        """Return the next frame. Its exposure lies at the end of the frame's time."""
        while self._drops.random() < self.camera.readout.dropped_frames:
            self._advance(max(self.camera.frame_seconds, self._exposure.seconds))
        return self._expose()

    def _start_motor(self) -> None:
        while self._commands and self._commands[0][0] <= self._index:
            self._move = self._move.towards(self._commands.popleft()[1], self._seconds)

    def _advance(self, period: float) -> None:
        self._index += 1
        self._seconds += period * (3 if self.camera.color.method == "sequential" else 1)
        self._start_motor()

    def _readout(self, start: float, middle: float) -> Readout:
        motor, move = self.camera.motor, self._move
        if not motor.open_loop:
            return Readout(self._index, start, move.count(middle), move.is_moving(start))
        asked = self._commands[-1][1] if self._commands else move.target
        return Readout(self._index, start, motor.nearest_step(asked))

    def _expose(self) -> RawFrame:
        while self._pending and self._pending[0][0] <= self._index:
            self._exposure = self._pending.popleft()[1].updated({"gain": self._exposure.gain})
        while self._pending_gains and self._pending_gains[0][0] <= self._index:
            self._exposure = self._exposure.updated({"gain": self._pending_gains.popleft()[1]})
        exposure = self._exposure = self._clamped(self._exposure, None)
        exposing = exposure.seconds * self.camera.hdr.span
        period = max(self.camera.frame_seconds, exposing)
        start = self._seconds + period - exposing
        rolling = self.camera.rolling_seconds * self.camera.window.rows
        middle = start + (exposure.seconds + rolling) / 2
        moment = self._moment(start, exposure, self._move.lens(middle))
        if (focus := self._capabilities.focus) and focus.lens:
            spacing = 2 * focus.lens.depth_of_focus(moment.f_number)
            moment = moment._replace(sweep=self._move.sweep(middle, exposure.seconds, spacing))
        readout = self._readout(start, middle)
        random = np.random.default_rng((self._seed, _FRAMES, self._index))
        frame = self._body.expose(self._setup, moment, exposure, readout, random)
        self._last = self._body, self._setup, moment, exposure
        self._advance(period)
        return frame

    def measure_distance(self, row: float, column: float) -> float | None:
        """Return metres to what lies at these fractions of the frame, or None without an echo."""
        depth_m = self._now().depth_m
        place = tuple(
            int(np.clip(_finite(name, share) * count, 0, count - 1))
            for name, share, count in zip(
                ("row", "column"), (row, column), depth_m.shape, strict=True
            )
        )
        distance_m = min(float(depth_m[place]), self.scene.window_m or math.inf)
        ranging = self.camera.range_finder
        if distance_m > ranging.reach_m:
            return None
        return distance_m * math.exp(ranging.error * self._echoes.standard_normal())

    def truth(self) -> Truth:
        """Return the ground truth of the last frame, or of this moment before there is one."""
        return self._now() if self._last is None else Truth(*self._last)

    def release_memory(self) -> None:
        """Free what a large sensor keeps between frames. The next takes longer, but is the same."""
        self._body.release_memory()

    def ideal_exposure(self, f_number: float | None = None) -> Exposure:
        """Return, from the truth, the settings that bring the mean to middle grey.

        Time rises to 1/30 s, then gain to its limit, then time again.
        """
        unit = self._clamped(Exposure(seconds=1.0, f_number=f_number), self._exposure.f_number)
        total = _MIDDLE_GRAY / self._mid_tones(unit)
        longest = min(_HAND_HELD_SECONDS, self._capabilities.seconds[1])
        gain = min(max(total / longest, 1.0), self._capabilities.gain[1])
        ideal = in_whole_lines(Exposure(seconds=total / gain, gain=gain), self._capabilities)
        return self._clamped(ideal, unit.f_number)

    def _mid_tones(self, unit: Exposure) -> float:
        """Return the mean level a second at base gain; for an HDR sensor, the log-average."""
        response, whole = self._body.response, self._setup.view()
        view = View(48, 72, whole.zoom, whole.intrinsics)
        image = np.zeros((len(response.cfa.colors), view.rows, view.columns))
        for layer in self.scene.layers_at(self._seconds):
            planes = layer.paint(view, response.electrons(layer.reflectances, self.scene.light))
            change = planes if layer.pulse else planes - image
            image += (1 if layer.mask is None else layer.mask(view)) * change
        lux = self._body.sensor_lux(self._setup, self._moment(0.0, unit, self._move.target))
        per_second = lux * self._body.white_per_e(1.0)
        means = image.mean(axis=(1, 2))
        mean = log_average(image[means.argmax()]) if self.camera.hdr.is_on else means.max()
        return max(per_second * mean, 1e-9)

    def shoot(self, exposure: Exposure | None = None, focus: float | None = None) -> RawFrame:
        """Take one frame with these settings and the lens exactly at `focus` dioptres, at once.

        It bypasses delay and motor. Whatever is not given comes from the truth.
        """
        motor = self.camera.motor
        if focus is None:
            focus = self._now().focus() if self._capabilities.focus else motor.nearest_step(0.0)
            if self._capabilities.focus:
                focus = min(max(focus, 0.0), motor.range_dioptres)
        elif _finite("focus", focus) > 0:
            self.camera.lens.check_distance(1 / focus, "focus")
        self._move = self._resting(focus)
        self._commands.clear()
        self._pending.clear()
        self._pending_gains.clear()
        self._exposure = self._clamped(exposure or self.ideal_exposure(), self._exposure.f_number)
        if exposure or not self.camera.hdr.is_on:
            return self._expose()
        level = self._mid_tones(self._exposure) * self._exposure.seconds * self._exposure.gain
        stops = math.log2(_MIDDLE_GRAY * self._body.headroom / level)
        return self._expose().replace(baseline_stops=min(max(stops, -16.0), 16.0))

    def _now(self) -> Truth:
        moment = self._moment(self._seconds, self._exposure, self._move.lens(self._seconds))
        return Truth(self._body, self._setup, moment, self._exposure)

    def _moment(self, start: float, exposure: Exposure, dioptres: float) -> Moment:
        lens = self.camera.lens
        dioptres = float(dioptres) if lens.pinhole_um is None else 0.0
        return Moment(start, exposure.seconds, dioptres, exposure.f_number or lens.f_numbers[0])

    def _resting(self, dioptres: float) -> Move:
        motor = self.camera.motor
        play = self._wear * motor.backlash_steps * motor.step_dioptres + motor.hysteresis_dioptres
        return Move.resting(motor, play, dioptres, 1 + motor.tolerance * self._stroke_error)

    def _clamped(self, exposure: Exposure, f_number: float | None) -> Exposure:
        def within(value: float, limits: tuple[float, float]) -> float:
            return min(max(value, limits[0]), limits[1])

        return Exposure(
            seconds=nearest_seconds(self.camera.readout, exposure.seconds),
            gain=nearest_gain(self.camera.sensor, within(exposure.gain, self._capabilities.gain)),
            f_number=within(exposure.f_number or f_number or 0.0, self.camera.lens.f_numbers),
        )

    @staticmethod
    def _checked(setup: Setup) -> Setup:
        for layer in setup.scene.layers:
            setup.camera.lens.check_distance(float(np.min(layer.depth_m)), "the scene's depth")
        return setup


def _finite(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise SettingError(f"{name} must be a finite number, not {value}")
    return value


def shoot(
    camera: CameraLike,
    scene: SceneLike,
    *,
    exposure: Exposure | None = None,
    focus: float | None = None,
    seed: int = 0,
) -> RawFrame:
    """Take one frame, as `SimulatedCamera.shoot` does."""
    return SimulatedCamera(camera, scene, seed).shoot(exposure, focus)
