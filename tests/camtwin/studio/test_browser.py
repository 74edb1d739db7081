import base64
import io
import json
import re
import shlex
import time

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from camtwin.studio.session import Session
from isp import Pipeline
from isp.control import estimate_white_balance
from isp.io import read_picture, read_raw

SMALL_CAMERA = {
    "rig": {"columns": 480, "scene_values": {}, "camera_values": {}, "effects": {}, "firmware": {}},
    "pipeline": {"preset": "realtime", "stages": {}, "operations": []},
}


@pytest.fixture(scope="module")
def browser(program, server):
    expect.set_options(timeout=1000 * server.patience_seconds)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def page(browser, studio):
    """The studio with a small camera. It must log no error and load nothing from elsewhere."""
    faults = []
    page = browser.new_page(viewport={"width": 1100, "height": 640})
    page.set_default_timeout(1000 * studio.patience_seconds)
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("request", lambda sent: studio.url in sent.url or faults.append(sent.url))
    stored = json.dumps({"format": 1, "settings": SMALL_CAMERA})
    page.add_init_script(f"sessionStorage['camtwin-studio'] ??= {json.dumps(stored)}")
    # A page left open after a failed start would keep its camera running, and fail later tests.
    with page.context:
        page.goto(studio.url)
        expect(page.locator("#download")).to_be_enabled()
        yield page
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
    settle(page)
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


def place_of(page, x, y):
    """Return where these fractions of the picture lie in the window."""
    picture = page.evaluate("async () => (await import('./js/viewport.js')).rectangle()")
    canvas = page.locator("#picture").bounding_box()
    return (
        canvas["x"] + picture["x"] + x * picture["width"],
        canvas["y"] + picture["y"] + y * picture["height"],
    )


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def open_file(page, name, content):
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": content})


def changes(page):
    settle(page)
    state = "(await import('./js/state.js')).state"
    return page.evaluate(f"async () => {state}.settings.pipeline.stages")


def figures(page, row):
    settle(page)
    cells = page.locator("#measured tr", has=page.get_by_text(row, exact=True)).locator("td")
    return [float(text.split()[0]) for text in cells.all_inner_texts()]


def save(page, name, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name=name).click()
    download.value.save_as(folder / name)


def test_a_nameless_dump_is_tuned_and_develops_alike_on_the_command_line(
    page, data, camtwin, tmp_path
):
    content = (data / "headerless/colorchecker_1920x1080_12bit_bggr.raw").read_bytes()
    (tmp_path / "capture.bin").write_bytes(content)
    page.set_input_files("#file", tmp_path / "capture.bin")
    expect(page.get_by_role("textbox", name="Width")).to_have_value("1920")
    page.get_by_role("button", name="12 bit · BGGR").click()
    page.get_by_role("button", name="done").click()
    expect(page.locator("#layout-summary")).to_have_text("1920 × 1080 · 12 bit · BGGR")

    steps = page.locator("#steps")
    steps.get_by_text("White balance").click()
    page.get_by_role("button", name="Pick a grey").click()
    page.mouse.click(*place_of(page, 0.445, 0.8))
    expect(steps).to_contain_text("K · held")
    counts = np.frombuffer(content, "<u2").reshape(1080, 1920)[840:890, 830:880]
    blue, green, red = (counts[y::2, x::2].mean() for y, x in ((0, 0), (0, 1), (1, 1)))
    gains = changes(page)["white_balance"]["gains"]
    assert gains == pytest.approx([green / red, 1, green / blue], rel=0.02)

    steps.get_by_text("Colour matrix").click()
    page.get_by_role("button", name="Fit on a chart").click()
    page.get_by_role("button", name="Fit the matrix").click()
    expect(page.locator("#fit-notes")).to_contain_text("Fitted to 24 patches")
    expect(page.locator("#inspector output")).to_have_text(["1.000"] * 3)
    steps.get_by_text("Tone").click()
    type_into(page, "Contrast", "0.7")
    steps.get_by_text("Denoise").click()
    type_into(page, "Strength", "2")

    page.get_by_role("button", name="A | B").click()
    start, tuned = figures(page, "Mean ΔE2000")
    assert tuned < start - 1
    page.get_by_role("button", name="Region").click()
    page.get_by_role("button", name="Keep B").click()
    page.keyboard.press("Control+z")
    drag(page, place_of(page, 0.425, 0.77), place_of(page, 0.465, 0.83))
    denoised, undone = figures(page, "G")[2::3]
    assert denoised > undone + 0.5
    page.get_by_role("button", name="Redo").click()

    page.get_by_role("button", name="Download").click()
    save(page, "pipeline.toml", tmp_path)
    save(page, "photo.png", tmp_path)
    run = camtwin(*shlex.split(page.inner_text("#develop-command"))[1:])
    assert run.status == 0, run.err
    np.testing.assert_array_equal(read_picture("again.png"), read_picture("photo.png"))
    measured = camtwin("measure", "color", "again.png", "--json").json
    assert measured["mean_delta_e"] == pytest.approx(tuned, abs=0.006)


def test_values_are_held_edited_in_grids_and_undone_and_stay_with_their_source(page, dng):
    expect(page.locator("#history")).to_be_hidden()
    expect(page.locator("#later")).to_contain_text("more")
    open_file(page, "cup.dng", dng)
    expect(page.locator("#budget-text")).to_contain_text("to develop")
    page.locator("#steps").get_by_text("White balance").click()
    page.get_by_role("button", name="Automatic: gains").click()
    held, estimate = changes(page), estimate_white_balance(read_raw(io.BytesIO(dng)))
    assert held["white_balance"]["gains"] == pytest.approx(estimate, rel=1e-4)
    type_into(page, "gains G", "4")
    expect(page.locator("#shot")).to_contain_text(" 4.00 ")
    type_into(page, "gains R", "-1")
    expect(page.get_by_role("alert")).to_contain_text("white_balance.gains")

    page.get_by_role("button", name="Simulated camera").click()
    assert changes(page) == {}
    expect(page.locator("#shot")).to_contain_text(" 1.00 ")
    page.get_by_role("button", name="cup.dng").click()
    page.keyboard.press("Control+z")
    assert changes(page) == held
    page.get_by_role("button", name="Redo").click()
    assert changes(page)["white_balance"]["gains"][1] == 4
    expect(page.get_by_role("button", name="Redo")).to_be_disabled()

    page.locator("#steps").get_by_text("Colour matrix").click()
    page.get_by_label("colour temperature: matrix").select_option("kelvin")
    type_into(page, "matrix 2 G, R", "0.25")
    page.get_by_role("button", name="Make each row sum to 1").click()
    table = changes(page)["color_matrix"]["matrix"]
    assert (table["kelvin"], table["values"][1][1][0]) == ([2850, 6500], 0.25)
    np.testing.assert_allclose(np.sum(table["values"], axis=2), 1, atol=1e-5)
    here = np.loadtxt(io.StringIO(page.inner_text(".table pre")))
    assert here.shape == (3, 3) and here.sum(axis=1) == pytest.approx(1, abs=0.002)

    # A drag is one step, however many values it passes.
    page.locator("[data-stage=gamma] .card").click()
    before = changes(page)
    box = page.get_by_role("img", name="The gamma curve").bounding_box()
    drag(page, (box["x"] + 80, box["y"] + 60), (box["x"] + 80, box["y"] + 45))
    assert np.interp(0.25, *np.transpose(changes(page)["gamma"]["points"])) > 0.6
    page.get_by_role("button", name="Undo").click()
    assert changes(page) == before

    # Three gains cannot balance one colour, which must not keep the next file from opening.
    open_file(page, "gray_64x48_8bit_mono.raw", bytes(range(64)) * 48)
    expect(page.locator("#notes")).to_contain_text("does not suit this frame")
    expect(page.locator("#file-facts")).to_contain_text("64 × 48 px")
