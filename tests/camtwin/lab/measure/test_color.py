import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data as photos
from skimage import transform

import isp
from camtwin.lab import measure
from isp.cfa import Cfa
from isp.color import srgb_decode, srgb_encode
from isp.errors import InputError, SettingError
from isp.io import read_picture, write_picture

CORNERS = np.array([(7.5, 7.5), (241.5, 7.5), (241.5, 161.5), (7.5, 161.5)])


@settings(max_examples=8)
@given(st.floats(0, 6.28), st.floats(0.35, 1), st.floats(-1.5e-3, 1.5e-3), st.booleans())
def test_chart_is_found_in_any_pose(card, patches, angle, scale, tilt, mirrored):
    place = transform.SimilarityTransform(scale=scale, rotation=angle, translation=(300, 200))
    lean = np.array([[-1 if mirrored else 1, 0, 0], [0, 1, 0], [tilt, -tilt, 1]])
    pose = transform.ProjectiveTransform(
        place.params @ lean @ [[1, 0, -125], [0, 1, -85], [0, 0, 1]]
    )
    moved = transform.warp(card, pose.inverse, output_shape=(400, 600), cval=np.nan)
    chart = measure.find_chart(np.where(np.isnan(moved), photos.coffee() / 255, moved))
    assert chart.corners == pytest.approx(pose(CORNERS), abs=2)
    assert srgb_encode(chart.colors) == pytest.approx(patches, abs=0.01)


# Model-labelled, and checked on an overlay of each picture: the middles of dark skin and of black.
@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("iq/colorchecker_canon_g2.jpg", (290, 310), (1945, 1290)),
        ("raw/canon_g2_colorchecker.crw", (320, 315), (1980, 1290)),
        ("raw/canon_550d_colorchecker.dng", (712, 627), (1260, 925)),
        ("raw/kodak_dc120_colorchecker.kdc", (94, 192), (622, 682)),
        ("headerless/colorchecker_1920x1080_12bit_bggr.raw", (570, 440), (1285, 875)),
        ("headerless/outdoor1_2592x1536_8bit_grbg.raw", (1650, 683), (1813, 785)),
    ],
)
def test_real_charts_are_found(data, name, first, last):
    read = read_picture if name.endswith("jpg") else isp.read_raw
    middles = measure.find_chart(read(data / name)).outlines.mean(axis=1)
    pitch = np.linalg.norm(middles[1] - middles[0])
    assert middles[[0, 23]] == pytest.approx(np.array([first, last]), abs=0.2 * pitch)


def test_what_is_no_whole_chart_is_refused(card):
    shuffled = np.concatenate([card[85:], card[:85]])
    for picture in (photos.coffee(), card[:, :205], shuffled, photos.checkerboard(), card[:3, :3]):
        with pytest.raises(InputError, match="no ColorChecker"):
            measure.find_chart(picture)
    with pytest.raises(InputError, match="not a whole ColorChecker"):
        measure.find_chart(photos.coffee(), corners=CORNERS)
    with pytest.raises(SettingError, match="four-sided"):
        measure.find_chart(card, corners=np.zeros(8))


@pytest.mark.parametrize("inset", [0, 17, -8])
def test_corners_in_any_order_of_patches_middles_or_card(card, patches, inset):
    corners = CORNERS + inset * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
    chart = measure.find_chart(card[::-1, ::-1], corners=corners[[2, 0, 3, 1]])
    assert srgb_encode(chart.colors) == pytest.approx(patches, abs=1e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_raw_colors_survive_every_orientation(card, patches, orientation):
    mosaic = Cfa.parse("xtrans").sample(srgb_decode(card[:169]))
    chart = measure.find_chart(isp.RawFrame(mosaic, "xtrans", orientation=orientation))
    assert srgb_encode(chart.colors) == pytest.approx(patches, abs=1e-3)


def test_errors_of_a_true_a_dim_and_a_tinted_picture(card):
    true = measure.color_error(card)
    # The maker's sRGB table and BabelColor's measurements are about 1.5 apart.
    assert true.mean_delta_e < 1.6
    assert true.white_balance_degrees < 0.8
    dim = measure.color_error(srgb_decode(card) / 2, encoding="linear")
    assert dim.exposure_stops == pytest.approx(true.exposure_stops - 1, abs=1e-3)
    assert dim.mean_delta_e == pytest.approx(true.mean_delta_e, abs=1e-3)
    gains = np.array([1, 0.8, 0.5])
    angle = np.degrees(np.arccos(gains.sum() / np.linalg.norm(gains) / np.sqrt(3)))
    tinted = measure.color_error(srgb_encode(srgb_decode(card) * gains))
    assert tinted.white_balance_degrees == pytest.approx(angle, abs=0.8)
    assert tinted.mean_delta_e > 5


def test_covered_and_clipped_patches_are_named(card):
    spoiled = np.minimum(card * 1.06, 1)
    spoiled[48:82, 88:105] = 0.9
    uneven, clipped = measure.find_chart(spoiled).notes
    assert "moderate red" in uneven
    assert "white" in clipped


def test_command(card, camtwin, tmp_path):
    write_picture(tmp_path / "chart.png", np.rint(card * 255).astype(np.uint8))
    found = camtwin("measure", "color", "chart.png", "--json", "--plot", "color.png").json
    assert found["mean_delta_e"] < 1.6
    corners = ",".join(map(str, CORNERS.flat))
    given = camtwin("measure", "color", "chart.png", "--json", "--corners", corners).json
    assert given["delta_e"] == pytest.approx(found["delta_e"], abs=0.01)
    newer = camtwin("measure", "color", "chart.png", "--json", "--edition", "2014").json
    assert newer["mean_delta_e"] > found["mean_delta_e"]
    assert camtwin("measure", "compare", "chart.png", "chart.png", "--json").json["ssim"] == 1
    assert "one size" in camtwin("measure", "compare", "chart.png", "color.png").err
