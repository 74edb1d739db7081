"""Reading what users save, and writing so that nothing is ever lost or half written."""

import codecs
import os
import re
import secrets
import tomllib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from isp.errors import InputError, OutputError
from isp.limits import MAX_FILE_BYTES, MAX_TEXT_BYTES

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ERROR_VALUES = (
    # "Not available" in the languages of Excel and LibreOffice, which mostly has no closing mark.
    "N/A|NV|N/B|N/D|N/V|I/T|YOK|Н/Д|Δ/Υ|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|GETTING_DATA|"
    "(?:REF|VALUE|NUM|NULL|SPILL|CALC|ERROR|BEZUG|WERT|ZAHL|VALEUR|NOMBRE|VALORE?|RIF|VERW|WAARDE|"
    r"SAKNAS|PUUTTUU|ЗНАЧ|ССЫЛКА|[\w.]+/0)!|(?:NAME|NOM|NOME|NAAM|ИМЯ)\?|[¡¿][\w/]+[!?]"
)
_NEXT_CELL = r"[\"']?(?:\s*[,;|\t]\s*[\"']?[-+.]?[0-9*#]|\s+[0-9]+\s*$)"
_SPREADSHEET_ERROR = re.compile(
    r"[\s\"'(\[,;|]*("
    rf"(?:#(?:{_ERROR_VALUES})|Err:[0-9]{{3}})(?=[\"']?\s*(?:$|[,;|\t]|\s[0-9*#]))"
    # Other languages' errors, and the hashes of a narrow column, could be a remark or a banner.
    rf"|(?:#[^\W\da-z]+[!?]|#{{2,}})(?={_NEXT_CELL}))"
)


def check_input(path: PathLike, *, limit: int = MAX_FILE_BYTES) -> Path:
    """Return the path of a readable file that is neither empty nor too large, or say why not."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file}: this is a folder, not a file")
        size = file.stat().st_size
    except FileNotFoundError:
        raise InputError(f"{file}: no such file") from None
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    if not os.access(file, os.R_OK):
        raise InputError(f"{file}: permission denied")
    if size == 0:
        raise InputError(f"{file}: the file is empty")
    if size > limit:
        raise InputError(f"{file}: {size >> 20:,} MiB is above the limit of {limit >> 20:,} MiB")
    return file


def read_text(path: PathLike) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with any byte-order mark and any line ends."""
    return decode_text(check_input(path, limit=MAX_TEXT_BYTES).read_bytes(), path)


def decode_text(data: bytes, path: PathLike) -> str:
    """Decode a file's bytes as `read_text` does. `path` names the file in an error."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; save it as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def check_no_spreadsheet_error(line: str, place: str) -> None:
    """Refuse a row that starts with a value such as `#N/A`, which would pass for a comment."""
    if match := _SPREADSHEET_ERROR.match(line):
        raise InputError(
            f"{place}: '{match[1][:20]}' is what a spreadsheet shows for a value that is missing "
            "or does not fit; mend or delete the row, or start it with '# ' if it is a comment"
        )


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file as `read_text` does; a syntax error quotes the line."""
    # A Windows path in double quotes is either a syntax error or, as in "darks\night.npy", a
    # silent newline. Nothing in our files needs escapes, so a backslash between words is a path's.
    text = re.sub(r'"[^"\n]*\\[^"\n]*\.\w{2,4}"', _path_with_slashes, read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: values are nested too deeply") from None


def _path_with_slashes(match: re.Match[str]) -> str:
    is_escaped_properly = "\\" not in match[0].replace("\\\\", "")
    return match[0] if is_escaped_properly else match[0].replace("\\", "/")


def _syntax_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return f": `{line}`; write decimals with a point, not a comma"
    if re.search("[“”‘’]", line):
        return f": `{line}`; use straight quotes"
    if re.search(r"[^\S \t]|[\u200b\ufeff]", line):
        return f": `{line}`; it holds a no-break or invisible space, so type it again"
    return f": `{line}`" if line else ""


def check_format(table: dict[str, Any], name: str, current: int) -> dict[str, Any]:
    """Check a stored table's `format` version, and return the table without it."""
    rest = {key: value for key, value in table.items() if key.lower() != "format"}
    version = next((value for key, value in table.items() if key.lower() == "format"), 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{name}: format must be a whole number from 1, not {version!r}")
    if version > current:
        raise InputError(
            f"{name}: format {version} is newer than this camtwin reads ({current}); upgrade it"
        )
    return rest


def natural_key(path: PathLike) -> list[str | int]:
    """Sort key under which frame2 comes before frame10."""
    parts = re.split(r"([0-9]+)", Path(path).name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def files_in(folder: PathLike, suffixes: Collection[str]) -> list[Path]:
    """List a folder's files with these lower-case suffixes in natural order, without strays."""
    try:
        entries = list(Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    wanted = (
        entry
        for entry in sorted(entries)
        if entry.suffix.lower() in suffixes and not entry.name.startswith(".") and entry.is_file()
    )
    return sorted(wanted, key=natural_key)


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse outputs that would replace an input, or each other, under any name or link."""
    taken = {_identity(source): f"the input {source}" for source in inputs if source is not None}
    for output in outputs:
        if output is None:
            continue
        identity = _identity(output)
        if identity in taken:
            raise OutputError(f"{output}: this would overwrite {taken[identity]}")
        taken[identity] = f"the other output {output}"


def _identity(path: PathLike) -> object:
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a hidden temporary path, which replaces `path` only if the block succeeds.

    Missing folders are made. The temporary name ends in `.part`, so name the format to the writer.
    """
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:48]}.{secrets.token_hex(4)}.part")
    try:
        if target.exists() and not target.is_file():
            raise OutputError(f"{path}: cannot write here: it is a folder or a device, not a file")
        if blocking := next((parent for parent in target.parents if parent.is_file()), None):
            raise OutputError(f"{path}: cannot write here: {blocking.name} is a file, not a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OutputError:
        raise
    except OSError as error:
        cause = error.strerror or str(error)
        # NumPy reports a short write by its byte counts alone.
        if re.fullmatch(r"\d+ requested and \d+ written", cause):
            cause = "the disk is full, or the file is too large for it"
        raise OutputError(f"{path}: cannot write: {cause}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_file(path: PathLike, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8, atomically."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)
