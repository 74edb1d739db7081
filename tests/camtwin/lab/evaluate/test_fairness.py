"""Trivial answers lose, nothing is scored on what it learned from, and wrong answers are named."""

import re
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image

import bench.training
import scenes
from bench.trivial_answers import PLAINEST, contest
from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.evaluate._task import load_task
from scenes.library import photographs

# The default scenes on frames as small as each kind allows. The slowest kinds run only in their
# dimmest light, where the real method does worst. `bench rankings` runs the defaults unchanged.
_QUICKER = {
    "focus": {"width": 128, "lux": [0.1]},
    "demosaic": {"width": 128},
    "denoise": {"width": 96},
    "exposure": {"width": 64, "seeds": 1},
    "edges": {"scenes": ["shapes_1"]},
    "pipeline": {"width": 96, "lux": [20]},
}


def test_every_kind_has_a_contest():
    kinds = set(Sweep.model_json_schema()["properties"]["kind"]["enum"])
    assert kinds == set(PLAINEST) == {*_QUICKER, "white-balance"}


@pytest.mark.parametrize("kind", _QUICKER)
def test_nothing_a_constant_and_chance_lose(kind):
    results = contest(kind, **_QUICKER[kind])
    assert not results.failures
    assert results.ranking[0].algorithm == PLAINEST[kind]
    assert all(abs(one.gap.value) > 0.02 for one in results.ranking[1:])


def test_no_white_balance_that_ignores_the_picture_beats_gray_world():
    # Such an answer's error follows from the true lights alone, so a whole grid of them is tried.
    # It holds doing nothing, and a random answer's mean error is a mean of its cells'.
    results = evaluate(Sweep(kind="white-balance", algorithms=["gray_world"], width=64))
    lights = 1 / np.array([trial["true_gains"] for trial in results.trials])
    red, blue = np.meshgrid(*[np.linspace(0.2, 1.2, 51)] * 2)
    guesses = np.column_stack([red.ravel(), np.ones(red.size), blue.ravel()])
    lights, guesses = (one / np.linalg.norm(one, axis=1)[:, None] for one in (lights, guesses))
    best = np.degrees(np.arccos(np.minimum(guesses @ lights.T, 1))).mean(axis=1).min()
    assert results.ranking[0].scores["error_degrees"].value < best


@pytest.mark.parametrize("conditions", [{}, {"lux": [5000]}])
def test_the_gray_mosaic_loses_on_gray_scenes_too(conditions):
    results = contest("demosaic", scenes=["brick", "flat"], width=96, **conditions)
    assert results.ranking[0].algorithm == "nearest"


def fingerprint(picture):
    small = np.asarray(picture.convert("L").resize((16, 16), Image.Resampling.BOX), float).ravel()
    return (small - small.mean()) / np.linalg.norm(small - small.mean())


def pictures_in(names, monkeypatch):
    """Return the fingerprint of every file that these scenes open."""
    opened, real_open = [], Image.open

    def spy(*arguments):
        picture = real_open(*arguments)
        opened.append(fingerprint(picture))
        return picture

    photographs.shipped_picture.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(Image, "open", spy)
        for name in names:
            scenes.load(name)
    return np.array(opened)


def test_no_default_scene_was_trained_on(data, monkeypatch):
    trained = [fingerprint(Image.open(file)) for file in (data / "training").iterdir()]
    for script in Path(bench.training.__file__).parent.glob("*.py"):
        for name in set(re.findall(r"\bdata\.(\w+)", script.read_text())) & {*dir(skimage.data)}:
            found = getattr(skimage.data, name)()
            trained.append(
                fingerprint(Image.fromarray(found[0] if type(found) is tuple else found))
            )
    # The kinds that rank a network, or a pipeline with one.
    names = {
        name for kind in ("demosaic", "denoise", "pipeline") for name in load_task(kind).scenes
    }
    own = pictures_in(names, monkeypatch)
    assert len(own) >= 5 and (own @ np.array(trained).T).max() < 0.95
    # The search does find a picture, even as a part of an arranged scene.
    cat = fingerprint(Image.fromarray(skimage.data.chelsea()[::2, ::2]))
    assert (pictures_in(["layered"], monkeypatch) @ cat).max() > 0.95


_GRAY = "np.dstack([mosaic] * 3)"
_RAW = "np.dstack([frame.normalized()] * 3)"
_SMALL = {"scenes": ["porch"], "width": 96}
_SWEEPS = {
    "focus": {**_SMALL, "lux": [300]},
    "demosaic": _SMALL,
    "denoise": {**_SMALL, "lux": [300]},
    "white-balance": {**_SMALL, "cameras": ["phone"], "illuminants": ["D50"]},
    "exposure": {**_SMALL, "seeds": 1},
    "edges": {"scenes": ["shapes_1"]},
    "pipeline": {**_SMALL, "lux": [300]},
}


def with_plugin(tmp_path, kind, arguments, answer):
    (tmp_path / "my.py").write_text(f"import numpy as np\ndef f({arguments}): return {answer}")
    return evaluate(Sweep(kind=kind, algorithms=[f"{tmp_path}/my.py:f"], **_SWEEPS[kind]))


@pytest.mark.parametrize(
    ("kind", "arguments", "answer", "message"),
    [
        ("demosaic", "mosaic, cfa", f"{_GRAY} * 255", "far too large"),
        ("demosaic", "mosaic, cfa", f"({_GRAY} * 255).astype('uint8')", "far too large"),
        ("demosaic", "mosaic, cfa", f"{_GRAY} / 255", "far too small"),
        ("demosaic", "mosaic, cfa", "np.stack([mosaic] * 3)", "must return an array of"),
        ("demosaic", "mosaic, cfa", "None", "must return an array of"),
        ("denoise", "image", "image * 255", "wrong scale"),
        ("denoise", "image", "image * 2 - 1", "wrong scale"),
        ("denoise", "image", "image[..., 0]", "must return an array of"),
        ("denoise", "image", "image.astype(complex)", "real numbers, not complex"),
        ("denoise", "image", "(image, 1)", "not tuple"),
        ("denoise", "mosaic", "mosaic * 1023", "wrong scale"),
        ("edges", "image", "image[..., 0] * 255", "wrong scale"),
        ("edges", "image", "image", "must return an array of"),
        ("edges", "image", "None", "not NoneType"),
        ("white-balance", "statistics", "5000", "must return an array of (3,)"),
        ("white-balance", "statistics", "(1, 0, -1)", "all above 0"),
        ("white-balance", "statistics", "(1, 1, float('nan'))", "NaN"),
        ("white-balance", "s", "1 / s.zones.mean(axis=(0, 1))", "seems to return gains"),
        ("exposure", "statistics", "255 * statistics.luminance.mean()", "wrong scale"),
        ("exposure", "statistics", "np.log2(statistics.luminance.mean())", "wrong scale"),
        ("exposure", "statistics", "statistics.luminance", "one finite number"),
        ("focus", "lens", "512", "must be in dioptres"),
        ("focus", "lens", "[0.5, 1.0]", "one finite number"),
        ("focus", "lens", "None", "one finite number"),
        ("pipeline", "frame", f"{_RAW} * 255", "wrong scale"),
        ("pipeline", "frame", f"{_RAW}[::2, ::2]", "must give a picture of"),
        ("pipeline", "frame", "'out.png'", "not str"),
    ],
)
def test_a_wrong_answer_is_told_and_not_scored(tmp_path, kind, arguments, answer, message):
    results = with_plugin(tmp_path, kind, arguments, answer)
    assert results.ranking[0].rank is None and message in results.failures[0]["error"]


@pytest.mark.parametrize(
    ("answer", "note"),
    [("image[..., ::-1]", "swapped"), ("image ** 2.2", "lack an sRGB curve"), ("image", None)],
)
def test_a_likely_slip_is_scored_with_a_note(tmp_path, answer, note):
    notes = with_plugin(tmp_path, "denoise", "image", answer).notes
    assert [note in text for text in notes] == ([True] if note else [])


def test_a_mask_of_ones_counts_like_a_mask_of_truth_values(tmp_path):
    mask = "(np.abs(np.gradient(image[..., 1], axis=1)) > 0.05)"
    first, second = (
        with_plugin(tmp_path, "edges", "image", mask + cast).ranking[0].scores["ods"].value
        for cast in ("", ".astype('uint8')")
    )
    assert first == second > 0.1
