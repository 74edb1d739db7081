"""One runner for batches and sweeps: on this machine or on Dask, and resumable."""

from camtwin.lab.jobs._job import (
    MAX_JOBS,
    Job,
    Outcome,
    Progress,
    check_job_count,
    explain,
    no_progress,
)
from camtwin.lab.jobs._journal import forget_progress
from camtwin.lab.jobs._names import distinct_stems
from camtwin.lab.jobs._run import run_jobs

__all__ = [
    "MAX_JOBS",
    "Job",
    "Outcome",
    "Progress",
    "check_job_count",
    "distinct_stems",
    "explain",
    "forget_progress",
    "no_progress",
    "run_jobs",
]
