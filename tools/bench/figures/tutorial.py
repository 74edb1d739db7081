"""The tutorial's pictures, made by running the tutorial's own commands."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import sync_playwright

from isp.files import write_file
from isp.io import read_picture, write_picture

_PAIRS = {"shots": ("day.jpg", "night.jpg"), "developed": ("plain.jpg", "best.jpg")}


def blocks(page: Path) -> list[tuple[str, str]]:
    """Return the language and text of each block of code."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def file_name(code: str) -> str | None:
    """Return the name under which a block's first line tells the reader to save it."""
    found = re.match(r"(?:#|//) ([\w-]+\.\w+)\n", code)
    return found[1] if found else None


def commands(code: str) -> list[list[str]]:
    """Return the arguments of each camtwin command in a block."""
    lines = re.findall(r"^camtwin (.*)", code.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def draw(docs: Path) -> None:
    """Save images/tutorial-*."""
    images = docs / "images"
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for language, code in blocks(docs / "tutorial.md"):
            if name := file_name(code):
                write_file(folder / name, code)
            elif language == "sh":
                for words in commands(code):
                    command = [sys.executable, "-m", "camtwin", *words]
                    subprocess.run(command, cwd=folder, check=True)
        for name, files in _PAIRS.items():
            pair = np.hstack([read_picture(folder / file) for file in files])
            write_picture(images / f"tutorial-{name}.jpg", pair, quality=88)
        shutil.copyfile(folder / "focus.png", images / "tutorial-focus.png")
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1000, "height": 600})
            page.goto((folder / "ranking" / "report.html").as_uri())
            page.screenshot(path=images / "tutorial-report.png")
