import shutil

import numpy as np
import pytest

from camtwin.lab.calibrate import calibrate
from camtwin.lab.calibrate._training import train
from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.lights import angular_error, read_lights
from camtwin.studio.equipment import firmware_controls
from camtwin.studio.pipelines import stage_controls
from isp import Cfa, InputError, Pipeline, RawFrame, SettingError
from isp.control import WhiteBalanceSettings, estimate_white_balance, gather_statistics
from isp.control.white_balance import AutoWhiteBalance
from isp.io import write_dng, write_picture


def orchard(seed, colors=3):
    """A green scene with nothing grey in it, which only training can balance, and its light."""
    random = np.random.default_rng(seed)
    light = np.array([0.6, 1, 0.6, 0.8]) * np.exp(random.uniform(-0.3, 0.3) * np.r_[1, 0, -1, 0.3])
    leaves = np.array([0.45, 0.8, 0.3, 0.5]) * random.uniform(0.2, 1, (16, 16, 1))
    leaves *= np.exp(random.normal(0, 0.04, leaves.shape))
    return np.kron(leaves * light, np.ones((2, 2, 1)))[..., :colors], light[:colors]


def bayer(picture):
    return RawFrame(np.rint(Cfa.parse("rggb").sample(picture) * 65535).astype(np.uint16))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, lines = tmp_path_factory.mktemp("lights"), ["file,r,g,b"]
    for seed in range(18):
        (picture, light), name = orchard(seed), f"{seed}.{'dng' if seed % 4 else 'png'}"
        if seed % 4:
            write_dng(folder / name, bayer(picture))
        else:
            write_picture(folder / name, np.rint(picture * 65535).astype(np.uint16))
        lines.append(",".join([name, *map(str, light)]))
    (folder / "lights.csv").write_text("\n".join(lines))
    return folder


@pytest.fixture(scope="module")
def twin(folder, tmp_path_factory):
    result, output = calibrate(lights=folder), tmp_path_factory.mktemp("twin")
    names = {file.name for file in result.save(output)}
    assert names == {"white_balance.npz", "tuning.toml", "report.json"}
    values = result.values
    assert values["light_error_degrees"].value < 2 < 8 < values["light_error_default_degrees"].value
    return output


def test_a_model_balances_new_scenes_also_in_the_firmware(twin):
    picture, light = orchard(100)
    method = f"learned:model={twin / 'white_balance.npz'}"
    gains = estimate_white_balance(bayer(picture), method)
    assert angular_error(1 / np.array(gains), light) < 2
    loop = AutoWhiteBalance(WhiteBalanceSettings(method=method))
    assert loop.update(gather_statistics(bayer(picture)), well_exposed=True) == pytest.approx(
        gains, 0.01
    )
    assert estimate_white_balance(bayer(0 * picture), method) == (1, 1, 1)
    with pytest.raises(InputError, match="colours RGB, but the frame has"):
        estimate_white_balance(RawFrame(picture[..., 0], "cmyg"), method)


def test_four_colours_train_too():
    cfa, scenes = Cfa.parse("rgbw"), [orchard(seed, 4) for seed in range(13)]
    pictures = (np.kron(picture, np.ones((2, 2, 1))) for picture, _ in scenes)
    seen = [gather_statistics(RawFrame(cfa.sample(picture), cfa)) for picture in pictures]
    model = train(seen[1:], np.array([light for _, light in scenes[1:]]))
    assert angular_error(model.estimate(seen[0]), scenes[0][1]) < 2


@pytest.mark.parametrize("name", ["moved", "a,b=c é"])
def test_a_tuning_finds_its_model_wherever_it_is_moved(twin, tmp_path, name):
    moved = shutil.copytree(twin, tmp_path / name)
    Pipeline.load(moved / "tuning.toml").save(tmp_path / "again.toml")
    pipeline, (picture, light) = Pipeline.load(tmp_path / "again.toml"), orchard(101)
    assert pipeline.files == [moved / "white_balance.npz"]
    assert angular_error(1 / np.array(pipeline.process(bayer(picture)).white_balance), light) < 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, "format 2 is newer"),
        ({"kind": "other"}, "not a white-balance model"),
        ({"bias": np.full((64, 64), np.nan)}, "damaged: 'bias'"),
        ({"axes": np.zeros(3)}, "damaged: 'axes'"),
        ({"center": np.array([{}])}, "plain arrays"),
        (None, "not a complete NPZ"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(twin, tmp_path, changes, cause):
    file = tmp_path / "model.npz"
    with np.load(twin / "white_balance.npz") as stored:
        np.savez(file, **{**stored, **(changes or {})})
    if changes is None:
        file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(InputError, match=cause):
        estimate_white_balance(bayer(orchard(0)[0]), f"learned:model={file}")


def test_a_folder_is_scored_as_it_is(folder, twin):
    method = f"learned:model={twin / 'white_balance.npz'}"
    results = evaluate(
        Sweep(kind="white-balance", scenes=[folder], algorithms=[method, "gray_world"])
    )
    assert not results.failures and results.ranking[0].algorithm == method
    picture, light = orchard(0)
    expected = angular_error(picture.mean(axis=(0, 1)), light)
    assert results.trials[1]["error_degrees"] == pytest.approx(expected, abs=0.01)
    with pytest.raises(SettingError, match="give no lux"):
        evaluate(Sweep(kind="white-balance", scenes=[folder], lux=[5]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\ufeffMy lights\r\n\r\nFile;R;G;B;\r\na.png;0,5;1;0,25;\r\n;;;", None),
        ('blue\tgreen\tred\tnote\tfile\n0.25\t1\t5E-1\tx\t"a.png"', None),
        ("file,r,g,b\na.png,0,5,1,0,25", "line 2: 6 cells"),
        ("file,r,g,b\na.png,0.5,1", "b must be a number"),
        ("file,r,g,b\nb.png,0.5,1,1", "no file 'b.png'"),
        ("file,r,g,b\na.png,1,1,1\na.png,2,1,1", "another light"),
        ("a.png,0.5,1,0.25", "needs a header"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, cause):
    (tmp_path / "a.png").touch()
    (table := tmp_path / "lights.csv").write_bytes(text.encode())
    if cause is None:
        assert read_lights(table) == {tmp_path / "a.png": {"R": 0.5, "G": 1, "B": 0.25}}
    else:
        with pytest.raises(InputError, match=cause):
            read_lights(table)


def test_the_studio_offers_no_estimator_that_names_a_file():
    controls = (
        stage_controls()["white_balance"]["method"],
        firmware_controls()["white_balance.method"],
    )
    assert all("default" in one.choices and "learned" not in one.choices for one in controls)
