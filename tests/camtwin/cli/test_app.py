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
