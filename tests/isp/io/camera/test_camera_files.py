"""Camera files, real and made up, against LibRaw's own pictures."""

import gc
import io
import os
import shutil
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rawpy

from isp import InputError
from isp.io import DumpLayout, read_raw
from isp.io._source import Source
from isp.io.camera.containers import declared_length
from isp.io.camera.probe import probe_matrix
from isp.io.camera.stderr import quiet_decoders
from isp.io.tiff.exif import read_shot

BALANCED = [
    "blackmagic_pocket.dng",
    "canon_550d_colorchecker.dng",
    "canon_g1_cmyg.crw",
    "canon_g2_colorchecker.crw",
    "canon_s40_print.crw",
    "kodak_dc50.kdc",
    "lg_g4_linear_rotated.dng",
    "rpi_imx296_rpicam.dng",
]
COMPRESSED = ["raw_more/nikon_d2h_compressed.nef", "raw_more/panasonic_lx7_foliage.rw2"]


def read(content, **options):
    return read_raw(io.BytesIO(content), **options)


@pytest.mark.parametrize("name", [f"raw/{name}" for name in BALANCED] + COMPRESSED)
def test_real_files_agree_with_libraw(data, distance_to_libraw, name):
    file = data / name
    frame = read_raw(file)
    assert frame.notes == ()
    assert distance_to_libraw(frame, file.read_bytes()) < 0.5


def test_a_matrix_that_rawpy_hides_is_recovered_without_touching_the_counts(data):
    file = data / "raw/kodak_dc120_colorchecker.kdc"
    frame = read_raw(file)
    with rawpy.imread(str(file)) as raw:
        assert not raw.color_matrix.any() and not raw.rgb_xyz_matrix.any()
        assert np.array_equal(frame.counts, raw.raw_image_visible)
    # The file itself lists 1.4815 and -0.321 for red.
    assert frame.color_matrix[0, :2] == pytest.approx([1.4815, -0.321], abs=2e-3)
    assert frame.white_balance is None
    assert frame.pixel_aspect == pytest.approx(1.535, abs=1e-3)


def test_the_probe_finds_a_four_color_matrix(data):
    file = data / "raw/canon_g1_cmyg.crw"
    with rawpy.imread(str(file)) as raw:
        order = [raw.color_desc.decode().index(letter) for letter in "GCMY"]
        probed = probe_matrix(raw)[:, order]
    assert probed == pytest.approx(read_raw(file).color_matrix, abs=5e-3)


def test_a_file_without_matrix_or_balance_claims_neither(data):
    frame = read_raw(data / "raw/pidng_vga_nomatrix.dng")
    assert (frame.color_matrix, frame.white_balance, frame.calibrations) == (None, None, ())
    assert frame.baseline_stops is None and frame.exposure is None


def test_a_crw_has_its_camera_exposure_crop_and_optical_black(data):
    frame = read_raw(data / "raw/canon_g2_colorchecker.crw")
    assert (frame.shot.make, frame.shot.model, frame.shot.iso) == (
        "Canon",
        "Canon PowerShot G2",
        50,
    )
    assert frame.exposure.f_number == 4 and frame.crop[2:] == (1704, 2272)
    assert frame.masked_columns.mean() == pytest.approx(frame.black_level, abs=0.5)


def test_counts_outlive_the_file_and_any_name_opens(data, tmp_path):
    copy = shutil.copy(data / "raw/kodak_dc50.kdc", tmp_path / "Été 写真.KDC")
    frame = read_raw(copy)
    gc.collect()
    assert frame.counts.flags.owndata and frame.counts.flags.writeable
    with copy.open("rb") as file:
        assert np.array_equal(read_raw(file).counts, frame.counts)
        assert not file.closed


def test_the_jpeg_xl_file_is_whole_and_in_order(data):
    frame = read_raw(data / "raw_edge/sony_a7c_lossy_warp.dng")
    assert (frame.shape, frame.cfa.name, frame.orientation) == ((4024, 6048), "rggb", 8)
    assert len(frame.warp.coefficients) == 3 and frame.shot.model == "ILCE-7C"
    # Only in the right order do the two greens of a cell see the same thing.
    cells = frame.normalized()[::8].astype(float), frame.normalized()[1::8].astype(float)
    red, green, other_green = cells[0][:, ::2], cells[0][:, 1::2], cells[1][:, ::2]
    assert green.mean() == pytest.approx(other_green.mean(), rel=0.01)
    assert red.mean() < 0.8 * green.mean()
    assert np.corrcoef(green.ravel(), other_green.ravel())[0, 1] > 0.95


@pytest.mark.parametrize(
    ("name", "cause"),
    [("gopro_hero6_gainmap.gpr", "VC-5"), ("panasonic_lx3_truncated.rw2", "truncated")],
)
def test_unreadable_real_files_are_refused_with_the_cause(data, capfd, name, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_raw(data / "raw_edge" / name)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "name", [*BALANCED, "kodak_dc120_colorchecker.kdc", "pidng_vga_nomatrix.dng"]
)
@pytest.mark.parametrize("share", [0.001, 0.5, 0.98])
def test_truncated_files_are_refused_quietly(data, capfd, name, share):
    content = (data / "raw" / name).read_bytes()
    with pytest.raises(InputError, match=f"{name}: .*truncated"):
        read(content[: int(share * len(content))], name=name)
    assert capfd.readouterr().err == ""


def test_a_stated_clip_point_is_kept_apart_from_the_white_level(data, distance_to_libraw):
    # The truncated file becomes a whole one if its first 512 rows are repeated.
    content, start = (data / "raw_edge/panasonic_lx3_truncated.rw2").read_bytes(), 455168
    content = content[:start] + content[start : start + 145 * 2**14] * 5
    frame = read(content, name="a.rw2")
    assert (frame.white_level, frame.clip_level, frame.shot.model) == (4095, 4079, "DMC-LX3")
    assert distance_to_libraw(frame, content) < 0.5


def test_what_others_write_to_standard_error_survives(capfd):
    with quiet_decoders():
        os.write(2, b"unknown file: Unexpected end of file\nprogress 3/4\n")
    assert capfd.readouterr().err == "progress 3/4\n"


def test_threads_read_at_once_and_leave_standard_error_in_place(files, capfd):
    content = files.nef(files.counts())
    with ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(read, [content] * 12))
    assert all(np.array_equal(frame.counts, read(content).counts) for frame in frames)
    os.write(2, b"still here")
    assert capfd.readouterr().err == "still here"


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_camera_from_libraws_table_in_every_orientation(files, distance_to_libraw, orientation):
    content = files.nef(files.counts(black=0, white=16383), tags={274: ("H", 1, orientation)})
    frame = read(content, name="a.nef")
    assert frame.orientation == orientation and len(frame.calibrations) == 1
    assert (frame.shot.model, frame.exposure.seconds) == ("NIKON D700", 1 / 250)
    assert distance_to_libraw(frame, content) < 0.3


@pytest.mark.parametrize("name", ["x.raw", "x_144x96_12bit_bggr.raw", "x.tif", "no suffix"])
def test_a_camera_file_opens_under_any_name(files, name):
    content = files.nef(files.counts())
    assert read(content, name=name).cfa.name == "rggb"
    assert read(content, name=name, dump=DumpLayout(cfa="bggr")).cfa.name == "bggr"


@pytest.mark.parametrize("kind", ["nef", "dng"])
def test_an_overstated_length_is_no_truncation(files, kind):
    counts = files.counts()
    content = getattr(files, kind)(counts)
    stated = struct.pack("<HHII", 279, 4, 1, counts.nbytes)
    assert stated in content
    frame = read(content.replace(stated, stated[:8] + struct.pack("<I", counts.nbytes + 4000)))
    assert np.array_equal(frame.counts, read(content).counts)
    assert kind == "dng" or "all of its RAW data is there" in frame.notes[0]


def test_xtrans_in_a_raf_of_any_size(files, distance_to_libraw):
    pattern = "ggrggbggbggrbrgrbgggbggrggrggbrbgbrg"
    records = {
        0x121: struct.pack(">2H", 202, 304),
        0x130: b"\0\x08\0\0",
        0x131: bytes("rgb".index(letter) for letter in reversed(pattern)),
    }
    content = files.raf(files.counts("xtrans", (202, 304), black=0), "X-E1", records)
    frame = read(content, name="a.raf")
    assert frame.cfa.period == (6, 6) and (frame.shot.make, frame.shot.model) == (
        "FUJIFILM",
        "X-E1",
    )
    assert distance_to_libraw(frame, content) < 0.5
    with pytest.raises(InputError, match="truncated"):
        read(content[:-5000], name="a.raf")


@pytest.mark.parametrize(
    ("layout", "shape"), [(0, (200, 600)), (0, (200, 602)), (128, (400, 300)), (128, (400, 301))]
)
def test_a_super_ccd_is_turned_upright(files, distance_to_libraw, layout, shape):
    stated = (shape[0] // 2, shape[1] * 2) if layout else shape
    records = {0x121: struct.pack(">2H", *stated), 0x130: bytes([layout, 0, 0, 0])}
    stored = files.counts("rg/gb/bg/gr", shape, black=0)
    content = files.raf(stored, "FinePix S6500fd", records)
    frame = read(content, name="a.raf")
    assert frame.cfa.name == "rgb" and "45°" in frame.notes[0]
    assert distance_to_libraw(frame, content) < 0.7
    assert frame.counts.min() > 0


def test_phase_ones_black_level_is_found(files, distance_to_libraw):
    counts = files.counts(black=1024, white=65535)
    extras = np.array([2.0, 1.0, 1.5], "<f4").tobytes() + b"P45 camera".ljust(64, b"\0")
    start = 12 + len(extras)
    values = {0x107: 12, 0x108: 144, 0x109: 96, 0x10C: 144, 0x10D: 96, 0x10E: 0}
    values |= {0x10F: start, 0x21D: 1024, 0x301: 24}
    table = b"".join(struct.pack("<4I", code, 4, 4, value) for code, value in values.items())
    content = b"IIIICwaR" + struct.pack("<I", start + counts.nbytes) + extras + counts.tobytes()
    content += struct.pack("<2I", len(values), 0) + table
    frame = read(content, name="a.iiq")
    assert frame.black_level == pytest.approx(1024, abs=2)
    assert distance_to_libraw(frame, content) < 0.3


def test_the_boxes_of_a_cr3_give_its_exif_and_length():
    def box(kind, body):
        return struct.pack(">I", len(body) + 8) + kind + body

    def directory(*entry):
        return b"II*\0\x08\0\0\0" + struct.pack("<HHHI4sI", 1, *entry, 0)

    inner = box(b"CMT1", directory(272, 2, 3, b"R5")) + box(
        b"CMT2", directory(34855, 3, 1, b"\xc8")
    )
    content = box(b"ftyp", b"crx ") + box(b"moov", inner) + box(b"mdat", bytes(500))
    shot, _ = read_shot(Source.of(content))
    assert (shot.model, shot.iso) == ("R5", 200)
    assert declared_length(Source.of(content[:-100])) == len(content)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nef", b"", "empty"),
        ("a.nef", b"Shopping list\n" * 99, "not a RAW file"),
        ("a.txt", b"Shopping list\n" * 99, "not a RAW file"),
        ("a.dng", b"\xff\xd8\xff\xe0" + bytes(999), "JPEG picture"),
        ("a.cr2", b"II*\0\x10\0\0\0CR\x02\0", "truncated"),
    ],
)
def test_other_files_are_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_raw(tmp_path / name)


def test_missing_files_folders_and_text_streams_are_refused(tmp_path):
    for source, cause in [
        (tmp_path / "a.nef", "no such"),
        (tmp_path, "folder"),
        (io.StringIO(), "binary"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_raw(source)


def test_the_pixel_limit_holds_for_every_reader(files):
    for content in (files.nef(files.counts()), files.dng(files.counts())):
        with pytest.raises(InputError, match=r"upload: 14.x96 .* above the limit"):
            read(content, name="upload", max_pixels=10_000)
