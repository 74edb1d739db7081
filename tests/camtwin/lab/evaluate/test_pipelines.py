import json
import os
import re
import shlex
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import isp
from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.evaluate._program import Program
from camtwin.lab.evaluate._quality import texture, with_tones_of
from isp.color import srgb_encode
from isp.errors import CamtwinError, InputError

SMALL = {"kind": "pipeline", "scenes": ["porch"], "lux": [100], "width": 96}
FRAME = isp.RawFrame(np.full((32, 32), 100, np.uint16), "rggb", white_level=1023)
_PLUGINS = """
import isp

def of_frame(frame):
    return isp.Pipeline.preset("realtime").process(frame)

def of_file(path):
    return of_frame(path).image

def cropped(frame):
    return of_frame(frame).image[4:-4, 4:-4]

def vandal(frame):
    image = of_frame(frame).image
    frame.counts.setflags(write=True)
    frame.counts[:] = 0
    return image
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def values(results, key):
    assert not results.failures
    return {one.algorithm: one.scores[key].value for one in results.ranking}


def test_one_isp_scores_alike_as_preset_tuning_and_function():
    Path("my.py").write_text(_PLUGINS)
    isp.Pipeline.preset("realtime").save("mine.toml")
    plugins = [f"my.py:{name}" for name in ("vandal", "of_frame", "of_file", "cropped")]
    results = evaluate(Sweep(**SMALL, algorithms=["realtime", "mine.toml"], plugins=plugins))
    for key in ("fidelity", "color", "mtf50", "texture", "snr_db"):
        found = list(values(results, key).values())
        assert found == pytest.approx([found[0]] * 6, rel=0.02)
    assert "mine.toml" in results.setup["sha256"]


def test_each_chart_score_follows_its_stage():
    changes = ("sharpen.amount=2", "denoise.strength=0", "color_matrix.enabled=false")
    names = ["realtime", *(f"realtime:{change}" for change in changes)]
    results = evaluate(Sweep(**SMALL, algorithms=names))
    plain, sharp, noisy, pale = names
    assert values(results, "mtf50")[sharp] > values(results, "mtf50")[plain] + 0.03
    assert values(results, "snr_db")[noisy] < values(results, "snr_db")[plain] - 1
    assert values(results, "texture")[noisy] > values(results, "texture")[plain]
    assert values(results, "color")[pale] > values(results, "color")[plain] + 2


def test_texture_is_a_gaussians_response_and_noise_adds_none():
    random = np.random.default_rng(0)
    light = np.dstack([0.3 + 0.05 * random.standard_normal((256, 256))] * 3)
    blurred = ndimage.gaussian_filter(light, (1, 1, 0))
    response = np.exp(-2 * np.pi**2 * np.array([0.036, *np.arange(0.077, 0.35, 0.05)]) ** 2)
    for noise in (0, 0.03):
        image = srgb_encode(blurred + noise * random.standard_normal(light.shape))
        found = texture(image, srgb_encode(light))
        assert found == pytest.approx(response[1:].mean() / response[0], abs=0.03)


def test_a_tone_curve_is_undone_but_a_cast_is_not():
    truth = np.dstack([np.tile(np.linspace(0.1, 0.9, 200), (40, 1))] * 3)
    assert np.abs(with_tones_of(truth, 0.8 * truth**1.4) - truth).mean() < 0.003
    assert np.abs(with_tones_of(truth, truth * (1, 1, 0.7)) - truth).mean() > 0.03


def test_the_isps_notes_are_shown_once(camtwin):
    options = ["--algorithm", "neutral"]
    options += ["--lux", 500, "--width", 96, "--workers", 1]
    run = camtwin("eval", "pipeline", "porch", "city", *options, "-o", "out")
    assert run.status == 0 and run.err.count("no shading stage runs") == 1
    assert Path("out/report.html").read_text().count("no shading stage runs") == 1
    stored = json.loads(Path("out/results.json").read_text())
    assert Sweep(**stored["sweep"]).command() == stored["command"]


def script(text, time_limit=None):
    Path("my isp").write_text(f"#!/bin/sh\n{text}\n")
    Path("my isp").chmod(0o755)
    return Program.parse("'./my isp' {input} --to={output.png} '$HOME;'", Path.cwd(), time_limit)


def has_ended(file):
    for _ in range(200):
        found = subprocess.run(["ps", "-ostat=", file.read_text().strip()], capture_output=True)
        if found.stdout.strip()[:1] in (b"", b"Z"):
            return True
        time.sleep(0.05)
    return False


posix = pytest.mark.skipif(os.name == "nt", reason="the programs are shell scripts")


@posix
def test_a_program_gets_its_words_as_they_are_and_leaves_no_child():
    isp.io.write_picture("ready.png", picture := np.full((32, 32, 3), 77, np.uint8))
    text = 'cp "$1" got.dng; cp ready.png "${2#--to=}"; echo "$3" >word; sleep 60 & echo $! >child'
    np.testing.assert_array_equal(script(text).develop(FRAME)[0], picture)
    np.testing.assert_array_equal(isp.io.read_raw("got.dng").counts, FRAME.counts)
    assert Path("word").read_text() == "$HOME;\n" and has_ended(Path("child"))


@posix
def test_the_time_limit_ends_a_program_and_its_children():
    with pytest.raises(InputError, match="stopped after 1 s"):
        script("sleep 60 & echo $! >child; wait", 1).develop(FRAME)
    assert has_ended(Path("child"))


@posix
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('echo "bad $1" >&2; exit 3', "status 3. It said: bad input.dng"),
        ("true", "wrote nothing to"),
        ('echo torn >"${2#--to=}"', "no usable picture: output.png"),
        ("kill -KILL $$", "died"),
    ],
)
def test_a_failing_program_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        script(text).develop(FRAME)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"commands": ["no-such-isp {input} {output}"]}, "no such program"),
        ({"commands": ["cp {input} {ouput}"]}, "needs {input}"),
        ({"commands": ["cat {input} > {output}"]}, "without a shell"),
        ({"commands": ["cp '{input} {output}"]}, "no closing quotation"),
        ({"commands": ["cp {input} {output.doc}"]}, "must be one of"),
        ({"commands": ["photo=cp {input} {output}"]}, "two entrants"),
        ({"commands": ["cp {input} {output}"], "vary": {"gamma.fast": [True]}}, "only presets"),
        ({"algorithms": ["foto"]}, "photo"),
        ({"algorithms": ["gone.toml"]}, "no such file"),
        ({"settings": {"sharpen.amount": 1}}, "its own settings"),
        ({"settings": {"firmware.focus.search": "binary"}}, "only firmware.exposure"),
        ({"metric": "map"}, "give --model"),
        ({"kind": "denoise", "model": "barcodes"}, "only the kind pipeline"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_trial(sweep, message):
    with pytest.raises(CamtwinError, match=message):
        evaluate(Sweep(**SMALL | sweep), "out")
    assert not Path("out").exists()


def manual_file(name):
    manual = (Path(__file__).parents[4] / "docs/how-to/score.md").read_text("utf-8")
    Path(name).write_text(re.search(rf"```\w+\n((#|//) {name}\n.*?)```", manual, re.DOTALL)[1])
    return manual


def test_the_manuals_c_autofocus_compiles_and_focuses(program):
    program("cc")
    manual_file("scan.c")
    manual = manual_file("c_focus.py")
    subprocess.run(shlex.split(re.search(r"^cc .*", manual, re.MULTILINE)[0]), check=True)
    conditions = {"scenes": ["brick"], "lux": [1000], "seeds": 3, "width": 128}
    results = evaluate(Sweep(kind="focus", algorithms=["c_focus.py:scan"], **conditions))
    assert values(results, "success") == {"c_focus.py:scan": 1}
