"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import re
import shlex
from pathlib import Path

import pytest

import isp
import scenes
import sensor_sim
from bench.figures.stages import stage_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def frame():
    device = sensor_sim.SimulatedCamera(sensor_sim.Camera.load().resized(600, 400), scenes.load())
    return isp.control.Firmware(device).photograph().frame


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, camtwin, frame):
    isp.io.write_dng("photo.dng", frame)
    isp.io.write_picture("photo.jpg", isp.Pipeline.preset("photo").process(frame).image)
    namespace = {"__name__": "example"}
    for language, code in blocks(page):
        if file := re.match(r"# ([\w-]+\.(py|toml))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in re.findall(r"^camtwin (.*)", code.replace("\\\n", " "), re.MULTILINE):
                run = camtwin(*shlex.split(line, comments=True))
                assert run.status == 0, f"camtwin {line}\n{run.err}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text("utf-8")


def test_the_stage_reference_is_current():
    assert (ROOT / "docs/stages.md").read_text("utf-8") == stage_reference()
