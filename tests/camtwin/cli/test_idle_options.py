"""An option is used, refused or noted as having no effect."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erf

import isp
from isp.io import read_picture, write_dng, write_picture

SHOOT = "shoot color_checker --size 96x64 --preset realtime"
FOCUS = "focus --stack stack --json"


@pytest.fixture(autouse=True)
def files(camtwin):
    y, x = np.mgrid[:96, :96] - 48
    edge = 0.4 + 0.25 * erf((x + 0.1 * y) / 1.5)
    write_picture("a.png", edge)
    write_picture("mosaic.png", (edge * 4095).astype(np.uint16))
    write_dng("a.dng", isp.RawFrame((edge * 4095).astype(np.uint16), "rggb", 0, 4095))
    for index, width in enumerate((4, 1, 4)):
        write_picture(f"stack/{index}.png", 0.4 + 0.25 * erf(x / width))
    isp.Pipeline.preset("realtime").with_operations([("median", {})]).save("p.toml")


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        (f"{SHOOT} -o b.png --quality 92 --subsampling 4:4:4", ["--quality", "--subsampling"]),
        (f"{SHOOT} -o b.y4m --quality 50 --subsampling 4:4:4", ["--quality"]),
        (f"{SHOOT} -o b.JPG --quality 50 --search fibonacci --compensation 1", []),
        (f"{SHOOT} --focus 1 --search fibonacci", ["firmware.focus.search (--search)"]),
        (f"{SHOOT} --shutter 0.01 --gain 1 --compensation 1", []),
        (
            f"{SHOOT} --shutter 0.01 --gain 1 --aperture 4 --compensation 1",
            ["firmware.exposure.compensation_stops (--compensation)"],
        ),
        (f"{SHOOT} --set denoise.enabled=false --set denoise.strength=2", ["denoise.strength"]),
        ("develop a.dng -o out --format png --preset realtime --quality 80", ["--quality"]),
        (f"{FOCUS} --seed 0 --set exposure.gain=2", ["--seed", "exposure.gain"]),
        (f"{FOCUS} --set focus.position=1", ["focus.position"]),
        (FOCUS, []),
        ("measure mtf a.png --preset photo --encoding linear", ["--preset"]),
        ("measure mtf a.dng --encoding srgb", ["--encoding"]),
        ("measure compare a.png a.png --config p.toml", ["--config"]),
        ("measure compare a.dng a.dng --config p.toml", ["the pipeline's [[operations]]"]),
        ("eval demosaic a.png --algorithm bilinear --seed 3 -o out --workers 1", ["--seed"]),
        ("dataset a.png -o out --set camera.lens.distortion=-0.1", ["camera.lens.distortion"]),
    ],
)
def test_a_harmless_extra_gets_a_note(camtwin, command, idle):
    run = camtwin(*command.split())
    assert run.status == 0, run.err
    assert re.findall(r"note: (.*) has no effect: \w", run.err) == idle


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{FOCUS} --search fibonacci --set focus.search=hill_climbing", "not both"),
        (f"{FOCUS} --roi 0,0,1,1 --set focus.windows=[[0,0,0.5,0.5]]", "not both"),
        ("record --fps 24 --set camera.readout.frames_per_second=60", "by --fps to 24"),
        ("measure emva --camera ideal --set scene.lux=3", "without a scene"),
        ("tune -o t.toml --set denoise.enabled=false --param denoise.strength", "stage is off"),
    ],
)
def test_a_contradiction_is_refused(camtwin, command, words):
    run = camtwin(*command.split())
    assert run.status and words in " ".join(run.err.replace("│", "").split())


def test_a_picture_is_brought_to_the_given_depth(camtwin):
    assert camtwin("apply", "a.png", "median", "-o", "8.png").status == 0
    assert camtwin("apply", "a.png", "median", "-o", "16.png", "--bit-depth", 16).status == 0
    np.testing.assert_array_equal(read_picture("16.png"), 257 * read_picture("8.png").astype(int))
    assert "do not run" in camtwin("apply", "a.png", "--config", "p.toml", "--json").err


def test_quality_reaches_a_picture_that_operations_made(camtwin):
    for quality in (10, 99):
        camtwin(
            "develop", "a.dng", "--config", "p.toml", "-o", f"{quality}.jpg", "--quality", quality
        )
    assert Path("10.jpg").stat().st_size < Path("99.jpg").stat().st_size


def test_a_layout_makes_a_mosaic_of_a_measured_picture(camtwin):
    layout = ("--cfa", "rggb", "--bits", 12, "--black", 0)
    assert (
        camtwin("measure", "mtf", "mosaic.png", *layout, "--json").json
        == camtwin("measure", "mtf", "a.dng", "--json").json
    )


def test_notes_on_a_stacks_frames_are_printed(camtwin):
    for index in range(3):
        counts = read_picture(f"stack/{index}.png").astype("<u2")
        Path("dumps").mkdir(exist_ok=True)
        counts.tofile(f"dumps/{index}_96x96_10bit_rggb.raw")
    assert "black level" in camtwin("focus", "--stack", "dumps", "--json").err
