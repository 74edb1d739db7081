"""Sensor dumps and mosaics."""

import io
import json

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage import data as photographs

from isp import Cfa, InputError, SettingError
from isp.color import srgb_decode
from isp.io import DumpLayout, is_raw, read_raw
from isp.io.dumps.layout import layout_of


def read(content, name="x.raw", **layout):
    content = content.tobytes() if isinstance(content, np.ndarray) else content
    return read_raw(io.BytesIO(content), name=name, dump=DumpLayout(**layout) if layout else None)


@pytest.mark.parametrize(
    ("bits", "packed", "pixels"),
    [
        (10, "ff 00 80 12 e4", [0x3FC, 0x001, 0x202, 0x04B]),
        (12, "ab 12 3c ff 00 1e", [0xABC, 0x123, 0xFFE, 0x001]),
        (14, "ff 00 80 12 81 30 fc", [0x3FC1, 0x0002, 0x2003, 0x04BF]),
    ],
)
def test_mipi_against_bytes_worked_out_from_the_standard(bits, packed, pixels):
    frame = read(bytes.fromhex(packed) * 2, columns=4, rows=2, bits=bits, packing="mipi")
    assert frame.counts.tolist() == [pixels] * 2 and frame.white_level == 2**bits - 1


def packed_slowly(row, bits):
    group, spare = (2 if bits == 12 else 4), bits - 8
    row, data = [*row, *[0] * (-len(row) % group)], b""
    for start in range(0, len(row), group):
        pixels = row[start : start + group]
        rest = sum(pixel % 2**spare << spare * place for place, pixel in enumerate(pixels))
        data += bytes(pixel >> spare for pixel in pixels) + rest.to_bytes(
            spare * group // 8, "little"
        )
    return data


@given(
    bits=st.sampled_from([10, 12, 14]),
    shape=st.tuples(st.integers(1, 6), st.integers(1, 21)),
    padding=st.integers(0, 13),
    is_last_padded=st.booleans(),
)
def test_mipi_of_any_width_and_stride(bits, shape, padding, is_last_padded):
    counts = np.random.default_rng(0).integers(0, 2**bits, shape)
    lines = [packed_slowly(row, bits) for row in counts.tolist()]
    content = (b"\xff" * padding).join(lines + [b""] * is_last_padded)
    size = {"rows": shape[0], "columns": shape[1], "stride": len(lines[0]) + padding}
    assert np.array_equal(read(content, bits=bits, packing="mipi", **size).counts, counts)


@pytest.mark.parametrize("bits", range(8, 17))
@pytest.mark.parametrize(("order", "dtype"), [("little", "<u2"), ("big", ">u2")])
@pytest.mark.parametrize("alignment", ["right", "left"])
def test_words_of_any_depth_order_and_alignment(files, bits, order, dtype, alignment):
    counts = files.counts(shape=(9, 13), black=0, white=2**bits - 1)
    words = (counts << (16 - bits if alignment == "left" else 0)).astype(dtype)
    padded = np.pad(words.view(np.uint8), [(0, 0), (0, 5)], constant_values=255)
    layout = {"bits": bits, "byte_order": order, "alignment": alignment, "stride": 31}
    assert np.array_equal(read(padded, columns=13, rows=9, **layout).counts, counts)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("x_1920x1080_12bit_bggr.raw", {"columns": 1920, "rows": 1080, "bits": 12, "cfa": "bggr"}),
        ("Lab_64X48_10bits_GRBG.RAW", {"columns": 64, "rows": 48, "bits": 10, "cfa": "grbg"}),
        (
            "bin2x2-640x480-SRGGB10P.bin",
            {"columns": 640, "rows": 480, "bits": 10, "cfa": "rggb", "packing": "mipi"},
        ),
        (
            "a_mono12_black64_stride1632.raw",
            {"bits": 12, "cfa": "mono", "black": 64, "stride": 1632},
        ),
        ("a_quad_bggr_big-endian.raw", {"cfa": "bbgg/bbgg/ggrr/ggrr", "byte_order": "big"}),
        ("a_unpacked.raw10", {"bits": 10, "packing": "none"}),
        ("runs_8x8_8bit/monorail_110bit.raw", {}),
    ],
)
def test_layouts_in_names(name, expected):
    assert layout_of(name, None).model_dump(exclude_none=True) == expected


def test_flags_override_the_name_one_by_one(files):
    frame = read(files.counts(), "x_144x96_12bit_bggr.raw", cfa="grbg", black=64, white=4000)
    assert (frame.shape, frame.cfa.name) == ((96, 144), "grbg")
    assert [note for note in frame.notes if note.kind != "doubtful"] == [
        "Taken from the file's name: --size 144x96 --bits 12."
    ]
    assert (frame.black_level, frame.white_level) == (64, 4000)


def test_whatever_is_assumed_is_said(files):
    frame = read(files.counts(black=0), columns=144, rows=96)
    assert (frame.cfa.name, frame.black_level, frame.white_level) == ("rggb", 0, 4095)
    assert all(flag in " ".join(frame.notes) for flag in ("--bits", "--cfa", "--black"))
    swapped = files.counts(white=65535).byteswap()
    assert "--byte-order big" in read(swapped, "x_144x96_16bit_rggb.raw").notes[0]


@pytest.mark.parametrize("start", [b"\xff\xd8\xff\xe0", b"II*\0", b"IIRO", b"P5 1 "])
def test_pixels_that_spell_a_signature_are_still_pixels(start):
    content = start.ljust(32, b"\x80")
    assert read(content, "x_8x4_8bit_rggb.raw").counts.ravel().tolist() == list(content)


def test_raw10_in_a_name_may_be_packed_or_not():
    for content in (bytes(20), bytes(32)):
        assert read(content, "x_8x2_rggb.raw10").white_level == 1023


@pytest.mark.parametrize(
    ("length", "layout", "advice"),
    [
        (1632 * 972, {"bits": 10, "packing": "mipi"}, "--bits 10 --packing mipi --stride 1632"),
        (1620 * 972, {"bits": 10}, "--bits 10 --packing mipi"),
        (1632 * 972, {"bits": 10, "stride": 1632}, "--bits 10 --packing mipi --stride 1632"),
        (2592 * 972, {"bits": 10, "packing": "mipi"}, "--bits 10 --packing none"),
        (2592 * 972, {"bits": 8}, "--bits 10 to 16"),
        (1296 * 972, {"bits": 12}, "--bits 8"),
        (2592 * 972 - 1, {"bits": 12}, "truncated"),
        (2592 * 972 + 512, {"bits": 12}, "header or trailer of 512"),
    ],
)
def test_a_wrong_size_names_what_would_fit(length, layout, advice):
    with pytest.raises(InputError, match=rf"x\.raw: the size is wrong.*{length:,}.*{advice}"):
        read(bytes(length), columns=1296, rows=972, **layout)


@pytest.mark.parametrize(
    ("store", "layout", "advice"),
    [
        (lambda counts: counts.byteswap(), {}, "fit --byte-order big($|;)"),
        (lambda counts: counts << 6, {}, "fit --alignment left"),
        (lambda counts: (counts << 6).byteswap(), {}, "fit --byte-order big --alignment left"),
        (lambda counts: counts * 4 + 1, {}, "fit --bits 12"),
        (lambda counts: counts, {"alignment": "left"}, "fit --alignment right"),
        (lambda counts: counts, {"byte_order": "big"}, "fit --byte-order little"),
    ],
)
def test_wrong_values_name_what_would_fit(files, store, layout, advice):
    counts = files.counts(black=0, white=2000) + np.random.default_rng(0).integers(0, 9, (96, 144))
    with pytest.raises(InputError, match=advice):
        read(store(counts.astype(np.uint16)), columns=144, rows=96, bits=10, **layout)


def test_a_dump_without_a_size_is_not_taken_for_a_camera_of_that_length():
    with pytest.raises(InputError, match="--size 1920x1080 --bits 10 to 16"):
        read(bytes(1920 * 1080 * 2))


@pytest.mark.parametrize("layout", [{"bits": 7}, {"cfa": "rgbg"}, {"packing": "zip"}, {"rows": 0}])
def test_impossible_layouts(layout):
    with pytest.raises(SettingError, match=next(iter(layout))):
        DumpLayout(**layout)


def test_an_absurd_size_is_refused():
    with pytest.raises(InputError, match="above the limit"):
        read(bytes(64), "x_90000x90000_12bit_rggb.raw")


def test_real_dumps_open_without_flags_and_get_their_pedestal(data):
    for name, truth in json.loads((data / "headerless/params.json").read_text()).items():
        frame = read_raw(data / "headerless" / name)
        stored = np.fromfile(data / "headerless" / name, truth["dtype"])
        assert np.array_equal(frame.counts, stored.reshape(truth["height"], truth["width"]))
        assert frame.cfa.name == truth["bayer"].lower() and "--black" in frame.notes[0]
        assert frame.black_level == pytest.approx(truth["black"], abs=0.004 * truth["white"])
        assert truth["black"] > 0 or frame.black_level == 0


@pytest.mark.parametrize("photograph", ["astronaut", "coffee", "chelsea", "rocket"])
@pytest.mark.parametrize(("pedestal", "haze"), [(0, 0), (0, 0.03), (0, 0.1), (256, 0), (256, 0.01)])
def test_haze_is_never_taken_for_a_pedestal(photograph, pedestal, haze):
    light = srgb_decode(getattr(photographs, photograph)() / 255) * 0.8 + haze
    signal = Cfa.parse("rggb").sample(light * [0.5, 1, 0.6]) * (4095 - pedestal) + pedestal
    counts = np.random.default_rng(0).normal(signal, 3).clip(0, 4095).astype(np.uint16)
    black = read(counts, rows=counts.shape[0], columns=counts.shape[1], bits=12).black_level
    assert black == 0 or (pedestal and black == pytest.approx(pedestal, abs=25))


def saved(counts, suffix):
    file = io.BytesIO()
    if suffix == ".pgm":
        file.write(b"P5\n# by a sensor\n144 96\n4095\n" + counts.astype(">u2").tobytes())
    elif suffix == ".npy":
        np.save(file, np.asfortranarray(counts.astype(">i4")))
    elif suffix == ".tif":
        tifffile.imwrite(file, counts, compression="lzw", byteorder=">")
    else:
        Image.fromarray(counts).save(file, "png")
    return file.getvalue()


@pytest.mark.parametrize("suffix", [".pgm", ".npy", ".tif", ".png"])
def test_mosaics_in_other_formats(files, tmp_path, suffix):
    path = tmp_path / f"wall_12bit_gbrg{suffix}"
    path.write_bytes(saved(files.counts(), suffix))
    frame = read_raw(path)
    assert is_raw(path) and not is_raw(path.rename(tmp_path / f"wall{suffix}"))
    assert np.array_equal(frame.counts, files.counts())
    assert (frame.cfa.name, frame.white_level) == ("gbrg", 4095)
    with pytest.raises(InputError, match="truncated"):
        read(saved(files.counts(), suffix)[:-900], path.name)


def test_pictures_are_no_mosaics(files, tmp_path):
    Image.new("RGB", (8, 8)).save(tmp_path / "x_12bit_rggb.png")
    assert not is_raw(tmp_path / "x_12bit_rggb.png") and is_raw("A.NEF")
    with pytest.raises(InputError, match="colour picture"):
        read_raw(tmp_path / "x_12bit_rggb.png")
    with pytest.raises(InputError, match="give its --cfa"):
        read(saved(files.counts(), ".tif"), "a.tif")
