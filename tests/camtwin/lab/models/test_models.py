import json
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenes
from camtwin.lab.captures import Case, Rig
from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.intervals import Jackknife
from camtwin.lab.models import barcodes
from camtwin.lab.models._boxes import mean_average_precision
from camtwin.lab.tune import Tuning, tune
from isp.errors import CamtwinError
from isp.io import write_picture

_PLUGINS = """
import numpy as np

def find(image, *, above=128):
    rows, columns = np.nonzero(image[..., 1] > above)
    if not rows.size:
        return []
    box = np.array([columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1])
    return [{"bbox": box, "category_id": np.int64(1), "score": np.float32(0.9)}]

def misses(prediction, label):
    return -abs(len(prediction) - len(label))

def count(predictions, labels):
    print("counting")
    return sum(map(len, predictions))

def nothing(*pair):
    return None

def opaque(image):
    return object()

def three(image):
    return 3
"""
DARK = "realtime:exposure.stops=-5"
COCO = {"model": "my.py:find", "labels": "coco.json", "scenes": ["set"], "lux": [2000]}


@pytest.fixture
def labelled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.py").write_text(_PLUGINS)
    coco = {"images": [], "annotations": []}
    for index in range(6):
        picture, left = np.full((65, 91 + index, 3), 30, np.uint8), 10 + 5 * index
        picture[10:50, left : left + 44] = 220
        write_picture(f"set/{index}.png", picture)
        coco["images"].append({"id": index, "file_name": f"{index}.png"})
        coco["annotations"].append(
            {"image_id": index, "category_id": 1, "bbox": [left, 10, 44, 40]}
        )
    Path("coco.json").write_text(json.dumps(coco))
    Path("names.json").write_text(json.dumps({f"set/{index}.png": "3" for index in range(6)}))


@given(st.integers(0, 10**6))
def test_map_matches_pycocotools(seed):
    pytest.importorskip("pycocotools")
    from pycocotools.coco import COCO
    from pycocotools.cocoeval import COCOeval

    random, labels, predictions = np.random.default_rng(seed), [], []
    for image in range(4):
        boxes = random.uniform(10, 50, (random.integers(image == 0, 6), 4))
        truths = [
            {"image_id": image, "category_id": int(random.integers(2)), "bbox": box.tolist()}
            | {"iscrowd": int(index == 3), "area": 1, "id": 10 * image + index + 1}
            for index, box in enumerate(boxes)
        ]
        labels.append(truths)
        predictions.append(
            [
                {
                    "image_id": image,
                    "category_id": int(random.integers(3)),
                    "score": random.random(),
                }
                | {"bbox": (truth["bbox"] + random.normal(0, 1.5, 4)).tolist()}
                for truth in truths * 3
            ]
        )
    found = mean_average_precision(predictions, labels)
    peer = COCO()
    peer.dataset = {"info": {}, "annotations": [box for boxes in labels for box in boxes]}
    peer.dataset |= {"images": [{"id": i} for i in range(4)], "categories": [{"id": 0}, {"id": 1}]}
    peer.createIndex()
    run = COCOeval(peer, peer.loadRes([box for boxes in predictions for box in boxes]), "bbox")
    run.evaluate()
    run.accumulate()
    run.summarize()
    assert found == pytest.approx(run.stats[0], abs=1e-9)


def test_a_set_score_that_is_a_mean_gets_the_means_interval():
    values = np.random.default_rng(0).random((9, 1))
    expected = Jackknife.of(values, np.mean).estimate()
    assert Jackknife.of_set(values, np.mean).estimate().low == pytest.approx(expected.low)


@pytest.mark.parametrize(
    ("metric", "good", "bad"), [("map", 1, 0), ("my.py:misses", 0, -1), ("my.py:count", 6, 0)]
)
def test_pipelines_are_ranked_by_a_model_on_labelled_pictures(labelled, metric, good, bad):
    sweep = Sweep(kind="pipeline", algorithms=[DARK, "realtime"], metric=metric, **COCO)
    first, second = evaluate(sweep).ranking
    assert first.algorithm == "realtime" and second.gap.high < 0
    scores = [one.scores["score"].value for one in (first, second)]
    assert scores == pytest.approx([good, bad], abs=0.11)


def test_tuning_for_map_brightens_a_dark_pipeline(labelled, camtwin):
    options = "set --model my.py:find:above=120 --labels coco.json --metric map --lux 2000"
    options += " --preset realtime --set exposure.stops=-5 --param exposure.stops=-6,0"
    gain = camtwin("tune", *options.split(), "-o", "t.toml", "--json").json["unseen"]["map"]
    assert gain["before"] == 0 and gain["after"] > 0.85 and gain["scenes_improved"] is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenes": ["set", "cat"]}, "no label for cat"),
        ({"scenes": []}, "name the pictures"),
        ({"labels": None}, "give --labels"),
        ({"labels": "my.py"}, "must be JSON"),
        ({"labels": "names.json"}, "the label of set"),
        ({"model": None}, "give --model"),
        ({"model": "barcode"}, "did you mean 'barcodes'"),
        ({"model": "my.py:opaque"}, "must return numbers"),
        ({"model": "my.py:three"}, "must be a list of"),
        ({"model": "my.py:three", "labels": "names.json", "metric": "accuracy"}, "both must be"),
        ({"model": "my.py:misses"}, "the model my.py:misses failed"),
        ({"metric": "my.py:nothing"}, "one finite number"),
        ({"metric": "psnr"}, "metric of a model"),
        ({"parameters": ["firmware.exposure.seconds"]}, "no range of its own"),
        ({"parameters": ["firmware.exposure.seconds=0:1"]}, "greater than 0"),
    ],
)
def test_wrong_models_and_labels_are_explained(labelled, change, message):
    with pytest.raises(CamtwinError, match=message):
        tune(Tuning(**{**COCO, "metric": "map", "preset": "realtime", **change}))


def test_zxing_reads_what_the_scene_says_it_shows():
    pytest.importorskip("zxingcpp")
    firsts = set()
    for seed in range(30):
        name = f"barcode:seed={seed}"
        planes = scenes.load(name).layers[0].paint(scenes.View(240, 400), np.eye(3))
        label = barcodes.known_label(name)
        assert barcodes.reader()(np.uint8(255 * planes.transpose(1, 2, 0))) == label
        firsts.add(label[0])
    assert len(firsts) >= 8


def test_without_zxing_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "zxingcpp", None)
    with pytest.raises(CamtwinError, match=r"camtwin\[barcodes\]"):
        tune(Tuning(model="barcodes"))


def test_a_held_time_is_made_up_by_gain():
    def exposure(**settings):
        settings = {f"firmware.exposure.{key}": value for key, value in settings.items()}
        return (
            Rig.make(settings, 64, exposes=True).capture(Case("flat", "phone", 300)).frame.exposure
        )

    free, held, dark = exposure(), exposure(seconds=0.004), exposure(compensation_stops=-1)
    total = free.seconds * free.gain
    assert held.seconds == pytest.approx(0.004, rel=0.05)
    assert held.seconds * held.gain == pytest.approx(total, rel=0.05)
    assert dark.seconds * dark.gain == pytest.approx(total / 2, rel=0.05)


def test_psnr_cannot_be_won_by_a_dark_frame():
    specs = ["firmware.exposure.compensation_stops=-6,0"]
    tuned = tune(Tuning(preset="realtime", scenes=["cat", "text"], width=64, parameters=specs))
    assert list(tuned.settings.values()) == [0]


def test_tuning_shortens_the_exposure_to_read_moving_barcodes(camtwin):
    pytest.importorskip("zxingcpp")
    names = [f"barcode:seed={seed}" for seed in range(9)]
    options = (
        "--model barcodes --preset realtime --lux 300 --param firmware.exposure.seconds=0.002,0.03"
    )
    run = camtwin("tune", *names, *options.split(), "-o", "t.toml")
    assert run.status == 0 and "did not improve" not in run.err
    for text in (run.out, Path("t.toml").read_text()):
        assert "Shoot with --set firmware.exposure.seconds=0.002" in text


def test_a_perfect_gain_keeps_an_interval():
    pytest.importorskip("zxingcpp")
    names = [f"barcode:seed={seed}" for seed in range(9)]
    times = ["firmware.exposure.seconds=0.002,0.03"]
    tuning = Tuning(model="barcodes", preset="realtime", scenes=names, lux=[300], parameters=times)
    change = tune(tuning).unseen["accuracy"].change
    assert change.low < 0.5 and change.value == change.high == 1
