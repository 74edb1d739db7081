"""Values in use, the white balance's controls, measurements, the fit, and A against B."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from camtwin.lab.measure._reference import reference_colors
from camtwin.studio.light import Locus
from isp import Pipeline, RawFrame
from isp.cfa import Cfa
from isp.color import SRGB_TO_XYZ, srgb_encode
from isp.io import encode_dng
from isp.metadata import Box, ColorCalibration
from isp.pipeline import Context

WHOLE = {"screen_columns": 4000}
REALTIME = Pipeline.preset("realtime")
MATRIX = np.array([[1.8, -0.6, -0.2], [-0.3, 1.7, -0.4], [0.1, -0.7, 1.6]])
GAINS = np.array([2.0, 1.0, 1.5])


def dng_of(linear, **metadata):
    counts = np.rint(256 + 16000 * Cfa.parse("rggb").sample(linear)).astype(np.uint16)
    return encode_dng(RawFrame(counts, "rggb", 256, 16256, **metadata))


@pytest.fixture(scope="module")
def chart():
    """A chart as a sensor with this matrix and these gains sees it, beside a clipped corner."""
    colors = 0.8 * reference_colors() @ np.linalg.inv(MATRIX).T / GAINS
    picture = np.full((200, 320, 3), 0.02) / GAINS
    for index, color in enumerate(colors):
        top, left = 24 + 40 * (index // 6), 56 + 40 * (index % 6)
        picture[top : top + 34, left : left + 34] = color
    picture[:16, :32] = 1
    return picture


def test_holding_every_automatic_value_leaves_the_picture(tab, frame):
    bare = RawFrame(frame.counts, frame.cfa, [510, 512, 514], frame.white_level)
    request = {"file": tab.upload(encode_dng(bare)), "view": {"after": WHOLE}, "settled": True}
    automatic = tab.ask(pipeline={"preset": "photo"}, **request)
    values = automatic["in_use"]
    assert values["levels.black"] == [510, 512, 514]
    held = {"exposure": {"stops": values.pop("exposure.estimated_stops"), "auto_stops": 0}}
    assert values.pop("optics.estimated_scales") == [1, 1]
    for path, value in values.items():
        stage, key = path.split(".")
        held.setdefault(stage, {})[key] = value
    assert held.keys() >= {"white_balance", "color_matrix", "tone", "gamut", "denoise", "orient"}
    fixed = tab.ask(pipeline={"preset": "photo", "stages": held}, **request)
    assert len(automatic["notes"]) > len(fixed["notes"])
    first, second = (answer["sides"]["after"]["picture"] for answer in (automatic, fixed))
    assert np.abs(first.astype(int) - second).mean() < 0.05


def test_a_table_reports_its_value_here_and_taps_follow_its_edits(tab, frame, dng):
    file, region = tab.upload(dng), {"pointer": [0.4, 0.6]}
    view = {"stage": "exposure", "before": region, "after": region}
    for last in (1, 2):
        kelvin = tab.ask(file=file)["light"]["kelvin"]
        stops = {"kelvin": [kelvin - 1000, kelvin + 1000], "values": [0, last]}
        answer = tab.ask(file=file, pipeline={"stages": {"exposure": {"stops": stops}}}, view=view)
        assert answer["in_use"]["exposure.stops"] == pytest.approx(last / 2)
        before, after = (np.ravel(side["pointer"]["values"]) for side in answer["sides"].values())
        ratio = max(before[1] / after[1], after[1] / before[1])
        assert ratio == pytest.approx(2 ** (last / 2 + frame.baseline_stops), rel=0.01)


def test_the_plotted_curves_are_the_stages_own(tab, dng):
    file = tab.upload(dng)
    x, y = np.transpose(tab.ask(file=file, view={"stage": "gamma"})["curve"]["points"])
    np.testing.assert_allclose(y, srgb_encode(x), atol=1e-3)
    pipeline = {"stages": {"tone": {"gray": 0.4, "white": 2}}}
    curve = tab.ask(file=file, pipeline=pipeline, view={"stage": "tone"})["curve"]
    assert np.interp([0.18, 2], *np.transpose(curve["points"])) == pytest.approx([0.4, 1], abs=2e-3)


@given(st.floats(3000, 5300), st.floats(-30, 30), st.booleans())
def test_the_pipeline_reads_a_lights_gains_as_that_temperature(kelvin, tint, is_calibrated):
    calibrations = (ColorCalibration(6504, np.linalg.inv(SRGB_TO_XYZ @ MATRIX * GAINS)),)
    frame = RawFrame(np.zeros((4, 4)), calibrations=calibrations * is_calibrated)
    locus = Locus.of(frame, REALTIME)
    gains = locus.gains(kelvin, tint)
    stages = REALTIME.updated({"white_balance.gains": gains.tolist()}).stages
    assert Context(frame, stages=stages).kelvin == pytest.approx(kelvin, rel=0.02)
    assert locus.light(gains) == pytest.approx((Context(frame, stages=stages).kelvin, tint), abs=2)
    warmer, magenta = locus.gains(kelvin + 500, tint), locus.gains(kelvin, tint + 20)
    assert warmer[0] / warmer[2] > gains[0] / gains[2]
    assert magenta[0] * magenta[2] > gains[0] * gains[2]


@pytest.mark.parametrize("on_mosaic", [False, True])
def test_a_picked_grey_gives_the_true_gains_whatever_they_were(tab, chart, on_mosaic):
    stages = {"white_balance": {"gains": [9, 1, 1]}}
    tab.ask(file=tab.upload(dng_of(chart, orientation=6)), pipeline={"stages": stages})
    found = tab.solve(kind="gray", area=[0.02, 0.5, 0.1, 0.6], on_mosaic=on_mosaic)
    assert found["gains"] == pytest.approx(GAINS, rel=0.01)
    clipped = tab.solve(kind="gray", area=[0.03, 0.03, 0.03, 0.03], on_mosaic=on_mosaic)
    assert "clipped" in clipped["error"]


@pytest.mark.parametrize("area", [None, [0.17, 0.11, 0.91, 0.9]])
def test_the_fit_finds_the_true_matrix_and_lowers_the_error(tab, chart, area):
    file = tab.upload(dng_of(chart, orientation=8, crop=Box(8, 40, 188, 272)))
    request = {"file": file, "settled": True}
    measure = {"kind": "chart", "area": area}
    tab.ask(pipeline={"preset": "photo"}, **request)
    fit = tab.solve(kind="matrix", area=area)
    assert fit["gains"] == pytest.approx(GAINS, rel=0.02)
    np.testing.assert_allclose(fit["matrix"], MATRIX, atol=0.03)
    np.testing.assert_allclose(np.sum(fit["matrix"], axis=1), 1, atol=1e-9)
    stages = {"white_balance": {"gains": fit["gains"]}, "color_matrix": {"matrix": fit["matrix"]}}
    view = {"measure": measure, "against": {"preset": "photo"}}
    found = tab.ask(pipeline={"preset": "photo", "stages": stages}, view=view, **request)[
        "measured"
    ]
    assert found["after"]["after_matrix"] < 1 < 2 < found["before"]["after_matrix"]
    first_patch = np.mean(found["after"]["outlines"][0], axis=0) * (320, 200)
    assert first_patch == pytest.approx((73, 41), abs=1.5)


def test_a_chart_with_red_and_blue_swapped_is_not_fitted(tab, chart, dng):
    tab.ask(file=tab.upload(dng_of(chart[..., ::-1])))
    assert "swapped" in tab.solve(kind="matrix")["error"]
    tab.ask(file=tab.upload(dng))
    assert "no ColorChecker" in tab.solve(kind="matrix")["error"]


def test_a_region_gives_the_mean_and_the_noise_that_were_put_in(tab):
    levels = np.array([0.1, 0.4, 0.2])
    picture = levels + np.random.default_rng(1).normal(0, 0.01, (160, 240, 1))
    picture[:, 120:] = 0
    view = {"stage": "levels", "measure": {"kind": "region", "area": [0.03, 0.03, 0.48, 1]}}
    request = {"file": tab.upload(dng_of(picture, orientation=3)), "view": view}
    assert not tab.ask(**request)["finished"]
    found = tab.ask(**request, settled=True)["measured"]
    for side, black, span in (("before", 256, 16000), ("after", 0, 1)):
        mean, noise, snr = np.transpose([[*row.values()][1:] for row in found[side]["colors"]])
        assert mean == pytest.approx(black + span * levels, rel=0.005)
        assert noise == pytest.approx([0.01 * span] * 3, rel=0.04)
        assert snr == pytest.approx(20 * np.log10(levels / 0.01), abs=0.35)
    view["measure"]["area"] = [0.5, 0.5, 0.5, 0.5]
    assert "too small" in tab.ask(**request, settled=True)["measured"]["after"]["problem"]


def test_an_edge_gives_the_mtf_of_its_blur(tab):
    sigma, slant = 1.5, np.radians(5)
    y, x = np.mgrid[-60:60, -80:80]
    edge = 0.3 + 0.2 * erf((x * np.cos(slant) + y * np.sin(slant)) / (sigma * 2**0.5))
    file = tab.upload(dng_of(np.dstack([edge] * 3), white_balance=(1, 1, 1)))
    measure = {"kind": "edge", "area": [0.2, 0.1, 0.8, 0.9]}

    def mtf50(stage, side):
        answer = tab.ask(file=file, view={"stage": stage, "measure": measure}, settled=True)
        return answer["measured"][side]["mtf50"]

    # A Gaussian's response falls to a half at sqrt(ln 2 / 2) / (π sigma).
    assert mtf50("input", "after") == pytest.approx(0.18739 / sigma, rel=0.03)
    assert mtf50(None, "after") > mtf50("sharpen", "before")


def test_a_against_b_shows_both_finished_pictures(tab, frame, dng):
    against = {"stages": {"exposure": {"stops": -1}}}
    view = {"stage": "denoise", "against": against, "before": WHOLE, "after": WHOLE}
    sides = tab.ask(file=(file := tab.upload(dng)), view=view, settled=True)["sides"]
    darker = REALTIME.updated({"exposure.stops": -1}).process(frame).image
    np.testing.assert_array_equal(sides["before"]["picture"], darker)
    np.testing.assert_array_equal(sides["after"]["picture"], REALTIME.process(frame).image)
    view["against"] = {"stages": {"white_balance": {"gains": [1, 2]}}}
    assert tab.refusal(file=file, view=view).startswith("tuning A: ")


def test_an_hdr_sensors_counts_can_be_seen(tab):
    rig = {"camera": "automotive_hdr", "scene": "night_road"}
    answer = tab.run(4, rig=rig, view={"stage": "levels"})
    assert answer["source"]["white_level"] > 2**20
    counts, levels = (
        answer["sides"][side]["picture"].astype(float) for side in ("before", "after")
    )
    assert np.median(levels) > 10
    assert np.median(np.abs(counts - levels)) < 3


def test_an_open_loop_motor_is_shown_where_its_lens_really_is(tab):
    rig = {"camera": "imx708", "firmware": {"focus.position": 4}}
    level, tilted = (
        tab.run(8, rig=rig | {"camera_values": {"motor.sag_dioptres": sag}})["rig"]
        for sag in (0, 1.5)
    )
    assert tilted["lens_position"] == pytest.approx(level["lens_position"], abs=0.05)
    assert tilted["true_lens_position"] - level["true_lens_position"] == pytest.approx(1.5, abs=0.4)
