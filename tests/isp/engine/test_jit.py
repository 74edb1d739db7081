import os
import subprocess
import sys

import pytest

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
