"""A RAW file, and for a sensor dump the layout form: its guesses, and reading by its values."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from camtwin.studio import limits
from camtwin.studio.controls import Controls, checked, controls_of
from camtwin.studio.equipment import FILTER_ARRAYS
from camtwin.studio.messages import Values
from camtwin.studio.reduction import reduced
from camtwin.studio.sheet import Sheet
from camtwin.studio.uploads import Upload
from isp import Pipeline, RawFrame, io
from isp.errors import CamtwinError, InputError, UnknownLayoutError
from isp.io import DumpLayout
from isp.io._formats import CAMERA_SUFFIXES, DUMP_SUFFIXES
from isp.io._source import open_source
from isp.io.camera.containers import container_of
from isp.io.dumps.advice import common_placements
from isp.io.dumps.depth import usual_word_bits
from isp.io.dumps.layout import layout_of
from isp.io.dumps.packing import PACKED_BITS, Storage
from isp.notes import Note

_MOST_GUESSES = 6
_PREVIEW_COLUMNS = 288
_OTHER_ORDER = {"rggb": "bggr", "bggr": "rggb", "grbg": "gbrg", "gbrg": "grbg"}
_UNNAMED = "the file"


@cache
def layout_controls() -> Controls:
    """Return the layout form's controls."""
    properties = DumpLayout.model_json_schema()["properties"]
    del properties["force"]
    return controls_of(properties, {"cfa": dict.fromkeys(FILTER_ARRAYS, "")})


@dataclass(frozen=True)
class RawFile:
    """An open file of counts.

    Attributes
    ----------
    kind
        "camera" describes itself, "mosaic" states only its size, and "dump" nothing.
    given
        What the command line said of its layout.
    """

    upload: Upload
    kind: Literal["camera", "mosaic", "dump"] = "camera"
    given: DumpLayout | None = None

    def read(self, values: Values | None) -> tuple[RawFrame, DumpLayout | None]:
        """Read it by the form's values. Also return the layout that the command line needs."""
        if values is None:
            return self._read(self.given), self.given
        values = checked(values, layout_controls(), "layout")
        layout = DumpLayout(**(self.given.stated if self.given else {}) | values)
        if self.kind != "dump":
            return self._read(layout), layout
        layout = self._filling(layout) if "columns" in values and "rows" not in values else layout
        try:
            return self._read(layout), layout
        except InputError as doubt:
            # The user judges by the preview, so a layout that only looks wrong is shown.
            layout = layout.updated({"force": True})
            frame = self._read(layout)
            frame.notes += (Note(self.in_words(str(doubt)), "doubtful", "layout"),)
            return frame, layout

    def in_words(self, message: str) -> str:
        """Speak of the form's fields where a reader's message speaks of flags."""
        text = message.removeprefix(f"{self.upload.name}: ")
        text = re.sub(r"[;,.][^;,.]*--force-layout[^;.]*", "", text)
        text = re.sub(r"(set it|choose) with --[\w-]+", r"\1 under Layout", text)
        words = {"cfa": "pattern"}
        return re.sub(r"--([a-z-]+)", lambda m: words.get(m[1], m[1].replace("-", " ")), text)

    def guesses(self) -> list[dict[str, Any]]:
        """Return the likeliest values for the form, each with its size and a small picture."""
        found: list[dict[str, Any]] = []
        preview = Pipeline.preset("realtime").updated({"exposure.auto_stops": 3})
        for values in self._candidates():
            with suppress(CamtwinError):
                frame = self.read(values)[0]
                small = reduced(frame, max(frame.shape) // _PREVIEW_COLUMNS)
                picture = Sheet.of_picture(preview.process(small).image).thumbnail()
                found.append({"values": values, "rows": frame.shape[0], "picture": picture})
            if len(found) == _MOST_GUESSES:
                break
        return found

    def _read(self, layout: DumpLayout | None) -> RawFrame:
        path, name = self.upload.path, self.upload.name
        return io.read_raw(path, dump=layout, name=name, max_pixels=limits.MAX_PIXELS)

    def _filling(self, layout: DumpLayout) -> DumpLayout:
        """Give a layout as many rows as the file has, so that any width can be tried."""
        known = layout_of(self.upload.name, layout)
        if known.packing in PACKED_BITS:
            storage = Storage(known.packing, known.bits or PACKED_BITS[known.packing][0])
        else:
            storage = Storage("none", known.word_bits or usual_word_bits(known.bits or 16))
        stride = known.stride or storage.row_bytes(known.columns or 1)
        length = self.upload.path.stat().st_size - (known.offset or 0)
        rows, rest = divmod(min(length, known.frame_bytes or length), stride)
        # A stated offset is what lets bytes follow the last row.
        return layout.updated(
            {"rows": max(rows, 1), "offset": known.offset or (0 if rest else None)}
        )

    def _candidates(self) -> Iterator[Values]:
        size = self.upload.path.stat().st_size
        stated = layout_of(self.upload.name, self.given).cfa
        layouts = io.guess_layouts(self.upload.path, dump=self.given, name=_UNNAMED)
        for layout in layouts:
            values = {
                key: value for key, value in layout.stated.items() if key in layout_controls()
            }
            if self._filling(layout).rows == layout.rows:
                del values["rows"]
            pattern = stated or layout.cfa or "rggb"
            # The data cannot tell red from blue, but the user can.
            for cfa in dict.fromkeys([pattern, stated or _OTHER_ORDER.get(pattern, pattern)]):
                values.pop("cfa", None)
                yield values | ({"cfa": cfa} if cfa in FILTER_ARRAYS else {})
        if layouts:
            return
        # A dark frame shows nothing, which leaves the usual sizes and then any size to start from.
        for place in common_placements(size):
            padded = place.stride != place.storage.row_bytes(place.columns)
            stride = {"stride": place.stride} if padded else {}
            yield {"columns": place.columns, **place.storage.fields, **stride}
        yield {"columns": max(2, math.isqrt(size * 2 // 3) // 2 * 2), "packing": "none"}


def open_raw(upload: Upload, given: DumpLayout | None) -> tuple[RawFile, dict[str, Any]]:
    """Tell what kind of RAW file this is, and return it with the start of its form."""
    if upload.suffix in CAMERA_SUFFIXES:
        return RawFile(upload, "camera", given), {"layout": None}
    with open_source(upload.path, upload.name, limits.MAX_PIXELS, any_length=True) as source:
        container = container_of(source)
    if container is not None and upload.suffix not in DUMP_SUFFIXES:
        is_mosaic = upload.suffix in io.MOSAIC_SUFFIXES | io.RAW_SUFFIXES
        file = RawFile(upload, "mosaic" if is_mosaic else "camera", given)
        needs_pattern = container in ("PNG", "TIFF") and not layout_of(upload.name, given).cfa
        layout = ({"cfa": "rggb"} if needs_pattern else {}) if is_mosaic else None
        return file, {"layout": layout}
    file = RawFile(upload, "dump", given)
    is_sized = layout_of(upload.name, given).columns is not None
    try:
        file.read(None)
    except InputError as error:
        is_dump = is_sized or isinstance(error, UnknownLayoutError)
        if not (guesses := file.guesses() if is_dump else []):
            raise
        return file, {"layout": guesses[0]["values"], "guesses": guesses}
    return (file, {"layout": {}}) if is_sized else (RawFile(upload, given=given), {"layout": None})
