"""`camtwin dataset`: photographs into paired RAW frames and ground truth."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from camtwin.cli.job_options import (
    Cameras,
    Illuminants,
    LuxLevels,
    Scheduler,
    Seeds,
    Width,
    Workers,
    job_progress,
    note_idle_workers,
)
from camtwin.cli.options import AsJson, Seed
from camtwin.cli.terminal import say, say_json, tell
from isp.settings.specs import parse_settings


def dataset(
    scenes: Annotated[
        list[str], Argument(metavar="FOLDER|PICTURE|SCENE...", help="What to photograph.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="For raw/, clean/ and truth/.")
    ],
    cameras: Cameras = None,
    lux: LuxLevels = None,
    illuminants: Illuminants = None,
    seeds: Seeds = None,
    seed: Seed = 0,
    width: Width = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change camera.KEY or scene.KEY. Repeatable."),
    ] = None,
    labels: Annotated[
        Path | None,
        Option(
            "--labels", metavar="FILE", help="COCO labels, to carry through the lens's distortion."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Turn photographs into simulated RAW frames, each with its ground truth."""
    from camtwin.lab.captures import idle_in_captures
    from camtwin.lab.dataset import DataSet, write_dataset

    given: dict[str, Any] = {
        **{"scenes": scenes, "cameras": cameras, "lux": lux, "illuminants": illuminants},
        **{"seeds": seeds, "seed": seed, "width": width, "labels": labels},
        "settings": parse_settings(settings or ()),
    }
    wanted = DataSet(**{key: value for key, value in given.items() if value is not None})
    note_idle_workers(workers, scheduler)
    keys = [key for key in wanted.settings if not (labels and key.lower().endswith(".distortion"))]
    for note in idle_in_captures(keys, breathes=False):
        tell(f"note: {note}")
    items = write_dataset(
        wanted, output, workers=workers, scheduler=scheduler, progress=job_progress
    )
    failed = sum(item["error"] is not None for item in items)
    if as_json:
        say_json({"folder": output, "failed": failed, "items": items})
    else:
        say(
            f"Wrote {len(items) - failed} of {len(items)} items, listed in {output / 'dataset.csv'}"
        )
    if failed:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(dataset)
