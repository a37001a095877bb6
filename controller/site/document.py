"""YAML 1.2 as plain data that remembers its lines, read within the limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from controller.site import limits
from controller.site.errors import InputError, quoted, raise_all
from controller.site.files import read_bytes, text_of
from drivers.text import foreign_line, tidy_yaml

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
INTEGER = re.compile(r"[-+]?\d[\d_]{0,30}(?<!_)|0x[\da-fA-F]{1,16}|0o[0-7]{1,22}|0b[01]{1,64}")
DECIMAL = re.compile(r"[-+]?(\d+\.?|\d*\.\d+)([eE][-+]?\d+)?")
SYNTAX_REMEDIES = {
    "'\\t'": "indent with spaces, not tabs",
    "escape": "put a path with backslashes in single quotes",
    "mapping values": "check the indentation, and quote text that holds ': '",
    "quoted scalar": "close the quotes",
    "flow": "check the commas and close the bracket",
}


@dataclass
class Node:
    line: int
    value: Any
    """A scalar, or a list or dict of nodes."""
    text: str | None = None
    """A scalar as it was typed."""
    size: int = 1
    depth: int = 1

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def nearest(self, place: Place) -> "Node":
        """Return the node at a place, or the last one on the way there."""
        node = self
        for part in place:
            if not holds(node.value, part):
                break
            node = node.value[part]
        return node


def holds(value: object, part: str | int) -> bool:
    if isinstance(value, list):
        return part in range(len(value))
    return isinstance(value, dict) and part in value


def read_document(path: Path) -> Node:
    content = read_bytes(path, limits.SITE_BYTES)
    text = tidy_yaml(text_of(content, path))
    if foreign := foreign_line(content):
        raise InputError("this line is in an old code page", "save the file as UTF-8", path, foreign)
    builder = _Builder(path, YAML(typ="safe", pure=True).parse(text))
    # Parsing is slow, and the punctuation already shows a file that is far too long.
    builder.check_limits(max(text.count(","), text.count("- "), 2 * text.count(": ")), 1, 1)
    try:
        return builder.document()
    except MarkedYAMLError as error:
        raise _syntax_error(error, path) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(
            "this is not YAML text", "remove control characters and directives", path, line
        ) from None


def _syntax_error(error: MarkedYAMLError, path: Path) -> InputError:
    """Explain a YAML error without quoting the file, since the line may hold a secret."""
    words = f"{error.context} {error.problem}"
    remedies = (remedy for clue, remedy in SYNTAX_REMEDIES.items() if clue in words)
    unclosed = error.context_mark and re.search("flow|quoted|simple key", error.context or "")
    mark = error.context_mark if unclosed else error.problem_mark
    problem = re.sub(r"'[^']{16,}'", "that", error.problem or "it cannot be read")
    remedy = next(
        remedies, "check the indentation and the colon after each key; quote text with special signs"
    )
    return InputError(f"not valid YAML: {problem}", remedy, path, mark.line + 1 if mark else None)


def _scalar(text: str) -> Any:
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    if INTEGER.fullmatch(text):
        digits = text.replace("_", "")
        return int(digits, 0 if digits[1:2].isalpha() else 10)
    return float(text) if len(text) < 400 and DECIMAL.fullmatch(text) else text


@dataclass
class _Builder:
    path: Path
    stream: Iterator[Any]
    anchors: dict[str, Node] = field(default_factory=dict)
    mistakes: list[InputError] = field(default_factory=list)
    aliases: int = 0
    values: int = 0

    def document(self) -> Node:
        roots = [self._node(event, 1) for event in self.stream if isinstance(event, events.NodeEvent)]
        roots = [root for root in roots if root.value is not None]
        if len(roots) > 1:
            self._mistake("a second YAML document starts here", "remove the `---` above it", roots[1].line)
        raise_all(self.mistakes)
        return roots[0] if roots else Node(1, {})

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, depth, line)
        self._count(1, depth, line)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            self._mistake("YAML tags are not supported", "remove the `!` word, or quote the text", line)
        if isinstance(event, events.ScalarEvent):
            is_plain = not event.style and event.tag is None
            node = Node(line, _scalar(event.value) if is_plain else event.value, event.value)
        else:
            children = self._children(depth + 1, in_brackets=bool(event.flow_style))
            is_list = isinstance(event, events.SequenceStartEvent)
            node = Node(line, children if is_list else self._mapping(children))
            node.size += sum(child.size for child in children)
            node.depth += max((child.depth for child in children), default=0)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _children(self, depth: int, in_brackets: bool) -> list[Node]:
        children: list[Node] = []
        joined, spaced, previous_end = [], False, 0
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            children.append(self._node(event, depth))
            if in_brackets and len(children) > 1:
                if event.start_mark.index - previous_end > 1:
                    spaced = True
                elif all(type(child.value) is int for child in children[-2:]):
                    joined.append(children[-1].line)
            previous_end = event.end_mark.index
        if joined and spaced and len(joined) * 2 <= len(children):
            self._mistake(
                "a comma between digits may be a decimal comma",
                "write decimals with a point, and put a space after a comma that separates",
                joined[0],
            )
        return children

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, node in zip(children[::2], children[1::2], strict=True):
            if key.text is None:
                self._mistake("a key is not plain text", "remove the extra brackets, or quote it", key.line)
            elif key.text == "<<":
                merged = self._merged(node) | merged
            elif key.text in own:
                cause = f"{quoted(key.text)} is given twice, first on line {own[key.text].line}"
                self._mistake(cause, "remove or rename one", key.line)
            else:
                own[key.text] = Node(key.line, node.value, node.text, node.size, node.depth)
        return merged | own

    def _merged(self, node: Node) -> dict[str, Node]:
        sources = node.value if isinstance(node.value, list) else [node]
        if not all(isinstance(source.value, dict) for source in sources):
            self._mistake("`<<` merges only sections", "give it the alias of a section", node.line)
            return {}
        return {key: part for source in reversed(sources) for key, part in source.value.items()}

    def _alias(self, name: str, depth: int, line: int) -> Node:
        if name not in self.anchors:
            remedy = "define it above with `&`, outside itself, or quote text that starts with `*`"
            raise InputError("this alias has no anchor", remedy, self.path, line)
        self.aliases += 1
        node = self.anchors[name]
        self._count(node.size, depth + node.depth - 1, line)
        return node

    def _count(self, values: int, depth: int, line: int) -> None:
        self.values += values
        self.check_limits(self.values, depth, line)

    def check_limits(self, values: int, depth: int, line: int) -> None:
        for count, limit, what in (
            (depth, limits.YAML_DEPTH, "levels of nesting"),
            (self.aliases, limits.YAML_ALIASES, "aliases"),
            (values, limits.YAML_VALUES, "values, with aliases written out"),
        ):
            if count > limit:
                remedy = "simplify the file, and keep long series in tables"
                raise InputError(f"the file passes the limit of {limit:,} {what}", remedy, self.path, line)

    def _mistake(self, cause: str, remedy: str, line: int) -> None:
        self.mistakes.append(InputError(cause, remedy, self.path, line))
