"""The default picture on real cameras' files, with nothing known but what each file states."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rawpy
from PIL import Image
from scipy import ndimage
from skimage.color import rgb2lab

import isp
from bench.data import DATA, real_file
from bench.timing import Figure
from isp.color import LUMA_BT709
from isp.pipeline.noise import estimate_noise

_FOLIAGE, _GRASS = "panasonic_lx7_foliage.rw2", "outdoor1_2592x1536_8bit_grbg.raw"
_BLOCK = 32


def _preview(path: Path) -> np.ndarray | None:
    try:
        with rawpy.imread(str(path)) as raw:
            thumb = raw.extract_thumb()
    except rawpy.LibRawError:
        return None
    if isinstance(thumb.data, bytes):
        return np.asarray(Image.open(io.BytesIO(thumb.data)).convert("RGB"))
    return thumb.data


def _lightness_spread(picture: np.ndarray) -> float:
    small = Image.fromarray(picture).resize((160, 120), Image.Resampling.BOX)
    return float(rgb2lab(np.asarray(small))[..., 0].std())


def _blocks(plane: np.ndarray) -> np.ndarray:
    rows, columns = (length // _BLOCK for length in plane.shape)
    cut = plane[: rows * _BLOCK, : columns * _BLOCK]
    return cut.reshape(rows, _BLOCK, columns, _BLOCK).swapaxes(1, 2).reshape(-1, _BLOCK, _BLOCK)


def detail_kept(frame: isp.RawFrame, pipeline: isp.Pipeline) -> float:
    """Return the fine detail in the busier half of the picture, over that without denoising."""
    plain = pipeline.updated({"denoise.enabled": False, "color_denoise.enabled": False})
    lumas = (each.process(frame).image @ np.float32(LUMA_BT709) for each in (pipeline, plain))
    kept, whole = (
        (_blocks(luma - ndimage.gaussian_filter(luma, 1.5)) ** 2).mean(axis=(1, 2))
        for luma in lumas
    )
    busy = whole > np.median(whole)
    return float(np.sqrt(kept[busy].mean() / whole[busy].mean()))


def _over_the_sky(frame: isp.RawFrame) -> float:
    """Return the estimated σ over that of the sky: the smoothest of one green's bright blocks."""
    row, column = divmod(frame.cfa.name.index("g"), 2)
    blocks = _blocks(frame.normalized()[row::2, column::2])
    levels = blocks.mean(axis=(1, 2))
    variances = np.diff(blocks, axis=2).var(axis=(1, 2)) / 2
    # A twentieth of this picture is sky, and branches cross most of that.
    is_bright = levels > np.quantile(levels, 0.95)
    ratios = variances / levels
    sky = is_bright & (ratios <= np.quantile(ratios[is_bright], 0.2))
    noise = estimate_noise(frame)
    return float(
        np.sqrt((noise.shot[1] * levels[sky] + noise.read[1]).mean() / variances[sky].mean())
    )


def run() -> Iterator[Figure]:
    """Measure texture, the noise estimate and tone."""
    foliage, grass = isp.read_raw(real_file(_FOLIAGE)), isp.read_raw(real_file(_GRASS))
    noisy = isp.read_raw(real_file("canon_g1_cmyg.crw"))
    for preset in ("photo", "best"):
        for name, frame, least in (
            ("LX7 foliage", foliage, 0.93),
            ("grass", grass, 0.93),
            ("the noisy G1", noisy, None),
        ):
            kept = detail_kept(frame, isp.Pipeline.preset(preset))
            yield Figure(f"{preset}: fine detail kept, {name}", kept, "", at_least=least)
    yield Figure("estimated σ over that of the LX7's sky", _over_the_sky(foliage), "", 0.85, 1.15)
    spreads, clipped = [], []
    for path in sorted([*DATA.glob("raw/*"), *DATA.glob("raw_more/*")]):
        preview = _preview(path) if isp.io.is_raw(path) else None
        # Some programs write a blank one.
        if preview is not None and _lightness_spread(preview):
            picture = isp.Pipeline.preset("photo").process(path).image
            spreads.append(_lightness_spread(picture) / _lightness_spread(preview))
            clipped.append([100 * (each.max(axis=2) >= 254).mean() for each in (picture, preview)])
    label = f"spread of L* over the preview's, {len(spreads)} files"
    yield Figure(f"{label}: median", float(np.median(spreads)), "", 0.95, 1.05)
    yield Figure(f"{label}: least", min(spreads), "")
    yield Figure(f"{label}: most", max(spreads), "")
    for name, share in zip(("photo", "the previews"), np.mean(clipped, axis=0), strict=True):
        yield Figure(f"pixels with a clipped colour, {name}", share, "%")
