import base64
import csv
import json
import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from isp.io import write_picture

HOSTILE = '<img src=x onerror="alert(1)">&$\\frac$'
FORMULA = "=SUM(1,2)"
_PLUGIN = """
import numpy as np

def gray(mosaic, cfa):
    print("debugging")
    return np.dstack([mosaic] * 3)

def broken(mosaic, cfa):
    raise ValueError("<script>alert(2)</script>")
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_names_stay_text_and_a_bad_file_stops_nothing(camtwin, tmp_path):
    for seed, name in enumerate((HOSTILE, FORMULA)):
        picture = np.random.default_rng(seed).integers(0, 256, (48, 70, 3), np.uint8)
        write_picture(tmp_path / f"{name}.png", picture)
        (tmp_path / f"{name}.py").write_text(_PLUGIN)
    (tmp_path / "torn.png").write_bytes(b"\x89PNG torn")
    plugins = (f"{HOSTILE}.py:gray", f"{FORMULA}.py:gray", f"{FORMULA}.py:broken")
    options = [word for plugin in plugins for word in ("--plugin", plugin)]
    options += ["--algorithm", "bilinear", "--workers", 1, "--json"]
    run = camtwin("eval", "demosaic", ".", *options, "-o", "out")
    assert run.status == 1 and "torn.png" in run.err and "Traceback" not in run.err
    assert [one["rank"] for one in json.loads(run.out)["ranking"]] == [1, 2, 3, None]

    page = Page(tmp_path / "out/report.html")
    for text in (*plugins, f"{HOSTILE}.png", "<script>alert(2)</script>"):
        assert text in page.text
    assert not [
        tag for tag, has in page.tags if tag == "script" or has.keys() & {"onerror", "href"}
    ]
    sources = [has["src"] for _, has in page.tags if "src" in has]
    assert len(sources) > 10 and all(source.startswith("data:image/") for source in sources)
    for plot in (source for source in sources if "svg" in source[:20]):
        ElementTree.fromstring(base64.b64decode(plot.partition(",")[2]))

    rows = rows_of(tmp_path / "out/results.csv")
    assert len(rows) == 12
    assert f"'{FORMULA}.png" in {row["scene"] for row in rows}
    assert not [cell for row in rows for cell in row.values() if cell.startswith("=")]
    stored = json.loads((tmp_path / "out/results.json").read_text())
    assert f"{FORMULA}.png" in {trial["scene"] for trial in stored["trials"]}


def test_the_stored_command_repeats_the_sweep_on_other_workers(camtwin, tmp_path):
    options = ["--algorithm", "none", "--algorithm", "denoise:method=range", "--width", 64]
    options += ["--lux", 10, "--lux", 100, "--seed", 3, "--set", "camera.noise.read_e=9"]
    first = camtwin("eval", "denoise", "cat", "text", *options, "--workers", 1, "-o", "a")
    assert first.status == 0 and "denoise:method=range" in first.out.splitlines()[1]
    assert sorted(file.name for file in (tmp_path / "a").iterdir()) == [
        *("report.html", "results.csv", "results.json")
    ]
    stored = json.loads((tmp_path / "a/results.json").read_text())
    assert stored["format"] == 1 and "read_e = 9" in stored["setup"]["cameras"]["phone"]
    assert camtwin(*shlex.split(stored["command"])[1:], "--workers", 2, "-o", "b").status == 0
    a, b = (rows_of(tmp_path / name / "results.csv") for name in "ab")
    untimed = {"seconds_per_megapixel": None}
    assert [row | untimed for row in a] == [row | untimed for row in b]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("focus", "cat --algorithm binary --measure laplace --camera phone --lux 500 --width 96"),
        ("exposure", "cat --algorithm spot --seeds 1 --width 64"),
        ("white-balance", "cat --algorithm gray_world --camera phone --illuminant 3000 --width 64"),
        ("edges", "shapes_1 --algorithm canny:high=0.1 --vary sharpen.amount=0,2"),
    ],
)
def test_every_kind_shows_its_pictures(camtwin, tmp_path, kind, options):
    run = camtwin("eval", kind, *options.split(), "--workers", 1, "-o", "out")
    assert run.status == 0 and "error" not in run.err
    page = Page(tmp_path / "out/report.html")
    assert sum(has.get("alt") == "The truth" for _, has in page.tags) >= 2
    assert "One scene gives no confidence interval" in page.text


def test_an_option_of_another_kind_is_wrong_usage(camtwin):
    assert camtwin("eval", "demosaic", "--preset", "photo", "-o", "out").status == 2


def test_a_report_is_written_even_if_every_trial_fails(camtwin, tmp_path):
    (tmp_path / "torn.png").write_bytes(b"torn")
    run = camtwin("eval", "demosaic", "torn.png", "--workers", 1, "-o", "out")
    assert run.status == 1 and run.err.count("error:") == 2
    assert "No algorithm completed" in Page(tmp_path / "out/report.html").text
