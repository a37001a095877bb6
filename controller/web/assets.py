"""Finds the files that the page and the reports are made of."""

import mmap
import re
from base64 import b64encode
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from string import Template

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """Find the script without importing Plotly, which the control process has no room for."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def fill_in(template: str, **values: str) -> str:
    text = (STATIC.parent / template).read_text(encoding="utf-8")
    return Template(text).substitute(values, unused_styles=_unused_styles())


def _unused_styles() -> str:
    """Return elements that keep Plotly from adding its style sheet for maps, which the policy forbids."""
    with plotly_script().open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as script:
        ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', script)
    return "".join(f'<template id="{each.decode()}"></template>' for each in ids)


def hash_source(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def content_policy(scripts: str, styles: str) -> str:
    # Plotly adds an empty style element, and fills it rule by rule.
    return (
        f"default-src 'none'; script-src {scripts}; style-src {styles} {hash_source('')}; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'"
    )
