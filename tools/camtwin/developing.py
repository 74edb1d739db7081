"""Developing a RAW file or frame, and saving the result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from numpy.typing import DTypeLike

from camtwin import rig
from isp import InputError, Pipeline, RawFrame, Result, SettingError, io
from isp.files import PathLike
from isp.notes import Note, as_notes, without_guess

_TYPES = {8: "uint8", 16: "uint16", 32: "float32"}
_DEEP_SUFFIXES = {16: (".png", ".tif", ".tiff", ".npy"), 32: (".tif", ".tiff", ".npy")}


def develop(
    source: PathLike | IO[bytes] | RawFrame,
    preset: str | None = None,
    *,
    config: PathLike | Pipeline | None = None,
    settings: rig.Settings = None,
    dump: "io.DumpLayout | None" = None,
    dtype: DTypeLike = "uint8",
) -> Result:
    """Develop a camera's RAW file, a sensor dump or a frame. The picture is the result's `image`.

    Parameters
    ----------
    preset
        "realtime", "photo" (the default), "best" or "neutral".
    config
        A tuning in place of a preset: a pipeline's TOML file, or a `Pipeline`.
    settings
        Changes to its stages, such as `{"denoise.strength": 2}`.
    dump
        How a dump is laid out, where its name does not say.
    dtype
        Of the picture: uint8, uint16, or float32 with white at 1.
    """
    pipeline = rig.build_pipeline(preset, config, settings)
    if isinstance(source, RawFrame) and dump is not None:
        raise SettingError("dump describes a file, and this is a frame that has been read")
    frame = source if isinstance(source, RawFrame) else io.read_raw(source, dump=dump)
    return pipeline.process(frame, dtype=dtype)


def save_result(path: PathLike, result: Result, frame: RawFrame, **options: Any) -> None:
    """Write a result's picture with its frame's EXIF, or what its operations made of it."""
    if result.outcome is not None:
        result.outcome.save(path, **options)
    else:
        io.write_picture(path, result.image, shot=frame.shot, exposure=frame.exposure, **options)


def describe_result(result: Result) -> dict[str, Any]:
    """Return what there is to report of a result."""
    return {
        "width": result.image.shape[1],
        "height": result.image.shape[0],
        "white_balance": list(result.white_balance),
        "exposure_stops": result.exposure_stops,
        "timings": result.timings,
        "notes": list(result.notes),
        "note_kinds": [f"{note.kind}:{note.subject}" for note in as_notes(result.notes)],
    }


@dataclass(frozen=True)
class Destination:
    """Where and how a developed frame is saved."""

    picture: Path
    taps: Path | None = None
    bit_depth: int = 8
    quality: int = 92
    subsampling: str = "4:2:0"

    @property
    def dtype(self) -> str:
        """The type to develop to."""
        return _TYPES[self.bit_depth]

    def files(self, pipeline: Pipeline) -> list[Path]:
        """Check that the pipeline's result can be saved so, and list every file that will be."""
        if pipeline.operations:
            from isp.vision import Outcome

            Outcome.check_suffix(self.picture)
        else:
            suffix = io.check_picture_path(self.picture)
            if suffix not in (allowed := _DEEP_SUFFIXES.get(self.bit_depth, (suffix,))):
                raise SettingError(
                    f"{self.picture}: {suffix} cannot hold {self.bit_depth} bits; "
                    f"use {', '.join(allowed)}"
                )
        return [self.picture, *self.tap_files(pipeline)]

    def tap_files(self, pipeline: Pipeline) -> list[Path]:
        """List the picture of the input and of each enabled stage, numbered in order."""
        if self.taps is None:
            return []
        names = ["input", *(stage.name for stage in pipeline.stages if stage.enabled)]
        return [self.taps / f"{index:02}_{name}.png" for index, name in enumerate(names)]

    def save_taps(self, frame: RawFrame, pipeline: Pipeline) -> None:
        """Write the `tap_files`."""
        for path, tap in zip(self.tap_files(pipeline), pipeline.taps(frame), strict=False):
            io.write_picture(path, tap.picture())


def develop_frame(frame: RawFrame, pipeline: Pipeline, destination: Destination) -> dict[str, Any]:
    """Develop and save a frame, and return what there is to report."""
    result = develop(frame, config=pipeline, dtype=destination.dtype)
    options = {"quality": destination.quality, "subsampling": destination.subsampling}
    save_result(destination.picture, result, frame, **options)
    destination.save_taps(frame, pipeline)
    return describe_result(result)


@dataclass(frozen=True)
class StoredFrame:
    """One frame of a file. `index` is None where the file counts as a single frame."""

    path: Path
    dump: "io.DumpLayout | None"
    index: int | None = None

    def __str__(self) -> str:
        return str(self.path) if self.index is None else f"{self.path}, frame {self.index}"

    def read(self, changes: Mapping[str, Any] | None = None) -> RawFrame:
        """Read it, and replace these fields, as `isp.video.steady_sequence` gives them."""
        dump = self.dump
        if self.index is not None:
            dump = (dump or io.DumpLayout()).updated({"frame": self.index})
        frame = io.read_raw(self.path, dump=dump)
        frame = frame.replace(**changes) if changes else frame
        if changes and "black_level" in changes:
            # The frame's own guess is not the one in use.
            held = f"{changes['black_level']:g} is used for the whole sequence"
            text = f"The black level is not stated, so {held}; set it with --black."
            notes = (
                *without_guess(frame.notes, "black_level"),
                Note(text, "assumed", "black_level"),
            )
            frame = frame.replace(notes=notes)
        return frame


def stored_frames(path: PathLike, dump: "io.DumpLayout | None") -> list[StoredFrame]:
    """List a file's frames. One that cannot be opened counts as one, and fails when it is read."""
    count = 1
    if dump is None or dump.frame is None:
        with suppress(InputError):
            count = io.count_frames(path, dump=dump)
    return [StoredFrame(Path(path), dump, index if count > 1 else None) for index in range(count)]


def merge_stored(sources: Sequence[StoredFrame], on_frame: Callable[[], object]) -> RawFrame:
    """Merge a burst onto its first frame, reading one frame at a time."""
    from isp.merging import average_burst

    if len(sources) < 2:
        sources[0].read()  # A file that cannot be read is reported as such.
        raise InputError(f"{sources[0]}: this is one frame, and a burst to merge needs more")

    def frames() -> Iterator[RawFrame]:
        first = sources[0].read()
        # A black level that is guessed anew for each frame would look like a change of light.
        is_guessed = first.notes != tuple(without_guess(first.notes, "black_level"))
        for source in sources:
            frame = first if source is sources[0] else source.read()
            if (frame.counts.shape, frame.cfa) != (first.counts.shape, first.cfa):
                raise InputError(
                    f"{source}: its size or colour pattern is not that of {sources[0]}"
                )
            yield frame.replace(black_level=first.black_level) if is_guessed else frame
            on_frame()

    return average_burst(frames())


def develop_file(
    source: StoredFrame, changes: dict[str, Any], pipeline: Pipeline, destination: Destination
) -> dict[str, Any]:
    """Read a frame, replace these of its fields, and develop it."""
    return develop_frame(source.read(changes), pipeline, destination)
