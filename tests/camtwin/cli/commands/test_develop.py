import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data as photographs

import isp
from bench.frames import captured

FRAME = captured(photographs.coffee()[::3, ::3][:132], 4000, orientation=6)
DNG = isp.io.encode_dng(FRAME)


@pytest.fixture(autouse=True)
def dng(camtwin):
    Path("in.dng").write_bytes(DNG)


def present():
    return sorted(str(path) for path in Path().rglob("*") if path.is_file())


@pytest.mark.parametrize("preset", ["realtime", "neutral", "photo", "best"])
def test_the_command_gives_the_librarys_picture_upright(camtwin, preset):
    (report,) = camtwin("develop", "in.dng", "-o", "out.png", "--preset", preset, "--json").json
    with Image.open("out.png") as picture:
        assert picture.size == (132, 200) == (report["width"], report["height"])
        assert b"sRGB" in picture.info["icc_profile"].replace(b"\0", b"")
        np.testing.assert_array_equal(picture, isp.Pipeline.preset(preset).process(FRAME).image)


def test_sixteen_bits_are_real(camtwin):
    assert camtwin("develop", "in.dng", "-o", "out.TIF", "--bit-depth", 16).status == 0
    assert np.unique(tifffile.imread("out.TIF")).size > 10_000
    assert (
        "cannot hold 16 bits" in camtwin("develop", "in.dng", "-o", "a.jpg", "--bit-depth", 16).err
    )


def test_a_dump_is_described_by_flags_or_by_its_name(camtwin):
    for name in ("a.bin", "a_200x132_14bit_rggb.raw"):
        FRAME.counts.astype("<u2").tofile(name)
    assert (
        camtwin(
            "develop", "a.bin", "-o", "a.png", "--size", "200x132", "--bits", 14, "--cfa", "rggb"
        ).status
        == 0
    )
    assert camtwin("develop", "a_200x132_14bit_rggb.raw", "-o", "b.png").status == 0
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()


def test_taps_are_numbered_pictures(camtwin):
    assert (
        camtwin(
            "develop", "in.dng", "-o", "out.png", "--preset", "neutral", "--taps", "taps"
        ).status
        == 0
    )
    taps = sorted(Path("taps").iterdir())
    assert [tap.stem[3:] for tap in taps] == [
        "input",
        *(stage.name for stage in isp.Pipeline.preset("neutral").stages),
    ]
    np.testing.assert_array_equal(Image.open(taps[-1]), Image.open("out.png"))


def test_a_pipeline_file_can_end_in_edges(camtwin):
    isp.Pipeline.preset("photo").with_operations([("canny", {})]).save("edges.toml")
    assert (
        camtwin(
            "develop", "in.dng", "-o", "e.npy", "--config", "edges.toml", "--set", "canny.sigma=2"
        ).status
        == 0
    )
    image = isp.Pipeline.preset("photo").process(FRAME).image
    np.testing.assert_array_equal(np.load("e.npy"), isp.vision.canny(image, sigma=2))


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (None, (), "no such file"),
        (b"", (), "empty"),
        (DNG[: len(DNG) // 2], (), "truncated"),
        (b"hello" * 999, (), "RAW"),
        (bytes(1001), ("--size", "64x48", "--bits", 10, "--cfa", "rggb"), "bytes"),
    ],
    ids=["missing", "empty", "truncated", "text", "wrong size"],
)
def test_bad_input_gives_one_message_and_no_output(camtwin, content, flags, cause):
    name = "bad.raw" if flags else "bad.dng"
    if content is not None:
        Path(name).write_bytes(content)
    before = present()
    run = camtwin("develop", name, "-o", "out.jpg", *flags)
    assert (run.status, run.out, present()) == (1, "", before)
    assert run.err.count("error:") == 1
    assert name in run.err and cause in run.err


def test_a_batch_goes_on_past_a_failure_and_keeps_equal_stems_apart(camtwin):
    for folder in ("x", "y"):
        Path(folder).mkdir()
        shutil.copy("in.dng", f"{folder}/[red]é.DNG")
    Path("x/notes.txt").write_text("stray")
    Path("x/broken.dng").write_bytes(DNG[:999])
    run = camtwin("develop", "x", "y", "-o", "out")
    assert run.status == 1 and "broken.dng" in run.err and "[red]é" in run.out
    assert len(list(Path("out").glob("*.jpg"))) == 2


def test_an_input_is_never_overwritten(camtwin):
    tifffile.imwrite("m_rggb.tif", FRAME.counts)
    run = camtwin("develop", "m_rggb.tif", "-o", ".", "--format", "tif")
    assert run.status == 1 and "would overwrite the input" in run.err
    np.testing.assert_array_equal(tifffile.imread("m_rggb.tif"), FRAME.counts)


@pytest.mark.parametrize(
    "flags", [("--preset", "photo", "--config", "a.toml"), ("other.dng",), ("--bit-depth", 9)]
)
def test_wrong_usage_exits_with_2(camtwin, flags):
    assert camtwin("develop", "in.dng", "-o", "out.jpg", *flags).status == 2


def test_a_sequence_does_not_flicker(camtwin):
    av = pytest.importorskip("av")
    for index in range(12):
        jitter = 1 + 0.08 * (-1) ** index
        counts = (2048 + 0.5 * jitter * (FRAME.counts - 2048.0)).astype(np.uint16)
        isp.io.write_dng(
            f"film/{index}.dng", FRAME.replace(counts=counts, white_balance=(2 * jitter, 1, 1.6))
        )

    def flicker(folder, *flags):
        assert camtwin("develop", "film", "-o", folder, *flags).status == 0
        means = [np.mean(Image.open(f"{folder}/{index}.jpg"), axis=(0, 1)) for index in range(12)]
        return np.abs(np.diff(means, axis=0)).max()

    assert flicker("steady", "--sequence") < 0.15 * flicker("plain")
    assert camtwin("develop", "film", "-o", "film.mp4").status == 0
    with av.open("film.mp4") as clip:
        assert len(list(clip.decode(video=0))) == 12


def test_every_real_file_develops_with_no_flags(camtwin, data):
    reports = camtwin("develop", data / "raw", data / "headerless", "-o", "out", "--json").json
    assert len(reports) == 15
    for report in reports:
        assert "dark" in report["input"] or np.std(Image.open(report["output"])) > 10


@pytest.mark.parametrize("options", [("-o", ""), ("-o", "out.jpg", "--format", "png")])
def test_an_unclear_output_is_wrong_usage(camtwin, options):
    assert camtwin("develop", "in.dng", *options).status == 2
    assert present() == ["in.dng"]


def test_a_burst_merges_into_one_cleaner_picture(camtwin):
    scene = isp.Cfa.parse("rggb").sample(photographs.coffee()[::2, ::2] / 255) ** 2 * 40
    Path("burst").mkdir()
    for index in range(6):
        counts = np.random.default_rng(index).poisson(np.roll(scene, 2 * index, axis=1))
        np.save(f"burst/{index}_rggb.npy", np.uint16(10 * counts + 64))
    np.save("clean_rggb.npy", np.uint16(10 * scene + 64))
    flags = (
        "--black",
        64,
        "--white",
        1023,
        "--set",
        "white_balance.gains=[1,1,1]",
        "--preset",
        "neutral",
    )
    flags += ("--set", "demosaic.method=bilinear")
    for name, inputs in (
        ("merged", ("burst", "--merge")),
        ("one", ("burst/0_rggb.npy",)),
        ("clean", ("clean_rggb.npy",)),
    ):
        assert camtwin("develop", *inputs, "-o", f"{name}.npy", *flags, "--json").json
    merged, one = (
        np.load(f"{name}.npy") - 1.0 * np.load("clean.npy") for name in ("merged", "one")
    )
    assert merged[:, 16:-16].std() < 0.6 * one[:, 16:-16].std()


def test_what_is_no_burst_is_refused_by_name(camtwin):
    isp.io.write_dng("small.dng", FRAME.replace(counts=FRAME.counts[:64]))
    assert "small.dng: its size" in camtwin("develop", ".", "--merge", "-o", "a.jpg").err
    assert "in.dng: this is one frame" in camtwin("develop", "in.dng", "--merge", "-o", "a.jpg").err
    assert "one picture" in camtwin("develop", ".", "--merge", "-o", "folder").err
    assert present() == ["in.dng", "small.dng"]
