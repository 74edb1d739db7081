import numpy as np
import pytest
from skimage import data

from isp import Governor, Pipeline, RawFrame, Result, SettingError
from isp.engine.compiling import announce_compilation
from isp.pipeline.budget.variants import ladder

DEMOSAIC_MS = {"best": 40, "photo": 6, "realtime": 1.5, "bilinear": 1}
OTHER_MS = {"levels": 0.5, "color_matrix": 0.5, "tone": 0.5, "sharpen": 0.5, "false_color": 1}


class Machine:
    """A clock that advances by what the stages cost, which is not what the governor guesses."""

    def __init__(self):
        self.now, self.slowdown, self.jitter = 0.0, 1.0, 0.0
        self.extra_ms, self.loaded = {}, set()
        self.random = np.random.default_rng(0)

    def develop(self, pipeline):
        stages = {stage.name: stage for stage in pipeline.stages if stage.enabled}
        denoise, method = stages["denoise"], stages["demosaic"].method
        costs = {"input": 0.5, "output": 0.5} | {name: OTHER_MS.get(name, 0.001) for name in stages}
        costs["demosaic"] = DEMOSAIC_MS[method] + self.extra_ms.get(method, 0)
        costs["denoise"] = bool(denoise.strength) * (
            0.5 if denoise.method == "range" else 1.5 * denoise.radius
        )
        if method not in self.loaded:
            self.loaded.add(method)
            costs["demosaic"] += 3000
        speed = self.slowdown * (1 + self.jitter * self.random.uniform(-1, 1)) / 1000
        timings = {name: speed * cost for name, cost in costs.items()}
        self.now += sum(timings.values())
        return Result(np.zeros((1, 1, 3)), timings, (), (1, 1, 1), 0.0)

    def governor(self, preset, budget, **options):
        return Governor(Pipeline.preset(preset), budget, clock=lambda: self.now, **options)


@pytest.fixture
def machine(monkeypatch):
    """`best` takes 59 ms on it, `photo` 16 ms and the cheapest 3.5 ms."""
    machine = Machine()
    monkeypatch.setattr(Pipeline, "process", lambda pipeline, _: machine.develop(pipeline))
    return machine


def run(governor, frames):
    return [note for _ in range(frames) for note in governor.process(None).notes]


def test_a_budget_that_is_kept_changes_nothing_even_if_the_first_frame_compiles(machine):
    governor = machine.governor("photo", "20ms")
    assert run(governor, 100) == []
    report = governor.report()
    assert (report.frames, report.missed, report.warm_up_frames) == (99, 0, 1)
    assert report.stages["demosaic"].p99_seconds == pytest.approx(0.006, rel=0.01)
    assert report.stages["total"].p50_seconds == pytest.approx(0.016, rel=0.01)


@pytest.mark.parametrize(
    ("preset", "budget", "given_up"),
    [
        ("best", "30ms", {"demosaic.method": "photo"}),
        ("best", "demosaic=2ms", {"demosaic.method": "realtime"}),
        ("photo", "denoise=1ms", {"denoise.method": "range"}),
        ("photo", "15.5ms", {"denoise.radius": 2}),
    ],
)
def test_it_gives_up_no_more_than_it_must_and_says_what(machine, preset, budget, given_up):
    governor = machine.governor(preset, budget)
    notes = run(governor, 500)
    assert governor.given_up == given_up
    assert "{}={}".format(*next(iter(given_up.items()))) in notes[0]
    assert (len(notes), governor.report().missed, governor.unmet) == (1, 3, ())


@pytest.mark.parametrize("milliseconds", [4.5, 6, 8, 11, 14, 16.5, 20, 26, 45, 62])
def test_it_meets_any_budget_within_reach_and_comes_to_rest_despite_jitter(machine, milliseconds):
    machine.jitter = 0.08
    governor = machine.governor("best", milliseconds / 1000)
    run(governor, 300)
    missed = governor.report().missed
    assert run(governor, 1000) == []
    assert governor.report().missed - missed < 20


@pytest.mark.parametrize(("budget", "unmet"), [("2ms", "total"), ("tone=0.1ms", "tone")])
def test_it_says_once_that_the_cheapest_is_too_slow(machine, budget, unmet):
    governor = machine.governor("photo", budget)
    notes = run(governor, 200)
    assert ["cannot be met" in note for note in notes].count(True) == 1
    assert governor.unmet == (unmet,)
    assert bool(governor.given_up) == (unmet == "total")
    machine.slowdown = 0.05
    run(governor, 60)
    assert (governor.unmet, governor.given_up) == ((), {})


def test_it_steps_down_under_load_and_back_up_afterwards(machine):
    governor = machine.governor("photo", "20ms")
    for _ in range(3):
        run(governor, 400)
        machine.slowdown = 3
        run(governor, 100)
        assert governor.given_up["demosaic.method"] == "realtime"
        machine.slowdown = 1
        assert "restored" in run(governor, 40)[-1]
        assert governor.pipeline.stages == Pipeline.preset("photo").stages
    assert governor.report().missed <= 18


def test_load_that_comes_and_goes_makes_it_wait_ever_longer(machine):
    governor = machine.governor("photo", "20ms")
    for _ in range(40):
        for machine.slowdown, frames in ((2, 10), (1, 50)):
            run(governor, frames)
    waits = np.diff([decision.frame for decision in governor.report().decisions])[::2]
    assert len(waits) == 3
    assert (waits[1:] > 3 * waits[:-1]).all()


def test_a_step_up_that_proves_too_slow_is_not_repeated(machine):
    governor = machine.governor("photo", "20ms")
    run(governor, 50)
    machine.extra_ms["photo"] = 30
    run(governor, 2000)
    assert governor.given_up == {"demosaic.method": "realtime"}
    assert governor.report().missed <= 6


def test_lone_stalls_and_late_compilations_are_no_reason_to_step_down(machine, monkeypatch):
    governor = machine.governor("photo", "20ms")
    for index in range(200):
        machine.slowdown = 50 if index % 20 == 5 else 1
        governor.process(None)
    assert governor.report().missed == 10
    machine.slowdown, develop = 100, machine.develop
    monkeypatch.setattr(machine, "develop", lambda p: announce_compilation() or develop(p))
    run(governor, 5)
    assert (governor.report().decisions, governor.report().warm_up_frames) == ((), 6)


def test_it_can_count_misses_without_adapting(machine):
    governor = machine.governor("photo", "5ms", adapt=False)
    assert (run(governor, 21), governor.report().missed) == ([], 20)


def test_a_wrong_budget_is_refused():
    with pytest.raises(SettingError, match="did you mean 'denoise'"):
        Governor(Pipeline.preset("realtime"), "denois=3ms")
    with pytest.raises(SettingError, match=r"budget\.seconds"):
        Governor(Pipeline.preset("realtime"), -1)


def test_no_variant_changes_size_brightness_or_colour():
    image = (data.chelsea()[60:188, 100:260] / 255) ** 2.2
    rows, columns = np.indices(image.shape[:2])
    counts = np.random.default_rng(0).poisson(2000 * image[rows, columns, rows % 2 + columns % 2])
    frame = RawFrame(counts, "rggb", 0, 4095, white_balance=(1, 1, 1), color_matrix=np.eye(3))
    pipeline = Pipeline.preset("photo").updated({"denoise.radius": 6, "scale.factor": 0.75})
    wanted = pipeline.process(frame).image
    for stage in pipeline.stages:
        for variant in ladder(stage)[1:]:
            settings = {f"{stage.name}.{key}": value for key, value in variant.settings.items()}
            found = pipeline.updated(settings).process(frame).image
            assert found.shape == wanted.shape
            shift = found.mean(axis=(0, 1)) - wanted.mean(axis=(0, 1))
            assert abs(shift @ (0.2126, 0.7152, 0.0722)) < 1
            # Colour noise and fringes, once through the curves, move a single colour's mean more.
            assert np.abs(shift).max() < 3
    governor = Governor(pipeline, 1e-9)
    for _ in range(30):
        assert governor.process(frame).image.shape == wanted.shape
    assert governor.unmet == ("total",)
