"""RAW files in order, into one clip."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from camtwin.developing import stored_frames
from camtwin.recording._clip import ClipWriter
from isp import InputError, Pipeline, Result, SettingError, io
from isp.files import PathLike, check_outputs
from isp.pipeline.pipeline import PipelineLike
from isp.video import steady_pipeline


def shown(result: Result) -> np.ndarray:
    """Return the picture that a pipeline ends in, with its downstream operations."""
    return result.image if result.outcome is None else result.outcome.picture()


def develop_clip(
    sources: Sequence[PathLike],
    dump: io.DumpLayout | None,
    changes: Sequence[Mapping[str, Any]] | None,
    pipeline: PipelineLike,
    path: PathLike,
    fps: float = 30,
    *,
    on_frame: Callable[[], object] | None = None,
) -> dict[str, Any]:
    """Develop files into an MP4, each frame with its changes from `isp.video.steady_sequence`.

    A file that cannot be read, or is of another size, ends it with an error and leaves no clip.
    Returns `frames`, `fps`, `seconds`, `width`, `height`, the mean `timings` and distinct `notes`.
    """
    pipeline = Pipeline.of(pipeline)
    frames = [frame for source in sources for frame in stored_frames(source, dump)]
    if changes is not None and len(changes) != len(frames):
        raise SettingError(f"{len(frames)} frames need as many changes, not {len(changes)}")
    check_outputs([path], [*sources, *pipeline.files])
    if changes and any("white_balance" in change for change in changes):
        pipeline = steady_pipeline(pipeline)
    notes: dict[str, None] = {}
    timings: Counter[str] = Counter()
    with ClipWriter(path, fps) as clip:
        for source, change in zip(frames, changes or [{}] * len(frames), strict=True):
            result = pipeline.process(source.read(change))
            try:
                clip.write(shown(result))
            except InputError as error:
                raise InputError(f"{source}: {error}") from None
            notes |= dict.fromkeys(result.notes)
            timings.update(result.timings)
            if on_frame is not None:
                on_frame()
    return {
        "frames": clip.frames,
        "fps": float(clip.rate),
        "seconds": float(clip.frames / clip.rate),
        "width": clip.size[0],
        "height": clip.size[1],
        "timings": {name: seconds / clip.frames for name, seconds in timings.items()},
        "notes": list(notes),
    }
