"""The options and the progress display of every command that runs jobs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Annotated

from typer import Option

from camtwin.cli.terminal import progress, tell
from isp.threads import MAX_THREADS

if TYPE_CHECKING:
    from camtwin.lab.jobs import Outcome

Workers = Annotated[
    int | None,
    Option("--workers", min=1, max=MAX_THREADS, help="Items at once here. Default: one a core."),
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, as tcp://HOST:8786."),
]


@contextmanager
def job_progress(label: str, total: int) -> Iterator[Callable[["Outcome"], None]]:
    """Yield an `on_outcome` for `run_jobs` that moves a bar and reports each failure at once.

    Inside the block, whatever a plug-in prints goes to standard error.
    """
    finished = resumed = 0

    def show(outcome: "Outcome") -> None:
        nonlocal finished, resumed
        finished += outcome.error is None
        resumed += outcome.resumed
        if outcome.error is not None:
            place = "" if outcome.key in outcome.error else f"{outcome.key}: "
            tell(f"error: {place}{outcome.error}")
        advance()

    try:
        with progress(label, total) as advance, redirect_stdout(sys.stderr):
            yield show
    except KeyboardInterrupt:
        if finished:
            tell(f"Stopped after {finished} of {total}. Run the same command again to go on.")
        raise
    if resumed:
        tell(f"note: {resumed} of {total} were kept from an earlier run")
