import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isp import Exposure, Pipeline, RawFrame, SettingError

CURVE = [[3000, 0.8, 0.4], [5000, 0.5, 0.6], [7000, 0.4, 0.8]]
WARM, COOL = np.eye(3), np.array([[1.6, -0.4, -0.2], [-0.2, 1.4, -0.2], [0, -0.5, 1.5]])
BASE = Pipeline(["levels", "shading", "white_balance", "demosaic", "color_matrix", "exposure"])
LIGHT = np.random.default_rng(0).uniform(0.05, 0.2, (16, 16, 3))


def develop(pipeline, kelvin=5000, gain=1):
    _, red, blue = (np.interp(kelvin, *np.transpose(CURVE)[[0, at]]) for at in range(3))
    exposure = Exposure(seconds=0.01, gain=gain)
    frame = RawFrame(
        LIGHT, "rgb", white_balance=(1 / red, 1, 1 / blue), exposure=exposure, baseline_stops=0
    )
    return pipeline.process(frame, dtype="float32").image


@given(kelvin=st.floats(3000, 7000), gain=st.floats(0.5, 20))
def test_tables_give_what_the_interpolated_values_give(kelvin, gain):
    matrices = {"kelvin": [3500, 6500], "values": [WARM.tolist(), COOL.tolist()]}
    stops = {"gain": [1, 4, 16], "values": [0, 1, -1]}
    tabled = {
        "white_balance.curve": CURVE,
        "color_matrix.matrix": matrices,
        "exposure.stops": stops,
    }
    share = np.interp(kelvin, [3500, 6500], [0, 1])
    plain = {
        "color_matrix.matrix": (WARM + share * (COOL - WARM)).tolist(),
        "exposure.stops": np.interp(gain, stops["gain"], stops["values"]),
    }
    found, wanted = (develop(BASE.updated(settings), kelvin, gain) for settings in (tabled, plain))
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_maps_are_blended_and_found_beside_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, gain in (("warm", 1), ("cool", 2)):
        np.save(name, np.full((2, 2), gain))
    maps = {"kelvin": [3000, 7000], "values": ["warm.npy", "cool.npy"]}
    BASE.updated({"white_balance.curve": CURVE, "shading.map": maps}).save("tuning.toml")
    monkeypatch.chdir("/")
    loaded = Pipeline.load(tmp_path / "tuning.toml")
    assert loaded.to_toml().startswith("format = 2")
    assert {file.name for file in loaded.files} == {"warm.npy", "cool.npy"}
    kept = pickle.loads(pickle.dumps(loaded.updated({"shading.max_gain": 4})))
    np.testing.assert_allclose(develop(kept, 6000), 1.75 * develop(BASE, 6000), atol=1e-5)
    assert not loaded.updated({"shading.map": None}).stages[1].tables


@pytest.mark.parametrize(
    ("key", "table", "words"),
    [
        ("stops", {"gain": [2, 1], "values": [0, 1]}, "stops: a table's gain must rise"),
        ("stops", {"gain": [1, 2], "values": [0]}, "one value for each gain"),
        ("stops", {"gain": [1], "kelvin": [1], "values": [0]}, "either"),
        ("stops", {"gain": [1, 2], "values": [0, 99]}, "stops: should be less"),
        ("enabled", {"gain": [1, 2], "values": [True, False]}, "cannot be a table"),
    ],
)
def test_a_bad_table_is_refused(key, table, words):
    with pytest.raises(SettingError, match=f"exposure.*{words}"):
        BASE.updated({f"exposure.{key}": table})


def test_a_free_gamma_curve(on_rgb):
    points = [[0, 0], [0.125, 0.5], [1, 1]]
    wanted = np.interp(LIGHT, *np.transpose(points))
    np.testing.assert_allclose(on_rgb(LIGHT, gamma={"points": points}), wanted, atol=1e-5)
