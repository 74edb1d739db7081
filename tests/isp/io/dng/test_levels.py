"""Levels and curves as the DNG specification defines them, whoever made the file."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from isp.io import read_raw

CUBIC = (0, 1 / 128, 0, 127 / 128)


def read(content):
    return read_raw(io.BytesIO(content))


def curves(*items):
    data = struct.pack(">I", len(items))
    for code, area, body in items:
        data += struct.pack(">12I", code, 0x01030000, 0, 32 + len(body), *area) + body
    return {51009: ("B", len(data), data)}


def polynomial(area, terms):
    return 8, area, struct.pack(f">I{len(terms)}d", len(terms) - 1, *terms)


@pytest.mark.parametrize("compression", [None, "jpeg", "zlib"])
@pytest.mark.parametrize("blacks", [(0, 0, 0), (51, 51, 51), (20, 51, 33)])
def test_black_comes_off_before_the_polynomial(files, compression, blacks):
    counts = files.counts("rgb", black=0, white=600).astype(np.uint8)
    tags = {50714: ("H", 3, blacks), 50717: ("I", 3, [255] * 3)}
    tags |= curves(*(polynomial((0, 0, 96, 144, plane, 1, 1, 1), CUBIC) for plane in range(3)))
    file = io.BytesIO(files.dng(counts, "", tags, compression=compression, tile=(96, 144)))
    if compression == "jpeg":
        with tifffile.TiffFile(file) as tiff:
            page = tiff.pages.first
            page.tags[259].overwrite(34892)
            counts = imagecodecs.jpeg8_decode(file.getvalue()[page.dataoffsets[0] :])
    signal = (counts - np.array(blacks)) / (255 - np.array(blacks))
    frame = read(file.getvalue())
    assert frame.notes == ()
    assert frame.normalized() == pytest.approx(np.polyval(CUBIC[::-1], signal), abs=3e-5)


def test_a_curve_for_one_color_of_a_mosaic_keeps_noise_below_black(files):
    counts, tile = files.counts(black=0), np.array([[600, 620], [640, 660]])
    tags = {50713: ("H", 2, (2, 2)), 50714: ("H", 4, tile.ravel().tolist())}
    table = np.rint(np.linspace(0, 1, 65536) ** 2 * 65535).astype(">u2")
    tags |= curves((7, (0, 0, 96, 144, 0, 1, 2, 2), struct.pack(">I", 65536) + table.tobytes()))
    signal = (counts - np.tile(tile, (48, 72))) / (4095 - 660)
    signal[::2, ::2] *= np.abs(signal[::2, ::2])
    assert signal[::2, ::2].min() < -0.01
    assert read(files.dng(counts, tags=tags)).normalized() == pytest.approx(signal, abs=3e-5)


@given(
    top=st.integers(0, 5),
    left=st.integers(0, 5),
    period=st.sampled_from([(2, 2), (1, 2), (4, 4), (3, 1)]),
    make=st.sampled_from(["Acme", "Canon"]),
    options=st.sampled_from([{}, {"bitspersample": 12}, {"compression": "zlib"}]),
)
def test_the_black_pattern_starts_at_the_active_area(files, top, left, period, make, options):
    tile = 200 + 7 * np.arange(np.prod(period)).reshape(period)
    signal = files.counts(shape=(24, 36), black=0)
    stored = np.pad(signal + np.tile(tile, (24, 36))[:24, :36], [(top, 1), (left, 2)])
    tags = {
        271: ("s", 0, make),
        50713: ("H", 2, period),
        50714: ("H", tile.size, tile.ravel().tolist()),
        50829: ("I", 4, (top, left, top + 24, left + 36)),
    }
    frame = read(files.dng(stored.astype(np.uint16), tags=tags, **options))
    assert frame.cfa.name == "rggb"
    assert np.array_equal(frame.counts - np.tile(frame.black_tile[0], (12, 18))[:24, :36], signal)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("whites", [(16383, 16383, 16383), (12000, 16000, 14000)])
@pytest.mark.parametrize("blacks", [(0, 0, 0), (200, 600, 1000)])
def test_every_plane_has_its_own_range(files, dtype, whites, blacks):
    signal = files.counts("rgb", black=0) / 4095
    counts = np.rint(blacks + signal * np.subtract(whites, blacks)).astype(dtype)
    frame = read(files.dng(counts, "", {50714: ("H", 3, blacks), 50717: ("I", 3, whites)}))
    assert frame.normalized() == pytest.approx(signal, abs=7e-5)
    assert frame.white_balance == pytest.approx((2, 1, 1.6))


def test_black_by_both_place_and_plane(files):
    tile = np.arange(12).reshape(2, 2, 3) * 30
    signal = files.counts("rgb", black=0)
    counts = (signal + np.tile(tile, (48, 72, 1))).astype(np.uint16)
    tags = {50713: ("H", 2, (2, 2)), 50714: ("H", 12, tile.ravel().tolist())}
    expected = signal / (4095 - tile.max(axis=(0, 1)))
    assert read(files.dng(counts, "", tags)).normalized() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("cfa", ["rg/gb", ""])
def test_black_levels_of_rows_and_columns_leave_no_stripes(files, cfa):
    rng, signal = np.random.default_rng(0), files.counts(cfa or "rgb", black=0)
    down, across = rng.integers(-9, 9, 96), rng.integers(-9, 9, 144)
    counts = (signal.T + 64 + down + across[:, None]).T.astype(np.uint16)
    stored = np.pad(counts, [(3, 0), (1, 0), (0, 0)][: counts.ndim])
    tags = {50715: files.fractions(across), 50716: files.fractions(down)}
    frame = read(files.dng(stored, cfa, tags | {50829: ("I", 4, (3, 1, 99, 145))}))
    assert frame.normalized() == pytest.approx(signal / (4095 - 64 - down.max() - across.max()))


@pytest.mark.parametrize("make", ["Acme", "Leica"])
@pytest.mark.parametrize("options", [{}, {"bitspersample": 12}])
def test_a_linear_response_limit_neither_clips_nor_scales(files, make, options):
    tags = {271: ("s", 0, make), 50734: files.fractions([0.8], "2I")}
    frame = read(files.dng(files.counts(), tags=tags, **options))
    assert (frame.clip_level, frame.white_level) == (None, 4095)
    assert np.array_equal(frame.counts, files.counts())


def test_adobes_nearly_black_lossy_file(data):
    frame = read_raw(data / "raw_more/adobe_lossy_black51.dng")
    # The file's three polynomials, in floats, give 0.90; LibRaw gives -35.
    assert frame.normalized().mean() * 65535 == pytest.approx(0.9, abs=0.03)
    assert [(note.kind, note.subject) for note in frame.notes] == [("dropped", "profile")]
