"""The studio's screenshots, taken in Chromium from a running studio."""

import shutil
from pathlib import Path

from fastapi import FastAPI
from playwright.sync_api import Page, expect, sync_playwright

import camtwin
from camtwin.studio.app import create_app
from camtwin.studio.server import running

_PATIENCE_MS = 300_000
# Long enough for the sharpness curve to fill in and the stages' times to settle.
_SETTLING_FRAMES = 90


def draw(docs: Path) -> None:
    """Save images/studio.jpg and images/studio-tuning.jpg."""
    app = create_app()
    with running(app) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(_PATIENCE_MS)
        page.goto(url)
        _work_the_camera(page, app)
        page.screenshot(path=docs / "images" / "studio.jpg", quality=86)
        _tune_a_dump(page)
        page.screenshot(path=docs / "images" / "studio-tuning.jpg", quality=86)


def _work_the_camera(page: Page, app: FastAPI) -> None:
    """Focus on the motorcycle's headlamp, and select the tone stage."""
    focus = expect(page.locator("#focus-state"))
    focus.to_contain_text("focused in", timeout=_PATIENCE_MS)
    page.get_by_label("Search", exact=True).select_option("fibonacci")
    page.mouse.click(905, 290)
    (connection,) = app.state.tabs.values()
    device = connection.session.rig.device
    end = device.seconds + _SETTLING_FRAMES * device.capabilities.frame_seconds
    page.locator("[data-stage=tone] .card").click()
    page.get_by_role("slider", name="Wipe").drag_to(
        page.locator("#picture"), target_position={"x": 330, "y": 400}
    )
    page.mouse.move(760, 420)
    while device.seconds < end:
        page.wait_for_timeout(200)
    focus.to_contain_text("focused in", timeout=_PATIENCE_MS)


def _tune_a_dump(page: Page) -> None:
    """Open a simulated chart's bare counts, fit the matrix, and compare with the start."""
    frame = camtwin.shoot("color_checker", camera="imx219", size=(1280, 960), lux=300).frame
    content = frame.counts.astype("<u2").tobytes()
    page.set_input_files("#file", {"name": "capture.bin", "mimeType": "", "buffer": content})
    page.get_by_role("button", name=frame.cfa.name.upper()).first.click()
    page.get_by_role("textbox", name="Black", exact=True).fill(f"{frame.black_level:g}")
    page.get_by_role("button", name="done").click()
    page.locator("#steps").get_by_text("Colour matrix").click()
    page.get_by_role("button", name="Fit on a chart").click()
    page.get_by_role("button", name="Fit the matrix").click()
    page.get_by_role("button", name="A | B").click()
    page.locator("#measured:not(.stale) td:nth-child(3)").first.wait_for()
    page.mouse.move(0, 0)
    page.wait_for_timeout(1000)
