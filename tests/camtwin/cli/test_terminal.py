import os
import re
import subprocess
import sys

import typer
from hypothesis import given
from hypothesis import strategies as st

from camtwin.cli import terminal
from camtwin.cli.app import build_app
from camtwin.cli.tables import table_lines
from isp.errors import suggestion


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30))
def test_a_wide_table_keeps_every_number_whole_within_80_columns(values):
    numbers = [f"{value:.3f}" for value in values]
    rows = [["name", *map(str, range(len(numbers)))], ["a method with a long name", *numbers]]
    lines = list(table_lines(rows, 80))
    assert max(map(len, lines)) <= 80
    assert re.findall(r"-?\d+\.\d+", "\n".join(lines)) == numbers


def _paths(command, path=()):
    yield path
    for name, below in getattr(command, "commands", {}).items():
        yield from _paths(below, (*path, name))


def test_no_help_shows_a_python_type(camtwin):
    for path in _paths(typer.main.get_command(build_app())):
        run = camtwin(*path, "--help")
        assert run.status == 0
        assert not re.search(r"<(bool|int|float|str|path|list|tuple)", run.out, re.I), path


def test_help_prints_to_a_stream_that_lacks_its_signs():
    command = [sys.executable, "-m", "camtwin", "measure", "--help"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"emva" in subprocess.check_output(command, env=environment)


def test_progress_reaches_a_pipe(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "REPORT_SECONDS", 0)
    with terminal.progress("Developing", 3) as advance:
        advance()
    assert capsys.readouterr().err.startswith("Developing: 1 of 3 after")


def test_only_a_near_name_is_suggested():
    assert "did you mean" not in suggestion("width", ["bits", "packing"])
    assert "did you mean" in suggestion("pakcing", ["bits", "packing"])


def test_timings_are_shown_only_when_asked_for(camtwin):
    shoot = ("shoot", "--size", "96x64", "--preset", "realtime")
    assert "demosaic" not in camtwin(*shoot).out
    assert "demosaic" in camtwin(*shoot, "--timings").out
