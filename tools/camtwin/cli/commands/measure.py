"""`camtwin measure`: sharpness, colour, noise, EMVA 1288 and likeness to a reference."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Context, Option, Typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.measure_inputs import read_inputs
from camtwin.cli.measure_options import ChartEdition, Corners, Edition, numbers
from camtwin.cli.options import AsJson, Config, Preset, Seed, Settings, note_no_effect, typed
from camtwin.cli.terminal import say_json, say_table, tell
from camtwin.plots import check_plot
from isp.errors import InputError

if TYPE_CHECKING:
    from isp.metadata import Box


class Encoding(StrEnum):
    linear = "linear"
    srgb = "srgb"


def _encoding(default: str) -> Any:
    return Option(case_sensitive=False, help=f"How a picture's values encode light; {default}.")


Image = Annotated[Path, Argument(metavar="IMAGE", help="A picture or a RAW file.")]
Roi = Annotated[
    str | None, Option(metavar="X,Y,W,H", help="Look only here: pixels, or fractions up to 1.")
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also draw a .png, .svg or .pdf.")]


def register(app: Typer) -> None:
    """Add the command and its kinds."""
    from camtwin.cli.measure_series import flicker, snr

    group = Typer(no_args_is_help=True, help="Measure the quality of real or simulated pictures.")
    for command in (mtf, color, noise, snr, flicker, emva, compare):
        group.command()(command)
    app.add_typer(group, name="measure")


@reads_dumps
def mtf(
    context: Context,
    image: Image,
    encoding: Annotated[Encoding | None, _encoding("srgb for JPEG, else linear")] = None,
    roi: Roi = None,
    plot: Plot = None,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """Sharpness at a slanted edge (ISO 12233). RAW is measured undeveloped, unless by a preset."""
    from camtwin.lab import measure

    check_plot(plot, [image, config])
    [(source, known)] = read_inputs(context, [image], dump, preset, config, settings)
    is_jpeg = image.suffix.lower() in (".jpg", ".jpeg", ".jpe", ".jfif")
    used: Any = known or str(encoding or ("srgb" if is_jpeg else "linear"))
    with _naming(image):
        result = measure.mtf(source, encoding=used, roi=_box(roi, source))
    top, left, rows, columns = result.roi
    table = [
        ("MTF50", f"{result.mtf50:.4f} cycles/pixel"),
        ("MTF10", f"{result.mtf10:.4f} cycles/pixel"),
        ("at Nyquist", f"{result.at_nyquist:.3f}"),
        ("peak", f"{result.peak:.3f}"),
        ("10-90 % rise", f"{result.rise_pixels:.2f} pixels"),
        ("edge", f"{result.degrees:.1f}° from {result.direction}"),
        ("roi", f"{left},{top},{columns},{rows}"),
        ("encoding", used),
    ]
    value = vars(result) | {"roi": [left, top, columns, rows], "encoding": used}
    _report(result, value, table, result.notes, plot, as_json)


@reads_dumps
def color(
    context: Context,
    image: Image,
    corners: Corners = None,
    edition: ChartEdition = Edition.classic,
    encoding: Annotated[Encoding, _encoding("RAW is developed")] = Encoding.srgb,
    match_exposure: Annotated[bool, Option(help="Do not count exposure as an error.")] = True,
    plot: Plot = None,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """ΔE2000 and white-balance error on a ColorChecker. RAW is developed, by default as neutral."""
    from camtwin.lab import measure

    check_plot(plot, [image, config])
    [(source, known)] = read_inputs(context, [image], dump, preset, config, settings, develop=True)
    used: Any = {"encoding": known or str(encoding), "edition": str(edition)}
    with _naming(image):
        points = numbers(corners, 8, "--corners")
        result = measure.color_error(source, corners=points, match_exposure=match_exposure, **used)
    worst = measure.PATCH_NAMES[result.delta_e.argmax()]
    balance = f"{result.white_balance_degrees:.2f}°, ΔE2000 {result.white_balance_delta_e:.2f}"
    table = [
        ("mean ΔE2000", f"{result.mean_delta_e:.2f}"),
        ("worst ΔE2000", f"{result.max_delta_e:.2f} ({worst})"),
        ("white-balance error", balance),
        ("saturation", f"{result.saturation:.0%}"),
        ("exposure", f"{result.exposure_stops:+.2f} stops"),
        ("corners", ",".join(f"{value:.0f}" for value in result.chart.corners.flat)),
    ]
    value = {key: item for key, item in vars(result).items() if key != "chart"}
    notes = result.chart.notes
    value |= {"patches": measure.PATCH_NAMES, "corners": result.chart.corners, "notes": notes}
    _report(result, value, table, notes, plot, as_json)


@reads_dumps
def noise(
    context: Context,
    image: Image,
    second: Annotated[
        Path | None, Argument(help="Another shot of the same scene, for temporal noise alone.")
    ] = None,
    roi: Roi = None,
    corners: Corners = None,
    encoding: Annotated[Encoding, _encoding("RAW is linear")] = Encoding.srgb,
    plot: Plot = None,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """SNR and dynamic range on a ColorChecker, grey steps or any even areas."""
    from camtwin.lab import measure

    check_plot(plot, [image, second, config])
    paths = [path for path in (image, second) if path]
    shots, known = zip(*read_inputs(context, paths, dump, preset, config, settings), strict=True)
    used: Any = known[0] or str(encoding)
    box, points = _box(roi, shots[0]), numbers(corners, 8, "--corners")
    with _naming(image):
        result = measure.noise(*shots, encoding=used, roi=box, corners=points)
    stops = result.dynamic_range_db / (20 * math.log10(2))
    table = [
        ("SNR", f"{result.snr_db:.1f} dB at {result.snr_signal:.1%} of white"),
        ("dynamic range", f"{result.dynamic_range_db:.1f} dB, {stops:.1f} stops"),
        ("variance", f"{result.shot:.3g} × signal + {result.read:.3g}"),
        ("measured on", f"{result.channel}, {result.method}, {len(result.signal)} levels"),
    ]
    _report(result, vars(result), table, result.notes, plot, as_json)


_EMVA_ROWS = {
    "gain_dn_per_e": ("gain", "{:.4g} DN/e-"),
    "quantum_efficiency": ("quantum efficiency", "{:.1%}"),
    "dynamic_range_db": ("dynamic range", "{:.1f} dB"),
    "read_noise_e": ("read noise", "{:.2f} e-"),
    "saturation_e": ("saturation capacity", "{:,.0f} e-"),
    "threshold_photons": ("sensitivity threshold", "{:.1f} photons"),
    "snr_max_db": ("highest SNR", "{:.1f} dB"),
    "black_level_dn": ("black level", "{:.1f} DN"),
    "dark_current_e_per_s": ("dark current", "{:.3g} e-/s"),
    "dsnu_e": ("DSNU", "{:.2f} e-"),
    "prnu": ("PRNU", "{:.2%}"),
    "linearity_error_min": ("linearity error from", "{:+.2%}"),
    "linearity_error_max": ("linearity error to", "{:+.2%}"),
}


def emva(
    context: Context,
    descriptor: Annotated[Path | None, Argument(help="An EMVA 1288 descriptor file.")] = None,
    camera: Annotated[
        str | None, Option(metavar="NAME|FILE", help="Measure a simulated camera instead.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep the simulated images and descriptor.")
    ] = None,
    cfa: Annotated[str | None, Option(metavar="NAME", help="The images' mosaic, as rggb.")] = None,
    color: Annotated[
        str | None, Option(metavar="LETTER", help="The colour to analyse; G by default.")
    ] = None,
    seed: Seed = 0,
    settings: Settings = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Gain, quantum efficiency, noise and dynamic range by EMVA 1288."""
    if (descriptor is None) == (camera is None):
        raise BadParameter("give either a descriptor file or --camera")
    if camera is None and (save or settings):
        raise BadParameter("--save and --set go with --camera")
    from camtwin.lab import measure

    if descriptor is not None:
        from camtwin.lab.measure._descriptor import read_descriptor

        note_no_effect(typed(context, "--seed"), "the images are already recorded")
        check_plot(plot, read_descriptor(descriptor).files if plot else ())
        result = measure.emva(descriptor, cfa=cfa, color=color)
    else:
        from camtwin.rig import build_camera, settings_for, split_settings
        from sensor_sim.emva import DESCRIPTOR

        check_plot(plot, [camera])
        if settings_for("scene", settings):
            raise BadParameter("an EMVA set is shot without a scene", param_hint="--set")
        prefixed, bare = split_settings(settings)
        model = build_camera(camera, [*prefixed, *(f"camera.{item}" for item in bare)])
        result = measure.emva(model, cfa=cfa, color=color, seed=seed, save=save)
        if save:
            tell(f"Wrote {save / DESCRIPTOR}")
    configured, apart = result.configured, ("curve", "notes", "configured")
    measured = {key: item for key, item in vars(result).items() if key not in apart}
    value = {"measured": measured, "photon_transfer": vars(result.curve), "notes": result.notes}
    table = [("", "measured", "configured")] * bool(configured)
    for key, (label, form) in _EMVA_ROWS.items():
        beside = form.format(configured[key]) if key in configured else ""
        table.append((label, form.format(measured[key]), beside))
    value |= {"configured": configured} if configured else {}
    _report(result, value, table, result.notes, plot, as_json)


@reads_dumps
def compare(
    context: Context,
    image: Image,
    reference: Annotated[Path, Argument(help="The picture that it should equal.")],
    border: Annotated[int, Option(min=0, help="Pixels to leave out on every side.")] = 0,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    as_json: AsJson = False,
    dump: Any = None,
) -> None:
    """PSNR, SSIM, correlation, ΔE2000, zipper and false colour against a reference."""
    from camtwin.lab import measure

    read = read_inputs(
        context, [image], dump, preset, config, settings, develop=True, reference=reference
    )
    pictures = [picture for picture, _ in read]
    with _naming(f"{image} and {reference}"):
        result = measure.compare(*pictures, border=border)
    forms = {"zipper": "{:.2%}", "false_color": "{:.2%}", "ssim": "{:.4f}", "correlation": "{:.5f}"}
    table = [
        (key, forms.get(key, "{:.2f} dB" if "psnr" in key else "{:.2f}").format(value))
        for key, value in result.items()
    ]
    _report(result, result, table, (), None, as_json)


def _box(roi: str | None, source: Any, flag: str = "--roi") -> "Box | None":
    from isp.control import Window
    from isp.metadata import Box

    values = numbers(roi, 4, flag)
    if values is None:
        return None
    if max(values) <= 1:
        is_turned = getattr(source, "orientation", 1) > 4
        return Window(*values).checked().box(source.shape[::-1] if is_turned else source.shape)
    x, y, width, height = map(round, values)
    return Box(y, x, height, width)


@contextmanager
def _naming(source: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _report(
    result: Any,
    value: dict[str, Any],
    table: Sequence[Sequence[str]],
    notes: Iterable[str],
    plot: Path | None,
    as_json: bool,
) -> None:
    if plot is not None:
        from camtwin.lab.measure import save_plot

        save_plot(result, plot)
    for note in notes:
        tell(f"note: {note}")
    if as_json:
        say_json(value)
    else:
        say_table([["unknown" if re.search(r"\bnan\b", x) else x for x in row] for row in table])
