import gc
import threading
import weakref

import numpy as np
import pytest

from camtwin.studio.session import Session
from isp.engine.compiling import announce_compilation


def picture(answer, side="after"):
    return answer["sides"][side]["picture"]


def test_the_loop_focuses_on_the_point_and_reports_the_curve_and_the_truth(tab):
    for x, y in ((0.5, 0.6), (0.7, 0.08)):
        rig = tab.run(40, rig={"focus": {"x": x, "y": y, "count": 1}})["rig"]
        assert rig["focus_state"] == "focused"
        assert abs(rig["lens_position"] - rig["true_focus"]) < rig["depth_of_focus"]
        positions, sharpness = np.transpose(rig["curve"])
        assert abs(positions[sharpness.argmax()] - rig["true_focus"]) < rig["depth_of_focus"]
        # The search's own last look lies on the curve that the camera's copy measured.
        position, seen = rig["search"]["path"][-1]
        assert seen == pytest.approx(np.interp(position, positions, sharpness), rel=0.15)


def test_held_settings_reach_the_camera_and_the_rest_stays_automatic(tab):
    held = {"exposure.f_number": 4, "exposure.seconds": 0.01, "focus.position": 1.0}
    bright, dim = (
        tab.run(20, rig={"firmware": held, "scene_values": {"lux": lux}})["rig"]
        for lux in (1000, 250)
    )
    assert (dim["f_number"], dim["exposure_seconds"]) == (4, 0.01)
    assert dim["lens_position"] == pytest.approx(1.0, abs=0.02)
    assert dim["gain"] / bright["gain"] == pytest.approx(4, rel=0.2)


def test_effects_switch_without_restarting_the_loop(tab):
    tab.run(3)
    for effect in ("smear", "blooming", "rolling_shutter", "defects", "shot_noise"):
        for on in (True, False):
            answer = tab.ask(rig={"effects": {effect: on}})
            assert answer["setup"]["effects"][effect] is on
    assert answer["rig"]["index"] == 12


def test_a_running_camera_takes_a_filter_array_with_other_colours(tab):
    tab.run(2)
    answer = tab.run(2, rig={"camera_values": {"color.cfa": "mono"}})
    assert (answer["source"]["cfa"], answer["rig"]["white_balance"]) == ("mono", [1])


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"pipeline": {"stages": {"denoise": {"strength": 99}}}}, "denoise.strength"),
        ({"pipeline": {"stages": {"demosaic": {"enabled": False}}}}, "demosaic"),
        ({"pipeline": {"stages": {"white_balance": {"gains": [1, 2]}}}}, "white_balance.gains"),
        ({"rig": {"firmware": {"focus.position": 50}}}, "this lens reaches"),
        ({"rig": {"camera_values": {"lens.focal_length_mm": 5000}}}, "focal length"),
    ],
)
def test_a_refused_setting_leaves_the_picture_and_the_downloads(tab, request_, cause):
    tab.run(2)
    before = tab.download("camtwin.zip").content
    files = [tab.download(name).content for name in ("photo.png", "pipeline.toml", "camera.toml")]
    assert all(file in before for file in files)
    assert cause in tab.refusal(**request_)
    assert all(file in tab.download("camtwin.zip").content for file in files)
    assert tab.run(1)["rig"]["index"] == 2


@pytest.mark.parametrize("damage", [lambda _: b"", lambda _: b"text" * 99, lambda dng: dng[:-9000]])
def test_a_bad_upload_gives_its_cause_and_keeps_the_open_file(tab, dng, damage):
    good = tab.upload(dng)
    tab.ask(file=good)
    assert tab.refusal(file=tab.upload(damage(dng), "bad.dng")).startswith("bad.dng: ")
    assert tab.ask(file=good)["source"]["file"] == "photo.dng"
    assert tab.run(2)["rig"]["index"] == 1


def test_requests_that_pile_up_are_dropped_for_the_newest(studio, tab, monkeypatch):
    served, release = [], threading.Event()

    def answer(_, request):
        served.append(request.serial)
        release.wait()
        return {}

    monkeypatch.setattr(Session, "answer", answer)
    tab.send(serial=0)
    studio.wait_until(lambda: served)
    for serial in range(1, 200):
        tab.send(serial=serial)
    studio.wait_until(lambda: '"serial": 199' in studio.tabs[tab.name]._newest)
    release.set()
    assert [tab.receive()["serial"] for _ in range(2)] == served == [0, 199]


def test_a_tab_that_does_not_ask_gets_nothing_and_costs_nothing(tab):
    tab.run(2)
    clock = tab.session.rig.device.seconds
    with pytest.raises(TimeoutError):
        tab.receive(timeout=0.3)
    assert tab.session.rig.device.seconds == clock


def test_closing_a_tab_during_a_search_frees_its_camera_and_threads(studio, tab):
    others = set(threading.enumerate())
    while tab.run(1, rig={"firmware": {"focus.search": "global"}})["rig"]["search"] is None:
        pass
    searches = [t for t in set(threading.enumerate()) - others if t.name == "camtwin-focus"]
    assert searches
    device = weakref.ref(tab.session.rig.device)
    del tab.session
    tab.send(advance=True, rig={"firmware": {"focus.search": "global"}})
    tab.socket.close()
    studio.wait_until(lambda: not studio.tabs)
    for search in searches:
        search.join(10)
        assert not search.is_alive()
    studio.wait_until(lambda: gc.collect() is not None and device() is None)


def test_two_tabs_do_not_disturb_each_other(open_tab, dng):
    alone, first, second = open_tab(), open_tab(), open_tab()
    expected = [picture(alone.run(1)) for _ in range(6)]
    token = second.upload(dng)
    assert "no longer open" in first.refusal(file=token)
    for turn, wanted in enumerate(expected):
        second.send(
            advance=True,
            file=token if turn % 2 else None,
            rig={"scene": "cat", "scene_values": {"lux": 5 + turn}},
            pipeline={"stages": {"exposure": {"stops": turn}}},
        )
        np.testing.assert_array_equal(picture(first.run(1)), wanted)
        assert "error" not in second.receive()


def test_the_page_hears_of_compiling_before_the_answer(tab, monkeypatch):
    release = threading.Event()

    def answer(*_):
        announce_compilation()
        release.wait()
        return {}

    monkeypatch.setattr(Session, "answer", answer)
    tab.send(serial=7)
    try:
        assert b'"compiling":true' in tab.socket.recv(60)
    finally:
        release.set()
    assert tab.receive()["serial"] == 7
