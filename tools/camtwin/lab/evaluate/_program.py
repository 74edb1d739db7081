"""Developing a frame with an outside program."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np

from isp import RawFrame
from isp.errors import InputError, SettingError
from isp.io import PICTURE_SUFFIXES, read_picture, write_dng

DEFAULT_TIME_LIMIT = 60.0

_NAMED = re.compile(r"\s*([\w.+-]+)=(.*)", re.DOTALL)
_PLACEHOLDER = re.compile(r"\{input\}|\{output(\.\w+)?\}")
_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"}
_QUOTED_BYTES = 600


def split_name(command: str) -> tuple[str, str]:
    """Part `NAME=COMMAND`. A command without a name is its own."""
    match = _NAMED.fullmatch(command)
    return (match[1], match[2]) if match else (command, command)


@dataclass(frozen=True)
class Program:
    """A command whose `{input}` is a DNG to read, and whose `{output}` is a picture to write."""

    words: tuple[str, ...]
    home: Path
    """The folder that it runs in."""
    time_limit: float

    @classmethod
    def parse(cls, command: str, home: Path, time_limit: float | None = None) -> "Program":
        """Split a command at spaces outside quotes, and refuse one that cannot work."""
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise SettingError(f"the command '{command}': {str(error).lower()}") from None
        if shell := next((word for word in words if word in _SHELL_WORDS), None):
            raise SettingError(
                f"the command '{command}' runs without a shell, so '{shell}' means nothing; "
                "put it into a script"
            )
        found = {match[0] for match in _PLACEHOLDER.finditer(command)}
        if "{input}" not in found or len(found) != 2:
            raise SettingError(
                f"the command '{command}' needs {{input}}, which is a DNG, and one of "
                "{output}, which is a TIFF, or such as {output.png}"
            )
        program = cls(tuple(words), home, time_limit or DEFAULT_TIME_LIMIT)
        if program._suffix.lower() not in PICTURE_SUFFIXES:
            known = ", ".join(sorted(PICTURE_SUFFIXES))
            raise SettingError(f"the command '{command}': the output must be one of {known}")
        program._executable()
        return program

    @property
    def files(self) -> list[Path]:
        """The program, and the arguments that are files, such as a script or a profile."""
        # os.path.isfile, unlike Path.is_file, is silent about names that are too long.
        named = [self.home / word for word in self.words[1:]]
        return [self._executable(), *filter(os.path.isfile, named)]

    def develop(self, frame: RawFrame) -> tuple[np.ndarray, float]:
        """Return the program's picture, and the seconds from its start to its end."""
        with _unwinding_on_termination(), TemporaryDirectory(prefix="camtwin-") as folder:
            source, output = Path(folder, "input.dng"), Path(folder, f"output{self._suffix}")
            write_dng(source, frame)
            arguments = [
                _PLACEHOLDER.sub(lambda m: str(source if m[0] == "{input}" else output), word)
                for word in self.words[1:]
            ]
            with Path(folder, "log").open("w+b") as log:
                seconds, failure = self._run(arguments, log)
                if not failure and not output.is_file():
                    failure = "wrote nothing to {output}"
                if not failure:
                    try:
                        return read_picture(output), seconds
                    except InputError as error:
                        failure = f"wrote no usable picture: {error}"
                log.seek(max(log.seek(0, os.SEEK_END) - _QUOTED_BYTES, 0))
                said = log.read().decode(errors="replace").strip()
            message = f"{self.words[0]} {failure}" + (f". It said: {said}" if said else "")
            # Without the folder's random name, one fault is one message.
            raise InputError(_printable(message.replace(folder + os.sep, "")))

    @property
    def _suffix(self) -> str:
        suffixes = (match[1] for word in self.words for match in _PLACEHOLDER.finditer(word))
        return next(filter(None, suffixes), ".tiff")

    def _executable(self) -> Path:
        name = self.words[0]
        found = shutil.which(str(self.home / name) if Path(name).name != name else name)
        if found is None:
            hint = f"; write ./{name} for the one here" * (name in os.listdir(self.home))  # noqa: PTH208
            raise SettingError(f"{name}: no such program, or it may not be run{hint}")
        return Path(found).absolute()

    def _run(self, arguments: list[str], log: IO[bytes]) -> tuple[float, str | None]:
        """Return the seconds, and what went wrong. No child of the program outlives this."""
        started = time.perf_counter()
        try:
            process = subprocess.Popen(
                [self._executable(), *arguments],
                cwd=self.home,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        except OSError as error:
            return 0.0, f"cannot start: {error.strerror}"
        # `wait` with a timeout polls, which would add up to 50 ms to the time.
        timer = threading.Timer(self.time_limit, _kill_with_children, [process])
        try:
            timer.start()
            status = process.wait()
            seconds = time.perf_counter() - started
        finally:
            timer.cancel()
            _kill_with_children(process)
            process.wait()
        if status and seconds >= self.time_limit:
            return seconds, f"was stopped after {self.time_limit:g} s; see --time-limit"
        if status < 0:
            return seconds, f"died ({signal.strsignal(-status)})"
        return seconds, f"ended with status {status}" if status else None


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    if os.name != "nt":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Clean up also when Ctrl-C ends a worker, which its parent does with SIGTERM."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
