"""The files that the page and the reports are made of."""

from base64 import b64encode
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """Found without importing Plotly, which the control process has no room for."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def hash_source(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def content_policy(scripts: str, styles: str) -> str:
    # Plotly adds an empty style element, and fills it rule by rule.
    return (
        f"default-src 'none'; script-src {scripts}; style-src {styles} {hash_source('')}; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'"
    )
