import errno
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from camtwin.lab.jobs import Job, distinct_stems, run_jobs
from isp.errors import OutputError, SettingError

RECORD = ".camtwin-progress.jsonl"


def names_in(folder):
    return sorted(file.name for file in folder.iterdir())


@pytest.mark.parametrize("how", [{"workers": 1}, {"workers": 3, "threads": True}, {"workers": 2}])
def test_a_failure_is_reported_and_the_rest_go_on(batch, how):
    seen = []
    jobs = batch.jobs("a", "bad", "ccc")
    outcomes = run_jobs(batch.copy, jobs, folder=batch.out, on_outcome=seen.append, **how)
    assert [outcome.value for outcome in outcomes] == [["a", 1], None, ["ccc", 3]]
    assert outcomes[1].error.endswith("1.in: broken")
    assert sorted(seen, key=lambda outcome: outcome.key) == outcomes

    batch.calls()
    outcomes = run_jobs(batch.copy, batch.jobs("a", "mended", "ccc"), folder=batch.out, **how)
    assert batch.calls() == [(1, os.getpid())]
    assert [outcome.resumed for outcome in outcomes] == [True, False, True]
    assert names_in(batch.out) == ["0.txt", "1.txt", "2.txt"]


def test_a_crash_costs_one_job(batch):
    outcomes = run_jobs(batch.copy, batch.jobs("crash", "crash", "a", "b"), workers=2)
    assert [outcome.value for outcome in outcomes] == [None, None, ["a", 1], ["b", 1]]
    assert "died (exit status 9)" in outcomes[0].error


def test_stale_results_are_not_reused(batch):
    texts = ["a", "b", "c", "d", "e" * 300_000, "bad"]
    jobs = batch.jobs(*texts)
    run_jobs(batch.copy, jobs, folder=batch.out, workers=1)
    batch.calls()
    for number, text in ((0, "z"), (4, "z" * 300_000)):
        source = jobs[number].inputs[0]
        before = source.stat()
        source.write_text(text)
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    (batch.out / "1.txt").unlink()
    (batch.out / "2.txt").write_text("someone else's")
    run_jobs(batch.copy, jobs, folder=batch.out, workers=1)
    assert batch.redone() == [0, 1, 2, 4, 5]
    run_jobs(batch.copy, batch.jobs(*texts, suffix="!"), folder=batch.out, workers=1)
    assert batch.redone() == [0, 1, 2, 3, 4, 5]


def test_a_torn_record_loses_only_its_last_line(batch):
    jobs = batch.jobs("a", "b", "bad")
    run_jobs(batch.copy, jobs, folder=batch.out, workers=1)
    record = batch.out / RECORD
    record.write_bytes(b"\xff\0[1]\n7\n" + record.read_bytes()[:-9])
    for expected in ([1, 2], [2]):
        batch.calls()
        run_jobs(batch.copy, jobs, folder=batch.out, workers=1)
        assert batch.redone() == expected


def test_a_full_disk_stops_the_run_and_keeps_what_is_finished(batch, monkeypatch):
    jobs, real_open = batch.jobs("a", "b", "c"), Path.open

    def open_on_full_disk(path, mode="r", *arguments, **options):
        if mode == "ab" and path.exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_open(path, mode, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(OutputError, match="No space left"):
        patch.setattr(Path, "open", open_on_full_disk)
        run_jobs(batch.copy, jobs, folder=batch.out, workers=1)
    assert batch.redone() == [0, 1]
    run_jobs(batch.copy, jobs, folder=batch.out, workers=1)
    assert batch.redone() == [1, 2]


_SCRIPT = """
import pickle, signal, sys
from pathlib import Path
import batch_work
from camtwin.lab.jobs import run_jobs
signal.signal(signal.SIGINT, signal.default_int_handler)
jobs = pickle.loads(Path("jobs.pickle").read_bytes())
run_jobs(batch_work.copy, jobs, folder="out", workers=2, on_outcome=lambda _: print(flush=True))
assert "numpy" not in sys.modules
"""


def is_running(process_id):
    status = subprocess.run(["ps", "-o", "stat=", "-p", str(process_id)], capture_output=True)
    return status.stdout.strip()[:1] not in (b"", b"Z")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_an_interrupted_run_resumes(batch, program, stop):
    program("ps")
    jobs = batch.jobs("a", "b", "slow", "slow", "e")
    (batch.root / "jobs.pickle").write_bytes(pickle.dumps(jobs))
    command, where = [sys.executable, "-c", _SCRIPT], {"cwd": batch.root, "env": batch.environment}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **where, **pipes, start_new_session=True) as run:
        assert run.stdout.readline() and run.stdout.readline()
        while len(list(batch.out.glob(".[23].*.part"))) < 2 and run.poll() is None:
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGINT) if stop == "ctrl-c" else run.kill()
    workers, deadline = {process for _, process in batch.calls()}, time.monotonic() + 30
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline, "a worker outlived its parent"
        time.sleep(0.05)
    assert [file.name for file in sorted(batch.out.glob("*.txt"))] == ["0.txt", "1.txt"]
    assert stop == "kill" or names_in(batch.out) == [RECORD, "0.txt", "1.txt"]

    (batch.root / "go").touch()
    subprocess.run(command, **where, **pipes, check=True)
    assert batch.redone() == [2, 3, 4]
    assert names_in(batch.out) == [f"{number}.txt" for number in range(5)]


def test_wrong_use_is_refused(tmp_path):
    with pytest.raises(SettingError, match="same key"):
        run_jobs(abs, [Job("a", (1,)), Job("a", (2,))])
    with pytest.raises(SettingError, match="workers"):
        run_jobs(abs, [], workers=0)
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="not a folder"):
        run_jobs(abs, [Job("a", (1,))], folder=tmp_path / "file")


def test_shared_stems_get_telling_names():
    sources = ["a.dng", "A.NEF", "x/b.dng", "y/b.dng", "c.v2.dng", "é.dng", "e\u0301.dng"]
    assert distinct_stems(sources)[:5] == ["a_dng", "A_NEF", "x_b", "y_b", "c.v2"]
    assert distinct_stems(sources)[5:] == ["é_1", "e\u0301_2"]


@given(st.lists(st.from_regex(r"([xX]/)?(a|A|a_1|a_dng|x_a)\.(dng|DNG|nef)", fullmatch=True)))
def test_stems_never_collide(sources):
    assert len({stem.casefold() for stem in distinct_stems(sources)}) == len(sources)
