from pathlib import Path

from bench.figures.simulator import with_tables


def test_the_tables_of_cameras_and_scenes_are_current():
    text = (Path(__file__).parents[2] / "docs" / "cameras.md").read_text(encoding="utf-8")
    assert with_tables(text) == text, "run `python tools/bench --draw simulator`"
