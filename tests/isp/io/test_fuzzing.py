"""Damaged files give a frame, a picture or an InputError; never anything else, and no noise.

For a longer search, set CAMTWIN_FUZZ to the number of damaged copies of each file.
"""

import contextlib
import io
import os
import random
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isp import Exposure, InputError, RawFrame
from isp.io import DumpLayout, encode_dng, encode_picture, read_picture, read_raw
from isp.io.dng.opcodes import Opcodes, encode_opcodes
from isp.io.dng.profile import parse_gain_table, profile_fields
from isp.metadata import Box, GainMap, GainTable, NoiseProfile, Shot, Warp

pytestmark = pytest.mark.filterwarnings("error")
COPIES = int(os.environ.get("CAMTWIN_FUZZ", "150"))
WORDS = [0, 1, 2, 3, 5, 7, 11, 12, 16, 255, 32803, 34892, 65535, 2**31 - 1, 2**31, 2**32 - 1]


def damaged(content, seed, reach):
    """Change a few bytes or words among the first `reach`."""
    rng, data = random.Random(seed), bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        place = rng.randrange(min(reach, len(data) - 4))
        word = struct.pack(rng.choice(["<I", ">I"]), rng.choice(WORDS))
        patch = rng.choice([rng.randbytes(1), word[:1], word[:2], word, b"%d" % rng.randrange(10)])
        place -= place % 2 if len(patch) > 1 else 0
        data[place : place + len(patch)] = patch
    return bytes(data)


def rich_frame(files, cfa):
    return RawFrame(
        files.counts(cfa, (24, 28)),
        cfa,
        [[60, 61], [62, 63]],
        4095,
        white_balance=(2, 1, 1.5),
        noise=NoiseProfile((1e-4,) * 3, (1e-6,) * 3),
        exposure=Exposure(seconds=0.01, f_number=2),
        crop=Box(2, 2, 20, 20),
        masked_rows=np.full((2, 28), 61) if cfa != "rgb" else None,
        gain_maps=tuple(GainMap(np.ones((2, 2, n)), (0, 0), (1, 1)) for n in (1, 3)),
        warp=Warp(((1, 0.01, 0, 0, 0, 0),)),
        baseline_offset_stops=0.5,
        gain_table=GainTable(np.ones((2, 2, 3)), (0, 0), (1, 1), (0.2,) * 5, 1 + (cfa == "rgb")),
        shot=Shot("Canon", "Model", "Lens", 100, 50),
    )


def raw_samples(files):
    counts = files.counts(shape=(24, 32))
    quad = "rrgg/rrgg/ggbb/ggbb"
    curve = struct.pack(">14I2d", 1, 8, 0, 0, 52, 0, 0, 24, 32, 0, 3, 1, 1, 1, 0, 1)
    levels = {
        50714: ("H", 3, (60, 64, 70)),
        50716: files.fractions(range(24)),
        50717: ("I", 3, (4000, 4095, 3900)),
        50940: ("f", 4, (0, 0, 1, 0.9)),
        51009: ("B", len(curve), curve),
    }
    return {
        "levels": files.dng(files.counts("rgb", (24, 32)), "", levels, compression="zlib"),
        "packed": files.dng(counts, bitspersample=12),
        "two": encode_dng(RawFrame(counts, "rw/ww", noise=NoiseProfile((0, 0), (0, 0)))),
        "ours": encode_dng(rich_frame(files, "rggb")),
        "foreign": encode_dng(rich_frame(files, "rggb")).replace(b"camtwin\0{", b"someone\0{"),
        "linear": encode_dng(rich_frame(files, "rgb")).replace(b"camtwin\0{", b"someone\0{"),
        "quad": encode_dng(rich_frame(files, "quad")).replace(b"camtwin\0{", b"someone\0{"),
        "tiled": files.dng(
            counts, quad, {50712: ("H", 9, list(range(9)))}, tile=(16, 16), compression="zlib"
        ),
        "float": files.dng(np.float32(counts)),
        "nef": files.nef(counts),
        "raf": files.raf(counts, "FinePix S6500fd", {0x121: b"\0\x18\0\x20", 0x130: bytes(4)}),
    }


@pytest.mark.parametrize(
    "kind",
    [
        "ours",
        "two",
        "foreign",
        "levels",
        "packed",
        "linear",
        "quad",
        "tiled",
        "float",
        "nef",
        "raf",
    ],
)
def test_damaged_raw_files(files, capfd, kind):
    content = raw_samples(files)[kind]
    reach = len(content) - (24 * 28 * 6 if kind == "linear" else 0 if kind == "tiled" else 1400)
    for seed in range(COPIES):
        try:
            frame = read_raw(io.BytesIO(damaged(content, seed, reach)), max_pixels=10**5)
        except InputError:
            continue
        assert np.isfinite(frame.normalized()).all(), seed
        assert read_raw(io.BytesIO(encode_dng(frame))).shape == frame.shape, seed
        encode_picture(np.zeros((2, 2)), "jpg", shot=frame.shot, exposure=frame.exposure)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", ["tif", "png", "jpg", "npy", "pgm"])
def test_damaged_pictures_and_mosaics(files, capfd, suffix):
    counts = files.counts(shape=(8, 12))
    header = b"P5 #x\n12 8\n65535\n"
    content = header + counts.tobytes() if suffix == "pgm" else encode_picture(counts, suffix)
    for seed in range(COPIES):
        copy = damaged(content, seed, 20 if suffix == "pgm" else 400)
        with contextlib.suppress(InputError):
            assert read_picture(io.BytesIO(copy), max_pixels=10**5).ndim in (2, 3)
        with contextlib.suppress(InputError):
            assert read_raw(io.BytesIO(copy), name="x_rggb", max_pixels=10**5).counts.ndim == 2
    assert capfd.readouterr().err == ""


def test_damaged_opcodes_never_reach_a_frame(files):
    frame = rich_frame(files, "rggb")
    bodies = {
        3: struct.pack(">7d", 0.5, 0.25, 0, 0, 0, 0.5, 0.5),
        7: struct.pack(">9I2H", 0, 0, 24, 28, 0, 1, 1, 1, 2, 0, 9),
        8: struct.pack(">9I2d", 0, 0, 24, 28, 0, 1, 1, 1, 1, 0, 1),
    }
    others = [struct.pack(">5I", 1, code, 0, 0, len(body)) + body for code, body in bodies.items()]
    for content in [*encode_opcodes(frame, [0, 1, 2]), *others]:
        for seed in range(COPIES):
            found = Opcodes(frame.shape, [0, 1, 2], is_mosaic=seed % 2 == 0)
            found.read(damaged(content, seed, len(content)), 2)
            frame.replace(gain_maps=tuple(found.gain_maps), warp=found.warp)
            assert all(item.gains.min() > 0 and min(item.pitch) > 0 for item in found.gain_maps)


def test_damaged_gain_tables_are_refused_or_sound(files):
    frame = rich_frame(files, "rgb")
    content = profile_fields(frame)[0][52544].words.tobytes()
    for seed in range(4 * COPIES):
        with contextlib.suppress(ValueError, struct.error, InputError):
            table = parse_gain_table(damaged(content, seed, len(content)), "<", 1 + seed % 2)
            frame.replace(gain_table=table)
            assert np.isfinite(table.gains).all() and min(table.spacing) > 0, seed


def optional(strategy):
    return st.none() | strategy


@given(
    content=st.sampled_from([1, 12, 16, 20, 24, 32]).flatmap(
        lambda n: st.binary(min_size=n, max_size=n)
    ),
    name=st.lists(
        st.sampled_from(
            [
                "4x4",
                "4x2",
                "0x0",
                "10bit",
                "raw12",
                "mipi",
                "BayerRG10p",
                "Mono12Packed",
                "rggb_pisp_comp1",
                "quad",
                "rggb",
                "stride6",
                "black99999",
                "é",
            ]
        )
    ).map("_".join),
    layout=st.builds(
        DumpLayout,
        columns=optional(st.integers(1, 8)),
        rows=optional(st.integers(1, 4)),
        bits=optional(st.integers(8, 24)),
        cfa=optional(st.sampled_from(["mono", "xtrans", "rgb"])),
        packing=optional(st.sampled_from(["none", "mipi", "lsb", "gige", "pisp"])),
        stride=optional(st.integers(1, 12)),
        byte_order=optional(st.just("big")),
        alignment=optional(st.just("left")),
        word_bits=optional(st.sampled_from([8, 16, 24, 32])),
        offset=optional(st.integers(0, 9)),
        frame=optional(st.integers(0, 2)),
        frame_bytes=optional(st.integers(1, 20)),
    ),
)
@settings(max_examples=2 * COPIES)
def test_any_dump_layout(content, name, layout):
    with contextlib.suppress(InputError):
        frame = read_raw(io.BytesIO(content), dump=layout, name=f"{name}.raw")
        assert frame.counts.size <= len(content) and frame.counts.max() <= frame.white_level
