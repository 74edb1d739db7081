"""`camtwin focus`: run a focus search on a simulated scene or a recorded stack."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Context, Option, Typer

from camtwin import rig
from camtwin.cli import rig_options
from camtwin.cli.measure_options import numbers
from camtwin.cli.options import AsJson, Seed, note_no_effect, typed
from camtwin.cli.terminal import say, say_json, say_table, tell
from camtwin.idle_settings import idle_in_firmware
from camtwin.plots import check_plot
from isp.errors import SettingError
from isp.settings.parameters import normal_key
from isp.settings.specs import parse_settings

if TYPE_CHECKING:
    from camtwin.lab.focus_curve import FocusStudy
    from isp.control import FirmwareSettings, Window


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(focus)


def focus(
    context: Context,
    scene: rig_options.SceneArgument = None,
    stack: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Pictures or RAW files of a focus sweep, in natural order."),
    ] = None,
    measure: Annotated[
        str, Option(metavar="NAME", help="From `camtwin list measures`, or file.py:name.")
    ] = "tenengrad",
    search: Annotated[
        str, Option(metavar="NAME", help="From `camtwin list searches`, or file.py:name.")
    ] = "default",
    start: Annotated[
        float, Option(metavar="N", help="Where the lens starts: a stack's index, else dioptres.")
    ] = 0,
    roi: Annotated[
        list[str] | None,
        Option(
            metavar="X,Y,W,H",
            help="Focus here: pixels, or fractions up to 1. Repeatable.",
            show_default="the middle third each way",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option("--plot", "-o", metavar="FILE", help="Draw curve and path as .png, .svg or .pdf."),
    ] = None,
    camera: rig_options.CameraOption = None,
    depth: rig_options.DepthOption = None,
    illuminant: rig_options.IlluminantOption = None,
    lux: rig_options.LuxOption = None,
    distance: rig_options.DistanceOption = None,
    size: rig_options.SizeOption = None,
    seed: Seed = 0,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="A focus., exposure., camera. or scene. setting."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Search for focus, and show the sharpness curve with the path taken."""
    rig_settings, own_settings = rig.split_settings(settings)
    simulated = (scene, camera, depth, illuminant, lux, distance, size, rig_settings or None)
    if stack is not None and any(option is not None for option in simulated):
        raise BadParameter("a recorded --stack takes no scene, camera or light")
    boxes = [numbers(text, 4, "--roi") or [] for text in roi or ()]

    from camtwin.lab.focus_curve import curve_as_text, save_plot, study_scene, study_stack
    from isp.control import FirmwareSettings, FocalStack

    own = {normal_key(key): value for key, value in parse_settings(own_settings).items()}
    named = {"focus.search": search, "focus.measure": measure}
    for flag in typed(context, "--search", "--measure", "--roi"):
        key = "focus.windows" if flag == "--roi" else f"focus.{flag[2:]}"
        if key in own and own[key] != named.get(key):
            raise BadParameter(f"give {flag} or --set {key}, not both")
    chosen = FirmwareSettings().updated(named | own)
    note_no_effect(sorted(own.keys() & {"focus.mode", "focus.position"}), "one search always runs")
    balancing = [key for key in own if key.startswith("white_balance")]
    note_no_effect(balancing, "focus is measured on RAW values")
    # The whole curve costs a sweep of the lens, which a script that wants the answer can skip.
    sweep = plot is not None or not as_json
    if stack is not None:
        exposing = [key for key in own if key.startswith("exposure")]
        note_no_effect([*typed(context, "--seed"), *exposing], "a --stack is already recorded")
        frames = FocalStack(stack, start)
        check_plot(plot, [item for item in frames.items if isinstance(item, Path)])
        for stray in frames.ignored:
            tell(f"note: {stray}: left out of the stack")
        if boxes:
            chosen = _with_windows(chosen, boxes, frames.frame(int(start)).shape)
        study = study_stack(frames, chosen.focus, sweep=sweep)
        for note, index in frames.notes.items():
            tell(f"note: {frames.items[index]}: {note}")
    else:
        check_plot(plot, rig.input_files(scene, camera, depth, settings))
        device = rig.build_device(
            scene, camera, rig_settings, depth=depth, illuminant=illuminant, lux=lux,
            distance=distance, size=size, seed=seed, focus=start,
        )  # fmt: skip
        reach = device.capabilities.focus
        if reach and not reach.minimum <= start <= reach.maximum:
            raise SettingError(
                f"--start must lie from {reach.minimum:g} to {reach.maximum:g} dioptres "
                f"with this lens, not {start:g}"
            )
        exposure = FirmwareSettings(exposure=chosen.exposure)
        notes = idle_in_firmware(exposure, device.capabilities, still=False)
        for note in (*rig.limit_notes(chosen, device.capabilities), *notes):
            tell(f"note: {note}")
        study = study_scene(device, _with_windows(chosen, boxes, device.camera.shape), sweep=sweep)
    if plot:
        save_plot(study, plot)
    if as_json:
        fields = asdict(study)
        names = {"search": chosen.focus.search, "measure": chosen.focus.measure}
        say_json({**fields.pop("report"), **names, **fields})
    else:
        say("\n".join(curve_as_text(study)))
        say_table(_summary(study))


def _with_windows(
    settings: "FirmwareSettings", boxes: list[list[float]], shape: tuple[int, int]
) -> "FirmwareSettings":
    windows = [_window(box, *shape) for box in boxes]
    return settings.updated({"focus.windows": windows}) if windows else settings


def _window(box: list[float], rows: int, columns: int) -> "Window":
    from isp.control import Window

    if max(box) <= 1:
        return Window(*box).checked()
    x, y, width, height = box
    if min(x, y, width - 1, height - 1) < 0 or x + width > columns or y + height > rows:
        given = ",".join(f"{value:g}" for value in box)
        raise SettingError(
            f"--roi {given} does not lie inside the frame of {columns}x{rows} pixels"
        )
    return Window(x / columns, y / rows, width / columns, height / rows)


def _summary(study: "FocusStudy") -> list[tuple[str, Any]]:
    def place(dioptres: float) -> str:
        distance = f"{1 / dioptres:.2f} m" if dioptres > 1e-3 else "infinity"
        return f"{dioptres:.3f} dioptres ({distance})"

    report = study.report
    where = f"frame {report.position:g} ({study.file})" if study.file else place(report.position)
    rows = [("focused" if report.focused else "not focused", where)]
    if study.true_position is not None:
        rows.append(("true focus", place(study.true_position)))
        rows.append(("error", f"{study.error:+.2f} depths of focus"))
    rows.append(("frames", str(report.frames)))
    rows.append(("lens travel", f"{report.travel:.3g} {study.unit}, {report.reversals} reversals"))
    if not study.file:
        rows.append(("time", f"{report.seconds * 1000:.0f} ms on the camera's clock"))
    if study.scores:
        scores = {key: value for key, value in asdict(study.scores).items() if value is not None}
        words = (f"{key.replace('_', ' ')} {value:.2f}" for key, value in scores.items())
        rows.append(("curve", ", ".join(words)))
    return rows
