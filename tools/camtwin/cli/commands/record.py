"""`camtwin record`: a scene, through sensor, firmware and ISP, to an MP4."""

from contextlib import nullcontext
from functools import partial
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
)
from camtwin.cli.inputs import choose_pipeline
from camtwin.cli.options import AsJson, Config, Preset, Seed, Settings
from camtwin.cli.terminal import progress, say, say_json, say_table, tell
from camtwin.idle_settings import idle_in_firmware
from isp.errors import SettingError
from isp.files import check_outputs
from isp.settings.parameters import normal_key

if TYPE_CHECKING:
    from sensor_sim import Camera

_VIDEO_SIZE = "1280x720"
_SECONDS = 5.0
_RATE = "readout.frames_per_second"
_LINE_TIME = "readout.line_time_us"
_WIDEST_NATIVE = 1920
_MOST_DECISIONS = 10


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(record)


def _option(flag: str, metavar: str, text: str, default: str | bool = True) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, show_default=default, rich_help_panel="The clip"
    )


def record(
    scene: rig_options.SceneArgument = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The MP4.")] = Path(
        "clip.mp4"
    ),
    fps: Annotated[
        float | None, _option("--fps", "N", "Frames a second.", "a video's, or the camera's")
    ] = None,
    seconds: Annotated[
        float | None, _option("--seconds", "N", "Its length.", "5, or the footage's")
    ] = None,
    motion: Annotated[
        str | None,
        _option(
            "--motion",
            "FOLDER|estimate|none",
            "Footage's motion vectors.",
            "an EXR's own, or estimate",
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        _option("--at", "SECONDS:KEY=VALUE", "Change scene.* or firmware.* then. Repeatable."),
    ] = None,
    budget: Annotated[
        list[str] | None,
        _option(
            "--budget", "TIME", "The ISP's time for a frame, as 8ms or denoise=2ms. Repeatable."
        ),
    ] = None,
    temporal: Annotated[
        float, _option("--temporal", "FRAMES", "Average still areas over so many; 1 is off.")
    ] = 8,
    cold_start: Annotated[
        bool,
        typer.Option(
            "--cold-start",
            help="Start before exposure and focus settle.",
            rich_help_panel="The clip",
        ),
    ] = False,
    log: Annotated[
        Path | None, _option("--log", "FILE", "The CSV of every frame.", "CLIP.log.csv")
    ] = None,
    timeline: Annotated[
        Path | None, _option("--timeline", "FILE", "Its plot.", "CLIP.timeline.png")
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
    as_json: AsJson = False,
) -> None:
    """Film a scene with a simulated camera, and log every frame.

    SCENE may be a video or a folder of frames, and --depth then a folder of maps.
    Without SCENE or --at, a portrait comes and goes and the light dims.
    """
    from camtwin import recording
    from camtwin.recording._cues import TrueFocus, demonstration, parse_cue
    from camtwin.recording._footage import Playback, sparing
    from camtwin.recording._loop import frame_count
    from isp import Budget
    from isp.control import Firmware, FirmwareSettings
    from sensor_sim import SimulatedCamera

    rate = float(recording.check_clip(output, 30 if fps is None else fps))
    limits = Budget.parse(budget or ())
    rig_settings = list(settings or ())
    video = FirmwareSettings().updated({"focus.mode": "continuous"})
    controls = rig.build_firmware_settings(
        settings, aperture=aperture, shutter=shutter, gain=gain, compensation=compensation,
        focus=focus, search=search, base=video,
    )  # fmt: skip
    rest = rig.settings_for("stages", settings)
    pipeline = choose_pipeline(preset, config, rest, default="realtime")
    log = log or output.with_suffix(".log.csv")
    timeline = timeline or output.with_suffix(".timeline.png")
    inputs = [*rig.input_files(scene, camera, depth, settings), config, *pipeline.files]
    check_outputs([output, log, timeline], inputs)
    if fps is not None:
        for key, value in rig.settings_for("camera", settings).items():
            if normal_key(key) == _RATE and value not in (fps, rate):
                raise SettingError(f"camera.{key} is set to {value}, and by --fps to {fps:g}")
        rig_settings.append(f"camera.readout.frames_per_second={rate}")
    options: dict[str, Any] = {
        "depth": depth,
        "illuminant": illuminant,
        "lux": lux,
        "distance": distance,
    }
    playback = None
    if scene and rig.is_footage(scene):
        rate = rig.build_camera(camera, rig_settings).readout.frames_per_second
        footage, distance = rig.build_footage(scene, settings, motion=motion, fps=rate, **options)
        check_outputs([output, log, timeline], footage.files)
        playback = Playback(footage)
        own_rate = float(recording.check_clip(output, footage.fps))
        body = _camera_for_footage(camera, rig_settings, size, footage.shape, own_rate)
        device = SimulatedCamera(body, playback.first.updated({"distance_m": distance}), seed)
        length = len(footage) / footage.fps
        if seconds is not None and seconds > length + 0.5 / footage.fps:
            tell(f"note: {scene} ends after {length:.4g} seconds, and its last frame then stays")
    elif motion is not None:
        raise SettingError("--motion is for a video or a folder of frames")
    else:
        size, length = size or _default_size(camera), _SECONDS
        device = rig.build_device(scene, camera, rig_settings, size=size, seed=seed, **options)
    rate = device.camera.readout.frames_per_second
    seconds = length if seconds is None else seconds
    frames = frame_count(seconds, rate)
    firmware = Firmware(device, controls)
    cues = [parse_cue(text, device, firmware, seconds) for text in at or ()]
    notes = rig.limit_notes(controls, device.capabilities)
    # A cue may hand a control back to the firmware.
    if not any(normal_key(cue.label).startswith("firmware") for cue in cues):
        notes += idle_in_firmware(controls, device.capabilities, still=False)
    for note in notes:
        tell(f"note: {note}")
    problems = playback.problems if playback else []
    # Only footage can break off and still leave files.
    spared = (
        sparing([output, log, timeline], problems)
        if playback
        else nullcontext([output, log, timeline])
    )
    with spared as paths, progress("Recording", frames) as advance:
        report = recording.record(
            firmware,
            paths[0],
            seconds=seconds,
            fps=rate,
            pipeline=pipeline,
            budget=limits,
            temporal_frames=temporal,
            cues=cues if cues or scene else demonstration(device, seconds),
            settled=not cold_start,
            log=paths[1],
            timeline=paths[2],
            annotate=TrueFocus(device, firmware),
            on_frame=advance,
            prepare=partial(playback.show, device, rate) if playback else None,
        )
    output, log, timeline = paths
    for note in report["notes"]:
        tell(f"note: {note}")
    for decision in report["budget"]["decisions"][-_MOST_DECISIONS:]:
        tell(f"note: frame {decision['frame']}: {decision['message']}")
    if as_json:
        say_json(
            {"output": output, "log": log, "timeline": timeline, **report, "problems": problems}
        )
    else:
        _print(report, has_budget=bool(limits.limits))
        shape = "{width}x{height}, {frames} frames at {fps:.5g} a second".format(**report)
        say(f"\nSaved {output} ({shape}), {log} and {timeline}")
    if problems:
        tell(f"error: {problems[0]}; {output} holds the {report['frames']} frames before it")
        raise typer.Exit(1)


def _camera_for_footage(
    camera: str | None, settings: list[str], size: str | None, shape: tuple[int, int], fps: float
) -> "Camera":
    """Return a camera at the footage's size and rate, and quick enough to miss no frame."""
    given = {normal_key(key) for key in rig.settings_for("camera", settings)}
    settings = settings if _RATE in given else [*settings, f"camera.{_RATE}={fps}"]
    if size is None:
        body = rig.camera_for_picture(camera, settings, shape)
    else:
        body = rig.build_camera(camera, settings, size=size)
    late = body.frame_seconds * body.readout.frames_per_second
    if late <= 1 + 1e-9 or _LINE_TIME in given:
        return body
    line_us = body.readout.line_time_us / late
    tell(
        f"note: this camera reads only {1 / body.frame_seconds:.3g} frames a second, so "
        f"camera.{_LINE_TIME} is lowered to {line_us:.3g} to keep up with the footage"
    )
    return body.updated({_LINE_TIME: line_us})


def _default_size(camera: str | None) -> str | None:
    """Leave a chosen camera its own size, unless that is a stills camera's."""
    is_kept = camera is not None and rig.build_camera(camera).shape[1] <= _WIDEST_NATIVE
    return None if is_kept else _VIDEO_SIZE


def _print(report: dict[str, Any], *, has_budget: bool) -> None:
    budget, loop = report["budget"], report["loop"]
    if not budget["frames"]:
        return
    rows = {"sensor and firmware": loop["camera"], "temporal denoising": loop["temporal"]}
    rows |= {
        "ISP" if name == "total" else f"  {name}": times
        for name, times in sorted(budget["stages"].items(), key=lambda item: item[0] != "total")
    }
    rows |= {"encoder": loop["encode"], "whole loop": loop["total"]}
    columns = 5 if has_budget else 3
    header = ("", "  p50 ms", "  p99 ms", "  budget", "missed")
    say_table(([name, *_cells(times)][:columns] for name, times in rows.items()), header[:columns])
    say(f"\nThe loop ran at {report['loop_fps']:.1f} frames a second.")
    if has_budget:
        say(f"{budget['missed']} of {budget['frames']} timed frames missed a deadline.")
        given_up = (f"{key}={str(value).lower()}" for key, value in budget["given_up"].items())
        say(f"Given up at the end: {', '.join(given_up) or 'nothing'}.")
        if budget["unmet"]:
            say(f"Even the cheapest variants miss the budget of: {', '.join(budget['unmet'])}.")


def _cells(times: dict[str, Any]) -> list[str]:
    cells = [f"{1e3 * times[key]:8.2f}" for key in ("p50_seconds", "p99_seconds")]
    limit = times["budget_seconds"]
    return cells + ([f"{1e3 * limit:8.2f}", f"{times['missed']:6}"] if limit else ["", ""])
