"""Choosing where jobs run, and keeping the books."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any

from camtwin.lab.jobs._job import Job, Outcome, Report, attempt, check_job_count
from camtwin.lab.jobs._journal import Journal, forget_progress
from isp.engine.threads import MAX_THREADS, thread_count
from isp.errors import SettingError
from isp.files import PathLike

# The temporary names of isp.files.atomic_path.
_PARTIAL = re.compile(r"\.(.*)\.[0-9a-f]{8}\.part", re.DOTALL)


def run_jobs(
    function: Callable[..., Any],
    jobs: Sequence[Job],
    *,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: bool = False,
    keep_progress: bool = False,
    on_outcome: Report | None = None,
) -> list[Outcome]:
    """Call `function(*job.arguments)` for every job, and return the outcomes in the jobs' order.

    A job that fails gives an outcome with an `error`, and the rest go on.

    Parameters
    ----------
    function
        A function at the top level of an importable module. It returns what JSON can hold.
    folder
        Where to record progress, so that an interrupted run can resume. The record is removed
        once every job has succeeded.
    workers
        How many jobs run at once on this machine; one a core by default. One worker, or one job,
        runs in the calling thread.
    scheduler
        The address of a Dask scheduler, whose workers then run the jobs.
    threads
        Use threads instead of spawned processes. They start at once, and suit work that releases
        the GIL; but a crash in native code ends the whole run.
    keep_progress
        Leave the record for the caller, who calls `forget_progress` once the values are saved.
    on_outcome
        Called in the calling thread as each job ends, and first for each that is resumed.
    """
    check_job_count(len(jobs))
    if workers is not None and not 1 <= workers <= MAX_THREADS:
        raise SettingError(f"workers must be from 1 to {MAX_THREADS}, not {workers}")
    if len({job.key for job in jobs}) < len(jobs):
        raise SettingError("two jobs have the same key")
    journal = None if folder is None else Journal(folder, function, jobs)
    outcomes: dict[str, Outcome] = {}

    def report(outcome: Outcome) -> None:
        if outcome.key in outcomes:
            return
        if journal and outcome.error is None and not outcome.resumed:
            journal.record(outcome)
        outcomes[outcome.key] = outcome
        if on_outcome:
            on_outcome(outcome)

    for earlier in journal.finished().values() if journal else ():
        report(earlier)
    pending = [job for job in jobs if job.key not in outcomes]
    count = min(workers or thread_count(), len(pending))
    try:
        if scheduler is not None and pending:
            from camtwin.lab.jobs._cluster import run_on_cluster

            run_on_cluster(function, pending, scheduler, report)
        elif count <= 1:
            for job in pending:
                report(attempt(function, job))
        elif threads:
            _run_on_threads(function, pending, count, report)
        else:
            from camtwin.lab.jobs._processes import run_in_processes

            run_in_processes(function, pending, count, report)
    finally:
        _remove_partial_outputs(jobs)
    complete = all(outcome.error is None for outcome in outcomes.values())
    if folder is not None and complete and not keep_progress:
        forget_progress(folder)
    return [outcomes[job.key] for job in jobs]


def _run_on_threads(
    function: Callable[..., Any], jobs: Sequence[Job], count: int, report: Report
) -> None:
    pool = ThreadPoolExecutor(count, thread_name_prefix="camtwin-job")
    futures: list[Future[Outcome]] = []
    try:
        futures.extend(pool.submit(attempt, function, job) for job in jobs)
        for future in as_completed(futures):
            report(future.result())
    finally:
        # A thread cannot be stopped, so after Ctrl-C the running jobs finish, and they count.
        pool.shutdown(cancel_futures=True)
        for future in futures:
            if not future.cancelled() and future.exception() is None:
                report(future.result())


def _remove_partial_outputs(jobs: Sequence[Job]) -> None:
    """Clear away the temporary files that a killed process left, in this run or an earlier one."""
    names: dict[Path, set[str]] = defaultdict(set)
    for job in jobs:
        for output in job.outputs:
            names[output.parent].add(output.name[:48])
    for folder, ours in names.items():
        for file in folder.glob(".*.part"):
            if (match := _PARTIAL.fullmatch(file.name)) and match[1] in ours:
                with suppress(OSError):
                    file.unlink()
