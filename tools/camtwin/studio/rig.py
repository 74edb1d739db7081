"""The live camera of one tab: a simulated device under its firmware."""

import shlex
from dataclasses import asdict
from operator import attrgetter
from typing import Any

import scenes
from camtwin.studio import equipment
from camtwin.studio.messages import RigSettings
from camtwin.studio.shelf import Shelf
from camtwin.studio.sweep import Sweep
from isp import RawFrame
from isp.control import Capabilities, Firmware, FirmwareSettings, Status
from sensor_sim import Camera, SimulatedCamera

# The truth takes longer than a frame, so a moving scene's is looked up only now and then.
_FRAMES_PER_TRUTH = 30
# Any change of the focus settings ends a search, and these start no other.
_IDLE = {"focus.mode": "manual", "focus.windows": [(0, 0, 1, 1)]}
_MEASURED = attrgetter("windows", "measure", "channel")


class Rig:
    """Follows a page's settings, changing only what differs, so that the loop carries on.

    Attributes
    ----------
    setup
        What the controls need to know of the scene and the camera. A new one means a change.
    """

    device: SimulatedCamera
    firmware: Firmware
    _frame: RawFrame
    _status: Status

    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self.setup: dict[str, Any] = {}
        self._settings: RigSettings | None = None
        self._loaded: tuple[tuple[str, dict[str, Any]], scenes.Scene] | None = None
        self._sweep: Sweep | None = None
        self._true_focus: float | None = None

    def apply(self, settings: RigSettings) -> bool:
        """Take new settings, and tell whether they differ. Wrong ones change nothing."""
        old = self._settings
        if settings == old:
            return False
        camera, scene = equipment.build_camera(settings, self._shelf), self._scene(settings)
        wanted = equipment.build_firmware_settings(settings)
        # A trial on a spare device finds what does not go together, such as a focus out of reach.
        spare = SimulatedCamera(camera, scene)
        fresh = Firmware(spare, wanted)
        if old is None or (old.scene, old.camera) != (settings.scene, settings.camera):
            self.stop()
            self.device, self.firmware, self._sweep = spare, fresh, None
        else:
            self._update(camera, scene, wanted, new_limits=spare.capabilities)
            if settings.focus != old.focus and wanted.focus.position is None:
                self.firmware.trigger_focus()
        self._settings, self._true_focus = settings, None
        self.setup = self._describe_setup()
        return True

    def capture(self, *, sweep: bool) -> RawFrame:
        """Run the loop for one frame; with `sweep`, also measure more of the sharpness curve."""
        self._frame, self._status = self.firmware.step()
        if self.device.capabilities.focus is not None:
            self._follow_focus(sweep)
        return self._frame

    def stop(self) -> None:
        """Abandon any focus search, whose thread would otherwise wait on for a frame."""
        if self._settings is not None:
            self.firmware.settings = self.firmware.settings.updated(_IDLE)

    def describe(self) -> dict[str, Any]:
        """Return the last frame's status, and the focus search beside the truth."""
        status, reach = self._status, self.device.capabilities.focus
        report = self.firmware.focus_report
        lens = reach and reach.lens
        return {
            **asdict(status),
            "iso_per_gain": (self._frame.shot.iso or 100) / status.gain,
            "window": self.firmware.settings.focus.windows[0],
            "true_focus": self._true_focus,
            # An open-loop motor only repeats its last command, wherever the lens has gone.
            "true_lens_position": self.device.truth().lens_position,
            "depth_of_focus": lens and lens.depth_of_focus(status.f_number or 1),
            "search": asdict(report) if report and status.focus_state != "idle" else None,
            "curve": self._sweep.points if self._sweep else [],
            "command": self._command(),
        }

    def _scene(self, settings: RigSettings) -> scenes.Scene:
        name, options, values = equipment.scene_recipe(settings, self._shelf)
        if self._loaded is None or self._loaded[0] != (name, options):
            upload = self._shelf.scenes.get(name)
            scene = self._shelf.picture(upload) if upload else name
            self._loaded = (name, options), scenes.load(scene, **options)
        return self._loaded[1].updated(values)

    def _update(
        self,
        camera: Camera,
        scene: scenes.Scene,
        wanted: FirmwareSettings,
        new_limits: Capabilities,
    ) -> None:
        device = self.device
        # Firmware reads a camera's limits once, and keeps a gain for each of its colours.
        is_alike = new_limits == device.capabilities and camera.color == device.camera.color
        # Another motor stands elsewhere, and has to be sent to a held focus again.
        is_alike = is_alike and camera.motor == device.camera.motor
        if camera != device.camera and scene != device.scene:
            # Assigned one after the other, the new camera might not suit the old scene.
            self.device = SimulatedCamera(camera, scene)
        elif scene != device.scene:
            device.scene = scene
        else:
            device.camera = camera
        if _MEASURED(wanted.focus) != _MEASURED(self.firmware.settings.focus):
            self._sweep = None
        if self.device is device and is_alike:
            self.firmware.settings = wanted
        else:
            self.stop()
            self.firmware, self._sweep = Firmware(self.device, wanted), None

    def _follow_focus(self, sweep: bool) -> None:
        status, frame, settings = self._status, self._frame, self.firmware.settings.focus
        assert frame.exposure is not None
        if self._true_focus is None or status.index % _FRAMES_PER_TRUTH == 0:
            self._true_focus = self.device.truth().focus(settings.windows[0].box(frame.shape))
        # The curve belongs to the last search, since sharpness compares only at one exposure.
        report = self.firmware.focus_report
        begins = status.focus_state == "scanning" and report is not None and report.frames == 1
        is_missing = self._sweep is None and status.exposure_settled
        if begins or (is_missing and status.focus_state != "waiting"):
            self._sweep = Sweep(self.device, settings, frame.exposure, self._true_focus)
        # A point takes as long as a frame of the search, which the user is waiting for.
        is_turn = status.focus_state != "scanning" or status.index % 2
        if self._sweep is not None and sweep and is_turn:
            self._sweep.advance()

    def _describe_setup(self) -> dict[str, Any]:
        camera, scene = self.device.camera, self.device.scene
        return {
            "capabilities": asdict(self.device.capabilities),
            "effects": camera.effects(),
            "camera_values": {key: attrgetter(key)(camera) for key in equipment.camera_controls()},
            "scene_values": {key: getattr(scene, key) for key in equipment.scene_controls()},
        }

    def _command(self) -> str:
        """Return the `camtwin shoot` that takes the last frame again, but for its noise."""
        assert self._settings is not None
        status = self._status
        scene = self._settings.scene or scenes.DEFAULT_SCENE
        own = self._settings.scene_values
        if upload := self._shelf.scenes.get(scene):
            # The command line tells a panorama by its suffix, unless it is told.
            scene, own = f"./{upload.name}", {"panorama": False} | own
        words = ["camtwin", "shoot", scene]
        words += ["--camera", "camera.toml", "--config", "pipeline.toml"]
        words += ["--shutter", f"{status.exposure_seconds:.6g}", "--gain", f"{status.gain:.5g}"]
        if status.f_number is not None:
            words += ["--aperture", f"{status.f_number:.6g}"]
        if self.device.capabilities.focus is not None:
            words += ["--focus", f"{status.lens_position:.6g}"]
        values = {f"scene.{key}": value for key, value in own.items()}
        values["firmware.white_balance.gains"] = [round(gain, 4) for gain in status.white_balance]
        for key, value in values.items():
            words += ["--set", f"{key}={str(value).lower().replace(' ', '')}"]
        return shlex.join([*words, "-o", "shot.png"])
