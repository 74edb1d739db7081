"""What a command does when its kernels are not compiled yet: say so, and get help."""

import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from typing import ClassVar, Self

from camtwin.cli.terminal import REPORT_SECONDS, tell
from isp.engine.compiling import on_compilation
from isp.engine.threads import thread_count

# More would only queue for the few slowest kernels.
_MOST_HELPERS = 3
_REPORT_SECONDS = REPORT_SECONDS / 2


class FirstRun(ExitStack):
    """Watches the compiler during one command.

    Attributes
    ----------
    preset
        The preset with which the command is going to develop. If a kernel is missing, other
        processes compile that preset's, while this one gets on with what comes before.
    runs_firmware
        Whether the helpers should start with the white balance, which is needed before that.
    is_silent
        For a command that shows its own progress.
    """

    current: ClassVar["FirstRun"]

    def __init__(self) -> None:
        super().__init__()
        self.preset: str | None = None
        self.runs_firmware = self.is_silent = False
        self._kernels = 0
        self._began = self._reported = 0.0

    def __enter__(self) -> Self:
        FirstRun.current = self
        self.enter_context(on_compilation(self._on_kernel))
        return self

    def _on_kernel(self) -> None:
        if self.is_silent:
            return
        now = time.monotonic()
        if not self._kernels:
            self._began = self._reported = now
            tell(
                "Compiling the kernels that this command needs, and keeping them for later runs.\n"
                "Other commands need other kernels; `camtwin compile` does them all."
            )
            self._get_help()
        elif now - self._reported > _REPORT_SECONDS:
            self._reported = now
            tell(f"Compiling: {self._kernels} kernels after {now - self._began:.0f} s")
        self._kernels += 1

    def _get_help(self) -> None:
        if self.preset is None:
            return
        # With -P, a file in the user's folder cannot stand in for a module.
        command = [sys.executable, "-P", "-m", "camtwin.rehearsals", self.preset]
        command += ["firmware"] * self.runs_firmware
        nowhere = subprocess.DEVNULL
        for _ in range(min(thread_count() - 1, _MOST_HELPERS)):
            # Whatever a helper does not get done, this process does.
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                self.enter_context(helper)
                self.callback(helper.kill)


FirstRun.current = FirstRun()
