import numpy as np
import pytest

import isp

BUGGY = """import numpy as np
from isp.pipeline import Stage

def helper():
    return np.linalg.inv(np.zeros((2, 2)))

def bug(*arguments):
    return helper()

class Applies(Stage):
    name = "own"
    def apply(self, image, context):
        return helper()

class Plans(Stage):
    name = "own"
    def plan(self, context):
        return helper()
"""
SHOOT = "shoot flat --camera small.toml -o out.png"


@pytest.fixture
def run(camtwin, tmp_path):
    (tmp_path / "own.py").write_text(BUGGY)
    (tmp_path / "small.toml").write_text('base = "phone"\n[sensor]\nrows = 96\ncolumns = 128')
    for name in ("Applies", "Plans"):
        (tmp_path / f"{name}.toml").write_text(
            f'stages = [{{name = "demosaic"}}, {{name = "own.py:{name}"}}]'
        )
    frame = isp.RawFrame(np.full((32, 32), 9000, np.uint16))
    for name in ("a.dng", "b.dng"):
        isp.io.write_dng(tmp_path / name, frame)
    isp.io.write_picture(tmp_path / "a.png", frame.counts)
    return lambda command: camtwin(*command.split())


@pytest.mark.parametrize(
    "command",
    [
        "shoot own.py:bug -o out.png",
        "develop a.dng -o out.png --config Applies.toml",
        "develop a.dng -o out.png --config Plans.toml",
        "develop a.dng b.dng -o out --workers 2 --config Plans.toml",
        "develop a.dng -o out.png --preset neutral --set demosaic.method=own.py:bug",
        "apply a.png own.py:bug -o out.png",
        f"{SHOOT} --set firmware.focus.measure=own.py:bug",
        f"{SHOOT} --set firmware.focus.search=own.py:bug",
        f"{SHOOT} --set firmware.exposure.metering=own.py:bug",
        f"{SHOOT} --set firmware.white_balance.method=own.py:bug",
        "eval demosaic cat --algorithm own.py:bug --width 96 -o out",
    ],
)
def test_a_bug_shows_the_users_frames_and_no_others(run, command):
    result = run(command)
    assert result.status == 1, result.err
    assert "LinAlgError: Singular matrix" in result.err
    assert 'own.py", line 5, in helper\n    return np.linalg.inv(' in result.err
    assert result.err.count('File "') == result.err.count('own.py", line')
    assert result.err.count('File "') == 2 * result.err.count("LinAlgError")


@pytest.mark.parametrize(
    "line", ["import absent_module", "def broken(:", "import scenes; scenes.load('nowhere')"]
)
def test_a_bug_at_load_shows_its_line(run, tmp_path, line):
    (tmp_path / "own.py").write_text(f"\n{line}\n")
    error = run("shoot own.py:bug -o out.png").err
    assert 'own.py", line 2' in error
    assert line in error
    assert error.count('File "') == 1


def test_an_impossible_value_in_a_plugin_shows_its_line(run, tmp_path):
    (tmp_path / "own.py").write_text("import scenes\ndef dark():\n    scenes.load('flat', lux=-1)")
    error = run("shoot own.py:dark -o out.png").err
    assert "scene.lux" in error
    assert 'own.py", line 3, in dark' in error
