"""Reads the docstrings under a model's keys, which describe those keys in its JSON Schema.

pydantic's `use_attribute_docstrings` would parse each class's source on import. That takes a tenth of the
time of a short command, and only a schema needs it.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise


def descriptions_of(model: type) -> dict[str, str]:
    """Return each key's docstring, from the last class that declares the key."""
    found: dict[str, str] = {}
    for base in reversed(model.__mro__):
        body = _class_bodies(base.__module__).get(base.__name__, [])
        for statement, following in pairwise([*body, None]):
            match statement, following:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[key] = inspect.cleandoc(text)
                case ast.AnnAssign(ast.Name(key)), _:
                    found.pop(key, None)
    return found


@cache
def _class_bodies(module: str) -> dict[str, list[ast.stmt]]:
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):  # A built-in or compiled module has no source.
        return {}
    return {node.name: node.body for node in tree.body if isinstance(node, ast.ClassDef)}
