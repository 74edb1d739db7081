"""One tab's camera, file and pipeline. Use it from one thread at a time."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from camtwin.studio.darkroom import OPERATIONS, Darkroom
from camtwin.studio.exports import describe_downloads
from camtwin.studio.in_use import describe_in_use, stage_curve
from camtwin.studio.messages import PipelineSettings, Problem, Request, Values, View
from camtwin.studio.opening import Opening
from camtwin.studio.pipelines import build_pipeline, check_cost, counts_pixels
from camtwin.studio.raw_files import RawFile
from camtwin.studio.rig import Rig
from camtwin.studio.sheet import Sheet
from camtwin.studio.shelf import Shelf
from camtwin.studio.solving import solve
from camtwin.studio.uploads import Upload, without_folders
from isp import Pipeline
from isp.errors import CamtwinError, InputError, SettingError
from isp.io import DumpLayout
from isp.io.dumps.layout import layout_of
from isp.metadata import Shot

_THUMBNAIL_SECONDS = 1.0
# Thumbnails may take this share of a live loop's time at most.
_THUMBNAIL_SHARE = 0.1


@dataclass(frozen=True)
class Source:
    """A frame, from the upload with this name and token or else from the camera.

    Attributes
    ----------
    values, layout
        The layout form's values, and what the command line would have to be told.
    problem
        Why those values read nothing. The frame and the layout are then the last that did.
    """

    darkroom: Darkroom
    name: str | None = None
    token: str | None = None
    values: Values | None = None
    layout: DumpLayout | None = None
    problem: str | None = None


class Session:
    """Answers a page's requests.

    Attributes
    ----------
    shown
        The source and the pipeline of the last answer, which is what downloads give.
    """

    def __init__(self, shelf: Shelf) -> None:
        self.shelf = shelf
        self.rig = Rig(shelf)
        self.shown: tuple[Source, Pipeline] | None = None
        self._file: Source | None = None
        self._captured: Source | None = None
        self._built: dict[str, tuple[PipelineSettings, Pipeline]] = {}
        self._measured: tuple[Any, ...] = ()
        self._setup: dict[str, Any] | None = None
        self._patches: dict[str, tuple[object, bool]] = {}
        self._thumbnails_of: tuple[Source, Pipeline] | None = None
        self._thumbnails_due = 0.0

    def offer(self, upload: Upload) -> str:
        """Keep a RAW file until a request names it, in place of any other that is not shown."""
        self._close_other_files()
        return Shelf.add(self.shelf.files, RawFile(upload))

    def open(self, uploads: Sequence[Upload]) -> dict[str, Any]:
        """Open files of any kind that came together, and return what they turned out to be."""
        opening = Opening(self.shelf)
        opening.take_uploads(uploads)
        if "file" in opening.opened:
            self._close_other_files(opening.opened["file"]["token"])
        return opening.opened

    def solve(self, problem: Problem) -> dict[str, Any]:
        """Work out settings for the frame and the pipeline that the page last got."""
        if self.shown is None:
            raise SettingError("there is no picture yet")
        return solve(problem, self.shown[0].darkroom, self.shown[1])

    def close(self) -> None:
        """Let go of the uploads and of the firmware's thread."""
        self.shelf.store.close()
        self.rig.stop()

    def answer(self, request: Request) -> dict[str, Any]:
        """Return the picture and all that is shown around it. An error keeps the last one."""
        view = request.view
        pipeline = self._pipeline("after", request.settings.pipeline)
        against = self._pipeline("before", view.against) if view.against else None
        source = self._source(request)
        whole = source.darkroom
        for each in filter(None, (pipeline, against)):
            check_cost(each, whole.frame)
        darkroom = whole.draft if self._wants_draft(whole, pipeline, against, request) else whole
        is_draft = darkroom.frame is not whole.frame
        sides = darkroom.sides(pipeline, view.shown_stage)
        if against:
            sides["before"] = _naming_a(lambda: darkroom.other.sides(against, None)["after"])
        camera = None if source.token else self.rig.device.camera
        answer: dict[str, Any] = {
            "stage": view.shown_stage,
            "comparing": against is not None,
            "source": _describe(source),
            "rig": None if source.token else self.rig.describe(),
            "draft": is_draft and whole.draft_factor,
            "downloads": describe_downloads(source, pipeline, camera),
        }
        # While a large file's stage is being adjusted, only its two sides are worth the wait.
        is_quick = source.token is None or whole.draft_factor < 2
        if is_quick or request.settled or whole.has_developed(pipeline):
            answer |= self._describe_result(source, pipeline, view.stage)
            if self._wants_thumbnails(source, pipeline, request):
                answer["thumbnails"] = self._thumbnails(source, pipeline)
        subject = (whole, pipeline, against, view.shown_stage, view.measure)
        is_turn = request.settled or "thumbnails" in answer
        if view.measure and is_turn and not is_draft and subject != self._measured:
            answer["measured"] = _measure(view, whole, pipeline, against, sides)
        if "measured" in answer or view.measure is None:
            self._measured = subject if view.measure else ()
        if source.token is None and self.rig.setup is not self._setup:
            answer["setup"] = self.rig.setup
        answer["sides"] = self._sides(sides, view, exact=request.settled)
        is_exact = not is_draft and all(exact for _, exact in self._patches.values())
        is_measured = view.measure is None or subject == self._measured
        answer["finished"] = (
            is_exact and is_measured and _same(self._thumbnails_of, (source, pipeline))
        )
        self.shown = source, pipeline
        self._setup = answer.get("setup", self._setup)
        self._file = source if source.token else self._file
        return answer

    def _close_other_files(self, newest: str | None = None) -> None:
        self.shelf.close_files(but={newest, self._file.token if self._file else None})

    def _pipeline(self, side: str, settings: PipelineSettings) -> Pipeline:
        if side not in self._built or self._built[side][0] != settings:
            self._built[side] = settings, build_pipeline(settings, self.shelf.tunings)
        return self._built[side][1]

    def _source(self, request: Request) -> Source:
        token, values = request.settings.file, request.settings.layout
        if token is None:
            changed = self.rig.apply(request.settings.rig)
            if changed or request.advance or self._captured is None:
                self._captured = Source(Darkroom(self.rig.capture(sweep=not changed)))
            return self._captured
        shown = self._file if self._file is not None and self._file.token == token else None
        if shown is not None and shown.values == values:
            return shown
        if (file := self.shelf.files.get(token)) is None:
            raise InputError("that file is no longer open; drop it on the page again")
        try:
            frame, layout = file.read(values)
        except CamtwinError as error:
            if shown is None:
                raise
            # The way from one layout to another often leads through some that read nothing.
            return replace(shown, values=values, problem=file.in_words(str(error)))
        return Source(Darkroom(frame), file.upload.name, token, values, layout)

    def _describe_result(self, source: Source, pipeline: Pipeline, stage: str | None) -> dict:
        result = source.darkroom.result(pipeline)
        file = self.shelf.files.get(source.token or "") if source.values is not None else None
        notes = [without_folders(file.in_words(note) if file else note) for note in result.notes]
        return {
            "notes": notes,
            "timings": result.timings,
            "curve": stage_curve(pipeline, stage, result.in_use),
            **describe_in_use(source.darkroom.frame, pipeline, result.in_use),
        }

    def _wants_draft(
        self, darkroom: Darkroom, pipeline: Pipeline, against: Pipeline | None, request: Request
    ) -> bool:
        """Tell whether a reduced frame would answer much sooner and look nearly the same."""
        is_ready = darkroom.has_sides(pipeline, request.view.shown_stage)
        if is_ready or request.settled or request.settings.file is None:
            return False
        region = request.view.after
        visible = (region.right - region.left) * darkroom.frame.shape[1]
        fine_enough = visible / max(darkroom.draft_factor, 1) >= region.screen_columns / 2
        is_bound = any(map(counts_pixels, filter(None, (pipeline, against))))
        return darkroom.draft_factor > 1 and fine_enough and not is_bound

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


def _naming_a(work: Callable[[], Sheet]) -> Sheet:
    """Say so when a failure is that of the pipeline compared with, whose settings are not shown."""
    try:
        return work()
    except CamtwinError as error:
        raise SettingError(f"tuning A: {error}") from None


def _measure(
    view: View,
    darkroom: Darkroom,
    pipeline: Pipeline,
    against: Pipeline | None,
    sides: dict[str, Sheet],
) -> dict[str, Any]:
    # The lab takes seconds to import, which the first picture should not wait for.
    from camtwin.studio.measuring import measured, measured_chart

    wish = view.measure
    assert wish is not None
    ways = {"after": (darkroom, pipeline)} | (
        {"before": (darkroom.other, against)} if against else {}
    )
    if wish.kind == "chart":
        found = {side: measured_chart(wish, *way) for side, way in ways.items()}
    else:
        if view.shown_stage in (None, OPERATIONS):
            sides = {side: room.picture(chosen) for side, (room, chosen) in ways.items()}
        found = measured(wish, sides, darkroom.frame)
    return {"kind": wish.kind, **found}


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
        "camera": _camera_name(frame.shot),
        "colors": frame.cfa.colors,
        "layout": source.layout and layout_of(source.name or "", source.layout).stated,
        "layout_problem": source.problem,
        "lens": frame.shot.lens,
        "iso": frame.shot.iso,
        "focal_length_mm": frame.shot.focal_length_mm,
    }


def _camera_name(shot: Shot) -> str:
    """Many makers repeat their name in the model, some without its "Corporation"."""
    is_repeated = set(shot.make.casefold().split()) & set(shot.model.casefold().split()[:1])
    return shot.model if is_repeated else f"{shot.make} {shot.model}".strip()
