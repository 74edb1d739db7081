"""The options and the progress display of every command that runs jobs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from camtwin.cli.options import note_no_effect
from camtwin.cli.terminal import progress, tell
from isp.engine.threads import MAX_THREADS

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
Cameras = Annotated[
    list[str] | None,
    Option("--camera", metavar="NAME|FILE", help="A simulated camera. Repeatable."),
]
LuxLevels = Annotated[
    list[float] | None,
    Option("--lux", help="The light on the scene: 5 is dusk, 500 an office. Repeatable."),
]
Illuminants = Annotated[
    list[str] | None,
    Option("--illuminant", metavar="NAME|KELVIN", help="Such as D65, A or 3200. Repeatable."),
]
Seeds = Annotated[
    int | None, Option("--seeds", min=1, help="Repeat each combination with this many seeds.")
]
Width = Annotated[int | None, Option("--width", metavar="PIXELS", help="The width of each frame.")]
Model = Annotated[
    str | None,
    Option(
        "--model",
        metavar="barcodes|FILE.py:NAME",
        help="Score by how well this function of a picture does against the labels.",
    ),
]
Labels = Annotated[
    Path | None,
    Option("--labels", metavar="FILE", help="A COCO file, or JSON with each picture's label."),
]


def note_idle_workers(workers: int | None, scheduler: str | None) -> None:
    """Say so if --workers was given for a cluster."""
    if workers is not None and scheduler is not None:
        note_no_effect(["--workers"], "every worker of the --scheduler takes part")


@contextmanager
def job_progress(
    label: str, total: int, *, repeats: bool = True
) -> Iterator[Callable[["Outcome"], None]]:
    """Yield an `on_outcome` for `run_jobs` that moves a bar and reports each failure at once.

    Inside the block, whatever a plug-in prints goes to standard error. Without `repeats`, an
    error that has been shown is not shown again for another job.
    """
    finished = resumed = 0
    shown: set[str] = set()

    def show(outcome: "Outcome") -> None:
        nonlocal finished, resumed
        finished += outcome.error is None
        resumed += outcome.resumed
        if outcome.error is not None and (repeats or outcome.error not in shown):
            shown.add(outcome.error)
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
