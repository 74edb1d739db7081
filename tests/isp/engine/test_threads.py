import pytest

from isp.engine import threads
from isp.engine.quota import cpu_quota

V1 = "cpu,cpuacct/pod/cpu.cfs_"


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "20000 100000"}, 1),
        ("4:cpu,cpuacct:/pod", {f"{V1}quota_us": "400000", f"{V1}period_us": "100000"}, 4),
        ("4:cpu,cpuacct:/pod", {f"{V1}quota_us": "-1", f"{V1}period_us": "100000"}, None),
        ("nonsense", {"cpu.max": "1 0"}, None),
    ],
)
def test_the_quota_is_the_least_of_a_group_and_its_parents(tmp_path, groups, files, cores):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == cores


def test_threads_keep_to_the_quota_unless_they_are_asked_for(monkeypatch):
    monkeypatch.delenv("CAMTWIN_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: 3)
    assert (threads.thread_count(), threads.thread_count(8)) == (3, 8)


def test_work_inside_shared_strips_starts_no_more_threads(monkeypatch):
    monkeypatch.setenv("CAMTWIN_THREADS", "3")
    for strips, expected in ((4, 1), (1, 3)):
        seen = set()
        threads.for_strips(lambda *_, seen=seen: seen.add(threads.thread_count()), strips, height=1)
        assert seen == {expected}
    assert threads.thread_count() == 3
