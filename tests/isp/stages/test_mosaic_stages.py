import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from isp import Cfa, InputError, Pipeline, RawFrame, SettingError
from isp.metadata import GainMap, NoiseProfile

pytestmark = pytest.mark.kernels

NOISE = NoiseProfile((1e-3,) * 3, (1e-5,) * 3)
BAYER = Cfa.parse("rggb")


def noisy(signal, seed=0, **metadata):
    sigma = np.sqrt(1e-3 * signal + 1e-5)
    return RawFrame(np.random.default_rng(seed).normal(signal, sigma), noise=NOISE, **metadata)


def like_neighbors(values):
    padded = np.pad(values, 2, "reflect")
    rows, columns = values.shape
    return {
        (y, x): padded[2 + y : 2 + y + rows, 2 + x : 2 + x + columns]
        for y in (-2, 0, 2)
        for x in (-2, 0, 2)
    }


@given(cfa=st.sampled_from(["gbrg", "xtrans", "rgb"]), seed=st.integers(0, 99))
def test_levels_match_numpy_and_keep_noise_below_black(on_mosaic, cfa, seed):
    black = np.array([60.0, 64.0, 70.0])
    counts = np.random.default_rng(seed).integers(0, 1024, (13, 17, 3))
    pattern = Cfa.parse(cfa)
    result = on_mosaic(RawFrame(pattern.sample(counts), cfa, black, 1023), levels={})
    np.testing.assert_allclose(result, pattern.sample((counts - black) / (1023 - black)), atol=1e-6)


def test_a_linearisation_table_applies_before_the_levels(on_mosaic):
    table, counts = np.arange(256.0) ** 2 / 16, np.arange(256).reshape(16, 16)
    frame = RawFrame(counts, "rggb", 16, 4000, linearization=table)
    result = on_mosaic(frame, linearize={}, levels={})
    np.testing.assert_allclose(result, (table[counts] - 16) / 3984, atol=1e-5)


@pytest.mark.parametrize("preset", ["realtime", "photo"])
@pytest.mark.parametrize("stated", [True, False])
def test_highlights_that_clip_under_the_white_level_are_not_pink(preset, stated):
    gains = np.array([2.1, 1, 1.6])
    ramp = np.linspace(0, 3, 400)[None, :, None] * np.ones((64, 1, 1))
    counts = np.minimum(BAYER.sample(ramp / gains) * 13000 + 512, 13512).round()
    frame = RawFrame(
        counts.astype(int),
        "rggb",
        512,
        16383,
        white_balance=gains,
        clip_level=13512 if stated else None,
    )
    pipeline = Pipeline.preset(preset).updated({} if stated else {"levels.clip_point": "measured"})
    image = pipeline.process(frame).image.astype(int)
    assert np.ptp(image[:, 20:], axis=2).max() <= 3
    assert image[:, -40:].min() >= 253


def test_a_bright_flat_patch_is_not_taken_for_the_clip_point(on_mosaic):
    counts = np.full((64, 64), 200)
    counts[10:40, 10:40] = 800
    result = on_mosaic(RawFrame(counts, "rggb", 0, 1000), levels={"clip_point": "measured"})
    assert result.max() == pytest.approx(0.8)


def test_highlight_recovery_restores_clipped_green(on_mosaic):
    gains, light = np.array([2.0, 1, 2]), np.linspace(0.5, 1.2, 200) * np.ones((8, 1))
    frame = RawFrame(np.minimum(BAYER.sample(light[..., None] / gains), 1), white_balance=gains)
    result = on_mosaic(frame, white_balance={"clip": False}, highlights={})
    np.testing.assert_allclose(result[:, 2:-2], light[:, 2:-2], atol=0.01)


def test_a_missing_white_balance_is_estimated_and_said():
    shades = ndimage.zoom(np.random.default_rng(0).uniform(0.1, 0.8, (8, 8)), 16, order=0)
    result = Pipeline.preset("neutral").process(
        RawFrame(BAYER.sample(shades[..., None] / [2, 1, 1.5]))
    )
    assert result.white_balance == pytest.approx((2, 1, 1.5), rel=0.05)
    assert any("estimated" in note for note in result.notes)


def test_the_range_filter_matches_numpy(on_mosaic):
    frame = noisy(np.kron([[0.1, 0.5], [0.7, 0.2]], np.ones((12, 12))))
    values = frame.counts.astype(float)
    expected = values
    for places in (((-2, 0), (2, 0)), ((0, -2), (0, 2))):
        changes = np.array([like_neighbors(expected)[place] for place in places]) - expected
        limit = 12.5 * (1e-3 * (expected + changes / 2) + 1e-5)
        expected = expected + 0.32 * (changes * (changes**2 < limit)).sum(axis=0)
    np.testing.assert_allclose(on_mosaic(frame, denoise={"method": "range"}), expected, atol=1e-6)


def test_the_weighted_median_matches_numpy(on_mosaic):
    frame = noisy(np.full((20, 24), 0.3))
    near = like_neighbors(frame.counts)
    samples = [near[place] for place in [(0, 0)] * 3 + [(-2, 0), (2, 0), (0, -2), (0, 2)]]
    result = on_mosaic(frame, denoise={"method": "median", "strength": 3})
    np.testing.assert_allclose(result, np.median(samples, axis=0), atol=1e-6)


@pytest.mark.parametrize(("method", "share"), [("range", 0.45), ("nonlocal", 0.3)])
def test_denoising_lowers_noise_without_blurring_an_edge_or_biasing_black(on_mosaic, method, share):
    signal = np.zeros((128, 128))
    signal[:, 61:] = 0.5
    frame = noisy(signal)
    error, before = on_mosaic(frame, denoise={"method": method}) - signal, frame.counts - signal
    assert error[:, 70:].std() < share * before[:, 70:].std()
    assert np.abs(error[:, 56:66].mean(axis=0)).max() < 0.006
    assert abs(error[:, :50].mean()) < 2e-4


def test_defects_go_and_stars_stay(on_mosaic):
    places = [(y, x) for y in (10, 31, 50) for x in (10, 31, 50)]
    points = np.zeros((64, 64))
    points[tuple(zip(*places, strict=True))] = 0.8
    stars = noisy(0.02 + ndimage.gaussian_filter(points, 0.5))
    np.testing.assert_array_equal(
        on_mosaic(stars, defects={})[points > 0], stars.counts[points > 0]
    )
    assert on_mosaic(noisy(0.02 + points), defects={}).max() < 0.05
    assert on_mosaic(noisy(0.8 - points), defects={}).min() > 0.65


def test_a_dead_pixel_goes_even_on_a_steep_edge(on_mosaic):
    edge = ndimage.gaussian_filter1d(np.repeat([[0.1, 0.9]] * 16, 16, axis=1), 1.0)
    edge[8, 15] = 0
    assert on_mosaic(noisy(edge), defects={})[8, 15] == pytest.approx(edge[0, 15], abs=0.05)


def test_noise_below_black_is_no_defect(on_mosaic):
    frame = noisy(np.zeros((200, 200)))
    assert (on_mosaic(frame, defects={}) != frame.counts).mean() < 0.001


def test_a_thin_line_in_the_scene_is_no_bad_column(on_mosaic):
    line = np.full((200, 64), 0.5)
    line[:, 30] = 0.05
    settings = {"detect_columns": True, "detect": False}
    seen = noisy(ndimage.gaussian_filter(line, 0.6))
    np.testing.assert_array_equal(on_mosaic(seen, defects=settings), seen.counts)
    assert on_mosaic(noisy(line), defects=settings)[:, 30].mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("5,8\n*,12\n", "utf-8"),
        ("# format = 1\r\nRow;Column\r\n5; 8\r\n\r\n*;12 # bad\r\n", "utf-16"),
        ('x\ty\n"8"\t"5"\n12.0\t*\n', "utf-8-sig"),
        ("Defects of camera 7, by row and column\nid,PosX,pos_y\n1,8,5\n2,12,*\n", "utf-8"),
        ("Exported,2024-01-02 10:00\nX (px),Y (px),kind\n8,5,hot\n12,*,dead\n", "utf-8"),
        ("# x y\n8.000e+00  5.000e+00\n12 *\n", "utf-8"),
        ("\t5,\t8\t# hot\n*,12\n", "utf-8"),
        ("(５, ８)\n(*, 12)\n", "utf-8"),
    ],
)
def test_a_defect_map_reads_as_users_save_it(on_mosaic, tmp_path, text, encoding):
    (tmp_path / "map.csv").write_bytes(text.encode(encoding))
    counts = np.full((16, 20), 0.25)
    counts[5, 8] = counts[:, 12] = 1
    result = on_mosaic(RawFrame(counts), defects={"map": tmp_path / "map.csv", "detect": False})
    np.testing.assert_allclose(result, 0.25, atol=1e-6)


@pytest.mark.parametrize("line", ["n/a,8", '"1,005",8', "1 005;8", "1,005,8", "5,5;8", ",5,8"])
def test_a_doubtful_defect_is_refused_and_not_guessed(on_mosaic, tmp_path, line):
    (tmp_path / "map.csv").write_text(f"row,column\n{line}\n3,4\n")
    with pytest.raises(InputError, match="line 2: expected row,column"):
        on_mosaic(RawFrame(np.full((16, 20), 0.25)), defects={"map": tmp_path / "map.csv"})


@given(text=st.text("0123456789,;*-.\n #xy\t", min_size=1, max_size=30))
def test_any_defect_map_works_or_names_its_line(on_mosaic, tmp_path, text):
    (tmp_path / "map.csv").write_text(text)
    try:
        result = on_mosaic(RawFrame(np.full((16, 20), 0.25)), defects={"map": tmp_path / "map.csv"})
    except InputError as error:
        assert "map.csv, line" in str(error)
    else:
        np.testing.assert_allclose(result, 0.25, atol=1e-6)


def test_dng_gain_maps_follow_the_specification(on_mosaic):
    random, (rows, columns) = np.random.default_rng(0), (60, 90)
    maps = [
        GainMap(random.uniform(1, 3, (4, 6, 1)), (0, 0), (1 / 3, 0.2), site, (2, 2))
        for site in np.ndindex(2, 2)
    ]
    result = on_mosaic(RawFrame(np.ones((rows, columns)), gain_maps=tuple(maps)), shading={})
    for item in maps:
        y, x = np.mgrid[item.offset[0] : rows : 2, item.offset[1] : columns : 2]
        places = [(y + 0.5) / rows * 3, (x + 0.5) / columns * 5]
        expected = ndimage.map_coordinates(item.gains[..., 0], places, order=1)
        np.testing.assert_allclose(result[y, x], expected, atol=1e-4)


def test_a_shading_polynomial_is_limited_without_a_tint(on_mosaic):
    settings = {"polynomial": [[3.0], [1.0], [1.0]], "max_gain": 3}
    result = on_mosaic(RawFrame(np.ones((300, 400, 3)), "rgb"), shading=settings)
    np.testing.assert_allclose(result[150, 200], 1, atol=0.01)
    np.testing.assert_allclose(result[150, 100], [1.48, 1.16, 1.16], atol=0.01)
    np.testing.assert_allclose(result[0, 0], [3, 1.5, 1.5], atol=0.01)


def test_fine_stripes_are_no_green_imbalance(on_mosaic):
    signal = np.full((200, 200), 0.4)
    signal[::2, :50] = 0.1
    frame = noisy(signal)
    np.testing.assert_allclose(on_mosaic(frame, green_equalization={}), frame.counts, atol=0.002)


def test_known_gains_and_offsets_match_interleaved_outputs(on_mosaic):
    counts = np.tile([500 * 0.9 + 10, 500 * 1.1 - 5], (16, 16))
    settings = {"taps": 2, "layout": "interleaved", "gains": [0.9, 1.1], "offsets": [10, -5]}
    result = on_mosaic(RawFrame(counts, "mono", 0, 1000), levels={}, channel_matching=settings)
    np.testing.assert_allclose(result, 0.5, atol=1e-6)


def test_smear_is_removed_by_its_ratio_and_noisy_masked_rows_add_no_stripes(on_mosaic):
    signal = np.random.default_rng(0).uniform(0, 0.5, (40, 200))
    smeared = RawFrame(signal + 0.2 * signal.mean(axis=0))
    np.testing.assert_allclose(on_mosaic(smeared, smear={"ratio": 0.2}), signal, atol=1e-6)
    masked = np.random.default_rng(1).normal(0, 0.01, (8, 200))
    change = on_mosaic(RawFrame(signal, masked_rows=masked), smear={}) - signal
    assert change.std() < 0.1 * masked.mean(axis=0).std()


def test_quantising_leaves_only_that_many_levels(on_mosaic):
    values = np.random.default_rng(0).uniform(-0.2, 1.2, (20, 20))
    result = on_mosaic(RawFrame(values), levels={"bits": 3})
    np.testing.assert_allclose(result, np.round(values.clip(0, 1) * 7) / 7, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levels.black": 2000}, "levels: white_level"),
        ({"white_balance.gains": [1, 2]}, "white_balance.gains"),
        ({"channel_matching.taps": 40}, "channel_matching.taps"),
        ({"shading.polynomial": [-2]}, "shading.polynomial"),
        ({"shading.map": "wrong.npy"}, "wrong.npy: a shading map"),
        ({"dark_frame.files": "wrong.npy"}, "wrong.npy: a dark frame"),
        ({"defects.map": "wrong.npy"}, "wrong.npy: a map"),
        ({"shading.map": "text.npy"}, "text.npy: not a complete NPY"),
        ({"defects.map": "gone.txt"}, "gone.txt: no such file"),
        ({"crop.box": [10, 0, 30, 5]}, "crop.box"),
    ],
)
def test_settings_that_do_not_fit_the_frame_are_named(tmp_path, monkeypatch, settings, message):
    monkeypatch.chdir(tmp_path)
    np.save("wrong.npy", np.ones(5))
    (tmp_path / "text.npy").write_text("1 2 3")
    with pytest.raises((SettingError, InputError), match=message):
        Pipeline.preset("photo").updated(settings).process(
            RawFrame(np.ones((32, 32), int), "rggb", 0, 1023)
        )
