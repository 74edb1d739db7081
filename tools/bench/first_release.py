"""The first release as a rival: the same program, run by turns on its code and on today's."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bench.timing import race

COMMIT = "7415c5e"
TODAY = Path(__file__).resolve().parents[2]
_SERVE = "\nimport sys\nfor _ in sys.stdin:\n    run()\n    print(flush=True)"


@contextmanager
def checkout() -> Iterator[Path]:
    """Unpack the first release from the repository's history."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=TODAY, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def environment(root: Path) -> dict[str, str]:
    """Return the variables under which Python imports camtwin from this folder."""
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(root), str(root / "tools")])}


def speed_up(before: str, today: str, rounds: int, burst: int) -> tuple[float, float]:
    """Race two programs that each define `run()`. Return the ratio, and today's seconds."""
    with ExitStack() as stack:

        def started(root: Path, program: str) -> Callable[[], None]:
            command, pipe = [sys.executable, "-c", program + _SERVE], subprocess.PIPE
            process = stack.enter_context(
                subprocess.Popen(
                    command, 0, stdin=pipe, stdout=pipe, cwd=root, env=environment(root)
                )
            )

            def run() -> None:
                assert process.stdin is not None and process.stdout is not None
                process.stdin.write(b"\n")
                if not process.stdout.readline():
                    raise RuntimeError(f"the benchmark failed in {root}")

            return run

        first = stack.enter_context(checkout())
        rivals = {"before": started(first, before), "today": started(TODAY, today)}
        seconds = race(rivals, rounds, burst)
    return seconds["before"] / seconds["today"], seconds["today"]
