"""Reading the docstring below each field of a class that is being defined.

Pydantic's `use_attribute_docstrings` does the same, but through a tokeniser in Python and a search
of all modules for each class, which took an eighth of developing a 24 MP file.
"""

import ast
import inspect
import linecache
from functools import lru_cache
from itertools import pairwise


def field_docstrings(cls: type) -> dict[str, str]:
    """Return the docstrings by field; none if the class's source is not at hand."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == cls.__module__:
            # A plug-in may have been edited since it was last read.
            linecache.checkcache(frame.f_code.co_filename)
            source = "".join(linecache.getlines(frame.f_code.co_filename, frame.f_globals))
            for node in _classes(source):
                if node.name == cls.__name__ and frame.f_lineno <= (node.end_lineno or 0):
                    return _docstrings(node)
        frame = frame.f_back
    return {}


@lru_cache(maxsize=2)
def _classes(source: str) -> list[ast.ClassDef]:
    """Return the classes in the order of their lines. Only statements can hold one."""
    try:
        waiting: list[ast.AST] = [ast.parse(source)]
    except SyntaxError:
        return []
    found = []
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.ClassDef):
            found.append(node)
        for part in ("body", "orelse", "handlers", "finalbody", "cases"):
            waiting += getattr(node, part, ())
    return sorted(found, key=lambda node: node.lineno)


def _docstrings(node: ast.ClassDef) -> dict[str, str]:
    found = {}
    for pair in pairwise(node.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
    return found
