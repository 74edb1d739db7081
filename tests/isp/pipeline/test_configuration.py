import pickle

import numpy as np
import pytest

from isp import InputError, Pipeline, RawFrame, SettingError
from isp.pipeline.configuration import PRESETS

FRAME = RawFrame(np.random.default_rng(0).integers(200, 600, (24, 32)), "rggb", 64, 1023)
PLUGIN = """
from typing import ClassVar
from isp.pipeline import Stage, Step, at, kernel

def dim(image, *, factor: float = 0.5):
    return image * factor

def shrink(image):
    return image[1:]

def crash(image):
    return 1 / 0

class Shift(Stage):
    name: ClassVar[str] = "shift"
    def plan(self, context):
        return [Step(_shift, halo=1)]

@kernel(distinct=True)
def _shift(tile):
    for plane in range(3):
        for i in range(tile.start, tile.stop):
            tile.target[plane, at(i)] = tile.source[plane, at(i - tile.stride)]
"""


def toml(*stages):
    return "format = 1\n" + "".join(
        f'[[stages]]\nname = "{name}"\n{rest}\n'
        for name, _, rest in (stage.partition(" ") for stage in stages)
    )


@pytest.fixture
def load(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)

    def run(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return Pipeline.load(tmp_path / "p.toml")

    return run


@pytest.mark.parametrize("name", PRESETS)
def test_a_saved_pipeline_loads_the_same(load, name):
    pipeline = Pipeline.preset(name).updated({"levels.black": [60, 61, 62], "demosaic.bits": 12})
    assert load(pipeline.to_toml()).stages == pipeline.stages


def test_a_stored_format_1_file_opens(request):
    pipeline = Pipeline.load(request.path.with_name("format_1.toml"))
    assert len(pipeline.stages) == 27
    assert pipeline.operations == (("median", {"size": 3}),)
    assert pipeline.process(FRAME).outcome.data.shape == (24, 32, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (toml("levels", "demosaik"), "unknown stage 'demosaik': did you mean 'demosaic'"),
        (toml("denoise strenght = 2", "demosaic"), "'strenght': did you mean 'strength'"),
        (toml('denoise method = "rnge"', "demosaic"), "did you mean 'range'"),
        (toml("denoise strength = -1", "demosaic"), "denoise.strength: should be greater"),
        (toml("denoise strength = nan", "demosaic"), "denoise.strength: should be"),
        (toml("demosaic", "denoise"), "denoise takes a mosaic .* before demosaic"),
        (toml("color_matrix", "demosaic"), "color_matrix takes linear RGB .* after demosaic"),
        (toml("demosaic", "gamma", "tone"), "tone takes linear RGB .* before gamma"),
        (toml("demosaic", "sharpen", "gamma"), "sharpen takes display RGB .* after gamma"),
        (toml("shading", "levels", "demosaic"), "shading belongs after levels"),
        (toml("levels", "demosaic enabled = false"), "needs an enabled demosaic"),
        ('[[stage]]\nname = "levels"', "did you mean 'stages'"),
        ("stages = 3", r"\[\[stages\]\] table"),
        ("[[stages]]\nbits = 3", "needs a line name"),
        (toml("demosaic") + '[[operations]]\nname = "cany"', "did you mean 'canny'"),
        (toml("denoise strength = 1,5"), "decimals with a point"),
        ("format = 3", "format 3 is newer"),
        (toml("demosaic", "mine.py:dimm"), "did you mean 'dim'"),
        (toml("demosaic", "gone.py:dim"), "gone.py: no such file"),
    ],
)
def test_a_wrong_file_is_refused_by_name(load, text, message):
    with pytest.raises((SettingError, InputError), match=message) as refusal:
        load(text)
    assert "p.toml" in str(refusal.value) or "gone.py" in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_as_windows_saves_it_reads_like_a_clean_one(load, tmp_path, encoding):
    clean = load(
        toml("levels", 'defects map = "new/bad é.txt"', 'denoise method = "range"', "demosaic")
    )
    text = toml("Levels", 'DEFECTS Map = "new\\bad é.txt"', 'denoise METHOD = "Range"', "demosaic")
    saved = load(text.replace("stages", "Stages").replace("\n", "\r\n"), encoding)
    assert saved.stages == clean.stages
    assert saved.files == [tmp_path / "new" / "bad é.txt"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sharpn.amount": 1}, "did you mean 'sharpen'"),
        ({"sharpen.amont": 1}, "did you mean 'amount'"),
        ({"sharpen": 1}, "names no parameter"),
        ({"optics.zoom": 1}, "has no optics stage"),
        ({"white_balance.method": "grey_wrld"}, "did you mean 'gray_world'"),
    ],
)
def test_a_wrong_setting_gets_the_nearest_name(settings, message):
    with pytest.raises(SettingError, match=message):
        Pipeline.preset("realtime").updated(settings)


def test_stages_can_be_reordered_and_disabled(load):
    first = load(toml("levels", "demosaic", "color saturation = 2", "gamma")).process(FRAME).image
    second = load(toml("levels", "demosaic", "gamma", "color saturation = 2"))
    without = load(toml("levels", "demosaic", "gamma")).process(FRAME).image
    assert not np.array_equal(first, second.process(FRAME).image)
    np.testing.assert_array_equal(
        second.updated({"color.enabled": False}).process(FRAME).image, without
    )


@pytest.mark.parametrize("order", [("mine.py:dim", "demosaic"), ("demosaic", "mine.py:dim")])
def test_a_plain_function_is_a_stage_in_any_domain(load, order):
    flat = RawFrame(np.full((9, 11), 0.8))
    pipeline = pickle.loads(pickle.dumps(load(toml(*order)).updated({"dim.factor": 0.25})))
    np.testing.assert_allclose(pipeline.process(flat, dtype="float32").image, 0.2, atol=1e-5)
    assert load(pipeline.to_toml()).stages[order.index("mine.py:dim")].factor == 0.25


def test_a_users_kernel_runs_on_strips(load):
    plain = load(toml("demosaic")).process(FRAME).image
    shifted = load(toml("demosaic", "mine.py:Shift")).process(FRAME, strip_rows=4).image
    np.testing.assert_array_equal(shifted[1:], plain[:-1])


@pytest.mark.parametrize(
    ("name", "cause"), [("shrink", "must return an array"), ("crash", "ZeroDivision")]
)
def test_a_faulty_plug_in_is_named(load, name, cause):
    with pytest.raises(SettingError, match=f"{name}.*{cause}"):
        load(toml("demosaic", f"mine.py:{name}")).process(FRAME)


def test_taps_follow_the_stages_and_end_in_the_picture():
    pipeline, frame = Pipeline.preset("neutral"), FRAME.replace(orientation=8)
    taps = list(pipeline.taps(frame))
    assert [tap.name for tap in taps] == ["input", *(stage.name for stage in pipeline.stages)]
    np.testing.assert_allclose(taps[2].data, (FRAME.counts - 64.0) / 959, atol=1e-6)
    assert {tap.picture().shape for tap in taps} == {(32, 24, 3)}
    np.testing.assert_array_equal(taps[-1].picture(), pipeline.process(frame).image)


def test_wrong_arguments_to_process_are_explained():
    photo = Pipeline.preset("photo")
    with pytest.raises(InputError, match="takes a RawFrame"):
        photo.process(FRAME.counts)
    for arguments in ({"dtype": "int8"}, {"threads": 0}, {"strip_rows": -2}):
        with pytest.raises(SettingError, match=next(iter(arguments))):
            photo.process(FRAME, **arguments)
