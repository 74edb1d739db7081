"""The kinds of `camtwin measure` that take a series of frames, recorded or simulated."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Context, Option

from camtwin.cli.commands.measure import Encoding, Plot, _box, _encoding, _report
from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.measure_inputs import read_inputs
from camtwin.cli.options import AsJson, Seed, Settings, typed
from camtwin.plots import check_plot

if TYPE_CHECKING:
    from sensor_sim import Camera

Frames = Annotated[
    list[Path] | None, Argument(metavar="[FRAMES]...", help="Pictures or RAW files of one scene.")
]
Simulated = Annotated[
    str | None, Option(metavar="NAME|FILE", help="Measure a simulated camera instead.")
]
PictureEncoding = Annotated[Encoding, _encoding("RAW is linear")]
Shutter = Annotated[
    str | None, Option(metavar="SECONDS", help="The camera's exposure time, such as 1/1000.")
]


@reads_dumps
def snr(
    context: Context,
    frames: Frames = None,
    camera: Simulated = None,
    encoding: PictureEncoding = Encoding.srgb,
    shutter: Shutter = None,
    gain: Annotated[float, Option(min=1, help="The camera's gain.")] = 1.0,
    seed: Seed = 0,
    settings: Settings = None,
    plot: Plot = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """SNR against light, with an HDR sensor's dips, from two or more frames of a still scene."""
    _check_source(context, frames, camera, dump, ("--shutter", "--gain"), ())
    from camtwin.lab import measure
    from camtwin.lab.measure._display import facts
    from camtwin.rig import parse_seconds
    from isp.metadata import Exposure

    check_plot(plot, [*(frames or ()), camera])
    if camera is None:
        sources, used = _read(context, frames or [], dump, encoding)
        result = measure.snr_curve(sources, encoding=used)
    else:
        exposure = Exposure(seconds=parse_seconds(shutter or "0.01"), gain=gain)
        result = measure.snr_curve(_camera(camera, settings), exposure=exposure, seed=seed)
    value = vars(result) | {"dips": [dip._asdict() for dip in result.dips]}
    table = [(label, text) for label, text in facts(result) if text]
    _report(result, value, table, (), plot, as_json)


@reads_dumps
def flicker(
    context: Context,
    frames: Frames = None,
    roi: Annotated[
        str | None, Option(metavar="X,Y,W,H", help="Inside the lamp: pixels, or fractions up to 1.")
    ] = None,
    off: Annotated[
        str | None, Option(metavar="X,Y,W,H", help="An area that looks like the unlit lamp.")
    ] = None,
    encoding: PictureEncoding = Encoding.srgb,
    camera: Simulated = None,
    hertz: Annotated[float, Option(help="The simulated lamp's pulses a second.")] = 97.0,
    duty: Annotated[float, Option(help="The share of the time for which it is on.")] = 0.1,
    brightness: Annotated[float, Option(help="Its mean light, over a white surface's.")] = 2.0,
    lux: Annotated[float, Option(help="The light on the grey wall around it.")] = 2000.0,
    shutter: Shutter = None,
    seed: Seed = 0,
    settings: Settings = None,
    plot: Plot = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """The IEEE P2020 flicker indices of a pulsed lamp."""
    simulated = ("--hertz", "--duty", "--brightness", "--lux", "--shutter")
    _check_source(context, frames, camera, dump, simulated, ("--roi", "--off"))
    from camtwin.lab import measure
    from camtwin.lab.measure._display import facts
    from camtwin.rig import parse_seconds

    check_plot(plot, [*(frames or ()), camera])
    if camera is None:
        sources, used = _read(context, frames or [], dump, encoding)
        first = next(sources)
        lamp, unlit = _box(roi, first), _box(off, first, "--off")
        if lamp is None or unlit is None:
            raise BadParameter("recorded frames need --roi and --off")
        result = measure.flicker(chain([first], sources), lamp, unlit, encoding=used)
    else:
        result = measure.simulated_flicker(
            _camera(camera, settings), hertz=hertz, duty=duty, lux=lux, brightness=brightness,
            seconds=parse_seconds(shutter) if shutter else None, seed=seed,
        )  # fmt: skip
    table = [(label, text) for label, text in facts(result) if text]
    _report(result, vars(result), table, result.notes, plot, as_json)


def _check_source(
    context: Context,
    frames: list[Path] | None,
    camera: str | None,
    dump: Any,
    simulated: tuple[str, ...],
    recorded: tuple[str, ...],
) -> None:
    if bool(frames) == (camera is not None):
        raise BadParameter("give either recorded frames or --camera")
    if frames and (flags := typed(context, *simulated, "--seed", "--set")):
        raise BadParameter(f"only --camera takes {', '.join(flags)}")
    if not frames and (flags := typed(context, *recorded, "--encoding")):
        raise BadParameter(f"only recorded frames take {', '.join(flags)}")
    if not frames and dump is not None:
        raise BadParameter("only recorded frames take a dump's layout")


def _camera(name: str, settings: list[str] | None) -> "Camera":
    from camtwin.rig import build_camera, settings_for, split_settings

    if settings_for("scene", settings):
        raise BadParameter("the measurement brings its own scene", param_hint="--set")
    prefixed, bare = split_settings(settings)
    return build_camera(name, [*prefixed, *(f"camera.{item}" for item in bare)])


def _read(
    context: Context, paths: list[Path], dump: Any, encoding: Encoding
) -> tuple[Iterator[Any], Any]:
    """Return the frames, which are read one at a time, and their encoding."""
    read = (read_inputs(context, [path], dump, None, None, None)[0] for path in paths)
    first, known = next(read)
    return chain([first], (source for source, _ in read)), known or str(encoding)
