import json

import numpy as np
import pytest
import rawpy
from scipy.ndimage import gaussian_filter

import isp
from isp.color import srgb_decode, unit_float
from isp.io import read_picture, write_picture


@pytest.fixture
def photograph(tmp_path):
    blobs = gaussian_filter(np.random.default_rng(0).normal(size=(63, 90, 3)), (2, 2, 0))
    picture = np.clip(128 + 150 * blobs, 0, 255).astype(np.uint8)
    write_picture(tmp_path / "photos/a.png", picture)
    return picture


def test_frames_line_up_with_their_truth(camtwin, tmp_path, photograph):
    (item,) = camtwin(
        "dataset", "photos", "--camera", "phone", "--lux", 50, "-o", "set", "--json"
    ).json["items"]
    raw, clean = (isp.read_raw(tmp_path / "set" / item[part]) for part in ("raw", "clean"))
    truth = srgb_decode(unit_float(read_picture(tmp_path / "set" / item["truth"])))
    ratio = truth / srgb_decode(unit_float(photograph))
    assert ratio.std() < 0.01 * ratio.mean()
    # The two frames differ by as much noise as the DNG's own profile states, and by no bias.
    noise = (raw.normalized() - clean.normalized())[::2, 1::2]
    variance = raw.noise.shot[1] * clean.normalized()[::2, 1::2].mean() + raw.noise.read[1]
    assert noise.std() == pytest.approx(np.sqrt(variance), rel=0.15)
    assert abs(noise.mean()) < 0.15 * noise.std()
    with rawpy.imread(str(tmp_path / "set" / item["raw"])) as peer:
        assert np.array_equal(peer.raw_image_visible, raw.counts)


def test_shared_stems_bad_files_and_a_second_run(camtwin, tmp_path, photograph):
    write_picture(tmp_path / "photos/A.JPG", photograph)
    (tmp_path / "photos/=torn.png").write_bytes(b"torn")
    command = ("dataset", "photos", "--seeds", 2, "--workers", 1, "-o", "set")
    run = camtwin(*command)
    assert run.status == 1 and "=torn.png" in run.err and "4 of 6" in run.out
    raws = sorted((tmp_path / "set/raw").iterdir())
    assert [file.name for file in raws] == [
        "A_JPG_1.dng",
        "A_JPG_2.dng",
        "a_png_1.dng",
        "a_png_2.dng",
    ]
    assert not np.array_equal(*(isp.read_raw(file).counts for file in raws[:2]))
    assert "\n'=torn_1," in (tmp_path / "set/dataset.csv").read_text()

    written = [file.stat().st_mtime_ns for file in raws]
    (tmp_path / "photos/=torn.png").unlink()
    assert "4 of 4 were kept" in camtwin(*command).err
    assert [file.stat().st_mtime_ns for file in raws] == written
    assert len(json.loads((tmp_path / "set/dataset.json").read_text())["items"]) == 4
    assert not list((tmp_path / "set").glob(".*"))


def test_inputs_are_never_overwritten_and_size_is_limited(camtwin, tmp_path, photograph):
    write_picture(tmp_path / "set/truth/a.png", photograph)
    assert "would overwrite the input" in camtwin("dataset", "set/truth", "-o", "set").err
    assert "above the limit" in camtwin("dataset", "photos", "--seeds", 10**9, "-o", "x").err
