"""The studio's screenshot, taken in Chromium from a running studio."""

import shutil
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from camtwin.studio.app import create_app
from camtwin.studio.server import running

_PATIENCE_MS = 300_000
# Long enough for the sharpness curve to fill in and the stages' times to settle.
_SETTLING_FRAMES = 90


def draw(docs: Path) -> None:
    """Focus on the motorcycle's headlamp, select the tone stage, and save images/studio.jpg."""
    app = create_app()
    with running(app) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(_PATIENCE_MS)
        page.goto(url)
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
        page.screenshot(path=docs / "images" / "studio.jpg", quality=86)
