import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.jobs import Job, _cluster, run_jobs
from isp.errors import SettingError
from isp.io import write_picture

# The first worker to reach its third call names itself, and waits there to be ended.
_PLUGIN = """
import os, time
from pathlib import Path
import numpy as np

calls = []

def gray(mosaic, cfa):
    calls.append(1)
    victim = Path(__file__).with_name("victim")
    if os.environ.get("IS_FIRST_WORKER") and len(calls) == 3:
        victim.touch()
        time.sleep(600)
    while os.environ.get("IS_SECOND_WORKER") and len(calls) > 8 and not victim.exists():
        time.sleep(0.02)
    return np.dstack([mosaic] * 3)
"""


@contextmanager
def dask(*arguments, **environment):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd="/", env=os.environ | environment, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with dask("scheduler", "--port", "0", "--scheduler-file", str(file)) as process:
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"]


def test_a_scheduler_without_workers_is_reported(scheduler, monkeypatch):
    monkeypatch.setattr(_cluster, "NO_WORKER_SECONDS", 0.2)
    with pytest.raises(SettingError, match="has no workers"):
        run_jobs(abs, [Job("a", (1,))], scheduler=scheduler)


def test_losing_one_of_two_workers_changes_nothing(scheduler, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(_PLUGIN)
    for seed in range(12):
        picture = np.random.default_rng(seed).integers(0, 256, (40, 48, 3), np.uint8)
        write_picture(f"pictures/{seed}.png", picture)
    sweep = Sweep(kind="demosaic", algorithms=["bilinear", "mine.py:gray"], scenes=["pictures"])
    local = evaluate(sweep)

    with ExitStack() as stack:
        worker = ("worker", scheduler, "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
        first = stack.enter_context(dask(*worker, IS_FIRST_WORKER="1"))
        stack.enter_context(dask(*worker, IS_SECOND_WORKER="1"))
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        ended_after = []

        @contextmanager
        def end_the_first_worker(label, total):
            seen = []

            def watch(outcome):
                seen.append(outcome)
                if (tmp_path / "victim").exists() and not ended_after:
                    first.kill()
                    ended_after.append(len(seen))

            yield watch

        remote = evaluate(sweep, scheduler=scheduler, progress=end_the_first_worker)

    def untimed(results):
        return [trial | {"seconds_per_megapixel": None} for trial in results.trials]

    assert 0 < ended_after[0] < 24
    assert not remote.failures
    assert untimed(remote) == untimed(local)
    assert [one.scores for one in remote.ranking] == [one.scores for one in local.ranking]


def test_an_unreachable_scheduler_gives_one_message(monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        # Bound but not listening, so the port is ours and refuses.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(SettingError, match=f"cannot reach a Dask scheduler at {address}"):
            run_jobs(abs, [Job("a", (1,))], scheduler=address)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SettingError, match=r"camtwin\[cluster\]"):
        run_jobs(abs, [Job("a", (1,))], scheduler="never used")


@pytest.mark.parametrize("address", ["", "::", "127.0.0.1", "tcp://127.0.0.1:port", "xyz://:1"])
def test_a_malformed_address_is_refused_without_connecting(address):
    with pytest.raises(SettingError, match="not a scheduler's address"):
        run_jobs(abs, [Job("a", (1,))], scheduler=address)
