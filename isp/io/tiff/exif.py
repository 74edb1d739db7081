"""EXIF: taking it from a camera file, and giving it to the files that we write."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any

from isp.io._source import Source
from isp.io.camera.containers import ciff_camera, container_of, exif_directories
from isp.io.tiff.directories import Directory, Kind, Value, tiff_parts
from isp.io.tiff.tags import Tag
from isp.metadata import Exposure, Shot

BASE_ISO = 100
_TIME_FORMAT = "%Y:%m:%d %H:%M:%S"
_MAIN_TAGS = (Tag.DESCRIPTION, Tag.MAKE, Tag.MODEL, Tag.DATE_TIME, Tag.ARTIST, Tag.COPYRIGHT)
# The EXIF 2.32 tags that describe the shot. Left out are those that describe the stored pixels,
# and the maker note, whose inner offsets break when it moves.
_SHOT_TAGS = (
    33434, 33437, 34850, 34852, 34855, *range(34864, 34870), 36867, 36868, *range(36880, 36883),
    *range(37377, 37387), 37510, *range(37520, 37523), *range(37888, 37894), 41483, 41493, 41495,
    41728, 41729, *range(41985, 41995), 41996, 42016, *range(42032, 42038), 42080, 42081,
)  # fmt: skip
_GPS_TAGS = range(32)
# A JPEG holds 64 kB of EXIF, which every tag together cannot then exceed.
_LONGEST_TAG = 512
_LONGEST_TEXT = 2048


def read_shot(source: Source) -> tuple[Shot, Exposure | None]:
    """Return what a camera file's EXIF says of the shot."""
    if container_of(source) == "CRW":
        return Shot(*ciff_camera(source)), None
    root, exif, gps = exif_directories(source)
    if root is None:
        return Shot(), None

    def holder(code: int) -> Directory:
        # TIFF/EP files keep these tags in the main directory.
        return exif if exif is not None and code in exif else root

    def positive(code: int) -> float | None:
        number = holder(code).number(code)
        return number if number is not None and number > 0 else None

    taken = None
    with suppress(ValueError):
        stamp = holder(Tag.DATE_TIME_ORIGINAL).text(Tag.DATE_TIME_ORIGINAL)
        taken = datetime.strptime(stamp or root.text(Tag.DATE_TIME), _TIME_FORMAT)
    fields = _kept_fields(root, exif, gps)
    shot = Shot(
        make=root.text(Tag.MAKE),
        model=root.text(Tag.MODEL) or root.text(Tag.UNIQUE_MODEL),
        lens=holder(Tag.LENS_MODEL).text(Tag.LENS_MODEL),
        iso=positive(Tag.ISO),
        focal_length_mm=positive(Tag.FOCAL_LENGTH),
        taken=taken,
        exif=b"".join(tiff_parts(fields)) if fields else None,
    )
    return shot, exposure_of(positive(Tag.EXPOSURE_TIME), shot.iso, positive(Tag.F_NUMBER))


def exposure_of(
    seconds: float | None, iso: float | None, f_number: float | None
) -> Exposure | None:
    """Return a file's exposure. No file states its base sensitivity, so ISO 100 is gain 1."""
    if not seconds:
        return None
    return Exposure(seconds=seconds, gain=(iso or BASE_ISO) / BASE_ISO, f_number=f_number or None)


def exif_fields(shot: Shot | None, exposure: Exposure | None) -> dict[int, Any]:
    """Return the source's tags, overlaid with what `shot` and `exposure` say, for a new file."""
    shot = shot or Shot()
    block = (shot.exif or b"").removeprefix(b"Exif\0\0")
    fields = _kept_fields(*exif_directories(Source.of(block))) if block else {}
    exif = fields.setdefault(Tag.EXIF, {})
    exif[Tag.EXIF_VERSION] = Value.of(Kind.UNDEFINED, b"0232")
    taken = shot.taken.strftime(_TIME_FORMAT) if shot.taken else ""
    for table, code, text in (
        (fields, Tag.MAKE, shot.make),
        (fields, Tag.MODEL, shot.model),
        (fields, Tag.SOFTWARE, "camtwin"),
        (exif, Tag.LENS_MODEL, shot.lens),
        (exif, Tag.DATE_TIME_ORIGINAL, taken),
    ):
        if text:
            table[code] = Value.text(text[:128])
    iso = shot.iso or (exposure and exposure.gain * BASE_ISO)
    if iso:
        exif[Tag.ISO] = Value.of(Kind.SHORT, min(max(round(iso), 1), 65535))
    for code, number in (
        (Tag.EXPOSURE_TIME, exposure and exposure.seconds),
        (Tag.F_NUMBER, exposure and exposure.f_number),
        (Tag.FOCAL_LENGTH, shot.focal_length_mm),
    ):
        if number:
            exif[code] = Value.of(Kind.RATIONAL, number)
    return fields


def _kept_fields(
    root: Directory | None, exif: Directory | None, gps: Directory | None
) -> dict[int, Any]:
    fields: dict[int, Any] = _copy(root, _MAIN_TAGS, _LONGEST_TEXT)
    if of_shot := _copy(root, _SHOT_TAGS, _LONGEST_TAG) | _copy(exif, _SHOT_TAGS, _LONGEST_TAG):
        fields[Tag.EXIF] = of_shot
    if place := _copy(gps, _GPS_TAGS, _LONGEST_TAG):
        fields[Tag.GPS] = place
    return fields


def _copy(directory: Directory | None, codes: Iterable[int], longest: int) -> dict[int, Value]:
    if directory is None:
        return {}
    small = (code for code in codes if code in directory and directory.span(code)[1] <= longest)
    values = {code: directory.value(code) for code in small}
    return {code: value for code, value in values.items() if value and _says_something(value)}


def _says_something(value: Value) -> bool:
    if value.kind == Kind.ASCII:
        return bool(value.words.tobytes().strip(b"\0 "))
    return value.kind != Kind.IFD and (value.kind.words == 1 or bool(value.words[1::2].any()))
