"""`camtwin apply`: downstream operations on a picture or a RAW file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Context, Option, Typer

from camtwin.cli.dump_options import reads_dumps
from camtwin.cli.options import AsJson, Config, Preset, Settings, note_no_effect, typed
from camtwin.cli.output_options import BitDepth, Depth
from camtwin.cli.terminal import say, say_json, tell

if TYPE_CHECKING:
    import numpy as np

    from isp.io import DumpLayout


@reads_dumps
def apply(
    context: Context,
    source: Annotated[Path, Argument(metavar="INPUT", help="A picture, a RAW file or an array.")],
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
            "and regions. Repeatable.",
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
    is_raw = dump is not None or io.is_raw(source)
    # A picture needs no pipeline, and loading one takes time.
    wanted = is_raw or preset or config or settings
    pipeline = choose_pipeline(preset, config, settings) if wanted else None
    operations = [*(pipeline.operations if pipeline else ()), *map(parse_spec, specs or ())]
    if not operations:
        raise BadParameter("name an operation, as canny:sigma=2; see `camtwin list operations`")
    named = vision.check_operations(operations)
    check_outputs(outputs, [source, config, *named, *(pipeline.files if pipeline else ())])
    for output in outputs:
        vision.Outcome.check_suffix(output)

    dtype = "float32" if bit_depth == Depth.float else f"uint{bit_depth}"
    if pipeline and is_raw:
        image = load_image(source, pipeline.with_operations(()), dtype=dtype, dump=dump)
    else:
        image = vision.read_array(source)
        if typed(context, "--bit-depth"):
            image = _at_depth(image, dtype)
        if preset or config or settings:
            tell(f"note: {source} is already a picture, so the ISP's stages do not run on it")
    outcome = vision.run_operations(image, operations)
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
