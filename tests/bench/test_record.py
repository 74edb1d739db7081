"""`python -m bench --record` rewrites its suites' tables, and nothing else."""

import pkgutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bench.__main__
import bench.suites
from bench.timing import Figure

recording = pytest.importorskip("bench.record", reason="needs fcntl")
SUITES = [module.name for module in pkgutil.iter_modules(bench.suites.__path__)]
TEXT = bench.__main__.FIGURES.read_text("utf-8")


@pytest.fixture
def page(tmp_path, monkeypatch) -> Path:
    monkeypatch.setattr(bench.__main__, "FIGURES", tmp_path / "figures.md")
    bench.__main__.FIGURES.write_text(TEXT, "utf-8")
    return bench.__main__.FIGURES


def table(page, suite):
    text = page.read_text("utf-8")
    return text[slice(*recording.place_of(suite, text))]


def test_a_run_marks_data_and_misses_and_leaves_the_rest(page, monkeypatch):
    figures = [Figure("real burst: a|b", 39.71234, "dB", 40), Figure("made", 12345.6, "", 1, 2e4)]
    monkeypatch.setattr("bench.suites.burst.run", lambda: iter(figures))
    monkeypatch.setattr(sys, "argv", ["bench", "--record", "burst"])
    assert bench.__main__.main() == 1
    written, (start, end) = table(page, "burst"), recording.place_of("burst", TEXT)
    assert r"| real burst: a\|b | 39.71 | dB | ≥ 40 **missed** | real |" in written
    assert "| made | 12,346 |  | ≥ 1, ≤ 20,000 | simulated |" in written
    assert page.read_text("utf-8") == TEXT[:start] + written + TEXT[end:]


def test_every_suite_can_be_recorded_at_once(page):
    with ThreadPoolExecutor(len(SUITES)) as pool:
        list(pool.map(lambda name: recording.record(page, name, [Figure(name, 7, "")]), SUITES))
    assert all(f"| {name} | 7 |" in table(page, name) for name in SUITES)


def test_a_suite_without_its_data_keeps_its_table(page):
    with pytest.raises(SystemExit, match="measured nothing"):
        recording.record(page, "white_balance", [])
    assert page.read_text("utf-8") == TEXT
