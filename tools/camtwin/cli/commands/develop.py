"""`camtwin develop`: RAW files and sensor dumps to pictures."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.inputs import choose_pipeline
from camtwin.cli.job_options import Scheduler, Workers, job_progress, note_idle_workers
from camtwin.cli.options import AsJson, Config, Preset, Settings, Timings, note_no_effect, typed
from camtwin.cli.output_options import (
    BitDepth,
    Chroma,
    Depth,
    Quality,
    Subsampling,
    Taps,
    note_idle_picture_options,
)
from camtwin.cli.terminal import progress, say, say_json, say_timings, tell
from isp.errors import InputError
from isp.files import check_outputs, files_in

if TYPE_CHECKING:
    from camtwin.developing import Destination, StoredFrame
    from isp import Pipeline, RawFrame
    from isp.io import DumpLayout


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(develop)


@reads_dumps
def develop(
    context: typer.Context,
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
    sequence: Annotated[
        bool,
        typer.Option(
            "--sequence", help="The files are a film's frames: keep them from flickering."
        ),
    ] = False,
    fps: Annotated[
        float, typer.Option("--fps", min=0.1, max=1000, help="Of a clip: -o clip.mp4.")
    ] = 30,
    timings: Timings = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    merge: Annotated[
        bool, typer.Option("--merge", help="The frames are a burst: merge them into one picture.")
    ] = False,
    dump: "DumpLayout | None" = None,
) -> None:
    """Develop camera RAW files or sensor dumps into JPEG, PNG or TIFF."""
    from camtwin.developing import Destination, StoredFrame, develop_file, stored_frames
    from camtwin.lab.jobs import Job, distinct_stems, run_jobs

    if not output.strip():
        # An unset shell variable would otherwise replace the JPEGs of the working folder.
        raise typer.BadParameter("it is empty; the working folder is `.`", param_hint="-o")
    pipeline = choose_pipeline(preset, config, settings)
    sources = _raw_files(inputs, described=dump is not None)
    target = Path(output)
    is_clip = output.lower().endswith((".mp4", ".m4v", ".mov"))
    is_folder = target.is_dir() or not target.suffix or output.endswith(("/", "\\"))
    if merge and (is_clip or is_folder or sequence or scheduler):
        raise typer.BadParameter(
            "it makes one picture: give -o a picture's name, without --sequence or --scheduler",
            param_hint="--merge",
        )
    if is_clip:
        if taps or scheduler:
            raise typer.BadParameter("--taps and --scheduler need a folder of pictures, not a clip")
        note_idle_picture_options(context, Path(output))
        check_outputs([output], [*sources, config, *pipeline.files])
        note_no_effect(typed(context, "--format", "--workers"), "the output is one clip")
        report = _develop_clip(sources, dump, pipeline, Path(output), fps)
        _report([report], as_json=as_json, timings=timings)
        return
    note_no_effect(typed(context, "--fps"), "the output is no clip")
    if len(sources) > 1 and not (is_folder or merge):
        raise typer.BadParameter(
            f"{len(sources)} inputs need a folder or --merge, not the file {output}",
            param_hint="-o",
        )
    suffix = "." + (file_format or ("jpg" if bit_depth == Depth.eight else "tif")).lstrip(".")
    if file_format and not is_folder and suffix.lower()[:3] != target.suffix.lower()[:3]:
        raise typer.BadParameter(
            f"{file_format} contradicts the name {output}; it is for a folder",
            param_hint="--format",
        )
    if merge:
        note_idle_picture_options(context, target)
        note_no_effect(typed(context, "--workers"), "a burst is merged one frame at a time")
        destination = Destination(target, taps, int(bit_depth), quality, str(subsampling))
        check_outputs(destination.files(pipeline), [*sources, config, *pipeline.files])
        _report(
            [_develop_burst(sources, dump, pipeline, destination)], as_json=as_json, timings=timings
        )
        return
    frames, stems = [], []
    for source, stem in zip(sources, distinct_stems(sources), strict=True):
        for frame in stored_frames(source, dump) if is_folder else [StoredFrame(source, dump)]:
            frames.append(frame)
            stems.append(stem if frame.index is None else f"{stem}_{frame.index:06}")
    pictures = [target / (stem + suffix) for stem in stems] if is_folder else [target]
    note_idle_picture_options(context, pictures[0])
    note_idle_workers(workers, scheduler)
    changes: list[dict[str, Any]] = [{} for _ in frames]
    if sequence:
        from isp.video import steady_pipeline

        changes, pipeline = _steadied(frames, pipeline), steady_pipeline(pipeline)
    # A cluster's workers have working folders of their own.
    here = Path.cwd() if scheduler else Path()
    pipeline = pipeline.with_absolute_paths() if scheduler else pipeline
    jobs, read = [], pipeline.files
    for frame, stem, picture, change in zip(frames, stems, pictures, changes, strict=True):
        tap_folder = taps and here / taps / (stem if len(frames) > 1 else "")
        destination = Destination(
            here / picture, tap_folder, int(bit_depth), quality, str(subsampling)
        )
        arguments = (replace(frame, path=here / frame.path), change, pipeline, destination)
        jobs.append(
            Job(str(frame), arguments, (frame.path, *read), tuple(destination.files(pipeline)))
        )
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
        else {"input": outcome.key, "output": str(picture), **_place(frame), **outcome.value}
        for outcome, frame, picture in zip(outcomes, frames, pictures, strict=True)
    ]
    _report(reports, as_json=as_json, timings=timings)
    if any("error" in report for report in reports):
        raise typer.Exit(1)


def _place(frame: "StoredFrame") -> dict[str, Any]:
    return {} if frame.index is None else {"file": str(frame.path), "frame": frame.index}


def _steadied(sources: list["StoredFrame"], pipeline: "Pipeline") -> list[dict[str, Any]]:
    """Return each frame's changes. A file that cannot be read gets none, and fails in its turn."""
    from isp.video import steady_sequence

    readable = []

    def frames() -> Iterator["RawFrame"]:
        with progress("Measuring", len(sources)) as advance:
            for source in sources:
                with suppress(InputError):
                    frame = source.read()
                    readable.append(source)
                    yield frame
                advance()

    steadied = steady_sequence(frames(), pipeline)
    changes = dict(zip(readable, steadied, strict=True))
    return [changes.get(source, {}) for source in sources]


def _develop_clip(
    sources: list[Path], dump: "DumpLayout | None", pipeline: "Pipeline", path: Path, fps: float
) -> dict[str, Any]:
    from camtwin.developing import stored_frames
    from camtwin.recording import check_clip, develop_clip

    check_clip(path, fps)
    frames = [frame for source in sources for frame in stored_frames(source, dump)]
    changes = _steadied(frames, pipeline)
    with progress("Developing", len(frames)) as advance:
        report = develop_clip(sources, dump, changes, pipeline, path, fps, on_frame=advance)
    return {**report, "input": f"{len(frames)} frames", "output": str(path)}


def _develop_burst(
    sources: list[Path], dump: "DumpLayout | None", pipeline: "Pipeline", destination: "Destination"
) -> dict[str, Any]:
    from camtwin.developing import develop_frame, merge_stored, stored_frames

    frames = [frame for source in sources for frame in stored_frames(source, dump)]
    with progress("Merging", len(frames)) as advance:
        merged = merge_stored(frames, advance)
    report = develop_frame(merged, pipeline, destination)
    return {**report, "input": f"{len(frames)} frames", "output": str(destination.picture)}


def _raw_files(inputs: list[Path], *, described: bool) -> list[Path]:
    """Expand folders, and take a file that is named twice only once."""
    from isp import io

    files = []
    for path in inputs:
        found = [path]
        if path.is_dir():
            found = files_in(path, io.RAW_SUFFIXES | io.MOSAIC_SUFFIXES)
            # Pictures beside RAW files are strays; alone, and with a layout, they are mosaics.
            found = [file for file in found if io.is_raw(file)] or (found if described else [])
        if not found:
            raise InputError(f"{path}: this folder holds no RAW files")
        files += found
    return list({path.absolute(): path for path in files}.values())


def _report(reports: list[dict[str, Any]], *, as_json: bool, timings: bool) -> None:
    told = set()
    for report in (report for report in reports if "error" not in report):
        for note in report["notes"]:
            # The frames of one file share most of their notes.
            if (key := (report.get("file", report["input"]), note)) not in told:
                told.add(key)
                tell(f"note: {report['input']}: {note}")
        if not as_json:
            say(f"{report['input']} → {report['output']} ({report['width']}x{report['height']})")
            if timings:
                say_timings(report["timings"])
    if as_json:
        say_json(reports)
