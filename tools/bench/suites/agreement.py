"""The `neutral` preset against LibRaw, as mean ΔE2000 on 48×48 block means."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rawpy
from skimage.color import deltaE_ciede2000, rgb2lab

import isp
from bench.data import DATA
from bench.peers import COLORIMETRIC
from bench.timing import Figure

_BLOCK = 48


def with_white_balance(folder: Path) -> list[Path]:
    """List the RAW files that state a white balance."""
    return [path for path in sorted(folder.iterdir()) if isp.read_raw(path).white_balance]


def block_delta_e(file: bytes) -> float:
    """Develop a RAW file's bytes both ways, and compare the pictures."""
    ours = isp.Pipeline.preset("neutral").process(isp.read_raw(io.BytesIO(file))).image
    with rawpy.imread(io.BytesIO(file)) as raw:
        theirs = raw.postprocess(**COLORIMETRIC)
    if ours.shape != theirs.shape:
        raise AssertionError(f"our picture is {ours.shape} and LibRaw's {theirs.shape}")
    down, across = (length // _BLOCK for length in ours.shape[:2])
    blocks = (
        image[: down * _BLOCK, : across * _BLOCK].reshape(down, _BLOCK, across, _BLOCK, 3)
        for image in (ours, theirs)
    )
    return float(np.mean(deltaE_ciede2000(*(rgb2lab(part.mean((1, 3)) / 255) for part in blocks))))


def run() -> Iterator[Figure]:
    """Compare every real file that has a white balance."""
    for path in with_white_balance(DATA / "raw"):
        yield Figure(path.name, block_delta_e(path.read_bytes()), "ΔE2000", at_most=1)
