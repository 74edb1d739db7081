import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import isp
import scenes
from camtwin.lab.evaluate import Sweep, evaluate
from camtwin.lab.jobs import Job, _cluster, run_jobs
from isp.errors import SettingError
from isp.io import read_picture, write_dng, write_picture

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


@contextmanager
def worker(scheduler, name, **environment):
    """Start a worker in another folder, and wait until it has joined."""
    from distributed import Client

    options = ("--name", name, "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
    with (
        dask("worker", scheduler, *options, **environment) as process,
        Client(scheduler, set_as_default=False) as client,
    ):
        while name not in [one["name"] for one in client.scheduler_info()["workers"].values()]:
            assert process.poll() is None
            time.sleep(0.05)
        yield


_WITH_SIDE_FILES = """
from pathlib import Path
import numpy as np

def light(statistics, *, table: str):
    return np.loadtxt(table)

def dim(image, *, table: Path):
    return (image * np.loadtxt(table)[0]).astype(image.dtype)
"""


def test_relative_paths_reach_a_worker(scheduler, camtwin):
    counts = np.random.default_rng(0).integers(900, 1100, (48, 64), np.uint16)
    counts[10, 10] = 4000
    write_dng("a.dng", isp.RawFrame(counts, "rggb", 0, 4095))
    Path("mine.py").write_text(_WITH_SIDE_FILES)
    Path("light.txt").write_text("0.5 1 0.7")
    Path("bad.csv").write_text("10,10")
    np.save("dark.npy", np.zeros((48, 64)))
    isp.Pipeline.preset("photo").with_operations([("mine.py:dim", {"table": "light.txt"})]).save(
        "p.toml"
    )
    method = "mine.py:light:table=light.txt"
    develop = ["develop", "a.dng", "--config", "p.toml", "--set", f"white_balance.method={method}"]
    develop += ["--set", "defects.map=bad.csv", "--set", "dark_frame.files=dark.npy"]
    ranking = ["eval", "white-balance", "color_checker", "--algorithm", method, "--width", 64]
    ranking += ["--seeds", 1, "--illuminant", "A", "--camera", "ideal"]
    edges = ["eval", "edges", "shapes_1", "--algorithm", "sobel", "--preset", "realtime"]
    edges += ["--set", f"white_balance.method={method}", "--vary", "defects.map=bad.csv"]
    assert camtwin(*develop, "-o", "here.png").status == 0
    with worker(scheduler, "good"):
        there = camtwin(*develop, "-o", "there.png", "--scheduler", scheduler, "--workers", 2)
        assert there.status == 0, there.err
        for command in (ranking, edges):
            run = camtwin(*command, "-o", command[1], "--scheduler", scheduler)
            assert run.status == 0, run.err
    assert "--workers has no effect" in there.err
    np.testing.assert_array_equal(read_picture("there.png"), read_picture("here.png"))


def shadowing(folder, kind):
    """Return the environment of a worker with other code, another version or no camtwin."""
    if kind == "code":
        copy = shutil.copytree(Path(scenes.__file__).parent, folder / "scenes")
        (copy / "view.py").write_text((copy / "view.py").read_text() + "CHANGED = True\n")
    elif kind == "version":
        (folder / "camtwin-0.0.1.dist-info").mkdir()
        (folder / "camtwin-0.0.1.dist-info/METADATA").write_text("Name: camtwin\nVersion: 0.0.1\n")
    else:
        (folder / "camtwin.py").write_text("raise ModuleNotFoundError('camtwin')")
    return {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}


@pytest.mark.parametrize(("kind", "has"), [("version", "camtwin 0.0.1"), ("none", "no camtwin")])
def test_a_worker_with_another_camtwin_is_refused_by_name(scheduler, tmp_path, kind, has):
    with (
        worker(scheduler, kind, **shadowing(tmp_path, kind)),
        pytest.raises(SettingError, match=rf"worker {kind} \(tcp://127.0.0.1:\d+\) has {has}"),
    ):
        run_jobs(abs, [Job("a", (1,))], scheduler=scheduler)


def test_a_late_worker_with_other_code_runs_nothing(scheduler, tmp_path, monkeypatch):
    has_workers, started = _cluster._has_workers, []
    with ExitStack() as stack:

        def start_late(client, address):
            if not started:
                started.append(worker(scheduler, "late", **shadowing(tmp_path, "code")))
                stack.enter_context(started[0])
            return has_workers(client, address)

        monkeypatch.setattr(_cluster, "_has_workers", start_late)
        with pytest.raises(SettingError, match=r"worker late \(.*\) has camtwin .* with sources"):
            run_jobs(os.mkdir, [Job("a", (str(tmp_path / "ran"),))], scheduler=scheduler)
    assert started and not (tmp_path / "ran").exists()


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
