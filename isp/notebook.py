"""What Jupyter shows of an object: a small picture beside a table. Import this late."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from PIL import Image

PREVIEW_SIDE = 512
# A preview that PNG cannot hold in this many bytes is a photograph, and goes as JPEG.
_LARGEST_PNG = 40_000
_LONGEST_TEXT = 400
_MOST_LINES = 60

# No colour is set but a translucent grey, so the text follows the notebook's theme.
_CELL = "text-align:left;vertical-align:top;padding:2px 12px 2px 0;overflow-wrap:break-word"
_LINE = "background:none;border-top:1px solid #8884"


def html(
    title: str,
    picture: np.ndarray | bytes | None = None,
    rows: Iterable[Sequence[object]] = (),
    notes: Iterable[str] = (),
) -> str:
    """Return a display that needs no script, style sheet or file. All text is escaped.

    Parameters
    ----------
    picture
        A grey or RGB array in sRGB, which is reduced; or a PNG file's bytes, shown as they are.
    rows
        A label and one or more values each. A row whose values are all None or "" is left out.
    """
    filled = [row for row in rows if any(map(_text, row[1:]))]
    lines = [_row(row) for row in filled[:_MOST_LINES]]
    if len(filled) > _MOST_LINES:
        lines.append(_row(("…", f"{len(filled) - _MOST_LINES} more")))
    body = ""
    if picture is not None:
        body += f'<img src="{_data_uri(picture)}" alt="{_text(title)}" style="max-width:100%">'
    if lines:
        style = "border-collapse:collapse;table-layout:auto;margin:0;color:inherit;font-size:13px"
        body += f'<table style="{style}">{"".join(lines)}</table>'
    remarks = list(notes)
    if len(remarks) > _MOST_LINES:
        remarks[_MOST_LINES:] = [f"{len(remarks) - _MOST_LINES} more"]
    # The classes keep MathJax from reading a name with two dollar signs as a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f'<div style="font-weight:600;margin-bottom:6px">{_text(title)}</div>'
        f'<div style="display:flex;flex-wrap:wrap;gap:8px 16px;align-items:flex-start">{body}</div>'
        + "".join(f'<div style="margin-top:4px">Note: {_text(note)}</div>' for note in remarks)
        + "</div>"
    )


def png(picture: np.ndarray) -> bytes:
    """Return a grey or RGB array as a reduced PNG file."""
    return _encoded(preview(picture), "PNG")


def preview(picture: np.ndarray, shape: tuple[float, float] | None = None) -> Image.Image:
    """Return a picture in 8 bits at `shape` or its own, but no larger than `PREVIEW_SIDE`.

    An unsigned type's range is black to white, and so is 0..1 of any other.
    """
    white = np.iinfo(picture.dtype).max if picture.dtype.kind == "u" else 1
    values = np.nan_to_num(reduced(picture) / white)
    small = np.rint(255 * values.clip(0, 1)).astype(np.uint8)
    rows, columns = shape or picture.shape[:2]
    scale = min(1, PREVIEW_SIDE / max(rows, columns))
    size = max(1, round(columns * scale)), max(1, round(rows * scale))
    image = Image.fromarray(small[..., 0] if small.shape[2:] == (1,) else small)
    return image.resize(size, Image.Resampling.LANCZOS)


def reduced(array: np.ndarray, period: tuple[int, int] = (1, 1)) -> np.ndarray:
    """Return float32 means of blocks, leaving at least about `PREVIEW_SIDE` of the longer side.

    A block spans whole periods of a mosaic, which would otherwise beat against the blocks.
    """
    factor = max(array.shape[:2]) // PREVIEW_SIDE
    if max(array.shape[:2]) > PREVIEW_SIDE:
        whole = math.lcm(*period)
        factor = max(1, factor // whole) * whole
    for _ in range(2):
        step = max(1, min(factor, len(array)))
        count = len(array) // step
        blocks = array[: count * step].reshape(count, step, *array.shape[1:])
        with np.errstate(invalid="ignore", over="ignore"):
            array = blocks.mean(axis=1, dtype=np.float32).swapaxes(0, 1)
    return array


def quantity(value: float | None, unit: str = "", form: str = ".4g") -> str | None:
    """Write a number with its unit. NaN is "unknown", and None stays, so that its row goes."""
    if value is None:
        return None
    if math.isnan(value):
        return "unknown"
    if form.endswith("g") and 1e4 <= abs(value) < 1e10:
        form = ",.0f"
    return f"{value:{form}} {unit}".rstrip().replace("inf", "∞")


def numbers(values: Iterable[float]) -> str:
    """Write a few numbers in a row."""
    return ", ".join(str(quantity(value)) for value in values)


def size(shape: Sequence[int]) -> str:
    """Write an array's shape as width and height."""
    return f"{shape[1]} × {shape[0]} pixels"


def _row(row: Sequence[object]) -> str:
    label = f'<th style="{_CELL};font-weight:normal;opacity:.75">{_text(row[0])}</th>'
    cells = "".join(f'<td style="{_CELL};max-width:44em">{_text(cell)}</td>' for cell in row[1:])
    return f'<tr style="{_LINE}">{label}{cells}</tr>'


def _text(value: object) -> str:
    text = "" if value is None else str(value)
    text = text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
    # A file's name may hold bytes that are no UTF-8, with which a notebook could not be saved.
    return escape(text.encode(errors="replace").decode())


def _data_uri(picture: np.ndarray | bytes) -> str:
    kind = "PNG"
    if not isinstance(picture, bytes):
        image = preview(picture)
        picture = _encoded(image, kind)
        if len(picture) > _LARGEST_PNG:
            kind = "JPEG"
            picture = _encoded(image, kind, quality=88, subsampling=0)
    return f"data:image/{kind.lower()};base64,{base64.b64encode(picture).decode()}"


def _encoded(image: Image.Image, kind: str, **options: int) -> bytes:
    image.save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()
