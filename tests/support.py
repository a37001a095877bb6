"""Helpers that tests of every layer use."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
EMSD = [sys.executable, "-m", "controller.cli"]
FIRST_PORT, PORTS_EACH = 12_000, 2000

# Two test runs on one machine begin at different places in their blocks.
_turns = count(secrets.randbelow(PORTS_EACH))


def require(present, reason):
    """Skips when something outside the project is absent; under CI that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    require(path, f"{name} is not installed")
    return path


def free_port():
    """Return a port that stays free, although its server may take seconds to start.

    The system hands out no port below 32768 by itself, and each test worker goes round a block of its own.
    """
    first = FIRST_PORT + PORTS_EACH * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10)
    for turn in islice(_turns, PORTS_EACH):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", first + turn % PORTS_EACH))
            return probe.getsockname()[1]
    raise OSError(f"none of the {PORTS_EACH} ports from {first} on is free")


def emsd(*arguments, **options):
    return subprocess.run([*EMSD, *map(str, arguments)], capture_output=True, text=True, **options)


def wait_for(condition, timeout_s=30):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout_s} s"
        time.sleep(0.05)
    return value
