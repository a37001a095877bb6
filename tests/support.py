"""Helpers that tests of every layer use."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
EMSD = [sys.executable, "-m", "controller.cli"]


def require(present, reason):
    """Skips when something outside the project is absent; under CI that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    require(path, f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def emsd(*arguments, **options):
    return subprocess.run([*EMSD, *map(str, arguments)], capture_output=True, text=True, **options)


def wait_for(condition, timeout_s=30):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout_s} s"
        time.sleep(0.05)
    return value
