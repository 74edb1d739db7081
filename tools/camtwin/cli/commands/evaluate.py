"""`camtwin eval`: rank algorithms, and write a report."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from camtwin.cli.job_options import (
    Cameras,
    Illuminants,
    Labels,
    LuxLevels,
    Model,
    Scheduler,
    Seeds,
    Width,
    Workers,
    job_progress,
    note_idle_workers,
)
from camtwin.cli.options import AsJson, Config, Preset, Seed
from camtwin.cli.terminal import say, say_json, say_table, tell
from isp.settings.specs import parse_settings

# Each kind's help, and the options that it does not take.
_DEVELOPING = ("preset", "config", "vary")
_ONLY_PIPELINE = ("commands", "time_limit", "model", "labels", "metric")
_KINDS = {
    "focus": ("Rank focus searches and measures. Plug-in: search(lens) -> position.", _DEVELOPING),
    "demosaic": (
        "Rank demosaicers. Plug-in: function(mosaic, cfa) -> RGB.",
        (*_DEVELOPING, "measures"),
    ),
    "denoise": (
        "Rank denoisers. Plug-in: function(image) -> image, or function(mosaic) -> mosaic.",
        (*_DEVELOPING, "measures"),
    ),
    "white-balance": (
        "Rank white-balance estimators. Plug-in: function(statistics) -> the light's colour.",
        (*_DEVELOPING, "measures"),
    ),
    "exposure": (
        "Rank metering modes. Plug-in: function(statistics) -> brightness.",
        (*_DEVELOPING, "measures", "lux"),
    ),
    "edges": (
        "Rank edge detectors against known boundaries. Plug-in: function(image) -> strength.",
        ("measures", "width"),
    ),
    "pipeline": (
        "Rank whole ISPs: presets, tunings, programs. Plug-in: function(frame or path) -> RGB.",
        ("measures", "preset", "config"),
    ),
}


def _names(flag: str, metavar: str, words: str) -> Any:
    return Option(flag, metavar=metavar, help=f"{words} Repeatable.")


def _evaluate(
    kind: str,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="For the report, CSV and JSON.")
    ],
    scenes: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENE|PICTURE|FOLDER]...",
            help="What to score on.",
            show_default="built-in scenes",
        ),
    ] = None,
    plugins: Annotated[
        list[str] | None, _names("--plugin", "FILE.py:NAME", "Add your own function.")
    ] = None,
    algorithms: Annotated[
        list[str] | None,
        _names("--algorithm", "NAME[:KEY=VALUE,...]", "Rank these in place of the usual ones."),
    ] = None,
    commands: Annotated[
        list[str] | None,
        _names("--command", "NAME=COMMAND", "Add a program that develops {input} into {output}."),
    ] = None,
    time_limit: Annotated[
        float | None,
        Option("--time-limit", metavar="SECONDS", help="For one frame.", show_default="60"),
    ] = None,
    model: Model = None,
    labels: Labels = None,
    metric: Annotated[
        str | None,
        Option("--metric", metavar="NAME", help="For --model: accuracy, map or FILE.py:NAME."),
    ] = None,
    measures: Annotated[
        list[str] | None, _names("--measure", "NAME", "Pair every search with this focus measure.")
    ] = None,
    stacks: Annotated[
        list[str] | None, _names("--stack", "FOLDER", "Score on this recorded focal stack.")
    ] = None,
    cameras: Cameras = None,
    lux: LuxLevels = None,
    illuminants: Illuminants = None,
    seeds: Seeds = None,
    seed: Seed = 0,
    width: Width = None,
    preset: Preset = None,
    config: Config = None,
    settings: Annotated[
        list[str] | None,
        _names("--set", "KEY=VALUE", "Change camera.KEY or scene.KEY; for edges also STAGE.KEY."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        _names("--vary", "STAGE.KEY=A,B,...", "Rank these values of a pipeline's setting."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    from camtwin.lab.captures import parse_values
    from camtwin.lab.evaluate import Sweep, evaluate

    varied = {key: parse_values(values) for key, values in parse_settings(vary or ()).items()}
    lists = {"scenes": scenes, "plugins": plugins, "algorithms": algorithms, "cameras": cameras}
    lists |= {"illuminants": illuminants, "commands": commands, "stacks": stacks}
    sweep = Sweep(
        kind=kind,
        **{key: tuple(values or ()) for key, values in lists.items()},
        lux=tuple(lux or ()),
        seeds=seeds,
        seed=seed,
        width=width,
        preset=preset,
        config=config,
        time_limit=time_limit,
        model=model,
        labels=labels,
        metric=metric,
        settings=parse_settings(settings or ()),
        vary=varied | ({"measure": tuple(measures)} if measures else {}),
    )
    note_idle_workers(workers, scheduler)
    progress = partial(job_progress, repeats=False)
    # Whatever a user's model or metric prints must not mix with the result.
    with redirect_stdout(sys.stderr):
        results = evaluate(sweep, output, workers=workers, scheduler=scheduler, progress=progress)
    for note in results.notes:
        tell(f"note: {note}")
    report = output / "report.html"
    if as_json:
        say_json(results.summary() | {"report": report})
    else:
        say_table(*results.table())
        say(f"\nReport: {report}")
    if results.failures:
        tell(
            f"error: {len(results.failures)} of {len(results.trials)} trials failed; see the report"
        )
        raise typer.Exit(1)


def _command(kind: str, without: tuple[str, ...]) -> Callable[..., None]:
    """Return `_evaluate` for one kind, showing Typer only the options that apply to it."""

    def command(**options: Any) -> None:
        _evaluate(kind, **options)

    without += () if kind == "pipeline" else _ONLY_PIPELINE
    without += () if kind == "focus" else ("stacks",)
    parameters = inspect.signature(_evaluate).parameters
    kept = [one for name, one in parameters.items() if name not in ("kind", *without)]
    vars(command)["__signature__"] = inspect.Signature(kept)
    command.__annotations__ = {one.name: one.annotation for one in kept}
    return command


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True)
    for kind, (summary, without) in _KINDS.items():
        group.command(kind, help=summary)(_command(kind, without))
    app.add_typer(group, name="eval", help="Rank algorithms, yours too, and write a report.")
