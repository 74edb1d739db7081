"""`camtwin apply`: downstream operations on a picture, a RAW file, a video or a folder."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Context, Exit, Option, Typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.options import AsJson, Config, Preset, Settings, note_no_effect, typed
from camtwin.cli.output_options import BitDepth, Depth
from camtwin.cli.terminal import say, say_json, tell

if TYPE_CHECKING:
    import numpy as np

    from isp.io import DumpLayout

_LINEAR_SUFFIXES = (".exr", ".hdr")


@reads_dumps
def apply(
    context: Context,
    source: Annotated[
        Path,
        Argument(metavar="INPUT", help="A picture, a RAW file, an array, a video or a folder."),
    ],
    specs: Annotated[
        list[str] | None,
        Argument(
            metavar="OP[:key=value,...]...",
            help="Operations in order, as median:size=3 canny:sigma=2. "
            "`camtwin list operations` shows them all.",
        ),
    ] = None,
    outputs: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="PNG or JPEG to look at, NPY or TIFF for exact values, JSON for lines, circles "
            "and regions. For many frames: an MP4, a folder, or folder/{}.npy. Repeatable.",
        ),
    ] = None,
    preset: Preset = None,
    config: Config = None,
    settings: Settings = None,
    bit_depth: BitDepth = Depth.eight,
    as_json: AsJson = False,
    dump: "DumpLayout | None" = None,
) -> None:
    """Enhance, restore or segment a picture or a RAW file, or find its edges, lines and regions."""
    from camtwin.cli.inputs import choose_pipeline, load_image
    from isp import io, vision
    from isp.files import check_outputs
    from isp.settings.specs import parse_spec

    outputs = outputs or []
    if not outputs and not as_json:
        raise BadParameter("say where the result goes, as -o result.png, or give --json")
    is_many = io.PictureSequence.is_one(source)
    if dump is not None and is_many and not source.is_dir():
        raise BadParameter(f"{source} is a video, and takes no options of a sensor dump")
    is_raw = dump is not None or io.is_raw(source) or source.is_dir()
    # A picture needs no pipeline, and loading one takes time.
    wanted = is_raw or preset or config or settings
    pipeline = choose_pipeline(preset, config, settings) if wanted else None
    operations = [*(pipeline.operations if pipeline else ()), *map(parse_spec, specs or ())]
    if not operations:
        raise BadParameter("name an operation, as canny:sigma=2; see `camtwin list operations`")
    named = vision.check_operations(operations)
    inputs = [source, config, *named, *(pipeline.files if pipeline else ())]
    dtype = "float32" if bit_depth == Depth.float else f"uint{bit_depth}"
    is_told = not (preset or config or settings)

    def run(frame: "Path | np.ndarray") -> vision.Outcome:
        nonlocal is_told
        if pipeline and isinstance(frame, Path) and (dump is not None or io.is_raw(frame)):
            image = load_image(frame, pipeline.with_operations(()), dtype=dtype, dump=dump)
            return vision.run_operations(image, operations)
        image = vision.read_array(frame) if isinstance(frame, Path) else frame
        if typed(context, "--bit-depth"):
            image = _at_depth(image, dtype)
        if not is_told:
            name, is_told = frame if isinstance(frame, Path) else source, True
            tell(f"note: {name} is already a picture, so the ISP's stages do not run on it")
        outcome = vision.run_operations(image, operations)
        is_light = isinstance(frame, Path) and frame.suffix.lower() in _LINEAR_SUFFIXES
        return replace(outcome, scale="light") if is_light and outcome.scale == "unit" else outcome

    if is_many:
        from camtwin.cli.apply_frames import apply_to_frames

        report = apply_to_frames(source, run, outputs, inputs, with_features=as_json)
        if as_json:
            say_json(report)
        else:
            say(f"{len(report['frames'])} frames: {', '.join(map(str, report['outputs']))}")
        raise Exit(1 if report["problems"] else 0)
    check_outputs(outputs, inputs)
    for output in outputs:
        vision.Outcome.check_suffix(output)
    outcome = run(source)
    # JSON is the one output that a result may turn out not to have, so it goes first.
    for output in sorted(outputs, key=lambda path: path.suffix.lower() != ".json"):
        outcome.save(output)

    data = outcome.data
    if as_json:
        facts = {"outputs": outputs, "shape": data.shape, "dtype": data.dtype.name}
        say_json(facts | (outcome.features or {}))
        return
    # Labels' regions are measured on demand, and a count alone is not worth that time.
    features = None if data.dtype.kind == "i" else outcome.features
    found = "".join(f", {key}: {len(items):,}" for key, items in (features or {}).items())
    for output in outputs:
        say(f"{output}: {data.shape[1]}x{data.shape[0]}{found}")


def _at_depth(image: "np.ndarray", dtype: str) -> "np.ndarray":
    """Convert a picture. A mask, labels or a response outside 0..1 would lose their meaning."""
    import numpy as np

    from isp.color import unit_float

    if image.dtype == dtype:
        return image
    if image.dtype.kind in "bi" or (
        image.dtype.kind == "f" and not 0 <= image.min() <= image.max() <= 1
    ):
        note_no_effect(["--bit-depth"], "the input holds a mask, labels or values outside 0..1")
        return image
    values = unit_float(image)
    return values if dtype == "float32" else np.rint(values * np.iinfo(dtype).max).astype(dtype)


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(apply)
