"""The EMVA 1288 descriptor file: which images were taken at which exposure and light."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from isp.errors import InputError
from isp.files import PathLike, check_input, check_no_spreadsheet_error, read_text
from isp.limits import MAX_TEXT_BYTES, check_size

_NUMBER = re.compile(r"\+?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]{1,3})?", re.IGNORECASE)
_FORMS = {"n": "n BITS WIDTH HEIGHT", "b": "b NANOSECONDS PHOTONS", "d": "d NANOSECONDS"}
_LARGEST_NUMBER = 1e18


@dataclass(frozen=True)
class Series:
    """Images of one setting: two give temporal noise, and more give fixed patterns."""

    line: int
    seconds: float
    photons: float | None
    """None in the dark."""
    images: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Descriptor:
    """A whole measurement."""

    path: Path
    bits: int
    shape: tuple[int, int]
    series: list[Series]
    notes: tuple[str, ...]

    @property
    def files(self) -> list[Path]:
        """The descriptor and all its images."""
        return [self.path, *(image for item in self.series for image in item.images)]


def read_descriptor(path: PathLike) -> Descriptor:
    """Read a descriptor, or the only one in a folder, and find every image that it names."""
    file = _only_descriptor(Path(path)) if Path(path).is_dir() else Path(path)
    size: list[float] = []
    series: list[Series] = []
    skipped: list[int] = []
    for number, text in enumerate(_text(file).split("\n"), 1):
        # A spreadsheet separates with semicolons or tabs, pads rows, and quotes some cells.
        line = text.strip().strip(";\ufeff").strip()
        check_no_spreadsheet_error(line, f"{file}, line {number}")
        if not line or line.lstrip('"').startswith("#"):
            continue
        command, rest = [*re.split(r"[\s;]+", line, maxsplit=1), ""][:2]
        command, place = command.strip('"').lower(), f"{file}, line {number}"
        if command == "i":
            if not series:
                raise InputError(f"{place}: an image needs a `b` or `d` line before it")
            series[-1].images.append(_find_image(file.parent, rest, place))
        elif command == "n":
            if size:
                raise InputError(f"{place}: a second `n` line; one set has one image size")
            size = _numbers(command, rest, place)
            if not all(value.is_integer() for value in size) or not 1 <= size[0] <= 32:
                raise InputError(f"{place}: `{_FORMS['n']}` needs whole numbers, and 1 to 32 bits")
            check_size(int(size[2]), int(size[1]), place)
        elif command in ("b", "d"):
            nanoseconds, *photons = _numbers(command, rest, place)
            series.append(Series(number, nanoseconds * 1e-9, photons[0] if photons else None))
        elif command != "v":
            skipped.append(number)
    if not size or not series:
        missing = _FORMS["b" if size else "n"]
        raise InputError(f"{file}: not an EMVA 1288 descriptor: it has no line `{missing}`")
    for item in series:
        if len(set(item.images)) < max(2, len(item.images)):
            raise InputError(
                f"{file}, line {item.line}: a series needs two or more different images"
            )
        # A mistyped `b` or `d` line would join two series into one.
        if lost := [number for number in skipped if 0 < number - item.line <= len(item.images)]:
            raise InputError(f"{file}, line {lost[0]}: a line starts with v, n, b, d, i or #")
    notes = [
        f"Line {number} of the descriptor is not understood and was skipped."
        for number in skipped[:3]
    ]
    return Descriptor(file, int(size[0]), (int(size[2]), int(size[1])), series, tuple(notes))


def _text(file: Path) -> str:
    check_input(file, limit=MAX_TEXT_BYTES)
    try:
        return read_text(file)
    except InputError:
        # Test benches write their remarks in a Windows code page. Numbers read alike in all of
        # those, and an image whose name is misread is reported as missing.
        return "\n".join(file.read_bytes().decode("cp1252", "replace").splitlines())


def _only_descriptor(folder: Path) -> Path:
    texts = [file for file in sorted(folder.glob("[!.]*.[tT][xX][tT]")) if file.is_file()]
    named = [file for file in texts if re.search("emva|descr", file.name, re.IGNORECASE)] or texts
    if len(named) != 1:
        raise InputError(f"{folder}: holds {len(named)} .txt files; name the descriptor itself")
    return named[0]


def _numbers(command: str, rest: str, place: str) -> list[float]:
    words = re.findall(r'[^\s;"]+', rest.partition("#")[0])
    if len(words) != _FORMS[command].count(" "):
        raise InputError(f"{place}: write `{_FORMS[command]}`, not `{command} {rest[:60]}`")
    values = []
    for word in words:
        value = float(word.replace(",", ".")) if _NUMBER.fullmatch(word) else math.inf
        if value > _LARGEST_NUMBER:
            raise InputError(
                f"{place}: '{word[:30]}' in `{_FORMS[command]}` must be a number from 0 to 1e18, "
                "without thousands separators"
            )
        values.append(value)
    return values


def _find_image(folder: Path, written: str, place: str) -> Path:
    """Follow a path as Windows would: with backslashes, in any letter case."""
    for name in (written, re.sub(r"\s+#.*", "", written)):
        parts = Path(name.strip().strip("\"'").replace("\\", "/")).parts
        # An absolute path from another machine still ends in the names that were copied here.
        is_absolute = bool(re.match(r"[\"']?([A-Za-z]:|[/\\])", name))
        for start in range(len(parts) if is_absolute else 1):
            if found := _follow(folder, parts[start:]):
                return found
    raise InputError(f"{place}: the image '{written[:200]}' is missing")


def _follow(folder: Path, parts: tuple[str, ...]) -> Path | None:
    try:
        for part in parts:
            if (folder / part).exists():
                folder /= part
            else:
                (folder,) = (x for x in folder.iterdir() if x.name.casefold() == part.casefold())
        return folder if folder.is_file() else None
    except (OSError, ValueError):
        return None
