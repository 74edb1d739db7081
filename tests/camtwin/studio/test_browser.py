import base64
import io
import json
import re
import time

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from camtwin.studio.session import Session
from isp import Pipeline

PATIENCE_MS = 90_000
SMALL_CAMERA = {
    "rig": {"columns": 480, "scene_values": {}, "camera_values": {}, "effects": {}, "firmware": {}},
    "pipeline": {"preset": "realtime", "stages": {}, "operations": []},
}


@pytest.fixture(scope="module")
def browser(program):
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def page(browser, studio):
    """The studio with a small camera. It must log no error and load nothing from elsewhere."""
    faults = []
    page = browser.new_page(viewport={"width": 1100, "height": 640})
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("request", lambda sent: studio.url in sent.url or faults.append(sent.url))
    stored = json.dumps({"format": 1, "settings": SMALL_CAMERA})
    page.add_init_script(f"sessionStorage['camtwin-studio'] ??= {json.dumps(stored)}")
    page.goto(studio.url)
    expect(page.locator("#download")).to_be_enabled()
    yield page
    page.context.close()
    assert faults == []


def settle(page):
    """Hold the loop, and wait until the screen shows the present settings."""
    page.evaluate(
        """async () => {
            (await import("./js/state.js")).set({ live: false });
            await (await import("./js/link.js")).caughtUp();
            await new Promise(requestAnimationFrame);
        }"""
    )


def on_screen(page):
    """Return the grey picture on the canvas, and where its corner lies."""
    settle(page)
    url = page.locator("#picture").evaluate("canvas => canvas.toDataURL()")
    canvas = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))
    box = canvas.getbbox()
    return np.asarray(canvas.crop(box).convert("L"), float), box[:2]


def type_into(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def test_a_click_focuses_and_the_picture_sharpens(page):
    def sharpness(picture):
        rows, columns = picture.shape
        engine = picture[
            int(0.6 * rows) : int(0.68 * rows), int(0.48 * columns) : int(0.56 * columns)
        ]
        return np.mean(np.diff(engine) ** 2)

    type_into(page, "Focus", "1.5")
    expect(page.locator("#focus-facts")).to_contain_text("Lens1.50 D")
    blurred, (left, top) = on_screen(page)
    place = {"x": left + 0.52 * blurred.shape[1], "y": top + 0.64 * blurred.shape[0]}
    page.locator("#picture").click(position=place)
    expect(page.locator("#focus-state")).to_contain_text("focused in")
    assert sharpness(on_screen(page)[0]) > 5 * sharpness(blurred)
    lens, truth = map(float, re.findall(r"([\d.]+) D\b", page.inner_text("#focus-facts")))
    assert lens == pytest.approx(truth, abs=0.1)


def test_a_changed_stage_shows_behind_the_wipe_and_in_the_downloaded_toml(page, tmp_path):
    page.locator("[data-stage=exposure] .card").click()
    first, _ = on_screen(page)
    type_into(page, "Stops", "-2")
    second, _ = on_screen(page)
    half = first.shape[1] // 2
    np.testing.assert_array_equal(second[:, : half - 2], first[:, : half - 2])
    assert second[:, half:].mean() < 0.65 * first[:, half:].mean()

    type_into(page, "Stops", "99")
    expect(page.get_by_role("alert")).to_contain_text("exposure.stops")
    expect(page.get_by_label("Stops", exact=True)).to_have_value("-2")
    page.locator("[data-stage=sharpen] .card").click()
    page.keyboard.press("e")
    page.keyboard.press("Escape")
    page.get_by_label("Add an operation").select_option("sobel")
    page.get_by_role("button", name="Download").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="pipeline.toml").click()
    download.value.save_as(path := tmp_path / download.value.suggested_filename)
    expected = Pipeline.preset("realtime").updated({"exposure.stops": -2, "sharpen.enabled": False})
    assert Pipeline.load(path).stages == expected.stages
    assert Pipeline.load(path).operations == (("sobel", {}),)

    page.reload()
    expect(page.locator("[data-stage=sharpen]")).to_contain_text("off")


def test_a_bad_upload_shows_its_cause_and_a_dropped_raw_opens(page, studio, frame, dng):
    name = "<img src=x>.dng"
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": b"text" * 99})
    expect(page.get_by_role("alert")).to_contain_text(f"{name}: ")
    (connection,) = studio.tabs.values()
    clock = connection.session.rig.device.seconds
    studio.wait_until(lambda: connection.session.rig.device.seconds > clock + 0.1)

    # Any change keeps the preset, which spares compiling the photo preset's kernels.
    page.get_by_label("Run sharpen").click()
    files = page.evaluate_handle(
        """bytes => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([new Uint8Array(bytes)], "cup.dng"));
            return transfer;
        }""",
        list(dng),
    )
    page.dispatch_event("#picture", "drop", {"dataTransfer": files})
    expect(page.locator("#file-facts")).to_contain_text("160 × 120 px")
    expect(page.get_by_role("alert")).to_be_hidden()
    page.locator("[data-stage=input] .card").click()
    page.keyboard.press("2")
    page.locator("#picture").hover()
    settle(page)
    row, column, count = map(int, re.findall(r"\d+", page.inner_text("#pixel")))
    assert count == frame.counts[row, column]

    page.get_by_role("button", name="Simulated camera").click()
    expect(page.get_by_label("Scene", exact=True)).to_be_visible()


def test_the_keyboard_moves_through_stages_zooms_and_aims_in_a_turned_picture(page, studio):
    page.keyboard.press("[")
    type_into(page, "Orientation", "6")
    page.locator("#picture").focus()
    for key in ("c", "w", "p", "1", "+", "ArrowLeft", "Shift+ArrowRight"):
        page.keyboard.press(key)
    settle(page)
    expect(page.locator("#view-title")).to_have_text("Orient")
    expect(page.locator("#zoom")).to_have_text("200 %")
    expect(page.get_by_role("slider", name="Wipe")).to_have_attribute("aria-valuenow", "0")
    expect(page.locator("#left")).to_be_hidden()
    # Turned to the right, the picture's right is the sensor's top.
    (connection,) = studio.tabs.values()
    (window,) = connection.session.rig.firmware.settings.focus.windows
    center = window.x + window.width / 2, window.y + window.height / 2
    assert center == pytest.approx((0.5, 0.44))
    page.keyboard.press("?")
    expect(page.get_by_role("dialog", name="Keyboard")).to_be_visible()


def test_a_fast_slider_sends_few_requests_and_ends_on_its_last_value(page, monkeypatch):
    page.locator("[data-stage=exposure] .card").click()
    settle(page)
    served, answer = [], Session.answer

    def slowly(session, request):
        served.append(request.settings.pipeline.stages["exposure"]["stops"])
        time.sleep(0.1)
        return answer(session, request)

    monkeypatch.setattr(Session, "answer", slowly)
    page.get_by_label("stops slider", exact=True).evaluate(
        """slider => {
            for (let step = 0; step <= 80; step++) {
                slider.value = step;
                slider.dispatchEvent(new Event("input"));
            }
        }"""
    )
    settle(page)
    assert list(dict.fromkeys(served)) == [-10, -2]
