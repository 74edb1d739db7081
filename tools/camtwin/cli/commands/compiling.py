"""`camtwin compile`: fill the cache of kernels, so that no later command has to wait."""

import typer

from camtwin.cli.job_options import Workers, job_progress
from camtwin.cli.options import AsJson
from camtwin.cli.terminal import say, say_json
from isp.errors import OutputError


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command("compile")(compile_kernels)


def compile_kernels(workers: Workers = None, as_json: AsJson = False) -> None:
    """Compile the kernels for this processor now, as for an image or a cluster's nodes."""
    from camtwin.cli.first_run import FirstRun
    from camtwin.lab.jobs import Job, run_jobs
    from camtwin.rehearsals import REHEARSALS, rehearse
    from isp.engine.jit import cache_folder

    folder = cache_folder()
    if folder is None:
        raise OutputError("no folder can hold the kernels; set CAMTWIN_CACHE_DIR to one of yours")
    FirstRun.current.is_silent = True
    jobs = [Job(name, (name,)) for name in REHEARSALS]
    with job_progress("Compiling", len(jobs)) as show:
        outcomes = run_jobs(rehearse, jobs, workers=workers, on_outcome=show)
    count = len(list(folder.glob("*.kernel")))
    if as_json:
        say_json({"folder": folder, "kernels": count})
    else:
        say(f"{folder} holds {count} compiled kernels.")
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(1)
