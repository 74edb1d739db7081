import json

import numpy as np
import pytest

import isp
from isp import vision
from isp.io import read_picture, write_dng, write_picture

ROWS, COLUMNS = np.indices((48, 64))
DISC = np.hypot(ROWS - 24, COLUMNS - 30) <= 14
PICTURE = np.where(DISC, 200, 40).astype(np.uint8)


@pytest.fixture(autouse=True)
def picture(tmp_path):
    write_picture(tmp_path / "disc.png", PICTURE)


def test_operations_run_in_order_into_several_outputs(camtwin):
    run = camtwin(
        "apply", "disc.png", "-o", "a.png", "-o", "a.npy", "median:size=3", "canny:sigma=2"
    )
    expected = vision.canny(vision.median(PICTURE), sigma=2)
    assert run.status == 0, run.err
    assert np.array_equal(np.load("a.npy"), expected)
    assert np.array_equal(read_picture("a.png"), expected * 255)


def test_features_come_as_json(camtwin, tmp_path):
    printed = camtwin("apply", "disc.png", "-o", "regions.json", "otsu", "regions", "--json").json
    stored = json.loads((tmp_path / "regions.json").read_text())
    assert (stored["format"], stored["regions"]) == (1, printed["regions"])
    assert [(r["area"], r["row"], r["column"]) for r in stored["regions"]] == [(DISC.sum(), 24, 30)]


def test_exact_labels_can_be_fed_back(camtwin):
    camtwin("apply", "disc.png", "-o", "labels.tif", "kmeans:k=2")
    (link,) = camtwin("apply", "labels.tif", "region_graph", "--json").json["links"]
    assert link["labels"] == [1, 2]


def test_a_raw_file_is_developed_and_a_configs_operations_run_first(camtwin):
    frame = isp.RawFrame(PICTURE.astype(np.uint16), cfa="rggb", black_level=0, white_level=255)
    write_dng("disc.dng", frame)
    pipeline = isp.Pipeline.preset("neutral")
    pipeline.with_operations([("gaussian", {"sigma": 2})]).save("soft.toml")
    run = camtwin("apply", "disc.dng", "-o", "out.npy", "--config", "soft.toml", "negative")
    assert run.status == 0, run.err
    developed = pipeline.process(isp.read_raw("disc.dng")).image
    assert np.array_equal(np.load("out.npy"), 255 - vision.gaussian(developed, sigma=2))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["-o", "out.png", "cany"], 1, "did you mean 'canny'"),
        (["-o", "out.png", "canny:sigm=2"], 1, "did you mean 'sigma'"),
        (["-o", "out.png", "wiener:psf=absent.npy"], 1, "absent.npy: no such file"),
        (["-o", "out.png", "region_grow:seeds=[[99,0]]"], 1, "outside the picture"),
        (["-o", "out.png", "-o", "out.json", "canny"], 1, "no lines, circles or regions"),
        (["-o", "out.xyz", "canny"], 1, "cannot tell the format"),
        (["-o", "disc.png", "canny"], 1, "would overwrite the input"),
        (["-o", "psf.npy", "wiener:psf=psf.npy"], 1, "would overwrite the input"),
        (["-o", "out.png"], 2, "name an operation"),
        (["canny"], 2, "say where the result goes"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(camtwin, tmp_path, arguments, status, message):
    run = camtwin("apply", "disc.png", *arguments)
    assert (run.status, message in run.err) == (status, True), run.err
    assert [path.name for path in tmp_path.iterdir()] == ["disc.png"]
    assert np.array_equal(read_picture("disc.png"), PICTURE)
