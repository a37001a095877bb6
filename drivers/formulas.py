"""Formulas: arithmetic on a device's points.

A formula is parsed once, and refused unless it holds only numbers, names, operators and the functions below.
simpleeval then works it out. All numbers are floats, so no formula can take long.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator
from simpleeval import SimpleEval

MAX_CHARACTERS = 2000
MAX_DEPTH = 100
SETPOINT = "setpoint"
"""The name under which a step's formula knows the setpoint."""
FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {
    "abs": (abs, 1, 1),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
    "mean": (lambda *values: math.fsum(values) / len(values), 1, math.inf),
    "round": (lambda value, digits=0: round(float(value), int(digits)), 1, 2),
    "sqrt": (math.sqrt, 1, 1),
    "bit": (lambda value, number: float(round(value) >> int(number) & 1), 2, 2),
}
"""Each function, with the least and the most arguments that it takes."""
ALLOWED = (
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or, ast.IfExp, ast.Name, ast.Load),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
TOKEN = re.compile(
    r"(?P<number>0x\w+|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)|(?P<word>[^\W\d]\w*)(?=(?P<call>\s*\()?)|\S"
)


class Formula:
    def __init__(self, text: str) -> None:
        """Raise ValueError("cause; remedy") for text that is not a formula."""
        self.text = text
        names: dict[str, str] = {}
        # Each name is replaced, so that a point may be called `import` or `in`.
        source = _renamed(" ".join(text.split()), lambda name: names.setdefault(name, f"v{len(names)}"))
        self.names = tuple(names)
        self.numbers: list[float] = []
        try:
            self._tree = ast.parse(source, mode="eval").body
            self._check(self._tree, 0)
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError(f"{text[:80]!r} is not a formula; write it like `giving - taking`") from None

    def __call__(self, values: Mapping[str, float]) -> float:
        """Work it out. Raise KeyError, which says what is lacking, if it has no value."""
        evaluator = _evaluator()
        evaluator.names = {f"v{index}": float(values[name]) for index, name in enumerate(self.names)}
        try:
            result = float(evaluator.eval(self.text, self._tree))
        except (ArithmeticError, ValueError):
            result = math.nan
        if not math.isfinite(result):
            raise KeyError(f"values for which `{self.text}` has a result")
        return result

    def _check(self, node: ast.AST, depth: int) -> None:
        children = list(ast.iter_child_nodes(node))
        match node:
            case _ if depth > MAX_DEPTH:
                raise ValueError(f"the formula nests deeper than {MAX_DEPTH}; split it into several points")
            case ast.Constant(value=int(number) | float(number)):
                node.value = float(number)
                self.numbers.append(float(number))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise ValueError(f"there is no function {name}; use one of {', '.join(FUNCTIONS)}")
                if not FUNCTIONS[name][1] <= len(arguments) <= FUNCTIONS[name][2]:
                    raise ValueError(f"{name} does not take {len(arguments)} values; correct the formula")
                children = list(arguments)
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.Tuple() | ast.List() as choices]):
                children = [node.left, *choices.elts]
            case _ if not isinstance(node, ALLOWED) or isinstance(node, ast.In | ast.NotIn):
                raise ValueError(
                    f"{self.text[:80]!r} is more than arithmetic; "
                    "use numbers, points, + - * /, comparisons and `a if condition else b`"
                )
        for child in children:
            self._check(child, depth + 1)


@lru_cache(maxsize=1)
def _evaluator() -> Any:
    evaluator = SimpleEval(functions={name: function for name, (function, _, _) in FUNCTIONS.items()})
    evaluator.operators[ast.Pow] = math.pow
    for kind in (ast.Tuple, ast.List):
        evaluator.nodes[kind] = lambda node: tuple(evaluator.eval("", each) for each in node.elts)
    return evaluator


@lru_cache(maxsize=4096)
def parsed(text: str) -> Formula:
    return Formula(text)


def names_in(*texts: str | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for text in texts if text for name in parsed(text).names))


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """Return the formula with other text in place of some names."""
    return _renamed(text, lambda name: replacements.get(name, name))


def in_order(inputs: Mapping[str, tuple[str, ...]]) -> list[str]:
    """Return the names so that each follows those that it needs. Raise ValueError for a cycle."""
    try:
        return [name for name in TopologicalSorter(inputs).static_order() if name in inputs]
    except CycleError as error:
        cycle = " > ".join(reversed(error.args[1]))
        raise ValueError(f"the formulas form a cycle ({cycle}); read one of these from the device") from None


def _renamed(text: str, rename: Callable[[str], str]) -> str:
    """Replace each name. A word is a name where a value must stand, and an operator after a value."""
    follows_value = False

    def replace(token: re.Match[str]) -> str:
        nonlocal follows_value
        if token["word"] == "not":
            return token[0]
        is_name = bool(token["word"]) and not follows_value and token["call"] is None
        follows_value = is_name or bool(token["number"]) or token[0] in ")]"
        return rename(token[0]) if is_name else token[0]

    return TOKEN.sub(replace, text)


def _as_text(given: object) -> object:
    return str(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


def _checked(text: str) -> str:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"the formula has over {MAX_CHARACTERS} characters; split it into several points")
    return parsed(text).text


FormulaText = Annotated[
    str, AfterValidator(_checked), BeforeValidator(_as_text, json_schema_input_type=str | float)
]
