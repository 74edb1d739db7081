"""Running a sweep from its plan to its files."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from camtwin.lab.captures import Case, Rig
from camtwin.lab.evaluate._exhibits import Exhibit, Exhibits, choose_exhibits
from camtwin.lab.evaluate._pictures import data_address
from camtwin.lab.evaluate._ranking import rank
from camtwin.lab.evaluate._results import FILE_NAMES, Results, describe_setup
from camtwin.lab.evaluate._sweep import Plan, Sweep, idle_in_sweep, plan_sweep
from camtwin.lab.evaluate._task import Entrant, Record, load_task
from camtwin.lab.jobs import Job, Outcome, Progress, forget_progress, no_progress, run_jobs
from isp.files import PathLike, check_outputs, write_file

# These take less time to draw than new processes take to start.
_FEW_PICTURES = 16


def evaluate(
    sweep: Sweep,
    folder: PathLike | None = None,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Results:
    """Run a sweep and rank its algorithms. A failed trial is recorded, and the rest go on.

    Parameters
    ----------
    folder
        Where to write report.html, results.csv and results.json. An interrupted sweep resumes when
        it is run into the same folder.
    workers, scheduler
        As in `run_jobs`. More than one worker needs `if __name__ == "__main__":` in a script.
    progress
        Given a label and a number of jobs, opens a context that yields an `on_outcome`.
    """
    plan = plan_sweep(sweep)
    trials = list(plan.trials())
    jobs = [
        Job(_key(case, entrant), (sweep.kind, plan.rig, case, entrant), plan.files(case, entrant))
        for _, case, entrant in trials
    ]
    inputs = sorted({file for job in jobs for file in job.inputs})
    outputs = [] if folder is None else [Path(folder, name) for name in FILE_NAMES]
    check_outputs(outputs, inputs)
    setup = describe_setup(plan, inputs)
    run = partial(_run, workers=workers, scheduler=scheduler, progress=progress)
    outcomes = run("Scoring", _score, jobs, folder=folder, keep_progress=True)
    records = [
        {"algorithm": entrant.label, "case": number, **asdict(case), "error": outcome.error}
        | (outcome.value or {})
        for (number, case, entrant), outcome in zip(trials, outcomes, strict=True)
    ]
    results = Results(plan.sweep, rank(plan.task, records), records, setup, idle_in_sweep(plan))
    if folder is None:
        return results

    from camtwin.lab.evaluate._report import render_report

    report, table, everything = outputs
    # The numbers first: they are safe on disk even if drawing the report is interrupted.
    write_file(everything, results.to_json())
    write_file(table, results.to_csv())
    exhibits = choose_exhibits(plan.task, results)
    write_file(report, render_report(plan.task, results, exhibits, _pictures(plan, exhibits, run)))
    if not results.failures:
        forget_progress(folder)
    return results


def _run(
    label: str, function: Any, jobs: list[Job], *, progress: Progress, **options: Any
) -> list[Outcome]:
    with progress(label, len(jobs)) as on_outcome:
        return run_jobs(function, jobs, on_outcome=on_outcome, **options)


def _key(case: Case, entrant: Entrant) -> str:
    # Not by the case's number, which changes when a picture is added to the folder.
    conditions = (case.camera, f"{case.lux!r} lux" if case.lux else None, case.illuminant)
    words = [case.scene, *filter(None, conditions), *([f"seed {case.seed}"] if case.camera else [])]
    return f"{entrant.label} on {', '.join(words)}"


def _score(kind: str, rig: Rig, case: Case, entrant: Entrant) -> Record:
    trial = load_task(kind).trial(rig, case, entrant)
    return trial.scores | ({"spot": trial.spot} if trial.spot else {})


def _illustrate(
    kind: str, rig: Rig, case: Case, entrant: Entrant, spot: tuple[int, int] | None
) -> list[str]:
    pictures = load_task(kind).trial(rig, case, entrant).pictures()
    return [data_address(picture, spot) for picture in pictures]


def _pictures(
    plan: Plan, exhibits: Exhibits, run: Callable[..., list[Outcome]]
) -> dict[Exhibit, list[str]]:
    """Repeat the few trials that the report shows, which costs less than keeping every picture."""
    entrants = {entrant.label: entrant for entrant in plan.entrants}
    wanted = sorted(exhibits.all(), key=lambda exhibit: exhibit.case)
    jobs = [
        Job(
            f"picture {index + 1} of the report",
            (plan.sweep.kind, plan.rig, plan.cases[one.case], entrants[one.algorithm], one.spot),
        )
        for index, one in enumerate(wanted)
    ]
    where = {"workers": 1} if len(jobs) <= _FEW_PICTURES else {}
    outcomes = run("Drawing", _illustrate, jobs, **where)
    return {one: done.value for one, done in zip(wanted, outcomes, strict=True) if done.value}
