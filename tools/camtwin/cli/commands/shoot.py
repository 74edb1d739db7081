"""`camtwin shoot`: a scene, through lens, sensor, firmware and ISP, to a photograph."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from camtwin import rig
from camtwin.cli import rig_options
from camtwin.cli.firmware_options import (
    Aperture,
    Compensation,
    Focus,
    Gain,
    Search,
    Shutter,
    note_limits,
    split_firmware,
)
from camtwin.cli.inputs import choose_pipeline
from camtwin.cli.options import AsJson, Config, Preset, Seed, Settings
from camtwin.cli.output_options import BitDepth, Chroma, Depth, Quality, Subsampling, Taps
from camtwin.cli.terminal import say, say_json, say_table, say_timings, tell
from isp.errors import SettingError
from isp.files import check_outputs

if TYPE_CHECKING:
    from isp.control import Photograph
    from sensor_sim import SimulatedCamera


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(shoot)


def shoot(
    scene: rig_options.SceneArgument = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The picture.")
    ] = Path("photo.jpg"),
    raw: Annotated[
        Path | None, typer.Option("--raw", metavar="FILE", help="Also save the RAW frame as DNG.")
    ] = None,
    camera: rig_options.CameraOption = None,
    size: rig_options.SizeOption = None,
    depth: rig_options.DepthOption = None,
    distance: rig_options.DistanceOption = None,
    illuminant: rig_options.IlluminantOption = None,
    lux: rig_options.LuxOption = None,
    aperture: Aperture = None,
    shutter: Shutter = None,
    gain: Gain = None,
    compensation: Compensation = None,
    focus: Focus = None,
    search: Search = None,
    seed: Seed = 0,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    taps: Taps = None,
    bit_depth: BitDepth = Depth.eight,
    quality: Quality = 92,
    subsampling: Subsampling = Chroma.quarter,
    as_json: AsJson = False,
) -> None:
    """Photograph a scene with a simulated camera that meters, focuses and balances by itself."""
    from camtwin.developing import Destination, develop_frame
    from isp import io
    from isp.control import Firmware

    rig_settings, rest = rig.split_settings(settings)
    firmware, rest = split_firmware(rest, aperture, shutter, gain, compensation, focus, search)
    pipeline = choose_pipeline(preset, config, rest)
    destination = Destination(output, taps, int(bit_depth), quality, str(subsampling))
    if raw is not None and raw.suffix.lower() != ".dng":
        raise SettingError(f"{raw}: the RAW frame is saved as DNG, so name it .dng")
    inputs = [*rig.input_files(scene, camera, depth), config, *pipeline.files]
    check_outputs([raw, *destination.files(pipeline)], inputs)
    device = rig.build_device(
        scene,
        camera,
        rig_settings,
        depth=depth,
        illuminant=illuminant,
        lux=lux,
        distance=distance,
        size=size,
        seed=seed,
    )
    note_limits(firmware, device.capabilities)
    photograph = Firmware(device, firmware).photograph()
    report = _describe(photograph, device, firmware.focus.windows) | develop_frame(
        photograph.frame, pipeline, destination
    )
    if raw is not None:
        io.write_dng(raw, photograph.frame)
    for note in report["notes"]:
        tell(f"note: {note}")
    if as_json:
        say_json({"output": output, "raw": raw, **report})
        return
    _print(report)
    say(f"\nSaved {output} ({report['width']}x{report['height']})" + (f" and {raw}" if raw else ""))


def _describe(photograph: "Photograph", device: "SimulatedCamera", windows: Any) -> dict[str, Any]:
    """Set what the firmware chose beside what the simulator knows."""
    frame, search, truth = photograph.frame, photograph.focus, device.truth()
    assert frame.exposure is not None
    focus = None
    if device.capabilities.focus is not None:
        lens = device.capabilities.focus.lens
        true_position = truth.focus(windows[0].box(frame.shape))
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


def _print(report: dict[str, Any]) -> None:
    exposure, focus = report["exposure"], report["focus"]
    seconds = exposure["seconds"]
    parts = [f"1/{1 / seconds:.0f} s" if seconds < 0.2 else f"{seconds:.3g} s"]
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
    say_table(rows)
    say()
    say_timings(report["timings"])
