import io
import socket

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from camtwin.studio import equipment, limits
from camtwin.studio.controls import checked
from camtwin.studio.pipelines import operation_controls, stage_controls
from isp.errors import SettingError
from isp.pipeline import STAGES

FOREIGN_ORIGINS = ["http://other.example", "null", "http://127.0.0.1:1", "http://127.0.0.1.example"]


@pytest.mark.parametrize("path", ["", "api/catalog", "js/main.js"])
def test_foreign_requests_are_refused(studio, path):
    own = {"origin": studio.url.rstrip("/"), "sec-fetch-site": "same-origin"}
    assert studio.request("GET", path, headers=own).status_code == 200
    foreign = [{"origin": origin} for origin in FOREIGN_ORIGINS]
    foreign += [{"host": host} for host in ("other.example", "localhost.example", "a@localhost")]
    foreign += [{"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"}]
    for headers in foreign:
        assert studio.request("GET", path, headers=headers).status_code == 403, headers


def test_a_tunnel_and_a_link_from_another_site_are_served(studio):
    tunnel = {"host": "localhost:9000", "origin": "http://localhost:9000"}
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    for headers in (tunnel, link):
        response = studio.request("GET", "", headers=headers)
        assert response.status_code == 200
        assert "frame-ancestors 'none'" in response.headers["content-security-policy"]


@pytest.mark.parametrize("origin", FOREIGN_ORIGINS)
def test_a_websocket_from_a_foreign_origin_is_refused(studio, origin):
    with pytest.raises(InvalidStatus, match="403"), studio.socket(origin=origin):
        pass


def test_a_websocket_to_a_foreign_host_is_refused(studio):
    port = int(studio.url.rstrip("/").rpartition(":")[2])
    # The name only fills the Host header: the socket is already connected to our own server.
    with (
        socket.create_connection(("127.0.0.1", port)) as own,
        pytest.raises(InvalidStatus, match="403"),
        connect("ws://other.example/api/live", sock=own, origin="http://other.example"),
    ):
        pass


def test_only_the_page_and_the_listed_downloads_are_served(studio, tab):
    assert studio.request("GET", "%2e%2e/app.py").status_code == 404
    assert tab.download("app.py").status_code == 404
    assert studio.request("GET", "api/tabs/unknown/files/photo.png").status_code == 404


def requests_naming(text):
    def stage(name, **values):
        return {"pipeline": {"preset": "photo", "stages": {name: values}}}

    def operation(name, **values):
        return {"pipeline": {"operations": [{"name": name, "values": values}]}}

    yield from ({"rig": {key: text}} for key in ("scene", "camera"))
    yield from ({"rig": {"scene_values": {key: text}}} for key in ("depth", "illuminant", "lux"))
    for key in ("exposure.metering", "white_balance.method", "focus.search", "focus.measure"):
        yield {"rig": {"firmware": {key: text}}}
    yield {"rig": {"firmware": {"focus": {"search": text}}}}
    yield {"rig": {"firmware": {"Focus.Search": text}}}
    yield {"rig": {"camera_values": {"base": text}}}
    yield {"pipeline": {"preset": text}}
    yield {"file": text}
    yield {"view": {"stage": text}}
    yield from (stage(text), stage("demosaic", method=text), stage("demosaic", METHOD=text))
    yield from (stage("white_balance", method=text), stage("dark_frame", files=[text]))
    yield from (stage("defects", map=text), stage("defects", dark_frames=[text]))
    yield from (stage("shading", map=text), stage("shading.map", x=text))
    yield from (operation(text), operation("convolve", kernel=text), operation("wiener", psf=text))


def test_no_request_loads_a_plug_in(tab, tmp_path):
    mark = tmp_path / "loaded"
    plugin = tmp_path / "mine.py"
    plugin.write_text(f"open({str(mark)!r}, 'w').close()\ndef mine(*arguments): ...\n")
    for request in requests_naming(f"{plugin}:mine"):
        assert tab.refusal(**request), request
    assert not mark.exists()
    # The library itself would have run it.
    STAGES.get(f"{plugin}:mine")
    assert mark.exists()


def test_no_answer_depends_on_whether_a_named_file_exists(tab, tmp_path):
    path = tmp_path / "gains.npy"
    absent = [tab.refusal(**request) for request in requests_naming(str(path))]
    np.save(path, np.ones((3, 3)))
    assert [tab.refusal(**request) for request in requests_naming(str(path))] == absent


@settings(max_examples=6)
@given(st.sampled_from(["a.npy", "mine.py:f", "~", "default:x=1", ""]), st.integers(0, 4))
def test_no_control_takes_free_text_at_any_depth(text, depth):
    value = text
    for _ in range(depth):
        value = [1, value]
    tables = [*stage_controls().values(), *operation_controls().values()]
    tables += [*equipment.own_scene_controls().values(), equipment.scene_controls()]
    tables += [equipment.camera_controls(), equipment.firmware_controls()]
    for controls in tables:
        for key, control in controls.items():
            with pytest.raises(SettingError, match=key):
                control.check(value, key)
    with pytest.raises(SettingError):
        checked({"strength": {"key": value}}, stage_controls()["denoise"], "denoise")


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"rig": {"columns": 8000}}, "above the limit"),
        ({"rig": {"camera_values": {"sensor.rows": 30000}}}, "cannot be set"),
        ({"pipeline": {"stages": {"scale": {"longest_side": 20000}}}}, "above the limit of 64"),
        ({"view": {"after": {"screen_columns": 10**6}}}, "screen_columns"),
        ({"pipeline": {"operations": [{"name": "negative"}] * 9}}, "at most 8"),
    ],
)
def test_sizes_are_capped(tab, request_, cause):
    assert cause in tab.refusal(**request_)


def test_a_slow_operation_is_refused(tab, monkeypatch):
    monkeypatch.setattr(limits, "MAX_OPERATION_SECONDS", 0.5)
    operation = {"name": "perona_malik", "values": {"iterations": 10_000}}
    assert "the studio allows" in tab.refusal(pipeline={"operations": [operation]})


def test_uploads_are_capped_by_their_stated_and_their_real_length(tab, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 1000)
    assert tab.put(bytes(1000)).status_code == 200
    for content in (bytes(1001), iter([bytes(600)] * 2)):
        response = tab.put(content)
        assert response.status_code == 413
        assert "above the studio's limit" in response.json()["detail"]


def test_a_small_upload_that_claims_a_huge_picture_is_refused(tab, dng):
    with tifffile.TiffFile(file := io.BytesIO(dng), mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].pages[0].tags[tag].overwrite(12_000)
    assert "above the limit of 64" in tab.refusal(file=tab.upload(file.getvalue()))


def test_an_uploads_name_is_only_a_label(tab, dng, tmp_path):
    (tmp_path / "real.dng").write_bytes(dng)
    cause = tab.refusal(file=tab.upload(b"not a picture", str(tmp_path / "real.dng")))
    assert cause.startswith("real.dng: ")


def test_tabs_are_capped(studio, open_tab, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABS", 1)
    first = open_tab()
    with pytest.raises(ConnectionClosed, match="already open"):
        open_tab()
    assert first.ask()["source"]["columns"] == 192


def test_a_long_message_closes_the_connection(tab):
    tab.socket.send(" " * (limits.MAX_MESSAGE_BYTES + 1))
    with pytest.raises(ConnectionClosed, match="1009"):
        tab.receive()


@pytest.mark.parametrize("text", ["", "[1]", "[" * 5000, b"\xff", '{"view": 3}', '{"serial": NaN}'])
def test_a_malformed_message_is_answered_and_the_loop_goes_on(tab, text):
    tab.socket.send(text)
    assert "internal" not in tab.receive()["error"]
    assert tab.ask()["rig"]["index"] == 0
