"""Develops one frame again and again, keeping whatever a change of settings leaves valid."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from camtwin.studio.controls import listed
from camtwin.studio.messages import Area, Encoded
from camtwin.studio.pipelines import PIXEL_FILES
from camtwin.studio.reduction import reduced
from camtwin.studio.sheet import WHOLE_RANGE, Sheet, Window
from isp import Pipeline, RawFrame
from isp.errors import CamtwinError
from isp.pipeline import Result, Stage
from isp.stages.levels import _hdr_stops

INPUT, OPERATIONS, PICTURE = "input", "operations", "picture"
_THUMBNAIL_COLUMNS = 288
_DRAFT_PIXELS = 1_500_000
# These count in the frame's own pixels, so their thumbnails come from the finished picture.
_GEOMETRY = ("crop", "scale")

# The stages that lead to a tap, how it is turned, and what else it depends on.
_Recipe = tuple[tuple[Stage, ...], int, str]


class Darkroom:
    """One frame, its latest result, and the two taps last looked at."""

    def __init__(self, frame: RawFrame) -> None:
        self.frame = frame
        self.draft_factor = round((frame.shape[0] * frame.shape[1] / _DRAFT_PIXELS) ** 0.5)
        self._developed: tuple[Pipeline, Result, dict[str, Sheet]] | None = None
        self._taps: dict[_Recipe, Sheet] = {}

    @cached_property
    def draft(self) -> "Darkroom":
        """The same frame at about the size of a screen."""
        return Darkroom(reduced(self.frame, self.draft_factor))

    @cached_property
    def other(self) -> "Darkroom":
        """The same frame again, for a second pipeline to compare with."""
        return Darkroom(self.frame)

    def has_developed(self, pipeline: Pipeline) -> bool:
        """Tell whether `result` would return at once."""
        return self._developed is not None and self._developed[0] is pipeline

    def result(self, pipeline: Pipeline) -> Result:
        """Return the developed frame."""
        return self._develop(pipeline)[0]

    def picture(self, pipeline: Pipeline) -> Sheet:
        """Return the finished picture, before any downstream operations."""
        return self._develop(pipeline)[1][PICTURE]

    def tap(self, pipeline: Pipeline, stage: str, *, before: bool = False) -> Sheet:
        """Return a stage's output or its input, without putting aside the two that are shown."""
        recipe = self._recipes(pipeline, stage)["before" if before else "after"]
        return self._taps.get(recipe) or self._tap(pipeline, recipe)

    def has_sides(self, pipeline: Pipeline, stage: str | None) -> bool:
        """Tell whether `sides` would return at once."""
        if stage is None or stage == OPERATIONS:
            return self.has_developed(pipeline)
        return all(recipe in self._taps for recipe in self._recipes(pipeline, stage).values())

    def sides(self, pipeline: Pipeline, stage: str | None) -> dict[str, Sheet]:
        """Return the sheets "before" and "after" a stage, or for None only the last "after"."""
        if stage is None or stage == OPERATIONS:
            sheets = self._develop(pipeline)[1]
            after = {"after": sheets.get(OPERATIONS, sheets[PICTURE])}
            return after if stage is None else {"before": sheets[PICTURE], **after}
        recipes = self._recipes(pipeline, stage)
        self._keep_taps(pipeline, set(recipes.values()))
        return {side: self._taps[recipe] for side, recipe in recipes.items()}

    def thumbnails(self, pipeline: Pipeline) -> dict[str, Encoded]:
        """Return a small picture of the input, of each enabled stage's output, and of the end."""
        finished = {name: sheet.thumbnail() for name, sheet in self._develop(pipeline)[1].items()}
        stages = _enabled(pipeline.stages)
        pictures = {stage.name: finished[PICTURE] for stage in stages} | finished
        small = Pipeline(stage for stage in stages if stage.name not in _GEOMETRY)
        names = {stage.name for stage in small.stages}
        small = small.updated({k: x for k, x in PIXEL_FILES.items() if k.split(".")[0] in names})
        wanted = {INPUT, *(stage.name for stage in small.stages)} - {"orient"}
        # A stage that cannot use so small a frame leaves the finished picture in its place.
        with suppress(CamtwinError):
            for tap in small.taps(self._small, only=wanted):
                window = self._counts_window if tap.name in (INPUT, "linearize") else WHOLE_RANGE
                sheet = Sheet.of_tap(tap, self._orientation(pipeline), window=window)
                pictures[tap.name] = sheet.thumbnail()
        return pictures

    @cached_property
    def _small(self) -> RawFrame:
        return reduced(self.frame, max(self.frame.shape) // _THUMBNAIL_COLUMNS)

    @cached_property
    def _counts_window(self) -> Window:
        """An HDR frame's picture lies so far under its white that it would look black."""
        frame, stops = self.frame, _hdr_stops(self.frame)
        black = float(frame.black_tile.mean()) / frame.white_level
        return (black, black + (1 - black) / 2**stops) if stops else WHOLE_RANGE

    def _develop(self, pipeline: Pipeline) -> tuple[Result, dict[str, Sheet]]:
        if self._developed is None or not self.has_developed(pipeline):
            result = pipeline.process(self.frame)
            turn, crop = self._orientation(pipeline), self._crop(_enabled(pipeline.stages))
            sheets = {PICTURE: replace(Sheet.of_picture(result.image), orientation=turn, crop=crop)}
            if result.outcome is not None:
                sheets[OPERATIONS] = Sheet.of_picture(result.outcome.picture(), result.outcome.data)
            self._developed = pipeline, result, sheets
        return self._developed[1:]

    def _recipes(self, pipeline: Pipeline, stage: str) -> dict[str, _Recipe]:
        names = [INPUT, *(item.name for item in pipeline.stages)]
        count, turn = names.index(listed("stage", stage, names)), self._orientation(pipeline)
        # A table over colour temperature follows a white balance that may come later.
        tables = [(item.name, item.tables) for item in pipeline.stages if item.tables]
        balance = [item for item in pipeline.stages if item.name == "white_balance"]
        rest = repr((tables, balance if tables else None, self._is_hdr(pipeline)))
        recipes = {"after": (_enabled(pipeline.stages[:count]), turn, rest)}
        if count:
            before = _enabled(pipeline.stages[: count - 1])
            recipes["before"] = (before, 1 if stage == "orient" else turn, rest)
        return recipes

    def _is_hdr(self, pipeline: Pipeline) -> bool:
        """Tell whether `levels` lowers white for a later `dynamic_range`."""
        return any(stage.name == "dynamic_range" for stage in _enabled(pipeline.stages))

    def _keep_taps(self, pipeline: Pipeline, recipes: set[_Recipe]) -> None:
        self._taps = {recipe: sheet for recipe, sheet in self._taps.items() if recipe in recipes}
        for recipe in recipes - self._taps.keys():
            self._taps[recipe] = self._tap(pipeline, recipe)

    def _tap(self, pipeline: Pipeline, recipe: _Recipe) -> Sheet:
        stages, turn, _ = recipe
        names = [stage.name for stage in stages]
        tap = next(pipeline.taps(self.frame, only=names[-1:] or [INPUT]))
        if tap.domain == "mosaic" and set(names) <= {"linearize"}:
            return Sheet.of_tap(tap, turn, self.frame.white_level, self._counts_window)
        return replace(Sheet.of_tap(tap, turn), crop=self._crop(stages))

    def _crop(self, stages: tuple[Stage, ...]) -> Area:
        """Return the part of the sensor that is left after these stages."""
        rows, columns = self.frame.shape
        x, y, width, height = 0, 0, columns, rows
        for stage in (stage for stage in stages if stage.name == "crop"):
            if box := dict(stage)["box"]:
                x, y, width, height = box
            elif self.frame.crop:
                y, x, height, width = self.frame.crop
        return x / columns, y / rows, (x + width) / columns, (y + height) / rows

    def _orientation(self, pipeline: Pipeline) -> int:
        """Return how the picture ends up turned. Taps are turned alike, to compare with it."""
        turns = [dict(stage) for stage in _enabled(pipeline.stages) if stage.name == "orient"]
        return (turns[-1]["orientation"] or self.frame.orientation) if turns else 1


def _enabled(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    return tuple(stage for stage in stages if stage.enabled)
