"""`camtwin develop`: RAW files and sensor dumps to pictures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from camtwin.cli import dump_options as dump
from camtwin.cli.inputs import choose_pipeline
from camtwin.cli.job_options import Scheduler, Workers, job_progress
from camtwin.cli.options import AsJson, Config, Preset, Settings
from camtwin.cli.output_options import BitDepth, Chroma, Depth, Quality, Subsampling, Taps
from camtwin.cli.terminal import say, say_json, say_timings, tell
from isp.errors import InputError
from isp.files import check_outputs, files_in


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(develop)


def develop(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="RAW files or folders.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE|FOLDER", help="A picture, or a folder.")
    ],
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    taps: Taps = None,
    file_format: Annotated[
        str | None, typer.Option("--format", metavar="SUFFIX", help="In a folder: jpg, png, tif...")
    ] = None,
    bit_depth: BitDepth = Depth.eight,
    quality: Quality = 92,
    subsampling: Subsampling = Chroma.quarter,
    timings: Annotated[bool, typer.Option("--timings", help="Print each stage's time.")] = False,
    size: dump.Size = None,
    bits: dump.Bits = None,
    cfa: dump.Cfa = None,
    black: dump.Black = None,
    white: dump.White = None,
    packing: dump.Packing = None,
    stride: dump.Stride = None,
    byte_order: dump.ByteOrder = None,
    alignment: dump.Alignment = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Develop camera RAW files or sensor dumps into JPEG, PNG or TIFF."""
    from camtwin.developing import Destination, develop_file
    from camtwin.lab.jobs import Job, distinct_stems, run_jobs

    layout = dump.dump_layout(size, bits, cfa, black, white, packing, stride, byte_order, alignment)
    pipeline = choose_pipeline(preset, config, settings)
    sources = _raw_files(inputs)
    target, stems = Path(output), distinct_stems(sources)
    is_folder = target.is_dir() or not target.suffix or output.endswith(("/", "\\"))
    if len(sources) > 1 and not is_folder:
        raise typer.BadParameter(
            f"{len(sources)} inputs need a folder, not the file {output}", param_hint="-o"
        )
    suffix = "." + (file_format or ("jpg" if bit_depth == Depth.eight else "tif")).lstrip(".")
    pictures = [target / (stem + suffix) for stem in stems] if is_folder else [target]
    changes: list[dict[str, Any]] = [{} for _ in sources]
    jobs, read = [], [path.absolute() for path in pipeline.files]
    for source, stem, picture, change in zip(sources, stems, pictures, changes, strict=True):
        tap_folder = taps / stem if taps and len(sources) > 1 else taps
        # A cluster's workers have working folders of their own.
        file, picture, tap_folder = (
            path.absolute() if path and scheduler else path
            for path in (source, picture, tap_folder)
        )
        destination = Destination(picture, tap_folder, int(bit_depth), quality, str(subsampling))
        arguments = (file, layout, change, pipeline, destination)
        jobs.append(Job(str(source), arguments, (file, *read), tuple(destination.files(pipeline))))
    check_outputs([path for job in jobs for path in job.outputs], [*sources, config, *read])

    with job_progress("Developing", len(jobs)) as show:
        outcomes = run_jobs(
            develop_file,
            jobs,
            folder=target if len(jobs) > 1 else None,
            # Each frame already uses every core; a second one fills the time spent on files.
            workers=workers or 2,
            scheduler=scheduler,
            threads=True,
            on_outcome=show,
        )
    reports = [
        {"input": outcome.key, "error": outcome.error}
        if outcome.error is not None
        else {"input": outcome.key, "output": str(picture), **outcome.value}
        for outcome, picture in zip(outcomes, pictures, strict=True)
    ]
    _report(reports, as_json=as_json, timings=timings)
    if any("error" in report for report in reports):
        raise typer.Exit(1)


def _raw_files(inputs: list[Path]) -> list[Path]:
    """Expand folders, and take a file that is named twice only once."""
    from isp import io

    files = []
    for path in inputs:
        found = [path]
        if path.is_dir():
            # Pictures beside camera files are the camera's own; alone, they may be mosaics.
            found = files_in(path, io.RAW_SUFFIXES) or files_in(
                path, (".pgm", ".npy", ".tif", ".tiff")
            )
        if not found:
            raise InputError(f"{path}: this folder holds no RAW files")
        files += found
    return list({path.absolute(): path for path in files}.values())


def _report(reports: list[dict[str, Any]], *, as_json: bool, timings: bool) -> None:
    for report in (report for report in reports if "error" not in report):
        for note in report["notes"]:
            tell(f"note: {report['input']}: {note}")
        if not as_json:
            say(f"{report['input']} → {report['output']} ({report['width']}x{report['height']})")
            if timings:
                say_timings(report["timings"])
    if as_json:
        say_json(reports)
