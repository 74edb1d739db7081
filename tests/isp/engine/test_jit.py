import os
import subprocess
import sys

import pytest

from isp.engine.claims import Claim, Claimed

CALLER = """
from helper import factor
from isp.engine.compiling import on_compilation
from isp.engine.jit import kernel

@kernel
def scaled(x):
    return x * factor()

with on_compilation(lambda: print("compiled", end=" ")):
    print(scaled(2))
"""
HELPER = "from isp.engine.jit import inline\n@inline\ndef factor():\n    return {}\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def call(factor, cache=tmp_path / "cache"):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        environment = os.environ | {"CAMTWIN_CACHE_DIR": str(cache), "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-B", "caller.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return call


def test_the_cache_serves_until_a_callee_in_another_file_changes_or_it_is_damaged(run, tmp_path):
    assert [run(3), run(3), run(4)] == ["compiled 6", "6", "compiled 8"]
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:-99])
    assert run(4) == "compiled 8"


def test_a_cache_folder_that_cannot_be_made_is_no_error(run, tmp_path):
    assert run(3, cache=tmp_path / "caller.py" / "cache") == "compiled 6"


def test_two_processes_that_share_a_cache_both_get_the_result(run, tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(3))
    environment = os.environ | {"CAMTWIN_CACHE_DIR": str(tmp_path / "cache")}
    options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "caller.py"], **options) for _ in range(2)]
    assert [one.communicate()[0].split()[-1] for one in both] == ["6", "6"]
    assert [file.suffix for file in (tmp_path / "cache").iterdir()] == [".kernel"]


def test_a_claim_is_held_by_one_at_a_time(tmp_path):
    first = Claim(tmp_path / "a.kernel", wait=False)
    with pytest.raises(Claimed):
        Claim(tmp_path / "a.kernel", wait=False)
    first.release()
    Claim(tmp_path / "a.kernel", wait=False).release()


def test_a_helper_may_print_and_call_a_users_own_cached_numba_function(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numba\n"
        "from isp.engine.jit import inline, kernel\n"
        "@numba.njit(cache=True)\n"
        "def twice(x):\n    return 2 * x\n"
        "@inline\n"
        "def shown(x):\n    print(x)\n    return twice(x)\n"
        "@kernel\n"
        "def outer(x):\n    return shown(x) + 1\n"
        "print(outer(3), twice(5))\n"
    )
    # The second run compiles our kernel anew, but loads the user's function.
    for cache in ("first", "second"):
        environment = os.environ | {"CAMTWIN_CACHE_DIR": cache}
        said = subprocess.check_output([sys.executable, "own.py"], cwd=tmp_path, env=environment)
        assert said.split() == [b"3", b"7", b"10"]


def test_running_without_the_compiler_is_refused_with_the_reason(tmp_path):
    command = [sys.executable, "-m", "camtwin", "shoot"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 1
    assert run.stderr.startswith("error: NUMBA_DISABLE_JIT is set")
