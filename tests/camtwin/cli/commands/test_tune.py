import pytest

import isp
from camtwin.lab.tune import Tuning, _run, tune
from camtwin.lab.tune._search import Search
from camtwin.lab.tune._space import Axis, read_axes
from isp.errors import SettingError

SMALL = {"preset": "realtime", "scenes": ["cat", "text"], "width": 64}


def test_tuning_improves_a_low_light_preset_on_unseen_scenes(camtwin, tmp_path):
    options = ("--preset", "realtime", "--lux", 5, "--width", 128, "--evaluations", 30)
    result = camtwin("tune", *options, "-o", "night.toml", "--json").json
    assert not set(result["tuning_scenes"]) & set(result["test_scenes"])
    assert result["improved"] and result["unseen"]["psnr"]["change"]["low"] > 0
    expected = isp.Pipeline.preset("realtime").updated(result["settings"])
    assert isp.Pipeline.load(tmp_path / "night.toml").to_toml() == expected.to_toml()


def test_a_tuning_records_what_its_cameras_share_at_their_own_size():
    one = tune(Tuning(**SMALL, cameras=["phone"], evaluations=2)).pipeline.sensor
    assert (one.width, one.height) == (1344, 1008) and one.cfa and one.white_level
    two = tune(Tuning(**SMALL, cameras=["phone", "machine_vision"], evaluations=2)).pipeline.sensor
    assert two.width is None and two.cfa is None


def test_the_search_finds_a_known_optimum_within_its_evaluations():
    axes = [Axis("x", 0.0, high=10), Axis("y", 9.0, high=10), Axis("kind", "a", "abc")]

    def cost(at):
        return 0.0, (at["x"] - 3) ** 2 + (at["y"] - 1.5) ** 2 + 5 * (at["kind"] != "c")

    search = Search(axes, cost)
    search.run(150, None, seed=0)
    assert search.evaluations <= 150 and search.best["kind"] == "c"
    assert (search.best["x"], search.best["y"]) == pytest.approx((3, 1.5), abs=0.1)
    hurried = Search(axes, cost)
    hurried.run(150, 1e-9, seed=0)
    assert hurried.best == {"x": 0, "y": 9, "kind": "a"}


def test_a_frame_budget_rules_out_the_better_but_slower_method(monkeypatch):
    def pretended_ms(pipeline, frame):
        assert frame.shape == (1080, 1920)
        return 50.0 if 'method = "nonlocal"' in pipeline.to_toml() else 5.0

    monkeypatch.setattr(_run, "milliseconds", pretended_ms)
    tuning = Tuning(**SMALL, parameters=["denoise.method=range,nonlocal"])
    chosen = [tune(tuning.updated({"budget_ms": ms})).settings["denoise.method"] for ms in (99, 9)]
    assert chosen == ["nonlocal", "range"]
    with pytest.raises(SettingError, match=r"the fastest took 5\.0 ms"):
        tune(tuning.updated({"budget_ms": 1}))


def test_the_start_is_kept_if_nothing_beats_it_and_a_metric_may_be_the_users(tmp_path):
    (tmp_path / "my.py").write_text("def bright(image, truth):\n    return image.mean()\n")
    tuning = Tuning(**SMALL, parameters=["exposure.stops=-3:-1"], evaluations=8)
    kept = tune(tuning.updated({"metric": f"{tmp_path}/my.py:bright"}))
    assert kept.settings == {"exposure.stops": 0} and not kept.improved


def test_ranges_come_from_the_stage():
    specs = ["denoise.radius", "Denoise.Method", "sharpen.enabled", "sharpen.amount=0.5:2"]
    ends = [
        (axis.value(0), axis.value(1)) for axis in read_axes(isp.Pipeline.preset("photo"), specs)
    ]
    assert ends == [(1, 16), ("range", "learned"), (False, True), (0.5, 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--param denoise.strenght", "did you mean 'strength'"),
        ("--param denoise.strength=3:1", "the smaller first"),
        ("--param denoise.strength=0,5:2", "decimal point"),
        ("--param denoise.strength=0:99", "denoise.strength"),
        ("--param demosaic.method", "demosaic.method=A,B,C"),
        ("--preset neutral", "say what to tune"),
        ("--metric psnrr", "did you mean 'psnr'"),
        ("cat", "leaves none to test on"),
        ("cat text --test cat", "also tuned on"),
        ("--seeds 100000", "above the limit"),
        ("--config start.toml", "would overwrite the input"),
    ],
)
def test_wrong_requests_are_explained(camtwin, tmp_path, options, message):
    isp.Pipeline.preset("realtime").save(tmp_path / "start.toml")
    run = camtwin("tune", *options.split(), "-o", "start.toml")
    assert run.status == 1 and message in run.err
