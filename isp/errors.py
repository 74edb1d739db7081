"""The errors that bad input causes. Their messages are complete: show them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_LIST = 24


class CamtwinError(Exception):
    """Something that the user can mend."""


class InputError(CamtwinError, ValueError):
    """A file or array cannot be used. The message names it and the cause."""


class UnknownLayoutError(InputError):
    """A file may be a sensor dump, but nothing says how large its frames are."""


class SettingError(CamtwinError, ValueError):
    """A name or parameter is unknown, or its value is impossible."""


class OutputError(CamtwinError, OSError):
    """An output cannot be written. Nothing partial is left behind."""


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return the words that point from a wrong name to the nearest valid one."""
    choices = list(valid)
    if not choices:
        return "there are none to choose from"
    near = get_close_matches(name.lower(), choices, n=1, cutoff=0.6)
    # A name that is cut short, or part of a longer one, is near too.
    near += sorted((one for one in choices if len(name) > 2 and name.lower() in one), key=len)
    if not near:
        more = f" and {len(choices) - _LONGEST_LIST} more" * (len(choices) > _LONGEST_LIST)
        return f"choose from {', '.join(choices[:_LONGEST_LIST])}{more}"
    listing = f" (choose from {', '.join(choices)})" if 1 < len(choices) <= _LONGEST_LIST else ""
    return f"did you mean '{near[0]}'?{listing}"


def wrong_type(kind: str, value: object, expected: str) -> SettingError:
    """Return the error for an argument that is none of the things that can stand for a `kind`."""
    return SettingError(f"a {kind} must be {expected}, not {type(value).__name__}")


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> SettingError:
    """Return the error for a name that is not among the valid ones."""
    return SettingError(f"unknown {kind} '{name}': {suggestion(name, valid)}")
