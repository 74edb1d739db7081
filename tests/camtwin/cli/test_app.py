import signal
import subprocess
import sys

import pytest

KINDS = {
    "stages": "demosaic",
    "demosaic": "ahd",
    "measures": "tenengrad",
    "searches": "fibonacci",
    "metering": "spot",
    "estimators": "gray_world",
    "operations": "canny",
    "cameras": "phone",
    "scenes": "motorcycle",
}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "camtwin", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported and "develop" in run.stdout
    assert not imported & {"numba", "colour", "numpy", "scipy", "matplotlib"}


@pytest.mark.parametrize(("kind", "member"), KINDS.items())
def test_list_names_each_kind(camtwin, kind, member):
    entries = camtwin("list", kind, "--json").json
    assert member in [entry["name"] for entry in entries]
    assert all(entry["summary"] for entry in entries)
    assert camtwin("list", kind, member).out.startswith(member)


def test_list_suggests_a_name_and_refuses_a_kind(camtwin):
    assert "did you mean 'denoise'" in camtwin("list", "stages", "denois").err
    assert camtwin("list", "nonsense").status == 2


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_during_a_write_leaves_nothing(tmp_path, name):
    script = f"""
import signal
import typer
from camtwin.cli import app
from isp.files import atomic_path

program = typer.Typer()

@program.command()
def write():
    with atomic_path("out") as temporary:
        temporary.write_text("half")
        signal.raise_signal(signal.{name})

signal.signal(signal.{name}, signal.SIG_DFL)
app.build_app = lambda: program
app.main()
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path)
    assert run.returncode == 128 + getattr(signal, name)
    assert not list(tmp_path.iterdir())
