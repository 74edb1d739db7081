"""JSON, YAML and XML as plain dictionaries and lists, which is all that a reader sees."""

import json
import re
from typing import Any
from xml.etree import ElementTree

from isp.errors import InputError


def parse(text: str) -> dict[str, Any]:
    """Return a file's top-level table. An error gives the cause, but not the file's name."""
    start = text.lstrip()[:1]
    try:
        document = _xml(text) if start == "<" else _json(text) if start == "{" else _yaml(text)
    except RecursionError:
        raise InputError("its values are nested too deeply") from None
    if not isinstance(document, dict):
        raise InputError("this is not a JSON, YAML or XML table of named values")
    return {str(key): value for key, value in document.items()}


def _json(text: str) -> Any:
    # OpenCV writes comments, and whole numbers as "1.", and JSON allows neither.
    mended = re.sub(
        r'("(?:[^"\\\n]|\\.)*")|//[^\n]*|(?<=\d)(\.)(?!\d)',
        lambda match: match[1] or (".0" if match[2] else ""),
        text,
    )
    try:
        return json.loads(mended)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}, in line {error.lineno}") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def _yaml(text: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        """Reads a tagged value, such as an !!opencv-matrix, as if it had no tag."""

        def compose_node(self, parent: Any, index: Any) -> Any:
            # A few lines of aliases can stand for more values than any memory holds.
            self.nodes = getattr(self, "nodes", 0) + 50_000 * self.check_event(yaml.AliasEvent)
            if self.nodes > 1_000_000:
                raise InputError("it has too many YAML aliases")
            return super().compose_node(parent, index)

    def untagged(loader: Any, _: str, node: Any) -> Any:
        if isinstance(node, yaml.MappingNode):
            return loader.construct_mapping(node, deep=True)
        if isinstance(node, yaml.SequenceNode):
            return loader.construct_sequence(node, deep=True)
        return loader.construct_scalar(node)

    Loader.add_multi_constructor("", untagged)
    # OpenCV's first line is no valid directive, and its old versions put no space after a colon.
    text = re.sub(r"\A\s*%YAML[: ][^\n]*", "", text)
    text = re.sub(r"(?m)^([ \t]*\w+):(?=[\[\d-])", r"\1: ", text).expandtabs(4)
    try:
        # `rostopic echo` prints one message after another.
        return next((item for item in yaml.load_all(text, Loader) if item is not None), None)
    except yaml.MarkedYAMLError as error:
        line = f", in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"not valid YAML: {error.problem}{line}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _xml(text: str) -> Any:
    def value(element: ElementTree.Element) -> Any:
        if len(element):
            return {child.tag: value(child) for child in element}
        words = (element.text or "").split()
        return words[0].strip('"') if len(words) == 1 else words

    if "<!ENTITY" in text:
        raise InputError("XML that defines entities is not read")
    try:
        return value(ElementTree.fromstring(text.lstrip()))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
