"""Running a sweep from its plan to its files."""

import re
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from camtwin.lab.captures import Case, Rig
from camtwin.lab.evaluate._answers import try_firmware_plugin
from camtwin.lab.evaluate._exhibits import Exhibit, Exhibits, choose_exhibits
from camtwin.lab.evaluate._pictures import data_address
from camtwin.lab.evaluate._ranking import rank
from camtwin.lab.evaluate._results import FILE_NAMES, Results, describe_setup
from camtwin.lab.evaluate._sweep import Plan, Sweep, idle_in_sweep, plan_sweep, task_of
from camtwin.lab.evaluate._task import Entrant, Record
from camtwin.lab.jobs import Job, Outcome, Progress, forget_progress, no_progress, run_jobs
from isp.files import PathLike, check_outputs, write_file

# These take less time to draw than new processes take to start.
_FEW_PICTURES = 16
_NUMBER = re.compile(r"\d[\d.,]*")


def evaluate(
    sweep: Sweep,
    folder: PathLike | None = None,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Results:
    """Run a sweep and rank its algorithms. A failed trial is recorded, and the rest go on.

    These rules keep a ranking fair:

    - A plug-in whose answer has the wrong type, shape or scale fails with the cause. So does a
      white balance that returns gains. Firmware plug-ins are asked one easy question first, since
      the firmware would clamp a wrong answer.
    - A result that fits the truth far better with red and blue swapped, or with one sRGB curve more
      or less, is scored with a note.
    - An algorithm that fails where others succeed is listed last, without a rank. A case on which
      all fail, such as a broken file, counts against none.
    - `demosaic` tints a grey scene first, since its mosaic would already be the answer.
    - No network was trained on the default scenes of `demosaic`, `denoise` and `pipeline`. The
      training's dead leaves come from another generator than the scene of that name.
    - Built-in kernels are timed on one thread, after a first call. An outside program's time
      includes its start and its files.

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
    scoring = _scoring(plan.sweep)
    jobs = [
        Job(_key(sweep, case, one), (scoring, plan.rig, case, one), plan.files(case, one))
        for _, case, one in trials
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
    notes = (*idle_in_sweep(plan), *_notes_once(records))
    results = Results(plan.sweep, rank(plan.task, records), records, setup, notes)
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


def _key(sweep: Sweep, case: Case, entrant: Entrant) -> str:
    # Not by the case's number, which changes when a picture is added to the folder.
    conditions = (case.camera, f"{case.lux!r} lux" if case.lux else None, case.illuminant)
    words = [case.scene, *filter(None, conditions)]
    words += [f"seed {case.seed}"] if case.camera or sweep.stacks else []
    return f"{entrant.label} on {', '.join(words)}"


def _scoring(sweep: Sweep) -> Sweep:
    """Keep only what decides a trial's score, so that a sweep with more scenes can resume."""
    kept = ("kind", "time_limit", "model", "labels", "metric")
    return Sweep(**{key: getattr(sweep, key) for key in kept}, stacks=sweep.stacks[:1])


def _notes_once(records: list[Record]) -> list[str]:
    """Give each note once, with whom it concerns. Notes that differ only in numbers are one."""
    notes: dict[str, tuple[str, dict[str, None]]] = {}
    for record in records:
        for text in record.get("notes", ()):
            notes.setdefault(_NUMBER.sub("", text), (text, {}))[1][record["algorithm"]] = None
    everyone = len({record["algorithm"] for record in records})
    return [
        text if len(names) == everyone > 1 else f"{', '.join(names)}: {text}"
        for text, names in notes.values()
    ]


def _score(scoring: Sweep, rig: Rig, case: Case, entrant: Entrant) -> Record:
    try_firmware_plugin(scoring.kind, rig, case, entrant)
    trial = task_of(scoring, rig.home).trial(rig, case, entrant)
    extras = {"spot": trial.spot, "notes": trial.notes}
    return trial.scores | {key: value for key, value in extras.items() if value}


def _illustrate(
    scoring: Sweep, rig: Rig, case: Case, entrant: Entrant, spot: tuple[int, int] | None
) -> list[str]:
    pictures = task_of(scoring, rig.home).trial(rig, case, entrant).pictures()
    return [data_address(picture, spot) for picture in pictures]


def _pictures(
    plan: Plan, exhibits: Exhibits, run: Callable[..., list[Outcome]]
) -> dict[Exhibit, list[str]]:
    """Repeat the few trials that the report shows, which costs less than keeping every picture."""
    entrants = {entrant.label: entrant for entrant in plan.entrants}
    scoring = _scoring(plan.sweep)
    wanted = sorted(exhibits.all(), key=lambda exhibit: exhibit.case)
    jobs = [
        Job(
            f"picture {index + 1} of the report",
            (scoring, plan.rig, plan.cases[one.case], entrants[one.algorithm], one.spot),
        )
        for index, one in enumerate(wanted)
    ]
    where = {"workers": 1} if len(jobs) <= _FEW_PICTURES else {}
    outcomes = run("Drawing", _illustrate, jobs, **where)
    return {one: done.value for one, done in zip(wanted, outcomes, strict=True) if done.value}
