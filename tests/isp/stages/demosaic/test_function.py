"""`isp.demosaic` at its door, and users' own methods."""

import numpy as np
import pytest

import isp
from isp.stages.demosaic.method import DEMOSAICERS
from isp.stages.demosaic.stage import PRESET_METHODS

MOSAIC = np.random.default_rng(0).random((12, 18))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((np.zeros((4, 4, 3)),), isp.InputError, "mosaic.*rows, columns"),
        ((np.zeros(4),), isp.InputError, "mosaic.*rows, columns"),
        ((np.zeros((0, 4)),), isp.InputError, "mosaic"),
        (([[1, 2], [3]],), isp.InputError, "mosaic"),
        (("photo.dng",), isp.InputError, "mosaic.*numbers"),
        ((np.full((4, 4), np.nan),), isp.InputError, "mosaic.*NaN"),
        ((MOSAIC, "rgbg"), isp.SettingError, "unknown cfa 'rgbg'"),
        ((MOSAIC, "rggb", "malwar"), isp.SettingError, "did you mean 'malvar'"),
        ((MOSAIC, "rggb", "bset"), isp.SettingError, "did you mean 'best'"),
        ((MOSAIC, "rggb", 3), isp.SettingError, "method"),
        ((MOSAIC, "rggb", "absent.py:mine"), isp.CamtwinError, "absent.py"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        isp.demosaic(*arguments)


@pytest.mark.parametrize(("preset", "method"), PRESET_METHODS.items())
def test_a_preset_names_its_method(preset, method):
    np.testing.assert_array_equal(
        isp.demosaic(MOSAIC, "RGGB", preset.upper()), isp.demosaic(MOSAIC, "rggb", method)
    )


def test_counts_keep_their_scale_and_the_input_is_untouched():
    counts = (MOSAIC * 4095).astype(np.uint16)
    counts.flags.writeable = False
    np.testing.assert_allclose(isp.demosaic(counts), 4095 * isp.demosaic(counts / 4095), atol=0.05)


def test_a_bayer_method_on_another_pattern_says_what_ran():
    frame = isp.RawFrame(MOSAIC, "xtrans")
    pipeline = isp.Pipeline(["demosaic"])
    assert not pipeline.process(frame).notes
    assert "directional" in pipeline.updated({"demosaic.method": "ahd"}).process(frame).notes[0]


def test_a_users_function_gets_the_mosaic_and_the_patterns_name(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import numpy as np\n"
        "def gray(mosaic, cfa):\n"
        "    return np.dstack([mosaic, mosaic, mosaic * len(cfa)])\n"
        "def flat(mosaic, cfa):\n"
        "    return mosaic\n"
    )
    picture = isp.demosaic(MOSAIC, "xtrans", f"{file}:gray")
    np.testing.assert_allclose(picture, np.dstack([MOSAIC, MOSAIC, 6 * MOSAIC]), rtol=1e-6)
    with pytest.raises(isp.SettingError, match=r"must return an array of \(12, 18, 3\)"):
        isp.demosaic(MOSAIC, "rggb", f"{file}:flat")


def test_an_installed_method_is_listed_and_runs(tmp_path, monkeypatch):
    (tmp_path / "gray_demosaicer.py").write_text(
        'def gray(mosaic, cfa):\n    """No colour."""\n    return mosaic[..., None].repeat(3, 2)\n'
    )
    metadata = tmp_path / "gray_demosaicer-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: gray_demosaicer\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[camtwin.demosaicers]\ngray = gray_demosaicer:gray\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    summaries = {entry["name"]: entry["summary"] for entry in DEMOSAICERS.describe()}
    assert summaries["gray"] == "No colour."
    assert all(summaries.values())
    np.testing.assert_allclose(isp.demosaic(MOSAIC, "rggb", "gray")[..., 2], MOSAIC, rtol=1e-6)
