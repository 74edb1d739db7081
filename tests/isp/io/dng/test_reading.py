"""Other programs' DNGs: against LibRaw where it is right, and against the specification."""

import io
import struct
import subprocess
import sys

import numpy as np
import pytest
import rawpy
import tifffile

from isp import InputError
from isp.io import read_raw
from isp.io._source import open_source
from isp.io.dng.metadata import read_opcodes
from isp.io.dng.pixels import stored_counts
from isp.io.dng.structure import Dng

XTRANS = "ggrggb/ggbggr/brgrbg/ggbggr/ggrggb/rbgbrg"


def read(content):
    return read_raw(io.BytesIO(content))


def opcodes(*items):
    data = struct.pack(">I", len(items))
    data += b"".join(
        struct.pack(">4I", code, 0x01030000, 0, len(body)) + body for code, body in items
    )
    return "B", len(data), data


def gain_map(area, gains):
    down, across, planes = np.shape(gains)
    grid = struct.pack(">2I4dI", down, across, 0.5, 0.25, 0.125, 0.0, planes)
    return 9, struct.pack(">8I", *area) + grid + np.array(gains, ">f4").tobytes()


@pytest.mark.parametrize("pattern", ["rg/gb", "gr/bg", "gb/rg", "bg/gr", XTRANS])
@pytest.mark.parametrize("margins", [(0, 0), (1, 3), (6, 12)])
def test_patterns_start_at_the_active_area(files, distance_to_libraw, pattern, margins):
    counts = np.pad(files.counts(pattern, (97, 145)), [(margins[0], 0), (margins[1], 0)])
    content = files.dng(counts, pattern, {50829: ("I", 4, (*margins, *counts.shape))})
    frame = read(content)
    assert np.array_equal(frame.counts, files.counts(pattern, (97, 145)))
    # LibRaw starts a Bayer picture on an even pixel, so it is shown the one without margins.
    is_cut = margins == (1, 3) and pattern != XTRANS
    assert distance_to_libraw(frame, files.dng(frame.counts, pattern) if is_cut else content) < 0.5
    red = frame.normalized()[frame.cfa.color_map(frame.shape) == 0]
    assert red.mean() == pytest.approx(0.14, abs=0.01)


@pytest.mark.parametrize(
    ("pattern", "tile"),
    [
        ("gr/bg", [[60, 90], [120, 150]]),
        ("rg/gb", np.arange(16).reshape(4, 4) * 10 + 50),
        (XTRANS, np.arange(36).reshape(6, 6) * 5 + 50),
        ("", [[60, 90], [120, 150]]),
    ],
)
def test_black_levels_keep_their_places(files, distance_to_libraw, pattern, tile):
    shape, levels = np.shape(tile), np.ravel(tile).tolist()
    counts = files.counts(pattern or "mono", black=0) + np.tile(tile, (48, 72))[:96, :144]
    tags = {50713: ("H", 2, shape), 50714: ("H", len(levels), levels)}
    content = files.dng(counts.astype(np.uint16), pattern, tags)
    frame = read(content)
    assert np.array_equal(frame.black_tile[0], tile)
    assert distance_to_libraw(frame, content) < 0.7


@pytest.mark.parametrize("cfa", ["mono", "rgb"])
def test_frames_without_a_mosaic(files, distance_to_libraw, cfa):
    tags = {50714: ("H", 3, (60, 64, 70)), 50717: ("I", 3, [4095] * 3)} if cfa == "rgb" else {}
    content = files.dng(files.counts(cfa), "", tags)
    frame = read(content)
    assert frame.cfa.name == cfa and np.array_equal(frame.counts, files.counts(cfa))
    assert distance_to_libraw(frame, content) < 0.5


def test_four_colors_are_permuted_into_the_frames_order(files, distance_to_libraw):
    mgcy = [
        [0.472, -0.116, 0.438],
        [-0.569, 1.03, 0.222],
        [-0.613, 1.078, 0.616],
        [-0.269, 1.209, 0.06],
    ]
    tags = {
        50710: ("B", 4, (4, 1, 3, 5)),
        50721: None,
        50722: files.fractions(mgcy),
        50728: files.fractions([0.625, 0.8, 1, 0.5], "2I"),
    }
    content = files.dng(files.counts("gm/yc"), "gm/yc", tags)
    frame = read(content)
    assert frame.cfa.colors == "GCMY" and frame.white_balance == pytest.approx([1.25, 1, 1.6, 2])
    assert distance_to_libraw(frame, content) < 0.5


@pytest.mark.parametrize("peak", [0.9, 3.0])
def test_floats_keep_their_precision_and_headroom(files, distance_to_libraw, peak):
    counts = files.counts(black=0).astype(np.float32)
    counts *= peak / counts.max()
    tags = {50714: None, 50717: None, 50730: files.fractions([0.5])}
    content = files.dng(counts, tags=tags, compression="zlib", predictor=3, tile=(48, 48))
    frame = read(content)
    assert np.array_equal(frame.counts, counts)
    assert frame.baseline_stops == pytest.approx(0.5 + np.log2(max(peak, 1)), abs=1e-6)
    assert distance_to_libraw(frame, content) < 0.3


@pytest.mark.parametrize("pattern", ["rrgg/rrgg/ggbb/ggbb", "wbwg/bwgw/wgwr/gwrw", "rg/wb"])
@pytest.mark.parametrize(
    "options", [{}, {"byteorder": ">"}, {"tile": (32, 32)}, {"rowsperstrip": 7}]
)
def test_patterns_that_libraw_misreads(files, pattern, options):
    frame = read(files.dng(files.counts(pattern), pattern, **options))
    assert frame.cfa == type(frame.cfa).parse(pattern)
    assert np.array_equal(frame.counts, files.counts(pattern))


@pytest.mark.parametrize(
    "name", ["blackmagic_pocket", "canon_550d_colorchecker", "pidng_vga_nomatrix"]
)
def test_both_decoders_agree_on_real_files(data, name):
    """Between them: lossless JPEG with a table, and 14 and 10 packed bits."""
    file = data / f"raw/{name}.dng"
    with open_source(file, None, 10**8) as source:
        dng = Dng.find(source)
        counts, table = stored_counts(dng, [])[dng.active.slices], dng.numbers(50712)
    frame = read_raw(file)
    assert np.array_equal(frame.counts, table[counts] if table.size else counts)
    with rawpy.imread(str(file)) as raw:
        assert (frame.black_level, frame.white_level) == (
            raw.black_level_per_channel[0],
            raw.white_level,
        )
        if frame.color_matrix is not None:
            assert frame.color_matrix == pytest.approx(raw.color_matrix[:, :3], abs=1e-3)


def test_a_real_lossy_file_without_a_black_level_matches_libraw(data):
    file = data / "raw/lg_g4_linear_rotated.dng"
    with rawpy.imread(str(file)) as raw:
        theirs = raw.raw_image_visible[..., :3] / raw.white_level
    assert np.abs(read_raw(file).normalized() - theirs).mean() < 2e-5


@pytest.mark.parametrize("lights", [(21, 21), (17, 17), (0, 0), (17, 0), (0, 21)])
def test_the_first_matrix_holds_unless_the_lights_differ(files, lights):
    tags = {50778: ("H", 1, lights[0]), 50779: ("H", 1, lights[1])}
    frame = read(files.dng(files.counts(), tags=tags))
    (calibration,) = frame.calibrations
    assert calibration.xyz_to_camera == pytest.approx(files.tungsten)
    alone = read(files.dng(files.counts(), tags=tags | {50722: None}))
    assert np.array_equal(frame.color_matrix, alone.color_matrix)
    assert [note.kind for note in frame.notes] == ["dropped"] and not alone.notes


def test_a_known_camera_without_a_matrix_gets_libraws(files):
    tags = {271: ("s", 0, "NIKON CORPORATION"), 272: ("s", 0, "NIKON D700")}
    frame = read(files.dng(files.counts(), tags=tags | dict.fromkeys((50721, 50722, 50708))))
    assert frame.color_matrix == pytest.approx(read(files.nef(files.counts())).color_matrix)
    assert [(note.kind, note.subject) for note in frame.notes] == [("assumed", "color_matrix")]


def test_staggered_grids(files):
    frame = read(files.dng(files.counts(), tags={50711: ("H", 1, 2)}))
    assert frame.cfa.name == "rgb" and [note.kind for note in frame.notes] == ["changed"]
    with pytest.raises(InputError, match="staggered"):
        read(files.dng(files.counts(), tags={50711: ("H", 1, 4)}))


def test_a_vignette_is_round_once_pixels_are_square(files):
    vignette = 3, struct.pack(">7d", 1, 0, 0, 0, 0, 0.5, 0.5)
    tags = {51022: opcodes(vignette), 50718: files.fractions([1, 1.5], "2I")}
    (found,) = read(files.dng(files.counts(), tags=tags)).gain_maps
    assert found.gains[[0, 32], [32, 0], 0] == pytest.approx([1.5, 1.5])


@pytest.mark.parametrize("lights", [(17, 21), (21, 17), (20, 17), (17, 23), (2, 17)])
def test_a_plain_file_gets_the_matrix_that_libraw_picks(files, lights):
    content = files.dng(
        files.counts(), tags={50778: ("H", 1, lights[0]), 50779: ("H", 1, lights[1])}
    )
    with rawpy.imread(io.BytesIO(content)) as raw:
        assert read(content).color_matrix == pytest.approx(raw.color_matrix[:, :3], abs=1e-3)


def test_a_plain_file_needs_no_other_library(files, tmp_path):
    (tmp_path / "a.dng").write_bytes(files.dng(files.counts()))
    script = "import isp, sys; isp.read_raw(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.dng"], text=True)
    assert not {"rawpy", "tifffile", "imagecodecs", "PIL", "scipy", "numba"} & set(loaded.split())


def test_calibrations_include_the_unit_and_the_analog_balance(files):
    unit, balance = np.diag([1.05, 1, 0.95]), [1.25, 1, 1.5]
    tags = {50724: files.fractions(unit), 50727: files.fractions(balance, "2I")}
    warm, day = read(files.dng(files.counts(), tags=tags)).calibrations
    assert (warm.kelvin, day.kelvin) == (2856, 6504)
    assert day.xyz_to_camera == pytest.approx(np.diag(balance) @ unit @ files.daylight)
    assert warm.xyz_to_camera == pytest.approx(np.diag(balance) @ files.tungsten)
    _, day = read(files.dng(files.counts(), tags=tags | {50931: ("s", 0, "other")})).calibrations
    assert day.xyz_to_camera == pytest.approx(np.diag(balance) @ files.daylight)


def test_a_white_point_becomes_gains(files):
    tags = {50728: None, 50729: files.fractions([0.3127, 0.329], "2I")}
    gains = np.array(read(files.dng(files.counts(), tags=tags)).white_balance)
    seen = gains * (files.daylight @ [0.9505, 1, 1.089])
    assert seen == pytest.approx(seen[1], rel=2e-3)


@pytest.mark.parametrize("scale", [(1.5, 1), (1, 2)])
def test_pixels_need_not_be_square(files, distance_to_libraw, scale):
    content = files.dng(files.counts(), tags={50718: files.fractions(scale, "2I")})
    assert read(content).pixel_aspect == scale[0] / scale[1]
    assert distance_to_libraw(read(content), content) < 0.5


def test_only_stated_or_proven_margins_are_masked(files):
    stored = np.pad(files.counts(), [(8, 0), (10, 0)], constant_values=900)
    stored[8:, 2:7] = 64
    active = {50829: ("I", 4, (8, 10, *stored.shape))}
    assert read(files.dng(stored, tags=active)).masked_columns is None
    frame = read(files.dng(stored, tags=active | {50830: ("I", 4, (8, 2, 104, 7))}))
    # Column 6 is left out, so that the pattern runs on from the rest into the picture.
    assert frame.masked_rows is None and np.array_equal(frame.masked_columns, stored[8:, 2:6])


def test_the_gopros_real_gain_maps(data):
    with open_source(data / "raw_edge/gopro_hero6_gainmap.gpr", None, 10**8) as source:
        found = read_opcodes(Dng.find(source), [])
    assert found.notes == []
    assert {item.offset for item in found.gain_maps} == {(0, 0), (0, 1), (1, 0), (1, 1)}
    for item in found.gain_maps:
        down, across, planes = item.gains.shape
        assert (item.pitch, planes) == ((2, 2), 1)
        assert item.spacing[0] * (down - 1) == pytest.approx(1, abs=0.06)
        assert item.gains[down // 2, across // 2] == pytest.approx(1, abs=0.03)
        assert item.gains[0, 0] > 1.3


def test_a_gain_map_follows_its_color_in_an_odd_active_area(files):
    gains = np.arange(1, 16).reshape(3, 5, 1)
    tags = {
        51009: opcodes(gain_map((0, 0, 95, 144, 0, 1, 2, 2), gains)),
        50829: ("I", 4, (1, 0, 96, 144)),
    }
    frame = read(files.dng(files.counts(), tags=tags))
    (found,) = frame.gain_maps
    assert frame.cfa.color_map(frame.shape)[found.offset] == 0
    assert (found.spacing, found.origin) == ((0.5, 0.25), (0.125, 0.0))
    assert np.array_equal(found.gains, gains)


def test_opcodes_after_demosaicing(files):
    blue_only = gain_map((0, 0, 96, 144, 2, 1, 1, 1), np.full((3, 5, 1), 2))
    vignette = 3, struct.pack(">7d", 0.5, 0.25, 0, 0, 0, 0.5, 0.5)
    warp = 1, struct.pack(">I8d", 1, 1, -0.02, 0, 0, 0, 0, 0.4, 0.6)
    frame = read(
        files.dng(files.counts(), tags={51022: opcodes(blue_only, vignette, warp, (2, b""))})
    )
    by_color, radial = frame.gain_maps
    assert by_color.gains[0, 0].tolist() == [1, 1, 2]
    # In the corner r² is 1, and at the middle of the top edge it is 48² / (48² + 72²).
    square = 48**2 / (48**2 + 72**2)
    expected = [1.75, 1 + 0.5 * square + 0.25 * square**2, 1]
    assert radial.gains[[0, 0, 32], [0, 32, 32], 0] == pytest.approx(expected)
    assert frame.warp.center == (0.6, 0.4) and frame.warp.coefficients[0][1] == -0.02
    assert frame.notes == ("The file's opcode WarpFisheye is not applied.",)


def test_jpeg_xl_with_interleaved_fields(files):
    counts = files.counts(shape=(95, 143))
    fields = np.vstack([np.hstack([counts[y::2, ::2], counts[y::2, 1::2]]) for y in (0, 1)])
    tags = {50975: ("H", 1, 2), 52547: ("H", 1, 2)}
    content = files.dng(fields, tags=tags, compression=52546, compressionargs={"lossless": True})
    assert np.array_equal(read(content).counts, counts)


@pytest.mark.parametrize("pattern", ["rg/gb", XTRANS])
@pytest.mark.parametrize(
    ("tags", "word"),
    [
        ({50721: ("2i", 9, [0, 1] * 9)}, "colour matrix"),
        ({50722: ("2i", 2, [1, 0] * 2)}, "colour matrix"),
        ({50714: ("H", 1, 5000)}, "black level"),
        ({50720: ("I", 2, (9000, 9000))}, "crop"),
        ({50730: ("2i", 1, (99, 1))}, "baseline"),
        ({51041: ("d", 2, (np.nan, 1))}, "noise"),
        ({51009: ("B", 7, b"\0\0\0\2abc")}, "OpcodeList2"),
        ({51009: opcodes(gain_map((0, 0, 96, 144, 0, 1, 0, 0), [[[1]]]))}, "GainMap"),
        ({51009: opcodes(gain_map((0, 0, 96, 144, 0, 1, 1, 1), [[[np.inf]]]))}, "GainMap"),
        ({51009: opcodes(gain_map((0, 0, 20, 20, 0, 1, 1, 1), [[[2]]]))}, "GainMap"),
        ({51022: opcodes((1, struct.pack(">I", 2**31)))}, "WarpRectilinear"),
        ({50740: ("B", 12, b"camtwin\0{bad")}, "record"),
    ],
)
def test_damaged_metadata_is_a_note(files, pattern, tags, word):
    frame = read(files.dng(files.counts(pattern), pattern, tags))
    assert np.array_equal(frame.counts, files.counts(pattern))
    assert any(word in note and note.kind != "other" and note.subject for note in frame.notes)


def test_an_absurd_size_is_refused_before_anything_is_allocated(files):
    file = io.BytesIO(files.dng(files.counts()))
    with tifffile.TiffFile(file) as tiff:
        for code in (256, 257):
            tiff.pages.first.tags[code].overwrite(60000)
    with pytest.raises(InputError, match="3,600 megapixels"):
        read(file.getvalue())
