"""One photograph by a simulated camera: scene, lens, sensor, firmware and ISP in one call."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from camtwin import rig
from camtwin.developing import describe_result, develop, save_result
from camtwin.idle_settings import idle_in_firmware
from isp import Pipeline, RawFrame, Result, SettingError, io
from isp.control import Capabilities, Firmware, FirmwareSettings, Photograph
from isp.files import PathLike, check_outputs
from isp.metadata import shutter_text
from sensor_sim import Truth


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedShot:
    """A photograph, with all that went into it.

    Attributes
    ----------
    image
        (rows, columns, 3) sRGB.
    frame
        The RAW frame, which `develop` can take again.
    truth
        What the simulator knows: the ideal picture, depth, the right focus and white balance.
    result
        The ISP's timings and notes.
    report
        What the firmware chose beside what is true, as `camtwin shoot --json` prints it.
    """

    frame: RawFrame
    truth: Truth
    result: Result
    report: dict[str, Any]
    _inputs: tuple[Path, ...] = ()

    @property
    def image(self) -> np.ndarray:
        return self.result.image

    def save(self, picture: PathLike, raw: PathLike | None = None, **options: Any) -> None:
        """Write the picture, and the frame as DNG. Options are those of `isp.io.write_picture`."""
        check_raw_path(raw)
        check_outputs([picture, raw], self._inputs)
        save_result(picture, self.result, self.frame, **options)
        if raw is not None:
            io.write_dng(raw, self.frame)

    def __repr__(self) -> str:
        rows, columns = self.image.shape[:2]
        return f"<SimulatedShot {columns}x{rows} by {self.frame.shot.model}>"

    def _repr_html_(self) -> str:
        from isp import notebook

        return notebook.html(repr(self)[1:-1], self.image, summary(self.report))

    def _repr_png_(self) -> bytes:
        return self.result._repr_png_()


def shoot(
    scene: rig.SceneLike = None,
    camera: rig.CameraLike = None,
    *,
    size: rig.Size = None,
    depth: rig.DepthLike = None,
    distance: float | None = None,
    illuminant: str | float | None = None,
    lux: float | None = None,
    encoding: str | None = None,
    aperture: float | None = None,
    shutter: float | str | None = None,
    gain: float | None = None,
    compensation: float | None = None,
    focus: float | None = None,
    search: str | None = None,
    seed: int = 0,
    preset: str | None = None,
    config: PathLike | Pipeline | None = None,
    settings: rig.Settings = None,
    dtype: DTypeLike = "uint8",
) -> SimulatedShot:
    """Photograph a scene with a simulated camera that meters, focuses and balances by itself.

    Parameters
    ----------
    scene
        A name from `scenes.SCENES`, a picture's path or array, or a `Scene`.
    camera
        A name from `sensor_sim.Camera.names()`, a TOML file, or a `Camera`.
    size
        (width, height) at which the sensor is read.
    depth, distance
        A picture's depth in metres, as a map, its file or one number; and how far its middle is.
    illuminant, lux
        The light, by name or in kelvin, and its level: 5 is dusk, 500 an office.
    encoding
        Of a picture: "srgb" or "linear". By default integers are sRGB, and floats linear.
    aperture, shutter, gain, focus
        The f-number, seconds, gain over the base ISO, and dioptres. Each is automatic if None.
    compensation, search
        Stops to expose more, and the focus search's name.
    seed
        The same seed gives the same noise.
    preset, config, dtype
        As in `develop`.
    settings
        Such as `{"camera.lens.distortion": -0.1, "scene.flicker_hz": 50, "denoise.strength": 2,
        "firmware.exposure.metering": "spot"}`.
    """
    settings = rig.parsed_settings(settings)
    pipeline = rig.build_pipeline(preset, config, rig.settings_for("stages", settings))
    controls = rig.build_firmware_settings(
        settings, aperture=aperture, shutter=shutter, gain=gain, compensation=compensation,
        focus=focus, search=search,
    )  # fmt: skip
    device = rig.build_device(
        scene, camera, settings, size=size, seed=seed, depth=depth, distance=distance,
        illuminant=illuminant, lux=lux, encoding=encoding,
    )  # fmt: skip
    photograph = Firmware(device, controls).photograph()
    device.release_memory()
    result, truth = develop(photograph.frame, config=pipeline, dtype=dtype), device.truth()
    notes = (
        *rig.limit_notes(controls, device.capabilities),
        *idle_in_firmware(controls, device.capabilities, still=True),
    )
    result = replace(result, notes=(*notes, *result.notes))
    report = _describe(photograph, truth, device.capabilities, controls) | describe_result(result)
    inputs = (*rig.input_files(scene, camera, depth, settings), *pipeline.files)
    return SimulatedShot(photograph.frame, truth, result, report, inputs)


def check_raw_path(raw: PathLike | None) -> None:
    """Refuse a name for the RAW frame that does not say DNG."""
    if raw is not None and Path(raw).suffix.lower() != ".dng":
        raise SettingError(f"{raw}: the RAW frame is saved as DNG, so name it .dng")


def _describe(
    photograph: Photograph, truth: Truth, limits: Capabilities, controls: FirmwareSettings
) -> dict[str, Any]:
    """Set what the firmware chose beside what the simulator knows."""
    frame, search = photograph.frame, photograph.focus
    assert frame.exposure is not None
    focus = None
    if limits.focus is not None:
        lens = limits.focus.lens
        true_position = truth.focus(controls.focus.windows[0].box(frame.shape))
        focus = {
            "position": truth.lens_position,
            "true_position": true_position,
            "depth_of_focus": lens.depth_of_focus(frame.exposure.f_number or 1, true_position)
            if lens
            else None,
            "frames": search.frames if search else 0,
            "focused": search.focused if search else None,
        }
    return {
        "exposure": frame.exposure.model_dump() | {"iso": frame.shot.iso},
        "focus": focus,
        "true_white_balance": truth.white_balance,
        "captures": photograph.frames,
    }


def _distance(dioptres: float) -> str:
    return f"{dioptres:.3f} dioptres (" + (
        f"{1 / dioptres:.2f} m)" if dioptres > 1e-3 else "infinity)"
    )


def _gains(gains: list[float]) -> str:
    return " ".join(f"{gain / gains[len(gains) // 2]:.2f}" for gain in gains)


def summary(report: dict[str, Any]) -> list[tuple[str, str]]:
    """Put a shot's report into a few rows for people."""
    exposure, focus = report["exposure"], report["focus"]
    parts = [shutter_text(exposure["seconds"])]
    parts += [f"f/{exposure['f_number']:.3g}"] if exposure["f_number"] else []
    parts += [
        f"gain {exposure['gain']:.3g}"
        + (f" (ISO {exposure['iso']:.0f})" if exposure["iso"] else "")
    ]
    rows = [("Exposure", ", ".join(parts))]
    if focus is None:
        rows.append(("Focus", "fixed"))
    else:
        how = {
            None: "set by hand",
            True: f"found in {focus['frames']} frames",
            False: "NOT FOCUSED: too little contrast",
        }
        rows.append(("Focus", f"{_distance(focus['position'])}, {how[focus['focused']]}"))
        error = abs(focus["position"] - focus["true_position"]) / (
            focus["depth_of_focus"] or math.nan
        )
        rows.append(
            ("True focus", f"{_distance(focus['true_position'])}, {error:.1f} depths of focus away")
        )
    rows.append(
        (
            "White balance",
            f"{_gains(report['white_balance'])} (true {_gains(report['true_white_balance'])})",
        )
    )
    return rows
