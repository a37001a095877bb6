"""Finds the English phrases of the page and of the daemon's sentences, and their German."""

import ast
import json
import re
from html.parser import HTMLParser

from tests.support import ROOT

WEB = ROOT / "controller/web"
STRING = r'"(?:\\.|[^"\\\n])*"'
SAME_IN_GERMAN = {"emsd", "EN", "DE", "$unused_styles"}


class _Texts(HTMLParser):
    def __init__(self):
        super().__init__()
        self.found = set()

    def handle_starttag(self, _, attributes):
        self.found |= {value for name, value in attributes if name == "aria-label"}

    def handle_data(self, data):
        self.found.add(" ".join(data.split()))


def english():
    scripts = "".join(file.read_text(encoding="utf-8") for file in (WEB / "static").glob("*.js"))
    scripts = re.sub(r"/\*.*?\*/", "", scripts, flags=re.S)
    phrases = {json.loads(text) for text in re.findall(rf"\bt\(({STRING})", scripts)}
    (texts := _Texts()).feed((WEB / "page.html").read_text(encoding="utf-8"))
    for file in (WEB / "why").glob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (
            node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings
        )
        phrases |= {it for it in constants if isinstance(it, str) and len(it) > 1 and it.endswith(".")}
    return (phrases | texts.found) - SAME_IN_GERMAN - {""}


def german(name):
    source = (WEB / "static" / name).read_text(encoding="utf-8")
    pairs = re.findall(rf"^  ({STRING}):\s+({STRING}),$", source, re.M)
    return {json.loads(key): json.loads(value) for key, value in pairs}
