import importlib
import os
import sys

import pytest

# Worker processes must be able to import the function that they run.
_WORK = """
import os, time
from pathlib import Path
from isp.errors import InputError
from isp.files import atomic_path

def copy(source, target, suffix=""):
    text = Path(source).read_text()
    with open(Path(source).with_name("calls.log"), "a") as log:
        print(Path(source).name, os.getpid(), file=log)
    if text == "bad":
        raise InputError(f"{source}: broken")
    if text == "crash":
        os._exit(9)
    with atomic_path(target) as temporary:
        temporary.write_text(text + suffix)
        while text == "slow" and not Path(source).with_name("go").exists():
            time.sleep(0.02)
    return (text, len(text))
"""


class Batch:
    """Text files to copy, with a log of the calls."""

    def __init__(self, root, work):
        self.root, self.copy, self.out = root, work.copy, root / "out"
        self.environment = os.environ | {"PYTHONPATH": str(root)}

    def jobs(self, *texts, suffix=""):
        from camtwin.lab.jobs import Job

        jobs = []
        for index, text in enumerate(texts):
            source, target = self.root / f"{index}.in", self.out / f"{index}.txt"
            source.write_text(text)
            jobs.append(Job(str(index), (source, target, suffix), (source,), (target,)))
        return jobs

    def calls(self):
        """Return, and forget, the (input's number, process) of each call so far."""
        log = self.root / "calls.log"
        lines = log.read_text().splitlines() if log.exists() else []
        log.unlink(missing_ok=True)
        return sorted((int(line.split(".")[0]), int(line.split()[1])) for line in lines)

    def redone(self):
        return [number for number, _ in self.calls()]


@pytest.fixture
def batch(tmp_path, monkeypatch):
    (tmp_path / "batch_work.py").write_text(_WORK)
    monkeypatch.syspath_prepend(tmp_path)
    yield Batch(tmp_path, importlib.import_module("batch_work"))
    del sys.modules["batch_work"]
