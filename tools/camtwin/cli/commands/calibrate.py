"""`camtwin calibrate`: an ISP tuning and a simulated twin from a real camera's shots."""

import glob
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Context, Option, Typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.measure_options import ChartEdition, Corners, Edition, numbers
from camtwin.cli.options import AsJson, Config, Preset, Settings, note_no_effect, typed
from camtwin.cli.terminal import say_json, say_table, tell
from isp.errors import InputError
from isp.settings.specs import parse_settings


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(calibrate)


def _shots(flag: str, what: str) -> Any:
    text = f"{what}: a folder, a file, or a pattern in quotes. Repeatable."
    return Option(flag, flag.removesuffix("s"), metavar="FOLDER|FILE", help=text)


@reads_dumps
def calibrate(
    context: Context,
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where to write.")],
    darks: Annotated[
        list[Path] | None, _shots("--darks", "RAW shots with the lens covered")
    ] = None,
    flats: Annotated[list[Path] | None, _shots("--flats", "RAW pairs of an even field")] = None,
    chart: Annotated[
        list[Path] | None,
        Option(metavar="FOLDER|FILE", help="RAW shots of a ColorChecker. Repeatable."),
    ] = None,
    sensitivities: Annotated[
        Path | None, Option(metavar="FILE", help="Measured spectral curves, as JSON or CSV.")
    ] = None,
    emva: Annotated[Path | None, Option(metavar="FILE", help="An EMVA 1288 descriptor.")] = None,
    lights: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Scenes with lights.csv, to learn white balance."),
    ] = None,
    corners: Corners = None,
    edition: ChartEdition = Edition.classic,
    illuminant: Annotated[
        list[str] | None,
        Option(metavar="NAME|KELVIN", help="The light on each chart, in order; else guessed."),
    ] = None,
    camera: Annotated[
        str | None, Option(metavar="NAME|FILE", help="A camera that supplies what is not measured.")
    ] = None,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """Fit black level, defects, noise, shading and colour; write an ISP tuning and a twin."""
    if not (darks or flats or chart or emva or lights or sensitivities):
        raise BadParameter(
            "give at least one of --darks, --flats, --chart, --emva, --lights and --sensitivities"
        )
    if chart is None and (corners or illuminant):
        raise BadParameter("--corners and --illuminant go with --chart")
    if chart is None:
        note_no_effect(typed(context, "--edition"), "there is no --chart")
    if dump is not None and not (darks or flats or chart or lights):
        note_no_effect(["the dump's layout"], "an EMVA descriptor describes its own images")
    from camtwin.cli.inputs import choose_pipeline
    from camtwin.lab.calibrate import calibrate as fit
    from sensor_sim import Camera

    pipeline = choose_pipeline(preset, config, settings)
    result = fit(
        darks=_expanded(darks),
        flats=_expanded(flats),
        chart=_expanded(chart),
        sensitivities=sensitivities,
        emva=emva,
        lights=lights,
        corners=numbers(corners, 8, "--corners"),
        edition=edition.value,
        illuminant=illuminant,
        base=None if camera is None else Camera.load(camera),
        pipeline=pipeline,
        dump=dump,
        name=output.resolve().name or "twin",
        settings=parse_settings(settings or ()),
    )
    spare = [path for path in (config, *(Camera.input_files(camera) if camera else ())) if path]
    files = result.save(output, spare=spare)
    for note in result.notes:
        tell(f"note: {note}")
    tell(f"Wrote {', '.join(path.name for path in files)} to {output}")
    if as_json:
        values = {name: asdict(value) for name, value in result.values.items()}
        say_json({"values": values, "files": files, "notes": result.notes})
    else:
        rows = [(name, x.source, _short(x.value), x.how) for name, x in result.values.items()]
        say_table(rows, ("", "source", "value", "how"))


def _expanded(paths: list[Path] | None) -> list[Path]:
    """Expand patterns here, since an option takes one word and Windows expands none."""
    files = []
    for path in paths or []:
        if path.exists() or not set("*?[") & set(str(path)):
            files.append(path)
        elif matches := sorted(glob.glob(str(path))):  # noqa: PTH207
            files += map(Path, matches)
        else:
            raise InputError(f"{path}: no file matches")
    return files


def _short(value: Any) -> str:
    if isinstance(value, list):
        return "in report.json" if isinstance(value[0], list) else " ".join(map(_short, value))
    return f"{value:.{5 if value >= 1e4 else 4}g}" if isinstance(value, float) else str(value)
