"""`camtwin apply` on a video or a folder: the same operations on every frame."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from camtwin.cli.terminal import progress, tell
from camtwin.lab.jobs import distinct_stems
from camtwin.recording import ClipWriter
from camtwin.recording._footage import sparing
from isp import InputError, SettingError, io
from isp.color import srgb_encode
from isp.files import PathLike, check_outputs, files_in
from isp.io.pictures.sequences import VIDEO_SUFFIXES
from isp.vision import Outcome

_NAME = "{}"
_FOLDER_FPS = 30

Frame = tuple[str, Path | np.ndarray]


def apply_to_frames(
    source: Path,
    run: Callable[[Path | np.ndarray], Outcome],
    outputs: Sequence[Path],
    inputs: Sequence[PathLike | None],
    *,
    with_features: bool,
) -> dict[str, Any]:
    """Write clips, and a file for each frame. Return `outputs`, `frames` and `problems`.

    A folder's other files go on after a bad one. A clip ends there, and keeps what it has.
    """
    files, stems, fps, frames = _frames(source)
    clips = [path for path in outputs if path.suffix.lower() in VIDEO_SUFFIXES]
    patterns = [_pattern(path) for path in outputs if path not in clips]
    check_outputs(
        [*clips, *(_named(pattern, stem) for pattern in patterns for stem in stems)],
        [*files, *inputs],
    )
    problems: list[str] = []
    done: list[dict[str, Any]] = []
    with sparing(clips, problems) as paths, ExitStack() as stack:
        writers = [stack.enter_context(ClipWriter(path, fps)) for path in paths]
        advance = stack.enter_context(progress("Applying", len(stems)))

        def one(stem: str, frame: Path | np.ndarray) -> None:
            outcome = run(frame)
            for pattern in patterns:
                outcome.save(_named(pattern, stem))
            for writer in () if problems else writers:
                writer.write(outcome.picture())
            features = outcome.features if with_features else None
            done.append({"name": stem, **(features or {})})

        def report(text: str) -> None:
            if writers and not done:
                raise InputError(text)
            problems.append(text)
            tell(f"error: {text}")

        for stem in stems:
            name = ""
            try:
                name, frame = next(frames)
                one(stem, frame)
            except InputError as error:
                report(str(error) if str(error).startswith(name) else f"{name}: {error}")
                if not name or (writers and not patterns):
                    break
            advance()
    return {"outputs": [*paths, *patterns], "frames": done, "problems": problems}


def _frames(source: Path) -> tuple[list[Path], list[str], float, Iterator[Frame]]:
    if not source.is_dir():
        video = io.PictureSequence(source)
        stems = list(map(partial("{}_{:06}".format, source.stem), range(len(video))))
        return video.files, stems, video.fps or _FOLDER_FPS, map(_viewable, video)
    files = files_in(source, io.PICTURE_SUFFIXES | io.RAW_SUFFIXES)
    if not files:
        raise InputError(f"{source}: this folder holds no pictures or RAW files")
    return files, distinct_stems(files), _FOLDER_FPS, ((str(file), file) for file in files)


def _viewable(frame: tuple[str, np.ndarray]) -> Frame:
    """Turn HDR video's linear light into the sRGB that any other video gives."""
    name, picture = frame
    return name, srgb_encode(picture.clip(0, 1)) if picture.dtype.kind == "f" else picture


def _pattern(output: Path) -> Path:
    if _NAME in output.name:
        Outcome.check_suffix(output)
        return output
    if output.suffix and not output.is_dir():
        raise SettingError(
            f"{output}: many frames go into an MP4, a folder, or files named as "
            f"folder/{_NAME}{output.suffix}"
        )
    return output / f"{_NAME}.png"


def _named(pattern: Path, stem: str) -> Path:
    return pattern.with_name(pattern.name.replace(_NAME, stem))
