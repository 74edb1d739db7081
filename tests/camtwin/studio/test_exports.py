import io
import shlex
import zipfile

import numpy as np
import pytest

from isp.io import read_picture
from sensor_sim import Camera

TUNED = {"stages": {"tone": {"contrast": 0.3}, "sharpen": {"enabled": False}}}
EDGES = {"operations": [{"name": "convolve", "values": {"kernel": [[1, 2], [-2, 0]]}}]}


def unpack(tab, folder):
    with zipfile.ZipFile(io.BytesIO(tab.download("camtwin.zip").content)) as bundle:
        bundle.extractall(folder)
        return set(bundle.namelist())


def develop_again(camtwin, folder, name):
    run = camtwin("develop", "photo.dng", "--config", "pipeline.toml", "-o", name)
    assert run.status == 0, run.err
    return folder / name


@pytest.mark.parametrize("pipeline", [TUNED, EDGES])
def test_develop_gives_the_picture_on_screen_and_the_downloaded_ones(
    tab, camtwin, tmp_path, pipeline
):
    shown = tab.run(5, pipeline=pipeline)["sides"]["after"]["picture"]
    assert unpack(tab, tmp_path) == {"photo.png", "photo.dng", "pipeline.toml", "camera.toml"}
    again = develop_again(camtwin, tmp_path, "again.png")
    assert again.read_bytes() == (tmp_path / "photo.png").read_bytes()
    np.testing.assert_array_equal(read_picture(again), shown)
    jpeg = develop_again(camtwin, tmp_path, "again.jpg")
    np.testing.assert_array_equal(
        read_picture(jpeg), read_picture(io.BytesIO(tab.download("photo.jpg").content))
    )


def test_a_real_file_comes_back_as_a_dng_that_develops_alike(tab, camtwin, tmp_path, data):
    token = tab.upload((data / "raw/kodak_dc50.kdc").read_bytes(), "é.kdc")
    view = {"after": {"screen_columns": 4000}}
    shown = tab.ask(file=token, view=view, settled=True)["sides"]["after"]["picture"]
    assert unpack(tab, tmp_path) == {"photo.png", "photo.dng", "pipeline.toml"}
    assert tab.download("camera.toml").status_code == 409
    again = develop_again(camtwin, tmp_path, "again.png")
    assert again.read_bytes() == (tmp_path / "photo.png").read_bytes()
    assert np.abs(read_picture(again).astype(int) - shown).max() <= 1


def test_shoot_takes_the_same_shot_with_the_camera_file(tab, camtwin, tmp_path):
    rig = {
        "scene": "layered",
        "scene_values": {"lux": 3000, "illuminant": "FL2", "near_m": 0.7, "window_m": None},
        "effects": {"distortion": True},
        "camera_values": {"lens.flare": 0.05},
    }
    command = shlex.split(tab.run(25, rig=rig)["rig"]["command"])
    unpack(tab, tmp_path)
    assert Camera.load(tmp_path / "camera.toml") == tab.session.rig.device.camera
    run = camtwin(*command[1:])
    assert run.status == 0, run.err
    shot, photo = (
        read_picture(tmp_path / name).astype(float) for name in ("shot.png", "photo.png")
    )
    assert np.abs(shot - photo).mean() < 2


def test_there_is_nothing_to_download_before_the_first_picture(tab):
    assert tab.download("photo.png").json() == {"detail": "there is no picture yet"}
