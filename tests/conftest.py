import json
import os
import shutil
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from bench.data import DATA

settings.register_profile(
    "camtwin",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("camtwin")


def require(available, reason):
    """Skip on a machine that lacks something, but never in CI, where every test must run."""
    if not available:
        (pytest.fail if os.environ.get("CAMTWIN_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real test files."""
    require(DATA.is_dir(), "the public test data is absent; set CAMTWIN_DATA to its folder")
    return DATA


@pytest.fixture(scope="session")
def program():
    """Find a program such as exiftool or chromium on the path."""

    def find(name):
        require(shutil.which(name), f"{name} is not installed")
        return shutil.which(name)

    return find


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def camtwin(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, inside `tmp_path`."""
    from camtwin.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
