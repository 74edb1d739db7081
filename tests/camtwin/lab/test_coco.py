import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from pycocotools import mask as peer
from pycocotools.coco import COCO

import camtwin as api
from bench.rendered_boxes import rendered_box
from camtwin.lab.coco import decode_runs, encode_runs

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
SHOOT = ("--camera", "phone", "--lux", 5000, "--set", "camera.lens.distortion=-0.12")
SKEW = ("--set", "scene.velocity=[0, -0.5]", "--workers", 1)


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=9)))
def test_run_lengths_are_those_of_pycocotools(small):
    mask = small.repeat(7, axis=0).repeat(9, axis=1)
    runs = encode_runs(mask, as_text=True)
    assert runs["counts"] == peer.encode(np.asfortranarray(mask, np.uint8))["counts"].decode()
    assert np.array_equal(decode_runs(runs), mask)
    assert np.array_equal(decode_runs(encode_runs(mask, as_text=False)), mask)


@pytest.fixture
def labels(tmp_path):
    corners = [120, 12, 146, 30, 122, 52, 100, 34]
    mask = peer.decode(peer.frPyObjects([corners], 120, 160))[..., 0]
    (tmp_path / "images").mkdir()
    picture = 130 + 100 * mask
    picture[31:34, 121:124] = 0
    cv2.imwrite(str(tmp_path / "images/a.png"), picture)
    shapes = [[corners], encode_runs(mask > 0, as_text=True), encode_runs(mask > 0, as_text=False)]
    common = {"image_id": 7, "category_id": 3, "bbox": [100, 12, 46, 40], "area": 920}
    points = {"keypoints": [122, 32, 2, 0, 0, 0]}
    annotations = [
        common | points | {"id": 50 + at, "segmentation": shape} for at, shape in enumerate(shapes)
    ]
    images = [{"id": 7, "file_name": "a.png", "width": 160, "height": 120}]
    content = {"images": images, "annotations": annotations, "categories": [{"id": 3}]}
    (tmp_path / "coco.json").write_text(json.dumps(content))
    return content


@pytest.mark.parametrize("width", [160, 240])
def test_labels_lie_on_the_rendered_object(camtwin, labels, width):
    options = ("--labels", "coco.json", "--width", width, "-o", "set")
    assert camtwin("dataset", "images", *SHOOT, *SKEW, *options).status == 0
    coco = COCO("set/labels.json")
    (image,) = coco.imgs.values()
    developed = cv2.imread(f"set/{image['file_name']}")
    truth = cv2.imread("set/truth/a.png")
    assert truth.shape[:2] == developed.shape[:2] == (image["height"], image["width"])
    seen = truth[..., 1] > (np.median(truth) + truth.max()) / 2
    # This preset would take the distortion out, if the file told it to.
    for picture in (developed, api.develop("set/raw/a.dng", preset="photo").image):
        assert np.abs(rendered_box(picture) - rendered_box(truth)).max() < 1
    rows, columns = np.nonzero(truth[..., 1] < 0.8 * np.median(truth))
    assert [one["source_id"] for one in coco.anns.values()] == [50, 51, 52]
    for annotation in coco.anns.values():
        mask = coco.annToMask(annotation) > 0
        assert (mask & seen).sum() > 0.92 * (mask | seen).sum()
        assert annotation["area"] == pytest.approx(mask.sum(), rel=0.03)
        assert annotation["bbox"] == pytest.approx(peer.toBbox(coco.annToRLE(annotation)), abs=1.5)
        middle = [columns.mean(), rows.mean(), 2, 0, 0, 0]
        assert annotation["keypoints"] == pytest.approx(middle, abs=0.6)
        assert annotation["bbox"][0] < 98 * width / 160


@pytest.mark.parametrize(
    ("part", "change", "words"),
    [
        ("images", {"file_name": "b.png"}, "lists no image for"),
        ("images", {"width": 100}, "labels are for 100x120"),
        ("annotations", {"bbox": [1, 2]}, "annotation 50 is damaged"),
        ("annotations", {"image_id": 8}, "image 8, which is not listed"),
    ],
)
def test_labels_that_do_not_fit_are_named(camtwin, labels, part, change, words):
    labels[part][0] |= change
    Path("coco.json").write_text(json.dumps(labels))
    run = camtwin("dataset", "images", *SHOOT, "--labels", "coco.json", "-o", "set")
    assert run.status == 1 and words in run.err
