"""Named formats, buffers, headers, levels and files of many frames."""

import contextlib
import io
import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from isp import InputError, Pipeline, SettingError
from isp.io import DumpLayout, count_frames, read_frames, read_raw
from isp.linearization import linear_frame


def read(content, name="x.raw", **layout):
    content = content.tobytes() if isinstance(content, np.ndarray) else content
    return read_raw(io.BytesIO(content), name=name, dump=DumpLayout(**layout) if layout else None)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def kinds(frame):
    return {(note.kind, note.subject) for note in frame.notes}


@pytest.mark.parametrize(
    ("name", "packing", "bits", "cfa"),
    [
        ("SRGGB10P", "mipi", 10, "rggb"),
        ("SBGGR12_CSI2P", "mipi", 12, "bggr"),
        ("SGRBG14P", "mipi", 14, "grbg"),
        ("SGBRG12", "<u2", 12, "gbrg"),
        ("Y10P", "mipi", 10, "mono"),
        ("R10_CSI2P", "mipi", 10, "mono"),
        ("BayerRG12p", "lsb", 12, "rggb"),
        ("BayerGB10p", "lsb", 10, "gbrg"),
        ("BayerBG14p", "lsb", 14, "bggr"),
        ("BayerRG12Packed", "gige", 12, "rggb"),
        ("Mono10Packed", "gige", 10, "mono"),
        ("Mono12p", "lsb", 12, "mono"),
        ("BayerGR8", "u1", 8, "grbg"),
    ],
)
def test_a_format_is_read_by_its_flag_or_from_the_name(lit, stored, name, packing, bits, cfa):
    content = stored(counts := lit(bits), packing, bits)
    for frame in (
        read(content, columns=200, rows=120, pixel_format=name),
        read(content, f"shot_200x120_{name}.raw"),
    ):
        np.testing.assert_array_equal(frame.counts, counts)
        assert (frame.cfa.name, frame.white_level) == (cfa, 2**bits - 1)
    assert ("named", "layout") in kinds(frame)


def test_packings_against_bytes_worked_out_by_hand():
    for name, packed, pixels in (
        ("Mono12p", "bc3a12", [0xABC, 0x123]),
        ("Mono12Packed", "ab3c12", [0xABC, 0x123]),
        ("Mono10p", "ff03108004", [0x3FF, 0x000, 0x001, 0x012]),
    ):
        frame = read(bytes.fromhex(packed), columns=len(pixels), rows=1, pixel_format=name)
        assert frame.counts.tolist() == [pixels]


def test_the_pi_5s_four_modes_against_words_worked_out_by_hand():
    def word(mode, lesser, step, first, fourth):
        return mode | lesser << 2 | (step + 64) << 11 | first << 18 | fourth << 25

    coarsest = 3 | ((176 * 2 + 100) << 4 | 5) << 2 | ((176 * 10 + 175) << 4 | 15) << 17
    words = [word(0, 330, -5, 60, 70), word(1, 10, 3, 7, 8), word(2, 400, 63, 1, 127), coarsest]
    counts = read(struct.pack("<4I", *words), columns=16, rows=1, pixel_format="RGGB_PISP_COMP1")
    even, odd = counts.counts.reshape(2, 4, 2).astype(int).transpose(2, 0, 1) - 2048
    assert even[0].tolist() == [32 * (code - 160) for code in (331, 335, 330, 336)]
    assert odd[0].tolist() == [64 * code for code in (7, 10, 13, 8)]
    assert even[1].tolist() == [128 * 337, 128 * 400, 63487, 63487]
    assert odd[1].tolist() == [256 * 37, 512 * 53, 63487, 63487]


def test_a_bit_stream_runs_on_through_rows_that_end_inside_a_byte(lit, stored):
    counts = lit(10, shape=(6, 7))
    content = stored(counts.reshape(1, -1), "lsb", 10)
    np.testing.assert_array_equal(read(content, "x_7x6_BayerRG10p.raw").counts, counts)


def test_an_unknown_format_is_refused():
    with pytest.raises(SettingError, match="'YUYV' is no RAW format"):
        DumpLayout(pixel_format="YUYV")


@pytest.mark.parametrize(("name", "packing"), [("SRGGB12", "<u2"), ("SRGGB12_CSI2P", "mipi")])
def test_picamera2_buffers(lit, stored, name, packing):
    buffer = npy(np.pad(stored(counts := lit(), packing, 12), [(0, 0), (0, 20)]))
    for frame in (
        read(buffer, f"a_200x120_{name}.npy"),
        read(buffer, "a.npy", pixel_format=name),
        read(buffer, "a.npy", columns=200, rows=120, bits=12, cfa="rggb"),
    ):
        np.testing.assert_array_equal(frame.counts, counts)
    with pytest.raises(InputError, match=r"buffer of bytes.*--size 200x120 --bits 12"):
        read(buffer, "a_rggb.npy")
    with pytest.raises(InputError, match="not the --stride 999"):
        read(buffer, "a.npy", pixel_format=name, stride=999)


@pytest.mark.parametrize(
    "layout", [{"packing": "mipi"}, {"stride": 999}, {"offset": 8}, {"columns": 64, "rows": 48}]
)
def test_an_option_that_cannot_apply_to_an_array_is_refused(lit, layout):
    with pytest.raises(InputError, match="cannot apply"):
        read(npy(lit().astype(np.uint16)), "a.npy", **layout)


def test_a_camera_file_takes_pattern_and_levels_and_refuses_the_rest(files):
    content = files.dng(files.counts())
    frame = read(content, "a.dng", cfa="quad", black=70, white=4000)
    assert (frame.cfa.name, frame.black_level, frame.white_level) == ("quad", 70, 4000)
    assert ("dropped", "cfa") in kinds(read(content, "a.dng", cfa="mono"))
    for layout in ({"packing": "mipi"}, {"bits": 12}, {"frame": 1}, {"cfa": "rgb"}):
        with pytest.raises(InputError, match=rf"a\.dng.*--{next(iter(layout))}"):
            read(content, "a.dng", **layout)


@pytest.mark.parametrize("bits", [20, 24])
def test_wide_samples(lit, bits):
    counts = lit(bits)
    words = counts.astype("<u4")
    for content, layout in (
        (words, {}),
        (words << 32 - bits, {"alignment": "left"}),
        (np.ascontiguousarray(words.view("u1").reshape(120, 200, 4)[..., :3]), {}),
    ):
        frame = read(content, f"x_200x120_{bits}bit_rggb.raw", **layout)
        np.testing.assert_array_equal(frame.counts, counts)


def test_four_black_levels_follow_the_colours(lit):
    frame = read(lit().astype("<u2"), "x_200x120_12bit_gbrg.raw", black=(1, 2, 3, 4))
    assert frame.black_level.tolist() == [[3, 4], [1, 2]]


@pytest.mark.parametrize("order", [1, -1])
def test_companded_counts_come_back_linear(lit, order):
    knees = np.array([(0, 0), (384, 384), (1600, 789), (24000, 1278), (2**20, 3854)])
    linear = lit(20) // 16
    codes = np.rint(np.interp(linear, *knees.T) + 240).astype("<u2")
    frame = read(codes, "x_200x120_12bit_rggb.raw", black=240, knees=knees[:, ::order].tolist())
    np.testing.assert_allclose(linear_frame(frame).normalized() * 2**20, linear, atol=200)


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("white_100", (0, 4095)),
        ("white4000", (0, 4000)),
        ("black_900", (0, 4095)),
        ("blc9", (9, 4095)),
    ],
)
def test_a_shots_number_is_no_level(lit, name, levels):
    frame = read((lit() - 220).astype("<u2"), f"{name}_200x120_12bit_rggb.raw")
    assert (frame.black_level, frame.white_level) == levels


def test_a_given_level_outranks_a_tuning_and_a_tuned_one_ends_the_guess(lit):
    content, name = lit().astype("<u2"), "x_200x120_12bit_rggb.raw"
    plain = Pipeline.preset("neutral")
    tuned = plain.updated({"levels.black": 100})
    given = tuned.process(read(content, name, black=240))
    np.testing.assert_array_equal(given.image, plain.process(read(content, name, black=240)).image)
    assert ("changed", "black_level") in kinds(given)
    assert ("assumed", "black_level") in kinds(plain.process(read(content, name)))
    assert ("assumed", "black_level") not in kinds(tuned.process(read(content, name)))


def ser(frames, color=8, flag=0, order="<u2", stated=None):
    count, rows, columns = frames.shape[:3]
    numbers = (0, color, flag, columns, rows, 12, count if stated is None else stated)
    return b"LUCAM-RECORDER" + struct.pack("<7i136x", *numbers) + frames.astype(order).tobytes()


def fits_of(counts, **cards):
    fits.PrimaryHDU(counts, fits.Header(cards)).writeto(file := io.BytesIO())
    return file.getvalue()


def stack_of(frames, kind):
    if kind == "tif":
        tifffile.imwrite(file := io.BytesIO(), frames, photometric="minisblack")
        return file.getvalue()
    return {
        "raw": frames.tobytes,
        "npy": lambda: npy(frames),
        "last.npy": lambda: npy(np.asfortranarray(frames.transpose(1, 2, 0))),
        "ser": lambda: ser(frames),
        "big.ser": lambda: ser(frames, order=">u2"),
        "fits": lambda: fits_of(frames, BAYERPAT="RGGB"),
    }[kind]()


@pytest.mark.parametrize("kind", ["raw", "npy", "last.npy", "tif", "ser", "big.ser", "fits"])
def test_files_of_many_frames(lit, kind):
    frames = np.array([lit() >> index for index in range(5)], np.uint16)
    content, name = stack_of(frames, kind), f"x_200x120_rggb.{kind}"
    assert count_frames(io.BytesIO(content), name=name) == 5
    for frame, counts in zip(read_frames(io.BytesIO(content), name=name), frames, strict=True):
        np.testing.assert_array_equal(frame.counts, counts)
    np.testing.assert_array_equal(read(content, name, frame=3).counts, frames[3])
    assert read(content, name, frame=3).white_level == 4095
    assert ("dropped", "frames") in kinds(read(content, name))
    with pytest.raises(InputError, match="no --frame 5: it holds frames 0 to 4"):
        read(content, name, frame=5)


def test_a_file_past_the_limit_of_others_is_read_a_frame_at_a_time(lit, tmp_path):
    counts = lit().astype("<u2")
    with (path := tmp_path / "x_200x120_12bit_rggb.raw").open("wb") as file:
        file.seek(200_000 * counts.nbytes)
        file.write(counts.tobytes())
    tracemalloc.start()
    frame = read_raw(path, dump=DumpLayout(frame=200_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(frame.counts, counts)
    assert peak < 50e6


def test_a_ser_file_that_was_cut_short_gives_its_whole_frames(lit):
    content = ser(np.array([lit()] * 3))[:-10]
    assert count_frames(io.BytesIO(content)) == 2
    assert ("damaged", "frames") in kinds(read(content, frame=1))


def test_fits_rows_and_pattern(lit):
    counts = lit().astype(np.uint16)
    for stored, cards in (
        (counts, {"BAYERPAT": "RGGB", "ROWORDER": "TOP-DOWN"}),
        (counts, {"BAYERPAT": "GRBG", "XBAYROFF": 1}),
        (counts[::-1], {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}),
        (counts[::-1], {"BAYERPAT": "GBRG", "ROWORDER": "BOTTOM-UP"}),
    ):
        frame = read(fits_of(stored, EXPTIME=2.5, **cards), "a.fits")
        np.testing.assert_array_equal(frame.counts, counts)
        assert (frame.cfa.name, frame.exposure.seconds) == ("rggb", 2.5)
    assert read(fits_of(counts), "a.fits").cfa.name == "mono"
    assert read(fits_of(np.array([counts] * 3)), "a.fits").counts.shape == (120, 200, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["npy", "tif", "ser", "fits"])
@given(
    changes=st.lists(st.tuples(st.integers(0, 650), st.binary(min_size=1, max_size=4)), max_size=4),
    cut=st.integers(0, 1),
)
@settings(max_examples=120)
def test_damaged_stacks_give_frames_or_one_error(lit, kind, changes, cut):
    content = bytearray(stack_of(np.array([lit(shape=(8, 20))] * 5, np.uint16), kind))
    for place, patch in changes:
        place %= {"npy": 128, "ser": 44}.get(kind, 651)
        content[place : place + len(patch)] = patch
    file = io.BytesIO(content[: len(content) - 700 * cut])
    with contextlib.suppress(InputError):
        for frame in read_frames(file, name="x_rggb", max_pixels=10**5):
            assert np.isfinite(frame.normalized()).all()
