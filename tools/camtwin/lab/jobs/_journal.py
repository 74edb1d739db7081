"""The record of finished jobs from which an interrupted run resumes.

It is one hidden file of JSON lines in the output folder. Lines are only ever appended, so a killed
process or a full disk can tear the last line and nothing else.
"""

import dataclasses
import hashlib
import json
import pickle
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

from camtwin.lab.jobs._job import Job, Outcome
from isp.errors import OutputError
from isp.files import PathLike

_FILE_NAME = ".camtwin-progress.jsonl"
_FORMAT = 1
# Larger inputs are known by size and times, since reading a card of RAW files twice is slow.
_LARGEST_HASHED_BYTES = 2**18


def forget_progress(folder: PathLike) -> None:
    """Remove a folder's record of finished jobs."""
    with suppress(OSError):
        (Path(folder) / _FILE_NAME).unlink()


class Journal:
    """Finds and records the results of one function's jobs."""

    def __init__(self, folder: PathLike, function: Callable[..., Any], jobs: Iterable[Job]) -> None:
        self._path = Path(folder) / _FILE_NAME
        self._jobs = {job.key: job for job in jobs}
        # Taken before any job runs: an input edited during the run must not pass as unchanged.
        identify = cache(_input_identity)
        code = (version("camtwin"), _canonical(function))
        self._fingerprints = {
            key: _digest([code, _canonical(job.arguments), [identify(file) for file in job.inputs]])
            for key, job in self._jobs.items()
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise OutputError(f"{folder}: cannot write here: {cause}") from None

    def finished(self) -> dict[str, Outcome]:
        """Return the earlier results that still hold."""
        found = {}
        with suppress(OSError), self._path.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if entry["format"] == _FORMAT and entry["state"] == self._state(entry["key"]):
                        found[entry["key"]] = Outcome(entry["key"], entry["value"], resumed=True)
        return found

    def record(self, outcome: Outcome) -> None:
        """Append a finished job. If that fails, so would all later work, and the run stops."""
        key = outcome.key
        entry = {"format": _FORMAT, "key": key, "state": self._state(key), "value": outcome.value}
        try:
            with self._path.open("ab") as file:
                # The line break comes first, so that an entry never joins a torn line.
                file.write(b"\n" + json.dumps(entry).encode())
        except OSError as error:
            raise OutputError(
                f"{self._path.parent}: cannot write: {error.strerror}. "
                "Finished items are kept; run the same command again to go on"
            ) from None

    def _state(self, key: str) -> list[Any]:
        return [self._fingerprints[key], [_stamp(file) for file in self._jobs[key].outputs]]


def _stamp(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def _input_identity(path: Path) -> object:
    try:
        status = path.stat()
        if path.is_file() and status.st_size <= _LARGEST_HASHED_BYTES:
            return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _canonical(value: Any) -> Any:
    """Spell a value alike in every process, which pickle does not do for sets or shared parts."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return [[_canonical(key), _canonical(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(_digest(_canonical(item)) for item in value)
    if hasattr(value, "__qualname__"):
        return [value.__module__, value.__qualname__]
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [_canonical(type(value)), _canonical(parts)]
    if hasattr(type(value), "model_fields"):
        return [_canonical(type(value)), _canonical(dict(value))]
    return hashlib.sha256(pickle.dumps(value)).hexdigest()
