"""`camtwin tune`: search a pipeline's parameters on simulated ground truth."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from camtwin.cli.job_options import Cameras, Illuminants, Labels, LuxLevels, Model, Seeds, Width
from camtwin.cli.options import AsJson, Config, Preset, Seed, Settings
from camtwin.cli.terminal import progress, say, say_json, say_table, tell
from isp.settings.specs import parse_settings

if TYPE_CHECKING:
    from camtwin.lab.tune import Gain, Tuned


def tune(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The tuned pipeline, for --config.")
    ],
    scenes: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENE|PICTURE|FOLDER]...",
            help="What to tune on. Without --test, every third is held out.",
            show_default="built-in scenes",
        ),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        Option(
            "--param",
            metavar="STAGE.KEY[=LOW:HIGH|=A,B]",
            help="A stage's parameter to search, or firmware.exposure.seconds. Repeatable.",
            show_default="denoising and sharpening",
        ),
    ] = None,
    metric: Annotated[
        str | None,
        Option(
            "--metric",
            metavar="NAME",
            help="psnr, ssim, delta_e; with --model, accuracy or map; or FILE.py:NAME.",
            show_default="psnr or accuracy",
        ),
    ] = None,
    model: Model = None,
    labels: Labels = None,
    test_scenes: Annotated[
        list[str] | None,
        Option("--test", metavar="SCENE|FOLDER", help="What to report the gain on. Repeatable."),
    ] = None,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    cameras: Cameras = None,
    lux: LuxLevels = None,
    illuminants: Illuminants = None,
    seeds: Seeds = None,
    seed: Seed = 0,
    width: Width = None,
    evaluations: Annotated[
        int | None, Option("--evaluations", help="The most settings to try.", show_default="150")
    ] = None,
    seconds: Annotated[
        float | None, Option("--seconds", help="Stop searching after this long.")
    ] = None,
    budget_ms: Annotated[
        float | None,
        Option("--budget-ms", help="Accept only pipelines this fast on a 1920x1080 frame."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Tune a pipeline for a camera and a light (default: phone, 5 lux), and test it."""
    from camtwin.lab import tune as library

    given: dict[str, Any] = {
        **{"scenes": scenes, "test_scenes": test_scenes, "parameters": parameters},
        **{"metric": metric, "preset": preset, "config": config, "width": width},
        **{"cameras": cameras, "lux": lux, "illuminants": illuminants, "seeds": seeds},
        **{"seed": seed, "evaluations": evaluations, "seconds": seconds, "budget_ms": budget_ms},
        **{"model": model, "labels": labels},
        "settings": parse_settings(settings or ()),
    }
    tuning = library.Tuning(**{key: value for key, value in given.items() if value is not None})
    with progress("Tuning", tuning.evaluations) as advance, redirect_stdout(sys.stderr):
        tuned = library.tune(tuning, output, on_evaluation=advance)
    for note in tuned.notes:
        tell(f"note: {note}")
    if as_json:
        summary = asdict(replace(tuned, pipeline=output))  # type: ignore[arg-type]
        say_json(summary | {"improved": tuned.improved})
    else:
        _show(tuned, output)
    if not tuned.improved:
        tell(f"note: {tuned.metric} did not improve on the unseen scenes")


def _show(tuned: "Tuned", output: Path) -> None:
    rows = [
        (key, *("auto" if one is None else one for one in (tuned.start[key], value)))
        for key, value in tuned.settings.items()
    ]
    say_table(rows, ("Parameter", "Start", "Tuned"))
    say()
    seen, unseen = len(tuned.tuning_scenes), len(tuned.test_scenes)
    gains = [_row("tuned on", tuned.metric, tuned.seen, seen)]
    gains += [_row("unseen", name, gain, unseen) for name, gain in tuned.unseen.items()]
    say_table(gains, ("Scenes", "Metric", "Start", "Tuned", "Change", "95 % interval", "Better on"))
    say(
        f"\nA 1080p frame took {tuned.start_milliseconds:.1f} ms, and now {tuned.milliseconds:.1f}."
    )
    say(f"Wrote {output}, the best of {tuned.evaluations} settings.")
    if tuned.exposure:
        options = " ".join(f"--set {key}={value}" for key, value in tuned.exposure.items())
        say(f"Exposure is not part of a pipeline. Shoot with {options}")


def _row(scenes: str, metric: str, gain: "Gain", count: int) -> list[str]:
    change = gain.change
    interval = "" if change.low is None else f"{change.low:+.3f} to {change.high:+.3f}"
    numbers = (f"{gain.before:.3f}", f"{gain.after:.3f}", f"{change.value:+.3f}")
    better = "" if gain.scenes_improved is None else f"{gain.scenes_improved} of {count}"
    return [scenes, metric, *numbers, interval, better]


def register(app: typer.Typer) -> None:
    app.command()(tune)
