from pydantic import BaseModel, ConfigDict

from isp.settings.parameters import Parameters
from isp.settings.plugins import load_plugin

PLUGIN = '''
from __future__ import annotations
from pydantic import Field
from {module} import {base} as Base

def make():
    class Twice(Base):
        old: int = 0
        """Of another class with this name."""

    if True:
        class Twice(Base):
            """Of the class."""

            plain: int = 1
            """{text}

            And more.
            """
            stated: float = Field(default=1, description="Stated.")
            """Loses."""
            bare: tuple[int, ...] = ()

    class Child(Twice):
        own: int = 2
        "Its own."

    return Child
'''


class ByPydantic(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


def descriptions(path, base, text):
    path.write_text(PLUGIN.format(module=base.__module__, base=base.__name__, text=text))
    properties = load_plugin(f"{path}:make")().model_json_schema()["properties"]
    return {key: field.get("description") for key, field in properties.items()}


def test_they_are_those_that_pydantic_finds_also_after_an_edit(tmp_path):
    for text in ("First.", "The second."):
        ours = descriptions(tmp_path / "ours.py", Parameters, text)
        assert ours == descriptions(tmp_path / f"theirs_{len(text)}.py", ByPydantic, text)
        assert ours["plain"] == f"{text}\n\nAnd more."


def test_a_class_without_source_has_none():
    space = {"Parameters": Parameters, "__name__": "typed_in"}
    exec('class Typed(Parameters):\n    x: int = 1\n    "Lost."', space)
    assert space["Typed"]().x == 1
    assert space["Typed"].model_fields["x"].description is None
