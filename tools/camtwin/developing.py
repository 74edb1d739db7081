"""Developing one frame into files, as `shoot` and `develop` both do."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isp import Pipeline, RawFrame, SettingError, io

_TYPES = {8: "uint8", 16: "uint16", 32: "float32"}
_DEEP_SUFFIXES = {16: (".png", ".tif", ".tiff", ".npy"), 32: (".tif", ".tiff", ".npy")}


@dataclass(frozen=True)
class Destination:
    """Where and how a developed frame is saved."""

    picture: Path
    taps: Path | None = None
    bit_depth: int = 8
    quality: int = 92
    subsampling: str = "4:2:0"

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


def develop_frame(frame: RawFrame, pipeline: Pipeline, destination: Destination) -> dict[str, Any]:
    """Develop and save a frame, and return what there is to report."""
    result = pipeline.process(frame, dtype=_TYPES[destination.bit_depth])
    if result.outcome is not None:
        result.outcome.save(destination.picture)
    else:
        io.write_picture(
            destination.picture,
            result.image,
            quality=destination.quality,
            subsampling=destination.subsampling,
            shot=frame.shot,
            exposure=frame.exposure,
        )
    for path, tap in zip(destination.tap_files(pipeline), pipeline.taps(frame), strict=False):
        io.write_picture(path, tap.picture())
    return {
        "width": result.image.shape[1],
        "height": result.image.shape[0],
        "white_balance": list(result.white_balance),
        "exposure_stops": result.exposure_stops,
        "timings": result.timings,
        "notes": list(result.notes),
    }


def develop_file(
    source: Path,
    dump: io.DumpLayout | None,
    changes: dict[str, Any],
    pipeline: Pipeline,
    destination: Destination,
) -> dict[str, Any]:
    """Read a RAW file, replace these of its frame's fields, and develop it."""
    frame = io.read_raw(source, dump=dump)
    return develop_frame(frame.replace(**changes) if changes else frame, pipeline, destination)
