"""What goes into the runner, what comes out, and the call between them."""

import json
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from isp.errors import CamtwinError, SettingError
from isp.settings.plugins import explain_bug, is_users_bug

MAX_JOBS = 1_000_000


@dataclass(frozen=True)
class Job:
    """One call of a batch's function."""

    key: str
    """Names the job in messages and in the record of progress. Unique within a run."""
    arguments: tuple[Any, ...] = ()
    """Picklable. Paths should be absolute, since a Dask worker has its own working folder."""
    inputs: tuple[Path, ...] = ()
    """Files that the call reads, plug-ins too. If one changes, a resumed run repeats the job."""
    outputs: tuple[Path, ...] = ()
    """Files that the call writes. If one is gone or altered, a resumed run repeats the job."""


@dataclass(frozen=True)
class Outcome:
    """How one job ended."""

    key: str
    value: Any = None
    """What the function returned, after a round trip through JSON."""
    error: str | None = None
    """A complete message, if the job failed."""
    resumed: bool = False
    """Whether the value comes from an earlier, unfinished run."""


Report = Callable[[Outcome], None]
# Given a label and a number of jobs, opens a display and yields its `on_outcome`.
Progress = Callable[[str, int], AbstractContextManager[Report | None]]


def no_progress(label: str, total: int) -> AbstractContextManager[None]:
    """Show nothing."""
    return nullcontext()


def check_job_count(count: int, what: str = "jobs", *, limit: int = MAX_JOBS) -> None:
    """Refuse a run that is too large, before its jobs are listed."""
    if count > limit:
        raise SettingError(f"{count:,} {what} are above the limit of {limit:,} for one run")


def attempt(function: Callable[..., Any], job: Job) -> Outcome:
    """Run one job. Values pass through JSON, so that fresh and resumed ones are alike."""
    try:
        return Outcome(job.key, json.loads(json.dumps(function(*job.arguments), default=_plain)))
    except Exception as error:
        return Outcome(job.key, error=explain(error))


def explain(error: BaseException) -> str:
    """Put an exception into words, with its place if it is not one of our own messages."""
    if isinstance(error, CamtwinError):
        return explain_bug(error)
    if isinstance(error, MemoryError):
        return "out of memory; try fewer workers"
    if is_users_bug(error):
        return explain_bug(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    steps = list(traceback.walk_tb(error.__traceback__))
    place = "".join(
        f" ({Path(frame.f_code.co_filename).name}, line {line})" for frame, line in steps[-1:]
    )
    return f"{type(error).__name__}: {error}{place}"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, PurePath):
        return str(value)
    raise TypeError(f"a job must return what JSON can hold, not {type(value).__name__}")
