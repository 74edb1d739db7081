"""`camtwin shoot`: a scene, through lens, sensor, firmware and ISP, to a photograph."""

from pathlib import Path
from typing import Annotated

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
from camtwin.cli.first_run import FirstRun
from camtwin.cli.inputs import choose_pipeline
from camtwin.cli.options import AsJson, Config, Preset, Seed, Settings, Timings
from camtwin.cli.output_options import (
    BitDepth,
    Chroma,
    Depth,
    Quality,
    Subsampling,
    Taps,
    note_idle_picture_options,
)
from camtwin.cli.terminal import say, say_json, say_table, say_timings, tell
from isp.files import check_outputs


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(shoot)


def shoot(
    context: typer.Context,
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
    timings: Timings = False,
    as_json: AsJson = False,
) -> None:
    """Photograph a scene with a simulated camera that meters, focuses and balances by itself."""
    from camtwin import shooting
    from camtwin.developing import Destination

    pipeline = choose_pipeline(preset, config, rig.settings_for("stages", settings))
    destination = Destination(output, taps, int(bit_depth), quality, str(subsampling))
    shooting.check_raw_path(raw)
    FirstRun.current.runs_firmware = True
    inputs = [*rig.input_files(scene, camera, depth, settings), config, *pipeline.files]
    check_outputs([raw, *destination.files(pipeline)], inputs)
    note_idle_picture_options(context, output)
    shot = shooting.shoot(
        scene, camera, size=size, depth=depth, distance=distance, illuminant=illuminant, lux=lux,
        aperture=aperture, shutter=shutter, gain=gain, compensation=compensation, focus=focus,
        search=search, seed=seed, preset=preset, config=config, settings=settings,
        dtype=destination.dtype,
    )  # fmt: skip
    shot.save(output, raw, quality=quality, subsampling=str(subsampling))
    destination.save_taps(shot.frame, pipeline)
    report = shot.report
    for note in report["notes"]:
        tell(f"note: {note}")
    if as_json:
        say_json({"output": output, "raw": raw, **report})
        return
    say_table(shooting.summary(report))
    if timings:
        say()
        say_timings(report["timings"])
    say(f"\nSaved {output} ({report['width']}x{report['height']})" + (f" and {raw}" if raw else ""))
