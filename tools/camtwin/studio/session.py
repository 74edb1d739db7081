"""One tab's camera, file and pipeline. Use it from one thread at a time."""

import time
from dataclasses import dataclass
from typing import Any

from camtwin.studio.darkroom import Darkroom
from camtwin.studio.messages import PipelineSettings, Request, View
from camtwin.studio.pipelines import build_pipeline, check_cost, counts_pixels
from camtwin.studio.rig import Rig
from camtwin.studio.sheet import Sheet
from camtwin.studio.uploads import Upload
from isp import Pipeline
from isp.errors import InputError

_THUMBNAIL_SECONDS = 1.0
# Thumbnails may take this share of a live loop's time at most.
_THUMBNAIL_SHARE = 0.1


@dataclass(frozen=True)
class Source:
    """A frame, from the upload with this name and token or else from the camera."""

    darkroom: Darkroom
    name: str | None = None
    token: str | None = None


class Session:
    """Answers a page's requests.

    Attributes
    ----------
    shown
        The source and the pipeline of the last answer, which is what downloads give.
    """

    def __init__(self) -> None:
        self.rig = Rig()
        self.shown: tuple[Source, Pipeline] | None = None
        self._upload: Upload | None = None
        self._file: Source | None = None
        self._captured: Source | None = None
        self._built: tuple[PipelineSettings, Pipeline] | None = None
        self._setup: dict[str, Any] | None = None
        self._patches: dict[str, tuple[object, bool]] = {}
        self._thumbnails_of: tuple[Source, Pipeline] | None = None
        self._thumbnails_due = 0.0

    def offer(self, upload: Upload | None) -> None:
        """Keep an upload until a request names it, in place of any earlier one."""
        if self._upload is not None:
            self._upload.file.close()
        self._upload = upload

    def close(self) -> None:
        """Let go of the upload and of the firmware's thread."""
        self.offer(None)
        self.rig.stop()

    def answer(self, request: Request) -> dict[str, Any]:
        """Return the picture and all that is shown around it. An error keeps the last one."""
        pipeline = self._pipeline(request.settings.pipeline)
        source = self._source(request)
        check_cost(pipeline, source.darkroom.frame)
        whole = source.darkroom
        darkroom = whole.draft if self._wants_draft(whole, pipeline, request) else whole
        is_draft = darkroom.frame is not whole.frame
        sides = darkroom.sides(pipeline, request.view.stage)
        answer: dict[str, Any] = {
            "stage": request.view.stage,
            "source": _describe(source),
            "rig": None if source.token else self.rig.describe(),
            "draft": is_draft and whole.draft_factor,
        }
        # While a large file's stage is being adjusted, only its two sides are worth the wait.
        is_quick = source.token is None or whole.draft_factor < 2
        if is_quick or request.settled or whole.has_developed(pipeline):
            result = whole.result(pipeline)
            answer |= {"notes": result.notes, "timings": result.timings}
            if self._wants_thumbnails(source, pipeline, request):
                answer["thumbnails"] = self._thumbnails(source, pipeline)
        if source.token is None and self.rig.setup is not self._setup:
            answer["setup"] = self.rig.setup
        answer["sides"] = self._sides(sides, request.view, exact=request.settled)
        is_exact = not is_draft and all(exact for _, exact in self._patches.values())
        answer["finished"] = is_exact and _same(self._thumbnails_of, (source, pipeline))
        self.shown = source, pipeline
        self._setup = answer.get("setup", self._setup)
        self._file = source if source.token else self._file
        return answer

    def _pipeline(self, settings: PipelineSettings) -> Pipeline:
        if self._built is None or self._built[0] != settings:
            self._built = settings, build_pipeline(settings)
        return self._built[1]

    def _source(self, request: Request) -> Source:
        token = request.settings.file
        if token is None:
            changed = self.rig.apply(request.settings.rig)
            if changed or request.advance or self._captured is None:
                self._captured = Source(Darkroom(self.rig.capture(sweep=not changed)))
            return self._captured
        if self._file is not None and self._file.token == token:
            return self._file
        upload = self._upload
        if upload is None or upload.token != token:
            raise InputError("that file is no longer open; drop it on the page again")
        self._upload = None
        return Source(Darkroom(upload.read()), upload.name, token)

    def _wants_draft(self, darkroom: Darkroom, pipeline: Pipeline, request: Request) -> bool:
        """Tell whether a reduced frame would answer much sooner and look nearly the same."""
        is_ready = darkroom.has_sides(pipeline, request.view.stage)
        if is_ready or request.settled or request.settings.file is None:
            return False
        region = request.view.after
        visible = (region.right - region.left) * darkroom.frame.shape[1]
        fine_enough = visible / max(darkroom.draft_factor, 1) >= region.screen_columns / 2
        return darkroom.draft_factor > 1 and fine_enough and not counts_pixels(pipeline)

    def _wants_thumbnails(self, source: Source, pipeline: Pipeline, request: Request) -> bool:
        is_due = request.advance and time.monotonic() >= self._thumbnails_due
        return (is_due or request.settled) and not _same(self._thumbnails_of, (source, pipeline))

    def _thumbnails(self, source: Source, pipeline: Pipeline) -> dict[str, Any]:
        started = time.thread_time()
        pictures = source.darkroom.thumbnails(pipeline)
        pause = min((time.thread_time() - started) / _THUMBNAIL_SHARE, 5 * _THUMBNAIL_SECONDS)
        self._thumbnails_due = time.monotonic() + max(pause, _THUMBNAIL_SECONDS)
        self._thumbnails_of = source, pipeline
        return pictures

    def _sides(self, sheets: dict[str, Sheet], view: View, *, exact: bool) -> dict[str, Any]:
        """Describe each side, with its pixels unless the page already has them."""
        sides, patches = {}, {}
        for side, sheet in sheets.items():
            region = view.before if side == "before" else view.after
            wanted = (sheet, region.updated({"pointer": None}), view.clipping, view.values)
            sent, was_exact = self._patches.get(side, (None, False))
            sides[side] = {"pointer": region.pointer and sheet.pixel(*region.pointer)}
            patches[side] = sent, was_exact
            if wanted != sent or exact > was_exact:
                patch = sheet.patch(region, clipping=view.clipping, values=view.values, exact=exact)
                sides[side] |= sheet.describe() | patch
                patches[side] = wanted, patch["exact"]
        self._patches = patches
        return sides


def _same(first: tuple[Source, Pipeline] | None, second: tuple[Source, Pipeline]) -> bool:
    return first is not None and first[0] is second[0] and first[1] is second[1]


def _describe(source: Source) -> dict[str, Any]:
    frame = source.darkroom.frame
    return {
        "file": source.name,
        "rows": frame.shape[0],
        "columns": frame.shape[1],
        "cfa": frame.cfa.name,
        "black_level": frame.black_tile.mean(),
        "white_level": frame.white_level,
        "white_balance": frame.white_balance,
        "exposure": frame.exposure and dict(frame.exposure),
        "camera": f"{frame.shot.make} {frame.shot.model}".strip(),
        "lens": frame.shot.lens,
        "iso": frame.shot.iso,
        "focal_length_mm": frame.shot.focal_length_mm,
    }
