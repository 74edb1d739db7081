"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import re
from pathlib import Path

import pytest
import typer

import isp
import sensor_sim
from bench.figures import reference
from bench.figures.tutorial import blocks, commands, file_name
from camtwin.cli.app import build_app

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def photo():
    frame = sensor_sim.shoot(sensor_sim.Camera.load().resized(300, 200), "motorcycle")
    return frame, isp.Pipeline.preset("photo").process(frame).image


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_the_examples_run(page, camtwin, photo, monkeypatch):
    # A worker process takes longer to start than these examples take to run.
    monkeypatch.setenv("CAMTWIN_THREADS", "1")
    isp.io.write_dng("photo.dng", photo[0])
    isp.io.write_picture("photo.jpg", photo[1])
    namespace = {"__name__": "example"}
    for language, code in blocks(page):
        if name := file_name(code):
            Path(name).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for words in commands(code):
                run = camtwin(*words)
                assert run.status == 0, f"{words}\n{run.err}"


def test_examples_that_cannot_run_here_use_real_commands_and_options():
    app = typer.main.get_command(build_app())
    shown = [code for page in PAGES for language, code in blocks(page) if language == "console"]
    for words in (words for code in shown for words in commands(code)):
        command = app.commands[words[0]]
        command = command.commands[words[1]] if hasattr(command, "commands") else command
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("-")} <= known, words


@pytest.mark.parametrize("page", [README, ROOT / "docs/tutorial.md"], ids=name_of)
def test_first_examples_do_not_overwrite_each_other(page):
    code = "".join(code for _, code in blocks(page))
    outputs = re.findall(r"(?: -o | --raw | --plot | --taps |\.save\(\")([\w./]+)", code)
    assert outputs and len(outputs) == len(set(outputs))
    assert all("-o" in words for words in commands(code) if words[0] == "shoot")


def links(page):
    text = page.read_text("utf-8")
    for file, anchor in re.findall(
        r"(?:(?<!\\)\]\(|src=\")(?!http)([^)#\s\"]*)#?([^)\s\"]*)", text
    ):
        yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_leads_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target}#{anchor}"


def test_the_contents_list_every_page_and_every_picture_is_shown():
    index = ROOT / "docs/index.md"
    assert set(PAGES) - {target for target, _ in links(index)} == {README, index}
    navigation = re.findall(r"\S+\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    assert {ROOT / "docs" / name for name in navigation} == set(PAGES) - {README}
    linked = {target for page in PAGES for target, _ in links(page)}
    assert not set((ROOT / "docs/images").iterdir()) - linked


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_current(name):
    stored = (ROOT / "docs/reference" / name).read_text("utf-8")
    is_current = stored == reference.text(name)
    assert is_current, "run `python -m bench --draw reference`"
