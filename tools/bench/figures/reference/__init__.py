"""The generated pages of docs/reference, from the code's own models, help and docstrings."""

from pathlib import Path

from bench.figures import vision
from bench.figures.reference import commands, python, registries
from isp.files import write_file

PAGES = {
    "commands.md": commands.page,
    "python.md": python.page,
    "stages.md": registries.stages,
    "algorithms.md": registries.algorithms,
    "operations.md": vision.page,
    "cameras.md": registries.cameras,
    "scenes.md": registries.scenes,
}
NOTICE = "<!-- Written by `python -m bench --draw reference`. Change the code, not this page. -->"


def text(name: str) -> str:
    """Return a page as the code has it now."""
    # The site's generator finds a page's title only on its first line.
    title, _, body = PAGES[name]().rstrip().partition("\n\n")
    return f"{title}\n\n{NOTICE}\n\n{body}\n"


def draw(docs: Path) -> None:
    """Write every page."""
    for name in PAGES:
        write_file(docs / "reference" / name, text(name))
