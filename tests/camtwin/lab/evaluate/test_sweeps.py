import math
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats
from scipy.io import savemat

from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.evaluate._ranking import rank
from camtwin.lab.evaluate._task import load_task
from isp.errors import CamtwinError
from isp.io import write_picture

_PLUGINS = """
import numpy as np

def stay(lens):
    return lens.start

def two_stops_up(statistics):
    return statistics.luminance.mean() / 4

def no_balance(statistics):
    return (1, 1, 1)

def same(image):
    return image

def darken(mosaic, *, by=0.5):
    return mosaic * by

def middle_column(image):
    edges = np.zeros(image.shape[:2], bool)
    edges[:, image.shape[1] // 2] = True
    return edges

def gray(mosaic, cfa):
    return np.dstack([mosaic] * 3)
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_plugins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.py").write_text(_PLUGINS)


def scores(key, **sweep):
    results = evaluate(Sweep(**sweep))
    assert not results.failures
    return {one.algorithm: one.scores[key].value for one in results.ranking}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_demosaic_scores_match_a_peer_library(data):
    from colour_demosaicing import demosaicing_CFA_Bayer_Malvar2004, mosaicing_CFA_Bayer

    from isp.io import read_picture

    truth = read_picture(sorted((data / "kodak").iterdir())[0])[100:200, 200:320]
    write_picture("crop.png", truth)
    peer = demosaicing_CFA_Bayer_Malvar2004(mosaicing_CFA_Bayer(truth / 255)).clip(0, 1)
    expected = -10 * math.log10(np.mean((peer - truth / 255)[10:-10, 10:-10] ** 2))
    found = scores("cpsnr", kind="demosaic", algorithms=["malvar"], scenes=["crop.png"])
    assert found["malvar"] == pytest.approx(expected, abs=0.01)


def test_demosaic_through_a_camera_suffers_in_poor_light():
    sweep = {"kind": "demosaic", "algorithms": ["bilinear"], "scenes": ["cat"], "width": 96}
    dark, bright = (scores("cpsnr", **sweep, cameras=["phone"], lux=[lux]) for lux in (5, 5000))
    assert dark["bilinear"] + 5 < bright["bilinear"]


def test_denoisers_work_at_their_own_place():
    found = scores(
        "psnr",
        kind="denoise",
        algorithms=["none", "denoise", "denoise+color_denoise"],
        plugins=["my.py:same", "my.py:darken", "my.py:darken:by=1"],
        **{"scenes": ["cat"], "lux": [10], "width": 96},
    )
    assert found["denoise+color_denoise"] > found["denoise"] > found["none"] + 1
    assert found["my.py:same"] == found["none"] == pytest.approx(found["my.py:darken:by=1"])
    assert found["my.py:darken"] < found["none"] - 3


def test_the_denoising_truth_differs_from_the_frame_by_noise_alone():
    sweep = {"kind": "denoise", "algorithms": ["none"], "scenes": ["flat"], "width": 96}
    assert scores("psnr", **sweep, cameras=["ideal"], lux=[500])["none"] > 70


def test_a_search_beats_staying_put():
    found = scores(
        "defocus",
        kind="focus",
        algorithms=["hill_climbing", "my.py:stay"],
        vary={"measure": ["tenengrad"]},
        **{"scenes": ["brick"], "cameras": ["full_frame"], "lux": [1000], "seeds": 4, "width": 288},
    )
    assert found["hill_climbing · measure=tenengrad"] < 1 < found["my.py:stay · measure=tenengrad"]


def test_searches_are_ranked_on_a_recorded_stack(camtwin, tmp_path):
    detail = np.random.default_rng(0).uniform(-0.4, 0.4, (90, 90)).astype(np.float32)
    for index, contrast in enumerate((0.1, 0.2, 0.5, 1.0, 0.3)):
        write_picture(tmp_path / f"stack/{index}.png", 0.5 + contrast * detail)
    (tmp_path / "my.py").write_text("def stay(lens): return lens.start")
    searches = ("--algorithm", "default", "--plugin", "my.py:stay")
    run = camtwin("eval", "focus", "--stack", "stack", *searches, "-o", "report", "--json")
    assert [one["scores"]["success"]["value"] for one in run.json["ranking"]] == [1, 0]


def test_a_gray_card_is_metered_rightly_unless_the_meter_is_off():
    found = scores(
        "error_stops",
        kind="exposure",
        algorithms=["average", "my.py:two_stops_up"],
        **{"scenes": ["flat"], "cameras": ["ideal"], "seeds": 1, "width": 64},
    )
    assert found["average"] < 0.25
    assert found["my.py:two_stops_up"] == pytest.approx(2, abs=0.25)


def test_gray_world_is_exact_on_a_gray_scene():
    found = scores(
        "error_degrees",
        kind="white-balance",
        algorithms=["gray_world", "my.py:no_balance"],
        **{"scenes": ["brick"], "cameras": ["ideal"], "illuminants": ["A"], "width": 96},
    )
    assert found["gray_world"] < 0.5 and found["my.py:no_balance"] > 15


def write_step(name, contrast=100):
    picture, truth = np.full((161, 241, 3), 100, np.uint8), np.zeros((161, 241), np.uint8)
    picture[:, 120:] += contrast
    truth[:, 120] = 1
    write_picture(f"set/images/{name}.png", picture)
    return truth


def test_edges_read_both_kinds_of_ground_truth_and_name_a_missing_one():
    write_picture("set/groundTruth/drawn.png", 255 - 255 * write_step("drawn"))
    cells = np.array([[{"Boundaries": write_step("stored")}] * 2], object)
    savemat("set/groundTruth/stored.mat", {"groundTruth": cells})
    write_step("lonely")
    algorithms = ["canny", "sobel", "my.py:middle_column"]
    results = evaluate(Sweep(kind="edges", algorithms=algorithms, scenes=["set"]))
    assert all(one.rank and one.scores["ods"].value > 0.98 for one in results.ranking)
    assert len(results.failures) == 3
    assert all("lonely.png: no ground truth" in trial["error"] for trial in results.failures)


def test_edges_show_what_an_isp_setting_does():
    write_picture("set/groundTruth/faint.png", 255 * write_step("faint", contrast=14))
    found = scores(
        "ods",
        kind="edges",
        vary={"denoise.strength": [0, 1.5]},
        **{"algorithms": ["canny:sigma=1.5"], "scenes": ["set"], "lux": [30]},
    )
    without, denoised = (found[f"canny:sigma=1.5 · denoise.strength={s}"] for s in (0, 1.5))
    assert denoised > without + 0.05


def records(name, values, seeds=1):
    return [
        {"algorithm": name, "scene": f"s{scene}", "case": (scene, seed), "seconds_per_megapixel": 1}
        | {"error": "failed" if value is None else None, "psnr": value, "ssim": 1, "delta_e": 1}
        for scene, value in enumerate(values)
        for seed in range(seeds)
    ]


def test_more_seeds_on_the_same_scenes_do_not_narrow_an_interval():
    values = [20, 25, 31, 33]
    score = rank(load_task("denoise"), records("a", values, seeds=50))[0].scores["psnr"]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (score.low, score.high) == pytest.approx(expected)


def test_pairing_finds_a_small_steady_gap_and_failing_on_hard_cases_wins_nothing():
    trials = records("quitter", [None, 30.5, 40.5, None]) + records("best", [20, 30, 40, None])
    trials += records("steady", [19.8, 29.8, 39.79, None]) + records("erratic", [22, 27, 40, None])
    ranking = rank(load_task("denoise"), trials)
    assert [(one.algorithm, one.rank, one.is_level_with_leader) for one in ranking] == [
        ("best", 1, False),
        ("steady", 2, False),
        ("erratic", 3, True),
        ("quitter", None, False),
    ]


def test_an_interrupted_sweep_resumes_except_for_an_edited_plugin(tmp_path):
    algorithms, scenes = ["bilinear", "my.py:gray"], ["cat", "text", "coffee"]
    sweep, seen = Sweep(kind="demosaic", algorithms=algorithms, scenes=scenes, width=64), []

    @contextmanager
    def stop_after_four(label, total):
        def watch(outcome):
            seen.append(outcome)
            if len(seen) % 4 == 0:
                raise KeyboardInterrupt

        yield watch

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            evaluate(sweep, "out", progress=stop_after_four)
        (tmp_path / "my.py").write_text(_PLUGINS + "# edited")
    assert [(outcome.key, outcome.resumed) for outcome in seen[4:]] == [
        ("bilinear on cat", True),
        ("bilinear on text", True),
        ("my.py:gray on cat", False),
        ("my.py:gray on text", False),
    ]
    assert not list((tmp_path / "out").glob("[!.]*"))


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"kind": "denoise", "seeds": 10**12}, "above the limit of 1,000,000"),
        ({"kind": "edges", "vary": {"denoise.strength": list(range(999))}}, "limit of 500"),
        ({"kind": "demosaic", "algorithms": ["bilinaer"]}, "did you mean 'bilinear'"),
        ({"kind": "demosaic", "plugins": ["my.py:grey"]}, "did you mean 'gray'"),
        ({"kind": "demosaic", "plugins": ["my.py"]}, "say what to take"),
        ({"kind": "demosaic", "plugins": ["gone.py:gray"]}, "no such file"),
        ({"kind": "demosaic", "scenes": ["."]}, "holds no pictures"),
        ({"kind": "demosaic", "scenes": ["catt"]}, "did you mean 'cat'"),
        ({"kind": "demosaic", "cameras": ["fone"]}, "did you mean 'phone'"),
        ({"kind": "demosaic", "illuminants": ["sunn"]}, "sunn"),
        ({"kind": "demosaic", "lux": [math.nan]}, "lux"),
        ({"kind": "denoise", "settings": {"sharpen.amount": 0}}, "no pipeline takes part"),
        ({"kind": "denoise", "settings": {"camera.lens.f": 2}}, "unknown key 'f'"),
        ({"kind": "exposure", "lux": [5]}, "draw their own light"),
        ({"kind": "focus", "vary": {"denoise.strength": [1]}}, "cannot vary"),
        ({"kind": "edges", "scenes": ["cat"]}, "no known boundaries"),
    ],
)
def test_a_wrong_sweep_is_refused_before_anything_is_written(tmp_path, sweep, message):
    with pytest.raises(CamtwinError, match=message):
        evaluate(Sweep(**sweep), "out")
    assert not (tmp_path / "out").exists()
